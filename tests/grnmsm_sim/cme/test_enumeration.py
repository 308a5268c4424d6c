"""Which states are listed, and the rates between them."""

import numpy as np
import pytest

from grnmsm_sim.cme import TooManyStates, enumerate_states, exact
from grnmsm_sim.models.loader import load
from ssa.errors import InputError
from support.networks import network


def test_the_generator_is_that_of_a_plain_loop_over_states():
    model = load("ets")
    space = enumerate_states(model, {"a": 6, "b": 9})
    rows = {tuple(state): row for row, state in enumerate(space.states.tolist())}
    assert len(rows) == len(space.states) == 7 * 10 * 3
    expected, dropped = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for state, row in rows.items():
        for change, rate in zip(model.stoichiometry, model.propensities(state), strict=True):
            if (end := tuple((state + change).tolist())) in rows:
                expected[row, rows[end]] += rate
                expected[row, row] -= rate
            else:
                dropped[row] += rate
    np.testing.assert_allclose(space.generator.toarray(), expected)
    np.testing.assert_allclose(space.outflow.sum(axis=1), dropped)


def test_only_reachable_states_are_listed():
    pairs = enumerate_states(network(("-> 2 a", 1), ("2 a ->", 1), a=1), 2000)
    assert sorted(pairs.states[:, 0]) == list(range(1, 2000, 2))


def test_totals_bound_species_and_sinks_are_no_part_of_the_state():
    space = enumerate_states(network(("a -> b", 1), ("b -> a + waste", 1), a=20), 1000)
    assert len(space.states) == 21
    assert space.max_count == {"a": 20, "b": 20}
    assert not space.outflow.nnz


def test_a_start_outside_the_box_is_led_into_it():
    result = exact(network(("-> a", 5), ("a ->", 1), a=100_000), max_count=40)
    assert result.macrostates[0].mean["a"] == pytest.approx(5)
    assert result.reliable
    assert "start-outside-box" in [warning.code for warning in result.warnings]
    with pytest.raises(InputError, match="Raise --max-count"):
        enumerate_states(network(("a -> b", 1), ("b -> a", 1), a=100), 30)


@pytest.mark.parametrize(
    ("reactions", "words"),
    [
        ([("-> a", "10.5 - a"), ("a ->", 1)], "'-> a' has propensity -0.5 in the state a=11"),
        ([("-> a", "1/a"), ("a ->", 1)], "'-> a' has propensity inf in the state a=0"),
        ([("-> a", 1), ("a ->", "1 + a")], "'a ->' would make 'a' negative in the state a=0"),
        ([("-> a", 1), ("a ->", "2")], "'a ->' would make 'a' negative"),
    ],
)
def test_bad_laws_name_the_reaction_and_the_state(reactions, words):
    with pytest.raises(InputError, match=words):
        exact(network(*reactions))


@pytest.mark.parametrize("max_count", [0, -1, 2.5, float("nan"), "9", True, {"c": 5}, {"P00": 1}, {"a": 5}])
def test_bad_limits_are_refused(max_count):
    with pytest.raises(InputError):
        enumerate_states(load("ets"), max_count)


@pytest.mark.parametrize(
    ("model", "max_count"),
    [pytest.param("pluripotency", None, marks=pytest.mark.verify), ("pluripotency", 2), ("misa", 5000)],
)
def test_too_many_states_point_to_run(model, max_count):
    with pytest.raises(TooManyStates, match="grnmsm run"):
        exact(model, max_count=max_count)


def test_other_rates_need_no_new_listing():
    model, values = load("ets"), {"f": 0.3, "g1": 0}
    space, other = enumerate_states(model, 7), enumerate_states(model.with_values({"f": 0.3}), 7)
    np.testing.assert_array_equal(space.generator_at({"f": 0.3}).toarray(), other.generator.toarray())
    np.testing.assert_allclose(space.generator_at(values).sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("values", [{"k": 1}, {"a": 1}])
def test_values_that_reach_other_states_are_refused(values):
    space = enumerate_states(load("=> 2 a; 1; 2 a => ; a*(a - 1); a => ; k*a; k = 0; a = 0"), 10)
    with pytest.raises(InputError, match="enumerate_states"):
        space.generator_at(values)
