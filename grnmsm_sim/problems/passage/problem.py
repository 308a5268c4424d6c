"""Sampling one mean first-passage time, by waiting or by weighted ensemble."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimation.uncertainty import Estimate
from grnmsm_sim.discovery.basins import GRACE, LEAST_RUN, TooCostly
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.settling import round_number
from grnmsm_sim.inference.checks import CURED_BY_DATA, is_reliable
from grnmsm_sim.inference.correction import corrected_time
from grnmsm_sim.inference.recycling import recycled_flux
from grnmsm_sim.inference.reduced import Design
from grnmsm_sim.models.conditions import Region, find_regions
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.passage.arrival import Watch, watch
from grnmsm_sim.problems.passage.start import (
    Start,
    local_equilibrium,
    pilot_passage_time,
)
from grnmsm_sim.problems.passage.transient_source import (
    early_states,
    initial_start,
    left_for_good,
    trial_passage_time,
)
from grnmsm_sim.problems.steady.sampled import ensemble_for_passage, unreduced
from grnmsm_sim.sampling.direct.waits import wait_for_passages
from grnmsm_sim.sampling.reduction import (
    TWIN_SHARE,
    Twin,
    exact_will_do,
    require_allowed,
    run_by,
    scout_reduced,
    twin_growth,
)
from grnmsm_sim.sampling.weighted import sampler as weighted
from grnmsm_sim.sampling.weighted.basin_map import Passage
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import InputError, Notice
from ssa.model.expression import symbols
from ssa.model.network import Network
from ssa.simulator import Simulator
from ssa.storage.store import Store
from ssa.weighted.ensemble import Recycling

_STEPS_A_PASSAGE = 30  # At least, since an arrival is timed to one step.


@dataclass(frozen=True)
class Answer:
    method: str
    mfpt: Estimate
    notices: list[Notice]
    reduction: dict[str, Any] | None = None  # The record of its correction.

    def corrected(self, design: Design, twin: tuple[Estimate, list[Notice]] | None, relaxation: float) -> Answer:
        mfpt, correction = corrected_time(design, self.mfpt, twin and (twin[0], is_reliable(twin[1])), relaxation)
        return Answer(self.method, mfpt, self.notices + correction.notices, correction.record)


@dataclass(frozen=True)
class Question:
    job: Job
    network: Network
    source: str
    target: str
    precision: float
    reduce: bool

    @property
    def settings(self) -> dict[str, Any]:
        return {"command": "rate", "from": self.source, "to": self.target}

    def answer(self, sampler: str | None, options: EnsembleOptions, location: str) -> Answer:
        job, network = self.job, self.network
        named = {name for text in (self.source, self.target) for name in symbols(network.expression(text))}
        pilot = scout_reduced(job, network, self.reduce, thorough=sampler is None, keep=named & network.index.keys())
        known = early_states(job, pilot, self.source, self.target)
        source, target = find_regions(network, self.source, self.target, pilot.fit.sample[0], job.seed, known)
        watched = watch(pilot, source, target) or self._exactly(pilot, source, target)
        pilot = pilot if watched.simulator.reduction or not pilot.fast else run_by(pilot, None)
        if left_for_good(pilot, source, target):
            start = initial_start(job, pilot, source)
            guess = trial_passage_time(job, watched.simulator, start.pool, source, target)
        else:
            start, guess = local_equilibrium(job, pilot, source), pilot_passage_time(pilot, source, target)
            start = replace(start, notices=pilot.notices + start.notices)
        twin = Twin.of(pilot, math.log(np.clip(guess / pilot.fast_time, 3, 1e30))) if pilot.fast else None
        if twin and math.isfinite(guess) and self._exact_will_do(pilot, twin, guess, sampler):
            pilot, twin, watched = run_by(pilot, None), None, self._exactly(pilot, source, target)
        passage = Passage(watched.simulator, Recycling(target.expr, start.pool, start.origins), target.examples)
        prepared = ensemble_for_passage(job, pilot, sampler, options, passage, guess, guess / _STEPS_A_PASSAGE)
        if prepared is None:
            return self._by_waiting(pilot, twin, watched, start, (source, target), guess)
        twin = Twin.of(pilot, prepared.height, prepared.walkers.states) if twin else None
        if twin and self._exact_will_do(pilot, twin, guess, "we"):
            twin, watched = None, self._exactly(pilot, source, target)
            prepared = unreduced(job, prepared, watched.simulator, options)
        settings = {**self.settings, "model": network.to_dict(), "start_error": start.error, "blur": watched.blur}
        settings["notices"] = [[notice.code, notice.message] for notice in watched.notices + start.notices]
        store = weighted.create(
            job, watched.simulator, prepared, location, None, settings | (twin.settings if twin else {})
        )
        if twin and twin.runs:
            weighted.create_twin(twin.job(job), _slowed(watched, twin), prepared, store, settings, TWIN_SHARE)
        return self.by_ensemble(store, mend=False)

    def _exact_will_do(self, pilot: Pilot, twin: Twin, guess: float, sampler: str | None) -> bool:
        return exact_will_do(self.job, pilot, twin, guess * (2 / self.precision) ** 2, self.precision, sampler)

    def _exactly(self, pilot: Pilot, source: Region, target: Region) -> Watch:
        """For a pilot whose fast reactions were reduced."""
        exact = run_by(pilot, None)
        if LEAST_RUN * exact.cost * exact.fast_time > max(self.job.budget.capacity, GRACE):
            raise TooCostly(
                f"--to {target.text!r} is met or left by fast reactions, which must then be simulated one by one, and "
                "that is too costly for this budget. Write it in totals that they conserve, such as A + 2*A2, or so "
                "that it holds a whole phenotype and is far from the barrier."
            )
        watched = watch(exact, source, target)
        assert watched is not None
        return watched

    def _by_waiting(
        self, pilot: Pilot, twin: Twin | None, watched: Watch, start: Start, ends: tuple[Region, Region], guess: float
    ) -> Answer:
        job, time = self.job, pilot.settling.time
        job.progress.stage("Waiting for passages")
        dt = round_number(time if watched.at_frames else min(guess / 100, 100 * time))
        other = None
        if twin and twin.runs:
            rough = replace(twin.job(job), budget=job.budget.portion(2 * TWIN_SHARE))
            slow = wait_for_passages(
                rough, _slowed(watched, twin), start.pool, *ends, dt, twin.precision(self.precision)
            )
            other = slow.estimate, slow.notices
        waits = wait_for_passages(job, watched.simulator, start.pool, *ends, dt, self.precision)
        answer = Answer(
            "ssa", _widened(waits.estimate, start.error, watched.blur), watched.notices + start.notices + waits.notices
        )
        return answer.corrected(twin.design, other, pilot.fast_time) if twin else answer

    def require_same(self, store: Store, seed: int | None) -> None:
        # The store's own network is frozen in the target; the user's is among its settings.
        store.require_same(store.network, seed, self.settings)
        require_allowed(store, self.reduce)
        if Network.from_dict(store.settings["model"]).differences(self.network):
            raise InputError(
                "--resume needs the same model, but it has changed. Repeat the first command, or choose another --out."
            )

    def by_ensemble(self, store: Store, *, mend: bool) -> Answer:
        job, settings = self.job, store.settings
        samplers = [weighted.EnsembleSampler(each) for each in (store.twin, store) if each]
        while True:
            job.progress.stage("Sampling")
            with job.budget.sampling():
                for sampler in samplers:
                    sampler.sample(job, mend=mend)
            job.progress.stage("Analyzing")
            with job.budget.analyzing():
                *twin, (mfpt, notices) = (recycled_flux(sampler.store, job.cluster.map) for sampler in samplers)
            curable, mend = any(notice.code in CURED_BY_DATA for notice in notices), False
            growth = 4.0 if curable else (mfpt.precision / self.precision) ** 2
            growth = float(np.clip(1.4 * growth, 1.5, 8)) if growth > 1 else 1.0
            widened = _widened(mfpt, settings["start_error"], settings.get("blur", 0))
            answer = Answer("we", widened, [Notice(*pair) for pair in settings["notices"]] + notices)
            if store.reduction:
                answer = answer.corrected(
                    Design(**settings["reduction"]), next(iter(twin), None), settings["relaxation"]
                )
            growths = [twin_growth(answer.reduction, max(self.precision, mfpt.precision / growth**0.5))] * len(twin)
            if max([*growths, growth]) <= 1 or job.budget.nearly_spent or not samplers[-1].goal_reached:
                break
            job.progress.say(f"So far {answer.mfpt:.3g}.")
            for sampler, factor in zip(samplers, [*growths, growth], strict=True):
                if factor > 1:
                    sampler.plan_round(None, factor)
        for sampler in samplers:
            sampler.store.finish()
        return answer


def _slowed(watched: Watch, twin: Twin) -> Simulator:
    return Simulator(watched.simulator.network, reduction=twin.pilot.simulator.reduction)


def _widened(estimate: Estimate, error: float, blur: float) -> Estimate:
    """With an independent relative `error` added in quadrature, and the time `blur` taken from the lower end."""
    if not 0 < estimate.low <= estimate.high < math.inf:
        return estimate
    below, above = (math.hypot(math.log(end / estimate.value), error) for end in (estimate.low, estimate.high))
    below += blur / estimate.value
    return replace(estimate, low=estimate.value * math.exp(-below), high=estimate.value * math.exp(above))
