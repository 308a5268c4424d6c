"""The map that walkers start with: the basins' cores and metrics, and the routes to try between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimation.assessment import SHALLOW
from estimation.linear import Floats
from estimation.microstates import States, as_columns
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.planning.job import Job
from grnmsm_sim.sampling.weighted.geometry import find_cores, forecast, lines_tessellation, neighbours
from grnmsm_sim.sampling.weighted.learning import FORESIGHT
from ssa.simulator import Simulator
from ssa.weighted.bin_mapper import BinMapper, Cores
from ssa.weighted.branching import advance
from ssa.weighted.ensemble import Recycling

_EFFORT = 1 / 200  # Of the budget's capacity, to measure the metrics.
_TRIALS = 50, 2000  # Trajectories for that in each basin, at least and at most.
_BEYOND = 1.2  # Walkers aim this far, where 1 is the nearest edge of a target.
_STATIONS = 12  # Cells from one basin to the next, at first.

_MOST_CELLS = 1000


@dataclass(frozen=True, eq=False)
class BasinMap:
    """`places` are the basins' centres and then the target of a rate. `routes` is the mask of the ways to try."""

    cores: Cores
    metrics: list[Floats]
    places: Floats
    routes: np.ndarray

    def mapper(self, refinement: int = 0) -> BinMapper:
        tessellations = []
        for home, routes, metric in zip(self.cores.centres, self.routes, self.metrics, strict=False):
            stations = max(1, min(_STATIONS * 2**refinement, _MOST_CELLS // (3 * max(routes.sum(), 1))))
            tessellations.append(lines_tessellation(home, self.places[routes], metric, stations))
        return BinMapper(self.cores, tuple(tessellations), np.maximum(self.routes[:-1].sum(axis=1), 1.0))


@dataclass(frozen=True, eq=False)
class Passage:
    """For a rate: `simulator` runs the walkers, `recycling` restarts them, and `targets` are states to aim for."""

    simulator: Simulator
    recycling: Recycling
    targets: States


def map_basins(
    job: Job, pilot: Pilot, basins: BasinSample, passage: Passage | None, random: np.random.Generator
) -> BasinMap:
    relaxation = pilot.fast_time
    shallow = pilot.kinetics.lifetimes[basins.macrostates] < SHALLOW * relaxation
    cores, metrics = find_cores(basins, as_columns(pilot.columns), shallow, random), []
    affordable = _EFFORT * job.budget.capacity / basins.count / (pilot.cost * relaxation + 1e-12)
    for basin in range(basins.count):
        states = basins.states[basins.draw_from(basin, int(np.clip(affordable, *_TRIALS)), random)]
        later = advance(pilot.simulator, states, FORESIGHT * relaxation, random)
        metrics.append(forecast(cores.roots(states), cores.roots(later)))
    aim, wanted = cores.centres[0], np.arange(cores.count + 1) < cores.count
    if passage:
        inside = passage.simulator.network.evaluate(passage.recycling.target, basins.states) > 0
        held = np.bincount(basins.labels, basins.weights * inside) > np.bincount(basins.labels, basins.weights) / 2
        aim, wanted = _aim(cores, passage, held), np.append(~held, True)
        wanted[passage.recycling.origins] = True
    places, routes = np.vstack([cores.centres, aim]), np.zeros((cores.count + 1,) * 2, bool)
    routes[np.ix_(wanted, wanted)] = neighbours(places[wanted])
    routes[-1] = False
    return BasinMap(cores, metrics, places, routes)


def _aim(cores: Cores, passage: Passage, held: np.ndarray) -> Floats:
    """The nearest of the basins that are `held` within the target; or else just beyond its nearest edge."""
    source = cores.centres[np.bincount(passage.recycling.origins).argmax()]
    if held.any():
        return cores.centres[np.where(held, np.square(cores.centres - source).sum(axis=1), np.inf).argmin()]
    aims = cores.roots(passage.targets)
    nearness = np.square(aims - source).sum(axis=1)
    return source + _BEYOND * (aims[nearness <= np.quantile(nearness, 0.1)].mean(axis=0) - source)
