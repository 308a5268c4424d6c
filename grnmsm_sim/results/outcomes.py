"""What is counted in treated cells: their phenotype, or whether they have met a condition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from estimation.coarse import local_equilibria
from estimation.linear import Floats, Indices
from estimation.microstates import hash_rows
from grnmsm_sim.results.result import Result
from ssa.model.expression import COMPARISONS, Call, Expr, call, symbols
from ssa.model.treatment import Cells, Treatment

#: The rows of a tally: the cells in each outcome, those that surely are, and those that may be.
BEST, SURELY, POSSIBLY = range(3)

Tally = Callable[[Cells, Floats], Floats]

_PROMOTER_SCALE = 3.0  # Another promoter state is as far off as six standard deviations of a count.
_CONTESTED = 0.4  # A sampled microstate with this membership in a second phenotype may belong to either.
#: So may a cell, if a second phenotype's centre is within this many times the distance to the nearest:
_TIE = 1.1  # for one in a state that an exact result does not have,
_NO_BORDER = 2.0  # and for one where no sampled switch shows how the border runs.
_SAMPLED = 0.999  # The part of a result's frames that marks out where it has sampled.


class Outcomes(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def columns(self) -> list[int]:
        """The species that tell the outcomes apart."""

    @property
    def examples(self) -> Floats:
        """States that cells are expected to reach, shape (n, species)."""

    def tallier(self, treatment: Treatment) -> Tally:
        """A function from cells and their weights to a tally, shape (3, count). For one thread."""

    def distance(self, treatment: Treatment, outcome: int, cells: Cells, time: float) -> Floats:
        """How far each cell is from an outcome, in any unit and from any origin."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """One outcome: the condition at which the cells of `treatment` stop has held."""

    columns: list[int]
    examples: Floats
    count = 1

    @classmethod
    def of(cls, treatment: Treatment) -> Arrival:
        assert treatment.until is not None
        index = treatment.network.index
        return cls(sorted(index[name] for name in symbols(treatment.until) & index.keys()), np.zeros((0, len(index))))

    def tallier(self, treatment: Treatment) -> Tally:
        return lambda cells, weights: np.full((3, 1), weights @ cells[:, -1])

    def distance(self, treatment: Treatment, outcome: int, cells: Cells, time: float) -> Floats:
        assert treatment.until is not None
        return np.nan_to_num(treatment.evaluate(_shortfall(treatment.until), cells, time), posinf=0, neginf=0)


def _shortfall(condition: Expr, holds: bool = True) -> Expr:
    """By how much `condition` misses being `holds`. The parts of an "and" add up, so that all progress counts."""
    if not isinstance(condition, Call) or condition.op not in (*COMPARISONS, "and", "or", "not"):
        return _shortfall(call("!=", condition, 0), holds)
    op, args = condition.op, condition.args
    if op == "not":
        return _shortfall(args[0], not holds)
    if op in ("and", "or"):
        return call("+" if (op == "and") == holds else "min", *(_shortfall(arg, holds) for arg in args))
    excess = call("+", args[0], call("neg", args[1]))
    if op in ("==", "!="):
        return call("abs", excess) if (op == "==") == holds else call("==", excess, 0)
    missed = call("not", condition) if holds else condition
    return call("*", missed, call("+", call("abs", excess), call("==", excess, 0)))


class Phenotypes:
    """The macrostates of a result, widened to all states: one that it does not know goes with the nearest that it does.

    An exact result knows every promoter configuration that a phenotype has. A cell with another, such as a
    progenitor that has yet to commit, is in none.
    """

    def __init__(self, result: Result) -> None:
        micro, layout, cloud = result.micro, result.layout, result.micro.cloud
        assert micro.discretization is not None
        self.count, self.columns, self._exact = len(result.names), list(layout.dynamic), result.method == "exact"
        self._discretization, self._owners = micro.discretization, micro.assignments
        self._rows = np.full(micro.discretization.size + 1, -1)  # Each cell's microstate.
        self._rows[micro.cell_ids] = np.arange(len(micro.cell_ids))
        second = np.argsort(-micro.memberships, axis=1, kind="stable")[:, min(1, self.count - 1)]
        contested = (micro.memberships[np.arange(len(second)), second] > _CONTESTED) & (not self._exact)
        self._rivals = np.where(contested, second, self._owners)
        laws = local_equilibria(micro.stationary, micro.assignments, self.count).T
        self.examples: Floats = (laws @ micro.states).round()
        self._scales = np.where(np.isin(self.columns, layout.promoters), _PROMOTER_SCALE, 1.0)
        self._points = self._place(micro.states)
        self._centres = laws @ self._points
        #: How far from its microstate a cell may lie, for the border that was sampled to say anything about it.
        self._reach = float(np.quantile(self._offsets(cloud.states, cloud.microstates), _SAMPLED))
        if any(notice.code == "not-connected" for notice in result.warnings):
            self._reach = -1.0
        self._promoters = list(layout.promoters) if self._exact else []
        self._configurations = np.unique(hash_rows(micro.states.astype(np.int32), self._promoters))

    def tallier(self, treatment: Treatment) -> Tally:
        if self.count == 1:
            return lambda cells, weights: np.full((3, 1), weights.sum())
        assign = self._discretization.assigner()

        def tally(cells: Cells, weights: Floats) -> Floats:
            counts = treatment.counts(cells)
            rows = self._rows[assign(counts)]
            strange = unknown = np.flatnonzero(rows < 0)
            if len(unknown):
                rows[unknown] = self._tree.query(self._place(cells[unknown]))[1]
                weights = weights.copy()
                weights[unknown] *= np.isin(hash_rows(counts[unknown], self._promoters), self._configurations)
            if not self._exact:
                strange = np.flatnonzero(self._offsets(cells, rows) > self._reach)
            owners, rivals = self._owners[rows], self._rivals[rows]
            rivals[strange] = self._nearby_rivals(cells[strange], owners[strange])
            sure = owners == rivals
            best = np.bincount(owners, weights, self.count)
            possibly = best + np.bincount(rivals, weights * ~sure, self.count)
            return np.array([best, np.bincount(owners, weights * sure, self.count), possibly])

        return tally

    def distance(self, treatment: Treatment, outcome: int, cells: Cells, time: float) -> Floats:
        distances = cdist(self._place(cells), self._centres)
        return distances[:, outcome] - np.delete(distances, outcome, axis=1).min(axis=1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)

    def _place(self, states: np.ndarray) -> Floats:
        return np.sqrt(states[:, self.columns]) * self._scales

    def _offsets(self, states: np.ndarray, rows: Indices) -> Floats:
        return np.linalg.norm(self._place(states) - self._points[rows], axis=1)

    def _nearby_rivals(self, cells: Cells, owners: Indices) -> Indices:
        distances, rows = cdist(self._place(cells), self._centres), np.arange(len(cells))
        own = distances[rows, owners]
        distances[rows, owners] = np.inf
        close = distances.min(axis=1) < (_TIE if self._exact else _NO_BORDER) * own
        return np.where(close, distances.argmin(axis=1), owners)
