"""Compiled interval arithmetic: bounds on a formula over a span of time, and the moment at which it next changes."""

import math

import numpy as np

from ssa.aliases import Floats
from ssa.kernels.compiled import cached, inlined, subroutine
from ssa.kernels.program import STEPS, Program
from ssa.kernels.table_loop import call_form

Interval = tuple[float, float]

#: Moments closer than this are not told apart, which spares a thousand halvings towards time 0.
INSTANT = 1e-30

_MOST_TRIALS = 1_000_000  # In the search for one change. A smooth crossing takes about 200.
_FACTORIAL_TURNS, _LEAST_FACTORIAL = 0.4617, 0.8856  # x! falls up to here, and then rises.

_FIXED, _TIME, _SUM, _PRODUCT, _NEGATIVE, _QUOTIENT, _POWER = map(STEPS.index, "fixed time + * neg / ^".split())  # noqa: SIM905
_LESS, _AT_MOST, _MORE, _AT_LEAST, _EQUAL, _UNEQUAL = map(STEPS.index, ("<", "<=", ">", ">=", "==", "!="))
_NOT, _AND, _OR, _IF, _MIN, _MAX, _MOD = map(STEPS.index, ("not", "and", "or", "if", "min", "max", "mod"))
_EXP, _LOG, _LOG2, _LOG10, _SQRT, _ABS = map(STEPS.index, ("exp", "log", "log2", "log10", "sqrt", "abs"))
_FLOOR, _CEIL, _SIN, _COS, _TAN, _FACTORIAL = map(STEPS.index, ("floor", "ceil", "sin", "cos", "tan", "factorial"))
_SINH, _COSH, _TANH, _ASIN, _ACOS = map(STEPS.index, ("sinh", "cosh", "tanh", "asin", "acos"))
_BINARY = (_SUM, _PRODUCT, _QUOTIENT, _POWER, _LESS, _AT_MOST, _MORE, _AT_LEAST, _EQUAL, _UNEQUAL)
_BINARY_MASK = sum(1 << code for code in (*_BINARY, _AND, _OR, _MIN, _MAX, _MOD))


@inlined
def value(program: Program, formula: int, values: Floats) -> float:
    row = program.formulas[formula]
    return call_form(program.forms, row.form, values, program.slots, row.first_slot)  # type: ignore[call-arg]


@inlined
def reads_time(program: Program, formula: int) -> bool:
    return program.formulas[formula].end_step > program.formulas[formula].first_step


@inlined
def just_after(time: float) -> float:
    return max(np.nextafter(time, math.inf), time + INSTANT)


@subroutine
def enclose(program: Program, formula: int, values: Floats, span: Interval, stack: Floats) -> Interval:
    """Bounds on a formula that reads the time, while that is within `span` and all other values stay as they are."""
    row, top = program.formulas[formula], 0
    for place in range(row.first_step, row.end_step):
        code = program.steps[place].code
        if code == _FIXED:
            low = high = value(program, program.steps[place].formula, values)
        elif code == _TIME:
            low, high = span
        elif code == _IF:
            top -= 6
            must, may = _truth(stack[top], stack[top + 1])
            first, second = top + 4 - 2 * must, top + 4 - 2 * may
            low, high = min(stack[first], stack[second]), max(stack[first + 1], stack[second + 1])
        elif _BINARY_MASK >> code & 1:
            top -= 4
            low, high = _binary(code, stack[top], stack[top + 1], stack[top + 2], stack[top + 3])
        else:
            top -= 2
            low, high = _unary(code, stack[top], stack[top + 1])
        stack[top], stack[top + 1] = (low, high) if low <= high else (-math.inf, math.inf)
        top += 2
    return stack[0], stack[1]


@subroutine
def first_change(program: Program, formula: int, values: Floats, end: float, stack: Floats) -> float:
    """The first time after the present, up to `end`, at which a stepping formula has another value.

    It is inf if there is none, and nan if the bounds are too loose to tell.
    """
    start, present = values[program.clock], value(program, formula, values)
    time, step, found = start, end - start, math.nan
    for _ in range(_MOST_TRIALS):
        if time >= end:
            found = math.inf
            break
        reach = min(max(time + step, just_after(time)), end)
        low, high = enclose(program, formula, values, (time, reach), stack)
        if not low == high == present:
            if reach > just_after(time):
                step /= 2
                continue
            values[program.clock] = reach
            if value(program, formula, values) != present:
                found = reach
                break
        time, step = reach, 2 * (reach - time)
    values[program.clock] = start
    return found


@cached
def next_switch(program: Program, first: int, count: int, values: Floats, end: float, stack: Floats) -> float:
    """The earliest `first_change` of `count` formulas from number `first`."""
    found = math.inf
    for formula in range(first, first + count):
        change = first_change(program, formula, values, min(end, found), stack)
        if math.isnan(change):
            return change
        found = min(found, change)
    return found


@inlined
def _truth(low: float, high: float) -> tuple[bool, bool]:
    """Whether it must be true, and whether it may be."""
    return low > 0 or high < 0, low != 0 or high != 0


