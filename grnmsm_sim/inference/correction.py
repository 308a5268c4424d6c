"""Removing the error of a reduction, as the averaged master equation or a twin run has measured it.

The logarithm of any time or odds is nearly linear in the time that the fast reactions take. A run and its twin are two
points on that line, or else the averaged master equation gives its slope. The corrected value is read off the line, at
the speed that the fast reactions have in the network as written.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from estimation.coarse import Kinetics, small_kinetics
from estimation.linear import Floats, Indices
from estimation.uncertainty import Estimate, UncertainKinetics, interval, margin
from grnmsm_sim.inference.reduced import ReducedPairs, outcome
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.macrostates import describe_macrostates
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, checked

_SAFETY = 5  # No error is taken to be more than this many times the usual one.
_NEGLIGIBLE = 0.02  # An error that is under this even so needs no measuring.
_MOST_DOUBT = 0.4  # What is left of the error, beyond which it counts as not measured.
_ROUGHNESS = 0.1  # The relative error that is allowed for in a first-order correction.
_ROUGH = 0.7  # Added to the doubled half-width of a twin that is not reliable.


@dataclass(frozen=True, eq=False)
class Correction:
    """What to add to the logarithms of some quantities (`shifts`), and by how much to widen their intervals (`doubts`).

    `noise` is the part of the doubts that comes from sampling the twin.
    """

    reduced: ReducedPairs
    shifts: Floats
    noise: Floats
    doubts: Floats
    measured: bool

    @classmethod
    def of(
        cls, reduced: ReducedPairs, logs: Floats, noise: Floats, twin: Floats, widths: Floats, height: float
    ) -> Correction:
        """From the run's `logs`, with half-widths `noise`, and those of the `twin`, with half-widths `widths`.

        A width is inf where the twin knows nothing. `height` is that of the barrier, in e-folds.
        """
        height = max(height, 1)
        weight, most = reduced.weight, _SAFETY * reduced.usual_error(height)
        known = np.isfinite(widths) & np.isfinite(twin) & np.isfinite(logs) & np.isfinite(noise)
        change, noise, widths = (np.where(known, values, 0) for values in (twin - logs, noise, abs(weight) * widths))
        doubts = np.hypot(max(1, 1 - weight) * noise, widths) - noise + reduced.doubt(change, height)
        doubts = np.where(known, doubts, most)
        measured = bool((known | (most <= _NEGLIGIBLE)).all() and doubts.max(initial=0) <= _MOST_DOUBT)
        return cls(reduced, weight * change, np.where(known, widths, most), doubts, measured)

    @classmethod
    def expanded(cls, reduced: ReducedPairs, own: Quantities, rates: Floats) -> Correction:
        """From two solved matrices of `rates` between the macrostates: the averaged one, and that to first order."""
        worth = max(reduced.worths)
        if own.count == 1:
            return cls(reduced, np.zeros(1), np.zeros(1), np.array([worth]), measured=True)
        before, after = (own.logs(small_kinetics(each)) for each in rates)
        # The odds may hardly move while both of their rates do, so all get the doubt of the largest.
        doubt = max(_ROUGHNESS, worth) * np.abs(after - before).max() + worth / 4
        return cls(reduced, after - before, np.zeros(own.size), np.full(own.size, doubt), bool(doubt <= _MOST_DOUBT))

    @classmethod
    def unmeasured(cls, reduced: ReducedPairs, size: int, height: float) -> Correction:
        most = np.full(size, _SAFETY * reduced.usual_error(height))
        return cls(reduced, np.zeros(size), most, most, bool(most[0] <= _NEGLIGIBLE))

    @property
    def record(self) -> dict[str, Any]:
        """For the provenance. The figures are the largest, as changes of a logarithm."""
        largest = float(self.shifts[np.abs(self.shifts).argmax()])
        sizes = {"correction": largest, "noise": float(self.noise.max()), "doubt": float(self.doubts.max())}
        return {**vars(self.reduced), **sizes, "measured": self.measured}

    @property
    def verdict(self) -> Verdict:
        done = self.reduced.description
        if self.measured:
            notice = warn("reduced", f"{done} {outcome(self.record)}")
        elif self.reduced.twin:
            cause = f"{done} A second run with them slowed could not measure the error that this brings."
            notice = warn("unmeasured-reduction", cause)
        else:
            cause = f"{done} The error of that is not known for these macrostates."
            notice = warn("unmeasured-reduction", cause, "`grnmsm run` measures it for its own.")
        return checked([notice], Check.APPROXIMATION)


def corrected_time(
    reduced: ReducedPairs, time: Estimate, twin: tuple[Estimate, bool] | None, relaxation: float
) -> tuple[Estimate, Correction]:
    """`twin` has its time, and whether that is reliable."""
    height = math.log(time.value / relaxation)
    if twin is None:
        correction = Correction.unmeasured(reduced, 1, height)
    else:
        logs, widths = np.log([[time.value], [twin[0].value]]), np.array([[time.precision], [twin[0].precision]])
        correction = Correction.of(reduced, logs[0], widths[0], logs[1], _trusted(widths[1], twin[1]), height)
    shift, doubt = correction.shifts[0], correction.doubts[0]
    factors = np.exp([shift, shift - doubt, shift + doubt])
    return Estimate(*(factors * [time.value, time.low, time.high]).tolist()), correction


def measured_by(reduced: ReducedPairs, result: Result, twin: Result | None, relaxation: float) -> Correction:
    """The correction that the result of a `twin` gives."""
    own = Quantities.of(result)
    if twin is None or len(twin.names) != own.count:
        return Correction.unmeasured(reduced, own.size, own.height(result, relaxation))
    order = _matched(result, mean_counts(twin))
    spread = [own.logs(k, order) for k in twin.kinetics.resamples or ()]
    biases = [own.logs(k, order) for k in twin.kinetics.alternatives]
    logs, other = own.logs(result.kinetics.best), own.logs(twin.kinetics.best, order)
    low, high = interval(other, spread, biases, scale="linear")
    noise = margin([own.logs(resample) for resample in result.kinetics.resamples or ()])
    # A twin is never `reliable`, since its basins are the run's and are not checked again. It must only fail nothing.
    widths = _trusted((high - low) / 2, not Verdict.of(twin).failed)
    return Correction.of(reduced, logs, noise, other, widths, own.height(result, relaxation))


def solved_by(reduced: ReducedPairs, result: Result, solved: dict[str, Any], relaxation: float) -> Correction:
    """`solved` has the `means` of the averaged master equation's macrostates, and the `rates` of `expanded`."""
    own, means = Quantities.of(result), np.array(solved["means"])
    if len(means) != own.count:
        return Correction.unmeasured(reduced, own.size, own.height(result, relaxation))
    order = _matched(result, means)
    return Correction.expanded(reduced, own, np.array(solved["rates"])[:, order[:, None], order])


