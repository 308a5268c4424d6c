"""The exact mean of a rate law in the fast equilibrium, as an expression of the totals and of tables."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import poch

from ssa.aliases import Counts
from ssa.model.expression import Call, Expr, Number, Symbol, call, evaluate, fold, substitute, symbols
from ssa.model.network import Network
from ssa.reduction.complexes import Complexes
from ssa.reduction.pairs import is_analytic, is_polynomial, probes
from ssa.reduction.partition import Moment

_MOST_OCCUPANCIES = 256  # Joint states of the sites that share a ligand.
_MOST_TERMS = 64  # Of one law, multiplied out.

#: A product: factors that no fast reaction changes, and for some columns a function of that count alone.
Summand = tuple[list[Expr], dict[int, Expr]]


class NotAveraged(Exception):
    """The exact means are out of reach."""


@dataclass(frozen=True, eq=False)
class Occupancy:
    """One state of some sites: what it adds to a state with nothing bound, and its weight with all ligands at 1."""

    held: tuple[int, ...]
    change: Counts
    weight: Expr


class Means:
    """Writes the means of laws. In them a free species' name stands for its total, and `moments` names the tables."""

    def __init__(self, network: Network, complexes: Complexes, steady: np.ndarray) -> None:
        """`steady` is the mask of the totals that no reaction changes."""
        self.network, self.complexes, self.moments = network, complexes, dict[Moment, Symbol]()
        self._steady, self._totals = steady, network.initial_state @ complexes.parts
        self._component = connected_components(complexes.parts, directed=False)[1]
        # A free species' name stands for its total, so actual counts get names made of spaces, which no user can give.
        tabulated = [column for free, bound in complexes.families if bound for column in free + bound]
        self._counts = {column: Symbol(" " * (column + 1)) for column in tabulated}
        self._columns = {symbol.name: column for column, symbol in self._counts.items()}

    @property
    def components(self) -> list[int]:
        """The independent parts of the fast system that have sites."""
        return sorted({int(self._component[site[0]]) for site in self.complexes.sites})

    def occupancies(self, components: list[int]) -> list[Occupancy]:
        choices = [self._choices(site) for site in self.complexes.sites if self._component[site[0]] in components]
        if math.prod(map(len, choices)) > _MOST_OCCUPANCIES:
            raise NotAveraged
        nothing = np.zeros(len(self._totals), np.int64)
        return [
            Occupancy(
                sum((choice.held for choice in chosen), ()),
                sum((choice.change for choice in chosen), nothing),
                call("*", 1, *(choice.weight for choice in chosen)),
            )
            for chosen in product(*choices)
        ]

    def weight(self, occupancy: Occupancy) -> Expr:
        """The occupancy's probability in the fast equilibrium, up to a factor that is the same for all."""
        return self._mean(occupancy, ([], {}))

    def of(self, law: Expr) -> Expr:
        network, complexes = self.network, self.complexes
        law = substitute(law, {name: Number(value) for name, value in network.parameters.items()})
        read = [network.index[name] for name in symbols(law) if network.index[name] in complexes.constants]
        components, terms = sorted(set(self._component[read].tolist())), []
        for occupancy in self.occupancies(components):
            counts: dict[int, Expr] = {c: Number(float(c in occupancy.held)) for site in complexes.sites for c in site}
            counts |= {free[0]: self._left(free[0], occupancy) for free, bound in complexes.families if not bound}
            given = fold(substitute(law, {network.species[c]: count for c, count in (counts | self._counts).items()}))
            terms += [self._mean(occupancy, term) for term in self._separated(given, occupancy)]
        norms = [call("+", *map(self.weight, self.occupancies([component]))) for component in components]
        return fold(call("*", call("+", *terms), *(call("^", norm, -1) for norm in norms)))

    def _choices(self, site: tuple[int, ...]) -> list[Occupancy]:
        free, own = site[0], np.eye(len(self._totals), dtype=np.int64)
        total = Number(float(self._totals[free])) if self._steady[free] else Symbol(self.network.species[free])
        choices = [Occupancy((), 0 * own[0], fold(call("+", 1, call("neg", total))))]
        for column in site:
            weight = fold(call("*", total, self.complexes.constants[column]))
            choices.append(Occupancy((column,), own[column] - self.complexes.parts[column], weight))
        return [choice for choice in choices if choice.weight != Number(0.0)]

    def _left(self, free: int, occupancy: Occupancy) -> Expr:
        """The molecules that are on no site. It stops at 0, so that an impossible occupancy (weight 0) gives no nan."""
        total, taken = Symbol(self.network.species[free]), -int(occupancy.change[free])
        return call("max", call("+", total, -taken), 0) if taken else total

    def _separated(self, expr: Expr, occupancy: Occupancy) -> list[Summand]:
        """`expr` as a sum of products."""
        expr = self._in_totals(expr, occupancy)
        counts = symbols(expr) & self._columns.keys()
        if not counts:
            return [([expr], {})]
        if len(symbols(expr)) == 1:
            return [([], {self._columns[counts.pop()]: expr})]
        assert isinstance(expr, Call)
        op, args = expr.op, expr.args
        if op == "neg" or (op == "/" and args[0] != Number(1.0)):
            op, args = "*", (args[0], Number(-1.0) if op == "neg" else call("/", 1, args[1]))
        if op not in ("+", "*"):
            raise NotAveraged
        parts = [self._separated(argument, occupancy) for argument in args]
        if op == "+":
            return [term for part in parts for term in part]
        if math.prod(map(len, parts)) > _MOST_TERMS:
            raise NotAveraged
        return [_multiplied(terms) for terms in product(*parts)]

    def _in_totals(self, expr: Expr, occupancy: Occupancy) -> Expr:
        """With the polynomials that no binding changes, such as A + 2 A2, written in the totals."""
        if not isinstance(expr, Call) or not symbols(expr) & self._columns.keys():
            return expr
        if is_polynomial(expr):
            states = probes(self.network)
            others = dict(zip(self.network.species, states.T, strict=True))
            counts = states * np.isin(np.arange(states.shape[1]), [*self._counts])
            before, after = (
                evaluate(expr, others | {name: values[:, column] for name, column in self._columns.items()})
                for values in (counts, counts @ self.complexes.parts)
            )
            if np.allclose(before, after, rtol=1e-12, atol=0):
                free = self.complexes.parts.diagonal()
                totals = {n: self._left(c, occupancy) if free[c] else Number(0.0) for n, c in self._columns.items()}
                return fold(substitute(expr, totals))
        return Call(expr.op, tuple(self._in_totals(argument, occupancy) for argument in expr.args))

    def _mean(self, occupancy: Occupancy, term: Summand) -> Expr:
        """The occupancy's weight, times the mean of `term` in it."""
        factors, functions = [occupancy.weight, *term[0]], term[1]
        for number, (free, bound) in enumerate(self.complexes.families):
            shift, other = -occupancy.change[list(free)], list[int]()
            if not bound:  # With no complexes Z(T) is 1/T!, so the ratio of two is a falling factorial.
                factors += [call("max", call("+", Symbol(self.network.species[free[0]]), -i), 0) for i in range(*shift)]
                continue
            for column in functions.keys() & {*free, *bound}:
                if found := _falling_factorial(functions[column]):
                    factors += [Number(found[0]), call("^", self.complexes.constants[column], found[1])]
                    shift = shift + found[1] * self.complexes.parts[column, list(free)]
                else:
                    other.append(column)
            if len(other) > 1:
                raise NotAveraged
            if other or shift.any():
                column = other[0] if other else -1
                moment = Moment(number, tuple(shift.tolist()), column, functions.get(column))
                factors.append(self.moments.setdefault(moment, Symbol("\t" * (len(self.moments) + 1))))
        return fold(call("*", *factors))


def _multiplied(terms: tuple[Summand, ...]) -> Summand:
    functions: dict[int, Expr] = {}
    for column, function in (item for term in terms for item in term[1].items()):
        functions[column] = call("*", functions[column], function) if column in functions else function
    return [factor for term in terms for factor in term[0]], functions


def _falling_factorial(function: Expr) -> tuple[float, int] | None:
    """(c, k) if a function of one count n is c n (n-1) ... (n-k+1), whose mean is a ratio of partition functions."""
    counts = np.append(np.arange(20), [100, 10_000])
    values = evaluate(function, dict.fromkeys(symbols(function), counts))
    order = int(np.argmax(values != 0))
    scale = float(values[order]) / math.factorial(order)
    same = np.allclose(values, scale * poch(counts - order + 1, order), 1e-12, 0)
    return (scale, order) if same and is_analytic(function, symbols(function)) else None
