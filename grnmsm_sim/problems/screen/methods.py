"""The estimators of a screen: the order of its tasks, and the part of the budget that each may take.

A contender is a variant that may be among the fastest. A loser is one that a lower bound has shown not to be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimation.errors import EstimationError
from grnmsm_sim.planning.estimator import Estimator, solve
from grnmsm_sim.problems.passage.problem import PassageProblem
from grnmsm_sim.problems.screen.cells import BaselineCells, find_cells
from grnmsm_sim.problems.screen.measuring import measure
from grnmsm_sim.problems.screen.pilot import VariantPilot, pilot_variant
from grnmsm_sim.problems.screen.problem import LEAST_TASK, ScreenProblem, why_not
from grnmsm_sim.problems.screen.ranking import cutoff, is_measured
from grnmsm_sim.problems.screen.solving import solve_variant, solving_cost
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import InputError

# Parts of the budget: for all pilot runs, for the baseline, for all contenders, and for one loser.
_PILOTS, _BASELINE, _CONTENDING, _LOSING = 0.15, 0.3, 0.5, 0.05
_SHARED_BY = 4, 8  # The contenders' part is divided by their number, but by at least and at most so many.
_SOLVING, _PILOTING = 0.8, 0.6  # Of the wall time that is left, at most, so that the next stage has some.
_LONGEST_PILOT = 120.0  # Seconds. Beyond that, a weighted ensemble is the better way to learn more.
_LOSER_PRECISION = 0.15
_ROUNDS, _GROWTH = 3, 3  # A measurement that is not reliable is tried again, with so many times as long.

Rows = list[Perturbation]


class SolvedScreen(Estimator[ScreenProblem, Rows]):
    """By each variant's master equation. Unless that was asked for, sampling takes over those that are left."""

    names = ("exact",)

    def cost(self) -> float:
        return len(self.problem.variants) * solving_cost(self.problem.variants[0].simulated)

    def estimate(self) -> Rows:
        problem, budget, variants = self.problem, self.problem.job.budget, self.problem.variants
        problem.job.progress.stage("Solving the master equations")
        share, kept = 1 if problem.sampler else _SOLVING, problem.journal.recall("solve-0")
        baseline = kept[1] if kept else solve_variant(variants[0], math.inf, budget.last_call, problem.stable_ends)
        problem.begin()
        problem.journal.keep("solve-0", share * budget.seconds, baseline)
        # Fewer molecules make a smaller box, so the quickest come first.
        order = sorted(range(1, len(variants)), key=lambda number: math.prod(variants[number].changes.values()))
        tasks = [(number, share * budget.seconds, problem.stable_ends) for number in order]
        rows = problem.map("solve", solve_variant, tasks, share)
        problem.measured = {0: baseline} | {n: row for n, row in rows.items() if problem.sampler or row.method}
        return problem.rows()

    def successor(self, answer: Rows) -> SampledScreen | None:
        problem = self.problem
        goes_on = problem.unmeasured and not problem.sampler and problem.job.budget.left >= LEAST_TASK
        return SampledScreen(problem) if goes_on else None


