"""Splitting and merging walkers, without bias and without changing any bin's weight."""

import numpy as np
from numpy.typing import NDArray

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
    order = np.argsort(bins.astype(np.uint16) if len(counts) <= 2**16 else bins, kind="stable")
    bins, bin_weights = bins[order], np.bincount(bins, weights, len(counts))
    occupied = bin_weights > 0
    # Each bin's fractions sum to 1, so the running sum, less the bins before, is the position within the bin.
    position = np.cumsum(weights[order] / bin_weights[bins]) - (np.cumsum(occupied) - 1)[bins]
    position[np.append(bins[1:] != bins[:-1], True)] = 1
    reached = np.minimum(np.floor(position.clip(0, 1) * counts[bins] + random.random(len(counts))[bins]), counts[bins])
    children = np.diff(reached.astype(np.int64) + (np.cumsum(counts) - counts)[bins], prepend=0)
    return np.repeat(order, children), np.repeat((bin_weights / np.maximum(counts, 1))[occupied], counts[occupied])