@inlined
def _times(left: float, right: float) -> float:
    return left * right if left != 0 and right != 0 else 0.0


@inlined
def _hull(a: float, b: float, c: float, d: float) -> Interval:
    if math.isnan(a + b + c + d):
        return -math.inf, math.inf
    return min(a, b, c, d), max(a, b, c, d)


@subroutine
def _binary(code: int, a: float, b: float, c: float, d: float) -> Interval:
    """An operation on a number from a to b, and one from c to d."""
    if code == _SUM:
        return a + c, b + d
    if code == _PRODUCT:
        return _hull(_times(a, c), _times(a, d), _times(b, c), _times(b, d))
    if code == _QUOTIENT and not c < 0 <= d:
        return _hull(a / c, a / d, b / c, b / d)
    if code == _POWER:
        if a < 0 and c == d == np.floor(c):
            low, high = min(a**c, b**c), max(a**c, b**c)
            return (low, high) if b < 0 else (min(low, 0.0), max(high, 0.0)) if c >= 0 else (-math.inf, math.inf)
        a = max(a, 0.0)
        return _hull(a**c, a**d, b**c, b**d)
    if code in (_LESS, _AT_LEAST):
        return (1.0 * (b < c), 1.0 * (a < d)) if code == _LESS else (1.0 * (a >= d), 1.0 * (b >= c))
    if code in (_MORE, _AT_MOST):
        return (1.0 * (a > d), 1.0 * (b > c)) if code == _MORE else (1.0 * (b <= c), 1.0 * (a <= d))
    if code in (_EQUAL, _UNEQUAL):
        must, may = a == b == c == d, max(a, c) <= min(b, d)
        return (1.0 * must, 1.0 * may) if code == _EQUAL else (1.0 - may, 1.0 - must)
    if code in (_AND, _OR):  # The least and the greatest of truth values.
        (must, may), (other_must, other_may) = _truth(a, b), _truth(c, d)
        a, b, c, d = 1.0 * must, 1.0 * may, 1.0 * other_must, 1.0 * other_may
    if code in (_MIN, _AND):
        return min(a, c), min(b, d)
    if code in (_MAX, _OR):
        return max(a, c), max(b, d)
    if code == _MOD:
        low, high, top = np.fmod(a, c), np.fmod(b, c), max(abs(c), abs(d))
        if c == d and b - a < top / 2 and low <= high and (a >= 0 or b <= 0):
            return low, high
        return 0.0 if a >= 0 else -top, 0.0 if b <= 0 else top
    return -math.inf, math.inf


@subroutine
def _unary(code: int, a: float, b: float) -> Interval:
    if code == _NEGATIVE:
        return -b, -a
    if code == _NOT:
        must, may = _truth(a, b)
        return 1.0 - may, 1.0 - must
    if code in (_SIN, _COS):
        first, last = (math.sin(a), math.sin(b)) if code == _SIN else (math.cos(a), math.cos(b))
        crest = math.pi / 2 if code == _SIN else 0.0
        low = -1.0 if _passes(a, b, crest + math.pi, 2 * math.pi) else min(first, last)
        return low, 1.0 if _passes(a, b, crest, 2 * math.pi) else max(first, last)
    if code == _TAN:
        return (-math.inf, math.inf) if _passes(a, b, math.pi / 2, math.pi) else (math.tan(a), math.tan(b))
    if code == _ACOS:
        return math.acos(min(b, 1.0)), math.acos(max(a, -1.0))
    if code == _FACTORIAL:
        first, last = math.gamma(a + 1), math.gamma(b + 1)
        low = min(first, last) if a >= _FACTORIAL_TURNS else _LEAST_FACTORIAL
        return (low, max(first, last)) if a > -1 else (-math.inf, math.inf)
    if code in (_ABS, _COSH):
        a, b = max(a, -b, 0.0), max(-a, b)
    return _rising(code, a), _rising(code, b)


@inlined
def _passes(a: float, b: float, point: float, period: float) -> bool:
    """Whether `point`, plus some whole number of periods, lies from a to b."""
    return not np.ceil((a - point) / period) > (b - point) / period


@subroutine
def _rising(code: int, x: float) -> float:
    """A function that never falls. Beyond its domain it keeps its last value."""
    if code in (_LOG, _LOG2, _LOG10, _SQRT):
        x = max(x, 0.0)
        return np.log(x) if code == _LOG else np.log2(x) if code == _LOG2 else np.log10(x) if code == _LOG10 else x**0.5
    if code in (_FLOOR, _CEIL):
        return np.floor(x) if code == _FLOOR else np.ceil(x)
    if code in (_SINH, _COSH, _TANH):
        return math.sinh(x) if code == _SINH else math.cosh(x) if code == _COSH else math.tanh(x)
    if code == _ASIN:
        return math.asin(min(max(x, -1.0), 1.0))
    return x if code == _ABS else math.exp(x) if code == _EXP else math.atan(x)
