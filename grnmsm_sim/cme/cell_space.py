"""The cells that can be reached in one stage of a treatment, and the rates between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import RK45

from estimation.chain import MAX_EVENTS, Chain
from estimation.linear import Floats, Indices
from estimation.microstates import hash_rows
from grnmsm_sim.cme.enumeration import TooManyStates
from grnmsm_sim.cme.listing import Listing, jump_matrix
from grnmsm_sim.cme.size import MAX_SLICE, MAX_STATES
from ssa.course import Course
from ssa.errors import SimulationError
from ssa.kernels.batch import Fault
from ssa.kernels.driven import at_time
from ssa.kernels.faults import explain
from ssa.model.expression import Call, Expr, evaluate, symbols
from ssa.model.treatment import Cells

#: Nominal seconds for an entry in a product with the matrix, for one in a solve, and for a jump found.
_PRODUCT, _SOLVE, _FOUND = 1.5e-9, 3e-9, 4e-7
_CALL = 1.5e-5  # And for any operation on arrays, however small.

_STABLE = 2.5  # An explicit step lasts at most this many of the shortest waits.
_SAMPLES = 2**14  # Times at which a changing rate is evaluated within a step of output, so that no peak is missed.


class NoMasterEquation(TooManyStates):
    """A treatment cannot be followed exactly. The message is a reason, to which a remedy is added."""

    def __str__(self) -> str:
        return f"The treated network has no exact answer here. {self.args[0]}, or leave out --sampler exact."


def require_enumerable(course: Course) -> None:
    treatment = course.treatment
    if course.stages is None:
        raise NoMasterEquation("It has too many steps. Shorten the time")
    for event in treatment.events:
        timed = any(treatment.clock in symbols(formula) for formula in event.formulas[1:])
        if treatment.drifts(event.trigger) or (timed and not treatment.random.isdisjoint(symbols(event.trigger))):
            raise NoMasterEquation(f"Event {event.name!r} ties the time to the state of each cell. Simplify it")
    if treatment.drifts(treatment.until):
        raise NoMasterEquation("The target ties the time to the state of each cell. Simplify it")


def substeps(steps: float) -> int:
    """Into how many parts to divide each of a stage's `steps` implicit steps, for about seven right digits."""
    return max(8, math.ceil(128 / max(steps, 1)))


def _keys(cells: Cells) -> np.ndarray:
    words = np.ascontiguousarray(cells + 0.0).view(np.int32)  # Adding 0 turns -0 into 0.
    return hash_rows(words, range(words.shape[1]))


