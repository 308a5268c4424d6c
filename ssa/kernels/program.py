"""A treated network as arrays, for the driven kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.laws import MAX_WHOLE_POWER
from ssa.kernels.tables import CHANGE, Lists, as_lists, compiled_forms
from ssa.model.expression import OPERATIONS, Call, Expr, Number, Symbol, readers, symbols
from ssa.model.treatment import Treatment

#: The codes of the steps that bound a formula over a span of time. An operation's code is its place here.
STEPS = ("fixed", "time", *OPERATIONS)

#: A formula is the compiled form `form`, with leaves at `slots[first_slot:]`. It has steps only if it reads the time.
FORMULA = np.dtype([(name, np.int64) for name in ("form", "first_slot", "first_step", "end_step")])
#: In postfix order. A "fixed" step pushes the value of `formula`, which does not read the time.
STEP = np.dtype([("code", np.int64), ("formula", np.int64)])
#: `priority` is a formula, or -1. The event's assignments are first:end.
EVENT = np.dtype([(name, np.int64) for name in ("priority", "first", "end", "persistent", "values_from_trigger")])
ASSIGNMENT = np.dtype([(name, np.int64) for name in ("column", "formula", "kind")])

#: What may be assigned: any finite number, one that is not negative, or a count.
PARAMETER, AMOUNT, COUNT = range(3)


class Program(NamedTuple):
    """Formulas read one array of values: a cell, the time, and constants.

    The first formulas are the laws. Then come the triggers, the condition at which cells stop, and the switches.
    """

    formulas: NDArray[Any]
    steps: NDArray[Any]
    slots: NDArray[np.int64]
    forms: int  # The address of a function (form, values, slots).
    events: NDArray[Any]
    assignments: NDArray[Any]
    change_starts: NDArray[np.int64]
    changes: NDArray[Any]
    readers: Lists  # By reaction: the laws and conditions that read what it changes.
    timed: NDArray[np.int64]  # The laws that read the time.
    clock: int  # The place of the time, which is also the width of a cell.


def build_program(treatment: Treatment) -> tuple[Program, NDArray[np.float64]]:
    """The program, and an array of values for it."""
    network, writer = treatment.network, _ProgramWriter(treatment)
    watched = [*treatment.laws, *(event.trigger for event in treatment.events), treatment.until or Number(0.0)]
    for expr in (*watched, *treatment.switches):
        writer.add(expr)
    events, assignments = [], list[tuple[int, int, int]]()
    for event in treatment.events:
        first = len(assignments)
        for name, value in event.assignments.items():
            kind = PARAMETER if name in network.parameters else AMOUNT if name in treatment.inputs else COUNT
            assignments.append((treatment.index[name], writer.add(value), kind))
        priority = -1 if event.priority is None else writer.add(event.priority)
        events.append((priority, first, len(assignments), event.persistent, event.values_from_trigger))
    formulas, steps = writer.finish()
    changes = [[(column, row[column]) for column in np.flatnonzero(row)] for row in network.stoichiometry]
    reading = readers(watched)
    program = Program(
        np.array(formulas, dtype=FORMULA),
        np.array(steps, dtype=STEP),
        np.array(writer.slots, dtype=np.int64),
        compiled_forms(tuple(writer.forms)),
        np.array(events, dtype=EVENT),
        np.array(assignments, dtype=ASSIGNMENT),
        np.cumsum([0, *map(len, changes)], dtype=np.int64),
        np.array([pair for change in changes for pair in change], dtype=CHANGE),
        as_lists(set().union(*(reading[network.species[column]] for column, _ in change)) for change in changes),
        np.array(sorted(law for law in reading[treatment.clock or ""] if law < len(changes)), dtype=np.int64),
        treatment.width,
    )
    return program, np.array(writer.values, dtype=np.float64)


class _ProgramWriter:
    def __init__(self, treatment: Treatment) -> None:
        self.clock = treatment.clock
        self.places = treatment.index | {self.clock or "": treatment.width}
        self.values = [0.0] * (treatment.width + 1)
        self.slots: list[int] = []
        self.forms: dict[Expr, int] = {}
        self.expressions: list[Expr] = []

    def add(self, expr: Expr) -> int:
        self.expressions.append(expr)
        return len(self.expressions) - 1

    def finish(self) -> tuple[Sequence[tuple[int, ...]], Sequence[tuple[int, int]]]:
        formulas, steps = [], list[tuple[int, int]]()
        for expr in self.expressions:  # It grows by the fixed parts of those that read the time.
            first_slot, first_step = len(self.slots), len(steps)
            form = self.forms.setdefault(self.numbered(expr, first_slot), len(self.forms))
            if self.clock in symbols(expr):
                steps += self.postfix(expr)
            formulas.append((form, first_slot, first_step, len(steps)))
        return formulas, steps

    def numbered(self, expr: Expr, first_slot: int) -> Expr:
        """With its leaves numbered in order, so that formulas of one form share their code, whatever the values."""
        match expr:
            case Call("^", (base, Number(power))) if power.is_integer() and abs(power) <= MAX_WHOLE_POWER:
                return Call("^", (self.numbered(base, first_slot), Number(power)))
            case Call(op, args):
                return Call(op, tuple(self.numbered(arg, first_slot) for arg in args))
            case Symbol(name):
                self.slots.append(self.places[name])
            case Number(value):
                self.slots.append(len(self.values))
                self.values.append(value)
        return Symbol(f"v{len(self.slots) - 1 - first_slot}")

    def postfix(self, expr: Expr) -> list[tuple[int, int]]:
        if self.clock not in symbols(expr):
            return [(STEPS.index("fixed"), self.add(expr))]
        if not isinstance(expr, Call):
            return [(STEPS.index("time"), 0)]
        step, (first, *rest) = (STEPS.index(expr.op), 0), expr.args
        if OPERATIONS[expr.op].arity is not None:
            return [*(part for arg in expr.args for part in self.postfix(arg)), step]
        neutral = {"+": 0, "*": 1, "and": 1, "or": 0, "min": math.inf, "max": -math.inf}[expr.op]
        others = [[*self.postfix(arg), step] for arg in rest or [Number(float(neutral))]]
        return [*self.postfix(first), *(part for other in others for part in other)]
