"""Rounds of sampling and analysis, until the answer is precise or the budget ends."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from estimation.uncertainty import margin
from grnmsm_sim.inference.analysis import analyze_store, with_notices
from grnmsm_sim.inference.checks import CURED_BY_DATA
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.steady.problem import Request
from grnmsm_sim.problems.steady.sampled import SAMPLERS, Choice
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.direct.sampler import CHEAP
from grnmsm_sim.sampling.reduction import twin_growth
from grnmsm_sim.sampling.stored import Sampler
from ssa.errors import Notice
from ssa.storage.store import Store

_LIFETIMES = 1.5  # By default a lifetime may be this many times less precise than a timescale.


def sample_and_analyze(
    job: Job, request: Request, location: str, previous: Store | None, seed: int | None
) -> tuple[Store, Result]:
    """Rounds of sampling, each sized by the analysis of the last. Only the budget's end depends on the clock."""
    choice = Choice(job, request, location)
    store, mend = choice.open(previous, seed), previous is not None
    before = store.committed if previous is not None and previous.complete else None
    while True:
        sampler, twin = SAMPLERS[store.method](store), store.twin
        second = twin and SAMPLERS[twin.method](twin)
        job.progress.stage("Sampling")
        with job.budget.sampling(), ThreadPoolExecutor(1) as beside:
            beside.submit(request.meanwhile)
            for each in (second, sampler) if second else (sampler,):
                each.sample(job, mend=mend)
        job.progress.stage("Analyzing")
        with job.budget.analyzing():
            result, mend = analyze_store(store, request.options, job.cluster.map)[0], False
        if fresh := choice.revised(store, result):
            store = fresh
            continue
        history = [[p.simulated_time, [list(map(str, vars(t).values())) for t in p.timescales]] for p in result.history]
        store.commit(*store.committed, history=history)
        growth = _growth(result, request.precision, sampler)
        # Resuming a run that is already as precise as the default asks for more all the same.
        if growth <= 1 and store.committed == before and request.precision is None:
            growth = 2.0
        noise = max(
            request.precision or sampler.default_precision,
            _precision(result, sampling_only=True) / max(growth, 1) ** 0.5,
        )
        slowed = twin_growth(result.provenance.get("reduction"), noise) if second else 1.0
        if max(growth, slowed) <= 1 or job.budget.nearly_spent or not sampler.goal_reached:
            break
        job.progress.say(
            f"So far t2 = {result.timescales[0]:.3g}; sampling {max(growth, slowed):.2g} times as much."
            if result.timescales
            else "Sampling more."
        )
        for grown, factor in ((sampler, growth), (second, slowed)):
            if grown and factor > 1:
                grown.plan_round(result, factor)
    if twin:
        twin.finish()
    store.finish()
    result = replace(
        result,
        provenance={
            **result.provenance,
            "budget": job.budget.seconds if math.isfinite(job.budget.seconds) else None,
            "precision": request.precision,
            "sampling_seconds": round(job.budget.spent, 2),
        },
    )
    reached = _precision(result, sampling_only=False)
    if request.precision is not None and reached > request.precision:
        message = f"The slow timescales are known to ±{reached:.1%}, not the ±{request.precision:.1%} asked for."
        remedy = "The rest is bias: use more --microstates."
        if growth > 1:
            remedy = "Continue with --resume and a larger --budget."
        elif result.provenance.get("reduction", {}).get("doubt", 0) > reached / 3:
            remedy = "The rest is from reducing the fast reactions: use --no-reduce, with a far larger --budget."
        result = with_notices(result, [Notice("precision-not-reached", f"{message} {remedy}")])
    return store, result


def _growth(result: Result, precision: float | None, sampler: Sampler) -> float:
    """By what factor the data should grow; 1 if it is enough."""
    codes = {notice.code for notice in result.warnings}
    if codes & {"absorbing", "not-settled"}:
        return 1.0
    if sampler.store.settings.get("abandoned"):  # No amount of data would join the basins.
        codes.discard("not-connected")
    if codes & CURED_BY_DATA:
        return 4.0
    if codes & {"lag-drift", "coarse-microstates"}:  # More data would only narrow the intervals round a wrong value.
        return 1.0
    noise = _precision(result, sampling_only=True)
    if precision is None:
        target = sampler.default_precision
        if len(result.names) == 1:
            target *= 2.5
        elif result.method == "ssa" and sampler.cost * (2 * noise / target) ** 2 < CHEAP:
            target /= 2
    else:  # What the known biases take of the interval, more data cannot give back.
        target = max(precision - (_precision(result, sampling_only=False) - noise), precision / 3)
    lifetimes = _lifetime_noise(result) / (precision or _LIFETIMES * sampler.default_precision)
    shortfall = max(noise / target, lifetimes)
    if shortfall <= 1:
        return 1.0
    if precision is not None and result.method == "we":
        # Ten replicas give so rough an interval that a wide one is partly bad luck, and so is what seems to be bias.
        return float(np.clip(max(_precision(result, sampling_only=False) / precision, lifetimes) ** 1.5, 1.5, 8))
    return float(np.clip(1.4 * shortfall**2, 1.5, 8))


def _lifetime_noise(result: Result) -> float:
    """t2 goes with the quicker way of a switch. The slower one shows only in a lifetime."""
    if len(result.names) == 1 or not result.kinetics.resamples:
        return 0.0
    return float(margin([np.log(kinetics.lifetimes) for kinetics in result.kinetics.resamples]).max())


def _precision(result: Result, *, sampling_only: bool) -> float:
    """The widest relative half-interval of the slow timescales, or of t2 if there is one phenotype."""
    slow = max(len(result.names) - 1, 1)
    if not sampling_only:
        return max((timescale.precision for timescale in result.timescales[:slow]), default=0.0)
    resamples = [np.log(kinetics.timescales[:slow]) for kinetics in result.kinetics.resamples or ()]
    return float(margin(resamples).max(initial=0)) if resamples else math.inf
