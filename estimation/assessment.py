"""The kinetics of sampled macrostates, with intervals and with the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import is_

import numpy as np

from estimation.alternatives import counting_floor, mirrored, scaled, second_opinion, significant_change, unmixed
from estimation.chain import Chain
from estimation.coarse import (
    Kinetics,
    Partition,
    SlowModes,
    coarse_kinetics,
    coarse_matrix,
    local_equilibria,
    sum_over_sets,
    with_wide_scales,
)
from estimation.cuts import weakest_cut
from estimation.evidence import Band, ChapmanKolmogorov, Evidence, ImpliedTimescales
from estimation.lag_scan import RESOLVED, LagScan
from estimation.linear import Floats, Indices
from estimation.slope import slope_modes, slope_rate, slope_rates
from estimation.spectrum import Spectrum, resampled_spectrum, timescales
from estimation.uncertainty import Scale, UncertainKinetics, interval, margin

#: A basin that lasts fewer relaxation times may be left before a walker has forgotten where it entered.
SHALLOW = 150

_BORDER = 0.2  # Added to, or taken from, a membership, to see how much depends on the borders of the crisp sets.


@dataclass(frozen=True, eq=False)
class Assessment:
    """What `assess` finds."""

    kinetics: UncertainKinetics
    evidence: Evidence
    stationary: Floats  # Of the microstates, with the lag bias removed.
    unsteadiness: float = 0.0  # The largest |log| by which a weighted run's second half differs beyond noise.
    failed_resamples: int = 0  # Those on which the eigensolver stalled. Any such makes the intervals too narrow.


@dataclass(frozen=True, eq=False)
class _Sample:
    """Everything that is estimated from the whole data, or from one resample.

    `plain` and `corrected` are implied timescales, and `predicted` and `observed` the Chapman-Kolmogorov test.
    """

    kinetics: Kinetics
    plain: Floats  # (lags, modes)
    corrected: Floats  # (lags - 1, modes)
    predicted: Floats  # (times, C)
    observed: Floats
    failed: bool  # The spectrum of the whole data stands in for one of its own.


@dataclass(frozen=True, eq=False)
class _Estimator:
    """The same choices, applied to the whole data and to each resample."""

    scan: LagScan
    partition: Partition
    lag_index: int  # The slope is from this lag to the next.
    shown: int  # The index of the lag of the transition matrix.
    weighted: bool  # If so, no slope is taken, since the origins remove the lag bias.

    @property
    def count(self) -> int:
        return self.partition.count

    @property
    def has_fast_mode(self) -> bool:
        return len(self.scan.spectra[0].eigenvalues) > self.count

    @property
    def fast_lag_index(self) -> int:
        """The last lag index whose next lag still resolves the first fast mode. -1 for none, or for weighted data."""
        if self.weighted:
            return -1
        alive = [self._alive(spectrum) for spectrum in self.scan.spectra[1:]]
        return [*alive, False].index(False) - 1

    def _alive(self, spectrum: Spectrum) -> bool:
        return bool(np.abs(1 + spectrum.eigenvalues[self.count : self.count + 1]).max(initial=0) > RESOLVED)

    def solve(self, without: Sequence[int] = (), supposed: Floats | None = None) -> tuple[list[Chain], list[Spectrum]]:
        """The chain and spectrum at each lag, for the arguments of `ConnectedCounts.chain`.

        Where the eigensolver finds too few modes, the spectrum of the whole data is used. See `_Sample.failed`.
        """
        data, whole = self.scan.data, self.scan.spectra
        chains = [data.chain(index, without=without, supposed=supposed) for index in range(len(whole))]
        if not without and supposed is None:
            return chains, whole
        spectra = []
        for index, (chain, near) in enumerate(zip(chains, whole, strict=True)):
            modes = self.count + (index == 0 or (self._alive(near) and not self.weighted))
            spectrum = resampled_spectrum(chain.jumps, modes, near)
            spectra.append(spectrum if len(spectrum.eigenvalues) >= min(modes, len(near.eigenvalues)) else near)
        return chains, spectra

    def modes(self, spectra: list[Spectrum], assignments: Indices) -> tuple[SlowModes, Floats]:
        first, second = spectra[self.lag_index : self.lag_index + 2]
        if self.weighted:
            return SlowModes.of(first, self.count), first.timescales[: self.count - 1]
        return slope_modes(first, second, self.count, assignments), timescales(slope_rates(first, second, self.count))

    def kinetics(self, chains: list[Chain], spectra: list[Spectrum], assignments: Indices) -> Kinetics:
        modes, times = self.modes(spectra, assignments)
        if self.has_fast_mode:
            index = self.fast_lag_index
            times = np.append(times, self._fast_time(spectra, index) if index >= 0 else self._plain(spectra[0])[-1])
        chain = chains[self.shown]
        matrix = coarse_matrix(chain, modes.stationary, assignments, self.count, chain.lag or 0)
        kinetics = coarse_kinetics(modes, assignments, times, matrix)
        return with_wide_scales(kinetics, chains[self.lag_index], spectra[self.lag_index].stationary, self.partition)

    def late_kinetics(self, whole: Kinetics, groups: Sequence[int]) -> Kinetics:
        """With only the second half of some `groups` of a weighted run."""
        chain, lags = self.scan.data.late(groups), len(self.scan.spectra)
        spectrum = resampled_spectrum(chain.jumps, self.count, self.scan.spectra[0])
        return self._slow_part(self.kinetics([chain] * lags, [spectrum] * lags, self.partition.assignments), whole)

    @property
    def has_shallow_basin(self) -> bool:
        """Whether a walker may leave a core before it has forgotten where it entered, which origins do not record."""
        times = self.scan.spectra[0].timescales
        return 1 < self.count <= len(times) and bool(times[self.count - 2] < SHALLOW * times[self.count - 1])

    def slope_kinetics(self, chains: list[Chain], whole: Kinetics) -> Kinetics:
        """From weighted counts, with the lag bias removed as for plain ones. That is noisier for a rare switch."""
        spectra = [self.scan.spectra[0], self.scan.spectra[:3][-1]]
        plain = replace(self, weighted=False, shown=0, scan=replace(self.scan, spectra=spectra))
        return self._slow_part(plain.kinetics(chains, spectra, self.partition.assignments), whole)

    def _slow_part(self, other: Kinetics, whole: Kinetics) -> Kinetics:
        """`other`, with the fast timescale and the transition matrix of `whole`."""
        times = np.append(other.timescales[: self.count - 1], whole.timescales[self.count - 1 :])
        return replace(other, timescales=times, transition_matrix=whole.transition_matrix)

    def sample(self, chains: list[Chain], spectra: list[Spectrum]) -> _Sample:
        plain = np.array([self._plain(spectrum) for spectrum in spectra])
        corrected = np.full((len(spectra) - 1, plain.shape[1]), np.nan)
        for lag_index, row in enumerate(corrected):
            row[: self.count - 1] = timescales(slope_rates(spectra[lag_index], spectra[lag_index + 1], self.count))
            if self.has_fast_mode and lag_index <= self.fast_lag_index:
                row[-1] = self._fast_time(spectra, lag_index)
        laws = local_equilibria(spectra[self.lag_index].stationary, self.partition.assignments, self.count)
        powers, steps = chains[self.lag_index].evolve(laws, self.scan.data.lags[self.lag_index]), 0
        predicted, observed = [], []
        for index in self.tested_lags:
            while steps < self.scan.data.counts.lags[index] // self.scan.data.counts.lags[self.lag_index]:
                evolved, steps = next(powers), steps + 1
            predicted.append(self._left(evolved))
            observed.append(self._left(chains[index].propagate(laws, self.scan.data.lags[index])))
        kinetics = self.kinetics(chains, spectra, self.partition.assignments)
        failed = spectra is not self.scan.spectra and any(map(is_, spectra, self.scan.spectra))
        return _Sample(kinetics, plain, corrected, np.array(predicted), np.array(observed), failed)

    @property
    def tested_lags(self) -> list[int]:
        lags = self.scan.data.counts.lags
        return [index for index in range(self.lag_index, len(lags)) if lags[index] % lags[self.lag_index] == 0]

    def _fast_time(self, spectra: list[Spectrum], lag_index: int) -> float:
        return 1 / slope_rate(spectra[lag_index], spectra[lag_index + 1], self.count)

    def _plain(self, spectrum: Spectrum) -> Floats:
        times = np.full(self.count - 1 + self.has_fast_mode, np.nan)
        known = spectrum.timescales[: len(times)]
        times[: len(known)] = known
        return times

    def _left(self, evolved: Floats) -> Floats:
        """The chance of being outside each macrostate, from column i of `evolved`, which began in macrostate i."""
        return (sum_over_sets(evolved, self.partition.assignments, self.count) * (1 - np.eye(self.count))).sum(axis=1)


def assess(scan: LagScan, partition: Partition, lag_index: int, shown: int) -> Assessment:
    """The kinetics of `partition`, with the slope from the lag of `lag_index` and the transition matrix at `shown`.

    The crisp sets are the same in every resample, which keeps the macrostates matched. Weighted microstates are
    labelled with their origin and have no lag bias, so there the slope is only a test. The second half of a weighted
    run shows whether the replicas still remember their common start.

    Where links are supposed, the bound on a time may rest on switches that were seen, so it gets their noise too.
    """
    data, count, assignments, weighted = scan.data, partition.count, partition.assignments, scan.data.counts.weighted
    estimator = _Estimator(scan, partition, lag_index, shown, weighted)
    chains, spectra = estimator.solve()
    whole = estimator.sample(chains, spectra)
    resamples = [estimator.sample(*estimator.solve([group])) for group in range(data.groups) if data.groups > 1]
    best, resampled = whole.kinetics, [sample.kinetics for sample in resamples]

    drifts = _drifts(estimator, whole, resamples)
    alternatives = [estimator.kinetics(chains, spectra, sets) for sets in _other_borders(partition)]
    if data.links:
        noise = np.minimum(margin([np.log(k.lifetimes.clip(0, 1e300)) for k in resampled]), 1).max(initial=0)
        for extreme in data.extremes():
            bound = estimator.kinetics(*estimator.solve(supposed=extreme), assignments)
            alternatives += [scaled(bound, best, np.exp(sign * noise)) for sign in (-1, 1)]
    if weighted and estimator.has_shallow_basin:
        # At such short lags the fast modes have not died, so the slope finds only part of the bias. It is doubled.
        alternatives.append(mirrored(best, estimator.slope_kinetics(chains, best)))
    alternatives += _remaining_bias(estimator, whole, drifts * (not (weighted and estimator.has_shallow_basin)))
    unsteadiness = 0.0
    if weighted and count > 1:
        settled = estimator.late_kinetics(best, range(data.groups))
        alternatives += [settled, mirrored(settled, best)]
        halves = [estimator.late_kinetics(best, [group]) for group in range(data.groups)]
        alternatives += second_opinion(best, resampled, halves)
        unsteadiness = significant_change(settled, best, resampled)
    alternatives.append(unmixed(best, resampled))

    def band(name: str, scale: Scale) -> Band:
        value = getattr(whole, name)
        return Band(value, *interval(value, [getattr(sample, name) for sample in resamples], scale=scale))

    stationary = estimator.modes(spectra, assignments)[0].stationary
    visits = data.counts.weights[data.cell_ids]
    times = np.bincount(assignments, visits * data.counts.dt, count).astype(np.float64)
    if not weighted and not data.links:
        alternatives += counting_floor(best, resampled, times)
    laws = [local_equilibria(law, assignments, count) for law in (stationary, visits)]
    evidence = Evidence(
        implied_timescales=ImpliedTimescales(data.lags, band("plain", "time"), band("corrected", "time")),
        chapman_kolmogorov=ChapmanKolmogorov(
            data.lags[estimator.tested_lags], band("predicted", "probability"), band("observed", "probability")
        ),
        slope_lags=(float(data.lags[lag_index]), float(data.lags[lag_index + 1])),
        correction=0.0 if weighted else scan.correction(lag_index, count),
        drift=float(drifts.max(initial=0)),
        exits=np.full(count, np.nan) if weighted else times / best.lifetimes,
        weakest_cut=None if weighted or count == 1 else weakest_cut(best.generator, times),
        unlinked=tuple(sorted({(int(assignments[k.start]), int(assignments[k.end])) for k in data.links})),
        dropped_weight=data.dropped_weight,
        dropped_microstates=int((data.counts.weights > 0).sum()) - data.size,
        start_memory=float(np.abs(laws[0] - laws[1]).sum(axis=0).max() / 2),
        held_out_score=scan.held_out_score(lag_index, count),
        groups=data.groups,
        frames=int(data.counts.frames.sum()),
    )
    kinetics = UncertainKinetics(best, resampled, alternatives)
    return Assessment(kinetics, evidence, stationary, unsteadiness, sum(sample.failed for sample in resamples))


def _drifts(estimator: _Estimator, whole: _Sample, resamples: list[_Sample]) -> Floats:
    """How much the corrected timescales change at the next pair of lags, as |log|, beyond three standard errors."""
    slow, lag_index = estimator.count - 1, estimator.lag_index + (not estimator.weighted)
    if lag_index >= len(whole.corrected):
        return np.full(max(slow, 1), np.nan)
    changes = np.log([s.corrected[lag_index, :slow] / s.kinetics.timescales[:slow] for s in (whole, *resamples)])
    return np.nan_to_num(np.abs(changes[0]) - 1.5 * margin(changes[1:]), neginf=0).clip(0)


def _other_borders(partition: Partition) -> list[Indices]:
    """The crisp sets with each macrostate's border moved out and in. The true border cuts through microstates."""
    tilts = [sign * _BORDER * row for row in np.eye(partition.count) for sign in (1, -1)]
    others = np.unique([(partition.memberships + tilt).argmax(axis=1) for tilt in tilts], axis=0)
    return [sets for sets in others if (sets != partition.assignments).any() and len(set(sets)) == partition.count]


