"""What is known before any walker has switched: each basin's core and metric, and the routes to try."""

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
from grnmsm_sim.sampling.weighted.learning import LOOKAHEAD
from ssa.simulator import Simulator
from ssa.weighted.bin_mapper import BinMapper, Cores
from ssa.weighted.branching import advance
from ssa.weighted.ensemble import Recycling

_EFFORT = 1 / 200  # The part of the budget's capacity for measuring the basins' metrics.
_TRIALS = 50, 2000  # The least and the most trajectories for that, in each basin.
_BEYOND = 1.2  # Walkers aim at this multiple of the way to a target's nearest edge, so that they get inside.
_CELLS_A_LINE = 12  # Along the line from one basin to the next, before any refinement.

_MOST_CELLS = 1000  # Of one origin.


@dataclass(frozen=True, eq=False)
class BasinMap:
    """The basins, in square-rooted counts.

    `metrics` has a matrix for each basin: see `forecast`. `places` has a row for each basin's centre, and a last one
    for the target of `rate`. `routes[i, j]` says whether to push walkers from place i to place j.
    """

    cores: Cores
    metrics: list[Floats]
    places: Floats
    routes: np.ndarray

    def mapper(self, refinement: int = 0) -> BinMapper:
        """Bins along the routes. Each `refinement` doubles the number of cells."""
        tessellations = []
        for home, routes, metric in zip(self.cores.centres, self.routes, self.metrics, strict=False):
            cells = max(1, min(_CELLS_A_LINE * 2**refinement, _MOST_CELLS // (3 * max(routes.sum(), 1))))
            tessellations.append(lines_tessellation(home, self.places[routes], metric, cells))
        return BinMapper(self.cores, tuple(tessellations), np.maximum(self.routes[:-1].sum(axis=1), 1.0))


@dataclass(frozen=True, eq=False)
class RateSetup:
    """What `rate` adds: its own `simulator`, the `recycling` of walkers that arrive, and `targets` to aim for."""

    simulator: Simulator
    recycling: Recycling
    targets: States


def map_basins(
    job: Job, pilot: Pilot, basins: BasinSample, passage: RateSetup | None, random: np.random.Generator
) -> BasinMap:
    """From the pilot run's basins. For `rate`, the target takes the place of the basins that lie within it."""
    relaxation = pilot.fast_time
    shallow = pilot.kinetics.lifetimes[basins.macrostates] < SHALLOW * relaxation
    cores, metrics = find_cores(basins, as_columns(pilot.columns), shallow, random), []
    affordable = _EFFORT * job.budget.capacity / basins.count / (pilot.cost * relaxation + 1e-12)
    for basin in range(basins.count):
        states = basins.states[basins.draw_from(basin, int(np.clip(affordable, *_TRIALS)), random)]
        later = advance(pilot.simulator, states, LOOKAHEAD * relaxation, random)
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


def _aim(cores: Cores, passage: RateSetup, held: np.ndarray) -> Floats:
    """The point to push walkers to: the nearest basin `held` within the target, or else just inside its edge."""
    source = cores.centres[np.bincount(passage.recycling.origins).argmax()]
    if held.any():
        return cores.centres[np.where(held, np.square(cores.centres - source).sum(axis=1), np.inf).argmin()]
    aims = cores.roots(passage.targets)
    nearness = np.square(aims - source).sum(axis=1)
    return source + _BEYOND * (aims[nearness <= np.quantile(nearness, 0.1)].mean(axis=0) - source)