def with_correction(result: Result, correction: Correction) -> Result:
    """Every resample and alternative is shifted alike, and each alternative is taken further by the doubt."""
    own, kinetics, shifts = Quantities.of(result), result.kinetics, correction.shifts
    resamples = [own.moved(k, shifts) for k in kinetics.resamples or [kinetics.best] * 2]
    alternatives = [
        own.moved(k, shifts + sign * correction.doubts)
        for k in (kinetics.best, *kinetics.alternatives)
        for sign in (-1, 1)
    ]
    kinetics = UncertainKinetics(own.moved(kinetics.best, shifts), resamples, alternatives)
    macrostates = describe_macrostates(result.names, kinetics, result.micro, result.layout, result.network)
    provenance = {**result.provenance, "reduction": correction.record}
    return replace(result, kinetics=kinetics, macrostates=macrostates, provenance=provenance)


def _trusted(widths: Floats, reliable: bool) -> Floats:
    return widths if reliable else 2 * widths + _ROUGH


def mean_counts(result: Result) -> Floats:
    """Shape (macrostates, species of the state)."""
    names = [result.layout.species[column] for column in result.layout.dynamic]
    return np.array([[state.mean[name] for name in names] for state in result.macrostates])


def _matched(result: Result, means: Floats) -> Indices:
    """The row of `means` for each of the result's macrostates."""
    ours = np.sqrt(mean_counts(result))
    return linear_sum_assignment(np.square((ours[:, None] - np.sqrt(means)) / (1 + ours.max(axis=0))).sum(axis=2))[1]


@dataclass(frozen=True)
class Quantities:
    """What is corrected, as one vector: the slow timescales, lifetimes, odds against the likeliest, and passage times.

    With one macrostate it is its relaxation time alone.
    """

    count: int
    likeliest: int

    @classmethod
    def of(cls, result: Result) -> Quantities:
        return cls(len(result.names), int(result.kinetics.best.probabilities.argmax()))

    def height(self, result: Result, relaxation: float) -> float:
        """The highest barrier: ln(longest lifetime / relaxation time)."""
        return math.log(np.clip(result.kinetics.best.lifetimes.max() / relaxation, 3, 1e300)) if self.count > 1 else 1

    @property
    def size(self) -> int:
        return self.count * (self.count + 2) - 1 if self.count > 1 else 1

    def logs(self, kinetics: Kinetics, order: Indices | None = None) -> Floats:
        if self.count == 1:
            return np.log(np.append(kinetics.timescales, 1)[:1])
        order = np.arange(self.count) if order is None else order
        odds = kinetics.probabilities[order] / kinetics.probabilities[order[self.likeliest]]
        passages = kinetics.passage_times[np.ix_(order, order)][~np.eye(self.count, dtype=bool)]
        values = np.concatenate([kinetics.timescales[: self.count - 1], kinetics.lifetimes[order], odds, passages])
        return np.log(values.clip(1e-300, 1e300))

    def moved(self, kinetics: Kinetics, shifts: Floats) -> Kinetics:
        count, times = self.count, kinetics.timescales.copy()
        slow, lifetimes, odds, passages = np.split(np.exp(shifts), np.cumsum([max(count - 1, 1), count, count]))
        times[: len(slow)] *= slow
        if count == 1:
            return replace(kinetics, timescales=times)
        odds[self.likeliest] = 1
        apart, odds = ~np.eye(count, dtype=bool), kinetics.probabilities * odds
        passage_times, steps = kinetics.passage_times.copy(), kinetics.transition_matrix * apart / lifetimes[:, None]
        passage_times[apart] *= passages
        steps /= np.maximum(steps.sum(axis=1, keepdims=True), 1)
        return Kinetics(
            times, odds / odds.sum(), kinetics.lifetimes * lifetimes, passage_times,
            steps + np.diag(1 - steps.sum(axis=1)), kinetics.generator / lifetimes[:, None],
        )  # fmt: skip
