"""The nominal costs by which plain sampling and weighted ensemble are compared, for a steady state or a passage."""

import math
from typing import Any

from grnmsm_sim.discovery.cost import too_costly
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.planning.budget import GRACE
from grnmsm_sim.planning.job import Job
from grnmsm_sim.sampling.direct.sampler import FRAME_COST
from grnmsm_sim.sampling.reduction import TWIN_SHARE, Twin
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.preparation import LEAST_WORK, RUNNING, Preparation, prepare, usual_replicas
from ssa.simulator import Simulator
from ssa.weighted.branching import NotSlow

_LEAST_GAIN = 1000  # Relaxation times between switches, below which weighted ensemble gains nothing.
_ENOUGH_SWITCHES = 3000  # If plain sampling can see this many, weighted ensemble would do no better.
_ENOUGH_IF_LARGE = 40  # The same for many species or basins, where bins are harder to learn and walkers cost more.
_MOST_PROTEINS, _MOST_BASINS = 6, 6  # Of a network that is not large in that sense.
_TWIN_SWITCHES = 50  # That the twin of a reduced run must be able to see.
_FRAMES_A_LIFETIME = 16  # That plain sampling stores of the shortest-lived phenotype.


def waiting_cost(pilot: Pilot, interval: float) -> float:
    """Nominal CPU seconds for plain sampling to measure a switch that comes once in `interval`.

    It is 0 for a switch so frequent that weighted ensemble would gain nothing, so that plain sampling is always chosen.
    """
    if interval < _LEAST_GAIN * pilot.fast_time:
        return 0.0
    spacing = max(pilot.fast_time / 2, pilot.slow_times.min(initial=interval) / _FRAMES_A_LIFETIME)
    cost = interval * (pilot.cost + FRAME_COST / min(spacing, 1e300))
    enough = _ENOUGH_IF_LARGE if _is_large(pilot) else _ENOUGH_SWITCHES
    slowed = Twin.of(pilot, pilot.height).pilot.cost if pilot.fast else 0
    return float(max(enough * cost, _TWIN_SWITCHES * min(interval, 1e300) * slowed / TWIN_SHARE))


def prepare_ensemble(job: Job, pilot: Pilot, options: EnsembleOptions, forced: bool, **more: Any) -> Preparation | None:
    """Learns the bins of a weighted ensemble. `more` goes to `prepare`.

    Unless the user has `forced` this method, the answer is None if even the smallest ensemble costs too much, or if
    its training runs fail or show that plain sampling would do as well.
    """
    if LEAST_WORK * pilot.fast_time * pilot.cost > max(job.budget.capacity, GRACE):
        if forced:
            raise too_costly(job, pilot.simulator, pilot.settling)
        return None

    # On a large network weighted ensemble must prove itself: plain sampling at least gives bounds that hold.
    def give_up(interval: float) -> bool:
        return _is_large(pilot) if math.isinf(interval) else waiting_cost(pilot, interval) <= job.budget.pooled

    try:
        prepared = prepare(job, pilot, options, give_up=None if forced else give_up, **more)
    except NotSlow:
        if forced:
            raise
        return None
    return None if prepared and not forced and _is_large(pilot) and not prepared.settled else prepared


def unreduced(job: Job, prepared: Preparation, simulator: Simulator, options: EnsembleOptions) -> Preparation:
    """What was learnt with the fast reactions reduced, for the exact `simulator`."""
    share = math.inf if options.walkers else RUNNING
    return prepared.run_by(simulator, job, options.replicas or usual_replicas(job), share, prepared.scheme.walkers)


def _is_large(pilot: Pilot) -> bool:
    proteins = set(pilot.columns) - set(pilot.fit.data.layout.promoters)
    return len(proteins) > _MOST_PROTEINS or pilot.count > _MOST_BASINS
