"""The choice of method for treated cells, and rounds of sampling until every share at the end is precise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.cme.enumeration import TooManyStates, given_limits
from grnmsm_sim.cme.transient import exact_shares
from grnmsm_sim.discovery.treatment import TreatedPilot
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.planning.job import Job, check_positive, check_precision, check_sampler
from grnmsm_sim.results.experiment import Experiment, Shares
from grnmsm_sim.results.outcomes import BEST, POSSIBLY, SURELY
from grnmsm_sim.sampling.direct.treated import PlainCells
from grnmsm_sim.sampling.weighted.treated import LEAST_REPLICAS, LEAST_WALKERS, WeightedCells
from ssa.errors import InputError, Notice, SimulationError
from ssa.model.structure import find_structure

DEFAULT_PRECISION = 0.04

#: Parts of the budget: for the master equation unasked, a first plain look, plain cells, and ensembles.
_EXACT, _LOOK, _PLAIN, _WEIGHTED = 1 / 8, 1 / 32, 1 / 6, 1 / 3
_FIRST_CELLS, _LOOK_CELLS = 2_000, 50_000
_ABSOLUTE = 1 / 8  # Times the precision: how well a large share is to be known.
_RARE, _ENOUGH_CELLS = 0.01, 400  # A smaller share is left to an ensemble, unless so many cells can be had in it.
_MOST_GROWTH = 8
_LEAST_SECONDS = 1.5  # For the first cells, however long the phenotypes took.


@dataclass(frozen=True)
class Method:
    """What a user asks of the methods, checked before any work is done."""

    sampler: str | None = None
    precision: float | None = None
    max_count: int | None = None
    walkers: int | None = None
    bins: str | None = None

    def __post_init__(self) -> None:
        check_sampler(self.sampler)
        check_precision(self.precision)
        check_positive(walkers=self.walkers)
        if self.bins is not None and not isinstance(self.bins, str):
            raise InputError('Under a treatment, bins= is one progress coordinate. Write it like "a-b".')
        if self.walkers or self.bins:
            if self.sampler in ("ssa", "exact"):
                raise InputError("--bins and --walkers are for weighted ensemble. Leave them out, or use --sampler we.")
            object.__setattr__(self, "sampler", "we")
        if self.max_count is not None and self.sampler != "exact":
            raise InputError("--max-count is for the master equation. Leave it out, or use --sampler exact.")


def find_shares(job: Job, experiment: Experiment, pilot: TreatedPilot, method: Method, names: list[str]) -> Shares:
    """By the master equation if that is quick, by plain cells, and by an ensemble for each outcome that is rare."""
    if method.sampler in (None, "exact"):
        job.progress.stage("Solving the master equation")
        course = experiment.course
        limits = given_limits(course.network, method.max_count)
        if isinstance(method.max_count, int):  # Here a count that only a condition reads is part of the state too.
            limits |= dict.fromkeys(find_structure(course.network).sinks, method.max_count)
        if method.sampler:
            return exact_shares(experiment, pilot.cells, limits, job.budget.capacity, job.budget.last_call)
        costly = _ENOUGH_CELLS * pilot.cost > job.budget.capacity  # Then there is little to keep the budget for.
        effort, stop = job.budget.capacity * (1 if costly else _EXACT), job.budget.part(0.9 if costly else 0.4)
        try:
            shares = exact_shares(experiment, pilot.cells, {}, effort, stop)
            if costly or not (shares.doubts or shares.remarks):
                return shares
        except (TooManyStates, SimulationError):  # A law may fail in a corner of the box where no cell goes.
            pass
    return _Rounds(job, experiment, pilot, method, names).shares()


class _Rounds:
    def __init__(self, job: Job, experiment: Experiment, pilot: TreatedPilot, method: Method, names: list[str]) -> None:
        self.job, self.experiment, self.pilot, self.method, self.names = job, experiment, pilot, method, names
        self.precision = method.precision or DEFAULT_PRECISION
        self.plain = PlainCells(job, experiment, pilot)

    def shares(self) -> Shares:
        job, plain, sampler = self.job, self.plain, self.method.sampler
        job.progress.stage("Following cells")
        if plain.cost <= job.budget.capacity:
            # The first cells may run into overtime, since without them there is no answer.
            stop = job.cluster.stop.after(max(job.budget.overtime, _LEAST_SECONDS))
            plain.sample(min(_FIRST_CELLS, self.affordable(_LOOK)), stop)
        if not plain.cells:
            raise InputError(
                f"Too few cells can be followed to the end within the budget: each takes about {plain.cost:.2g} s. "
                "Raise --budget, or shorten the time. For waits far longer than any relaxation, use `grnmsm run`."
            )
        everything = np.ones(len(self.names), bool)
        if sampler != "we":
            self.grow_plain(everything, min(_LOOK_CELLS, self.affordable(_LOOK)))
        rare = self.rare()
        if sampler != "we":
            self.grow_plain(~rare, self.affordable(_PLAIN + _WEIGHTED * (not rare.any())))
        bounds = plain.bounds()
        contested = (plain.counts[-1, POSSIBLY] - plain.counts[-1, SURELY]) / plain.cells
        known, replicas = plain.counts[-1, BEST] >= LEAST_CROSSINGS, 0
        for outcome in np.flatnonzero(rare).tolist():
            ensemble = self.ensemble(outcome, _WEIGHTED * job.budget.pooled / rare.sum())
            weighted, errors = ensemble.estimate()
            # With --sampler we, the first ensemble also counts the outcomes that have none of their own.
            own = (np.arange(len(rare)) == outcome) | (~rare & (sampler == "we") & (not replicas))
            taken = own & (errors < np.inf) & ((sampler == "we") | (plain.counts[:, BEST] < _ENOUGH_CELLS))
            bounds = np.where(taken[:, None], weighted, bounds)
            known, replicas = known | taken[-1], replicas + len(ensemble.tallies)
        weighed = sampler == "we" or not np.array_equal(bounds, plain.bounds())
        if weighed and len(rare) > 1:
            bounds = _summing_to(bounds, plain.bounds()[:, BEST].sum(axis=1))
        provenance = ("cells", plain.cells), ("replicas", replicas)
        return self.judged(Shares("we" if weighed else "ssa", bounds, contested, provenance=provenance), known)

    def affordable(self, part: float) -> float:
        return part * self.job.budget.pooled / self.plain.cost

    def grow_plain(self, outcomes: np.ndarray, most: float) -> None:
        plain = self.plain
        while outcomes.any() and self.job.budget.left > 0:
            shares = (plain.counts[-1, BEST][outcomes] + 0.5) / (plain.cells + 1)
            allowed = self.precision * np.minimum(shares, _ABSOLUTE)
            needed = (1.96**2 * shares * (1 - shares) / allowed**2).max()
            if plain.cells >= min(needed, 0.9 * most):
                return
            plain.sample(min(1.2 * needed, _MOST_GROWTH * plain.cells, most), self.job.budget.stop)

    def rare(self) -> np.ndarray:
        """The outcomes that get an ensemble."""
        shares, sampler = self.plain.counts[-1, BEST] / self.plain.cells, self.method.sampler
        if sampler == "ssa" or (len(shares) == 1 and self.experiment.course.treatment.until is None):
            return np.zeros(len(shares), bool)
        if sampler == "we":
            return (shares < _RARE) | (np.arange(len(shares)) == shares.argmin())
        wanted = max(_ENOUGH_CELLS, (1.96 / self.precision) ** 2)
        # Where the doubt about the border is most of the interval, an ensemble would not narrow it.
        contested = self.plain.counts[-1, POSSIBLY] > 2 * self.plain.counts[-1, BEST] + LEAST_CROSSINGS
        rare = ~contested & (shares < _RARE) & (shares * self.affordable(_PLAIN) < wanted)
        least = LEAST_WALKERS * max(1, self.job.budget.cores / LEAST_REPLICAS)  # No replica is shared between cores.
        return rare & (self.affordable(_WEIGHTED) >= rare.sum() * least)

    def ensemble(self, outcome: int, effort: float) -> WeightedCells:
        job, method, course = self.job, self.method, self.experiment.course
        job.progress.stage(f"Weighted ensemble towards {self.names[outcome]}")
        coordinate = course.treatment.live(course.network.expression(method.bins)) if method.bins else None
        ensemble = WeightedCells(job, self.experiment, self.pilot, outcome, effort, method.walkers, coordinate)
        wanted, most = max(2.0 * LEAST_REPLICAS, job.budget.cores), max(effort / ensemble.cost, LEAST_REPLICAS)
        while job.budget.left > 0:
            ensemble.sample(min(wanted, most), job.budget.stop)
            count, (bounds, errors) = len(ensemble.tallies), ensemble.estimate()
            error = errors[-1, outcome] * min(1, 1 / max(bounds[-1, BEST, outcome], 0.5) - 1)
            if error <= self.precision or count >= 0.9 * most or bounds[-1, BEST, outcome] in (0, 1):
                break
            wanted = count * float(np.clip(1.2 * (error / self.precision) ** 2, 1.3, _MOST_GROWTH))
        return ensemble

    def judged(self, shares: Shares, known: np.ndarray) -> Shares:
        """A bound on one fate among several can be quoted. A chance that is only bounded is no answer."""
        remedy = "Raise --budget" + (", or leave out --sampler ssa" if self.method.sampler == "ssa" else "")
        doubts, remarks = list[Notice](), list[Notice]()
        for outcome in np.flatnonzero(~known):
            seen = f"Too few cells reached {self.names[outcome]} for more than a bound on their share"
            if len(known) > 1 and self.plain.cells >= _ENOUGH_CELLS:
                remarks.append(Notice("only-bounded", f"{seen}. Quote its interval, not its value. {remedy}."))
            else:
                advice = ", or give a progress coordinate with --bins" if self.method.sampler != "ssa" else ""
                doubts.append(Notice("few-passages", f"{seen}; it may also be out of reach. {remedy}{advice}."))
        reached = max(
            (shares.estimates(outcome)[-1].precision for outcome in np.flatnonzero(known).tolist()), default=0.0
        )
        if self.method.precision and reached > self.method.precision:
            message = f"The shares are known to ±{reached:.1%}, not the ±{self.method.precision:.1%} asked for."
            remarks.append(Notice("precision-not-reached", f"{message} {remedy}."))
        return replace(shares, doubts=tuple(doubts), remarks=tuple(remarks))


def _summing_to(bounds: Floats, totals: Floats) -> Floats:
    """The shares come from different samples. The largest at each time takes up the difference."""
    bounds, rows = bounds.copy(), np.arange(len(bounds))
    largest = bounds[:, BEST].argmax(axis=1)
    bounds[rows, BEST, largest] += totals - bounds[:, BEST].sum(axis=1)
    bounds[:, 1], bounds[:, 2] = np.minimum(bounds[:, 1], bounds[:, BEST]), np.maximum(bounds[:, 2], bounds[:, BEST])
    return bounds
