"""Coarse kinetics against the paper's formula and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from estimation.chain import Chain
from estimation.coarse import (
    SlowModes,
    coarse_kinetics,
    coarse_matrix,
    find_partition,
    small_kinetics,
    with_wide_scales,
)
from support import chains


def kinetics_of(chain, count):
    spectrum = chain.spectrum(count + 1)
    partition = find_partition(spectrum, count)
    kinetics = coarse_kinetics(SlowModes.of(spectrum, count), partition.assignments, spectrum.timescales, np.eye(count))
    return with_wide_scales(kinetics, chain, spectrum.stationary, partition), partition.assignments


def test_the_coarse_matrix_is_the_papers():
    generator = chains.circulating_blocks() - np.eye(24)
    chain, labels = Chain.from_generator(generator), np.arange(24) // 8
    weighted = np.eye(3)[labels].T * chain.stationary
    expected = weighted @ expm(5 * generator) @ np.eye(3)[labels] / weighted.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(coarse_matrix(chain, chain.stationary, labels, 3, 5), expected, rtol=1e-9)


@pytest.mark.parametrize("barriers", [(20, 22), (60, 63), (25, 60), (40, 120)])
def test_lifetimes_and_passage_times_of_three_wells(barriers):
    up, down = chains.wells(*barriers)
    kinetics, labels = kinetics_of(chains.scan(up, down), 3)
    first, middle, last = labels[[0, 80, 160]]
    assert kinetics.passage_times[first, middle] == pytest.approx(chains.ladder_time(up, down, 0, 80), rel=1e-3)
    assert kinetics.passage_times[first, last] == pytest.approx(chains.ladder_time(up, down, 0, 160), rel=1e-3)
    assert kinetics.lifetimes[first] == pytest.approx(chains.ladder_time(up, down, 0, 80), rel=1e-3)
    assert kinetics.lifetimes[last] == pytest.approx(chains.ladder_time(down[::-1], up[::-1], 0, 80), rel=1e-3)
    assert kinetics.probabilities[first] == pytest.approx(chains.ladder_law(up, down)[:40].sum(), rel=1e-6)


def test_a_slightly_negative_rate_into_a_far_longer_stay_does_not_shorten_a_passage():
    rates = np.array([[0, 2e-12, 0], [0.006, 0, 0.045], [-1e-12, 1e-9, 0]])
    assert small_kinetics(rates).passage_times[2, 1] == pytest.approx(1e9)
