"""A weighted ensemble's bins: for each origin, Voronoi cells that are cut into levels of the chance to switch.

All geometry is in square-rooted counts, in which Poisson noise is the same everywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats, Integers
from ssa.kernels.compiled import cached, inlined
from ssa.kernels.variates import GOLDEN
from ssa.weighted.ensemble import Sorter

LEVELS = 11  # Bins in each Voronoi cell.

_EVEN_SHARE = 0.25  # This share of the walkers is spread evenly, in case the bin mapper's values are wrong.
_REMEMBERED = 2**16  # Slots, of two states each, in the cache of bins. With few species nearly every lookup hits.
_HALF = np.uint64(32)
_BIN_BITS, _ANSWER = 14, np.uint64(2**22 - 1)  # The low bits of a cached word: the bin's, and with the origin's.
_INDEX_BITS = 1023  # A Voronoi cell's number replaces these low bits of its distance, so one minimum finds both.


@dataclass(frozen=True, eq=False)
class Cores:
    """The core of each basin: the region in which a walker takes that basin as its origin.

    With y = (sqrt(state[columns]) - centres[b]) @ axes[b].T, it is in core b if |y|² <= radii[b] and
    walls[b] @ y <= limits[b]. The walls face the other basins: in many dimensions a ball alone reaches the barrier.
    """

    columns: Integers
    centres: Floats
    axes: Floats
    radii: Floats
    walls: Floats
    limits: Floats

    @property
    def count(self) -> int:
        return len(self.centres)

    def roots(self, states: Integers) -> Floats:
        return np.sqrt(states[:, self.columns], dtype=np.float64)

    def origins(self, roots: Floats, origins: Integers) -> Integers:
        """`origins`, updated for walkers in another basin's core. The extra origin of recycled walkers is kept."""
        origins = np.array(origins, np.int64)
        _relabel(roots, origins, self.packed())
        return origins

    def packed(self) -> tuple[Floats, ...]:
        """As a tuple of arrays for compiled code, ending in scratch space."""
        arrays = self.centres, self.axes, self.radii, self.walls, self.limits, np.empty(self.centres.shape[1])
        return tuple(np.ascontiguousarray(array, np.float64) for array in arrays)


@dataclass(frozen=True, eq=False)
class Tessellation:
    """The bins of one origin. A point z is in the Voronoi cell c whose centre is nearest to z @ projection.

    Its level there is slopes[c] @ z + intercepts[c], rounded down into 0..LEVELS-1. `values` (cells, LEVELS) is how
    many walkers a unit of weight deserves in each bin, in any unit; all zero asks for an even spread.
    """

    projection: Floats
    centres: Floats
    slopes: Floats
    intercepts: Floats
    values: Floats

    def bins(self, roots: Floats) -> Integers:
        bins = np.empty(len(roots), np.int64)
        _locate(np.ascontiguousarray(roots), np.zeros(len(roots), np.int64), bins, _packed([self]))
        return bins


