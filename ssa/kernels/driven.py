"""The driven kernel, for any network with events or with rates that read the time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ssa.errors import SimulationError
from ssa.kernels import driven_loop as loop
from ssa.kernels.batch import PAUSED, SLICE_SECONDS, Fault, Stopped
from ssa.kernels.enclosures import next_switch
from ssa.kernels.faults import explain
from ssa.kernels.program import build_program
from ssa.kernels.tables import CULPRIT
from ssa.model.expression import MAX_DEPTH, to_text
from ssa.model.treatment import Cells, Treatment

_FORMULA_SECONDS = 1.2e-8  # Nominal, to work out one formula or to take one step of its bounds.


class Driven:
    """Runs `driven_loop` for one treatment, and explains its errors. It may be shared by threads."""

    def __init__(self, treatment: Treatment) -> None:
        self.treatment = treatment
        self._program, self._values = program, _ = build_program(treatment)
        efforts = 1 + program.formulas["end_step"] - program.formulas["first_step"]
        lists = np.split(efforts[program.readers.items], program.readers.starts[1:])[:-1]
        #: Nominal seconds for one firing of each reaction, and for each cell and frame.
        self.event_costs = _FORMULA_SECONDS * np.array([3 + part.sum() for part in lists])
        self.frame_cost = _FORMULA_SECONDS * float(efforts.sum() + 3)

    def run(
        self,
        cells: Cells,
        keys: NDArray[np.uint64],
        times: Cells,
        first_frame: int = 0,
        stop: Callable[[], bool] | None = None,
    ) -> tuple[Cells, bool]:
        """The cells at times[1:], shape (n, frames, width), and whether a tie between events was broken at random."""
        program, work = self._program, self._work()
        out = np.empty((len(cells), len(times) - 1, program.clock))
        given = np.array(cells, float, order="C"), np.array(keys, np.uint64), np.array(times, float), int(first_frame)
        while out.size and (status := loop.advance(program, work, *given, out, int(SLICE_SECONDS / _FORMULA_SECONDS))):
            if status != PAUSED:
                raise self._error(status, work)
            if stop is not None and stop():
                raise Stopped
        return out, bool(work.cursor[loop.LOTS])

    def next_switch(self, cell: Cells, time: float, end: float) -> float:
        """When the next of the treatment's `switches` steps after `time`; inf if none does up to `end`."""
        treatment, work = self.treatment, self._work()
        work.values[: treatment.width + 1] = [*cell, time]
        first = len(treatment.laws) + len(treatment.events) + 1
        found = next_switch(self._program, first, len(treatment.switches), work.values, float(end), work.stack)
        if np.isnan(found):
            raise _unresolved("a condition on the time", time)
        return float(found)

    def _work(self) -> loop.DrivenWork:
        events = self.treatment.events
        return loop.DrivenWork(
            np.zeros(loop.LOTS + 1, dtype=np.int64),
            self._values.copy(),
            np.zeros(2, dtype=np.uint64),
            np.zeros(2 << max(1, len(self.treatment.laws) - 1).bit_length()),
            np.zeros(2),
            np.zeros(len(events) + 1, dtype=bool),
            np.zeros((4 * len(events) + 64, 1 + max((len(event.assignments) for event in events), default=0))),
            np.zeros(6 * MAX_DEPTH),
        )

    def _error(self, status: int, work: loop.DrivenWork) -> SimulationError:
        treatment, culprit = self.treatment, int(work.cursor[CULPRIT])
        cell, time = work.values[: treatment.width], float(work.values[treatment.width])
        if status in (loop.BAD_RATE, loop.BAD_COUNT):
            state = cell[: len(treatment.network.species)].copy()
            cell[treatment.reacting] = 0
            return at_time(time, explain(treatment.frozen(cell, time), Fault(state, culprit)))
        if status == loop.BAD_VALUE:
            event, name = [(event, name) for event in treatment.events for name in event.assignments][culprit]
            allowed = "a finite number" if name in treatment.network.parameters else "an amount from 0 up"
            return SimulationError(
                f"At time {time:g} the event {event.name!r} sets {name!r} to {cell[treatment.index[name]]:g}. "
                f"Change its value, {to_text(event.assignments[name])}, so that it is {allowed}."
            )
        if status == loop.UNRESOLVED:
            conditions = [*(f"the trigger of {event.name!r}" for event in treatment.events), "the target"]
            return _unresolved(conditions[culprit], time)
        return SimulationError(
            f"At time {time:g} the events trigger each other without end. Change them so that they come to rest."
        )


def at_time(time: float, error: SimulationError) -> SimulationError:
    return SimulationError(f"At time {time:g} of the treatment: {error}")


def _unresolved(condition: str, time: float) -> SimulationError:
    return SimulationError(
        f"It cannot be told when {condition} next changes after time {time:g}. Write it with the time in one place."
    )
