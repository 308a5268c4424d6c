"""Arithmetic for generated code, in scalars or vectors alike: random numbers, log, exp and rate expressions."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from ssa.kernels.ir import F64, I32, Routine, Value
from ssa.model.expression import Call, Expr, Number, Symbol, call
from ssa.streams import GOLDEN, MIX_LAST_SHIFT, MIX_ROUNDS

Generator = tuple[Value, Value]

#: The bits of 2^52. With a whole number under 2^52 in its low bits, it is the float 2^52 + that number.
TWO_52_BITS = 0x4330 << 48
_ONE_BITS = 0x3FF << 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2_HIGH, _LN2_LOW = math.log(2), 2.3190468138462996e-17


def fma(a: Value, b: Value | float, c: Value | float) -> Value:
    """a * b + c, rounded once."""
    return a.code.intrinsic("fma", a, b, c)


def lookup_places(numbers: Value) -> Value:
    """Indices for `Value.lookup`, which moves 32-bit halves: each float n becomes the pair 2 n and 2 n + 1."""
    return fma(numbers, 2.0**33 + 2, 2.0**52 + 2.0**32)


def seed(key: Value, frame: Value) -> Generator:
    """The generator of one frame of one trajectory. No two (key, frame) share one."""
    first = _mix(key + _mix((frame + 1) * GOLDEN))
    return first, _mix(first + _mix(key ^ GOLDEN))


def _mix(word: Value) -> Value:
    for shift, multiplier in MIX_ROUNDS:
        word = (word ^ (word >> shift)) * multiplier
    return word ^ (word >> MIX_LAST_SHIFT)


def draw(generator: Generator) -> tuple[Value, Generator]:
    """A uniform number in [1, 2) with 52 random bits, by Blackman and Vigna's xoroshiro128+."""
    first, second = generator
    both = first ^ second
    following = (((first << 24) | (first >> 40)) ^ both ^ (both << 16), (both << 37) | (both >> 27))
    return (((first + second) >> 12) | _ONE_BITS).as_float(), following


def log(x: Value) -> Value:
    """The logarithm of a positive, finite, normal number, to a few units in the last place."""
    shifted = x.bits() + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((shifted >> 52) | TWO_52_BITS).as_float() - (2.0**52 + 1023)
    mantissa = ((shifted & (2**52 - 1)) + _ROOT_HALF_BITS).as_float()  # From 0.707 to 1.414.
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / (2 * power + 1) for power in range(10)])  # Of 2 artanh.
    return fma(exponent, _LN2_HIGH, ratio * series)


def exp(x: Value) -> Value:
    x = (x > 710).choose(x.like(710), (x < -746).choose(x.like(-746), x))
    whole = fma(x, 1 / _LN2_HIGH, 1.5 * 2.0**52) - 1.5 * 2.0**52
    rest = fma(whole, -_LN2_LOW, fma(whole, -_LN2_HIGH, x))
    series = _polynomial(rest, [1 / math.factorial(power) for power in range(14)])
    half = fma(whole, 0.5, 1.5 * 2.0**52) - 1.5 * 2.0**52  # In two factors, so that the ends round to 0 and inf.
    return series * _power_of_two(half) * _power_of_two(whole - half)


def _power_of_two(whole: Value) -> Value:
    return ((whole + (2.0**52 + 1023)).bits() << 52).as_float()


def _polynomial(x: Value, coefficients: list[float]) -> Value:
    """Horner's rule on the even and the odd powers apart, which halves the latency."""
    square = x * x
    even, odd = (
        reduce(lambda total, coefficient: fma(total, square, coefficient), part[-2::-1], x.like(part[-1]))
        for part in (coefficients[::2], coefficients[1::2])
    )
    return fma(odd, x, even)


