"""The basins that a weighted ensemble leads its walkers between."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.inference.fit import Fit


@dataclass(frozen=True, eq=False)
class BasinSample:
    """A sample of basins: each of `states` has the number of its basin and a weight."""

    states: np.ndarray
    weights: Floats
    labels: Indices
    macrostates: Indices  # The model's macrostate for each basin. One that the sample misses has no basin.

    @classmethod
    def of(cls, model: Fit) -> BasinSample:
        """A model's sample of frames, weighted to its stationary law and labelled by macrostate."""
        cloud = model.cloud(model.stationary)
        found, labels = np.unique(model.partition.assignments[cloud.microstates], return_inverse=True)
        return cls(cloud.states[:, : len(model.data.layout.species)], cloud.weights + 1e-300, labels, found)

    @property
    def count(self) -> int:
        return len(self.macrostates)

    def draw_from(self, basin: int, size: int, random: np.random.Generator) -> Indices:
        rows = np.flatnonzero(self.labels == basin)
        return random.choice(rows, size, p=self.weights[rows] / self.weights[rows].sum())

    def draw(self, size: int, random: np.random.Generator) -> Indices:
        """Rows drawn by weight, about equally many from each basin."""
        chances = self.weights / np.bincount(self.labels, self.weights)[self.labels]
        return random.choice(len(chances), size, p=chances / chances.sum())
