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

#: The rows of a tally: the best estimate of the weight in each outcome, the weight surely in it, and that possibly so.
BEST, SURELY, POSSIBLY = range(3)

Tally = Callable[[Cells, Floats], Floats]

_PROMOTER_SCALE = 3.0  # A change of promoter state is as far as six standard deviations of a Poisson count.
_CONTESTED = 0.4  # A sampled microstate with this membership in a second phenotype may belong to either.
#: A cell far from all microstates may belong to a second phenotype whose centre is within this many times the distance
#: to its own: for an exact result, and for a sampled one, which cannot show how the border runs out there.
_TIE, _NO_BORDER = 1.1, 2.0
_SAMPLED = 0.999  # The sampled region is where this part of a result's frames lies.


class Outcomes(Protocol):
    """The classes into which treated cells are sorted."""

    @property
    def count(self) -> int: ...

    @property
    def columns(self) -> list[int]:
        """The species that tell the outcomes apart."""

    @property
    def examples(self) -> Floats:
        """States that cells are expected to reach, shape (n, species)."""

    def tallier(self, treatment: Treatment) -> Tally:
        """A function from cells and their weights to a tally, shape (3, count). Each thread needs its own."""

    def distance(self, treatment: Treatment, outcome: int, cells: Cells, time: float) -> Floats:
        """How far each cell is from an outcome. Only the order and the differences matter, not the unit or the zero."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """One outcome: that a cell has met the condition `treatment.until`, at which it stops."""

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
    """An expression for how far a state is from making `condition` equal `holds`; 0 if it does.

    The parts of an "and" add up, so that progress in any of them counts.
    """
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
    """A result's macrostates as outcomes. A state outside its microstates goes with the nearest microstate.

    An exact result lists every promoter configuration that a phenotype has. A cell with another one, such as a
    progenitor that has yet to commit, is in no phenotype.
    """

    def __init__(self, result: Result) -> None:
        micro, layout, cloud = result.micro, result.layout, result.micro.cloud
        assert micro.discretization is not None
        self.count, self.columns, self._exact = len(result.names), list(layout.dynamic), result.method == "exact"
        self._discretization, self._owners = micro.discretization, micro.assignments
        self._rows = np.full(micro.discretization.size + 1, -1)  # The microstate of each cell of the discretization.
        self._rows[micro.cell_ids] = np.arange(len(micro.cell_ids))
        second = np.argsort(-micro.memberships, axis=1, kind="stable")[:, min(1, self.count - 1)]
        contested = (micro.memberships[np.arange(len(second)), second] > _CONTESTED) & (not self._exact)
        self._rivals = np.where(contested, second, self._owners)
        laws = local_equilibria(micro.stationary, micro.assignments, self.count).T
        self.examples: Floats = (laws @ micro.states).round()
        self._scales = np.where(np.isin(self.columns, layout.promoters), _PROMOTER_SCALE, 1.0)
        self._points = self._place(micro.states)
        self._centres = laws @ self._points
        #: A cell farther than this from its microstate is outside the sampled region, where borders are unknown.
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
        """Coordinates in which Poisson noise is the same everywhere."""
        return np.sqrt(states[:, self.columns]) * self._scales

    def _offsets(self, states: np.ndarray, rows: Indices) -> Floats:
        return np.linalg.norm(self._place(states) - self._points[rows], axis=1)

    def _nearby_rivals(self, cells: Cells, owners: Indices) -> Indices:
        """For each cell, another phenotype whose centre is about as near as its owner's; or else the owner."""
        distances, rows = cdist(self._place(cells), self._centres), np.arange(len(cells))
        own = distances[rows, owners]
        distances[rows, owners] = np.inf
        close = distances.min(axis=1) < (_TIE if self._exact else _NO_BORDER) * own
        return np.where(close, distances.argmin(axis=1), owners)
