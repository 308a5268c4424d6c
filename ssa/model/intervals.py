"""Bounds on an expression over a box of counts, and on where a network can still go from a state."""

from collections.abc import Mapping
from functools import reduce
from math import inf, isnan

import numpy as np

from ssa.model.expression import COMPARISONS, Call, Expr, Number, evaluate
from ssa.model.network import Network

Interval = tuple[float, float]

_ANY = -inf, inf
_RISING = ("exp", "log", "log2", "log10", "sqrt", "floor", "ceil", "sinh", "tanh", "atan")


def can_reach(network: Network, state: np.ndarray, condition: Expr) -> bool:
    """False only if it is certain that `condition` never holds again, from `state` on."""
    box: dict[str, Interval] = {name: (value, value) for name, value in network.parameters.items()}
    box |= {name: (float(count), float(count)) for name, count in zip(network.species, state, strict=True)}
    silent = set(range(len(network.reactions)))
    while not _truth(bounds(condition, box))[1]:
        woken = [reaction for reaction in silent if bounds(network.laws[reaction], box)[1] > 0]
        if not woken:
            return False
        silent.difference_update(woken)
        for row, column in zip(*np.nonzero(change := network.stoichiometry[woken]), strict=True):
            low, high = box[name := network.species[column]]
            box[name] = (low, inf) if change[row, column] > 0 else (0.0, high)
    return True


def bounds(expr: Expr, box: Mapping[str, Interval]) -> Interval:
    """An interval that holds every value of `expr`, if each name lies within its own."""
    if not isinstance(expr, Call):
        return (expr.value, expr.value) if isinstance(expr, Number) else box[expr.name]
    parts = [bounds(argument, box) for argument in expr.args]
    low, high = _combined(expr.op, parts)
    return _ANY if isnan(low) or isnan(high) else (low, high)


def _combined(op: str, parts: list[Interval]) -> Interval:
    lows, highs = zip(*parts, strict=True)
    if op == "*":
        return reduce(_product, parts)
    if lows == highs or op in ("+", "min", "max", *_RISING):
        return _at(op, *lows), _at(op, *highs)
    if op == "neg":
        return -highs[0], -lows[0]
    if op == "/" and (lows[1] >= 0 or parts[0] == (0, 0)):
        return _product(parts[0], (_at(op, 1, highs[1]), _at(op, 1, abs(lows[1]))))
    if op == "^" and lows[0] >= 0:
        corners = [_at(op, base, exponent) for base in parts[0] for exponent in parts[1]]
        return min(corners), max(corners)
    if op in ("==", "!="):
        return (0, 1) if max(lows) <= min(highs) else (float(op == "!="),) * 2
    if op in COMPARISONS:
        ends = _at(op, lows[0], highs[1]), _at(op, highs[0], lows[1])
        return min(ends), max(ends)
    if op in ("and", "or", "not"):
        ends_of_truth = [_at(op, *side) for side in zip(*map(_truth, parts), strict=True)]
        return min(ends_of_truth), max(ends_of_truth)
    if op == "if":
        taken = [parts[1] if holds else parts[2] for holds in _truth(parts[0])]
        return min(part[0] for part in taken), max(part[1] for part in taken)
    return _ANY


def _at(op: str, *values: float) -> float:
    return float(evaluate(Call(op, tuple(map(Number, values))), {}))


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def _truth(value: Interval) -> tuple[bool, bool]:
    """Whether it must be true, and whether it may be."""
    return value[0] > 0 or value[1] < 0, value != (0, 0)
