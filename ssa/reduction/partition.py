"""A family's partition function Z over its totals, and the conditional means and draws that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from ssa.aliases import Counts, Floats, Integers
from ssa.errors import SimulationError
from ssa.model.expression import Expr, evaluate, symbols
from ssa.reduction import loops
from ssa.reduction.complexes import Complexes


@dataclass(frozen=True)
class Moment:
    """Z(T - shift) / Z(T), times the mean at T - shift of a `function` of the count in `column`, if there is one."""

    family: int
    shift: tuple[int, ...]
    column: int = -1
    function: Expr | None = None


class PartitionFunction:
    """Z of one family, for totals below `limits`. No entry depends on those, so growing changes no trajectory."""

    def __init__(self, complexes: Complexes, family: int, limits: Counts) -> None:
        self.free, self.bound = (np.array(columns, np.int64) for columns in complexes.families[family])
        self.limits, self._shape = limits, limits + 1
        self.strides = np.append(np.cumprod(self._shape[:0:-1])[::-1], 1).astype(np.int64)
        self._members = [*self.free.tolist(), *self.bound.tolist()]
        self._parts = np.ascontiguousarray(complexes.parts[np.ix_(self._members, self.free)])
        self._logs = np.log([float(evaluate(complexes.constants[column], {})) for column in self._members])
        counts = np.arange(self._shape.max())
        self._poisson = np.outer(self._logs, counts) - gammaln(counts + 1)
        self._whole = self._partition(np.ones(len(self._members), bool))

    def table(self, moment: Moment) -> Floats:
        """`moment` for each vector of totals, flattened. It is nan where a total is at its limit."""
        whole, means = self._whole.reshape(self._shape), np.ones(self._shape)
        if moment.function is not None:
            species = self._members.index(moment.column)
            values = evaluate(moment.function, dict.fromkeys(symbols(moment.function), np.arange(self._shape.max())))
            without = self._partition(np.arange(len(self._members)) != species)
            complete = loops.fill_means(
                self._parts, self._parts @ self.strides, species, self._poisson[species], np.array(values),
                self._whole, without, self._shape, self._zeros(), means.reshape(-1),
            )  # fmt: skip
            if not complete:
                raise SimulationError("The fast reactions cannot be averaged accurately. Use --no-reduce.")
        here = tuple(slice(shift, None) for shift in moment.shift)
        there = tuple(slice(max(size - shift, 0)) for size, shift in zip(self._shape, moment.shift, strict=True))
        table = np.zeros(self._shape)
        table[here] = np.exp(whole[there] - whole[here]) * means[there]
        for axis in range(table.ndim):
            table.swapaxes(0, axis)[-1] = np.nan
        return table.ravel()

    def places(self, totals: Integers) -> Counts:
        """Where each of `totals` (n, species) is in a table."""
        return np.asarray(sum(totals[:, column] * step for column, step in zip(self.free, self.strides, strict=True)))

    def draw(self, states: NDArray[np.int32], seeds: NDArray[np.uint64]) -> None:
        """Turns some of the free molecules of `states` into complexes, in place."""
        own = slice(len(self.free), None)
        loops.draw_complexes(
            states, seeds, self.free, self.bound, self._parts[own], self.strides, self._poisson[own], self._partial,
            self._zeros(),
        )  # fmt: skip

    @cached_property
    def _partial(self) -> Floats:
        order = np.arange(len(self._members))
        return np.array([*(self._partition(order < size) for size in order[len(self.free) :]), self._whole])

    def _partition(self, present: np.ndarray) -> Floats:
        parts, table = self._parts[present], np.empty(self._shape.prod())
        loops.fill_partition(parts, parts @ self.strides, self._logs[present], self._shape, self._zeros(), table)
        return table

    def _zeros(self) -> Counts:
        return np.zeros(len(self.free), np.int64)
