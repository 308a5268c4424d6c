"""Plain and weighted trajectories behind one interface: windows of frames, in independent groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from estimation import compiled
from estimation.linear import Floats
from estimation.microstates import States, as_states

GROUPS = 20  # Into which plain trajectories are divided, for the jackknife.
_WINDOW_VALUES = 2**21  # Counts held in memory at once, for each task.
_WALKER_VALUES = 2**18  # The same for walkers. They take many passes, which are quicker within the CPU's cache.

Pairs = tuple[NDArray[Any], NDArray[Any], Floats | None]


@dataclass(frozen=True, eq=False)
class PlainWindow:
    """`frames` has shape (trajectories, time, species). Its first `overlap` frames were in the previous window."""

    frames: States
    overlap: int = 0
    weights = None

    @property
    def states(self) -> States:
        return self.frames.reshape(-1, self.frames.shape[-1])

    def fresh(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of `values`, one for each row of `states`, those that no earlier window held."""
        return self._part(values, self.overlap, None)

    def pairs(self, values: NDArray[Any], lag: int) -> Pairs:
        """`values` at the start and at the end of each new pair `lag` frames apart, and the pairs' weights."""
        first, length = max(self.overlap, lag), self.frames.shape[1]
        return self._part(values, first - lag, max(length - lag, 0)), self._part(values, first, None), None

    def _part(self, values: NDArray[Any], start: int, stop: int | None) -> NDArray[Any]:
        part = values.reshape(*self.frames.shape[:2], *values.shape[1:])[:, start:stop]
        return part.reshape(part.shape[0] * part.shape[1], *values.shape[1:])


