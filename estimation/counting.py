"""Sparse counts of lagged transitions: several lags in one pass, one dask task for each independent group."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from estimation import compiled
from estimation.errors import EstimationError
from estimation.linear import Floats, Indices, off_diagonal, row_sums
from estimation.microstates import Discretization, Labels, as_states
from estimation.sources import Source, WeightedWindow

T = TypeVar("T")

#: Calls a function once for each tuple of arguments, anywhere and in any order, and lists the results.
Runner = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]

#: A group's counts at each lag, the sums over each cell's frames, and the counts of its second half.
_Counted = tuple[list[sparse.csr_array], Floats, sparse.csr_array]

MOST_GROUPS = 32  # More are pooled, since the jackknife costs a solve for each.

_UNWEIGHTED = np.empty(0)
_FEW_CELLS = 1024  # Up to so many, a square table is small, and three times as quick as a hash table.


class Counter:
    """Sums the weights of (start, end) pairs. Memory grows with the distinct pairs only."""

    _used: int

    def __init__(self) -> None:
        self._reset(1024)

    def add(self, start: Indices, end: Indices, weights: Floats | None = None) -> None:
        """A pair with a negative label is skipped."""
        start, end = as_states(start), as_states(end)
        weights = _as_weights(weights)
        while len(start):
            done, self._used = compiled.add_pairs(self._keys, self._totals, self._used, start, end, weights)
            start, end, weights = start[done:], end[done:], weights[done:]
            if len(start):
                held = self._entries()
                self._reset(4 * len(self._keys))
                self.add(*held)

    def matrix(self, size: int) -> sparse.csr_array:
        start, end, totals = self._entries()
        return sparse.csr_array((totals, (start, end)), shape=(size, size))

    def _reset(self, slots: int) -> None:
        self._keys, self._totals, self._used = np.full(slots, compiled.EMPTY), np.zeros(slots), 0

    def _entries(self) -> tuple[Labels, Labels, Floats]:
        held = self._keys != compiled.EMPTY
        keys = self._keys[held]
        return (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32), self._totals[held]


class _SquareCounter:
    """A `Counter` for few cells."""

    def __init__(self, size: int) -> None:
        self._totals = np.zeros((size + 1, size + 1))

    def add(self, start: Labels, end: Labels, weights: Floats | None = None) -> None:
        compiled.add_to_square(self._totals, as_states(start), as_states(end), _as_weights(weights))

    def matrix(self, size: int) -> sparse.csr_array:
        totals = self._totals[:-1, :-1]
        held = totals != 0
        ends = np.broadcast_to(np.arange(size, dtype=np.int32), held.shape)[held]
        rows = np.concatenate([[0], held.sum(axis=1).cumsum()], dtype=np.int32)
        return sparse.csr_array((totals[held], ends, rows), shape=(size, size))


def _as_weights(weights: Floats | None) -> Floats:
    return _UNWEIGHTED if weights is None else np.require(weights, np.float64, ["C", "W"])


def unstuck(counts: Any, within: Any = None) -> Floats:
    """The diagonal of weighted `counts`, scaled down for each cell that over twice as much weight entered as left.

    A heavy walker may enter a cell that otherwise has light ones, and be merged away before it leaves. Its stay is
    then counted and its exit is not, so the cell would seem to hold walkers far longer than it does. The weight in
    and out is taken from `within`, which is `counts` unless given.
    """
    within = counts if within is None else within
    moves = off_diagonal(within)
    entered, left = row_sums(moves.T.tocsr()), row_sums(moves)
    return counts.diagonal() * np.where((entered > 2 * left) & (left > 0), 2 * left / np.maximum(entered, 1e-305), 1)


def count_transitions(trajectories: Sequence[ArrayLike], lag: int, size: int | None = None) -> sparse.csr_array:
    """Counts the transitions in discrete trajectories, with a sliding window.

    Parameters
    ----------
    trajectories : sequence of array_like of int, each of shape (frames,)
        The state of each frame, numbered from 0. Lengths may differ. A pair that starts or ends on a negative label
        is skipped, but one that only spans such a frame is counted.
    lag : int
        Frames from the start of a pair to its end. At least 1.
    size : int, optional
        The number of states, which must exceed every label. By default, one more than the largest label.

    Returns
    -------
    scipy.sparse.csr_array of float, shape (size, size)
        Entry [i, j] is the number of frames in state i that are followed by state j after `lag` frames.
        `Chain.from_transitions` takes it.

    Raises
    ------
    EstimationError
        If `lag` is under 1.
    """
    if lag < 1:
        raise EstimationError(f"The lag is {lag} frames. It must be at least 1.")
    arrays = [np.asarray(trajectory, dtype=np.int32) for trajectory in trajectories]
    counter = Counter()
    for labels in arrays:
        counter.add(labels[:-lag], labels[lag:])
    return counter.matrix(size or 1 + max(int(labels.max(initial=0)) for labels in arrays))


@dataclass(frozen=True, eq=False)
class Counts:
    """One pass over the data. `matrices[g][l]` counts the transitions of group g at `lags[l]` frames."""

    lags: tuple[int, ...]
    dt: float
    weighted: bool
    matrices: list[list[sparse.csr_array]]
    means: Floats  # (cells, species): mean counts within each cell.
    weights: Floats  # (cells,): total weight of the frames in each cell.
    frames: Floats  # (groups, cells): how many frames those were.
    unassigned: float  # Weight of the frames in no cell.
    late: Sequence[sparse.csr_array] = ()  # Of weighted frames: each group's second half, at the first lag.

    @cached_property
    def totals(self) -> list[sparse.csr_array]:
        """Of all groups, at each lag."""
        return [reduce(add, lag) for lag in zip(*self.matrices, strict=True)]


def on_dask(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    """The default `Runner`: one task for each call, on dask's current scheduler."""
    import dask

    return list(dask.compute(*(dask.delayed(partial(function, *arguments))() for arguments in calls)))


