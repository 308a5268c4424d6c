"""Whether a basin that walkers seldom enter could hold them for long enough to change their mean time."""

import math

import numpy as np

from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.passage.transient_source import follow_until
from grnmsm_sim.results.codes import warn
from grnmsm_sim.sampling.direct.waits import Waits
from ssa.errors import Notice
from ssa.simulator import Simulator
from ssa.streams import Stream

_WALKERS = 16
_UNSEEN = 3  # Entries that may be expected, and yet none be seen, once in 20 tries.


def unseen_traps(
    job: Job, pilot: Pilot, simulator: Simulator, source: Region, target: Region, waits: Waits
) -> list[Notice]:
    """Follows walkers from each basin that is neither the source's nor the target's, to see how long it holds them.

    It is harmless if the entries that may have gone unseen would move the mean of `waits` by less than its interval.
    """
    network, basins, random = (
        simulator.network,
        BasinSample.of(pilot.fit),
        np.random.default_rng([job.seed, Stream.TRAPS]),
    )
    longest = waits.estimate.precision * waits.times.sum() / _UNSEEN
    totals = np.bincount(basins.labels, basins.weights)
    starting, ending = (
        np.bincount(basins.labels, basins.weights * (network.evaluate(end.expr, basins.states) > 0)) / totals
        for end in (source, target)
    )
    others = (starting < 0.01 * starting.max(initial=0)) | (starting == 0)
    for basin in np.flatnonzero(others & (ending < 0.5)).tolist() if math.isfinite(longest) else ():
        states = basins.states[basins.draw_from(basin, _WALKERS, random)]
        if not follow_until(job, simulator, states, target.expr)[1].mean() < longest:
            where = pilot.fit.data.layout.describe(states.mean(axis=0))
            cause = f"A cell near {where} takes so long to arrive that rare visits there could decide the mean time."
            return [warn("unseen-trap", cause)]
    return []