@dataclass(frozen=True, eq=False)
class WeightedWindow:
    """Iterations of a weighted ensemble: `frames` (iterations, walkers, species), with weights and parents.

    `parents[i, w]` is the walker of iteration i - 1 that walker w came from. Unused places have weight 0.
    """

    frames: States
    walker_weights: Floats
    parents: NDArray[np.int32]
    overlap: int = 0

    @property
    def states(self) -> States:
        return self.frames.reshape(-1, self.frames.shape[-1])

    @property
    def weights(self) -> Floats:
        """Of the frames that no earlier window held."""
        return self.walker_weights[self.overlap :].ravel()

    def fresh(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self.overlap * self.frames.shape[1] :]

    def pairs(self, values: NDArray[Any], lag: int) -> Pairs:
        """Each walker with its ancestor. The pair carries the descendant's weight, which keeps the counts unbiased.

        `values` are labels or row numbers.
        """
        walkers = self.parents.shape[1]
        first = max(self.overlap, lag)
        return (
            compiled.gather(as_states(values), self._ancestors(lag)[first * walkers :]),
            values[first * walkers :],
            self.walker_weights[first:].ravel(),
        )

    def _ancestors(self, lag: int) -> NDArray[np.int32]:
        """Rows of `states`, `lag` iterations back. Meaningless for the first `lag` iterations."""
        if lag not in self._known:
            self._known[lag] = compiled.gather(self._ancestors(lag // 2), self._ancestors(lag - lag // 2))
        return self._known[lag]

    @cached_property
    def _known(self) -> dict[int, NDArray[np.int32]]:
        """The `_ancestors` found so far, by lag."""
        return {1: compiled.parent_rows(as_states(self.parents))}


Window = PlainWindow | WeightedWindow


class Source(Protocol):
    """Trajectories as the estimator reads them: evenly spaced frames, in statistically independent groups.

    `PlainSource` and `WeightedSource` meet this protocol. Each group is read by one task, and is left out in turn for
    the intervals. A source is pickled for each task, so it should refer to large data and not hold it.

    Attributes
    ----------
    dt : float
        The time between frames.
    weighted : bool
        Whether the frames are walkers of a weighted ensemble. Their states then have one more column, the last, for
        the origin: the basin that the walker last visited.
    groups : int
        The number of groups.
    frames : int
        The number of frames in all groups. Each place for a walker in each iteration counts as one.
    length : int
        The number of frames in a typical trajectory, or of iterations in a replica.
    """

    @property
    def dt(self) -> float: ...

    @property
    def weighted(self) -> bool: ...

    @property
    def groups(self) -> int: ...

    @property
    def frames(self) -> int:
        """Of all groups together."""

    @property
    def length(self) -> int:
        """Of a typical trajectory, in frames."""

    def windows(self, group: int, reach: int) -> Iterator[Window]:
        """All frames of one group, in windows small enough for memory.

        Parameters
        ----------
        group : int
            From 0 to `groups` - 1.
        reach : int
            The longest lag to be counted, in frames. Successive windows of a trajectory overlap by so many, so that
            no pair is lost.

        Yields
        ------
        PlainWindow or WeightedWindow
            Its `states` has shape (frames, species). Its `pairs` gives the starts, ends and weights of the pairs at
            a lag that no earlier window gave.
        """

    def sample(self, group: int, size: int) -> tuple[States, Floats]:
        """Some frames from all through one group. Only a bounded part of the data is read.

        Parameters
        ----------
        group : int
            From 0 to `groups` - 1.
        size : int
            About how many frames are wanted.

        Returns
        -------
        states : ndarray of int32, shape (frames, species)
        weights : ndarray, shape (frames,)
            The walkers' weights, or ones. They are not normalized.
        """

    def part(self, group: int) -> Source:
        """One group alone, which is all that a task needs.

        Parameters
        ----------
        group : int
            From 0 to `groups` - 1.

        Returns
        -------
        Source
            In which that group has the number 0.
        """

    def after(self, burn_in: int) -> Source:
        """The same data without the start of each trajectory.

        Parameters
        ----------
        burn_in : int
            The number of the first frame, or iteration, that is kept. It counts from the start of the stored data,
            so two calls do not add up.

        Returns
        -------
        Source
            It has fewer groups if some lay wholly within the burn-in.
        """


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows and frames of `array`, which has shape (trajectories, time, species) and can be sliced."""

    array: Any
    rows: range
    times: range
    first: int = 0  # Pairs may reach back before `times`, as far as this frame.

    def spans(self) -> list[slice]:
        """The stretches of time that are read at once."""
        return _spans(self.array, self.times, _WINDOW_VALUES // (len(self.rows) * self.array.shape[2]))

    def read(self, span: slice) -> States:
        return np.asarray(self.array[self.rows.start : self.rows.stop, span], dtype=np.int32)


@dataclass(frozen=True, eq=False)
class PlainSource:
    """Unweighted trajectories. `pieces[g]` are those of group g."""

    pieces: Sequence[Sequence[Piece]]
    dt: float
    weighted = False

    @classmethod
    def of(cls, arrays: Sequence[Any], dt: float, groups: int = GROUPS) -> PlainSource:
        """Groups of whole trajectories, or of stretches of time where there are too few trajectories.

        Each array has shape (trajectories, time, species). Its `chunks`, if it has them, are read whole.
        """
        count = sum(array.shape[0] for array in arrays)
        stretches = 1 if 2 * count >= groups else -(-groups // max(count, 1))
        pieces = []
        for array in arrays:
            rows, length, species = array.shape
            width = getattr(array, "chunks", [max(1, _WINDOW_VALUES // max(1, length * species))])[0]
            width = max(1, min(width, count // groups))
            edges = np.unique(np.linspace(0, length, stretches + 1).astype(int)).tolist()
            pieces += [
                Piece(array, range(row, min(row + width, rows)), range(edges[i], edges[i + 1]))
                for row in range(0, rows, width)
                for i in range(len(edges) - 1)
            ]
        groups = min(groups, len(pieces))
        return cls([pieces[group::groups] for group in range(groups)], dt)

    @property
    def groups(self) -> int:
        return len(self.pieces)

    @property
    def frames(self) -> int:
        return sum(len(piece.rows) * len(piece.times) for group in self.pieces for piece in group)

    @property
    def length(self) -> int:
        pieces = [piece for group in self.pieces for piece in group]
        lengths = [piece.array.shape[1] - piece.first for piece in pieces]
        sizes = [len(piece.rows) * len(piece.times) for piece in pieces]
        return int(np.quantile(lengths, 0.5, weights=sizes, method="inverted_cdf")) if sum(sizes) else 0

    def windows(self, group: int, reach: int) -> Iterator[Window]:
        for piece in self.pieces[group]:
            back = max(piece.first, piece.times.start - reach)
            carried = piece.read(slice(back, piece.times.start)) if back < piece.times.start else None
            for span in piece.spans():
                frames = piece.read(span)
                if carried is not None:
                    frames = np.concatenate([carried, frames], axis=1)
                yield PlainWindow(np.ascontiguousarray(frames), 0 if carried is None else carried.shape[1])
                carried = frames[:, max(0, frames.shape[1] - reach) :]

    def sample(self, group: int, size: int) -> tuple[States, Floats]:
        spans = [(piece, span) for piece in self.pieces[group] for span in piece.spans()]
        values = sum(len(p.rows) * (span.stop - span.start) * p.array.shape[2] for p, span in spans)
        spans = _spread(spans, int(len(spans) * 2 * _WINDOW_VALUES / max(values, 1)))
        parts = [_spread(PlainWindow(piece.read(span)).states, size // len(spans)) for piece, span in spans]
        states = np.concatenate(parts)
        return states, np.ones(len(states))

    def part(self, group: int) -> PlainSource:
        return PlainSource([self.pieces[group]], self.dt)

    def after(self, burn_in: int) -> PlainSource:
        groups = [
            [
                replace(piece, times=range(max(burn_in, piece.times.start), piece.times.stop), first=burn_in)
                for piece in group
                if piece.times.stop > burn_in
            ]
            for group in self.pieces
        ]
        return PlainSource([group for group in groups if group], self.dt)


@dataclass(frozen=True, eq=False)
class WeightedSource:
    """Independent weighted-ensemble replicas. Each array's first three axes are (replica, iteration, walker).

    `origins`, the basin that each walker last visited, comes out as one more column of the states.
    """

    states: Any
    weights: Any
    parents: Any
    origins: Any
    dt: float
    replicas: Sequence[int]
    iterations: range
    weighted = True

    @property
    def groups(self) -> int:
        return len(self.replicas)

    @property
    def frames(self) -> int:
        return int(self.groups * self.length * self.weights.shape[2])

    @property
    def length(self) -> int:
        return len(self.iterations)

    def _labelled(self, replica: int, span: slice) -> States:
        """The states, with the origins as their last column."""
        states = np.asarray(self.states[replica, span], np.int32, order="C")
        labelled = np.empty((*states.shape[:-1], states.shape[-1] + 1), np.int32)
        # Each state is copied as one item. numpy is several times slower over so short a last axis.
        whole = np.dtype((np.void, states.shape[-1] * states.itemsize))
        labelled[..., :-1].view(whole)[:], labelled[..., -1] = states.view(whole), self.origins[replica, span]
        return labelled

    def spans(self) -> list[slice]:
        """The stretches of iterations that are read at once."""
        return _spans(self.states, self.iterations, max(32, _WALKER_VALUES // int(np.prod(self.states.shape[2:]))))

    def windows(self, group: int, reach: int) -> Iterator[Window]:
        carried: list[NDArray[Any]] = []
        replica = self.replicas[group]
        for span in self.spans():
            parts: list[Any] = [self._labelled(replica, span), self.weights[replica, span], self.parents[replica, span]]
            if carried:
                parts = [np.concatenate(pair) for pair in zip(carried, parts, strict=True)]
            yield WeightedWindow(parts[0], parts[1], parts[2], len(carried[0]) if carried else 0)
            carried = [part[max(0, len(part) - reach) :] for part in parts]

    def sample(self, group: int, size: int) -> tuple[States, Floats]:
        replica, spans = self.replicas[group], _spread(self.spans(), 2)
        weights = np.concatenate([np.asarray(self.weights[replica, span]).ravel() for span in spans])
        states = np.concatenate([self._labelled(replica, span) for span in spans])
        chosen = _spread(np.flatnonzero(weights), size)
        return states.reshape(len(weights), -1)[chosen], weights[chosen]

    def part(self, group: int) -> WeightedSource:
        return replace(self, replicas=[self.replicas[group]])

    def after(self, burn_in: int) -> WeightedSource:
        return replace(self, iterations=self.iterations[max(0, burn_in - self.iterations.start) :])


def _spans(array: Any, times: range, length: int) -> list[slice]:
    """`times`, cut at the edges of the chunks of `array` into spans of at most `length` frames, or of one chunk."""
    chunk = getattr(array, "chunks", (1, 1))[1]
    step = chunk * max(1, length // chunk)
    edges = range(times.start - times.start % step, times.stop, step)
    return [slice(max(edge, times.start), min(edge + step, times.stop)) for edge in edges]


def _spread(items: Any, count: int) -> Any:
    """At most `count` of `items`, and at least one, evenly spaced."""
    count = min(max(count, 1), len(items))
    chosen = ((np.arange(count) + 0.5) * len(items) / count).astype(int)
    return items[chosen] if isinstance(items, np.ndarray) else [items[index] for index in chosen]
