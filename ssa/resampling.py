"""Splitting and merging walkers, without bias and without changing any bin's weight."""

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.compiled import cached

Floats = NDArray[np.float64]
Integers = NDArray[np.integer]

LEAST_WEIGHT = 1e-305  # A bin this light is no longer split.


def allocate(bin_weights: Floats, shares: Floats, total: int) -> Integers:
    """Walkers for each bin: one wherever there is weight, and the rest of `total` in proportion to `shares`."""
    occupied = bin_weights > 0
    wanted = np.cumsum(np.where(bin_weights > total * LEAST_WEIGHT, shares + 1e-300, 0))
    extra = np.round(wanted / wanted[-1] * max(total - occupied.sum(), 0)).astype(np.int64)
    return occupied + np.diff(extra, prepend=0)


def resample(bins: Integers, weights: Floats, counts: Integers, random: np.random.Generator) -> tuple[Integers, Floats]:
    """The parents and weights of a new generation with counts[b] walkers of equal weight in each bin b.

    A walker has, on average, children in proportion to its weight, and never one more or less than it
    must (systematic resampling). Only ratios within a bin are formed, so no weight is too small.
    """
    bins, counts = np.ascontiguousarray(bins, np.int64), np.ascontiguousarray(counts, np.int64)
    bin_weights, ends = np.bincount(bins, weights, len(counts)), np.cumsum(counts)
    if len(bin_weights) != len(counts) or (counts[bin_weights == 0] != 0).any():
        raise ValueError("Give a count for each bin, and 0 for a bin without weight.")
    parents, positions = np.full(ends[-1] + 1, -1), random.random(len(counts))
    _draw_parents(bins, np.ascontiguousarray(weights, float), bin_weights, counts, ends, positions, parents)
    return parents[:-1], np.repeat(bin_weights / np.maximum(counts, 1), counts)


@cached
def _draw_parents(
    bins: Integers,
    weights: Floats,
    bin_weights: Floats,
    counts: Integers,
    ends: Integers,
    positions: Floats,
    parents: Integers,
) -> None:
    """Each walker claims the place of its first child, and a later claim wins. The last of `parents` is a spare."""
    for walker in range(len(bins)):
        if weights[walker] > 0:
            own = bins[walker]
            place = ends[own] - counts[own] + int(positions[own])
            parents[place if place < ends[own] else len(parents) - 1] = walker
            positions[own] += weights[walker] / bin_weights[own] * counts[own]
    parent = 0
    for place in range(len(parents)):
        parent = parents[place] if parents[place] >= 0 else parent
        parents[place] = parent
