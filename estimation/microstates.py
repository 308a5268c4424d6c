"""Microstates: a rule that gives each vector of counts its cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimation import compiled
from estimation.errors import EstimationError
from estimation.linear import Floats

States = NDArray[np.int32]
Labels = NDArray[np.int32]
Columns = NDArray[np.int64]

_REMEMBERED = 2**17  # Rows in the table of recently assigned states. See `compiled.assign`.
_seen: WeakKeyDictionary[Microstates, NDArray[np.uint64]] = WeakKeyDictionary()


class Discretization(Protocol):
    """What counting needs of microstates."""

    @property
    def kind(self) -> str: ...

    @property
    def size(self) -> int: ...

    def assigner(self) -> Callable[[States], Labels]:
        """A function from states, shape (frames, species), to cell numbers, with -1 for none. For one thread."""


@dataclass(frozen=True, eq=False)
class Microstates:
    """A division of the states of a network into Voronoi cells, kept apart by the exact values of some species.

    A state's values in `key_columns` pick a row of `keys`, and with it a range of cells. Among those it goes to the
    nearest of `centres`, seen from sqrt(state[feature_columns]) @ projection. The square root evens out the noise of
    counts. A sampled result has its own as `micro.discretization`, which `microstates=` of another analysis accepts.

    Parameters
    ----------
    kind : {"exact", "bins", "slow coordinates"}
        How the cells were made: one for each state, by k-means on the proteins, or by k-means on VAMP coordinates.
    key_columns : ndarray of int, shape (key species,)
        The species, such as promoter states, whose values must match exactly.
    keys : ndarray of int, shape (blocks, key species)
        The distinct values of those species that have cells.
    offsets : ndarray of int, shape (blocks + 1,)
        Row b of `keys` has the cells from `offsets[b]` up to, but without, `offsets[b + 1]`.
    feature_columns : ndarray of int, shape (features,)
        The species in which distance is measured.
    projection : ndarray, shape (features, dimensions)
        From the square roots of their counts to the space of `centres`.
    centres : ndarray, shape (cells, dimensions)
        One row for each cell.
    parts : ndarray of int, shape (species, species), optional
        Row s says how many of each free species make up species s. If given, each complex is first taken apart, so
        that the cells divide the total amounts.

    Attributes
    ----------
    size : int
        The number of cells.
    """

    kind: str
    key_columns: Columns
    keys: States
    offsets: Columns
    feature_columns: Columns
    projection: Floats
    centres: Floats
    parts: Columns | None = None

    @classmethod
    def of_states(cls, states: ArrayLike, columns: Sequence[int]) -> Microstates:
        """One cell for each of some states. Any other state is in no cell.

        Parameters
        ----------
        states : array_like of int, shape (cells, species)
            Row i becomes cell i. The rows must differ within `columns`.
        columns : sequence of int
            The species that are compared. The others are ignored.

        Returns
        -------
        Microstates
            Of the kind "exact".
        """
        keys = np.asarray(states, dtype=np.int32)[:, list(columns)]
        none = np.zeros((len(keys), 0))
        return cls("exact", as_columns(columns), keys, np.arange(len(keys) + 1), as_columns([]), none[:0], none)

    @property
    def size(self) -> int:
        return len(self.centres)

    def coordinates(self, states: ArrayLike) -> Floats:
        """Where states lie in the space of `centres`.

        Parameters
        ----------
        states : array_like of int, shape (..., species)
            Counts of molecules.

        Returns
        -------
        ndarray, shape (..., dimensions)
        """
        return np.sqrt(totals(np.asarray(states), self.parts)[..., self.feature_columns]) @ self.projection

    def assign(self, states: ArrayLike) -> Labels:
        """The cell of each state.

        Parameters
        ----------
        states : array_like of int, shape (..., species)
            Counts of molecules.

        Returns
        -------
        ndarray of int32, shape (...)
            Cell numbers from 0, or -1 where the values in `key_columns` are no row of `keys`.
        """
        states = np.asarray(states)
        return self.assigner()(states.reshape(-1, states.shape[-1])).reshape(states.shape[:-1])

    def assigner(self) -> Callable[[States], Labels]:
        """`assign` for states of shape (frames, species), with its tables built once for many calls."""
        if np.diff(self.offsets).max() > compiled.MAX_CENTRES:
            raise EstimationError(f"At most {compiled.MAX_CENTRES} microstates can share a promoter state. Use fewer.")
        if self.size > compiled.MAX_CELLS:
            raise EstimationError(f"There can be at most {compiled.MAX_CELLS:,} microstates. Use fewer.")
        hashes = hash_rows(self.keys, range(len(self.key_columns)))
        blocks = np.argsort(hashes)
        sizes = np.diff(self.offsets)[blocks]
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        cells = np.repeat(self.offsets[blocks] - offsets[:-1], sizes) + np.arange(self.size)
        columns = np.union1d(self.key_columns, self.feature_columns)
        arguments = (
            as_columns(columns),
            as_columns(self.key_columns),
            hashes[blocks],
            as_columns(offsets),
            as_columns(self.feature_columns),
            np.array(self.projection, dtype=np.float32, order="C"),
            np.array(self.centres[cells].T, dtype=np.float32, order="C"),
            np.append(cells, -1).astype(np.int32),
            _seen.setdefault(self, np.zeros((_REMEMBERED, 2), np.uint64)),
        )

        def assign(states: States) -> Labels:
            if len(columns) and states.shape[1] <= columns.max():
                raise EstimationError(f"These microstates need {columns.max() + 1} species, not {states.shape[1]}.")
            return compiled.assign(as_states(totals(states, self.parts)), *arguments)

        return assign

    def without_last_key(self) -> tuple[Microstates, Columns]:
        """The same centres, no longer kept apart by the last key column, and each cell's new number."""
        keys = np.repeat(self.keys[:, :-1], np.diff(self.offsets), axis=0)
        first, blocks = distinct_rows(keys, range(keys.shape[1]))
        order = np.argsort(blocks, kind="stable")
        offsets = np.concatenate([[0], np.cumsum(np.bincount(blocks))])
        merged = replace(
            self, key_columns=self.key_columns[:-1], keys=keys[first], offsets=offsets, centres=self.centres[order]
        )
        return merged, np.argsort(order)

    def subset(self, keep: np.ndarray) -> Microstates:
        """Only some of the cells, numbered anew in their order.

        Parameters
        ----------
        keep : ndarray of bool, shape (cells,)
            True for the cells that stay. The states of another go to the nearest cell that has the same key, or to
            no cell if none of those stays.

        Returns
        -------
        Microstates
        """
        sizes = np.add.reduceat(keep.astype(np.int64), self.offsets[:-1])
        offsets = np.concatenate([[0], np.cumsum(sizes[sizes > 0])])
        return replace(self, keys=self.keys[sizes > 0], offsets=offsets, centres=self.centres[keep])


