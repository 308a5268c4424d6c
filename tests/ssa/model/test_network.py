"""Reactions and networks."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.reaction import Reaction


@pytest.fixture
def network():
    return Network(
        [Reaction("source -> a", propensity="g/(1 + total)"), Reaction("a + a -> `a:a`", rate="h")],
        species={"a": "2*start", "source": 1},
        parameters={"g": "10*h", "h": 0.5, "start": 2, "spare": 1},
        observables={"total": "a + 2*dimer", "dimer": "`a:a`"},
        fixed=["source"],
    )


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 4), st.integers(0, 3), st.integers(0, 30), st.integers(0, 30))
def test_mass_action_counts_combinations(first, second, a, b):
    network = Network([Reaction(({"a": first, "b": second}, {}), rate=2)], species={"a": a, "b": b})
    assert network.propensities([a, b])[0] == 2 * math.comb(a, first) * math.comb(b, second)


@pytest.mark.parametrize("equation", ["2 a -> 0", "a + a =>", "2*a → ∅", "2a->"])
def test_spellings(equation):
    reaction = Reaction(equation, rate=1)
    assert (reaction.reactants, reaction.products) == ({"a": 2}, {})


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("a <-> b", {"rate": 1}, "each direction"),
        ("a + -> b", {"rate": 1}, "Cannot read"),
        ("a -> b", {}, "either rate="),
        ("a -> b", {"rate": 1, "propensity": 1}, "either rate="),
        (({"a": 0.5}, {}), {"rate": 1}, "whole number"),
    ],
)
def test_bad_reactions(equation, options, message):
    with pytest.raises(InputError, match=message):
        Reaction(equation, **options)


def test_what_a_network_holds(network):
    assert network.labels == ("a", "source", "dimer")
    assert network.initial_state.tolist() == [4, 1, 0]
    assert network.stoichiometry.tolist() == [[1, 0, 0], [-2, 0, 1]]
    assert network.propensities([[4, 1, 0], [1, 1, 4]]).tolist() == [[1, 3], [0.5, 0]]
    assert network.evaluate("total >= 9 and a:a > 0", [[4, 1, 0], [1, 1, 4]]).tolist() == [0, 1]
    assert network.notices == ()


def test_settings_propagate_and_leave_the_original(network):
    changed = network.with_values({"h": 2}, start=5, dimer=3)
    assert (changed.parameters["g"], changed.initial_state.tolist()) == (20, [10, 1, 3])
    assert network.parameters["g"] == 5
    assert changed.notices == ()
    assert [notice.code for notice in network.with_values(spare=2).notices] == ["unused-setting"]
    for values, message in (({"strat": 1}, "Did you mean 'start'"), ({"total": 1}, "computed"), ({"a": -1}, "from 0")):
        with pytest.raises(InputError, match=message):
            network.with_values(values)


def test_json_round_trip(network):
    network = network.with_values(spare=2)
    back = Network.from_dict(json.loads(json.dumps(network.to_dict(), allow_nan=False)))
    assert (back.to_dict(), back.notices) == (network.to_dict(), network.notices)
    np.testing.assert_array_equal(back.propensities([7, 1, 2]), network.propensities([7, 1, 2]))


@pytest.mark.parametrize(
    ("count", "whole", "codes"),
    [(24.999999999999996, 25, []), (60.5, 61, ["rounded-count"]), (0, 0, ["nothing-fires"])],
)
def test_initial_counts(count, whole, codes):
    network = Network([Reaction("a ->", rate=1)], species={"a": count})
    assert (network.initial_state[0], [notice.code for notice in network.notices]) == (whole, codes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"kk": 1}}, "Did you mean 'kk'"),
        ({"parameters": {"k": "j", "j": "k"}}, "circle"),
        ({"parameters": {"k": "1/0"}}, "finite"),
        ({"parameters": {"k": 1, "a": 1}}, "names two things"),
        ({"parameters": {"k": 1}, "fixed": ["b"]}, "not defined"),
        ({"species": {f"s{number}": 0 for number in range(5001)}}, "limits"),
    ],
)
def test_bad_networks(options, message):
    with pytest.raises(InputError, match=message):
        Network([Reaction("a ->", rate="k")], **options)
