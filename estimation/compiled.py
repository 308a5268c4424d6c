"""The inner loops of discretizing and counting. They release the GIL and are cached on disk."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from grnmsm_cache.functions import with_cache

MAX_CENTRES = 4096  # A centre's number is packed into the low 12 bits of its distance.
MAX_CELLS = 2**24 - 1  # A cell's number is packed into the low bits of a hash.
EMPTY = -1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_BATCH = 512  # States that are hashed together.
_ANSWER = np.uint64(MAX_CELLS)


def _compiled(function: Callable[..., Any]) -> Any:
    return with_cache(numba.njit(nogil=True, error_model="numpy")(function))


@numba.njit(inline="always")  # A call would count references to both arrays, which costs more than the hash.
def _hash(states: NDArray[np.int32], row: int, columns: NDArray[np.int64]) -> np.uint64:
    value = _GOLDEN
    for column in columns:
        value = (value ^ np.uint64(states[row, column])) * _GOLDEN
        value ^= value >> _HALF
    return value


@_compiled
def hash_rows(states: NDArray[np.int32], columns: NDArray[np.int64]) -> NDArray[np.uint64]:
    hashes = np.empty(len(states), np.uint64)
    for row in range(len(states)):
        hashes[row] = _hash(states, row, columns)
    return hashes


@_compiled
def _nearest(
    point: NDArray[np.float32], centres: NDArray[np.float32], first: int, stop: int, scratch: NDArray[np.float32]
) -> int:
    """The nearest of the centres first..stop-1, which are the columns of `centres`."""
    count = stop - first
    for index in range(count):
        scratch[index] = 0
    for axis in range(len(point)):
        position, along = point[axis], centres[axis, first:stop]
        for index in range(count):
            scratch[index] += (along[index] - position) * (along[index] - position)
    # Non-negative floats order like their bits, and a minimum of integers is vectorised where an argmin is not.
    bits = scratch.view(np.int32)
    least = np.int32(0x7FFFFFFF)
    for index in range(count):
        least = min(least, np.int32((bits[index] & -MAX_CENTRES) | index))
    return first + int(least & (MAX_CENTRES - 1))


@_compiled
def nearest_centres(points: NDArray[np.float32], centres: NDArray[np.float32]) -> NDArray[np.int32]:
    labels = np.empty(len(points), np.int32)
    scratch = np.empty(centres.shape[1], np.float32)
    for row in range(len(points)):
        labels[row] = _nearest(points[row], centres, 0, centres.shape[1], scratch)
    return labels


@_compiled
def _addresses(states: NDArray[np.int32], columns: NDArray[np.int64], words: NDArray[np.uint64]) -> None:
    """Fills `words` with hashes. States that differ only in their first count get nearby ones, to share cache lines."""
    words[:] = _GOLDEN
    for column in columns[::-1]:
        for row in range(len(states)):
            words[row] = (words[row] ^ (words[row] >> _HALF)) * _GOLDEN + np.uint64(states[row, column])


@_compiled
def assign(
    states: NDArray[np.int32],
    columns: NDArray[np.int64],
    key_columns: NDArray[np.int64],
    key_hashes: NDArray[np.uint64],
    offsets: NDArray[np.int64],
    feature_columns: NDArray[np.int64],
    projection: NDArray[np.float32],
    centres: NDArray[np.float32],
    numbers: NDArray[np.int32],
    seen: NDArray[np.uint64],
) -> NDArray[np.int32]:
    """For each state, the entry of `numbers` at its nearest centre, or the last entry if its key is unknown.

    `seen` is a cache of recent answers, which in few dimensions holds nearly every state. The low bits of a state's
    hash pick a row of two words. Each word packs a tag from the hash with the answer, and a new one replaces the older.
    Threads may share the cache: a word is written whole, and is right whoever wrote it.
    """
    labels = np.empty(len(states), np.int32)
    point = np.empty(projection.shape[1], np.float32)
    scratch = np.empty(MAX_CENTRES, np.float32)
    words = np.empty(_BATCH, np.uint64)
    for row in range(len(states)):
        if row % _BATCH == 0:
            _addresses(states[row : row + _BATCH], columns, words)
        whole = words[row % _BATCH]
        slot, tag = whole & np.uint64(len(seen) - 1), ((whole ^ (whole >> _HALF)) * _GOLDEN) & ~_ANSWER
        word = min(seen[slot, 0] ^ tag, seen[slot, 1] ^ tag)
        if word > _ANSWER:
            key = _hash(states, row, key_columns)
            block, above = 0, len(key_hashes)
            while above - block > 1:
                middle = (block + above) // 2
                if key_hashes[middle] <= key:
                    block = middle
                else:
                    above = middle
            label = -1
            if key_hashes[block] == key:
                for axis in range(len(point)):
                    point[axis] = 0
                for feature in range(len(feature_columns)):
                    count = states[row, feature_columns[feature]]
                    if count > 0:
                        root = np.sqrt(np.float32(count))
                        for axis in range(len(point)):
                            point[axis] += root * projection[feature, axis]
                label = _nearest(point, centres, offsets[block], offsets[block + 1], scratch)
            word = np.uint64(numbers[label] + 1)
            seen[slot, 0], seen[slot, 1] = tag | word, seen[slot, 0]
        labels[row] = np.int64(word) - 1
    return labels


@_compiled
def add_pairs(
    keys: NDArray[np.int64],
    totals: NDArray[np.float64],
    used: int,
    start: NDArray[np.int32],
    end: NDArray[np.int32],
    weights: NDArray[np.float64],
) -> tuple[int, int]:
    """Adds pairs to a hash table until it is half full. Returns the pairs done and the slots used.

    Empty `weights` mean 1 for each pair.
    """
    mask = len(keys) - 1
    for pair in range(len(start)):
        weight = weights[pair] if len(weights) else 1.0
        if start[pair] < 0 or end[pair] < 0 or weight == 0:
            continue
        key = (np.int64(start[pair]) << 32) | np.int64(end[pair])
        slot = np.int64((np.uint64(key) * _GOLDEN) >> _HALF) & mask
        while keys[slot] != key and keys[slot] != EMPTY:
            slot = (slot + 1) & mask
        if keys[slot] == EMPTY:
            if 2 * used > mask:
                return pair, used
            keys[slot] = key
            used += 1
        totals[slot] += weight
    return len(start), used


@_compiled
def add_to_square(
    totals: NDArray[np.float64], start: NDArray[np.int32], end: NDArray[np.int32], weights: NDArray[np.float64]
) -> None:
    """As `add_pairs`, with an entry for every pair. The last row and column take the pairs with a negative label."""
    spare = np.uint32(len(totals) - 1)
    for pair in range(len(start)):
        weight = weights[pair] if len(weights) else 1.0
        totals[min(np.uint32(start[pair]), spare), min(np.uint32(end[pair]), spare)] += weight


@_compiled
def add_states(
    sums: NDArray[np.float64], labels: NDArray[np.int32], states: NDArray[np.int32], weights: NDArray[np.float64]
) -> None:
    """Adds to each cell's row of `sums`: the weighted counts, the weight, and the number of frames.

    The last row takes the frames that are in no cell.
    """
    species = states.shape[1]
    for row in range(len(labels)):
        weight = weights[row] if len(weights) else 1.0
        if weight > 0:
            cell = sums[labels[row]]
            for column in range(species):
                cell[column] += weight * states[row, column]
            cell[species] += weight
            cell[species + 1] += 1


@_compiled
def parent_rows(parents: NDArray[np.int32]) -> NDArray[np.int32]:
    """For each walker of each iteration, flattened, its parent's row. In the first iteration that is meaningless."""
    iterations, walkers = parents.shape
    rows = np.empty(parents.shape, np.int32)
    for iteration in range(iterations):
        first = max(iteration - 1, 0) * walkers
        for walker in range(walkers):
            rows[iteration, walker] = first + min(max(parents[iteration, walker], 0), walkers - 1)
    return rows.ravel()


