"""No limit of size or cost drops a check in silence."""

from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import ArpackNoConvergence

from estimation import cuts, sources, spectrum
from estimation.alternatives import counting_floor
from estimation.assessment import assess
from estimation.coarse import find_partition, small_kinetics
from estimation.connected import ConnectedCounts
from estimation.coordinates import SlowCoordinates, slow_coordinates
from estimation.counting import Counts
from estimation.flux import crossing_flux, evenness, kept_part
from estimation.lag_scan import LagScan
from estimation.sources import PlainSource, WeightedSource


def serially(function, calls):
    return [function(*call) for call in calls]


def switch(rate):
    """The generator of two states that relax at `rate`."""
    return rate / 2 * np.array([[-1.0, 1], [1, -1]])


def protein(size):
    """The generator of a count that relaxes at the rates 1, 2, 3, ..."""
    rates = np.diag(np.arange(size - 1, 0, -1) / 2, 1) + np.diag(np.arange(1, size) / 2, -1)
    return rates - np.diag(rates.sum(axis=1))


def counted(generators, dt, lags=(1, 2, 4, 8, 16), groups=1):
    """The counts of independent processes: those expected, or for several `groups`, drawn."""
    expected = [1e4 * reduce(np.kron, [expm(lag * dt * generator) for generator in generators]) for lag in lags]
    draw = np.random.default_rng(0).poisson if groups > 1 else np.asarray
    matrices = [[sparse.csr_array(draw(matrix), dtype=float) for matrix in expected] for _ in range(groups)]
    frames = np.array([group[0].sum(axis=1) for group in matrices])
    means = np.zeros((frames.shape[1], 1))
    return ConnectedCounts.of(Counts(lags, dt, False, matrices, means, frames.sum(axis=0), frames, 0.0))


def test_a_gap_is_found_after_many_modes_that_fade_within_the_longest_lag():
    scan = LagScan.of(counted([*[switch(0.075)] * 4, protein(4)], 0.6))
    assert (scan.natural_count, scan.gap_out_of_reach) == (16, False)


def test_a_gap_beyond_the_most_macrostates_is_reported_and_keeps_the_lags_short():
    scan = LagScan.of(counted([*(switch(0.01 + 0.0003 * k) for k in range(7)), switch(1)], 0.6, (1, 2)))
    assert scan.gap_out_of_reach and scan.wanted_lag(scan.natural_count) == 0


def test_cells_that_show_no_fast_mode_leave_a_gap_possible():
    scan = LagScan.of(counted([switch(0.01 + 0.0003 * k) for k in range(7)], 0.6, (1, 2)))
    assert scan.gap_out_of_reach and not scan.too_many_macrostates


def test_one_basin_that_is_sampled_finely_has_no_gap_out_of_reach():
    scan = LagScan.of(counted([protein(9), 1.1 * protein(10)], 0.05, (1, 2)))
    assert (scan.natural_count, scan.gap_out_of_reach) == (1, False)


@pytest.fixture
def stall(monkeypatch):
    """From the call on, ARPACK finds only the first two modes."""
    solve = spectrum.eigs

    def stalled(*arguments, **options):
        values, vectors = solve(*arguments, **options)
        first = np.argsort(-np.abs(values))[:2]
        raise ArpackNoConvergence("No convergence", values[first], vectors[:, first])

    return lambda: monkeypatch.setattr(spectrum, "eigs", stalled)


@pytest.mark.parametrize("affordable", [True, False])
def test_a_resample_on_which_arpack_stalls_is_solved_densely_or_reported(stall, monkeypatch, affordable):
    scan = LagScan.of(counted([switch(0.02), protein(4), protein(13)], 1.0, (1, 2), groups=2))
    partition = find_partition(scan.spectra[0], 2)
    expected = [kinetics.timescales[0] for kinetics in assess(scan, partition, 0, 0).kinetics.resamples]
    stall()
    if not affordable:
        monkeypatch.setattr(spectrum, "_MAX_DENSE_STATES", 100)
    found = assess(scan, partition, 0, 0)
    assert np.allclose([kinetics.timescales[0] for kinetics in found.kinetics.resamples], expected) == affordable
    assert found.failed_resamples == (0 if affordable else 2)


def test_the_search_for_modes_goes_on_when_arpack_stalls(stall):
    data = counted([*[switch(0.01)] * 4, protein(7)], 0.6, (1, 2))
    stall()
    assert LagScan.of(data).natural_count == 16


def flux_of(weights, other=1):
    """Two walkers stay in their basins, and each sends a child of the given weight to the other in every iteration."""
    shape = (*weights.shape[:2], 4)
    weights = np.concatenate([np.ones_like(weights), weights], axis=2)
    origins, parents = np.broadcast_to([0, other, other, 0], shape), np.where(weights > 0, [0, 1, 0, 1], -1)
    source = WeightedSource(np.zeros((*shape, 1)), weights, parents, origins, 1.0, range(shape[0]), range(shape[1]))
    return crossing_flux(source, 2, serially)