def _remaining_bias(estimator: _Estimator, whole: _Sample, drifts: Floats) -> list[Kinetics]:
    """The kinetics moved down, and up, by the lag bias that the slope may have left.

    That is twice any drift, and a part of the correction that fades as the fast modes die within the lag.
    """
    scan, count, best = estimator.scan, estimator.count, whole.kinetics
    surviving = np.exp(-scan.data.lags[estimator.lag_index] / max(scan.fast_time, 1e-300))
    corrections = np.abs(np.log(best.timescales / whole.plain[estimator.lag_index]))[: count - 1]
    slow = 0.5 * surviving * np.minimum(corrections, 1) + 2 * np.nan_to_num(drifts[: count - 1])
    if not estimator.weighted:
        slow += 2 * np.nan_to_num(drifts.max(initial=0) - drifts[: count - 1])

    def kinetic(times: Floats) -> Floats:
        """The largest error among the modes that `times` depend on.

        In weighted data a long wait is one over a flux, and does not depend on modes that are ten times quicker.
        """
        near = (times[..., None] < 10 * best.timescales[: count - 1]) | (not estimator.weighted)
        return (slow * near).max(axis=-1, initial=0)

    errors = np.column_stack([[slow, slow], _fast_bias(estimator, whole)]) if estimator.has_fast_mode else [slow, slow]
    return [
        replace(
            best,
            timescales=best.timescales * np.exp(sign * error),
            lifetimes=best.lifetimes * np.exp(sign * kinetic(best.lifetimes)),
            passage_times=best.passage_times * np.exp(sign * kinetic(best.passage_times)),
        )
        for sign, error in zip((-1, 1), errors, strict=True)
    ]


def _fast_bias(estimator: _Estimator, whole: _Sample) -> list[float]:
    """How far the first fast timescale may truly lie below its estimate, and above it, as |log|.

    The fast modes crowd together, so a slope removes the bias of one only roughly: the whole correction is in doubt.
    Weighted data has no slope, and its origins remove no bias from a fast mode. And a mode that fades within the
    shortest lags is only bounded from above.
    """
    lags, lag_index, fast = estimator.scan.data.lags, estimator.fast_lag_index, whole.kinetics.timescales[-1]
    if lag_index >= 0:
        return [0.03 + abs(np.log(fast / whole.plain[lag_index, -1]))] * 2
    if estimator.weighted and whole.plain[0, -1] > lags[0]:
        return [0.1, 0.5]
    return [30.0, np.log(1.5 * max(lags[1] / -np.log(RESOLVED), fast) / fast)]
