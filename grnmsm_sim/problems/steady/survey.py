"""When `run` surveys a network in place of sampling it, and the survey's result."""

from __future__ import annotations

import math
from dataclasses import replace

from estimation.sources import PlainSource
from grnmsm_sim.data.frames import Data
from grnmsm_sim.discovery.barriers import is_hopeless
from grnmsm_sim.discovery.basins import TooCostly, abundant_points
from grnmsm_sim.inference.analysis import estimate
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.steady.caveats import with_caveats
from grnmsm_sim.problems.steady.precision import sample_and_analyze
from grnmsm_sim.problems.steady.problem import Request
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.leaping import sample_basins
from ssa.simulator import Simulator
from ssa.storage.store import Store

# With so little noise, trajectories linger where a basin has only just vanished. If more than `_MOST_PASSING` of the
# frames are merely passing through, the second of these shares is dropped from each trajectory in place of the first.
_BURN_IN = 1 / 8, 2 / 3
_MOST_PASSING = 1e-3


def sample_or_survey(job: Job, request: Request, location: str, previous: Store | None, seed: int | None) -> Result:
    """A survey if there are too many molecules for the samplers, unless the user asked for one of those."""
    free = previous is None and request.sampler is None and not any(request.ensemble.to_dict().values())
    if free and is_hopeless(request.network, job.budget.capacity, request.reduce):
        return survey(job, request)
    try:
        return sample_and_analyze(job, request, location, previous, seed)[1]
    except TooCostly as refusal:
        # With few molecules the cost is that of fast reactions, whose noise leaping would get wrong.
        if not len(abundant_points(request.network)) or not job.budget.left:
            raise
        if not free:
            raise TooCostly(f"{refusal} For the phenotypes alone, start a run that names no sampler.") from None
    return survey(job, request)


def survey(job: Job, request: Request) -> Result:
    """With no reduction, since there is no time to measure its error."""
    job.progress.stage("Surveying the basins")
    network, sample = request.network, sample_basins(job, Simulator(request.network), request.options.lag)
    job.progress.stage("Analyzing")
    source, layout = PlainSource.of([sample.frames], sample.dt), Layout.of(network)
    budget = job.budget.seconds if math.isfinite(job.budget.seconds) else None
    provenance = {"seed": job.seed, "sampler": None, "budget": budget, "settings": {"command": "run"}}
    for share in _BURN_IN:
        data = Data(source, layout, network, int(share * source.length))
        result, model = estimate(data, request.options, job.local, provenance)
        if model.scan.data.dropped_weight < _MOST_PASSING or job.budget.overtime < job.budget.spent / 2:
            break
    result = with_caveats(result, model, network, sample)
    return replace(result, method="leap") if sample.leaper else result
