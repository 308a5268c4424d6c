"""Finds the conserved totals of a stoichiometry, in a time that grows only with its nonzero entries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A conserved group of at most this many molecules is taken for the states of a gene's copies.
MAX_GENE_COPIES = 4
#: A limit on classes × linear programs. Past it, a species keeps any total found for it, though a tighter may exist.
_EFFORT = 20_000

Balance = dict[int, int]  # One reaction's change, by column. With a conserved total's weights, it sums to 0.


@dataclass(frozen=True)
class Conservation:
    """sum(weights * state[species]) == total, with positive weights. `species` are column numbers."""

    species: tuple[int, ...]
    weights: tuple[float, ...]
    total: float


def find_conservations(stoichiometry: NDArray[np.int64], initial: NDArray[np.int64]) -> tuple[Conservation, ...]:
    """For each species that some conserved total bounds, the total that bounds it most tightly."""
    balances: list[Balance] = [{} for _ in stoichiometry]
    for row, column in np.argwhere(stoichiometry != 0).tolist():
        balances[row][column] = int(stoichiometry[row, column])
    classes = _reduce(balances)
    found: set[Conservation] = set()
    parts = []
    for heads, rows in _parts(classes, balances):
        members = [classes[head] for head in heads]
        if rows:
            parts.append(_Part(members, _numbered(rows, heads), initial))
        else:
            columns = sorted(members[0])
            found.add(Conservation(tuple(columns), (1.0,) * len(columns), float(initial[columns].sum())))
    found.update(_totals(parts) if parts else ())
    return tuple(sorted(found, key=lambda law: law.species))


def _reduce(balances: list[Balance]) -> dict[int, list[int]]:
    """Groups species into classes that have the same weight in every total, each under one member, its head.

    `balances` is rewritten in terms of the heads.
    A reaction that only makes, or only removes, shows that none of its species is conserved. One that turns
    a molecule into another shows that the two weigh the same. Either may simplify other reactions in turn.
    """
    rows_of: dict[int, set[int]] = {}
    for row, balance in enumerate(balances):
        for column in balance:
            rows_of.setdefault(column, set()).add(row)
    classes = {column: [column] for column in rows_of}
    pending = list(range(len(balances)))
    while pending:
        balance = balances[pending.pop()]
        if len({change > 0 for change in balance.values()}) == 1:
            for column in list(balance):
                del classes[column]
                for row in rows_of.pop(column):
                    del balances[row][column]
                    pending.append(row)
        elif len(balance) == 2 and not sum(balance.values()):
            merged, head = sorted(balance, key=lambda column: len(rows_of[column]) + len(classes[column]))
            classes[head] += classes.pop(merged)
            for row in rows_of.pop(merged):
                if change := balances[row].pop(merged) + balances[row].pop(head, 0):
                    balances[row][head] = change
                    rows_of[head].add(row)
                else:
                    rows_of[head].discard(row)
                pending.append(row)
    return classes


def _parts(classes: dict[int, list[int]], balances: list[Balance]) -> Iterator[tuple[list[int], list[Balance]]]:
    """The sets of classes that share no reaction with each other, and the balances of each."""
    rows_of: dict[int, set[int]] = {head: set() for head in classes}
    for row, balance in enumerate(balances):
        for head in balance:
            rows_of[head].add(row)
    seen: set[int] = set()
    for first in (head for head in classes if head not in seen):
        heads, rows = [first], set[int]()
        seen.add(first)
        for head in heads:
            new = {other for row in rows_of[head] - rows for other in balances[row]} - seen
            rows |= rows_of[head]
            seen |= new
            heads += new
        yield sorted(heads), [balances[row] for row in sorted(rows)]


def _numbered(balances: list[Balance], heads: list[int]) -> list[tuple[int, int, int]]:
    """The distinct balances, as (row, place among `heads`, change)."""
    place = {head: number for number, head in enumerate(heads)}
    distinct = dict.fromkeys(tuple(sorted(balance.items())) for balance in balances)
    return [(row, place[head], change) for row, balance in enumerate(distinct) for head, change in balance]


class _Part:
    """Classes that reactions tie together, and how far the search for their totals has come."""

    def __init__(
        self, classes: list[list[int]], entries: list[tuple[int, int, int]], initial: NDArray[np.int64]
    ) -> None:
        pairs = sorted((column, place) for place, members in enumerate(classes) for column in members)
        self.columns, self.owners = np.array(pairs).T
        self.counts, self.size, self.entries = initial[self.columns], len(classes), np.array(entries)
        self.cost = np.bincount(self.owners, self.counts + 1e-4)  # Of equal totals, prefer the one with fewer members.
        self.tried, self.covered, self.bounded = np.zeros((3, self.size), dtype=bool)
        self.order = iter(self.owners[np.argsort(self.counts, kind="stable")].tolist())
        self.spent = 0

    def ask(self) -> NDArray[np.bool_] | None:
        """Lower bounds on the weights for the next linear program: 1 for a class that still needs a total, else 0."""
        for place in self.order:
            if not (self.tried[place] or self.covered[place] or (self.bounded[place] and self.spent > _EFFORT)):
                self.tried[place], self.spent = True, self.spent + self.size
                return np.asarray(np.arange(self.size) == place)
        return None

    def total(self, solution: NDArray[np.float64]) -> Conservation:
        inside = solution > 1e-9
        members = inside[self.owners]
        weights = np.round(solution[self.owners[members]] / solution[inside].min(), 9)
        total = float(weights @ self.counts[members])
        # A bound promoter is also in its protein's total, which must not hide the promoter's own.
        self.covered[inside] = total <= MAX_GENE_COPIES
        self.bounded |= inside
        return Conservation(tuple(self.columns[members].tolist()), tuple(weights.tolist()), total)


def _totals(parts: list[_Part]) -> Iterator[Conservation]:
    """Each linear program serves all the parts at once, since they share nothing."""
    from scipy.optimize import linprog
    from scipy.sparse import hstack

    # First rule out the classes that are in no total. Write each weight as a share in [0, 1] plus a remainder, and
    # maximize the shares: only a class that can have no weight keeps a share of 0.
    balance, ends = _joined(parts)
    size = balance.shape[1]
    limits = [(0, 1)] * size + [(0, None)] * size
    zeros = np.zeros(balance.shape[0])
    widest = linprog(np.repeat([-1.0, 0.0], size), A_eq=hstack([balance, balance]), b_eq=zeros, bounds=limits)
    for part, shares in zip(parts, np.split(widest.x[:size], ends), strict=True) if widest.success else ():
        part.tried |= shares < 0.5
    while asked := {part: least for part in parts if (least := part.ask()) is not None}:
        parts, lowest = list(asked), np.concatenate(list(asked.values()))
        balance, ends = _joined(parts)
        cost = np.concatenate([part.cost for part in parts])
        bounds = np.column_stack([lowest, np.full(len(lowest), np.inf)])
        solution = linprog(cost, A_eq=balance, b_eq=np.zeros(balance.shape[0]), bounds=bounds)
        if solution.success:
            yield from map(_Part.total, parts, np.split(solution.x, ends))
        else:  # Weights beyond the range of floating point, as in a long chain of doublings.
            parts = [part for part in parts if part.spent <= _EFFORT]


def _joined(parts: list[_Part]) -> tuple[Any, NDArray[np.int64]]:
    """The parts' balances as the blocks of one sparse matrix, and the columns at which it is cut into them."""
    from scipy.sparse import csr_array

    shapes = np.array([(part.entries[-1, 0] + 1, part.size, 0) for part in parts])
    corners = np.cumsum(shapes, axis=0) - shapes
    rows, places, changes = np.vstack([part.entries + corner for part, corner in zip(parts, corners, strict=True)]).T
    return csr_array((changes.astype(float), (rows, places))), corners[1:, 1]
