"""The estimators of the shares of treated cells, in order of preference."""

from __future__ import annotations

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.cme.enumeration import given_limits
from grnmsm_sim.cme.transient import exact_shares
from grnmsm_sim.planning.estimator import Declined, Estimator, refine, solve
from grnmsm_sim.problems.transient.problem import ENOUGH_CELLS, FIRST, PLAIN, WEIGHTED, TransientProblem
from grnmsm_sim.results.experiment import Shares
from grnmsm_sim.results.outcomes import BEST
from grnmsm_sim.sampling.weighted.treated import LEAST_REPLICAS, WeightedCells
from ssa.errors import SimulationError
from ssa.model.structure import find_structure

_EXACT = 1 / 8  # Of the budget, for trying the master equation if the user names no method.
_MOST_FIRST_CELLS = 50_000  # That are followed before it is decided which outcomes are rare.
_ABSOLUTE = 1 / 8  # A share above this must be known as well, in absolute terms, as one of this size.
_MOST_GROWTH = 8


class SolvedShares(Estimator[TransientProblem, Shares]):
    """By the master equation. Its cost shows only as its states are listed, and it declines once that is too high."""

    names = ("exact",)

    def estimate(self) -> Shares:
        problem, budget, asked = self.problem, self.problem.job.budget, self.problem.options
        problem.job.progress.stage("Solving the master equation")
        network = problem.experiment.course.network
        limits = given_limits(network, asked.max_count)
        if isinstance(asked.max_count, int):  # Here a count that only a condition reads is part of the state too.
            limits |= dict.fromkeys(find_structure(network).sinks, asked.max_count)
        if asked.sampler:
            return exact_shares(problem.experiment, problem.pilot.cells, limits, budget.capacity, budget.last_call)
        costly = ENOUGH_CELLS * problem.pilot.cost > budget.capacity  # Then there is little to keep the budget for.
        effort, stop = budget.capacity * (1 if costly else _EXACT), budget.part(0.9 if costly else 0.4)
        try:
            shares = exact_shares(problem.experiment, problem.pilot.cells, {}, effort, stop)
        except SimulationError as error:  # A law may fail in a corner of the box where no cell goes.
            raise Declined(*error.args) from error
        if shares.verdict.warnings and not costly:
            raise Declined("Cells leave the box of the master equation. Use --sampler ssa.")
        return shares


class CountedShares(Estimator[TransientProblem, Shares]):
    """Independent cells: first enough to tell which outcomes are rare, and then enough for all the others."""

    names = ("ssa",)

    def start(self) -> None:
        self._knows_rare = False  # Whether enough cells were followed to tell which outcomes are rare.
        self.problem.follow_first_cells()

    def extend(self, growth: float) -> None:
        self.problem.plain.sample(growth * self.problem.plain.cells, self.problem.job.budget.stop)

    def estimate(self) -> Shares:
        return self.problem.judged("ssa", self.problem.plain.bounds())

    def growth(self, answer: Shares) -> float:
        problem = self.problem
        first = self._growth_for(True, min(_MOST_FIRST_CELLS, problem.affordable(FIRST)))
        if first > 1 and not self._knows_rare:
            return first
        self._knows_rare = True
        return self._growth_for(~problem.rare, problem.affordable(PLAIN + WEIGHTED * (not problem.rare.any())))

    def successor(self, answer: Shares) -> WeightedShares | None:
        return WeightedShares(self.problem) if self.growth(answer) <= 1 and self.problem.rare.any() else None

    def _growth_for(self, outcomes: np.ndarray | bool, most: float) -> float:
        """The growth after which the shares of the mask `outcomes` are precise, or there are the `most` cells."""
        plain = self.problem.plain
        shares = (plain.counts[-1, BEST] + 0.5) / (plain.cells + 1)
        allowed = self.problem.precision * np.minimum(shares, _ABSOLUTE)
        needed = float((1.96**2 * shares * (1 - shares) / allowed**2 * outcomes).max())
        enough = plain.cells >= min(needed, 0.9 * most)
        return 1.0 if enough else min(min(1.2 * needed, most) / plain.cells, _MOST_GROWTH)


