"""A network as arrays, for the kernels that are compiled once for all networks."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssa.kernels import native
from ssa.kernels.formulas import Emitter, falling_factorials
from ssa.kernels.ir import F64, I64, Routine, Value
from ssa.kernels.laws import Laws
from ssa.model.expression import Call, Expr, Number, Symbol, call, evaluate

#: Unsigned, so that numba does not test for an index from the end.
INDEX = np.uint32

#: coefficient * prod(values[columns] - offsets), times form number `form` of `slots[first_slot:]` unless that is -1.
REACTION = np.dtype(
    [
        ("coefficient", float),
        ("offsets", float, 3),
        ("columns", INDEX, 3),
        ("form", np.int32),
        ("first_slot", INDEX),
        ("first_change", INDEX),
        ("end_change", INDEX),
    ],
    align=True,
)
CHANGE = np.dtype([("column", INDEX), ("difference", np.int32)], align=True)

#: The cursor array: where a kernel has got to, and which reaction has made a count negative.
TRAJECTORY, FRAME, BEGUN, CULPRIT = range(4)


class Tables(NamedTuple):
    """Propensities read one array of values: the counts, a 1, the counts' lower bounds, and the laws' constants."""

    reactions: NDArray[Any]
    changes: NDArray[Any]
    slots: NDArray[np.int64]
    forms: int  # The address of a function (form, values, slots) for all that is not mass action.


class Lists(NamedTuple):
    """List i is items[starts[i]:starts[i + 1]]."""

    starts: NDArray[np.uint32]
    items: NDArray[np.uint32]


def as_lists(lists: Iterable[Collection[int]]) -> Lists:
    lists = list(lists)
    items = [item for members in lists for item in sorted(members)]
    return Lists(np.cumsum([0, *map(len, lists)]).astype(INDEX), np.array(items, dtype=INDEX))


def new_values(laws: Laws) -> NDArray[np.float64]:
    return np.concatenate([np.zeros(laws.species), [1.0], np.zeros(laws.species), laws.constants])


def build_tables(laws: Laws, order: Sequence[int], bounded: Collection[int] = ()) -> Tables:
    """The reactions in `order`. Where a law falls as a `bounded` species rises, it reads the lower bound."""
    reactions = np.zeros(len(order), dtype=REACTION)
    changes: list[tuple[int, int]] = []
    slots: list[int] = []
    forms: dict[Expr, int] = {}
    for row, reaction in enumerate(order):
        term, first_slot, form = laws.terms[reaction], len(slots), -1
        columns, offsets = zip(*(*term.factors, *[(laws.species, 0)] * 3)[:3], strict=True)
        if parts := [*falling_factorials(term.factors[3:]), *([term.rest] if term.rest else [])]:
            leaves: list[tuple[str, bool]] = []
            form = forms.setdefault(numbered_form(call("*", *parts), True, laws, leaves), len(forms))
            for name, rising in leaves:
                number = int(name[1:])
                section = 2 * laws.species + 1 if name[0] != "x" else 0
                slots.append(number + (section or (laws.species + 1) * (number in bounded and not rising)))
        change = laws.changes[reaction]
        span = len(changes), len(changes) + len(change)
        reactions[row] = laws.constants[reaction], offsets, columns, form, first_slot, *span
        changes += change
    address = compiled_forms(tuple(forms)) if forms else 0
    return Tables(reactions, np.array(changes, dtype=CHANGE), np.array(slots, dtype=np.int64), address)


def numbered_form(expr: Expr, rising: bool, laws: Laws, leaves: list[tuple[str, bool]]) -> Expr:
    """`expr` with its leaves numbered in order, so that laws of one form share their code.

    `leaves` gets each one's name, and whether the whole rises with it if it is `monotone`.
    """
    if isinstance(expr, Number):
        return expr
    if isinstance(expr, Symbol):
        leaves.append((expr.name, rising))
        return Symbol(f"{'f' if expr.name[0] == 'f' else 'v'}{len(leaves) - 1}")
    turned = 1 if expr.op == "/" else 0 if expr.op == "^" and _constant(expr.args[1], laws) < 0 else None
    return Call(
        expr.op, tuple(numbered_form(arg, rising != (i == turned), laws, leaves) for i, arg in enumerate(expr.args))
    )


def monotone(expr: Expr, laws: Laws) -> bool:
    """Whether `expr` is finite, never negative, and moves one way with each leaf, whatever the counts."""
    if not isinstance(expr, Call):
        return not _constant(expr, laws) < 0
    if expr.op == "^":
        base, exponent = expr.args[0], _constant(expr.args[1], laws)
        return monotone(base, laws) and (exponent >= 0 or (exponent < 0 and _positive(base, laws)))
    if expr.op == "/" and not _positive(expr.args[1], laws):
        return False
    return expr.op in ("+", "*", "/", "min", "max", "sqrt") and all(monotone(arg, laws) for arg in expr.args)


def _positive(expr: Expr, laws: Laws) -> bool:
    """Whether a monotone `expr` is sure to be above zero."""
    if not isinstance(expr, Call):
        return _constant(expr, laws) > 0
    found = [_positive(arg, laws) for arg in expr.args]
    return any(found) if expr.op in ("+", "max") else all(found) if expr.op in ("*", "min") else found[0]


def _constant(expr: Expr, laws: Laws) -> float:
    """nan if it depends on the state."""
    if isinstance(expr, Symbol) and expr.name[0] != "x":
        return float(laws.constants[int(expr.name[1:])])
    return float(evaluate(expr, {})) if isinstance(expr, Number) else np.nan


@lru_cache(maxsize=256)
def compiled_forms(forms: tuple[Expr, ...]) -> int:
    """The address of a compiled function (form, values, slots) that evaluates one of `forms`.

    A *form* is a formula with its leaves numbered. Leaf i reads values[slots[i]].
    """
    code = Routine(F64, form=I64, values=F64.as_pointer(), slots=I64.as_pointer())
    form, values, slots = code.arguments.values()

    def read(name: str) -> Value:
        return values.at(slots.at(int(name[1:])).get()).get()

    for number, expr in enumerate(forms):
        with code.when(form.equals(number)):
            code.finish(Emitter(code, None, read, inline=False)(expr))
    code.finish(code.constant(np.nan, F64))
    return native.address(str(code.module))
