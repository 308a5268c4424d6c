"""The exact path against an independent solver and closed forms, and on awkward chains."""

import json
import math

import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal
from scipy.stats import poisson

from grnmsm_sim.cme import exact
from grnmsm_sim.models.loader import load
from grnmsm_sim.results.result import Result
from ssa.errors import InputError
from support import chains
from support.networks import network, schloegl, telegraph, toggle

verify = pytest.mark.verify


def solved(model, **options):
    """A result, which must be valid whatever the chain."""
    result = exact(model, **options)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert sum(state["probability"]["value"] for state in data["macrostates"]) == pytest.approx(1)
    np.testing.assert_allclose(np.sum(data["transition_matrix"], axis=1), 1)
    return result


def said(result):
    return {warning.code: warning.message for warning in result.warnings}


def values(estimates):
    return [estimate.value for estimate in estimates]


def probabilities(result):
    return {state.name: state.probability.value for state in result.macrostates}


@pytest.mark.parametrize(
    ("model", "timescales", "shares"),
    [
        (load("ets"), [107.22, 9.9867, 1.0082], [0.1054, 0.4473, 0.4473]),
        (schloegl(), [39221, 1.2784], [0.7797, 0.2203]),
        pytest.param(load("misa"), [95.472, 49.438, 30.762, 2.6482], [0.3114, 0.3299, 0.3299, 0.02878], marks=verify),
        pytest.param(
            load("exmisa", ha=1e-8, fa=1e-8),
            [6.8254e7, 4.1615e7, 1.0049e7, 1.4525],
            [0.1729, 0.3717, 0.3717, 0.08364],
            marks=verify,
        ),
        pytest.param(toggle(170, 165, 25), [4.5902e9, 2.2465], [0.977, 0.02296], marks=verify),
    ],
    ids=["ets", "schloegl", "misa", "exmisa", "rare toggle"],
)
def test_defaults_match_an_independent_solver(model, timescales, shares):
    result = solved(model)
    assert values(result.timescales)[: len(timescales)] == pytest.approx(timescales, rel=2e-4)
    assert list(probabilities(result).values()) == pytest.approx(shares, rel=5e-4)
    assert len(result.timescales) > len(shares)
    assert result.reliable
    assert not result.warnings
    assert result.provenance["truncation_error"] < 1e-5


@pytest.mark.parametrize("factor", [1e-3, pytest.param(1e3, marks=verify)])
def test_the_unit_of_time_changes_nothing_else(factor):
    model = load("ets", g1=20)
    plain, scaled = solved(model), solved(model.with_values({k: v * factor for k, v in model.parameters.items()}))
    assert scaled.provenance["max_count"] == plain.provenance["max_count"]
    assert scaled.lag * factor == pytest.approx(plain.lag)
    assert np.multiply(values(scaled.timescales), factor) == pytest.approx(values(plain.timescales), rel=1e-6)
    assert probabilities(scaled) == pytest.approx(probabilities(plain))
    np.testing.assert_allclose(scaled.transition_matrix, plain.transition_matrix, rtol=1e-6)


def test_a_result_survives_saving(tmp_path):
    result = solved(telegraph(), max_count={"a": np.int64(60)}, lag=np.float32(2), macrostates=np.int64(2))
    assert Result.load(result.save(tmp_path / "result.npz")).to_dict() == result.to_dict()
    assert result["Hi"].lifetime.value == pytest.approx(1 / 0.03)


@pytest.mark.parametrize("options", [{"lag": 0}, {"lag": math.nan}, {"macrostates": 0}, {"macrostates": 2.5}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        exact("ets", **options)


def test_the_truncation_error_is_the_mass_beyond_the_box():
    result = solved(network(("-> a", 16), ("a ->", 1)), max_count=30)
    assert result.provenance["truncation_error"] == pytest.approx(poisson.sf(30, 16), rel=0.15)


@pytest.mark.parametrize("max_count", [30, 36, 40, 44, 48])
def test_a_tight_box_is_right_or_flagged(max_count):
    result = solved("ets", max_count=max_count)
    error = abs(result.timescales[0].value / 107.22 - 1)
    assert error < 0.02 or not result.reliable
    assert error < 0.005 or "truncation" in said(result)
    assert result.reliable or max_count < 44


def test_a_box_that_cuts_off_a_basin_is_unreliable():
    result = solved(schloegl(), max_count=250)
    assert not result.reliable
    assert "566" in said(result)["basin-outside-box"]


def test_a_far_basin_of_tiny_probability_holds_the_slowest_process():
    model = network(("-> a", "5 + 190*a^8/(120^8 + a^8)"), ("a ->", 1))
    counts = np.arange(500)
    up, down = model.propensities(counts[:, None])[:-1, 0], counts[1:]
    result = solved(model)
    assert result["Hi"].probability.value == pytest.approx(chains.ladder_law(up, down)[130:].sum(), rel=0.01, abs=0)
    assert result["Hi"].probability.value < 1e-20
    rates = eigvalsh_tridiagonal(np.append(up, 0) + np.append(0, down), np.sqrt(up * down))
    assert result.timescales[0].value == pytest.approx(1 / rates[1], rel=1e-5)


def test_a_basin_that_exists_under_one_promoter_state_only():
    law = "5 + on*190*a^8/(60^8 + a^8)"
    result = solved(network(("-> a", law), ("a ->", 1), ("off -> on", 1e-4), ("on -> off", 1e-2), off=1))
    assert max(state.mean["a"] for state in result.macrostates) > 150


def test_one_phenotype_in_a_box_far_too_wide():
    result = solved(network(("-> a", 10), ("a ->", 1)), max_count=3000)
    assert values(result.timescales)[:4] == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4])
    assert (result.names, list(said(result)), result.reliable) == (("All",), ["one-phenotype"], True)


