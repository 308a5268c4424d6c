"""The survey: phenotypes, and bounds on their lifetimes, of a network with too many molecules to wait for a switch."""

from __future__ import annotations

import math
from dataclasses import replace

from estimation.sources import PlainSource
from grnmsm_sim.data.frames import Data
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.inference.analysis import estimate
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.budget import OutOfTime
from grnmsm_sim.planning.estimator import Estimator
from grnmsm_sim.problems.steady.caveats import with_caveats
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.results.codes import Check
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import amended, checked
from grnmsm_sim.sampling.leaping import sample_basins
from ssa.simulator import Simulator

# With so little noise, trajectories linger where a basin has only just vanished. If more than `_MOST_PASSING` of the
# frames are merely passing through, the second of these shares is dropped from each trajectory in place of the first.
_BURN_IN = 1 / 8, 2 / 3
_MOST_PASSING = 1e-3


class Survey(Estimator[SteadyProblem, Result]):
    """Short trajectories in every basin. Nothing is reduced, since there is no time to measure the error of that."""

    last_resort = True

    def cost(self) -> float:
        return math.inf  # No budget would make its answer more than bounds.

    def estimate(self) -> Result:
        problem, job, network = self.problem, self.problem.job, self.problem.network
        fixed = FixedPoints.of(network, job.budget.capacity)
        # With few molecules the cost is that of fast reactions, whose noise leaping would get wrong.
        if not (problem.hopeless or (problem.unconstrained and len(fixed.abundant) and job.budget.left)):
            raise problem.refusal or OutOfTime.of(job.budget)
        job.progress.stage("Surveying the basins")
        sample = sample_basins(job, Simulator(network), fixed, problem.options.lag)
        job.progress.stage("Analyzing")
        source, layout = PlainSource.of([sample.frames], sample.dt), Layout.of(network)
        provenance = {"seed": job.seed, "sampler": None, "budget": job.budget.limit, "settings": {"command": "run"}}
        for share in _BURN_IN:
            data = Data(source, layout, network, int(share * source.length))
            result, model = estimate(data, problem.options, job.local, provenance)
            if model.scan.data.dropped_weight < _MOST_PASSING or job.budget.overtime < job.budget.spent / 2:
                break
        result = amended(with_caveats(result, model, network, sample), checked(fixed.skipped, Check.BASINS))
        return replace(result, method="leap") if sample.leaper else result
