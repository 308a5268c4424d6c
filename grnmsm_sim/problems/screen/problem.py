"""What is asked of a screen, what is known of each variant so far, and how its tasks are run and kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any

from estimation.errors import EstimationError
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.screen.findings import hold_stable_states
from grnmsm_sim.problems.screen.journal import Journal
from grnmsm_sim.problems.screen.measuring import measure
from grnmsm_sim.problems.screen.pilot import VariantPilot
from grnmsm_sim.problems.screen.ranking import is_measured, reported
from grnmsm_sim.problems.screen.variant import REMEDY, Variant
from grnmsm_sim.results.codes import internal_error, warn
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import InputError, Message, Notice, StoreError, cause_of
from ssa.parallel.cluster import Stop
from ssa.simulator import Stopped

LEAST_TASK = 4.0  # Seconds, in less than which a network cannot be searched for basins and sampled.

Task = tuple[Any, ...]  # The number of a variant, its seconds, and the further arguments of its function.


@dataclass(eq=False)
class ScreenProblem:
    """The first of `variants` is the baseline, with no change. Variants are known by their numbers in that list.

    `begin` starts the journal. It is called only once the conditions have proved valid, so that a typing error leaves
    nothing in the folder.
    """

    job: Job
    variants: Sequence[Variant]
    sampler: str | None
    precision: float
    reduce: bool
    journal: Journal
    begin: Callable[[], None]
    measured: dict[int, Perturbation] = field(default_factory=dict)
    pilots: dict[int, VariantPilot] = field(default_factory=dict)
    faults: list[Notice] = field(default_factory=list)  # Unexpected exceptions, kept even if a later task succeeds.

    @property
    def unmeasured(self) -> list[int]:
        return [number for number in range(len(self.variants)) if not is_measured(self.measured.get(number))]

    @cached_property
    def stable_ends(self) -> list[bool | None]:
        """Whether the source and the target each hold a stable state of the baseline's rate equations."""
        return hold_stable_states(self.variants[0].network, self.variants[0].ends, self.job.budget.capacity)

    def pilot(self, number: int) -> VariantPilot:
        return self.pilots.get(number) or VariantPilot(Perturbation(self.variants[number].changes))

    def rows(self) -> list[Perturbation]:
        """One for each variant."""
        numbers, no_time = range(len(self.variants)), warn("not-measured", "The budget ended before this was measured.")
        rows = reported([self.measured.get(n) for n in numbers], [self.pilot(n).row for n in numbers])
        rows = [row if row.method or row.warnings else replace(row, warnings=(no_time,)) for row in rows]
        kept = {notice for row in rows for notice in row.warnings}
        return [replace(rows[0], warnings=(*rows[0].warnings, *{*self.faults} - kept)), *rows[1:]]

    def map(
        self, stage: str, function: Callable[..., Any], tasks: Sequence[Task], share: float = 1.0, attempt: int = 0
    ) -> dict[int, Any]:
        """Runs `function` for each of `tasks` in a `share` of the time that is left, and gives the answers by variant.

        An answer that the journal has for this `stage` is used instead, unless more time might now improve it.
        """
        answers, calls, numbers, stop = {}, [], [], self.job.cluster.stop.after(share * self.job.budget.left)
        for number, seconds, *more in tasks:
            name, variant = f"{stage}-{number}", self.variants[number]
            kept = self.journal.recall(name)
            if kept and (kept[0] >= seconds or (isinstance(kept[1], Perturbation) and is_measured(kept[1]))):
                answers[number] = kept[1]
            else:
                numbers.append(number)
                variant = replace(variant, seed=variant.seed + (attempt << 53))
                calls.append((function, self.journal, name, variant, seconds, stop, *more))
        ended, progress = count(1), self.job.progress
        found = self.job.cluster.map(_task, calls, lambda: progress.share(next(ended) / len(calls))) if calls else []
        rows = [answer for answer in found if isinstance(answer, Perturbation)]
        self.faults += [notice for row in rows for notice in row.warnings if notice.code == "internal-error"]
        return answers | {number: answer for number, answer in zip(numbers, found, strict=True) if answer is not None}


def why_not(error: ValueError) -> str:
    """The message of an error of `rate`. Its remedy may be a flag that a screen lacks, so it is replaced."""
    return Message(cause_of(error.args[0]), REMEDY) if isinstance(error.args[0], Message) else str(error)


def _task(
    function: Callable[..., Any], journal: Journal, name: str, variant: Variant, seconds: float, stop: Stop, *more: Any
) -> Perturbation | VariantPilot | None:
    """None if the time has run out. Whatever goes wrong with one variant, the others are worth keeping."""
    if stop() or (function is measure and stop.seconds_left < LEAST_TASK / 2):
        return None
    given = min(seconds, stop.seconds_left)
    try:
        answer: Perturbation | VariantPilot = function(variant, seconds, stop, *more)
    except Stopped:
        return None
    except StoreError:
        raise
    except (InputError, EstimationError) as error:
        return None if stop() else variant.unmeasured(why_not(error))
    except Exception as error:
        return variant.unmeasured(f"{type(error).__name__}: {error}", internal_error(error))
    if not Stop(token=stop.token)():  # After Ctrl-C the task was cut short, and its answer is not kept.
        journal.keep(name, 0.0 if stop() else given, answer)
    return answer
