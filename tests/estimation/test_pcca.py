"""PCCA+ against deeptime, and where deeptime cannot go."""

import numpy as np
import pytest

from estimation.chain import Chain
from estimation.coarse import find_partition
from support import chains


def partition_of(matrix, count):
    return find_partition(Chain.from_transitions(matrix).spectrum(count + 1), count)


@pytest.mark.parametrize(("coupling", "seed"), [(0.002, 0), (0.02, 1), (0.05, 2)])
def test_agrees_with_deeptime_on_reversible_matrices(coupling, seed):
    from deeptime.markov import pcca

    matrix = chains.blocks(coupling, seed=seed)
    ours, theirs = partition_of(matrix, 3).memberships, pcca(matrix, 3).memberships
    np.testing.assert_allclose(ours, theirs[:, (ours.T @ theirs).argmax(axis=1)], atol=0.01)


def test_recovers_three_blocks_with_one_way_circulation():
    partition = partition_of(chains.circulating_blocks(), 3)
    labels = partition.assignments.reshape(3, 8)
    assert (labels == labels[:, :1]).all()
    assert set(labels[:, 0]) == {0, 1, 2}
    assert partition.memberships.max(axis=1).min() > 0.97
    assert partition.memberships.min() >= 0
    np.testing.assert_allclose(partition.memberships.sum(axis=1), 1)


def test_a_complex_pair_is_not_split():
    partition = partition_of(chains.circulating_blocks(), 2)
    assert (partition.count, partition.adjustment) == (3, "pair")


def test_a_basin_of_tiny_probability_is_kept():
    slopes = np.repeat([2.0, -0.8], 40)
    spectrum = chains.scan(np.exp(-slopes / 2), np.exp(slopes / 2)).spectrum(3)
    labels = find_partition(spectrum, 2).assignments
    assert spectrum.stationary[labels == labels[-1]].sum() < 1e-18
    assert np.flatnonzero(np.diff(labels)).tolist() in ([39], [40], [41])