@dataclass(frozen=True, eq=False)
class CustomMicrostates:
    """A user's own function from states, shape (frames, species), to cell numbers 0..size-1, or -1 for none."""

    function: Callable[[States], ArrayLike]
    size: int
    kind: str = "custom"

    def assigner(self) -> Callable[[States], Labels]:
        def assign(states: States) -> Labels:
            labels = np.asarray(self.function(states))
            if labels.shape != (len(states),) or labels.dtype.kind not in "iub":
                raise EstimationError("The microstate function must return one whole number for each frame.")
            return np.where((labels >= 0) & (labels < self.size), labels, -1).astype(np.int32)

        return assign


def totals(states: NDArray[Any], parts: Columns | None) -> NDArray[Any]:
    """`states` with each complex taken apart. A row of `parts` is what one species is made of; further columns stay."""
    if parts is None:
        return states
    states = states.copy()
    for column in np.flatnonzero(parts.diagonal() == 0).tolist():
        for free in np.flatnonzero(parts[column]).tolist():
            states[..., free] += int(parts[column, free]) * states[..., column]
        states[..., column] = 0
    return states


def as_states(states: Any) -> States:
    """The one array type that the compiled loops are built for, so that each compiles once."""
    return np.require(states, np.int32, ["C", "W"])


def as_columns(columns: Any) -> Columns:
    return np.array(list(columns), dtype=np.int64)


def hash_rows(states: States, columns: Any) -> NDArray[np.uint64]:
    """A 64-bit fingerprint of each row's values in `columns`."""
    return compiled.hash_rows(as_states(states), as_columns(columns))


def distinct_rows(states: States, columns: Any) -> tuple[Columns, Columns]:
    """One row for each distinct value of `columns`, and which of those each row equals."""
    _, first, inverse = np.unique(hash_rows(states, columns), return_index=True, return_inverse=True)
    return first, inverse
