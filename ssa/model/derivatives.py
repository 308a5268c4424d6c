"""Derivatives of an expression, carried forward through its tree together with its value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ssa.model.expression import OPERATIONS, STEPPING, Call, Expr, Symbol, evaluate, symbols

#: The derivatives of one value, by the name of what is varied. What is missing is 0.
Slopes = dict[str, Any]


def _digamma(value: Any) -> Any:
    from scipy.special import digamma

    return digamma(value)


#: The derivative of each function, from its argument x and its value y.
_UNARY: dict[str, Callable[[Any, Any], Any]] = {
    "neg": lambda x, y: -1.0,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log2": lambda x, y: 1 / (x * np.log(2)),
    "log10": lambda x, y: 1 / (x * np.log(10)),
    "sqrt": lambda x, y: 0.5 / y,
    "abs": lambda x, y: np.sign(x),
    "sin": lambda x, y: np.cos(x),
    "cos": lambda x, y: -np.sin(x),
    "tan": lambda x, y: 1 + y**2,
    "sinh": lambda x, y: np.cosh(x),
    "cosh": lambda x, y: np.sinh(x),
    "tanh": lambda x, y: 1 - y**2,
    "asin": lambda x, y: 1 / np.sqrt(1 - x**2),
    "acos": lambda x, y: -1 / np.sqrt(1 - x**2),
    "atan": lambda x, y: 1 / (1 + x**2),
    "factorial": lambda x, y: y * _digamma(x + 1),
}


def differentiate(expr: Expr, values: Mapping[str, Any], seeds: Mapping[str, Slopes]) -> tuple[Any, Slopes]:
    """The value of `expr` and its derivatives, given those of the names in `seeds`. `values` may hold arrays.

    A step, such as a comparison, counts as flat. At a corner of min or max the two sides are averaged.
    """
    with np.errstate(all="ignore"):
        return _forward(expr, values, seeds)


def stepped_names(expr: Expr) -> set[str]:
    """The names that `expr` reads through a step, so that a derivative does not tell what they do."""
    if not isinstance(expr, Call):
        return set()
    if expr.op in STEPPING:
        return symbols(expr)
    return set().union(*map(stepped_names, expr.args), symbols(expr.args[0]) if expr.op == "if" else ())


def _forward(expr: Expr, values: Mapping[str, Any], seeds: Mapping[str, Slopes]) -> tuple[Any, Slopes]:
    if not isinstance(expr, Call) or expr.op in STEPPING:
        return evaluate(expr, values), seeds.get(expr.name, {}) if isinstance(expr, Symbol) else {}
    arguments, inner = zip(*(_forward(argument, values, seeds) for argument in expr.args), strict=True)
    value, slopes = OPERATIONS[expr.op].apply(*arguments), Slopes()
    for place, own in enumerate(inner):
        partial = _partial(expr.op, arguments, value, place) if own else 0.0
        for name, slope in own.items():
            # Zero times anything is zero: a Hill term of no molecules is flat, and so is the branch not taken.
            slopes[name] = slopes.get(name, 0.0) + np.where((partial == 0) | (slope == 0), 0.0, partial * slope)
    return value, slopes


def _partial(op: str, arguments: tuple[Any, ...], value: Any, place: int) -> Any:
    """The derivative of an operation by its argument at `place`."""
    first = arguments[0]
    if op in _UNARY:
        return _UNARY[op](first, value)
    if op == "+":
        return 1.0
    if op == "*":
        return OPERATIONS["*"].apply(1.0, *arguments[:place], *arguments[place + 1 :])
    if op == "/":
        return -value / arguments[1] if place else 1 / arguments[1]
    if op == "^":
        power = arguments[1]
        return np.where(value == 0, 0.0, value * np.log(first)) if place else power * first ** (power - 1)
    if op == "if":
        return (0.0, first != 0, first == 0)[place] * 1.0
    if op == "mod":
        return -np.trunc(first / arguments[1]) if place else 1.0
    assert op in ("min", "max"), op
    return (arguments[place] == value) / sum((argument == value) * 1.0 for argument in arguments)
