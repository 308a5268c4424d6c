"""The order of a screen's tasks, and the part of the budget that each may take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from estimation.errors import EstimationError
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.screen.cells import BaselineCells, find_cells
from grnmsm_sim.problems.screen.findings import at_rest
from grnmsm_sim.problems.screen.journal import Journal
from grnmsm_sim.problems.screen.measuring import measure
from grnmsm_sim.problems.screen.pilot import VariantPilot, pilot_variant
from grnmsm_sim.problems.screen.ranking import cutoff, is_measured, reported
from grnmsm_sim.problems.screen.solving import OutOfReach, solve, solving_cost
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import InputError, StoreError
from ssa.parallel.cluster import Stop
from ssa.simulator import Stopped

# Parts of the budget: for all first looks, for the baseline, for all contenders, and for one loser.
_PILOTS, _BASELINE, _CONTENDING, _LOSING = 0.15, 0.3, 0.5, 0.05
_SHARED_BY = 4, 8  # The contenders' part is divided by their number, but by at least and at most so many.
_LEAST_TASK = 4.0  # Seconds, in less than which a network cannot be scouted and sampled.
_SOLVING, _SCOUTING = 0.8, 0.6  # Of the wall time that is left, at most, so that the next stage has some.
_LONGEST_PILOT = 120.0  # Seconds. Beyond that, a weighted ensemble is the better way to learn more.
_LOSER_PRECISION = 0.15
_ROUNDS, _GROWTH = 3, 3  # A measurement that is not reliable is tried again, with so many times as long.
_LATE = "The budget ended before this was measured. Raise --budget; with --out, --resume keeps what is done."

Task = tuple[Any, ...]  # The number of a trial, its seconds, and the further arguments of its function.


@dataclass
class Schedule:
    """Runs `variants`, of which the first is the baseline. `begin` is called once the question is known to be sound."""

    job: Job
    variants: Sequence[Variant]
    sampler: str | None
    precision: float
    reduce: bool
    journal: Journal
    begin: Callable[[], None]

    def __post_init__(self) -> None:
        self._measured: dict[int, Perturbation] = {}
        self._pilots: dict[int, VariantPilot] = {}

    def run(self) -> list[Perturbation]:
        """A row for each trial."""
        if self.sampler in (None, "exact"):
            self._solve()
        if self.sampler != "exact" and self._open:
            self._sample()
        bounds = [
            self._pilots[number].row if number in self._pilots else Perturbation(variant.changes)
            for number, variant in enumerate(self.variants)
        ]
        rows = reported([self._measured.get(number) for number in range(len(self.variants))], bounds)
        return [
            row if row.method or row.warnings else replace(variant.unmeasured(_LATE), findings=row.findings)
            for row, variant in zip(rows, self.variants, strict=True)
        ]

    @property
    def _open(self) -> list[int]:
        return [number for number in range(len(self.variants)) if not is_measured(self._measured.get(number))]

    @cached_property
    def _rested(self) -> list[bool]:
        baseline = self.variants[0]
        return at_rest(baseline.network, (baseline.source, baseline.target))

    def _stop(self, share: float = 1.0) -> Stop:
        return self.job.cluster.stop.after(share * self.job.budget.left)

    def _solve(self) -> None:
        budget, baseline, forced = self.job.budget, self.variants[0], self.sampler == "exact"
        if not forced and len(self.variants) * solving_cost(baseline.watched) > budget.pooled:
            return
        self.job.progress.stage("Solving the master equations")
        seconds, kept = budget.seconds * (1 if forced else _SOLVING), self.journal.recall("solve-0")
        try:
            self._measured[0] = kept[1] if kept else solve(baseline, math.inf, budget.last_call, self._rested)
        except OutOfReach:
            if forced:
                raise
            return
        self.begin()
        self.journal.keep("solve-0", seconds, self._measured[0])
        # Fewer molecules make a smaller box, so the quickest come first.
        order = sorted(
            range(1, len(self.variants)), key=lambda number: math.prod(self.variants[number].changes.values())
        )
        tasks = [(number, seconds, self._rested) for number in order]
        answers = self._map("solve", solve, tasks, self._stop(1 if forced else _SOLVING))
        self._measured |= {number: row for number, row in answers.items() if forced or row.method}

    def _sample(self) -> None:
        job, waiting = self.job, self._open
        effort = min(_PILOTS * min(job.budget.pooled / len(waiting), job.budget.capacity), _LONGEST_PILOT)
        if self._measured and job.budget.left < _LEAST_TASK:
            return
        try:
            cells = find_cells(job, self.variants[0], self.reduce, effort)
        except (InputError, EstimationError) as error:
            if not self._measured:
                raise
            self._measured = {
                number: self.variants[number].unmeasured(str(error)) for number in waiting
            } | self._measured
            return
        self.begin()
        job.progress.stage(f"A first look at {len(waiting)} networks")
        tasks = [(number, effort, cells, self._rested) for number in waiting]
        answers = self._map("look", pilot_variant, tasks, self._stop(_SCOUTING))
        self._pilots = {
            number: seen if isinstance(seen, VariantPilot) else VariantPilot(seen) for number, seen in answers.items()
        }
        for attempt in range(_ROUNDS):
            contenders, losers = self._field()
            each = _CONTENDING / float(np.clip(len(contenders), *_SHARED_BY))
            plan = [(number, self._seconds(each, attempt), self.precision) for number in contenders]
            if 0 in self._open:  # It is the longest task, so it starts early, but not before the favourites.
                plan.insert(_SHARED_BY[0], (0, self._seconds(_BASELINE, attempt), self.precision))
            if not attempt:  # Those that are cheap to measure fill the workers that would be idle.
                plan += self._roughly([n for n in losers if self._pilot(n).can_wait(self._seconds(_LOSING))])
            self._measure("Measuring for longer" if attempt else "Measuring the contenders", attempt, plan, cells)
        if self.sampler != "ssa":
            losers = [number for number in self._field()[1] if number not in self._measured]
            self._measure("Measuring the losers", _ROUNDS, self._roughly(losers), cells)

    def _pilot(self, number: int) -> VariantPilot:
        return self._pilots.get(number) or VariantPilot(Perturbation(self.variants[number].changes))

    def _field(self) -> tuple[list[int], list[int]]:
        """Of the perturbations still to be measured, the contenders and the clear losers: the most promising first."""
        ceilings = [
            row.mfpt.high if (row := self._measured.get(number)) and is_measured(row) else self._pilot(number).ceiling
            for number in range(1, len(self.variants))
        ]
        order = sorted(filter(None, self._open), key=lambda number: _promise(self._pilot(number)))
        limit = cutoff(ceilings)
        losers = [number for number in order if self._pilot(number).row.mfpt.low > limit]
        return [number for number in order if number not in losers], losers

    def _seconds(self, share: float, attempt: int = 0) -> float:
        """A task has one core, so more cores lengthen it only up to what the foremost contenders get of two."""
        budget = self.job.budget
        seconds = min(share * budget.pooled, max(share, _CONTENDING / _SHARED_BY[0]) * budget.capacity)
        return float(max(seconds, _LEAST_TASK) * _GROWTH**attempt)

    def _roughly(self, losers: Sequence[int]) -> list[tuple[int, float, float]]:
        return [(number, self._seconds(_LOSING), max(self.precision, _LOSER_PRECISION)) for number in losers]

    def _measure(
        self, title: str, attempt: int, plan: Sequence[tuple[int, float, float]], cells: BaselineCells
    ) -> None:
        """`plan` has the number of each trial, its seconds and its precision."""
        tasks = [(n, seconds, cells, self._pilot(n), self.sampler, aim, self.reduce) for n, seconds, aim in plan]
        if tasks and self.job.budget.left > _LEAST_TASK:
            self.job.progress.stage(title)
        for number, row in self._map(f"measure{attempt}", measure, tasks, self._stop(), attempt).items():
            if _doubt(row) <= _doubt(self._measured.get(number, row)):  # A later try may have been cut short.
                self._measured[number] = row

    def _map(
        self, stage: str, function: Callable[..., Any], tasks: Sequence[Task], stop: Stop, attempt: int = 0
    ) -> dict[int, Any]:
        """The answers by trial, from the journal where it has one that more time would not improve."""
        answers, calls, numbers = {}, [], []
        for number, seconds, *more in tasks:
            name, variant = f"{stage}-{number}", self.variants[number]
            kept = self.journal.recall(name)
            if kept and (kept[0] >= seconds or (isinstance(kept[1], Perturbation) and is_measured(kept[1]))):
                answers[number] = kept[1]
            else:
                numbers.append(number)
                variant = replace(variant, seed=variant.seed + (attempt << 53))
                calls.append((function, self.journal, name, variant, seconds, stop, *more))
        ended = count(1)
        found = (
            self.job.cluster.map(_task, calls, lambda: self.job.progress.share(next(ended) / len(calls)))
            if calls
            else []
        )
        return answers | {number: answer for number, answer in zip(numbers, found, strict=True) if answer is not None}


def _doubt(row: Perturbation) -> tuple[bool, bool, float]:
    return not row.reliable, not row.method, row.mfpt.precision


def _promise(seen: VariantPilot) -> tuple[float, ...]:
    """Lowest for the likeliest winner. Where no walker arrived, the cells' distance from the target decides."""
    if math.isfinite(seen.ceiling):
        return 0, seen.row.mfpt.value
    return 1 + any(finding.code == "target-removed" for finding in seen.row.findings), seen.distance


def _task(
    function: Callable[..., Any], journal: Journal, name: str, variant: Variant, seconds: float, stop: Stop, *more: Any
) -> Perturbation | VariantPilot | None:
    """None if the time has run out. Whatever goes wrong with one perturbation, the others are worth keeping."""
    if stop() or (function is measure and stop.seconds_left < _LEAST_TASK / 2):
        return None
    given = min(seconds, stop.seconds_left)
    try:
        answer: Perturbation | VariantPilot = function(variant, seconds, stop, *more)
    except Stopped:
        return None
    except StoreError:
        raise
    except (InputError, EstimationError) as error:
        return None if stop() else variant.unmeasured(str(error))
    except Exception as error:
        return variant.unmeasured(f"{type(error).__name__}: {error}")
    if not Stop(token=stop.token)():  # After an interruption, the answer is one of a task cut short.
        journal.keep(name, 0.0 if stop() else given, answer)
    return answer
