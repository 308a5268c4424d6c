"""One iteration of a weighted ensemble: resample, simulate, and update each walker's origin."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats, Integers
from ssa.kernels.compiled import cached
from ssa.model.expression import Expr
from ssa.simulator import Simulator
from ssa.weighted.branching import TICKS, Brancher, advance
from ssa.weighted.resampling import allocate, draw_children, resample

#: A walker that has just changed origin is not merged with older ones for this many iterations.
#: It may be 1e10 times lighter than they are, and counts at longer lags would never see it.
PROTECTED = 8

_OVERHEAD = 3.5e-7  # Nominal seconds to resample, store and analyze a walker, in each iteration.

Sorter = Callable[[NDArray[np.int32], Integers], tuple[Integers, Integers]]


class Bins(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins, and of origins. The last origin is that of walkers that are to be recycled."""

    def demand(self, slots: Integers, weights: Floats, parts: Floats) -> Floats:
        """How many walkers each class deserves, in any unit.

        A *slot* is one bin and origin, numbered as in a flattened array of `shape`. It has up to two *classes*: its
        walkers younger than `PROTECTED`, and the rest. Class i is in slots[i], and holds the weight weights[i], which
        is the share parts[i] of its slot's weight.
        """

    def sorter(self) -> Sorter:
        """A function from states and origins to bins and new origins. For one thread."""


@dataclass(frozen=True, eq=False)
class Walkers:
    """`origins` is the basin whose core each walker last visited, and `ages` the iterations since that changed."""

    states: NDArray[np.int32]
    weights: Floats
    parents: Integers
    origins: Integers
    ages: Integers

    @classmethod
    def start(cls, states: Integers, weights: Floats, origins: Integers) -> Walkers:
        count = len(states)
        return cls(
            states.astype(np.int32), weights / weights.sum(), np.full(count, -1), origins, np.full(count, PROTECTED)
        )


@dataclass(frozen=True, eq=False)
class Recycling:
    """A walker that meets `target` gets the last origin, and starts its next iteration as one of `pool`."""

    target: Expr
    pool: Integers
    origins: Integers


@dataclass(frozen=True, eq=False)
class Scheme:
    """How an ensemble is run: `walkers` are resampled every `dt`, and branch on the reactions `slow`."""

    dt: float
    walkers: int
    bins: Bins
    slow: tuple[int, ...] = ()
    recycling: Recycling | None = None

    @property
    def capacity(self) -> int:
        """The most walkers that an iteration can end with. The branches exceed it with a chance below 1e-20."""
        branches = TICKS * self.walkers
        return self.walkers + (math.ceil(branches + 10 * math.sqrt(branches) + 30) if self.slow else 0)


class Ensemble:
    """Steps walkers by a scheme. For one thread."""

    def __init__(self, simulator: Simulator, scheme: Scheme) -> None:
        self.simulator, self.scheme, self._sort = simulator, scheme, scheme.bins.sorter()
        self._brancher = Brancher.of(simulator, scheme.slow) if scheme.slow else None
        self._sorted: tuple[Walkers, Integers] | None = None

    def step(self, walkers: Walkers, random: np.random.Generator) -> Walkers:
        """The walkers at the end of the next iteration, before they are resampled again."""
        scheme = self.scheme
        if self._sorted is None or self._sorted[0] is not walkers:
            self._sorted = walkers, self._sort(walkers.states, walkers.origins)[0]
        parents, weights = resample_walkers(scheme, *self._sorted, random)
        states, origins = walkers.states.take(parents, axis=0), np.asarray(walkers.origins, np.int64).take(parents)
        before, arrived = origins, scheme.bins.shape[1] - 1
        if scheme.recycling:
            origins = origins.copy()
            again = np.flatnonzero(origins == arrived)
            picks = random.integers(len(scheme.recycling.pool), size=len(again))
            states[again], origins[again] = scheme.recycling.pool[picks], scheme.recycling.origins[picks]
        if self._brancher:
            states, weights, sources = self._brancher.advance(states, weights, scheme.dt, random)
            parents, origins, before = parents[sources], origins[sources], before[sources]
        else:
            states = advance(self.simulator, states, scheme.dt, random)
        if scheme.recycling:
            origins = np.where(self.simulator.network.evaluate(scheme.recycling.target, states), arrived, origins)
        bins, arrivals = self._sort(states, origins)
        origins = np.asarray(arrivals, np.int64)
        ages = np.empty(len(parents), np.int64)
        add_age(np.asarray(walkers.ages, np.int64), parents, before, origins, ages)
        self._sorted = Walkers(states, weights, parents, origins, ages), bins
        return self._sorted[0]


def iteration_cost(simulator: Simulator, events: float, dt: float) -> float:
    """Nominal CPU seconds of one walker's iteration, if a unit of time takes `events` seconds in the kernel."""
    return events * dt + simulator.frame_cost + _OVERHEAD


def resample_walkers(
    scheme: Scheme, walkers: Walkers, bins: Integers, random: np.random.Generator
) -> tuple[Integers, Floats]:
    """The parents and weights of the next generation. Walkers of different origin are never merged."""
    size, origins = scheme.bins.shape
    classes, slots = np.empty(len(bins), np.int64), np.empty(len(bins), np.int64)
    weights, parts, held = np.empty(len(bins)), np.empty(len(bins)), np.asarray(walkers.weights, float)
    keys = (np.asarray(values, np.int64) for values in (bins, walkers.origins, walkers.ages))
    tally = np.zeros(2 * size * origins)
    count = tally_classes(*keys, held, origins, tally, tally.view(np.int64), classes, slots, weights, parts)
    weights = weights[:count]
    wanted = scheme.bins.demand(slots[:count], weights, parts[:count])
    while len(weights) > scheme.walkers:  # More classes than walkers: merge neighbours, which adds no bias.
        classes //= 2
        weights, wanted = (np.add.reduceat(values, np.arange(0, len(values), 2)) for values in (weights, wanted))
    counts = allocate(weights, wanted, scheme.walkers)
    if len(weights) < count:
        return resample(classes, held, counts, random)
    return draw_children(classes, held, weights, counts, random)


@cached
def tally_classes(
    bins: Integers,
    origins: Integers,
    ages: Integers,
    held: Floats,
    width: int,
    tally: Floats,
    numbers: Integers,
    classes: Integers,
    slots: Integers,
    weights: Floats,
    parts: Floats,
) -> int:
    """Numbers the classes that have weight, and gives what `Bins.demand` needs of each. Returns how many there are.

    `tally` starts at 0, and `numbers` is the same memory.
    """
    for walker in range(len(bins)):
        classes[walker] = (bins[walker] * width + origins[walker]) * 2 + (ages[walker] < PROTECTED)
        tally[classes[walker]] += held[walker]
    count = 0
    for slot in range(len(tally) // 2):
        both = tally[2 * slot] + tally[2 * slot + 1]
        for own in range(2 * slot, 2 * slot + 2 * (both > 0)):
            if tally[own]:
                slots[count], weights[count], parts[count] = slot, tally[own], tally[own] / both
                numbers[own] = count
                count += 1
    for walker in range(len(bins)):
        classes[walker] = numbers[classes[walker]]
    return count


@cached
def add_age(ages: Integers, parents: Integers, before: Integers, origins: Integers, older: Integers) -> None:
    """Gives each walker its age in `older`, from its parent's and from its origins `before` and after the step."""
    for walker in range(len(parents)):
        older[walker] = min(ages[parents[walker]] + 1, PROTECTED) if origins[walker] == before[walker] else 0
