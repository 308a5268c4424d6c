"""`run`, the main job: scout, choose a sampler, and sample until the answer is precise or the budget ends."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from estimation.microstates import Discretization, States
from estimation.uncertainty import margin
from grnmsm_sim import plain, weighted
from grnmsm_sim.analysis import analyze_store
from grnmsm_sim.binning import BinChoice, Grid
from grnmsm_sim.concluding import with_notices
from grnmsm_sim.fitting import Options
from grnmsm_sim.job import Job, check_positive, check_precision, start_job
from grnmsm_sim.layout import Layout
from grnmsm_sim.loading import load
from grnmsm_sim.outputs import check_run_folder, save_run
from grnmsm_sim.pilot import Pilot, run_pilot
from grnmsm_sim.preparing import prepare
from grnmsm_sim.result import Result
from grnmsm_sim.stores import STORE_NAME, destination
from grnmsm_sim.trust import absorbing_state
from ssa.errors import InputError, Notice
from ssa.network import Network
from ssa.store import Location, Store, resolve

SAMPLERS: dict[str, ModuleType] = {"ssa": plain, "we": weighted}
DEFAULT_PRECISION = {"ssa": 0.02, "we": 0.04}

_CHEAP = 3.0  # Nominal CPU seconds that are spent unasked on twice the default precision.
_CURED_BY_DATA = {"few-crossings", "few-groups", "not-connected", "not-steady", "too-little-data", "wide-interval"}


@dataclass(frozen=True)
class EnsembleOptions:
    """The user's choices for a weighted ensemble. None leaves the choice to the model."""

    bins: BinChoice | None = None
    walkers: int | None = None
    replicas: int | None = None
    dt: float | None = None

    def check(self, network: Network) -> None:
        check_positive(dt=self.dt)
        for name, value, allowed in (
            ("walkers", self.walkers, range(20, 10**6 + 1)),
            ("replicas", self.replicas, range(1, 10**4 + 1)),
        ):
            if value is not None and value not in allowed:
                raise InputError(f"--{name} is {value}. Give a whole number from {allowed[0]} to {allowed[-1]:,}.")
        if self.bins is not None:
            Grid.of(self.bins, network, np.ones((1, len(network.species)), np.int32))

    def to_dict(self) -> dict[str, Any]:
        bins = (
            self.bins
            if self.bins is None or isinstance(self.bins, str)
            else {k: np.asarray(v).tolist() for k, v in self.bins.items()}
        )
        return {"bins": bins, "walkers": self.walkers, "replicas": self.replicas, "dt": self.dt}


def run(
    model: Any,
    *,
    sampler: str | None = None,
    precision: float | None = None,
    budget: float | None = None,
    lag: float | None = None,
    macrostates: int | None = None,
    observe: str | Sequence[str] | None = None,
    microstates: int | Discretization | Callable[[States], Any] | None = None,
    discretization: str = "auto",
    bins: BinChoice | None = None,
    walkers: int | None = None,
    replicas: int | None = None,
    paths: tuple[str, str] | None = None,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    command: Sequence[str] | None = None,
) -> Result:
    """Samples a network and analyzes it. `model` is a network, a built-in name or a file.

    Sampling ends when the slow timescales are known to ±`precision` (by default 2%, or 4% by weighted
    ensemble), or after `budget` wall seconds (by default 60). `sampler` is "ssa" or "we"; by default weighted
    ensemble takes over where switches are too rare. `out` is a folder for the store, the result and the report;
    those include the `paths` between two macrostates. `resume` continues the run in it.
    `command` is recorded in the report as the way to repeat the run.
    The other options are those of `analyze` and `weighted_ensemble`.
    """
    network, options = load(model), Options(lag, macrostates, observe, microstates, discretization)
    location = None if out is None else f"{resolve(out)}/{STORE_NAME}"
    if out is not None:
        check_run_folder(out, resume)
    with destination(location, resume) as target, start_job(seed, budget, workers, scheduler, progress) as job:
        request = Request(network, sampler, precision, options, EnsembleOptions(bins, walkers, replicas))
        store, result = sample_and_analyze(job, request, target.location, target.previous, seed)
        target.keep_for(store)
        if command is not None:
            result = replace(result, provenance={**result.provenance, "command": list(command)})
        if out is not None:
            job.progress.stage("Writing the report")
            save_run(result, out, paths=paths, overwrite=resume)
    weakref.finalize(result, id, store)  # A temporary store must outlive its result.
    return result


