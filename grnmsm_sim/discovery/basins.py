"""The one search for basins: from the rate equations, from the initial state, and from starts all over."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from grnmsm_sim.discovery.cost import require_affordable
from grnmsm_sim.discovery.fixed_points import FixedPoints, not_searched
from grnmsm_sim.discovery.holding import Holding, plant, try_points
from grnmsm_sim.discovery.settling import Settling, settle, varied_states, with_followers_settled
from grnmsm_sim.models.rate_equations import frozen_basins
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.aliases import Counts
from ssa.errors import Notice
from ssa.model.relaxation import relaxation_time
from ssa.simulator import Simulator

_EFFORT = 1 / 60, 0.4  # For each stage: this part of the budget's capacity, and at least these nominal seconds.
_VARIED = 64  # End states of the scattered starts that are kept.
_FAR_COSTLIER = 10  # A state this many times costlier to simulate than any that was found must have been missed.


@dataclass(frozen=True, eq=False)
class Basins:
    """What the search found. `skipped` has a warning for each part of it that did not run, or not to its end."""

    settling: Settling  # Where the initial state leads, and how fast.
    points: Counts  # The stable fixed points.
    planted: Counts  # Reachable states at each of those, shape (points, n, species).
    varied: Counts  # Where trajectories from all over came to rest.
    holding: Holding
    skipped: tuple[Notice, ...]

    @property
    def verdict(self) -> Verdict:
        cause = "The counts were still changing when the search for basins ended, so the network may have no steady "
        remedy = "Check that every species is lost somehow, or start it nearer its steady state."
        unsettled = warn("not-settled", cause + "state, or is too stiff to reach it.", remedy)
        found = [] if self.settling.settled else [unsettled]
        return checked([*found, *self.skipped], Check.STEADY_STATE, Check.BASINS)


def find_basins(job: Job, simulator: Simulator) -> Basins:
    """Raises `TooCostly` if the network cannot be simulated for long enough to say anything about it."""
    network, effort = simulator.network, max(_EFFORT[0] * job.budget.capacity, _EFFORT[1])
    simulator.advance(network.initial_state[None], [0], 0.0)  # Compiling must not run into a deadline.
    fixed = FixedPoints.of(network, job.budget.capacity)
    if len(crowded := fixed.abundant):  # The initial state's basin may be the only cheap one.
        require_affordable(job, simulator, Settling(relaxation_time(network, crowded), crowded, True))
    points, planted = fixed.stable, plant(job, network, fixed.stable)
    at_points = planted[:, :: planted.shape[1] // 8].reshape(-1, len(network.species))
    settling = settle(simulator, job.seed, effort=effort, stop=job.budget.part(0.4))
    if not settling.settled:
        fixed.refuse_growth(settling)
        if len(points):  # The way from the initial state is long, but its end is known.
            settling = Settling(relaxation_time(network, at_points), at_points, True)
    require_affordable(job, simulator, settling)
    stop = job.budget.part(0.4)
    varied, followed = varied_states(simulator, settling, job.seed, points, _VARIED, effort=effort, stop=stop)
    if settling.settled and (alive := varied[network.propensities(varied).any(axis=1)]).size:
        # The initial state's basin may be quicker or slower than the others.
        time = relaxation_time(network, np.vstack([at_points, alive]))
        settling = replace(settling, time=float(np.clip(time, settling.time / 10, settling.time * 10)))
    holding = try_points(job, simulator, points, planted)
    skipped = *fixed.untried, *_unfollowed(simulator, np.vstack([varied, at_points]), followed), *holding.skipped
    return Basins(settling, points, planted, with_followers_settled(network, varied), holding, skipped)


def _unfollowed(simulator: Simulator, found: Counts, followed: float) -> list[Notice]:
    """A warning if a basin may have been missed because scattered starts were too costly to follow.

    The share `followed` of them came to rest, in the states `found`. To give up the others is harmless if their counts
    were running away. It is not if a lasting promoter state was taking them to a basin with many molecules.
    """
    if not followed:
        return [not_searched("Trajectories from scattered starts could not be followed until they came to rest")]
    ends = frozen_basins(simulator.network).round().astype(np.int64) if followed < 1 else found[:0]
    if len(ends) and simulator.cost(ends).max() > _FAR_COSTLIER * simulator.cost(found).max():
        why = f"One promoter state leads to {ends.max():.2g} copies, and starts in it were too costly to follow"
        return [not_searched(why, "Raise --budget many times over, or use fewer molecules.")]
    return []
