"""Slow modes against dense solvers and closed forms."""

import numpy as np
import pytest

from estimation.chain import Chain
from estimation.linear import small_stationary
from estimation.spectrum import count_macrostates, left_eigenvectors, resampled_spectrum
from support import chains


@pytest.mark.parametrize("top", [60, 400, 6000])
def test_a_birth_death_process_has_poisson_law_and_whole_rates(top):
    up, down = np.full(top, 10.0), np.arange(1.0, top + 1)
    spectrum = chains.scan(up, down).spectrum(5)
    np.testing.assert_allclose(spectrum.timescales, 1 / np.arange(1, 5), rtol=1e-6)
    # Down to 1e-200, to nine digits.
    np.testing.assert_allclose(spectrum.stationary[:200], chains.ladder_law(up, down)[:200], rtol=1e-8)
    assert count_macrostates(spectrum.rates) == 1


@pytest.mark.parametrize("barrier", [15, 30, 80, 300])
def test_a_switch_is_resolved_however_rare(barrier):
    up, down = chains.wells(barrier)
    spectrum = chains.scan(up, down).spectrum(4)
    assert spectrum.timescales[0] == pytest.approx(chains.ladder_time(up, down, 0, 80) / 2, rel=1e-3)
    assert count_macrostates(spectrum.rates) == 2


def test_rare_switches_of_very_different_rarity():
    up, down = chains.wells(40, 120)
    slowest, second = chains.scan(up, down).spectrum(5).timescales[:2]
    assert slowest == pytest.approx(
        1 / (1 / chains.ladder_time(up, down, 0, 160) + 1 / chains.ladder_time(down[::-1], up[::-1], 0, 160)), rel=1e-5
    )
    forward = chains.ladder_time(up[:120], down[:120], 0, 80)
    backward = chains.ladder_time(down[:120][::-1], up[:120][::-1], 40, 120)
    assert second == pytest.approx(1 / (1 / forward + 1 / backward), rel=1e-5)


@pytest.mark.parametrize("barriers", [(3,), (9,), (15,), (80,), (4, 6), (14, 16), (15, 60), (40, 120)])
@pytest.mark.parametrize("fast", [0, 1])
def test_a_resample_has_the_modes_that_solving_afresh_gives(barriers, fast):
    up, down = chains.wells(*barriers)
    whole, count = chains.scan(up, down).spectrum(6), len(barriers) + 1 + fast
    noisy = chains.scan(up * np.random.default_rng(0).lognormal(0, 0.1, len(up)), down)
    found, afresh = resampled_spectrum(noisy.jumps, count, whole), noisy.spectrum(count)
    np.testing.assert_allclose(found.timescales, afresh.timescales, rtol=1e-4)
    np.testing.assert_allclose(found.stationary, afresh.stationary, rtol=1e-6)
    overlaps = np.einsum("i,ij,ij->j", afresh.stationary, found.basis(count), afresh.basis(count))
    np.testing.assert_allclose(np.abs(overlaps), 1, rtol=1e-4)
    assert found.timescales[0] != pytest.approx(whole.timescales[0], rel=1e-2)


def test_complex_pairs_stay_together_and_match_the_dense_solver():
    matrix = chains.circulating_blocks(size=50)
    chain = Chain.from_transitions(matrix, lag=2)
    spectrum = chain.spectrum(2)
    values = np.linalg.eigvals(matrix)
    np.testing.assert_allclose(spectrum.timescales, -2 / np.log(np.sort(abs(values))[::-1][1:3]))
    assert spectrum.splits_pair(2)
    basis = spectrum.basis(3)
    np.testing.assert_allclose(matrix @ basis, basis @ spectrum.real_form(1 + spectrum.eigenvalues), atol=1e-8)
    left = left_eigenvectors(chain.jumps, spectrum, 3)
    np.testing.assert_allclose(left.T @ basis, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(left.T @ matrix, spectrum.real_form(1 + spectrum.eigenvalues) @ left.T, atol=1e-9)


def test_reach_adds_modes_until_one_is_that_fast():
    spectrum = chains.scan(np.full(300, 10.0), np.arange(1.0, 301)).spectrum(3, reach=8.5)
    assert abs(spectrum.eigenvalues[-1]) > 8.5


def test_the_last_clear_gap_counts():
    assert count_macrostates(-np.array([0, 1e-4, 1e-2, 1.1e-2, 1, 2, 3], complex)) == 4
    steps = -np.array([0, 1, 1.9, 4.7, 5.5, 6], complex)  # Three basins, and no threefold gap.
    assert (count_macrostates(steps), count_macrostates(steps, resolved=4)) == (3, 1)
    assert count_macrostates(-np.array([0, 1, 1, 2, 2, 2, 3], complex)) == 1  # Two species in one basin.
    assert count_macrostates(np.array([0, -0.01 + 1j, -0.01 - 1j, -1, -2])) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_rare_basin_with_a_resolved_exit_does_not_spoil_the_stationary_law(order):
    random = np.random.default_rng(0)
    rates = np.zeros((10, 10))
    rates[:2, :2], rates[2:, 2:] = 1, 1
    rates *= random.uniform(0.9, 1.1, rates.shape)
    rates[0, 2], rates[2, 0] = 1e-9, 1e-21
    for matrix in (rates[::order, ::order], rates.T[::order, ::order]):
        np.fill_diagonal(matrix, 0)
        np.testing.assert_allclose(Chain.from_generator(matrix).stationary, small_stationary(matrix), rtol=1e-6)
