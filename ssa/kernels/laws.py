"""Rate laws in the form that kernels use: a coefficient, times falling factorials of counts, times the rest."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.model.expression import STEPPING, Call, Expr, Number, Symbol, Values, call, evaluate, fraction, symbols
from ssa.model.network import Network

#: Whole powers up to this one are multiplied out.
MAX_WHOLE_POWER = 64

Change = tuple[tuple[int, int], ...]  # (column, difference) for each species that a reaction changes.

_JUMPS = {*STEPPING, "if", "mod"}


@dataclass(frozen=True)
class Term:
    """The shape of one propensity, coefficient * prod(count[column] - offset for factors) * rest, without its numbers.

    The factors are never negative together. `rest` holds no name of the user's: x3 is the count in column 3,
    c7 is constant 7, and so is f7, a fractional exponent. A lookup reads k, which is all the constants.
    Its only numbers are whole exponents.
    `signed` says that the propensity could be negative.
    """

    factors: tuple[tuple[int, int], ...]
    rest: Expr | None
    signed: bool

    @cached_property
    def rest_reads(self) -> frozenset[int]:
        names = symbols(self.rest) if self.rest else ()
        return frozenset(int(name[1:]) for name in names if name.startswith("x"))

    @cached_property
    def reads(self) -> frozenset[int]:
        return self.rest_reads | {column for column, _ in self.factors}

    @property
    def smooth(self) -> bool:
        """Whether a rounding error in a part is sure to stay one: nothing jumps, and nothing is subtracted."""
        return self.rest is None or not any(node.op in _JUMPS or node.op == "neg" for node in calls(self.rest))

    def guards(self, column: int, copies: int) -> bool:
        """Whether the propensity is zero with fewer than `copies` of a species."""
        return (column, copies - 1) in self.factors


@dataclass(frozen=True, eq=False)
class Laws:
    """A network's propensities and changes. The first `constants` are the reactions' coefficients."""

    species: int
    terms: tuple[Term, ...]
    changes: tuple[Change, ...]
    constants: NDArray[np.float64]

    def muting(self, reactions: tuple[int, ...]) -> Laws:
        constants = self.constants.copy()
        constants[list(reactions)] = 0
        return replace(self, constants=constants)

    @cached_property
    def effort(self) -> float:
        """Nominal nanoseconds, per lane of a vector, to work out all that is not mass action."""
        nodes = {(node, term.smooth) for term in self.terms for node in calls(term.rest)}
        return math.fsum(_effort(node, smooth) for node, smooth in nodes)

    @cached_property
    def scalar_costs(self) -> NDArray[np.float64]:
        """Nominal seconds to work out each propensity from tables."""
        efforts = [sum(1 + _effort(node, False) for node in calls(term.rest)) for term in self.terms]
        return 1e-9 * (3.5 + np.array(efforts, dtype=np.float64))

    @cached_property
    def factor_table(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """Reaction r has the factors starts[r]:starts[r + 1] of these columns and offsets."""
        pairs = np.array([pair for term in self.terms for pair in term.factors], dtype=np.int64).reshape(-1, 2)
        starts = np.cumsum([0, *(len(term.factors) for term in self.terms)])
        return starts, pairs[:, 0].copy(), pairs[:, 1].astype(np.float64)

    def rates(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Propensities, shape (reactions, n), for estimates of cost. Those that make no sense count as 0."""
        counts = np.ascontiguousarray(states.T, dtype=np.float64)
        starts, columns, offsets = self.factor_table
        orders = np.diff(starts)
        rates = np.repeat(self.constants[: len(self.terms), None], len(states), axis=1)
        with np.errstate(all="ignore"):
            for position in range(orders.max(initial=0)):
                rows = np.flatnonzero(orders > position)
                factors = starts[rows] + position
                rates[rows] *= np.maximum(counts[columns[factors]] - offsets[factors, None], 0)
            for row, term in enumerate(self.terms):
                if term.rest:
                    names = symbols(term.rest) - {"k"}
                    values = {name: (counts if name[0] == "x" else self.constants)[int(name[1:])] for name in names}
                    rates[row] *= evaluate(term.rest, {**values, "k": self.constants})
        return np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)


def calls(expr: Expr | None) -> list[Call]:
    """Every operation in `expr`."""
    return [expr, *(inner for argument in expr.args for inner in calls(argument))] if isinstance(expr, Call) else []


