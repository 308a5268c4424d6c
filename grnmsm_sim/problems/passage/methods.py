"""The estimators of a mean first-passage time, in order of preference."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from estimation.uncertainty import Estimate
from grnmsm_sim.cme.first_passage import exact_passage_time
from grnmsm_sim.data.settings import RateSettings, ReductionSettings
from grnmsm_sim.discovery.fixed_points import not_searched
from grnmsm_sim.discovery.settling import round_number
from grnmsm_sim.inference.checks import CURED_BY_DATA
from grnmsm_sim.inference.recycling import recycled_flux
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.planning.estimator import Declined, Estimator, refine, solve
from grnmsm_sim.problems.passage.problem import PassageProblem, PassageTime
from grnmsm_sim.problems.passage.side_basins import with_side_basins_bounded
from grnmsm_sim.problems.passage.traps import unseen_traps
from grnmsm_sim.results.codes import Check
from grnmsm_sim.results.verdict import checked, needs
from grnmsm_sim.sampling.costs import prepare_ensemble, unreduced, waiting_cost
from grnmsm_sim.sampling.direct.waits import Waiting, WaitingTimes
from grnmsm_sim.sampling.reduction import TWIN_SHARE, Twin, require_allowed, twin_growth
from grnmsm_sim.sampling.stored import StoredEstimator
from grnmsm_sim.sampling.weighted import sampler as weighted
from grnmsm_sim.sampling.weighted.basin_map import RateSetup
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.storage.store import Store
from ssa.weighted.ensemble import Recycling

_STEPS_A_PASSAGE = 30  # The fewest iterations of an ensemble in a passage, since arrivals are timed to one.
_NEEDS = needs(Check.SOURCE, Check.CROSSINGS)


class SolvedPassage(Estimator[PassageProblem, PassageTime]):
    names = ("exact",)

    def cost(self) -> float:
        return math.inf  # `rate` is the way to check a result, so it solves only when asked to.

    def estimate(self) -> PassageTime:
        asked = self.problem
        solved = exact_passage_time(asked.model, asked.source, asked.target, max_count=asked.max_count)
        return PassageTime("exact", Estimate.exact(solved.value), solved.verdict)


class WaitedPassage(Estimator[PassageProblem, PassageTime]):
    """Plain walkers, each followed until it arrives."""

    names = ("ssa",)
    last_resort = True  # The time spent without an arrival is a bound.

    def cost(self) -> float:
        return waiting_cost(self.problem.plan.pilot, self.problem.plan.guess)

    def estimate(self) -> PassageTime:
        problem, job, plan = self.problem, self.problem.job, self.problem.plan
        twin, detector, relaxation, of_twin = plan.twin, plan.detector, plan.pilot.settling.time, None
        if problem.at_least > 0:
            plan = replace(plan, start=with_side_basins_bounded(plan.start, plan.pilot, plan.source, problem.at_least))
        job.progress.stage("Waiting for passages")
        dt = round_number(relaxation if detector.at_frames else min(plan.guess / 100, 100 * relaxation))
        waiting = Waiting(job, detector.simulator, plan.start.pool, plan.source, plan.target, dt, problem.precision)
        if twin and twin.runs:
            own, precision = twin.job(job).portion(2 * TWIN_SHARE), twin.precision(problem.precision)
            slow = refine(WaitingTimes(replace(waiting, job=own, simulator=plan.twin_simulator, precision=precision)))
            of_twin = slow.estimate, slow.verdict
        waits = refine(WaitingTimes(waiting))
        mfpt = _widened(waits.estimate, plan.start.error, detector.blur)
        traps = unseen_traps(job, plan, waits)
        answer = PassageTime("ssa", mfpt, _NEEDS + plan.verdict + waits.verdict + checked(traps))
        return answer.corrected(twin.reduced, of_twin, plan.pilot.fast_time) if twin else answer

    def successor(self, answer: PassageTime) -> WeightedPassage | None:
        trapped = self.problem.sampler is None and "unseen-trap" in answer.verdict.codes and not self.out_of_time()
        return WeightedPassage(replace(self.problem, sampler="we")) if trapped else None


class WeightedPassage(StoredEstimator[PassageProblem, PassageTime]):
    """A weighted ensemble whose walkers start again when they arrive. It declines if waiting proves better."""

    names = ("we",)

    def create(self) -> Store:
        problem, job, plan = self.problem, self.problem.job, self.problem.plan
        start, target = plan.start, plan.target
        passage = RateSetup(plan.detector.simulator, Recycling(target.expr, start.pool, start.origins), target.examples)
        more = {"passage": passage, "longest": plan.guess / _STEPS_A_PASSAGE}
        if not (prepared := prepare_ensemble(job, plan.pilot, problem.ensemble, problem.sampler == "we", **more)):
            raise Declined("Weighted ensemble would do no better than waiting. Use --sampler ssa.")
        if plan.twin:
            twin = Twin.of(plan.pilot, prepared.height, prepared.walkers.states)
            if not (plan := problem.exact_if_enough(replace(plan, twin=twin), "we")).twin:
                prepared = unreduced(job, prepared, plan.detector.simulator, problem.ensemble)
        settings = RateSettings(
            source=problem.source,
            target_text=problem.target,
            model=problem.network.to_dict(),
            start_error=start.error,
            blur=plan.detector.blur,
            **RateSettings.keeping(plan.verdict),
        ).to_dict()
        own = settings | (plan.twin.settings if plan.twin else {})
        store = weighted.create(job, plan.detector.simulator, prepared, problem.location, None, own)
        if plan.twin and plan.twin.runs:
            weighted.create_twin(plan.twin.job(job), plan.twin_simulator, prepared, store, settings, TWIN_SHARE)
        return store

    def open(self) -> None:
        super().open()
        self._before = RateSettings.of(self.store.settings).verdict
        if not self._before.ran:  # An earlier release stored no checks. They are made now, while there is time.
            try:
                self._before += self.problem.plan.verdict
            except InputError as error:
                self._before += checked([not_searched("The search for basins failed", str(error))])

    def analyze(self) -> PassageTime:
        problem, settings = self.problem, RateSettings.of(self.store.settings)
        *twin, (mfpt, verdict) = (recycled_flux(sampler.store, problem.job.cluster.map) for sampler in self.samplers)
        answer = PassageTime("we", _widened(mfpt, settings.start_error, settings.blur), _NEEDS + self._before + verdict)
        if self.store.reduction:
            reduced = ReductionSettings.of(self.store.settings)
            answer = answer.corrected(ReducedPairs(**reduced.reduction), next(iter(twin), None), reduced.relaxation)
        growth = 4.0 if verdict.codes & CURED_BY_DATA else (mfpt.precision / problem.precision) ** 2
        growth = float(np.clip(1.4 * growth, 1.5, 8)) if growth > 1 else 1.0
        noise = max(problem.precision, mfpt.precision / growth**0.5)
        self.growths = [twin_growth(answer.reduction, noise)] * len(twin) + [growth]
        return answer

    def extend(self, growth: float) -> None:
        self.problem.job.progress.say(f"So far {self.latest.mfpt:.3g}.")
        super().extend(growth)


ESTIMATORS = SolvedPassage, WaitedPassage, WeightedPassage


def passage_time(problem: PassageProblem, seed: int | None = None) -> PassageTime:
    """`seed` is the user's, which a resumed ensemble must have had too."""
    if (store := problem.previous) is not None:
        store.require_same(store.network, seed, {"command": "rate", "from": problem.source, "to": problem.target})
        require_allowed(store, problem.reduce)
        if Network.from_dict(RateSettings.of(store.settings).model).differences(problem.network):
            raise InputError(
                "--resume needs the same model, but it has changed. Repeat the first command, or choose another --out."
            )
    return solve(problem, ESTIMATORS, problem.sampler)


def _widened(estimate: Estimate, error: float, blur: float) -> Estimate:
    """With an independent relative `error` added in quadrature, and the time `blur` taken from the lower end."""
    if not 0 < estimate.low <= estimate.high < math.inf:
        return estimate
    below, above = (math.hypot(math.log(end / estimate.value), error) for end in (estimate.low, estimate.high))
    below += blur / estimate.value
    return replace(estimate, low=estimate.value * math.exp(-below), high=estimate.value * math.exp(above))
