"""Accounting for the basins that the search found: each must be a phenotype of its own in the result."""

from collections.abc import Sequence

import numpy as np

from grnmsm_sim.data.settings import Landmarks
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.model.influence import upstream

LASTING = 10  # A result must account for every basin in which cells stay for this many relaxation times.
EXAMPLES = 9  # States of each basin.


def lost_basins(model: Fit, lists: Sequence[Landmarks], remedy: str | None = None) -> list[Notice]:
    """A warning if a basin is in no macrostate, or shares one with a basin from which it must be told apart."""
    layout, options = model.data.layout, model.options
    observed = [column for columns in options.columns(layout, model.data.network) for column in columns]
    observed = sorted(upstream(model.data.network, observed)) if model.data.network else observed
    for landmarks in lists:
        may_share = (options.macrostates or len(landmarks)) < len(landmarks)
        found: list[tuple[int, np.ndarray]] = []
        for states in map(np.array, landmarks):
            label, roots = _macrostate(model, states), np.sqrt(states[:, observed])
            sharing = [other for own, other in found if own == label and not may_share]
            if label < 0 or any(not options.observe or _apart(roots, other) for other in sharing):
                where = layout.describe(states.mean(axis=0))
                cause = f"Trajectories stay for long near {where}, but the model has no phenotype of its own there."
                again = "Try another --seed, or name the species that switch with --observe."
                return [warn("lost-basin", cause, remedy or (again if model.source.weighted else None))]
            found.append((label, roots))
    return []


def _apart(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether some column has a gap between two samples of square-rooted counts: twice the Poisson noise, or more."""
    gaps = np.maximum(first.min(axis=0) - second.max(axis=0), second.min(axis=0) - first.max(axis=0))
    return bool((gaps >= 1).any())


def _macrostate(model: Fit, states: np.ndarray) -> int:
    """The one that holds most of `states`, or -1."""
    if not model.source.weighted:
        rows = model.locate(states)
    else:  # Each state is tried with every origin, and the nearest of those microstates counts.
        origins = range(model.data.basins or 1)
        rows = np.array([model.locate(np.insert(states, states.shape[1], origin, axis=1)) for origin in origins])
        means = np.sqrt(model.microstate_means[rows][..., list(model.data.layout.dynamic)])
        distances = np.square(means - np.sqrt(states[:, list(model.data.layout.dynamic)])).sum(axis=2)
        rows = rows[np.where(rows < 0, np.inf, distances).argmin(axis=0), np.arange(len(states))]
    return int(np.bincount(np.append(model.partition.assignments, -1)[rows] + 1).argmax()) - 1
