"""The first stage of a weighted ensemble: pushing walkers from each basin to the next, before any model exists."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from grnmsm_sim.sampling.weighted.basin_map import BasinMap
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers, iteration_cost

_PATIENCE = 5  # Relaxation times without a new bin, after which the walkers have stalled.
_REFINEMENTS = 3  # After a stall the step and the cells are halved, since on a steep slope walkers fall back in a step.


@dataclass(frozen=True, eq=False)
class Exploration:
    """How the exploration ended."""

    scheme: Scheme  # Its step and its bins may have been refined.
    walkers: Walkers
    reached: np.ndarray  # The mask of the routes that some walker has taken.
    linked: bool  # See `is_linked`.


def explore(
    simulator: Simulator,
    basin_map: BasinMap,
    scheme: Scheme,
    walkers: Walkers,
    random: np.random.Generator,
    *,
    relaxation: float,
    fixed_step: bool,
    effort: float,
    stop: Stop,
) -> Exploration:
    """Runs until every route is taken, the walkers stall, `effort` nominal CPU seconds are spent, or `stop`."""
    reached = np.zeros(basin_map.routes.shape, bool)
    for refinement in range(_REFINEMENTS + 1):
        if refinement:
            scheme = replace(scheme, dt=scheme.dt / (1 if fixed_step else 2), bins=basin_map.mapper(refinement))
        ensemble, sort = Ensemble(simulator, scheme), scheme.bins.sorter()
        visited, idle, since_linked = np.zeros(scheme.bins.shape, bool), 0, 0
        iterations = math.ceil(relaxation / scheme.dt)
        while idle < _PATIENCE and since_linked < 2 * _PATIENCE and effort > 0 and not stop():
            for _ in range(iterations):
                previous, walkers = walkers, ensemble.step(walkers, random)
                reached[previous.origins[walkers.parents], walkers.origins] = True
                if stop():
                    break
            events = float(simulator.cost(walkers.states[::16]).mean())
            effort -= iterations * scheme.walkers * iteration_cost(simulator, events, scheme.dt)
            unfinished = (basin_map.routes & ~reached).any(axis=1) & reached.any(axis=0)
            known = visited[:, unfinished].sum()
            visited[sort(walkers.states, walkers.origins)] = True
            idle = 0 if visited[:, unfinished].sum() > known else idle + 1
            since_linked += is_linked(reached, scheme)
            if not unfinished.any():
                break
        if is_linked(reached, scheme) or effort <= 0 or stop():
            break
    return Exploration(scheme, walkers, reached & ~np.eye(len(reached), dtype=bool), is_linked(reached, scheme))


def is_linked(reached: np.ndarray, scheme: Scheme) -> bool:
    """Whether the routes `reached` lead from each origin in use to every other. For `rate` that includes the target."""
    used = np.asarray(reached.any(axis=0) | reached.any(axis=1))
    parts = connected_components(reached[np.ix_(used, used)], connection="strong", return_labels=False)
    return bool(parts == 1 and (used[-1] or not scheme.recycling))
