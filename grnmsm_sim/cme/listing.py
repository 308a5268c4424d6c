"""Listing states breadth first, and tables of the jumps between them. Untreated and treated networks share these."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from estimation.linear import Floats, Indices


class Listing:
    """Numbers states, which are rows, as they are found. `key` gives a distinct integer for each distinct row."""

    def __init__(self, key: Callable[[np.ndarray], np.ndarray]) -> None:
        self._key, self._numbers, self._new = key, dict[int, int](), list[np.ndarray]()

    def __len__(self) -> int:
        return len(self._numbers)

    def add(self, states: np.ndarray) -> Indices:
        """The number of each of `states`. Those that are new join the next layer."""
        keys, first, inverse = np.unique(self._key(states), return_index=True, return_inverse=True)
        known, before = self._numbers, len(self)
        numbers = np.array([known.setdefault(key, len(known)) for key in keys.tolist()], dtype=np.int64)
        if len(self) > before:
            self._new.append(states[first[numbers >= before]])
        return numbers[inverse]

    def layers(self) -> Iterator[np.ndarray]:
        """The states added since the last layer, in order of their numbers, until there are none."""
        while self._new:
            layer, self._new = np.vstack(self._new), []
            yield layer


def key_weights(species: int) -> NDArray[np.int64]:
    """`counts @ weights` is a key to which a jump adds a constant. Among 1e6 states, two share one in 1e7 models."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, species) | 1


def jump_table(states: np.ndarray, changes: np.ndarray) -> NDArray[np.int32]:
    """The row of `states` to which each of `changes` leads from each row, or -1. Shape (changes, states)."""
    weights, table = key_weights(states.shape[1]), np.empty((len(changes), len(states)), np.int32)
    keys = states @ weights
    order = np.argsort(keys)
    keys = keys[order]
    for ends, shift in zip(table, changes.astype(np.int64) @ weights, strict=True):
        found = np.searchsorted(keys, keys + shift) % len(keys)
        ends[order] = np.where(keys[found] == keys + shift, order[found], -1)
    return table


def jump_matrix(ends: np.ndarray, rates: Floats, size: int) -> sparse.csr_array:
    """`rates` at the entries (i, `ends[i]`) of a square matrix, off its diagonal. An end of -1 has no entry."""
    rows = np.flatnonzero((rates != 0) & (ends >= 0) & (ends != np.arange(len(ends)))).astype(np.int32)
    return sparse.csr_array((rates[rows], (rows, ends[rows])), shape=(size, size))