@pytest.mark.parametrize("length", [400, 5001])
def test_a_burst_is_seen_however_early_in_a_long_run(length):
    weights = 1e-9 * np.random.default_rng(0).lognormal(0, 1, (2, length, 2))
    assert evenness(flux_of(weights)) > 0.7
    weights[0, 10, 0] = 20 * weights[..., 0].sum()
    flux = flux_of(weights)
    assert evenness(flux) < 0.1 and flux.shape == (2, 2 * 64, 2, 2)
    assert flux[0, :, 0, 1].sum() == pytest.approx(weights[:, 1:, 0].sum(), rel=1e-9)


@pytest.mark.parametrize("leaving", [[1e-9, 0], [0, 1e-9], [0, 0]])
def test_an_origin_that_is_never_left_passes_no_check(leaving):
    flux = flux_of(np.ones((2, 20, 2)) * leaving)
    assert evenness(flux) == kept_part(flux, 1 - np.eye(2)) == 0


def test_a_heavy_tail_does_not_pass_for_sparse_because_the_run_is_long():
    assert evenness(flux_of(1e-9 * np.random.default_rng(0).lognormal(0, 2, (4, 8000, 2)))) < 0.35


def test_an_origin_that_stops_being_left_passes_no_check():
    weights = np.full((2, 400, 2), 1e-9)
    weights[:, 250:, 0] = 0
    assert evenness(flux_of(weights)) == kept_part(flux_of(weights), 1 - np.eye(2)) == 0


def test_an_origin_without_walkers_raises_no_alarm():
    assert evenness(flux_of(np.full((2, 20, 2), 1e-9), other=2)) == pytest.approx(1, abs=0.1)


def test_slow_coordinates_see_a_switch_that_begins_late_in_a_long_trajectory(monkeypatch):
    monkeypatch.setattr(sources, "_WINDOW_VALUES", 2**16)
    frames = np.random.default_rng(0).poisson(20, (1, 1_000_000, 2)).astype(np.int32)
    frames[0, 600_000:, 1] += 40 * (np.arange(400_000) // 500 % 2)
    assert slow_coordinates(PlainSource.of([frames], 1.0, groups=1), [0, 1], 2, run=serially).correlations[0] > 0.8


@pytest.mark.parametrize(
    ("correlations", "kept"),
    [([0.85] * 8 + [0.72, 0.01], 9), ([0.9] * 10, 10), (np.linspace(0.9, 0.1, 40), 8), ([0.99] + [0.13] * 40, 2)],
)
def test_more_than_eight_coordinates_are_kept_if_a_gap_follows_them(correlations, kept):
    assert SlowCoordinates(np.eye(len(correlations)), np.array(correlations)).projection.shape[1] == kept


def test_the_counting_floor_of_many_macrostates_is_the_noise_of_their_counts():
    random, count = np.random.default_rng(0), 9
    flux = np.triu(random.lognormal(6, 0.5, (count, count)) * (random.random((count, count)) < 0.3), 1)
    flux += np.diag(np.full(count - 1, 200), 1)
    switches, times = flux + flux.T, random.lognormal(14, 1, count)
    best = small_kinetics(switches / times[:, None])
    drawn = [small_kinetics(random.poisson(switches) / times[:, None]) for _ in range(200)]
    high, top = counting_floor(best, [best] * 20, times)[1], best.probabilities.argmax()
    for statistic, least in (
        (lambda k: k.lifetimes, 0.8),
        (lambda k: k.passage_times[~np.eye(count, dtype=bool)], 0.8),
        (lambda k: np.delete(k.probabilities, top) / k.probabilities[top], 0.8),
        (lambda k: k.timescales[:1], 0.6),
    ):
        ratios = np.log(statistic(high) / statistic(best)) / 1.7 / np.log([statistic(k) for k in drawn]).std(axis=0)
        assert least < ratios.min() and ratios.max() < 1.2


def test_the_weakest_cut_of_many_macrostates_is_that_of_trying_all(monkeypatch):
    random, count = np.random.default_rng(0), 11
    cases = []
    for _ in range(10):
        rates = random.lognormal(0, 2, (count, count)) * (random.random((count, count)) < 0.2)
        rates += np.roll(np.diag(random.lognormal(0, 1, count)), 1, axis=1)
        cases.append((rates - np.diag(rates.sum(axis=1)), random.lognormal(3, 2, count)))
    found = [cuts.weakest_cut(*case).crossings for case in cases]
    monkeypatch.setattr(cuts, "_ALL_CUTS", count)
    assert found == pytest.approx([cuts.weakest_cut(*case).crossings for case in cases], rel=1e-4)