@dataclass(frozen=True, eq=False)
class BinMapper:
    """`Bins` with a tessellation for each origin. `shares` says how the walkers are divided among the origins."""

    cores: Cores
    tessellations: tuple[Tessellation, ...]
    shares: Floats

    @cached_property
    def shape(self) -> tuple[int, int]:
        return LEVELS * max(len(each.centres) for each in self.tessellations), len(self.tessellations) + 1

    @cached_property
    def values(self) -> Floats:
        values = np.zeros(self.shape)
        for origin, tessellation in enumerate(self.tessellations):
            values[: tessellation.values.size, origin] = tessellation.values.ravel()
        return values

    def demand(self, slots: Integers, weights: Floats, parts: Floats) -> Floats:
        """A bin's value times its present weight, so that a heavy walker that nears the barrier is split at once."""
        wanted = np.empty(len(slots))
        share_demand(slots, weights, parts, *self.demanding(), wanted)
        return wanted

    def demanding(self) -> tuple[Floats, Floats, Floats]:
        """The arguments `values`, `shares` and `sums` of `share_demand`."""
        return self.values.ravel(), np.append(self.shares, 0.0), np.empty((2, len(self.shares) + 1))

    @cached_property
    def _seen(self) -> NDArray[np.uint64]:
        """The cache of states' bins. Threads share it without a lock: a word is written whole, and is always right."""
        return np.zeros((_REMEMBERED, 2), np.uint64)

    def __reduce__(self) -> tuple[Any, ...]:
        return BinMapper, (self.cores, self.tessellations, self.shares)

    def sorting(self) -> tuple[Any, ...]:
        """The argument `sorting` of `sort_walkers`."""
        columns = np.asarray(self.cores.columns, np.int64)
        return columns, np.empty((1, len(columns))), self._seen, self.cores.packed(), _packed(self.tessellations)

    def sorter(self) -> Sorter:
        sorting = self.sorting()

        def sort(states: NDArray[np.int32], origins: Integers) -> tuple[Integers, Integers]:
            origins, bins = np.array(origins, np.int64), np.empty(len(states), np.int64)
            sort_walkers(np.ascontiguousarray(states, np.int32), origins, bins, sorting)
            return bins, origins

        return sort

    def arrays(self) -> dict[str, NDArray[Any]]:
        """For a store's plan. The tessellations are laid end to end, in the arrays "charts_*"."""
        arrays = {f"cores_{field.name}": getattr(self.cores, field.name) for field in fields(Cores)}
        for field in fields(Tessellation):
            arrays[f"charts_{field.name}"] = np.concatenate([getattr(each, field.name) for each in self.tessellations])
        sizes = np.array([len(each.centres) for each in self.tessellations])
        return {**arrays, "charts_sizes": sizes, "origin_shares": self.shares}

    @classmethod
    def from_arrays(cls, read: Callable[[str], NDArray[Any]]) -> BinMapper:
        sizes = read("charts_sizes")
        parts = [np.split(read("charts_projection"), len(sizes))]
        parts += [np.split(read(f"charts_{field.name}"), np.cumsum(sizes)[:-1]) for field in fields(Tessellation)[1:]]
        cores = Cores(*(read(f"cores_{field.name}") for field in fields(Cores)))
        return cls(cores, tuple(Tessellation(*own) for own in zip(*parts, strict=True)), read("origin_shares"))


def _packed(tessellations: Sequence[Tessellation]) -> tuple[NDArray[Any], ...]:
    """As a tuple of arrays for compiled code, ending in scratch space."""
    sizes = np.array([len(tessellation.centres) for tessellation in tessellations], np.int64)
    features, axes = tessellations[0].projection.shape
    centres = np.zeros((len(tessellations), axes, sizes.max()), np.float32)
    slopes = np.zeros((len(tessellations), sizes.max(), features + 1))
    for origin, tessellation in enumerate(tessellations):
        centres[origin, :, : sizes[origin]] = tessellation.centres.T
        slopes[origin, : sizes[origin]] = np.column_stack([tessellation.slopes, tessellation.intercepts])
    distances = np.empty(sizes.max(), np.float32)
    projections = np.ascontiguousarray([tessellation.projection.T for tessellation in tessellations], np.float64)
    return sizes, projections, centres, slopes, distances, distances.view(np.int32)


@cached
def share_demand(
    slots: Integers, weights: Floats, parts: Floats, values: Floats, shares: Floats, sums: Floats, wanted: Floats
) -> None:
    """`BinMapper.demand`, into `wanted`."""
    for origin in range(len(shares)):
        sums[0, origin] = sums[1, origin] = 0
    for own in range(len(slots)):
        sums[0, slots[own] % len(shares)] += weights[own] * values[slots[own]]
        sums[1, slots[own] % len(shares)] += parts[own]
    for own in range(len(slots)):
        origin = slots[own] % len(shares)
        share = parts[own] / sums[1, origin]
        if sums[0, origin] > 0:
            need = weights[own] * values[slots[own]]
            share = (1 - _EVEN_SHARE) * need / max(sums[0, origin], 1e-305) + _EVEN_SHARE * share
        wanted[own] = shares[origin] * share