def count(source: Source, microstates: Discretization, lags: Sequence[int], run: Runner = on_dask) -> Counts:
    """Discretizes `source` and counts it at all `lags`, given in frames. Very many groups are pooled into fewer."""
    parts = over_groups(run, _count_group, source, microstates, tuple(lags))
    groups = math.ceil(len(parts) / math.ceil(len(parts) / MOST_GROUPS))
    parts = [reduce(_pooled, parts[group::groups]) for group in range(groups)]
    sums = np.sum([part[1] for part in parts], axis=0)
    weights = sums[:-1, -2]
    means = sums[:-1, :-2] / np.where(weights > 0, weights, 1)[:, None]
    frames = np.array([part[1][:-1, -1] for part in parts])
    matrices = [part[0] for part in parts]
    late = [part[2] for part in parts if source.weighted]
    return Counts(tuple(lags), source.dt, source.weighted, matrices, means, weights, frames, float(sums[-1, -2]), late)


def _pooled(first: _Counted, second: _Counted) -> _Counted:
    return [a + b for a, b in zip(first[0], second[0], strict=True)], first[1] + second[1], first[2] + second[2]


def over_groups(run: Runner, function: Callable[..., T], source: Source, *arguments: Any) -> list[T]:
    """`function(source.part(g), *arguments)` for each group g."""
    return run(function, [(source.part(group), *arguments) for group in range(source.groups)])


def _count_group(source: Source, microstates: Discretization, lags: tuple[int, ...]) -> _Counted:
    """Counts a source of one group. At the first lag, the second half of a weighted run has a counter of its own."""
    size, assign = microstates.size, microstates.assigner()
    late, *counters = (_SquareCounter(size) if size <= _FEW_CELLS else Counter() for _ in range(1 + len(lags)))
    sums, coming = None, source.length
    for window in source.windows(0, max(lags)):
        labels = assign(window.states)
        for lag, counter in zip(lags, counters, strict=True):
            start, end, masses = window.pairs(labels, lag)
            if counter is counters[0] and isinstance(window, WeightedWindow):
                assert masses is not None
                coming -= len(window.frames) - window.overlap
                early = max(len(start) - max(source.length // 2 - coming, 0) * window.frames.shape[1], 0)
                late.add(start[early:], end[early:], masses[early:])
                start, end, masses = start[:early], end[:early], masses[:early]
            counter.add(start, end, masses)
        if sums is None:
            sums = np.zeros((size + 1, window.states.shape[1] + 2))
        weights = _as_weights(window.weights)
        compiled.add_states(sums, as_states(window.fresh(labels)), as_states(window.fresh(window.states)), weights)
    assert sums is not None
    first, *others, second_half = (counter.matrix(size) for counter in (*counters, late))
    return [first + second_half, *others], sums, second_half