def _whole_power(base: Value, exponent: int) -> Value:
    if exponent < 0:
        return 1 / _whole_power(base, -exponent)
    if exponent <= 1:
        return base if exponent else base.like(1)
    root = _whole_power(base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def _fractional_power(base: Value, exponent: Value) -> Value:
    """For a finite exponent that is not a whole number."""
    size = base.code.intrinsic("fabs", base)
    logarithm = size.equals(0).choose(base.like(-math.inf), (size < math.inf).choose(log(base), size))
    return ((base < 0) & (size < math.inf)).choose(base.like(math.nan), exp(exponent * logarithm))


def falling_factorials(factors: tuple[tuple[int, int], ...]) -> list[Expr]:
    """The product of `factors` for each species apart, which other reactions may share."""
    groups: dict[int, list[Expr]] = {}
    for column, offset in factors:
        count = Symbol(f"x{column}")
        groups.setdefault(column, []).append(call("+", count, -offset) if offset else count)
    return [call("*", *group) for group in groups.values()]


def _truth(test: Value) -> Value:
    return test.choose(test.code.constant(1, F64, test.width), 0)


_OPERATIONS: dict[str, Any] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: reduce(operator.mul, factors),
    "neg": lambda a: -a,
    "/": lambda a, b: a / b,
    "<": lambda a, b: _truth(a < b),
    "<=": lambda a, b: _truth(a <= b),
    ">": lambda a, b: _truth(a > b),
    ">=": lambda a, b: _truth(a >= b),
    "==": lambda a, b: _truth(a.equals(b)),
    "!=": lambda a, b: _truth(a.differs(b)),
    "not": lambda a: _truth(a.equals(0)),
    "and": lambda *tests: _truth(reduce(operator.and_, (test.differs(0) for test in tests))),
    "or": lambda *tests: _truth(reduce(operator.or_, (test.differs(0) for test in tests))),
    "if": lambda test, yes, no: test.differs(0).choose(yes, no),
    "min": lambda *values: reduce(lambda a, b: ((a < b) | a.differs(a)).choose(a, b), values),
    "max": lambda *values: reduce(lambda a, b: ((a > b) | a.differs(a)).choose(a, b), values),
    "lookup": lambda table, place: table.gather(place.cast("fptosi", I32)),
    "factorial": lambda a: a.code.library("tgamma", a + 1),
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
_LIBRARY_NAMES = {"mod": "fmod", "^": "pow"}


class Emitter:
    """Writes the expressions of `ssa.kernels.laws` into one block of code, each subexpression once.

    `inline` uses the `exp` and `log` above for exponentials and fractional powers. They work in vectors,
    but may differ from the C library's in the last digits.
    """

    def __init__(self, code: Routine, width: int | None, read: Callable[[str], Value], *, inline: bool) -> None:
        self._code, self._width, self._read, self._inline = code, width, read, inline
        self._known: dict[Expr, Value] = {}

    def __call__(self, expr: Expr) -> Value:
        if expr not in self._known:
            self._known[expr] = self._emit(expr)
        return self._known[expr]

    def _emit(self, expr: Expr) -> Value:
        if isinstance(expr, Number):
            return self._code.constant(expr.value, F64, self._width)
        if isinstance(expr, Symbol):
            return self._read(expr.name)
        if expr.op == "^" and (power := self._power(expr)) is not None:
            return power
        operands = [self(argument) for argument in expr.args]
        if expr.op in _OPERATIONS:
            return _OPERATIONS[expr.op](*operands)
        if expr.op in _INTRINSICS:
            return self._code.intrinsic(_INTRINSICS[expr.op], *operands)
        if expr.op == "exp" and self._inline:
            return exp(*operands)
        return self._code.library(_LIBRARY_NAMES.get(expr.op, expr.op), *operands)

    def _power(self, expr: Call) -> Value | None:
        base, exponent = expr.args
        if isinstance(exponent, Number):
            return _whole_power(self(base), int(exponent.value))
        if self._inline and isinstance(exponent, Symbol) and exponent.name.startswith("f"):
            return _fractional_power(self(base), self(exponent))
        return None
