"""Rate laws and conditions as trees: building, evaluating and printing them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from ssa.errors import InputError

MAX_DEPTH = 100
MAX_NODES = 100_000


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True, eq=False)
class Values(Number):
    """An array of numbers, read by the operation lookup(array, index). Only averaged rate laws contain one."""

    value: Any
    __eq__, __hash__ = object.__eq__, object.__hash__


@dataclass(frozen=True)
class Symbol:
    name: str


@dataclass(frozen=True)
class Call:
    """An operation of `OPERATIONS` on `args`. Truth values are the numbers 1 and 0."""

    op: str
    args: tuple[Expr, ...]
    depth: int = field(init=False, compare=False, repr=False)
    nodes: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        arity = _ALL_OPERATIONS[self.op].arity
        if not self.args or (arity is not None and len(self.args) != arity):
            raise InputError(f"{self.op} takes {arity or 'one or more'} argument(s), not {len(self.args)}.")
        # Checked while building, so that functions calling functions cannot blow up unnoticed.
        object.__setattr__(self, "depth", 1 + max(getattr(arg, "depth", 0) for arg in self.args))
        object.__setattr__(self, "nodes", 1 + sum(getattr(arg, "nodes", 1) for arg in self.args))
        if self.depth > MAX_DEPTH:
            raise InputError(f"An expression is nested more than {MAX_DEPTH} levels deep. Simplify it.")
        if self.nodes > MAX_NODES:
            raise InputError(f"An expression has more than {MAX_NODES:,} terms. Simplify it.")


Expr = Number | Symbol | Call


@dataclass(frozen=True)
class Operation:
    arity: int | None  # None: any number, folded from the left.
    apply: Callable[..., Any]


def _fold(function: Callable[[Any, Any], Any]) -> Operation:
    return Operation(None, lambda *values: reduce(function, values))


def _test(function: Callable[..., Any], arity: int) -> Operation:
    return Operation(arity, lambda *values: function(*values) * 1.0)


def _logic(function: Callable[[Any, Any], Any]) -> Operation:
    return Operation(None, lambda *values: reduce(function, (np.not_equal(value, 0) for value in values)) * 1.0)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return gamma(value + 1.0)


_UNARY = ("exp", "log", "log2", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh")

OPERATIONS: dict[str, Operation] = {
    "+": _fold(np.add),
    "*": _fold(np.multiply),
    "neg": Operation(1, np.negative),
    "/": Operation(2, np.divide),
    "^": Operation(2, np.power),
    "<": _test(np.less, 2),
    "<=": _test(np.less_equal, 2),
    ">": _test(np.greater, 2),
    ">=": _test(np.greater_equal, 2),
    "==": _test(np.equal, 2),
    "!=": _test(np.not_equal, 2),
    "not": _test(np.logical_not, 1),
    "and": _logic(np.logical_and),
    "or": _logic(np.logical_or),
    "if": Operation(3, lambda test, yes, no: np.where(test != 0, yes, no)),
    "min": _fold(np.minimum),
    "max": _fold(np.maximum),
    "mod": Operation(2, np.fmod),  # Takes the sign of the dividend, as in C and MathML.
    "factorial": Operation(1, _factorial),
    **{name: Operation(1, getattr(np, name)) for name in _UNARY},  # `log` is the natural logarithm.
    **{"a" + name: Operation(1, getattr(np, "arc" + name)) for name in ("sin", "cos", "tan")},
}
_ALL_OPERATIONS = OPERATIONS | {"lookup": Operation(2, lambda table, at: table.take(at.astype(int), mode="clip"))}

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
KEYWORDS = ("and", "or", "not")
STEPPING = (*COMPARISONS, *KEYWORDS, "floor", "ceil")  # Operations whose value changes in steps.
IDENTIFIER = re.compile(r"[^\W\d]\w*")


def call(op: str, *args: Expr | float) -> Expr:
    """`Call`, with plain numbers allowed. A sum or product of one term is that term."""
    nodes = tuple(arg if isinstance(arg, Expr) else Number(float(arg)) for arg in args)
    return nodes[0] if op in ("+", "*") and len(nodes) == 1 else Call(op, nodes)


def symbols(expr: Expr) -> set[str]:
    """The names that `expr` reads."""
    if isinstance(expr, Call):
        return set().union(*map(symbols, expr.args))
    return {expr.name} if isinstance(expr, Symbol) else set()


def readers(expressions: Iterable[Expr]) -> defaultdict[str, list[int]]:
    """For each name, the positions of the `expressions` that read it."""
    found = defaultdict(list)
    for position, expr in enumerate(expressions):
        for name in symbols(expr):
            found[name].append(position)
    return found


def substitute(expr: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """`expr` with names replaced, all at once and not recursively."""
    if isinstance(expr, Call):
        return Call(expr.op, tuple(substitute(arg, replacements) for arg in expr.args))
    return replacements.get(expr.name, expr) if isinstance(expr, Symbol) else expr


def fold(expr: Expr) -> Expr:
    """`expr` with the arithmetic on its plain numbers done. Zero times anything is zero."""
    if not isinstance(expr, Call):
        return expr
    args = [fold(arg) for arg in expr.args]
    numbers = [arg for arg in args if type(arg) is Number]
    if len(numbers) == len(args):
        return Number(float(evaluate(Call(expr.op, tuple(args)), {})))
    if expr.op not in ("+", "*") or not numbers:
        return args[0] if expr.op == "/" and args[0] == Number(0.0) else Call(expr.op, tuple(args))
    number, others = fold(Call(expr.op, tuple(numbers))), [arg for arg in args if type(arg) is not Number]
    if expr.op == "*" and number == Number(0.0):
        return number
    return call(expr.op, *([] if number == Number(float(expr.op == "*")) else [number]), *others)


def fraction(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors of the numerator and of the denominator. A name to a power of up to 4 is repeated that often."""
    match expr:
        case Call("*", args):
            parts = [fraction(arg) for arg in args]
            return [top for part in parts for top in part[0]], [bottom for part in parts for bottom in part[1]]
        case Call("/", (top, bottom)):
            above, below = fraction(top)
            return above, [*below, bottom]
        case Call("^", (Symbol() as base, Number(1 | 2 | 3 | 4 as power))):
            return [base] * int(power), []
    return [expr], []


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value in floating point; `values` may hold arrays. Undefined results are nan or inf, not errors."""
    with np.errstate(all="ignore"):
        return _value(expr, values)


def _value(expr: Expr, values: Mapping[str, Any]) -> Any:
    if isinstance(expr, Call):
        return _ALL_OPERATIONS[expr.op].apply(*[_value(arg, values) for arg in expr.args])
    return np.asarray(values[expr.name] if isinstance(expr, Symbol) else expr.value, dtype=np.float64)


def quote(name: str) -> str:
    """`name` as it is written in an expression: in backticks unless it is a plain identifier."""
    if IDENTIFIER.fullmatch(name) and name not in KEYWORDS:
        return name
    return "`" + name.replace("`", "``") + "`"


_PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5, "*": 6, "/": 6, "neg": 7, "^": 8}
_ATOM = 9


def to_text(expr: Expr) -> str:
    """Text that `ssa.model.parser.parse` reads back to an expression of exactly the same value."""
    return _text(expr, 0)


def _text(expr: Expr, least: int) -> str:
    text, precedence = _bare_text(expr)
    return f"({text})" if precedence < least else text


def _bare_text(expr: Expr) -> tuple[str, int]:
    if isinstance(expr, Symbol):
        return quote(expr.name), _ATOM
    if isinstance(expr, Values):
        return "table", _ATOM
    if isinstance(expr, Number):
        value = float(expr.value)
        if not math.isfinite(value):
            return ("(0/0)" if math.isnan(value) else f"({math.copysign(1, value):.0f}/0)"), _ATOM
        return repr(value).removesuffix(".0"), _ATOM if math.copysign(1, value) > 0 else _PRECEDENCE["neg"]
    op, (first, *rest) = expr.op, expr.args
    if op not in _PRECEDENCE:
        return f"{op}({', '.join(map(to_text, expr.args))})", _ATOM
    level = _PRECEDENCE[op]
    if op in ("neg", "not"):
        return ("-" if op == "neg" else "not ") + _text(first, level), level
    if op in ("and", "or") and not rest:
        return _bare_text(call("!=", first, 0))
    text = _text(first, level + (op == "^" or op in COMPARISONS))
    for arg in rest:
        if op == "+" and isinstance(arg, Call) and arg.op == "neg":
            text += " - " + _text(arg.args[0], level + 1)
        else:
            text += (op if op in "*/^" else f" {op} ") + _text(arg, level + 1)
    return text, level
