"""Lag bias, intervals and bounds, on chains whose answers are known."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from estimation.assessment import assess
from estimation.chain import Chain
from estimation.coarse import find_partition
from estimation.connected import ConnectedCounts
from estimation.counting import Counts
from estimation.cuts import weakest_cut
from estimation.lag_scan import LagScan
from estimation.slope import slope_modes, slope_rates
from estimation.uncertainty import Estimate, interval

# Two basins of two states each. Cells 0, 1 and 2 put a state of each basin together in the middle.
GENERATOR = np.array([[0, 0.1, 0, 0], [1, 0, 0.02, 0], [0, 0.04, 0, 1], [0, 0, 0.1, 0]])
GENERATOR -= np.diag(GENERATOR.sum(axis=1))
CELLS = np.eye(3)[[0, 1, 1, 2]]
TRUTH = Chain.from_generator(GENERATOR).spectrum(2)


def lumped(lag, start=TRUTH.stationary):
    return CELLS.T @ (start[:, None] * expm(lag * GENERATOR)) @ CELLS


@pytest.mark.parametrize("start", [TRUTH.stationary, np.array([0.1, 0.3, 0.1, 0.5])])
def test_the_slope_removes_the_bias_of_coarse_cells_from_any_start(start):
    first, second = (Chain.from_transitions(lumped(lag, start), lag).spectrum(2) for lag in (8, 16))
    assert first.timescales[0] < 0.5 * TRUTH.timescales[0]
    assert -1 / slope_rates(first, second, 2)[0].real == pytest.approx(TRUTH.timescales[0], rel=0.01)
    if start is TRUTH.stationary:
        np.testing.assert_allclose(slope_modes(first, second, 2, np.array([0, 0, 1])).stationary, start @ CELLS)


def counts_of(matrices_by_group, lags):
    matrices = [[sparse.csr_array(matrix, dtype=float) for matrix in group] for group in matrices_by_group]
    frames = np.array([group[0].sum(axis=1) for group in matrices])
    return Counts(lags, 1.0, False, matrices, np.zeros((frames.shape[1], 1)), frames.sum(axis=0), frames, 0.0)


def assessed(counts):
    scan = LagScan.of(ConnectedCounts.of(counts), 2)
    return assess(scan, find_partition(scan.spectra[0], 2), 0, 0)


def test_parts_that_never_exchange_are_kept_and_bounded():
    block = np.array([[3000, 2000], [2000, 3000]])
    group = [np.kron(np.eye(2), np.linalg.matrix_power(block / 5000, lag) * 5000) for lag in (1, 2, 4)]
    result = assessed(counts_of([group] * 10, (1, 2, 4)))
    assert result.evidence.unlinked == ((0, 1), (1, 0))
    for lifetime in result.kinetics.estimates(lambda k: k.lifetimes):
        assert lifetime.low == pytest.approx(100_000 / 3, rel=0.05)  # No event in a time T: the rate is under 3/T.
        assert lifetime.high == np.inf
    for probability in result.kinetics.estimates(lambda k: k.probabilities, "probability"):
        assert (probability.low, probability.high) == (0, 1)


def test_parts_that_touch_only_at_the_shortest_lag_are_both_kept():
    group = [np.kron(np.eye(2), [[3000, 2000], [2000, 3000]]) for _ in range(3)]
    group[0][1, 2] = group[0][2, 1] = 1
    data = ConnectedCounts.of(counts_of([group] * 10, (1, 2, 4)))
    assert (data.size, len(data.links)) == (4, 2)


def test_a_transient_cell_is_dropped_and_reported_with_labels_aligned():
    matrix = np.array([[0, 10, 0], [0, 400, 100], [0, 100, 390]])
    data = ConnectedCounts.of(counts_of([[matrix, matrix]], (1, 2)))
    assert data.cell_ids.tolist() == [1, 2]
    assert data.dropped_weight == pytest.approx(0.01)


def test_the_weakest_cut_can_be_a_set_of_several():
    generator = np.array([[0, 1, 0, 0], [1, 0, 1e-3, 0], [0, 1, 0, 1], [0, 0, 1, 0]])
    cut = weakest_cut(generator - np.diag(generator.sum(axis=1)), np.full(4, 5000.0))
    assert (cut.inside, cut.crossings) == ((0, 1), pytest.approx(5))


def coverage(leave_out):
    """Of the mean of an exponential, from ten groups of 40."""
    groups = np.random.default_rng(0).exponential(size=(10, 40, 4000)).mean(axis=1)
    low, high = interval(groups.mean(axis=0), leave_out(groups))
    return ((low <= 1) & (high >= 1)).mean()


def test_jackknife_intervals_cover_95_percent():
    assert coverage(lambda groups: (groups.sum(axis=0) - groups) / 9) == pytest.approx(0.95, abs=0.014)


def test_groups_that_are_not_independent_fail_that_test():
    assert coverage(lambda groups: np.repeat((groups.sum(axis=0) - groups) / 9, 5, axis=0)[:10]) < 0.9


def test_alternatives_widen_their_own_side_only():
    low, high = interval([10.0], [[10.0]] * 5, [[12.0]])
    assert (low[0], high[0]) == (pytest.approx(10), pytest.approx(12))


def test_an_unbounded_estimate_prints_its_bound_and_is_null_in_json():
    estimate = Estimate(6e5, 1e5, np.inf)
    assert (str(estimate), estimate.to_dict()["high"]) == ("over 1e+05", None)


def test_slow_modes_that_fade_by_the_longest_lag_still_count():
    generator = np.zeros((1, 1))
    for rate in (0.010, 0.012, 0.014, 0.5):  # Three switches, and a fast process within each of their eight states.
        generator = np.kron(generator, np.eye(2)) + np.kron(np.eye(len(generator)), [[-rate, rate], [rate, -rate]])
    lags = (2, 8, 32, 128, 256)
    scan = LagScan.of(ConnectedCounts.of(counts_of([[1e5 * expm(lag * generator) for lag in lags]] * 4, lags)))
    assert scan.natural_count == 8
