"""Means over a fast equilibrium in which most counts are impossible."""

import numpy as np
import pytest
from scipy.special import gammaln, softmax

import grnmsm_sim as gm
from ssa.errors import SimulationError
from ssa.reduction import partition
from ssa.reduction.averaging import find_averaging
from ssa.reduction.pairs import reversible_pairs

HILL = "A^2.5/(30^2.5 + A^2.5)"


def averaged(*complexes):
    """Each of `complexes` is what it is made of, and its rate of forming."""
    reactions = [gm.Reaction("-> A", propensity=HILL), gm.Reaction("A ->", rate=1)]
    for number, (parts, rate) in enumerate(complexes):
        reactions += [gm.Reaction(f"{parts} -> B{number}", rate=rate), gm.Reaction(f"B{number} -> {parts}", rate=1)]
    network = gm.Network(reactions)
    return network, find_averaging(network, reversible_pairs(network))


@pytest.mark.parametrize("size", [2, 10, 16])
def test_a_hill_law_in_the_free_monomer_has_its_exact_mean(size):
    constant = 5 / 30.0**size
    network, averaging = averaged((f"{size} A", constant * np.exp(gammaln(size + 1))))
    totals = np.arange(200)
    found = averaging.means([network.expression(HILL)], np.column_stack([totals, 0 * totals]))[:, 0]
    for total in totals:
        bound = np.arange(total // size + 1)
        free = total - size * bound
        chances = softmax(bound * np.log(constant) - gammaln(bound + 1) - gammaln(free + 1))
        assert found[total] == pytest.approx(chances @ (free**2.5 / (30**2.5 + free**2.5)), rel=1e-9)


def test_gaps_wider_than_any_complex_are_crossed():
    network, averaging = averaged(("5 A + C", 1e242), ("A + 5 C", 1e242), ("3 A + 2 C", 1e202))  # Steps of 24.
    totals = np.zeros((60, len(network.species)), int)
    totals[:, network.index["A"]] = totals[:, network.index["C"]] = np.arange(200, 260)
    assert averaging.means([network.expression("max(B2 >= 0, 0)")], totals) == pytest.approx(1, rel=1e-8)


def test_probabilities_that_do_not_sum_to_one_are_refused(monkeypatch):
    monkeypatch.setattr(partition, "gammaln", lambda counts: gammaln(counts) + 0.01)
    with pytest.raises(SimulationError, match="--no-reduce"):
        averaged(("2 A", 1))
