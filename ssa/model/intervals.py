"""Bounds on an expression and its slope over a box of counts, and on where a network can still go from a state."""

from collections.abc import Mapping
from functools import reduce
from math import inf, isnan

import numpy as np

from ssa.model.expression import COMPARISONS, Call, Expr, Number, call, evaluate, fraction, symbols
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


def rate_elasticity(law: Expr, name: str, box: Mapping[str, Interval]) -> Interval:
    """Bounds on d log(law) / d log(name) within `box`, for a propensity `law` and a species `name`.

    They prove that the law never falls with the count if both are 0 or more, and that it is proportional to the count
    if both are 1. Unlike bounds on the slope, they stay tight for Hill functions: x^n / (K + x^n) gets [0, n].
    """
    above, below = ([part for part in parts if name in symbols(part)] for parts in fraction(law))
    varying = call("/", call("*", 1, *above), call("*", 1, *below))
    # A propensity is never negative. So if these factors are not, nor are the others together, whatever their bounds.
    return _elasticity(varying if bounds(varying, box)[0] >= 0 < bounds(law, box)[1] else law, name, box)


def _elasticity(expr: Expr, name: str, box: Mapping[str, Interval]) -> Interval:
    """Bounds on x f'(x) / |f(x)|, where f is `expr` and x is `name`. A step counts as an infinite slope."""
    if name not in symbols(expr) or bounds(expr, box) == (0, 0):
        return 0.0, 0.0
    if not isinstance(expr, Call):
        return 1.0, 1.0
    op, args = expr.op, expr.args
    if op == "/":
        return _elasticity(call("*", args[0], call("^", args[1], -1)), name, box)
    inner, values = [_elasticity(arg, name, box) for arg in args], [bounds(arg, box) for arg in args]
    if op == "*":
        signs = [(1.0, 1.0) if low >= 0 else (-1.0, -1.0 if high <= 0 else 1.0) for low, high in values]
        terms = [reduce(_product, signs[:i] + signs[i + 1 :], own) for i, own in enumerate(inner)]
        return _combined("+", terms)
    if op == "^" and inner[1] == (0, 0) and values[0][0] >= 0:
        return _product(inner[0], values[1])
    if op == "neg":
        return _combined(op, inner)
    if op in ("<", "<=", ">", ">="):  # It rises with the side that has to be the greater, and falls with the other.
        lesser = int(op[0] == ">")
        inner[lesser] = _combined("neg", [inner[lesser]])
    elif op == "if":  # A step in the test moves the value from one branch to the other.
        gain = bounds(call("+", args[1], call("neg", args[2])), box)
        inner[0] = _product(_elasticity(call(">", call("abs", args[0]), 0), name, box), gain)
    elif op not in ("+", "min", "max", *_RISING) and not (op in ("abs", "and", "or") and min(values)[0] >= 0):
        return _ANY
    hull = min(low for low, _ in inner), max(high for _, high in inner)
    # A sum of terms that are not negative has a weighted mean of their elasticities. Otherwise only the sign is known.
    return hull if op == "+" and min(values)[0] >= 0 else _product(hull, (0.0, inf))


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