class SampledScreen(Estimator[ScreenProblem, Rows]):
    """A pilot run of every variant, then ever longer measurements of the contenders, and last of the losers."""

    names = ("ssa", "we")
    _cells: BaselineCells | None = None
    _attempt = 0

    def start(self) -> None:
        problem, job, waiting, first = self.problem, self.problem.job, self.problem.unmeasured, self.problem.variants[0]
        effort = min(_PILOTS * min(job.budget.pooled / len(waiting), job.budget.capacity), _LONGEST_PILOT)
        baseline = PassageProblem(job, first.network, *first.ends, "", problem.precision, reduce=problem.reduce)
        try:
            self._cells = find_cells(baseline, effort)
        except (InputError, EstimationError) as error:
            if not problem.measured:
                raise
            problem.measured = {n: problem.variants[n].unmeasured(why_not(error)) for n in waiting} | problem.measured
            return
        problem.begin()
        job.progress.stage(f"Pilot runs of {len(waiting)} networks")
        tasks = [(number, effort, self._cells, problem.stable_ends) for number in waiting]
        found = problem.map("look", pilot_variant, tasks, _PILOTING)  # Saved screens have their pilots by this name.
        problem.pilots = {n: it if isinstance(it, VariantPilot) else VariantPilot(it) for n, it in found.items()}
        self.extend(1)

    def extend(self, growth: float) -> None:
        problem, attempt, (contenders, losers) = self.problem, self._attempt, self._contenders_and_losers()
        each = _CONTENDING / float(np.clip(len(contenders), *_SHARED_BY))
        plan = [(number, self.seconds(each, attempt), problem.precision) for number in contenders]
        if 0 in problem.unmeasured:  # It is the longest task, so it starts early, but after the best contenders.
            plan.insert(_SHARED_BY[0], (0, self.seconds(_BASELINE, attempt), problem.precision))
        if not attempt:  # Those that are cheap to measure fill the workers that would be idle.
            plan += self._roughly([n for n in losers if problem.pilot(n).can_wait(self.seconds(_LOSING))])
        self._measure("Measuring for longer" if attempt else "Measuring the contenders", attempt, plan)
        self._attempt += 1

    def estimate(self) -> Rows:
        return self.problem.rows()

    def growth(self, answer: Rows) -> float:
        return _GROWTH if self._cells and self._attempt < _ROUNDS else 1

    def out_of_time(self) -> bool:
        return False  # Each task watches the time, and the journal may hold answers of the later rounds.

    def finish(self, answer: Rows) -> Rows:
        if self._cells and self.problem.sampler != "ssa":
            losers = [number for number in self._contenders_and_losers()[1] if number not in self.problem.measured]
            self._measure("Measuring the losers", _ROUNDS, self._roughly(losers))
        return self.estimate()

    def seconds(self, share: float, attempt: int = 0) -> float:
        """The time for a task that has a `share` of the budget, and has been tried `attempt` times before.

        A task runs on one core. So more cores lengthen it only up to what a contender gets in a screen on two.
        """
        budget = self.problem.job.budget
        seconds = min(share * budget.pooled, max(share, _CONTENDING / _SHARED_BY[0]) * budget.capacity)
        return float(max(seconds, LEAST_TASK) * _GROWTH**attempt)

    def _contenders_and_losers(self) -> tuple[list[int], list[int]]:
        """Of the perturbations still to be measured, the contenders and the clear losers: the most promising first."""
        problem = self.problem
        ceilings = [
            row.mfpt.high if (row := problem.measured.get(n)) and is_measured(row) else problem.pilot(n).ceiling
            for n in range(1, len(problem.variants))
        ]
        order = sorted(filter(None, problem.unmeasured), key=lambda number: _promise(problem.pilot(number)))
        limit = cutoff(ceilings)
        losers = [number for number in order if problem.pilot(number).row.mfpt.low > limit]
        return [number for number in order if number not in losers], losers

    def _roughly(self, losers: Sequence[int]) -> list[tuple[int, float, float]]:
        """The plan for `losers`, which get little time and a low precision."""
        return [(number, self.seconds(_LOSING), max(self.problem.precision, _LOSER_PRECISION)) for number in losers]

    def _measure(self, title: str, attempt: int, plan: Sequence[tuple[int, float, float]]) -> None:
        """`plan` has the number of each variant, its seconds and its precision."""
        problem, cells = self.problem, self._cells
        tasks = [(n, time, cells, problem.pilot(n), problem.sampler, aim, problem.reduce) for n, time, aim in plan]
        if tasks and problem.job.budget.left > LEAST_TASK:
            problem.job.progress.stage(title)
        for number, row in problem.map(f"measure{attempt}", measure, tasks, attempt=attempt).items():
            if _doubt(row) <= _doubt(problem.measured.get(number, row)):  # A later try may have been cut short.
                problem.measured[number] = row


ESTIMATORS = SolvedScreen, SampledScreen


def screen_rows(problem: ScreenProblem) -> Rows:
    """One for each variant."""
    return solve(problem, ESTIMATORS, problem.sampler)


def _doubt(row: Perturbation) -> tuple[bool, bool, float]:
    return not row.reliable, not row.method, row.mfpt.precision


def _promise(pilot: VariantPilot) -> tuple[float, ...]:
    """Lowest for the likeliest winner. Where no walker arrived, the cells' distance from the target decides."""
    if math.isfinite(pilot.ceiling):
        return 0, pilot.row.mfpt.value
    return 1 + any(finding.code == "target-removed" for finding in pilot.row.findings), pilot.distance