def test_dimer_decay_is_absorbed():
    decay = network(("s1 ->", 1), ("2 s1 -> s2", 0.002), ("s2 -> 2 s1", 0.5), ("s2 -> s3", 0.04), s1=10_000)
    result = solved(decay)
    assert "s1=0, s2=0" in said(result)["absorbing"]
    assert result.macrostates[0].mean == {"s1": 0, "s2": 0}


def test_extinction_that_takes_1e31():
    result = solved(network(("a -> 2 a", 2), ("a ->", "a + a*a/240"), a=100))
    counts = np.arange(600.0, 0, -1)
    expected = chains.ladder_time(counts + counts**2 / 240, np.maximum(2 * (counts - 1), 1e-200), 360, 600)
    assert expected > 1e30
    assert [result.timescales[0].value, result["Hi"].lifetime.value] == pytest.approx([expected] * 2, rel=1e-5)
    assert probabilities(result) == {"Hi": 0, "Lo": 1}
    assert result["Lo"].lifetime.value == math.inf
    assert "absorbing" in said(result)


def test_closed_classes_are_weighted_by_their_chances():
    result = solved(network(("a + b -> 2 a", 1), ("a + b -> 2 b", 1), a=3, b=7))
    assert probabilities(result) == pytest.approx({"Hi/Lo": 0.3, "Lo/Hi": 0.7})
    assert result.timescales[0].value == result.passage_time("Hi/Lo", "Lo/Hi").value == math.inf
    assert "disconnected" in said(result)


def test_a_long_lived_progenitor_with_two_fates():
    making = ("x -> x + a", 2), ("g -> g + a", 15), ("y -> y + a", 40), ("a ->", 1)
    result = solved(network(("g -> x", 1e-4), ("g -> y", 3e-4), *making, g=1))
    assert probabilities(result) == pytest.approx({"Lo": 0.25, "Mid": 0, "Hi": 0.75})
    assert [result[name].lifetime.value for name in ("Lo", "Mid", "Hi")] == pytest.approx([math.inf, 2500, math.inf])
    assert values(result.timescales)[:2] == pytest.approx([math.inf, 2500])


def test_a_fleeting_start_is_left_out():
    result = solved(network(("g -> x", 10), ("x -> x + a", 30), ("a ->", 1), g=1))
    assert result.macrostates[0].mean == pytest.approx({"g": 0, "x": 1, "a": 30})
    assert "0.1" in said(result)["transient-start"]


@pytest.mark.parametrize(
    ("model", "code", "timescales"),
    [
        (network(("a + b -> c", 1), ("c ->", 1)), "nothing-fires", []),
        (network(("-> a", 1)), "one-state", []),
        (network(("a -> b", 1), a=1), "absorbing", []),
        (network(("a -> b", 1), ("b -> a", 3), a=1), "one-phenotype", [0.25]),
    ],
)
def test_one_or_two_states(model, code, timescales):
    result = solved(model)
    assert code in said(result)
    assert values(result.timescales) == pytest.approx(timescales)
    assert len(solved(model, macrostates=5).names) == len(timescales) + 1


def test_an_oscillator_is_given_its_period():
    ring = network(*[(f"s{i} -> s{(i + 1) % 12}", 1) for i in range(12)], s0=1)
    assert f"period {2 * math.pi / math.sin(2 * math.pi / 12):.4g}" in said(solved(ring))["oscillator"]
    assert "complex-pair" in said(solved(ring, macrostates=2))


def test_a_one_way_passage_is_no_oscillation():
    """Cells rest for long, and now and then go round once. Those modes turn faster than they fade."""
    result = solved(network(*[(f"s{i} -> s{(i + 1) % 40}", 40 if i else 0.2) for i in range(40)], s0=1))
    slowest = result.micro.spectrum.rates[1]
    assert abs(slowest.imag) > -slowest.real and "oscillator" not in said(result)


@pytest.mark.parametrize(
    "model",
    [
        network(("-> a", 1), ("a -> 2 a", 1)),
        network(("a -> 2 a", 0.12), ("a ->", 0.1), a=10),
        network(("-> a", 1), ("a ->", "a > 0")),
        network(("-> a", 10), ("a ->", "5*a/(1 + a)"), ("a -> a + b", 1), ("b ->", 1)),
    ],
    ids=["birth", "supercritical", "random walk", "saturated decay"],
)
def test_growth_without_bound_is_unreliable(model):
    result = solved(model)
    assert not result.reliable
    assert "unbounded" in said(result)
