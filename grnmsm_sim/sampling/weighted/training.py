"""A training run: a short weighted ensemble in memory, to which bins are fitted. No answer counts its data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.linear import Floats, Indices
from estimation.microstates import States
from ssa.parallel.cluster import Stop
from ssa.weighted.ensemble import Ensemble, Walkers

_MOST_VALUES = 2**25  # The most counts to hold in memory.
_MOST_ROWS = 1_200_000  # The most walkers to keep, over all iterations. More would slow the bin fit and not improve it.


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """The walkers of all iterations, end to end. Iteration i has the rows edges[i]..edges[i+1]-1.

    `parents` are row numbers; in the first iteration each walker is its own.
    """

    states: States
    weights: Floats
    parents: Indices
    origins: Indices
    edges: Indices
    dt: float
    count: int  # Of origins.

    @cached_property
    def starts(self) -> Indices:
        """The origin that each walker's step began with."""
        return self.origins[self.parents]

    @cached_property
    def shares(self) -> Floats:
        """The weight of each walker's step, scaled so that the steps that began with one origin sum to 1.

        Each iteration counts equally, because a short-lived basin may lose orders of magnitude of its weight during the
        run. The first iteration has no steps, and gets 0.
        """
        groups = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges)) * self.count + self.starts
        shares = self.weights / np.bincount(groups, self.weights)[groups]
        shares[: self.edges[1]] = 0
        return shares / np.maximum(np.bincount(self.starts, shares), 1)[self.starts]

    @cached_property
    def rates(self) -> Floats:
        """Shape (origins, origins): from the row to the column, per unit time."""
        steps = np.bincount(self.starts * self.count + self.origins, self.shares, self.count**2)
        return steps.reshape(self.count, self.count) * (1 - np.eye(self.count)) / self.dt

    def ancestors(self, rows: Indices, steps: int) -> Indices:
        """The rows of the walkers from which `rows` descend, so many `steps` earlier."""
        for _ in range(steps):
            rows = self.parents[rows]
        return rows


def train(
    ensemble: Ensemble, walkers: Walkers, iterations: int, random: np.random.Generator, stop: Stop
) -> tuple[TrainingRun | None, Walkers]:
    """Runs one replica. Returns its last two thirds, or None if `stop` came first, and its final walkers."""
    scheme, kept = ensemble.scheme, []
    rows = min(_MOST_ROWS, _MOST_VALUES // walkers.states.shape[1])
    wanted = max(24, min(iterations * 2 // 3, rows // scheme.capacity))
    for iteration in range(iterations):
        if stop():
            return None, walkers
        walkers = ensemble.step(walkers, random)
        if iteration >= iterations - wanted:
            kept.append(walkers)
    edges = np.cumsum([0, *(len(step.weights) for step in kept)])
    parents = [np.arange(edges[1]), *(step.parents + edge for step, edge in zip(kept[1:], edges, strict=False))]
    states, weights, origins = (
        np.concatenate([getattr(step, name) for step in kept]) for name in ("states", "weights", "origins")
    )
    run = TrainingRun(states, weights, np.concatenate(parents), origins, edges, scheme.dt, scheme.bins.shape[1])
    return run, walkers
