"""Fixed points and nullclines, against algebra."""

import numpy as np
import pytest

from grnmsm_sim.models.loader import load
from grnmsm_sim.models.rate_equations import fixed_points, nullclines
from ssa.errors import InputError
from support.networks import network, schloegl, toggle


def test_schloegl_has_the_roots_of_its_cubic():
    low, middle, high = np.sort(np.roots([-1e-4 / 6, 0.015, -3.5, 200]))
    points = fixed_points(schloegl())
    assert [point.amounts["x"] for point in points] == pytest.approx([low, high, middle])
    assert [point.stable for point in points] == [True, True, False]


def test_conserved_totals_are_kept():
    (point,) = fixed_points(network(("a + b -> c", 0.1), ("c -> a + b", 2), a=30, b=20))
    assert point.amounts == pytest.approx({"a": 20, "b": 10, "c": 10})
    assert point.eigenvalues == pytest.approx([-5])


def test_three_toggles_have_27_points_of_which_8_are_stable():
    pairs = [pair for x, y in ("ab", "cd", "ef") for pair in ((x, y), (y, x))]
    model = network(*[(f"-> {x}", f"1 + 60/(1 + ({y}/16)^2)") for x, y in pairs], *[(f"{x} ->", 1) for x, _ in pairs])
    kinds = [point.kind for point in fixed_points(model)]
    assert (kinds.count("stable node"), kinds.count("saddle")) == (8, 19)


def test_a_limit_cycle_surrounds_an_unstable_focus():
    (point,) = fixed_points(network(("-> x", 1), ("x -> y", 3), ("2 x + y -> 3 x", 2), ("x ->", 1)))
    assert (point.kind, point.amounts) == ("unstable focus", pytest.approx({"x": 1, "y": 3}))


def test_growth_without_bound_has_none():
    assert fixed_points(network(("-> a", 1), ("a -> 2 a", 1))) == []


@pytest.mark.verify
def test_pluripotency_has_its_two_long_lived_phenotypes():
    stable = [point.amounts for point in fixed_points(load("pluripotency")) if point.stable]
    assert any(amounts["OCT4"] > 3000 and amounts["CDX2"] < 200 for amounts in stable)
    assert any(amounts["CDX2"] > 3000 and amounts["OCT4"] < 200 for amounts in stable)


def test_nullclines_of_a_toggle():
    lines = nullclines(toggle(60, 50, 16))
    (a, b), (a2, b2) = (np.vstack(curves).T for curves in lines.curves)
    np.testing.assert_allclose(a, 1 + 60 / (1 + (b / 16) ** 2), atol=0.2)
    np.testing.assert_allclose(b2, 1 + 50 / (1 + (a2 / 16) ** 2), atol=0.2)


def test_promoters_are_at_quasi_steady_state():
    a, b = np.vstack(nullclines(load("ets-monomer")).curves[0]).T
    np.testing.assert_allclose(a, 30 - 29 * b / (100 + a + b), atol=0.05)
    with pytest.raises(InputError, match="two"):
        nullclines(schloegl())
