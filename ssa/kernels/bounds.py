"""The thinning kernel's bounds on propensities: writing laws so that they are tight, and seeing where they are not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats
from ssa.kernels.laws import Laws, Term
from ssa.kernels.tables import numbered_form
from ssa.kernels.thinning_state import TAIL
from ssa.model.expression import Call, Expr, Number, Symbol, call, evaluate, symbols
from ssa.model.network import MAX_COUNT

Product = Counter[Expr]  # Each base, and its whole exponent.

#: A bound may be at most this many times the greatest value that its law takes within a count's band.
MAX_SLACK = 30
#: If the law rises without limit, the bound may also be at most this many times its value at the highest likely count.
MAX_OVERSHOOT = 1000

_MOST_TERMS = 16  # A longer sum is not multiplied out.
_LEVELS = np.unique(np.append(0, np.geomspace(1, MAX_COUNT, 64).round()))
_ACROSS = np.linspace(0, 1, 9)[:, None]


def band(counts: Floats) -> tuple[Floats, Floats]:
    """About the least and the greatest count that the kernel allows for, round a pool's mean."""
    spread = 12 * np.sqrt(counts)
    return np.maximum(counts - spread, 0), counts + (spread + 2 * TAIL / 3)


def tightened(laws: Laws, pools: Collection[int]) -> Laws:
    """The same laws, in which each u / (d u + r) that reads one of `pools` is 1 / (d + r / u).

    A bound takes every occurrence of a count at its worst. For a Hill function as it is usually written, that is the
    highest count in the numerator and the lowest in the denominator: too high by their ratio to the Hill exponent.
    """
    names = {f"x{column}" for column in pools}
    return replace(laws, terms=tuple(_tightened_term(term, names) for term in laws.terms))


def bounding_rates(laws: Laws, states: NDArray[Any], pools: Collection[int]) -> Floats:
    """About the rates at which candidates are drawn, shape (reactions, n)."""
    low, high = states.astype(np.float64), states.astype(np.float64)
    low[:, list(pools)], high[:, list(pools)] = band(low[:, list(pools)])
    rates = replace(laws, terms=tuple(replace(term, rest=None) for term in laws.terms)).rates(high)
    with np.errstate(all="ignore"):
        for row, term in enumerate(laws.terms):
            if term.rest:
                rates[row] *= _bound(term.rest, laws, low.T, high.T)
    return np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)


def loosely_bounded(laws: Laws, pools: Collection[int], typical: Floats) -> set[int]:
    """Those of `pools` at some count of which a bound is far above its law, even when tightened.

    The other species are taken as in each of the states `typical`, and at 1.
    """
    others, found = np.vstack([typical, np.ones(laws.species)])[:, :, None, None], set()
    for term in tightened(laws, pools).terms:
        for column in term.rest_reads.intersection(pools):
            assert term.rest
            law = call("*", term.rest, *(Symbol(f"x{column}") for read, _ in term.factors if read == column))
            if _is_loose(law, laws, column, {read: others[:, read] for read in term.rest_reads}):
                found.add(column)
    return found


def _is_loose(law: Expr, laws: Laws, column: int, others: dict[int, Any]) -> bool:
    def at(counts: Any) -> Any:
        return _bound(law, laws, others | {column: counts}, others | {column: counts})

    floors, ceilings = band(_LEVELS[None])
    bound = _bound(law, laws, others | {column: floors}, others | {column: ceilings})
    reached = at(floors + _ACROSS * (ceilings - floors)).max(axis=-2, keepdims=True)
    # A saturating law's bound is at most its plateau. A high power has none, and is huge at the top of the band.
    endless = ~(at(float(MAX_COUNT)) / 2 <= at(MAX_COUNT / 4)) | np.isinf(at(float(MAX_COUNT)))
    steep = bound / MAX_OVERSHOOT > at(_LEVELS + 4 * np.sqrt(_LEVELS) + 4)
    return bool(((bound / MAX_SLACK > reached) | (endless & steep)).any())


