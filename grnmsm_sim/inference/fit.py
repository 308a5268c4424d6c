"""From frames to a Markov model: the choice of microstates, lags and macrostates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimation.clustering import place_microstates
from estimation.coarse import Partition, find_partition
from estimation.connected import ConnectedCounts
from estimation.coordinates import slow_coordinates
from estimation.counting import Runner, count, over_groups
from estimation.importance import importance, stratified_sample
from estimation.lag_scan import LagScan
from estimation.linear import Floats, few
from estimation.microstates import CustomMicrostates, Discretization, Microstates, States, distinct_rows, totals
from estimation.sources import Source
from grnmsm_sim.data.frames import Data
from grnmsm_sim.inference.options import Options
from grnmsm_sim.results.microscopic import Cloud
from ssa.errors import InputError
from ssa.model.relaxation import relaxation_time

_LAGS = (1, 2, 4, 8, 16)
_SAMPLE_VALUES = 6_000_000
_USUAL_MICROSTATES = 300
_LEAST_FRAMES = 40  # In a microstate.
_LASTING = 30  # Relaxation times, for a mode to count as slow with no gap to show it.
_REFINE_ABOVE = 0.08  # A lag correction above this asks for finer microstates.


@dataclass(frozen=True, eq=False)
class Fit:
    """A microstate model at a series of lags. The slope is taken from `lag_index`; the user sees the lag `shown`."""

    data: Data
    options: Options
    source: Source  # After the burn-in.
    sample: tuple[States, Floats]
    microstates: Discretization
    scan: LagScan
    lag_index: int
    shown: int

    @property
    def count(self) -> int:
        """The number of macrostates. That of a weighted ensemble is of its basins, less any that prove short-lived."""
        count = self.options.macrostates or self.scan.natural_count
        if self.data.basins and not self.options.macrostates:
            count = 1 + int((self.scan.spectra[0].timescales[: self.data.basins - 1] > 2 * self.data.relaxation).sum())
        return min(count, self.scan.modes)

    @cached_property
    def partition(self) -> Partition:
        asked = self.options.macrostates or self.count
        spectrum = self.scan.spectra[self.lag_index]
        return find_partition(spectrum, asked, resolved=self.scan.data.resolved)

    @property
    def stationary(self) -> Floats:
        return self.scan.spectra[self.lag_index].stationary

    @property
    def microstate_means(self) -> Floats:
        """Shape (microstates, species)."""
        return self.scan.data.counts.means[self.scan.data.cell_ids, : len(self.data.layout.species)]

    def locate(self, states: States) -> np.ndarray:
        """The microstate of each of `states`, or -1."""
        rows = np.full(self.microstates.size + 1, -1)
        rows[self.scan.data.cell_ids] = np.arange(self.scan.data.size)
        return rows[self.microstates.assigner()(states)]

    def cloud(self, stationary: Floats) -> Cloud:
        """The sample, reweighted to `stationary`. Weighted frames keep their origin column."""
        states, weights = self.sample
        layout = self.data.layout
        first, inverse = distinct_rows(states, [*layout.dynamic, *range(len(layout.species), states.shape[1])])
        states, weights = states[first], np.bincount(inverse, weights).astype(float)
        rows = self.locate(states)
        states, weights, rows = states[rows >= 0], weights[rows >= 0], rows[rows >= 0]
        weights = weights / np.bincount(rows, weights)[rows] * stationary[rows]
        return Cloud(states, weights / max(weights.sum(), 1e-300), rows)


def fit(data: Data, options: Options, run: Runner, *, unit: int = 1, refine: bool = True) -> Fit:
    """Lengthens the lags, from `unit` frames, until the fast modes die within them; then refines the microstates."""
    current = _fit_once(data, options, run, unit)
    for _ in range(4):
        wanted = current.scan.wanted_lag(current.count) / data.source.dt
        # With frames a relaxation time apart, modes that are all slow are switches, and a longer lag would hide them.
        hidden = data.relaxation and current.scan.gap_out_of_reach
        if options.lag or data.source.weighted or hidden or wanted <= 1.5 * _LAGS[2] * unit:
            break
        longer = 2 ** math.ceil(math.log2(min(wanted / _LAGS[2], 64 * unit)))
        while longer > unit and not fits_lags(data, longer):
            longer //= 2
        if longer <= unit:
            break
        unit, current = longer, _fit_once(data, options, run, longer)
    for _ in range(2 * refine):
        if not _worth_refining(current):
            break
        finer = _refined(current, run)
        scores = [candidate.scan.held_out_score(current.lag_index, current.count) for candidate in (current, finer)]
        if finer.count < current.count or finer.scan.data.links or not scores[1] > scores[0]:
            break
        current = finer
    return current


def fits_lags(data: Data, unit: int) -> bool:
    """Whether the trajectories are long enough for the whole series of lags that starts at `unit` frames."""
    return 3 * _LAGS[-1] * unit <= data.source.length


def _worth_refining(current: Fit) -> bool:
    return (
        current.options.microstates is None
        and not current.source.weighted
        and current.microstates.kind != "exact"
        and not current.scan.data.links
        and current.source.frames > 10 * current.microstates.size**2
        and current.scan.correction(current.lag_index, current.count) > _REFINE_ABOVE
    )


def _fit_once(data: Data, options: Options, run: Runner, unit: int) -> Fit:
    lags = _lags(data.source, options.lag, unit)
    burn_in = min(data.source.length // 10, lags[-1]) if data.burn_in is None else data.burn_in
    source = data.source.after(max(0, min(burn_in, data.source.length - 2 * lags[-1])))
    parts = over_groups(run, _sample, source, _sample_size(data) // source.groups)
    sample = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    microstates = _microstates(data, source, options, sample[0], lags[min(1, len(lags) - 1)], run)
    return _counted(data, options, source, sample, microstates, lags, run)


def _refined(current: Fit, run: Runner) -> Fit:
    """Half as many microstates again, placed on frames drawn from where the slow modes change."""
    data, counts, old = current.scan.data, current.scan.data.counts, current.microstates
    assert isinstance(old, Microstates)
    basis = current.scan.spectra[current.lag_index].basis(current.count)
    shares = np.full(old.size, 0.5 / old.size)
    shares[data.cell_ids] += 0.5 * importance(data.chain(current.lag_index), current.stationary, basis[:, 1:])
    chances = shares * _sample_size(current.data) / np.maximum(counts.weights, 1)
    states, frames = stratified_sample(current.source, old, chances, run)
    microstates = place_microstates(
        states,
        round(1.5 * old.size),
        features=old.feature_columns.tolist(),
        keys=old.key_columns.tolist(),
        projection=old.projection if old.kind == "slow coordinates" else None,
        frames=frames,
        least_frames=_LEAST_FRAMES,
        tempering=0.7,
        parts=old.parts,
    )
    return _counted(current.data, current.options, current.source, (states, frames), microstates, counts.lags, run)


def _counted(
    data: Data,
    options: Options,
    source: Source,
    sample: tuple[States, Floats],
    microstates: Discretization,
    lags: Sequence[int],
    run: Runner,
) -> Fit:
    counts = ConnectedCounts.of(count(source, microstates, lags, run), data.least_stay)
    scan = LagScan.of(counts, options.macrostates or data.basins)
    if data.network and scan.modes == counts.size:  # There may then be no fast mode to show a gap.
        states = few(sample[0], 64)[:, : len(data.layout.species)].astype(np.int64)
        scan = replace(scan, lasting=_LASTING * relaxation_time(data.network, states))
    current = Fit(data, options, source, sample, microstates, scan, 0, 0)
    lag_index = 0 if source.weighted else scan.lag_index(current.count)
    if options.lag is None:
        return replace(current, lag_index=lag_index, shown=lag_index)
    shown = lags.index(round(options.lag / source.dt))
    # The slope starts at the user's lag, unless the last slow mode would not live to the next one.
    if not source.weighted and options.lag <= 1.5 * scan.longest_lag(current.count):
        lag_index = shown
    return replace(current, lag_index=min(lag_index, shown, len(lags) - 2), shown=shown)


def _sample_size(data: Data) -> int:
    return min(300_000, _SAMPLE_VALUES // len(data.layout.species))


def _sample(source: Source, size: int) -> tuple[States, Floats]:
    return source.sample(0, size)


def _lags(source: Source, lag: float | None, unit: int) -> list[int]:
    """The lags to count at, in frames. They hold the user's lag, if there is one."""
    length, dt = source.length, source.dt
    if length < 3:
        raise InputError(f"The trajectories have {length} frame(s), too few to count anything. Sample for longer.")
    if lag is None:
        scan = _LAGS[:3] if source.weighted else _LAGS
        return [unit * step for step in scan if step <= 2 or 3 * unit * step <= length]
    asked = round(lag / dt)
    if asked < 1 or not math.isclose(asked * dt, lag, rel_tol=1e-6):
        nearest = max(asked, 1) * dt
        raise InputError(f"The lag {lag:g} is not a multiple of the frame spacing, {dt:g}. Try --lag {nearest:.10g}.")
    if asked >= length:
        raise InputError(f"The lag {lag:g} is longer than the trajectories, {(length - 1) * dt:g}. Use a shorter one.")
    if source.weighted:
        return sorted({asked, *_lags(source, None, 1)})
    shorter = {asked >> halvings for halvings in range(6 if asked > 16 else 3)} - {0}
    longer = {2 * asked} if 2 * asked < length else set()
    return sorted(shorter | longer | ({4 * asked} if 8 * asked < length else set()))


