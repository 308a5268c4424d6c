"""Conserved totals, promoters and sinks."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.model.structure import find_structure


def build(*equations, fixed=(), **species):
    return Network([Reaction(equation, rate=1) for equation in equations], species=species, fixed=fixed)


def test_roles():
    network = build(
        "free + food -> free + a", "a -> waste", "free + 2 a -> bound", "bound -> free + 2 a", fixed=["food"], free=1
    )
    found = find_structure(network)
    roles = [found.promoters, found.proteins, found.sinks, found.constants, found.dynamic]
    assert [{network.species[column] for column in role} for role in roles] == [
        {"free", "bound"}, {"a"}, {"waste"}, {"food"}, {"free", "bound", "a"}
    ]  # fmt: skip
    assert found.bounds[network.index["a"]] == np.inf


def test_a_weighted_total_bounds_but_is_no_promoter():
    found = find_structure(build("2 a -> b", "b -> 2 a", a=101, b=0))
    assert [(law.weights, law.total) for law in found.conservations] == [((1, 2), 101)]
    assert (found.bounds, found.promoters) == ((101, 50), ())


def test_a_promoter_is_found_within_a_conserved_protein():
    found = find_structure(build("a + free -> bound", "bound -> a + free", a=50, free=2, bound=0))
    assert [group.species for group in found.promoter_groups] == [(1, 2)]
    assert found.bounds == (50, 2, 2)


SIDE = st.dictionaries(st.sampled_from("abcd"), st.integers(1, 2), min_size=1, max_size=2)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(SIDE, SIDE), min_size=1, max_size=3), st.lists(st.integers(0, 6), min_size=4, max_size=4))
def test_totals_are_conserved_and_roles_cover_each_species_once(equations, counts):
    network = build(*equations, **dict(zip("abcd", counts, strict=True)))
    found = find_structure(network)
    assert sorted(found.promoters + found.proteins + found.sinks + found.constants) == [0, 1, 2, 3]
    assert (network.initial_state <= found.bounds).all()
    for law in found.conservations:
        np.testing.assert_allclose(network.stoichiometry[:, law.species] @ law.weights, 0, atol=1e-7)
        np.testing.assert_allclose(network.initial_state[list(law.species)] @ law.weights, law.total)


def test_a_long_chain_is_one_total_if_it_is_closed():
    links = [f"s{number} -> s{number + 1}" for number in range(2999)]
    assert [(len(law.species), law.total) for law in find_structure(build(*links, s0=70)).conservations] == [(3000, 70)]
    assert find_structure(build(*links, "s2999 ->", s0=70)).conservations == ()


def test_many_complexes_and_a_polymer_are_each_bounded():
    pairs = [f"a{number} + b{number} -> c{number}" for number in range(100)]
    growth = [f"m + p{number} -> p{number + 1}" for number in range(200)]
    counts = {f"{kind}{number}": number + extra for kind, extra in (("a", 5), ("b", 9)) for number in range(100)}
    network = build(*pairs, *growth, "m -> m + leak", **counts, m=900, p0=6)
    bounds = dict(zip(network.species, find_structure(network).bounds, strict=True))
    assert [bounds[name] for name in ("a50", "b50", "c50", "m", "p1", "leak")] == [55, 59, 55, 900, 6, np.inf]