@_compiled
def gather(values: NDArray[np.int32], rows: NDArray[np.int32]) -> NDArray[np.int32]:
    """`values[rows]`, for which numpy would first widen `rows`."""
    found = np.empty(len(rows), np.int32)
    for place in range(len(rows)):
        found[place] = values[np.uint32(rows[place])]
    return found


@_compiled
def changed_rows(origins: NDArray[np.int32], parents: NDArray[np.int32]) -> NDArray[np.int64]:
    """The flattened places in `parents` of walkers whose origin is new. `origins` begins one iteration earlier."""
    iterations, walkers = parents.shape
    rows, found = np.empty(parents.size + 1, np.int64), 0
    for iteration in range(iterations):
        for walker in range(walkers):
            parent = parents[iteration, walker]
            if 0 <= parent < walkers and origins[iteration, parent] != origins[iteration + 1, walker]:
                rows[found] = iteration * walkers + walker
                found += 1
    return rows[:found].copy()


@_compiled
def add_departures(
    sums: NDArray[np.float64], origins: NDArray[np.int32], parents: NDArray[np.int32], weights: NDArray[np.float64]
) -> None:
    """Adds to `sums`, shape (steps, 2, origins), the weight that began each step in each origin, and that left it."""
    for step in range(len(sums)):
        for walker in range(parents.shape[1]):
            parent = parents[step + 1, walker]
            before = origins[step, parent] if 0 <= parent < parents.shape[1] else -1
            if 0 <= before < sums.shape[2]:
                sums[step, 0, before] += weights[step + 1, walker]
                if before != origins[step + 1, walker]:
                    sums[step, 1, before] += weights[step + 1, walker]