def weighted_ensemble(
    model: Any,
    *,
    time: float | None = None,
    dt: float | None = None,
    bins: BinChoice | None = None,
    walkers: int | None = None,
    replicas: int | None = None,
    budget: float | None = None,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Store:
    """Weighted-ensemble sampling only, into the store `out`; `analyze` gives the result.

    Each of `replicas` has `walkers`, resampled every `dt` in `bins`: a progress coordinate such as "a-b", or
    a grid such as {"a": [10, 20, 40], "b": 16}. They run for `time`, or by default until the result is precise.
    """
    network, ensemble = load(model), EnsembleOptions(bins, walkers, replicas, dt)
    check_positive(time=time)
    with destination(out, resume) as target, start_job(seed, budget, workers, scheduler, progress) as job:
        request = Request(network, "we", None, Options(), ensemble, time)
        if time is None:
            store = sample_and_analyze(job, request, target.location, target.previous, seed)[0]
        else:
            store = _open_or_create(job, request, target.location, target.previous, seed)
            store.commit(*store.committed, goal=weighted.whole_chunks(store, time / store.dt + 1))
            job.progress.stage("Sampling")
            weighted.sample(job, store, mend=target.previous is not None)
            store.finish()
        target.keep_for(store)
    return store


@dataclass(frozen=True)
class Request:
    network: Network
    sampler: str | None
    precision: float | None
    options: Options
    ensemble: EnsembleOptions
    time: float | None = None

    def __post_init__(self) -> None:
        if self.sampler not in (None, *SAMPLERS):
            raise InputError(
                f"There is no sampler {self.sampler!r}. Use 'ssa' or 'we', or leave the choice to the model."
            )
        given = [name for name, value in vars(self.ensemble).items() if value is not None]
        if self.sampler == "ssa" and given:
            raise InputError(f"--{given[0]} is for weighted ensemble. Leave it out, or use --sampler we.")
        check_precision(self.precision)
        self.options.columns(Layout.of(self.network), self.network)
        self.ensemble.check(self.network)


def sample_and_analyze(
    job: Job, request: Request, location: str, previous: Store | None, seed: int | None
) -> tuple[Store, Result]:
    """Rounds of sampling, each sized by the analysis of the last. Only the budget's end depends on the clock."""
    store = _open_or_create(job, request, location, previous, seed)
    sampler, mend = SAMPLERS[store.method], previous is not None
    before = store.committed if previous is not None and previous.complete else None
    while True:
        job.progress.stage("Sampling")
        sampler.sample(job, store, mend=mend)
        result, mend = analyze_store(job, store, request.options)[0], False
        history = [[p.simulated_time, [list(map(str, vars(t).values())) for t in p.timescales]] for p in result.history]
        store.commit(*store.committed, history=history)
        growth = _growth(result, request.precision, sampler.cost(store))
        # Resuming a run that is already as precise as the default asks for more all the same.
        if growth <= 1 and store.committed == before and request.precision is None:
            growth = 2.0
        if growth <= 1 or job.budget.nearly_spent or not sampler.goal_reached(store):
            break
        job.progress.say(
            f"So far t2 = {result.timescales[0]:.3g}; sampling {growth:.2g} times as much."
            if result.timescales
            else "Sampling more."
        )
        sampler.plan_round(store, result, growth)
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
        remedy = (
            "Continue with --resume and a larger --budget."
            if growth > 1
            else "The rest is bias: use more --microstates."
        )
        result = with_notices(result, [Notice("precision-not-reached", f"{message} {remedy}")])
    return store, result


def _open_or_create(job: Job, request: Request, location: str, previous: Store | None, seed: int | None) -> Store:
    settings: dict[str, Any] = {"command": "run", "lag": request.options.lag, "ensemble": request.ensemble.to_dict()}
    if previous is not None:
        chosen = settings["ensemble"] if any(settings["ensemble"].values()) else None
        previous.require_same(request.network, seed, {**settings, "ensemble": chosen, "sampler": request.sampler})
        return previous
    pilot = run_pilot(job, request.network, thorough=request.sampler is None)
    notices = pilot.notices
    reason = None if request.sampler else _why_weighted(job, pilot)
    if request.sampler == "we" or request.ensemble.bins is not None or reason:
        ensemble = request.ensemble
        prepared = prepare(
            job,
            pilot,
            bins=ensemble.bins,
            walkers=ensemble.walkers,
            dt=ensemble.dt,
            lag=request.options.lag,
            insist=not reason or ensemble.bins is not None,
        )
        if prepared is not None:
            notices += [Notice("weighted-ensemble", reason)] if reason else []
            settings |= {"sampler": "we", "notices": [[notice.code, notice.message] for notice in notices]}
            return weighted.create(job, pilot.simulator, prepared, location, ensemble.replicas, settings)
        job.progress.say("Weighted ensemble would do no better here, so plain sampling goes on.")
    settings |= {"sampler": "ssa", "notices": [[notice.code, notice.message] for notice in notices]}
    precision = request.precision or DEFAULT_PRECISION["ssa"]
    if (
        request.precision is None
        and plain.time_needed(pilot, precision / 2) * (pilot.cost + plain.FRAME_COST / pilot.fast_time) < _CHEAP
    ):
        precision /= 2
    return plain.create(job, pilot, location, precision, request.options.lag, settings)


def _why_weighted(job: Job, pilot: Pilot) -> str | None:
    if pilot.count == 1 or absorbing_state(pilot.fit):
        return None
    if not pilot.crossings:
        return f"Plain sampling stays stuck in some of the {pilot.count} basins, so weighted ensemble is used."
    interval = pilot.simulated_time / pilot.crossings
    if pilot.can_wait(job, interval):
        return None
    expected = job.budget.capacity / (pilot.cost * interval)
    return f"Plain sampling would see the rarest switch only about {expected:.0f} times, so weighted ensemble is used."


def _growth(result: Result, precision: float | None, cost: float) -> float:
    """By what factor the data should grow; 1 if it is enough."""
    codes = {notice.code for notice in result.warnings}
    if codes & {"absorbing", "not-settled"}:
        return 1.0
    if codes & _CURED_BY_DATA:
        return 4.0
    if codes & {"lag-drift", "coarse-microstates"}:  # More data would only narrow the intervals round a wrong value.
        return 1.0
    noise = _precision(result, sampling_only=True)
    if precision is None:
        target = DEFAULT_PRECISION[result.method]
        if len(result.names) == 1:
            target *= 2.5
        elif result.method == "ssa" and cost * (2 * noise / target) ** 2 < _CHEAP:
            target /= 2
    else:  # What the known biases take of the interval, more data cannot give back.
        target = max(precision - (_precision(result, sampling_only=False) - noise), precision / 3)
    return 1.0 if noise <= target else float(np.clip(1.4 * (noise / target) ** 2, 1.5, 8))


def _precision(result: Result, *, sampling_only: bool) -> float:
    """The widest relative half-interval of the slow timescales, or of t2 if there is one phenotype."""
    slow = max(len(result.names) - 1, 1)
    if not sampling_only:
        return max((timescale.precision for timescale in result.timescales[:slow]), default=0.0)
    resamples = [np.log(kinetics.timescales[:slow]) for kinetics in result.kinetics.resamples or ()]
    return float(margin(resamples).max(initial=0)) if resamples else math.inf
