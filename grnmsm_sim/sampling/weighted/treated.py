"""Weighted ensembles that follow a treatment once, from its start to its end, towards one rare outcome."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from estimation.linear import Floats, Indices
from estimation.microstates import hash_rows
from grnmsm_sim.discovery.treatment import TreatedPilot
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.experiment import Experiment, fresh_keys
from grnmsm_sim.results.outcomes import BEST, POSSIBLY, SURELY
from ssa.course import Course
from ssa.model.expression import Expr, call
from ssa.model.relaxation import relaxation_time
from ssa.model.structure import find_structure
from ssa.model.treatment import Cells
from ssa.parallel.cluster import Stop
from ssa.simulator import Stopped
from ssa.streams import Stream
from ssa.weighted.resampling import allocate, resample

LEAST_REPLICAS = 16

_PLANNED_REPLICAS = 64  # Replicas are made small enough to afford this many, and four on each core.
_WALKERS = 256, 4096  # The least and the most in a replica.
LEAST_WALKERS = LEAST_REPLICAS * _WALKERS[0]  # Over all replicas.
_STEPS_A_RELAXATION, _STEPS = 4, (100, 20_000)  # Resamplings in a relaxation time; the least and most in all.
_WALKER_SECONDS, _STEP_SECONDS = 5e-7, 6e-4  # Nominal seconds of a resampling: for each walker, and a fixed part.
_MOST_RELAXATIONS = 4  # The distance to the outcome is taken to relax at most this many times slower than the counts.
_GAPS_A_DEVIATION = 2.22  # A normal law's standard deviation, over the lower quartile of the gap between two draws.
_LEVELS = 64  # Of the distance to the outcome.
_BEHIND = 0.1  # The walkers farthest from the outcome, up to this much weight, share one level.
_BY_WEIGHT = 0.3  # The part of the walkers that is shared out by weight, so that common outcomes are counted well too.
_SLOW = 0.05  # A reaction that fires in fewer than this share of cells, wherever they are, is branched on.
_MOST_BRANCHINGS = 3  # Walkers are kept apart by how many slow reactions they have had, up to so many.
_LEAST_EFFECTIVE = 10  # With fewer effective replicas than this, the variance of an estimate is itself unknown.


@dataclass(frozen=True)
class TreatedScheme:
    """How a replica is run: its `walkers` are resampled at `steps` equal intervals.

    They are binned by the user's `coordinate`, or else by their distance from `outcome`, and branch on the reactions
    `slow`.
    """

    outcome: int
    walkers: int
    steps: int
    slow: tuple[int, ...]
    coordinate: Expr | None


class _NotSlow(Exception):
    """The reactions in `args` were taken for slow, but cannot be branched on."""


class WeightedCells:
    """Independent replicas aimed at one outcome. `tallies` has each one's shares, of shape (times, 3, outcomes)."""

    def __init__(
        self,
        job: Job,
        experiment: Experiment,
        pilot: TreatedPilot,
        outcome: int,
        effort: float,
        walkers: int | None,
        coordinate: Expr | None,
    ) -> None:
        """`effort` is the nominal seconds to plan for."""
        self._job, self._experiment, self._begun = job, experiment, 0
        frames, step_cost = len(experiment.times) - 1, _WALKER_SECONDS + experiment.course.frame_cost
        affordable = effort / max(LEAST_REPLICAS, job.budget.cores) / 2 / (_STEP_SECONDS + _WALKERS[0] * step_cost)
        steps = frames * max(1, round(min(_steps(experiment, pilot, outcome), max(affordable, _STEPS[0])) / frames))
        each = pilot.cost + steps * step_cost
        walkers = walkers or int(np.clip(effort / max(_PLANNED_REPLICAS, 4 * job.budget.cores) / each, *_WALKERS))
        self.scheme = TreatedScheme(outcome, walkers, steps, _slow_reactions(experiment, pilot), coordinate)
        self.cost = walkers * each + steps * _STEP_SECONDS  # Nominal seconds for one replica.
        self.tallies: list[Floats] = []

    def sample(self, replicas: float, stop: Stop) -> None:
        """Adds replicas, at least one, until there are about so many."""
        numbers = range(self._begun, self._begun + max(1, round(replicas) - len(self.tallies)))
        calls = [(self._experiment, self.scheme, self._job.seed, number, stop) for number in numbers]
        try:
            self.tallies += [each for each in self._job.cluster.map(_replica, calls) if each is not None]
        except _NotSlow as fast:  # All replicas start again: keeping only those that did not raise would be a bias.
            self.scheme = replace(self.scheme, slow=tuple(slow for slow in self.scheme.slow if slow not in fast.args))
            self.tallies = []
            self.sample(replicas, stop)
        self._begun = max(self._begun, numbers.stop)

    def estimate(self) -> tuple[Floats, Floats]:
        """The shares with their intervals, of shape (times, 3, outcomes), and their relative sampling errors.

        For a share p above a half the error is relative to 1 - p. It is inf where a few replicas dominate the mean.
        """
        count = len(self.tallies)
        if count < 2:
            shape = len(self._experiment.times), 3, self._experiment.outcomes.count
            return np.zeros(shape), np.full(shape[::2], np.inf)
        tallies = np.array(self.tallies)
        flipped = tallies.mean(axis=0) > 0.5
        lesser = np.where(flipped, 1 - tallies, tallies).clip(0)
        mean = lesser.mean(axis=0)
        with np.errstate(all="ignore"):
            scaled = lesser / mean
            error = stdtrit(count - 1, 0.975) * scaled.std(axis=0, ddof=1) / math.sqrt(count)
            sound = (count / (scaled**2).mean(axis=0) >= _LEAST_EFFECTIVE) & ~(flipped & (mean < 1e-12))
        spread = np.exp(np.nan_to_num(error))
        low, high = (np.where(flipped, 1 - mean * factor, mean / factor) for factor in (spread, 1 / spread))
        bounds = np.stack([tallies.mean(axis=0)[:, BEST], low[:, SURELY], high[:, POSSIBLY]], axis=1)
        return bounds.clip(0, 1), np.where(sound, error, np.inf)[:, BEST]


