"""Merging a promoter's reactions changes no bit of any trajectory."""

import numpy as np
import pytest

import grnmsm_sim as gm
from ssa.errors import SimulationError
from ssa.kernels import lanes_code
from ssa.kernels.lanes import Lanes
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
from ssa.streams import stream_keys

pytestmark = pytest.mark.skipif(not lanes_code.MERGES, reason="promoters are merged with AVX2 alone")


def both(network, starts, frames=60):
    merged, plain = Simulator(network, kernel="lanes"), Simulator(network, kernel="lanes")
    plain._kernel = Lanes(plain._laws)
    assert "permps" in merged._kernel.source() and "permps" not in plain._kernel.source()
    return [
        each.advance(starts, stream_keys(1, np.arange(len(starts))), 0.7, frames=frames) for each in (merged, plain)
    ]


def random_network(seed):
    """Two promoters, in laws of every kind and in any order."""
    random = np.random.default_rng(seed)
    genes = [[f"{gene}{state}" for state in range(random.integers(3, 5))] for gene in "GH"]
    reactions = [Reaction("a ->", rate=1), Reaction("b ->", rate=1)]
    for states in genes:
        for here, there in zip(states, np.roll(states, 1), strict=True):
            ligand, other = random.choice(["", "a +", "2 b +"]), random.choice(genes[states is genes[0]])
            reactions += [
                Reaction(f"{ligand} {here} -> {there}", rate=random.uniform(0.1, 1)),
                Reaction(f"{there} -> {here} + a", propensity=f"{there} * (1 + {other}) / (1 + b)"),
                Reaction(f"{here} -> {here} + {random.choice(['a', 'b', '3 b'])}", rate=random.uniform(1, 9)),
                Reaction("-> b", propensity=f"{here} * {other} * 2"),
            ]
    species = {"a": 5, "b": 5} | {state: int(state[1] == "0") for states in genes for state in states}
    return Network([reactions[index] for index in random.permutation(len(reactions))], species=species)


@pytest.mark.parametrize("count", [1, 7, 40])
@pytest.mark.parametrize("model", ["misa", "ets"])
def test_built_in_networks(model, count):
    network = gm.load(model)
    np.testing.assert_array_equal(*both(network, np.tile(network.initial_state, (count, 1))))


@pytest.mark.parametrize("seed", range(4))
def test_random_networks(seed):
    network = random_network(seed)
    merged, plain = both(network, np.tile(network.initial_state, (20, 1)))
    np.testing.assert_array_equal(merged, plain)
    assert (merged.max(axis=(0, 1)) > 0).sum() >= len(network.species) - 1


@pytest.mark.parametrize("copies", [0, 2])
def test_a_start_with_another_number_of_copies(copies):
    network = gm.load("misa")
    starts = np.tile(network.initial_state, (40, 1))
    starts[-1, 2:6] = [0, 0, copies, 0]
    merged, plain = both(network, starts)
    np.testing.assert_array_equal(merged, plain)
    assert (merged[-1, :, 2:6].sum(axis=1) == copies).all()


def test_a_fault_names_the_reaction_and_the_promoters_state():
    reactions = [Reaction("G0 -> G1", rate=1), Reaction("G1 -> G2", rate=1)]
    reactions.append(Reaction("G2 + a -> G0", propensity="G2", name="greedy"))
    network = Network(reactions, species={"G0": 1, "G1": 0, "G2": 0, "a": 0})
    with pytest.raises(SimulationError, match=r"greedy.*G2"):
        Simulator(network, kernel="lanes").advance([network.initial_state], stream_keys(1, [0]), 100)
