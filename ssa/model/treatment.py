"""What a network's events and clock can change, and its formulas in terms of that alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import Notice
from ssa.model.events import Event
from ssa.model.expression import COMPARISONS, KEYWORDS, STEPPING, Call, Expr, Number, Symbol, call, evaluate, symbols
from ssa.model.network import MAX_COUNT, Network

Cells = NDArray[np.float64]


class Treatment:
    """The layout of a treated cell, and the network's formulas in terms of it.

    A *cell* is a row of floats: the species, the parameters that events set, whether each event's trigger holds, and
    whether the condition `until` has ever held. Once it has, no reaction fires.

    `laws` and `events` read only `names`, which label the first columns of a cell, and the network's clock.
    """

    def __init__(self, network: Network, until: Expr | None = None) -> None:
        self.network, self.clock = network, network.clock
        self.targets = {target for event in network.events for target in event.assignments}
        self.names = (*network.species, *(name for name in network.parameters if name in self.targets))
        self.index = {name: column for column, name in enumerate(self.names)}
        self.reacting = np.flatnonzero(network.stoichiometry.any(axis=0))
        self._varying = {*self.targets, *(network.species[column] for column in self.reacting), self.clock}
        self._derived: dict[str, Expr] = {}
        self.laws = tuple(map(self.live, network.written_laws))
        self.events = tuple(e.rewritten(self.live, trigger=_as_truth(self.live(e.trigger))) for e in network.events)
        self.until = None if until is None else _as_truth(self.live(until))
        self.width = len(self.names) + len(self.events) + 1

    def live(self, expr: Expr) -> Expr:
        """`expr` with whatever never changes as a number, and derived values written out."""
        network = self.network
        if isinstance(expr, Call):
            expr = Call(expr.op, tuple(map(self.live, expr.args)))
            return Number(float(evaluate(expr, {}))) if all(isinstance(arg, Number) for arg in expr.args) else expr
        if isinstance(expr, Number) or expr.name in self._varying:
            return expr
        if expr.name in network.observables:
            return self.live(network.observables[expr.name])
        if expr.name in network.index:
            return Number(float(network.initial_values[expr.name]))
        if expr.name in network.set_once or not network.treated:
            return Number(network.parameters[expr.name])
        if expr.name not in self._derived:
            self._derived[expr.name] = self.live(self._from_initial_counts(network.definitions[expr.name]))
        return self._derived[expr.name]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The names of the columns that `settings` lists."""
        named = [self.names[column] for column in self.settings if column < len(self.names)]
        return (*named, *(f"trigger {number}" for number in range(1, len(self.events) + 1)))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """What events set and no reaction changes. It may take any real value."""
        return tuple(name for name in self.names if name in self.targets and self.index[name] not in self.reacting)

    @cached_property
    def settings(self) -> list[int]:
        """The columns that a store must hold beside the counts to restore a cell: the inputs and the triggers."""
        return [*(self.index[name] for name in self.inputs), *range(len(self.names), self.width - 1)]

    @cached_property
    def random(self) -> frozenset[str]:
        """The names whose values may differ between cells."""
        found = {self.names[column] for column in self.reacting}
        while True:
            before = len(found)
            for event in self.events:
                deciding = symbols(event.trigger) | symbols(event.priority or event.trigger)
                by_chance = bool(deciding & found) or self._may_tie(event)
                found |= {name for name, value in event.assignments.items() if by_chance or symbols(value) & found}
            if len(found) == before:
                return frozenset(found)

    @cached_property
    def scheduled(self) -> bool:
        """Whether every cell meets the same events at the same times, and has the same inputs."""
        return self.random.isdisjoint({*self.inputs}.union(*(symbols(event.trigger) for event in self.events)))

    @cached_property
    def switches(self) -> tuple[Expr, ...]:
        """The parts of laws and triggers that step at times which are the same in every cell, such as time > 5."""
        triggers = [part for event in self.events for part in self._switches_of(event.trigger)]
        return tuple(dict.fromkeys([*self.switches_in_laws, *triggers]))

    @cached_property
    def switches_in_laws(self) -> tuple[Expr, ...]:
        """The `switches` that are in a rate law or in the condition `until`."""
        return tuple(dict.fromkeys(part for expr in (*self.laws, self.until) for part in self._switches_of(expr)))

    def drifts(self, expr: Expr | None) -> bool:
        """Whether `expr` reads the time other than through `switches`."""
        if isinstance(expr, Call):
            return not self._is_switch(expr) and any(map(self.drifts, expr.args))
        return isinstance(expr, Symbol) and expr.name == self.clock

    @property
    def notices(self) -> list[Notice]:
        network, found = self.network, []
        read = set().union(*map(symbols, [*self.laws, *(part for e in self.events for part in e.formulas)]))
        for name in sorted(self.targets):
            stale = [other for other in network.set_once if name in symbols(network.definitions[other])]
            if stale := [other for other in stale if other not in self.targets]:
                message = (
                    f"{stale[0]!r} gets its value from {name!r} at the start only, and does not follow when the "
                    "treatment changes that. If it should, define it by a rule, with := in Antimony."
                )
                found.append(Notice("not-followed", message))
            elif name in self.inputs and name not in read:
                message = f"No rate depends on {name!r}, so setting it changes nothing. See `grnmsm info`."
                found.append(Notice("unused-setting", message))
        for event in self.events:
            if event.initially_true and self.evaluate(event.trigger, self.cells(network.initial_state[None]), 0.0)[0]:
                message = (
                    f"The trigger of event {event.name!r} holds at time 0 and counts as true before then, so it does "
                    "not fire at the start. If it should, set its initialValue to false (t0=false in Antimony)."
                )
                found.append(Notice("true-at-start", message))
            for name, value in event.assignments.items():
                if name not in self.inputs and isinstance(value, Number) and abs(math.remainder(value.value, 1)) > 1e-9:
                    message = (
                        f"Event {event.name!r} sets {name!r} to {value.value:g} molecules, which is rounded. "
                        "If the model is in concentrations, give --system-size."
                    )
                    found.append(Notice("changed-model" if value.value < 0.5 else "rounded-event", message))
        return found

    def cells(self, states: ArrayLike) -> Cells:
        """Cells with the counts `states`, shape (n, species), as they are before time 0."""
        network, states = self.network, np.asarray(states)
        values = network.parameters | network.initial_values
        row = [*(values[name] for name in self.names), *(event.initially_true for event in self.events), 0]
        cells = np.tile(np.array(row, dtype=np.float64), (len(states), 1))
        cells[:, self.reacting] = states[:, self.reacting]
        return cells

    def counts(self, cells: Cells) -> NDArray[np.int32]:
        """The state vectors of `cells`, in which an input has the nearest count."""
        return np.minimum(cells[..., : len(self.network.species)] + 0.5, MAX_COUNT).astype(np.int32)

    def evaluate(self, expr: Expr, cells: Cells, time: ArrayLike) -> NDArray[np.float64]:
        """The value of a `live` expression in each of `cells`."""
        values: dict[str, Any] = {n: time if n == self.clock else cells[..., self.index[n]] for n in symbols(expr)}
        return np.broadcast_to(evaluate(expr, values), cells.shape[:-1])

    def frozen(self, cell: Cells, time: float) -> Network:
        """The network without events or a clock, as it stands in `cell` at `time`, and starting from there."""
        network = self.network
        species = dict(zip(network.species, cell.tolist(), strict=False))
        parameters = {name: float(self.evaluate(self.live(Symbol(name)), cell, time)) for name in network.parameters}
        return network.replace(species=species, parameters=parameters, events=(), clock=None, set_once=())

    def _from_initial_counts(self, expr: Expr) -> Expr:
        """A count in a parameter's definition is the initial one."""
        if isinstance(expr, Call):
            return Call(expr.op, tuple(map(self._from_initial_counts, expr.args)))
        counted = isinstance(expr, Symbol) and expr.name in self.network.index and expr.name not in self.inputs
        return Number(float(evaluate(expr, self.network.initial_values))) if counted else expr

    def _may_tie(self, event: Event) -> bool:
        """Whether `event` may tie in priority with another that sets what it sets or reads, so that chance matters."""
        touched = {*event.assignments}.union(*map(symbols, event.formulas))
        return event.priority is not None and any(
            other is not event
            and other.priority is not None
            and (other.priority == event.priority or symbols(other.priority) | symbols(event.priority))
            and not touched.isdisjoint(other.assignments)
            for other in self.events
        )

    def _is_switch(self, expr: Call) -> bool:
        return expr.op in STEPPING and self.random.isdisjoint(symbols(expr))

    def _switches_of(self, expr: Expr | None) -> Iterator[Expr]:
        if isinstance(expr, Call) and self.clock in symbols(expr):
            if self._is_switch(expr):
                yield expr
            else:
                yield from (part for arg in expr.args for part in self._switches_of(arg))


def _as_truth(expr: Expr) -> Expr:
    return expr if isinstance(expr, Call) and expr.op in (*COMPARISONS, *KEYWORDS) else call("!=", expr, 0)