class CellSpace:
    """`cells` are all that `arriving` lead to within `box` during `span`, once the events of its start have fired.

    A law has an entry for each, and then one for each species: the chance of having left through its wall.
    Only the counts that something reads, and those of `columns`, are followed. All cells that have stopped are one.
    `spend` is told the nominal seconds used, and may raise.
    """

    def __init__(
        self,
        course: Course,
        arriving: Cells,
        span: tuple[float, float],
        box: Floats,
        columns: Sequence[int],
        spend: Callable[[float], None],
    ) -> None:
        self._course, self._span, self._box = course, span, box
        self._treatment = treatment = course.treatment
        formulas = [*treatment.laws, *(part for event in treatment.events for part in event.formulas)]
        read = set().union(*map(symbols, formulas))
        followed = [name in read or column in columns for column, name in enumerate(course.network.species)]
        self._change = course.network.stoichiometry * followed
        self._timed = [treatment.drifts(law) for law in treatment.laws]
        self._moments = np.linspace(*span, 9)[:-1] + (span[1] - span[0]) / 16
        self._listing = Listing(_keys)
        self._entries = self._enter(arriving)
        layers, tables = [np.zeros((0, treatment.width))], [np.zeros((len(self._change), 0), np.int32)]
        for layer in self._listing.layers():
            spend(len(self._change) * (len(layer) * _FOUND + 8 * _CALL))
            tables.append(self._leave(layer, len(self._listing) - len(layer)))
            layers.append(layer)
        self.cells: Cells = np.vstack(layers)
        self._size, cells = len(self.cells) + len(box), np.asfortranarray(self.cells)
        self._drifting: list[tuple[Expr, Cells, sparse.csr_array]] = []
        steady = sparse.csr_array((self._size, self._size))
        for law, timed, ends in zip(treatment.laws, self._timed, np.hstack(tables) % self._size, strict=True):
            if not timed:
                steady += jump_matrix(ends, treatment.evaluate(law, cells, span[0]), self._size)
            elif (pattern := jump_matrix(ends, np.ones(len(ends)), self._size)).nnz:
                self._drifting.append((law, cells, sparse.csr_array(Chain(pattern).matrix.T)))
        self.chain = Chain(steady)

    @property
    def drifting(self) -> bool:
        """Whether some rates change during the span. Those are not in `chain`."""
        return bool(self._drifting)

    def law(self, chances: Floats, leaked: Floats) -> Floats:
        """At the start, from the `chances` of the arriving cells and what had leaked before."""
        law = np.bincount(self._entries % self._size, chances, self._size).astype(np.float64)
        law[len(self.cells) :] += leaked
        return law

    def cost(self, duration: float, steps: float) -> float:
        """Nominal seconds to follow a law for `duration`, in so many `steps`."""
        events = self._fastest(self._moments) * duration / steps
        product = _PRODUCT * (self.chain.jumps.nnz + self._size) + _CALL
        if self.drifting:
            return steps * (2 + events / _STABLE) * 6 * product * (2 + 2 * len(self._drifting))
        if events <= MAX_EVENTS:
            return steps * (events + 7 * math.sqrt(events) + 20) * product
        width = len(self.cells) / max(len(np.unique(column)) for column in self.cells.T)
        filled = self._size * min(width, 100) + width**2
        solves = 3 * substeps(steps) * steps * (filled + _CALL / _SOLVE)
        return math.inf if width > MAX_SLICE else _SOLVE * (width**3 + solves)

    def integrate(self, law: Floats, start: float, end: float, check: Callable[[], None]) -> Floats:
        """`law` at `end`, under rates that change, by explicit steps. `check` is called after each."""
        steady, count = sparse.csr_array(self.chain.matrix.T), len(self.cells)

        def slope(time: float, law: Floats) -> Floats:
            change, flux = steady @ law, np.zeros(self._size)
            for expr, cells, pattern in self._drifting:
                flux[:count] = law[:count] * self._treatment.evaluate(expr, cells, min(time, last))
                change += pattern @ np.nan_to_num(flux, copy=False)
            return change

        last = np.nextafter(end, start)  # At `end` itself the rates are those of the next stage.
        for first, second in pairwise(self._turns(start, end)):
            longest = _STABLE / max(self._fastest([first, (first + second) / 2]), 1e-300)
            solver = RK45(slope, first, law, second, max_step=longest, rtol=1e-8, atol=1e-16)
            while solver.status == "running":
                check()
                solver.step()
            if solver.status == "failed":
                raise NoMasterEquation(f"Its rates change too abruptly at time {solver.t:g}. Write that as an event")
            law = solver.y
        return law

    def _turns(self, start: float, end: float) -> list[float]:
        """Times from `start` to `end`, between which no signal moves by more than a quarter of its range."""
        times, moved = np.linspace(start, end, _SAMPLES), np.zeros(_SAMPLES - 1)
        for signal in {part for law, _, _ in self._drifting for part in self._signals(law)}:
            values = np.nan_to_num(evaluate(signal, self._known(times)), posinf=0, neginf=0)
            moved += abs(np.diff(values)) / (np.ptp(values) or 1)
        turns = np.flatnonzero(np.diff(np.floor(4 * np.cumsum(moved)), prepend=0))
        return np.unique([start, *times[turns], *times[turns + 1], end]).tolist()

    def _known(self, times: Floats) -> dict[str, Floats]:
        cell = self.cells[self.cells[:, -1].argmin()]
        return dict(zip(self._treatment.names, cell, strict=False)) | {str(self._treatment.clock): times}

    def _signals(self, expr: Expr) -> Iterator[Expr]:
        """The largest parts of `expr` that read the time and are the same in all cells."""
        if self._treatment.clock in (read := symbols(expr)) and self._treatment.random.isdisjoint(read):
            yield expr
        elif isinstance(expr, Call):
            yield from (part for arg in expr.args for part in self._signals(arg))

    def _fastest(self, times: Sequence[float] | Floats) -> float:
        """The greatest rate of leaving a cell, at any of `times`."""
        steady, fastest = self.chain.exits[: len(self.cells)], 0.0
        for time in times if self.drifting else times[:1]:
            rates = [self._treatment.evaluate(law, cells, time) for law, cells, _ in self._drifting]
            fastest = max(fastest, np.nan_to_num(steady + sum(rates), posinf=0).max(initial=0))
        return fastest

    def _settled(self, cells: Cells) -> Cells:
        """`cells` after the events that they fire. Those that have stopped are made alike."""
        if self._treatment.events or self._treatment.until is not None:
            ranked = any(event.priority for event in self._treatment.events)
            if ranked and self._course.draws_lots(cells, self._span[0]):
                raise NoMasterEquation("Events of equal priority are drawn by lot. Give them different ones")
            going = cells[:, -1] == 0
            cells[going] = self._course.settle(cells[going], self._span[0])
            cells[cells[:, -1] > 0, :-1] = 0
        return cells

    def _enter(self, cells: Cells) -> Indices:
        """The number of each of `cells` once it has settled; beyond the box, its wall's, counted back from the end."""
        cells = self._settled(cells)
        beyond = (cells[:, : len(self._box)] > self._box) & self._change.any(axis=0)
        numbers, inside = beyond.argmax(axis=1) - len(self._box), np.flatnonzero(~beyond.any(axis=1))
        numbers[inside] = self._listing.add(cells[inside])
        if len(self._listing) > MAX_STATES:
            raise NoMasterEquation(f"Its master equation has over {MAX_STATES:,} states. Give --max-count")
        return numbers

    def _leave(self, layer: Cells, first: int) -> np.ndarray:
        """Where each reaction leads from `layer`, which is numbered from `first`. If it cannot fire, the cell stays."""
        table = np.tile(np.arange(first, first + len(layer), dtype=np.int32), (len(self._change), 1))
        going = layer[:, -1] == 0
        for reaction, (law, change) in enumerate(zip(self._treatment.laws, self._change, strict=True)):
            if not change.any():
                continue
            ends, firing = layer.copy(), going.copy()
            ends[:, : len(change)] += change
            possible = ends[:, : len(change)].min(axis=1) >= 0
            for time in self._moments if self._timed[reaction] else self._span[:1]:
                rates = self._treatment.evaluate(law, layer, time)
                if (wrong := going & ~((rates == 0) | ((rates > 0) & (rates < math.inf) & possible))).any():
                    row = wrong.argmax()
                    raise self._error(reaction, layer[row], (layer if possible[row] else ends)[row], time)
                firing &= possible if self._timed[reaction] else rates > 0
            if firing.any():
                table[reaction, firing] = self._enter(ends[firing])
        return table

    def _error(self, reaction: int, cell: Cells, faulty: Cells, time: float) -> SimulationError:
        error = explain(self._treatment.frozen(cell, time), Fault(faulty[: len(self._box)], reaction))
        return at_time(time, error) if self._course.network.treated else error
