"""Accounting for the basins that scouting found: each must be a phenotype of its own in the result."""

from collections.abc import Sequence

import numpy as np

from grnmsm_sim.inference.fit import Fit
from ssa.errors import Notice

#: For each of some basins that are known to be distinct, a few states within it.
Landmarks = list[list[list[int]]]

LASTING = 10  # Relaxation times for which a basin must hold, for its loss to be a fault and not a close call.
EXAMPLES = 9  # States of each basin.


def lost_basins(model: Fit, lists: Sequence[Landmarks]) -> list[Notice]:
    if model.options.macrostates:
        return []
    for landmarks in lists:
        found: set[int] = set()
        for states in map(np.array, landmarks):
            label = _macrostate(model, states)
            if label < 0 or label in found:
                where = model.data.layout.describe(states.mean(axis=0))
                remedy = "Use --sampler we" if not model.source.weighted else "Try another --seed"
                message = (
                    f"Trajectories stay for long near {where}, but the model has no phenotype of its own there. "
                    f"{remedy}, or name the species that switch with --observe."
                )
                return [Notice("lost-basin", message)]
            found.add(label)
    return []


def _macrostate(model: Fit, states: np.ndarray) -> int:
    """The one that holds most of `states`, or -1."""
    if not model.source.weighted:
        rows = model.locate(states)
    else:  # Each state is tried with every origin, and the nearest of those microstates counts.
        origins = range(model.data.basins or 1)
        rows = np.array([model.locate(np.insert(states, states.shape[1], origin, axis=1)) for origin in origins])
        means = np.sqrt(model.cell_means[rows][..., list(model.data.layout.dynamic)])
        distances = np.square(means - np.sqrt(states[:, list(model.data.layout.dynamic)])).sum(axis=2)
        rows = rows[np.where(rows < 0, np.inf, distances).argmin(axis=0), np.arange(len(states))]
    return int(np.bincount(np.append(model.partition.assignments, -1)[rows] + 1).argmax()) - 1
