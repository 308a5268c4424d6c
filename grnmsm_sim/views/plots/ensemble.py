"""Reads from a weighted ensemble's store how each basin's weight and exit rate changed over the iterations."""

from dataclasses import dataclass

import numpy as np

from estimation.compiled import add_departures
from estimation.linear import Floats, Indices
from estimation.microstates import as_states
from grnmsm_sim.results.result import Result
from ssa.storage.store import Store

# However large the store, only so much of it is read.
_REPLICAS = 4
_CHUNKS = 12
_POINTS = 24
_ORIGINS = 128  # The most basins that a walker's `origin` can name, since it is stored as int8.


@dataclass(frozen=True, eq=False)
class BasinHistory:
    """Averages around each of `iterations` (rows), for each basin (columns).

    `weights` is that of the walkers that were last in the basin, and `rates` is how fast they pass to another.
    `macrostates` has, for each basin, the macrostate that holds most of its weight, or -1.
    """

    iterations: Floats
    weights: Floats
    rates: Floats
    macrostates: Indices


def basin_history(result: Result, store: Store) -> BasinHistory:
    replicas, length = min(store.committed[0], _REPLICAS), store.committed[1]
    arrays = [store.array(name) for name in ("weight", "parent", "origin")]
    chunk = arrays[0].chunks[1]
    firsts = chunk * np.unique(np.linspace(0, (length - 2) // chunk, _CHUNKS).round().astype(int))
    rows = []
    for first in firsts.tolist():
        span = slice(first, min(first + chunk, length))
        sums = np.zeros((span.stop - first - 1, 2, _ORIGINS))
        for replica in range(replicas):
            weight, parent, origin = (array[replica, span] for array in arrays)
            add_departures(sums, as_states(origin), as_states(parent), weight)
        for steps in np.array_split(np.arange(len(sums)), min(_POINTS // len(firsts), len(sums))):
            rows.append((first + 1 + steps.mean(), *sums[steps].mean(axis=0) / replicas))
    iterations, weights, fluxes = (np.array(column) for column in zip(*rows, strict=True))
    basins = np.flatnonzero(weights.any(axis=0))

    last = 0, length - 1
    votes = np.zeros((_ORIGINS, len(result.names) + 1))  # The last column is for states outside the model.
    np.add.at(votes, (arrays[2][last], result.label(store.states()[last])), arrays[0][last])
    macrostates = np.where(votes[:, :-1].any(axis=1), votes[:, :-1].argmax(axis=1), -1)
    rates = fluxes / np.maximum(weights, 1e-300) / store.dt
    return BasinHistory(iterations, weights[:, basins], rates[:, basins], macrostates[basins])
