"""Exact simulation under a treatment: by a `Simulator` between its steps, or else by the driven kernel."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import InputError, SimulationError
from ssa.kernels.driven import Driven, at_time
from ssa.model.checks import nearest_counts
from ssa.model.expression import Expr, Symbol, call, symbols, to_text
from ssa.model.network import Network
from ssa.model.stopping import frozen_in
from ssa.model.treatment import Cells, Treatment
from ssa.simulator import Simulator
from ssa.streams import stream_keys

MOST_STAGES = 2_000

_MOST_NETWORKS = 32  # Each different stage gets its own Simulator, which takes a few hundredths of a second.
_CHECKS = 257  # Evenly spaced moments at which the sign of a rate is checked beforehand.
_PROBES = 0, 1, 2, 3, 10, 100, 10_000  # And the counts at which it is.
_MOST_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Stage:
    """A stretch of a treatment, from the time `start` up to its next scheduled step.

    `cell` holds the inputs and parameters during it. Its counts are those of a cell in which no reaction has fired.
    """

    start: float
    cell: Cells


def frame_times(frames: ArrayLike, dt: float) -> NDArray[np.float64]:
    """frames × dt as a person would write it: 3 × 0.7 is 2.1, and so shows an event at 2.1."""
    return np.array([float(f"{time:.{_MOST_DIGITS}g}") for time in (np.asarray(frames) * dt).tolist()])


class Course:
    """Simulates cells exactly under a treatment: events, or rates that read the time.

    A *cell* is a row of floats: the counts, the parameters that events set, whether each event's trigger holds, and
    whether `until` has held. `start` makes cells, and `treatment.counts` gives their counts. A course may be shared by
    threads, and pickled.

    Parameters
    ----------
    network : Network
        The model, with its treatment.
    end : float
        The time up to which cells will be followed, from time 0, in the network's time unit.
    until : Expr, optional
        A condition from `network.expression`. Once it has held in a cell, no reaction fires there.

    Attributes
    ----------
    treatment : Treatment
        Describes the columns of a cell, of which there are `treatment.width`.

    See Also
    --------
    grnmsm_sim.simulate, grnmsm_sim.fates : Run a treatment in parallel.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> pulse = gm.Event("time >= 4", {"g": 0})
    >>> network = gm.Network([gm.Reaction("-> a", rate="g")], parameters={"g": 10}, events=[pulse])
    >>> course = Course(network, end=8)
    >>> cells = course.advance(course.start([[0], [0]]), gm.stream_keys(1, range(2)), times=[0, 4, 8])
    >>> course.treatment.counts(cells).shape
    (2, 2, 1)
    """

    def __init__(self, network: Network, end: float, until: Expr | None = None) -> None:
        self.network, self.end, self._until = network, end, until
        self.treatment = Treatment(network, until)
        self._driven = Driven(self.treatment)
        self._simulators: dict[tuple[float, ...], Simulator] = {}

    def of(self, network: Network) -> Course:
        """A course with the same `end` and `until`, for another network.

        Parameters
        ----------
        network : Network
            The other model.

        Returns
        -------
        Course
        """
        return Course(network, self.end, self._until)

    @cached_property
    def stages(self) -> list[Stage] | None:
        """The stretches between the treatment's scheduled steps, or None if there are more than `MOST_STAGES`.

        Events whose triggers depend on chance are left out.
        """
        treatment, random = self.treatment, self.treatment.random
        events = [
            given if random.isdisjoint(symbols(event.trigger)) else given.rewritten(lambda expr: expr, trigger=0)
            for given, event in zip(self.network.events, treatment.events, strict=True)
        ]
        for number, event in enumerate(treatment.events):  # With no reaction fired, x - 10 could be negative.
            values = {
                name: call("max", value, 0) if name in self.network.index and symbols(value) & random else value
                for name, value in event.assignments.items()
            }
            events[number] = events[number].rewritten(lambda expr: expr, assignments=values)
        idle = Course(self.network.replace(events=events), self.end) if events else self
        found = [Stage(0.0, idle.settle(treatment.cells(self.network.initial_state[None]), 0.0)[0])]
        while (time := self._driven.next_switch(found[-1].cell, found[-1].start, self.end)) < math.inf:
            if len(found) == MOST_STAGES:
                return None
            found.append(Stage(time, idle.settle(found[-1].cell[None], time)[0]))
        return found

    @cached_property
    def stepwise(self) -> bool:
        """Whether every cell follows the same few constant networks in turn, so that a `Simulator` can run each."""
        treatment = self.treatment
        if not treatment.scheduled or any(map(treatment.drifts, [*treatment.laws, treatment.until])):
            return False
        return self.stages is not None and len({self._identity(stage) for stage in self.stages}) <= _MOST_NETWORKS

    def start(self, states: ArrayLike, keys: NDArray[np.uint64] | None = None) -> Cells:
        """Makes cells at time 0, after the events of that moment.

        Parameters
        ----------
        states : array_like of int, shape (n, species)
            The counts before time 0. Species that no reaction changes take the network's initial values instead.
        keys : ndarray of uint64, shape (n,), optional
            Random streams, used only to order simultaneous events of equal priority.

        Returns
        -------
        ndarray of float, shape (n, width)
            The cells.
        """
        return self.settle(self.treatment.cells(states), 0.0, keys)

    def settle(self, cells: Cells, time: float, keys: NDArray[np.uint64] | None = None) -> Cells:
        """Fires the events that are triggered at one moment, and those that they trigger. No time passes.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells before the events.
        time : float
            The moment.
        keys : ndarray of uint64, shape (n,), optional
            Random streams, used only to order simultaneous events of equal priority.

        Returns
        -------
        ndarray of float, shape (n, width)
            The cells after the events.
        """
        keys = np.zeros(len(cells), np.uint64) if keys is None else stream_keys(0, keys, -1)
        return self._driven.run(cells, keys, np.array([time, time]))[0][:, 0]

    def draws_lots(self, cells: Cells, time: float) -> bool:
        """Whether the order of the events that `settle` would fire is left to chance.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells before the events.
        time : float
            The moment.

        Returns
        -------
        bool
            True if two events of equal priority compete in any of the cells.
        """
        return self._driven.run(cells, np.zeros(len(cells), np.uint64), np.array([time, time]))[1]

    def advance(
        self,
        cells: Cells,
        keys: NDArray[np.uint64],
        times: ArrayLike,
        *,
        first_frame: int = 1,
        stop: Callable[[], bool] | None = None,
    ) -> Cells:
        """Simulates cells from times[0], and records them at each later time.

        A frame depends only on the cell before it, the key, the frame's number and its two times.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells at times[0], from `start` or an earlier call.
        keys : ndarray of uint64, shape (n,)
            Each cell's random stream, from `stream_keys`.
        times : array_like of float, shape (frames + 1,)
            Rising times, from 0 up to `end`.
        first_frame : int, default 1
            The number of the frame at times[1]. To continue with the same keys, add the frames made so far.
        stop : callable, optional
            Takes no arguments, and is called many times a second. Once it returns true, `ssa.simulator.Stopped` is
            raised.

        Returns
        -------
        ndarray of float, shape (n, frames, width)
            The cells at times[1:].

        Raises
        ------
        SimulationError
            If a count, a rate or a value that an event sets is not valid, or the events never come to rest.
        """
        times = np.asarray(times, dtype=np.float64)
        if not self.stepwise:
            return self._driven.run(cells, keys, times, first_frame, stop)[0]
        out = np.empty((len(cells), len(times) - 1, cells.shape[1]))
        for frame in range(len(times) - 1):

            def move(part: int, simulator: Simulator, cells: Cells, span: float, frame: int = frame) -> Cells:
                own = stream_keys(0, keys, part) if part else keys
                counts = self.treatment.counts(cells)
                ends = simulator.advance(counts, own, span, first_frame=first_frame + frame, stop=stop)
                return self.with_counts(cells, ends[:, 0])

            out[:, frame] = cells = self.across(cells, times[frame], times[frame + 1], move)
        return out

    def advance_frames(
        self, cells: Cells, keys: NDArray[np.uint64], frames: range, dt: float, stop: Callable[[], bool]
    ) -> Cells:
        """`advance` through evenly spaced frames, for writing into a store.

        Parameters
        ----------
        cells : ndarray, shape (n, width)
            The cells one frame before `frames`.
        keys : ndarray of uint64, shape (n,)
            Each cell's random stream, from `stream_keys`.
        frames : range
            The numbers of the frames to make. Frame k is at the time k × `dt`.
        dt : float
            The time between frames.
        stop : callable
            Takes no arguments, and is called many times a second. Once it returns true, `ssa.simulator.Stopped` is
            raised.

        Returns
        -------
        ndarray, shape (n, frames, width)
            The cells at those frames.
        """
        times = frame_times(range(frames.start - 1, frames.stop), dt)
        return self.advance(cells, keys, times, first_frame=frames.start, stop=stop)

    def to_stored(self, cells: Cells, frames: range, dt: float) -> list[NDArray[Any]]:
        """Cells as a store holds them.

        Parameters
        ----------
        cells : ndarray, shape (n, frames, width)
            The cells at `frames`.
        frames : range
            The frames' numbers.
        dt : float
            The time between frames.

        Returns
        -------
        list of ndarray
            The counts, with a further column for each of the network's `derived_species`. If there are events, also the
            `setting` array: the values that they set, and whether each trigger holds.
        """
        treatment, times = self.treatment, frame_times(frames, dt)
        derived = (treatment.evaluate(treatment.live(Symbol(n)), cells, times) for n in self.network.derived_species)
        counts = np.dstack([treatment.counts(cells), *map(nearest_counts, derived)])
        return [counts, cells[..., treatment.settings]] if self.network.events else [counts]

    def from_stored(self, stored: Sequence[NDArray[Any]]) -> Cells:
        """The cells that a stored frame describes, from which a run can go on.

        Parameters
        ----------
        stored : sequence of ndarray, each of shape (n, columns)
            One frame of each array that `to_stored` gives.

        Returns
        -------
        ndarray, shape (n, width)
            The cells.
        """
        cells = self.treatment.cells(stored[0])
        if self.network.events:
            cells[:, self.treatment.settings] = stored[1]
        return cells

    def across(
        self, cells: Cells, begin: float, end: float, move: Callable[[int, Simulator, Cells, float], Cells]
    ) -> Cells:
        """Takes the cells of a `stepwise` course from one time to another, firing the events between its stages.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells at `begin`.
        begin, end : float
            The two times.
        move : callable
            `move(part, simulator, cells, duration)` returns the cells after `duration` under one stage's `simulator`.
            `part` counts these calls from 0.

        Returns
        -------
        ndarray of float, shape (n, width)
            The cells at `end`.
        """
        stages, treatment = self.stages or [], self.treatment
        first, last = (bisect_right(stages, time, key=lambda stage: stage.start) for time in (begin, end))
        edges = [begin, *(stage.start for stage in stages[first:last]), end]
        for part, stage in enumerate(stages[first - 1 : last]):
            if part:
                cells = self.settle(cells, stage.start)
            try:
                cells = move(part, self.simulator(stage), cells, edges[part + 1] - edges[part])
            except SimulationError as error:
                raise at_time(edges[part], error) if self.network.treated else error from None
            if treatment.until is not None:
                cells[:, -1] = np.maximum(cells[:, -1], treatment.evaluate(treatment.until, cells, stage.start))
        return cells

    def with_counts(self, cells: Cells, states: NDArray[Any]) -> Cells:
        """A copy of cells, with other counts of the species that reactions change.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells.
        states : ndarray, shape (n, species)
            The new counts.

        Returns
        -------
        ndarray of float, shape (n, width)
        """
        cells = cells.copy()
        cells[:, self.treatment.reacting] = states[:, self.treatment.reacting]
        return cells

    def simulator(self, stage: Stage) -> Simulator:
        """The simulator of the constant network that holds during one stage.

        Parameters
        ----------
        stage : Stage
            One of `stages`.

        Returns
        -------
        Simulator
            Stages with the same rates share one.
        """
        identity = self._identity(stage)
        if identity not in self._simulators:
            network = self.treatment.frozen(stage.cell, stage.start)
            if self._until is not None:
                network = frozen_in(network, network.expression(self._until))
            self._simulators[identity] = Simulator(network)
        return self._simulators[identity]

    def cost(self, cells: Cells, time: float) -> float:
        """How much CPU time a unit of simulated time takes. It is nominal: from a formula, not a timing.

        Parameters
        ----------
        cells : ndarray of float, shape (n, width)
            The cells in which the rates are taken.
        time : float
            The moment at which they are taken.

        Returns
        -------
        float
            Nominal CPU seconds per unit of simulated time for one cell, as a mean over `cells`.
        """
        if self.stepwise:
            stage = [stage for stage in self.stages or [] if stage.start <= time][-1]
            return float(self.simulator(stage).cost(self.treatment.counts(cells)).mean())
        rates = np.array([self.treatment.evaluate(law, cells, time).mean() for law in self.treatment.laws])
        return float(np.nan_to_num(rates, posinf=0).clip(0) @ self._driven.event_costs)

    @property
    def frame_cost(self) -> float:
        """Nominal seconds of overhead for each cell and frame."""
        kernel = self.simulator((self.stages or [])[0]) if self.stepwise else self._driven
        return 2e-8 * self.treatment.width + kernel.frame_cost

    def check_rates(self) -> None:
        """Raises `InputError` if the treatment makes a rate negative or undefined, on a grid of times and counts."""
        treatment, stages = self.treatment, self.stages
        if stages is None or not self.network.treated:
            return
        starts = [stage.start for stage in stages]
        times = np.union1d(starts, np.linspace(0, self.end, _CHECKS)[:-1])
        cells = np.array([stages[bisect_right(starts, time) - 1].cell for time in times])
        cells = np.repeat(cells[None], 1 + len(_PROBES), axis=0)
        cells[1:, :, treatment.reacting] = np.reshape(_PROBES, (-1, 1, 1))
        untreated = treatment.cells(treatment.counts(cells[:, 0]))
        for reaction, written, law in zip(
            self.network.reactions, self.network.written_laws, treatment.laws, strict=True
        ):
            read = symbols(law) & {*treatment.inputs, treatment.clock}
            if not read or not treatment.random.isdisjoint(read):
                continue
            rates = treatment.evaluate(law, cells, times)
            # A law like k·(total - bound) is negative, even untreated, for counts that are never met.
            excused = (treatment.evaluate(law, untreated, 0.0) < 0).any() & (rates > 0).any(axis=0)
            wrong = ((rates < 0).any(axis=0) & ~excused) | ~np.isfinite(rates).any(axis=0)
            if wrong.any():
                first = int(wrong.argmax())
                kind = "negative" if (rates[:, first] < 0).any() else "undefined"
                values = ", ".join(
                    f"{name} = {float(treatment.evaluate(Symbol(name), cells[0, first], times[first])):g}"
                    for name in sorted(filter(None, read))
                )
                raise InputError(
                    f"At time {times[first]:g} the treatment makes the rate of reaction {reaction.name!r} {kind}: "
                    f"it is {to_text(written)}, with {values}. Change the treatment so that it stays at 0 or above."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return Course, (self.network, self.end, self._until)

    def _identity(self, stage: Stage) -> tuple[float, ...]:
        """What tells the networks of two stages apart."""
        treatment = self.treatment
        parts = [*map(Symbol, treatment.inputs), *treatment.switches_in_laws]
        return tuple(float(treatment.evaluate(part, stage.cell, stage.start)) for part in parts)