def _bound(expr: Expr, laws: Laws, low: Any, high: Any) -> Any:
    """As the kernel works it out: each count at the end, `low[column]` or `high[column]`, that raises the whole."""
    leaves: list[tuple[str, bool]] = []
    form, values = numbered_form(expr, True, laws, leaves), {}
    for place, (name, rising) in enumerate(leaves):
        source = laws.constants if name[0] != "x" else high if rising else low
        values[f"{'f' if name[0] == 'f' else 'v'}{place}"] = source[int(name[1:])]
    return evaluate(form, values)


def _tightened_term(term: Term, pools: set[str]) -> Term:
    if term.rest is None or not symbols(term.rest) & pools:
        return term
    # A small power in the numerator was moved into `factors`. Move it back, to pair it with the denominator.
    moved = [(column, offset) for column, offset in term.factors if f"x{column}" in pools and not offset]
    kept = tuple(factor for factor in term.factors if factor not in moved)
    rest = _tightened(call("*", *(Symbol(f"x{column}") for column, _ in moved), term.rest), pools)
    return Term(kept, rest, term.signed)


def _tightened(expr: Expr, pools: set[str]) -> Expr:
    if not isinstance(expr, Call) or not symbols(expr) & pools:
        return expr
    if expr.op in ("*", "/"):
        above, below = _fraction(expr)
        if paired := _paired(above, below, pools):
            return paired
        sums = [base for base, power in above.items() if power == 1 and 1 < len(_terms(base)) <= _MOST_TERMS]
        for total in sums[:1]:  # As in (g0 + g1 u) / (1 + u).
            parts = [_fraction(term) for term in _terms(total)]
            parts = [(above - Counter([total]) + top, below + bottom) for top, bottom in parts]
            pairs = [_paired(*part, pools) for part in parts]
            if any(pairs):
                return call("+", *(pair or _quotient(*part) for pair, part in zip(pairs, parts, strict=True)))
    return Call(expr.op, tuple(_tightened(argument, pools) for argument in expr.args))


def _paired(above: Product, below: Product, pools: set[str]) -> Expr | None:
    """above / below, with u / (u + r) as 1 / (1 + r / u) for each sum in `below` that allows it. None if none does."""
    divided: Product = Counter()
    for factor in below.elements():
        total, terms = factor, _terms(factor)
        parts = [_fraction(term) for term in terms] if len(terms) > 1 else []
        shares = [Counter({base: power for base, power in top.items() if _varies(base)}) for top, _ in parts]
        fitting = [
            i for i, share in enumerate(shares) if share <= above and any(symbols(base) & pools for base in share)
        ]
        if fitting:
            best = max(fitting, key=lambda i: shares[i].total())
            (top, bottom), share = parts[best], shares[best]
            others = call("/", call("+", *terms[:best], *terms[best + 1 :]), _product(share))
            above, total = above - share, call("+", _quotient(top - share, bottom), others)
        divided[total] += 1
    return _quotient(above, divided) if divided != below else None


def _fraction(expr: Expr) -> tuple[Product, Product]:
    """The factors of the numerator and the denominator, with exponents. A quotient in the denominator is kept whole."""
    if isinstance(expr, Call) and expr.op == "*":
        tops, bottoms = zip(*map(_fraction, expr.args), strict=True)
        return sum(tops, Counter()), sum(bottoms, Counter())
    if isinstance(expr, Call) and expr.op == "/":
        (top, bottom), (under, nested) = map(_fraction, expr.args)
        return top, bottom + (Counter([expr.args[1]]) if nested else under)
    if isinstance(expr, Call) and expr.op == "^" and isinstance(power := expr.args[1], Number) and power.value > 0:
        return Counter({expr.args[0]: int(power.value)}), Counter()
    return Counter([expr]), Counter()


def _terms(expr: Expr) -> list[Expr]:
    if isinstance(expr, Call) and expr.op == "+":
        return [term for argument in expr.args for term in _terms(argument)]
    return [expr]


def _varies(expr: Expr) -> bool:
    return any(name[0] == "x" for name in symbols(expr))


def _product(factors: Product) -> Expr:
    powers = [base if power == 1 else call("^", base, power) for base, power in factors.items()]
    return call("*", *powers) if powers else Number(1.0)


def _quotient(above: Product, below: Product) -> Expr:
    return call("/", _product(above), _product(below)) if below else _product(above)