class WeightedShares(Estimator[TransientProblem, Shares]):
    """An ensemble for each outcome that is rare. The others keep the shares of the plain cells."""

    names = ("we",)

    def start(self) -> None:
        if not self.problem.plain.cells:
            self.problem.follow_first_cells()

    def estimate(self) -> Shares:
        problem, plain, rare = self.problem, self.problem.plain, self.problem.rare
        bounds, weighed, replicas = plain.bounds(), np.zeros(len(rare), bool), 0
        asked = problem.options.sampler == "we"
        for outcome in np.flatnonzero(rare).tolist():
            weighted, errors = refine(ensemble := _Towards(problem, outcome))
            # With --sampler we, the first ensemble also counts the outcomes that have none of their own.
            own = (np.arange(len(rare)) == outcome) | (~rare & asked & (not replicas))
            taken = own & (errors < np.inf) & (asked | (plain.counts[:, BEST] < ENOUGH_CELLS))
            bounds = np.where(taken[:, None], weighted, bounds)
            weighed, replicas = weighed | taken[-1], replicas + len(ensemble.cells.tallies)
        method = "we" if asked or not np.array_equal(bounds, plain.bounds()) else "ssa"
        if method == "we" and len(rare) > 1:
            bounds = _summing_to(bounds, plain.bounds()[:, BEST].sum(axis=1))
        return problem.judged(method, bounds, weighed, replicas)


class _Towards(Estimator[TransientProblem, tuple[Floats, Floats]]):
    """Replicas of the ensemble for one `outcome`. The answer is that of `WeightedCells.estimate`."""

    def __init__(self, problem: TransientProblem, outcome: int) -> None:
        super().__init__(problem)
        job, asked, course = problem.job, problem.options, problem.experiment.course
        job.progress.stage(f"Weighted ensemble towards {problem.names[outcome]}")
        coordinate = course.treatment.live(course.network.expression(asked.bins)) if asked.bins else None
        effort = WEIGHTED * job.budget.pooled / problem.rare.sum()
        self.cells = WeightedCells(job, problem.experiment, problem.pilot, outcome, effort, asked.walkers, coordinate)
        self._outcome, self._most = outcome, max(effort / self.cells.cost, LEAST_REPLICAS)

    def start(self) -> None:
        self._sample(max(2.0 * LEAST_REPLICAS, self.problem.job.budget.cores))

    def extend(self, growth: float) -> None:
        self._sample(growth * len(self.cells.tallies))

    def estimate(self) -> tuple[Floats, Floats]:
        return self.cells.estimate()

    def growth(self, answer: tuple[Floats, Floats]) -> float:
        share, precision = answer[0][-1, BEST, self._outcome], self.problem.precision
        if share in (0, 1) or len(self.cells.tallies) >= 0.9 * self._most:
            return 1.0
        error = answer[1][-1, self._outcome] * min(1, 1 / max(share, 0.5) - 1)
        return 1.0 if error <= precision else float(np.clip(1.2 * (error / precision) ** 2, 1.3, _MOST_GROWTH))

    def _sample(self, replicas: float) -> None:
        self.cells.sample(min(replicas, self._most), self.problem.job.budget.stop)


ESTIMATORS = SolvedShares, CountedShares, WeightedShares


def find_shares(problem: TransientProblem) -> Shares:
    return solve(problem, ESTIMATORS, problem.options.sampler)


def _summing_to(bounds: Floats, totals: Floats) -> Floats:
    """Shares from different samples need not sum to `totals`. The largest at each time takes up the difference."""
    bounds, rows = bounds.copy(), np.arange(len(bounds))
    largest = bounds[:, BEST].argmax(axis=1)
    bounds[rows, BEST, largest] += totals - bounds[:, BEST].sum(axis=1)
    bounds[:, 1], bounds[:, 2] = np.minimum(bounds[:, 1], bounds[:, BEST]), np.maximum(bounds[:, 2], bounds[:, BEST])
    return bounds
