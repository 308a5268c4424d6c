"""`run`, the main job: search for basins, choose a sampler, and sample until precise or out of time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from estimation.microstates import Discretization, States
from grnmsm_sim.analyses.control.answer import find_sensitivities
from grnmsm_sim.data.destination import destination
from grnmsm_sim.data.stores import STORE_NAME
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import after_treatment
from grnmsm_sim.planning.estimator import refine
from grnmsm_sim.planning.job import Job, check_positive, check_sampler, start_job
from grnmsm_sim.problems.steady.methods import steady_state
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.problems.steady.sampled import WeightedRun
from grnmsm_sim.results.codes import internal_error, warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.results.verdict import amended, checked
from grnmsm_sim.sampling.weighted.bins import BinChoice
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.sampler import whole_chunks
from grnmsm_sim.views.run_folder import prepare_report, run_folder, save_run
from ssa.errors import InputError
from ssa.storage.store import Location, Store, resolve

_SENSITIVITIES = 0.1  # The largest part of a run's time that the sensitivities in its report may take.
_DRAWING, _REPORTING = 0.2, 2.0  # Nominal seconds to draw them, and for the rest of the report.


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
    reduce: bool = True,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    cores: int | None = None,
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
    Fast reversible reactions are reduced where exact sampling would take too long, unless `reduce` is false.
    The run is planned for `cores`, by default all there are, which a seed needs to repeat; `workers` change no result.
    `command` is recorded in the report as the way to repeat the run.
    The other options are those of `analyze` and `weighted_ensemble`.
    """
    network = after_treatment(load(model))
    check_sampler(sampler, exact=False)
    options = Options(lag, macrostates, observe, microstates, discretization)
    location = None if out is None else f"{resolve(out)}/{STORE_NAME}"
    with (
        run_folder(out, resume),
        destination(location, resume) as target,
        start_job(seed, budget, workers, scheduler, progress, cores) as job,
    ):
        problem = SteadyProblem(
            job, network, target.location, options, EnsembleOptions(bins, walkers, replicas), sampler, precision,
            reduce, previous=target.previous, seed=seed, meanwhile=prepare_report if out is not None else lambda: None,
        )  # fmt: skip
        result = steady_state(problem)
        if not result.reliable:
            result = amended(result, checked(job.shortfall()))
        if command is not None:
            result = replace(result, provenance={**result.provenance, "command": list(command)})
        if out is not None:
            job.progress.stage("Writing the report")
            result, control = _with_sensitivities(job, result)
            save_run(result, out, paths=paths, overwrite=resume, control=control)
    return result


def _with_sensitivities(job: Job, result: Result) -> tuple[Result, Sensitivities | None]:
    """The result, and the sensitivities for its report if there is time for them."""
    seconds = min(_SENSITIVITIES * job.budget.spent, job.budget.overtime - _REPORTING) - _DRAWING
    if seconds <= 0 or not result.reliable:
        return result, None
    try:
        return result, find_sensitivities(result, job.cluster.map, seconds)
    except Exception as error:  # The run is over by now, and no section of the report is worth its result.
        cause = f"The report has no sensitivities, since they failed ({type(error).__name__}: {error}). "
        found = [warn("no-sensitivities", cause + "The rest is not affected."), internal_error(error)]
        return amended(result, checked(found)), None


def weighted_ensemble(
    model: Any,
    *,
    time: float | None = None,
    dt: float | None = None,
    bins: BinChoice | None = None,
    walkers: int | None = None,
    replicas: int | None = None,
    reduce: bool = False,
    budget: float | None = None,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    cores: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Store:
    """Weighted-ensemble sampling only, into the store `out`; `analyze` gives the result.

    Each of `replicas` has `walkers`, resampled every `dt` in `bins`: a progress coordinate such as "a-b", or
    a grid such as {"a": [10, 20, 40], "b": 16}. They run for `time`, or by default until the result is precise.
    With `reduce`, fast reversible reactions are averaged or slowed where exact sampling would take too long.
    """
    network, ensemble = load(model), EnsembleOptions(bins, walkers, replicas, dt)
    if network.treated:
        raise InputError(
            "A stored weighted ensemble is at steady state, and cannot follow a treatment. Leave out --sampler we, "
            "or use `grnmsm fates` or `grnmsm rate --within`."
        )
    check_positive(time=time)
    with destination(out, resume) as target, start_job(seed, budget, workers, scheduler, progress, cores) as job:
        problem = SteadyProblem(
            job, network, target.location, Options(), ensemble, "we", None, reduce,
            one_round=time is not None, previous=target.previous, seed=seed,
        )  # fmt: skip
        run = WeightedRun(problem)
        if time is None:
            refine(run)
            return Store(target.location)
        run.open()
        run.store.commit(*run.store.committed, goal=whole_chunks(run.store, time / run.store.dt + 1))
        job.progress.stage("Sampling")
        for sampler in run.samplers:
            sampler.sample(job, mend=target.previous is not None)
            sampler.store.finish()
        return run.store