def _microstates(data: Data, source: Source, options: Options, sample: States, lag: int, run: Runner) -> Discretization:
    given = options.microstates
    if given is not None and not isinstance(given, int):
        if source.weighted:
            raise InputError("Weighted-ensemble data needs microstates that know each walker's origin. Give a number.")
        return CustomMicrostates(given, _count_labels(given, sample)) if callable(given) else given
    usual = _USUAL_MICROSTATES * (int(np.clip(data.basins or 2, 2, 3)) if source.weighted else 1)
    features, keys = options.columns(data.layout, data.network)
    projection, parts = None, None
    if data.parts is not None and options.observe is None:  # Fast binding relaxes within a frame: only totals count.
        free = [[column for column in columns if data.parts[column, column]] for columns in (features, keys)]
        if not needs_slow_coordinates(totals(sample, data.parts), free[0], free[1], options.discretization):
            (features, keys), parts = free, data.parts
    if parts is None and needs_slow_coordinates(sample, features, keys, options.discretization):
        features, keys, bins = sorted(features + keys), [], data.bins
        if bins is not None and bins.kind == "slow coordinates" and bins.feature_columns.tolist() == features:
            projection = bins.projection
        else:
            lag *= 4 if source.weighted else 1
            projection = slow_coordinates(source, features, lag, strata=bins, run=run).projection
    return place_microstates(
        sample,
        given or int(np.clip(math.sqrt(source.frames) / 2, 8, usual)),
        features=features,
        keys=[*keys, len(data.layout.species)] if source.weighted else keys,
        projection=projection,
        frames=np.full(len(sample), source.frames / len(sample)),
        least_frames=_LEAST_FRAMES,
        tempering=0.8 if source.weighted else 0.4,  # Walkers are already spread where they are needed.
        parts=parts,
    )


def needs_slow_coordinates(sample: States, features: list[int], keys: list[int], discretization: str = "auto") -> bool:
    """Bins serve up to three proteins and 64 promoter states."""
    if discretization != "auto":
        return discretization == "slow" and bool(features or keys)
    return len(features) > 3 or len(distinct_rows(sample, keys)[0]) > 64


def _count_labels(function: Callable[[States], Any], sample: States) -> int:
    """Room for the labels of the sample, and for more that only rare frames have."""
    top = int(CustomMicrostates(function, 2**31 - 1).assigner()(sample).max())
    if not 0 <= top < 1_000_000:
        raise InputError("The microstate function must give numbers from 0 to 999,999, and -1 for frames to leave out.")
    return 2 * top + 100
