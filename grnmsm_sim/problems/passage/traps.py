"""Whether a basin that walkers seldom enter could hold them for long enough to change their mean time."""

import math

import numpy as np

from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.passage.problem import PassagePlan
from grnmsm_sim.problems.passage.transient_source import follow_until
from grnmsm_sim.results.codes import warn
from grnmsm_sim.sampling.direct.waits import Waits
from ssa.errors import Notice
from ssa.streams import Stream

_WALKERS = 16
_POINTS = 2000  # On a line, at most.
_UNSEEN = 3  # Entries that may be expected, and yet none be seen, once in 20 tries.


def unseen_traps(job: Job, plan: PassagePlan, waits: Waits) -> list[Notice]:
    """Follows walkers from each basin that is neither the source's nor the target's, to see how long it holds them.

    It is harmless if the entries that may have gone unseen would move the mean of `waits` by less than its interval,
    or if it lies behind the target: the straight lines to it from the starts all meet the target.
    """
    pilot, simulator, source, target = plan.pilot, plan.detector.simulator, plan.source, plan.target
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
        if follow_until(job, simulator, states, target.expr)[1].mean() < longest:
            continue
        starts = np.resize(plan.start.pool, states.shape).astype(np.int64)
        lines = np.linspace(starts, states, min(int(np.abs(states - starts).max()) + 2, _POINTS)).round()
        if not (network.evaluate(target.expr, lines) > 0).any(axis=0).all():
            where = pilot.fit.data.layout.describe(states.mean(axis=0))
            cause = f"A cell near {where} takes so long to arrive that rare visits there could decide the mean time."
            return [warn("unseen-trap", cause)]
    return []
