"""Splitting and merging walkers, without bias and without changing any bin's weight."""

import numpy as np

from ssa.aliases import Floats, Integers
from ssa.kernels.compiled import cached

LEAST_WEIGHT = 1e-305  # A bin this light is no longer split.


def allocate(bin_weights: Floats, shares: Floats, total: int) -> Integers:
    """Walkers for each bin: one wherever there is weight, and the rest of `total` in proportion to `shares`."""
    counts = np.empty(len(bin_weights), np.int64)
    share_out(np.asarray(bin_weights, float), np.asarray(shares, float), total, counts)
    return counts


@cached
def share_out(bin_weights: Floats, shares: Floats, total: int, counts: Integers) -> None:
    """`allocate`, into `counts`."""
    whole, spare = 0.0, total
    for own in range(len(counts)):
        whole += shares[own] + 1e-300 if bin_weights[own] > total * LEAST_WEIGHT else 0.0
        spare -= bin_weights[own] > 0
    wanted, given = 0.0, 0
    for own in range(len(counts)):
        wanted += shares[own] + 1e-300 if bin_weights[own] > total * LEAST_WEIGHT else 0.0
        extra = int(np.rint(wanted / whole * max(spare, 0)))
        counts[own], given = (bin_weights[own] > 0) + extra - given, extra


def resample(bins: Integers, weights: Floats, counts: Integers, random: np.random.Generator) -> tuple[Integers, Floats]:
    """The parents and weights of a new generation with counts[b] walkers of equal weight in each bin b.

    A walker has, on average, children in proportion to its weight, and never one more or less than it
    must (systematic resampling). Only ratios within a bin are formed, so no weight is too small.
    """
    bins, counts = np.ascontiguousarray(bins, np.int64), np.ascontiguousarray(counts, np.int64)
    bin_weights = np.bincount(bins, weights, len(counts)).astype(float)
    if len(bin_weights) != len(counts) or (counts[bin_weights == 0] != 0).any():
        raise ValueError("Give a count for each bin, and 0 for a bin without weight.")
    return draw_children(bins, np.ascontiguousarray(weights, float), bin_weights, counts, random)


def draw_children(
    bins: Integers, weights: Floats, bin_weights: Floats, counts: Integers, random: np.random.Generator
) -> tuple[Integers, Floats]:
    """`resample`, unchecked, for a caller who has the `bin_weights`."""
    ends, total = np.empty(len(counts), np.int64), counts.sum()
    parents, children = np.empty(total + 1, np.int64), np.empty(total)
    draw_parents(bins, weights, bin_weights, counts, ends, random.random(len(counts)), parents, children)
    return parents[:-1], children


@cached
def draw_parents(
    bins: Integers,
    weights: Floats,
    bin_weights: Floats,
    counts: Integers,
    ends: Integers,
    positions: Floats,
    parents: Integers,
    children: Floats,
) -> None:
    """Systematic resampling, into `parents` and the weights `children`. `parents` has one spare place at its end.

    Each walker writes its number where its first child would be; if it has none, the next walker overwrites it.
    The places left empty then repeat the one before.
    `positions` are uniform numbers, one for each bin, and are overwritten. `ends` is scratch space.
    """
    for place in range(len(children)):
        parents[place], children[place] = -1, 0
    end = 0
    for own in range(len(counts)):
        if counts[own]:
            children[end] = bin_weights[own] / counts[own]
        end += counts[own]
        ends[own] = end
    for walker in range(len(bins)):
        if weights[walker] > 0:
            its = np.uint64(bins[walker])  # Unsigned, so that numba does not test for a negative index.
            place = ends[its] - counts[its] + int(positions[its])
            parents[np.uint64(place if place < ends[its] else len(parents) - 1)] = walker
            positions[its] += weights[walker] / bin_weights[its] * counts[its]
    parent, bits, weight = 0, children.view(np.int64), 0  # As integers, weights are selected without a branch.
    for place in range(len(children)):
        parent, weight = parents[place] if parents[place] >= 0 else parent, bits[place] or weight
        parents[place], bits[place] = parent, weight