def _effort(node: Call, smooth: bool) -> float:
    if node.op == "^" and isinstance(node.args[1], Number):
        return 0.1
    if node.op in ("^", "exp"):
        return 4.0 if smooth else 15.0
    if node.op == "lookup":
        return 0.6
    if node.op in ("/", "sqrt"):
        return 0.25
    return 0.05 if node.op in {"+", "*", "neg", "min", "max", "abs", *_JUMPS} - {"mod"} else 15.0


@lru_cache(maxsize=32)
def find_laws(network: Network) -> Laws:
    splitter = _Splitter(network)
    terms = tuple(splitter.split(row, law) for row, law in enumerate(network.laws))
    changes = tuple(
        tuple((int(column), int(row[column])) for column in np.flatnonzero(row)) for row in network.stoichiometry
    )
    constants, tables = np.array(splitter.constants, dtype=np.float64), [table.value for table in splitter.tables]
    constants[list(splitter.tables.values())] = np.cumsum([len(constants), *map(len, tables)])[:-1]
    return Laws(len(network.species), terms, changes, np.concatenate([constants, *tables]))


class _Splitter:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.constants = [1.0] * len(network.laws)
        self.slots: dict[Expr, int] = {}
        self.tables: dict[Values, int] = {}  # The constant that says where each begins, after the others.

    def split(self, row: int, law: Expr) -> Term:
        above, below = fraction(law)
        coefficient = np.float64(1)
        with np.errstate(all="ignore"):
            for part in filter(self.is_constant, above):
                coefficient *= self.value(part)
            for part in filter(self.is_constant, below):
                coefficient /= self.value(part)
        self.constants[row] = float(coefficient)

        shifts: dict[int, list[tuple[int, Expr]]] = defaultdict(list)
        others = []
        for part in (part for part in above if not self.is_constant(part)):
            if found := self.shifted_count(part):
                shifts[found[0]].append((found[1], part))
            else:
                others.append(part)
        factors = []
        for column, members in sorted(shifts.items()):
            offsets = sorted(offset for offset, _ in members)
            if set(offsets) == set(range(len(set(offsets)))):
                factors += [(column, offset) for offset in offsets]
            else:
                others += [part for _, part in members]

        rest = call("*", *map(self.rename, others)) if others else None
        if divisors := [self.rename(part) for part in below if not self.is_constant(part)]:
            rest = call("/", rest or self.rename(Number(1.0)), call("*", *divisors))
        return Term(tuple(factors), rest, signed=rest is not None or bool(coefficient < 0))

    def is_constant(self, expr: Expr) -> bool:
        if isinstance(expr, Call):
            return all(map(self.is_constant, expr.args))
        return isinstance(expr, Number) or expr.name not in self.network.index

    def value(self, expr: Expr) -> float:
        return float(evaluate(expr, self.network.parameters))

    def shifted_count(self, expr: Expr) -> tuple[int, int] | None:
        """(column, offset) if `expr` is a count less a whole number."""
        if isinstance(expr, Symbol):
            return self.network.index[expr.name], 0
        if isinstance(expr, Call) and expr.op == "+" and len(expr.args) == 2:
            for count, shift in (expr.args, expr.args[::-1]):
                if isinstance(count, Symbol) and not symbols(shift) and self.value(shift).is_integer():
                    return self.network.index[count.name], -int(self.value(shift))
        return None

    def rename(self, expr: Expr) -> Expr:
        if self.is_constant(expr):
            return Symbol(f"c{self.slot(expr)}")
        if not isinstance(expr, Call):
            assert isinstance(expr, Symbol)
            return Symbol(f"x{self.network.index[expr.name]}")
        if isinstance(table := expr.args[0], Values):
            if table not in self.tables:
                self.tables[table] = len(self.constants)
                self.constants.append(0.0)
            return call("lookup", Symbol("k"), call("+", Symbol(f"c{self.tables[table]}"), self.rename(expr.args[1])))
        if expr.op == "^" and self.is_constant(expr.args[1]):
            exponent = self.value(expr.args[1])
            if exponent.is_integer() and abs(exponent) <= MAX_WHOLE_POWER:
                return call("^", self.rename(expr.args[0]), exponent)
            if math.isfinite(exponent) and not exponent.is_integer():
                return call("^", self.rename(expr.args[0]), Symbol(f"f{self.slot(expr.args[1])}"))
        return Call(expr.op, tuple(map(self.rename, expr.args)))

    def slot(self, expr: Expr) -> int:
        if expr not in self.slots:
            self.slots[expr] = len(self.constants)
            self.constants.append(self.value(expr))
        return self.slots[expr]