@inlined
def _origin(roots: Floats, row: int, origin: int, cores: tuple[Floats, ...]) -> int:
    centres, axes, radii, walls, limits, point = cores
    for basin in range(len(centres) if origin < len(centres) else 0):
        if basin == origin:
            continue
        square = 0.0
        for axis in range(len(point)):
            along = 0.0
            for feature in range(len(point)):
                along += (roots[row, feature] - centres[basin, feature]) * axes[basin, axis, feature]
            point[axis] = along
            square += along * along
            if square > radii[basin]:
                break
        inside = square <= radii[basin]
        for wall in range(walls.shape[1] if inside else 0):
            along = 0.0
            for axis in range(len(point)):
                along += point[axis] * walls[basin, wall, axis]
            inside &= along <= limits[basin, wall]
        if inside:
            return basin
    return origin


@inlined
def _bin(roots: Floats, row: int, origin: int, tessellations: tuple[NDArray[Any], ...]) -> int:
    sizes, projections, centres, slopes, distances, bits = tessellations
    if origin >= len(sizes):
        return 0
    features = roots.shape[1]
    for cell in range(sizes[origin]):
        distances[cell] = 0
    for axis in range(projections.shape[1]):
        along = 0.0
        for feature in range(features):
            along += roots[row, feature] * projections[origin, axis, feature]
        position, others = np.float32(along), centres[origin, axis]
        for cell in range(sizes[origin]):
            distances[cell] += (others[cell] - position) * (others[cell] - position)
    least = np.int32(0x7FFFFFFF)
    for cell in range(sizes[origin]):  # A minimum of integers is vectorised, where an argmin is not.
        least = min(least, np.int32((bits[cell] & ~_INDEX_BITS) | cell))
    nearest = int(least & _INDEX_BITS)
    level = slopes[origin, nearest, features]
    for feature in range(features):
        level += roots[row, feature] * slopes[origin, nearest, feature]
    return nearest * LEVELS + int(min(max(level, 0.0), LEVELS - 1.0))


@cached
def _relabel(roots: Floats, origins: Integers, cores: tuple[Floats, ...]) -> None:
    for row in range(len(roots)):
        origins[row] = _origin(roots, row, origins[row], cores)


@cached
def _locate(roots: Floats, origins: Integers, bins: Integers, tessellations: tuple[NDArray[Any], ...]) -> None:
    for row in range(len(roots)):
        bins[row] = _bin(roots, row, origins[row], tessellations)


@cached
def sort_walkers(states: NDArray[np.int32], origins: Integers, bins: Integers, sorting: tuple[Any, ...]) -> None:
    """Updates `origins`, and fills `bins`."""
    # `seen` has two words for each slot, the later first: the high bits of a state's hash, its origin and its bin.
    columns, roots, seen, cores, tessellations = sorting
    words, mask = bins.view(np.uint64), np.uint64(len(seen) - 1)
    for row in range(len(states)):
        words[row] = GOLDEN + np.uint64(origins[row])
    for column in columns[::-1]:
        for row in range(len(states)):
            words[row] = (words[row] ^ (words[row] >> _HALF)) * GOLDEN + np.uint64(states[row, column])
    for row in range(len(states)):
        # States that differ in the first count alone have neighbouring slots, and so share the CPU's cache lines.
        slot, tag = words[row] & mask, ((words[row] ^ (words[row] >> _HALF)) * GOLDEN) & ~_ANSWER
        word = min(seen[slot, 0] ^ tag, seen[slot, 1] ^ tag)
        if word > _ANSWER:
            for feature in range(len(columns)):
                roots[0, feature] = np.sqrt(np.float64(states[row, columns[feature]]))
            origin = _origin(roots, 0, origins[row], cores)
            word = np.uint64(origin << _BIN_BITS | _bin(roots, 0, origin, tessellations))
            seen[slot, 0], seen[slot, 1] = tag | word, seen[slot, 0]
        origins[row], bins[row] = np.int64(word) >> _BIN_BITS, np.int64(word) & ((1 << _BIN_BITS) - 1)