def _steps(experiment: Experiment, pilot: TreatedPilot, outcome: int) -> float:
    """How often to resample: several times while a walker's distance from the outcome relaxes.

    That takes twice the variance of the distance (`spread`), over its mean square change in unit time (`motion`).
    """
    course, treatment, quickest = experiment.course, experiment.course.treatment, math.inf
    distance = partial(experiment.outcomes.distance, treatment, outcome)
    spread = motion = 0.0
    for time, cells in zip(pilot.times[1:], pilot.cells[1:], strict=True):
        if not len(cells := cells[cells[:, -1] == 0]):
            continue
        counts, here = treatment.counts(cells).astype(np.int64), distance(cells, time)
        # If the cells lie in two basins, their variance overstates the width of each. Their smaller gaps do not.
        gap = np.quantile(abs(here - here[:, None])[np.triu_indices(len(here), min(1, len(here) - 1))], 0.25)
        spread += min(here.var(), (_GAPS_A_DEVIATION * gap) ** 2 or math.inf)
        for law, change in zip(treatment.laws, course.network.stoichiometry, strict=True):
            if change[experiment.outcomes.columns].any():
                there = distance(course.with_counts(cells, (counts + change).clip(0)), time)
                motion += np.nan_to_num(treatment.evaluate(law, cells, time) * (there - here) ** 2).mean()
        if time in (pilot.times[len(pilot.times) // 2], course.end):
            quickest = min(quickest, relaxation_time(treatment.frozen(cells[0], time), counts))
    if spread > 0 and motion > 0:
        quickest = min(_MOST_RELAXATIONS * quickest, 2 * spread / motion)
    return float(np.clip(_STEPS_A_RELAXATION * course.end / quickest, *_STEPS))


def _slow_reactions(experiment: Experiment, pilot: TreatedPilot) -> tuple[int, ...]:
    """The reactions to branch on: those that are rare in the pilot run's cells, and also at counts far from theirs.

    Splitting walkers cannot hasten such a reaction, since no change in the counts makes it likely.
    """
    course, treatment, examples = experiment.course, experiment.course.treatment, experiment.outcomes.examples
    expected = np.repeat(pilot.cells[:, :1], len(examples), axis=1)
    expected[..., treatment.reacting] = examples[:, treatment.reacting]
    seen = np.concatenate([pilot.cells, expected], axis=1)
    probes = np.stack([seen] * 3)
    counts = seen[..., treatment.reacting]
    probes[1][..., treatment.reacting] += np.ceil(4 * np.sqrt(counts) + 1)
    probes[2][..., treatment.reacting] = np.floor(counts - 4 * np.sqrt(counts)).clip(0)
    tops = [np.nan_to_num(treatment.evaluate(law, probes, pilot.times[:, None])).max() for law in treatment.laws]
    return tuple(reaction for reaction, top in enumerate(tops) if 0 < top * course.end < _SLOW)


@lru_cache(maxsize=4)
def _muted(course: Course, slow: tuple[int, ...]) -> Course:
    """`course`, with the propensities of the `slow` reactions set to zero."""
    reactions = [
        old.with_law(propensity=call("*", 0, old.law)) if number in slow else old
        for number, old in enumerate(course.network.reactions)
    ]
    return course.of(course.network.replace(reactions=reactions)) if slow else course


@dataclass(frozen=True, eq=False)
class _TreatedWalkers:
    """`branchings` counts the slow reactions in each walker's past."""

    cells: Cells
    weights: Floats
    branchings: Indices


def _replica(experiment: Experiment, scheme: TreatedScheme, seed: int, number: int, stop: Stop) -> Floats | None:
    """One replica's tallies, or None if it was stopped.

    The kernel does not fire the slow reactions. Instead, at the ticks of a Poisson clock, each walker gives a child the
    weight with which one would have fired. This is uniformization, and is exact.
    """
    if stop():
        return None
    random, course = np.random.default_rng([seed, Stream.TREATED_WALKERS, scheme.outcome, number]), experiment.course
    muted, tally = _muted(course, scheme.slow), experiment.outcomes.tallier(course.treatment)
    count, each = scheme.walkers, scheme.steps // (len(experiment.times) - 1)
    walkers = _TreatedWalkers(experiment.draw(count, random), np.full(count, 1 / count), np.zeros(count, np.int64))
    tallies = [tally(walkers.cells, walkers.weights)]
    for first, last in pairwise(experiment.times):
        ticks = random.uniform(first, last, random.poisson(each) if scheme.slow else 0)
        for start, end in pairwise(np.union1d(np.linspace(first, last, each + 1), ticks)):
            walkers = _resampled(experiment, scheme, walkers, start, random)
            try:
                keys = fresh_keys(len(walkers.cells), random)
                walkers = replace(walkers, cells=muted.advance(walkers.cells, keys, [start, end], stop=stop)[:, 0])
            except Stopped:
                return None
            if end in ticks:
                walkers = _branched(course, scheme, walkers, end, random)
        if stop():
            return None
        tallies.append(tally(walkers.cells, walkers.weights))
    return np.array(tallies)


def _branched(
    course: Course, scheme: TreatedScheme, walkers: _TreatedWalkers, time: float, random: np.random.Generator
) -> _TreatedWalkers:
    """The `walkers`, and a child of each for every slow reaction that can fire in it."""
    treatment, cells = course.treatment, walkers.cells
    rates = np.array([treatment.evaluate(treatment.laws[slow], cells, time) for slow in scheme.slow])
    shares = np.where(cells[:, -1] > 0, 0, rates) * course.end / scheme.steps
    reactions, parents = np.nonzero(shares)
    children = cells[parents]
    children[:, : len(course.network.species)] += course.network.stoichiometry[np.array(scheme.slow)[reactions]]
    # A reaction that is too likely, or makes a count negative, is left to the kernel, which fires it or raises.
    unfit = np.asarray(~((shares >= 0) & (shares * len(scheme.slow) < 1)).all(axis=1))
    unfit[reactions[(children[:, treatment.reacting] < 0).any(axis=1)]] = True
    if unfit.any():
        raise _NotSlow(*np.array(scheme.slow)[unfit].tolist())
    return _TreatedWalkers(
        np.vstack([cells, course.settle(children, time, fresh_keys(len(children), random))]),
        np.append(walkers.weights * (1 - shares.sum(axis=0)), walkers.weights[parents] * shares[reactions, parents]),
        np.append(walkers.branchings, np.minimum(walkers.branchings[parents] + 1, _MOST_BRANCHINGS)),
    )


def _resampled(
    experiment: Experiment, scheme: TreatedScheme, walkers: _TreatedWalkers, time: float, random: np.random.Generator
) -> _TreatedWalkers:
    """Each level of the distance gets equally many walkers, spread over its bins by the square root of their weight."""
    cells, treatment = walkers.cells, experiment.course.treatment
    if scheme.coordinate is None:
        distances = experiment.outcomes.distance(treatment, scheme.outcome, cells, time)
        order = np.argsort(-distances)
        behind = order[np.searchsorted(np.cumsum(walkers.weights[order]), _BEHIND)]
        clipped = np.minimum(distances, distances[behind])
    else:
        clipped = distances = np.nan_to_num(treatment.evaluate(scheme.coordinate, cells, time), posinf=0, neginf=0)
    going = cells[:, -1] == 0
    levels = ((clipped - clipped.min()) * ((_LEVELS - 1) / (np.ptp(clipped) or 1))).round().astype(np.int32)
    levels = np.where(going, 1 + levels + _LEVELS * walkers.branchings, 0)
    hidden = _hidden(experiment, cells, distances) * going[:, None]
    for kept in (hidden.shape[1], 1, 0):  # Bin by as many of these as leaves four walkers for each bin.
        labels = hash_rows(np.column_stack([levels, hidden[:, :kept]]), range(1 + kept))
        _, members, bins = np.unique(labels, return_index=True, return_inverse=True)
        if 4 * len(members) <= scheme.walkers:
            break
    weights, level = np.bincount(bins, walkers.weights).astype(np.float64), levels[members]
    claims = np.sqrt(weights / np.bincount(level, weights)[level])
    even = claims / (np.bincount(level, claims)[level] * len(np.unique(level)))
    counts = allocate(weights, (1 - _BY_WEIGHT) * even + _BY_WEIGHT * weights * going[members], scheme.walkers)
    parents, weights = resample(bins, walkers.weights, counts, random)
    return _TreatedWalkers(cells[parents], weights, walkers.branchings[parents])


def _hidden(experiment: Experiment, cells: Cells, distances: Floats) -> Indices:
    """Further columns to bin by, for what the distance does not show.

    They are the main axis of the protein counts that is uncorrelated with it, the promoters, and the events' triggers.
    """
    treatment, structure = experiment.course.treatment, find_structure(experiment.course.network)
    roots = np.sqrt(cells[:, list(structure.proteins)])
    roots, along = roots - roots.mean(axis=0), distances - distances.mean()
    roots -= np.outer(along, along @ roots / (along @ along or 1))
    across = roots @ np.linalg.eigh(roots.T @ roots)[1][:, -1] if roots.shape[1] > 1 else np.zeros(len(cells))
    discrete = cells[:, [*structure.promoters, *range(len(treatment.names), treatment.width - 1)]]
    return np.column_stack([across.round(), discrete]).astype(np.int32)  # A unit is two Poisson deviations.
