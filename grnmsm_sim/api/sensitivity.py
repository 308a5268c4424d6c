"""`sensitivity`: which parameters control each timescale, lifetime, probability and passage time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from grnmsm_sim.analyses.control.answer import find_sensitivities
from grnmsm_sim.analyses.control.rate_error import read_rate_error
from grnmsm_sim.api.analyze import analyze
from grnmsm_sim.api.coarse_grain import coarse_grain
from grnmsm_sim.cme.enumeration import MaxCount, TooManyStates
from grnmsm_sim.cme.phenotypes import exact
from grnmsm_sim.data.destination import destination
from grnmsm_sim.data.stores import find_result, find_store
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.builtin import BUILT_IN
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import after_treatment
from grnmsm_sim.planning.job import Job, check_sampler, start_job
from grnmsm_sim.problems.steady.methods import quick_states, steady_state
from grnmsm_sim.problems.steady.problem import MasterEquation, SteadyProblem
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.views.run_folder import run_folder, save_answer
from ssa.errors import InputError, Message, cause_of
from ssa.model.network import Network
from ssa.storage.store import Location, Store, resolve

_SAMPLING = 0.8  # The part of the budget for sampling. The rest is for differentiating.
_LEAST_SECONDS = 3.0  # Differentiating gets at least this long, even if the budget is spent.


def sensitivity(
    model: Any,
    *,
    rate_error: float | str | None = None,
    sampler: str | None = None,
    macrostates: int | None = None,
    max_count: MaxCount | None = None,
    precision: float | None = None,
    budget: float | None = None,
    reduce: bool = True,
    seed: int | None = None,
    out: Location | None = None,
    cores: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    command: Sequence[str] | None = None,
) -> Sensitivities:
    """Finds which parameters control each slow timescale, lifetime, probability and passage time.

    A sensitivity is d ln(quantity) / d ln(parameter): at 12, raising the parameter by 1% raises the quantity by 12%.

    Parameters
    ----------
    model : str, path, Network, Result or Store
        A model, as `load` reads it. Or a finished run, as a result, its file, a run's folder or a store. That is not
        sampled again, so it takes no `sampler`, `max_count`, `precision` or `reduce`.
    rate_error : float or str, optional
        How far each parameter may be off, as 0.1 or "10%". The answer then has the `ranges` that this implies.
    sampler : {"ssa", "we", "exact"}, optional
        Plain simulation, weighted ensemble, or the master equation. By default the master equation is solved if that is
        quick, and otherwise the model is sampled as by `run`.
    macrostates : int, optional
        The number of phenotypes, from 1 to 64. By default it is read from the gap in the timescales.
    max_count : int or mapping of str to int, optional
        The most copies of each protein, or of each one named, in the master equation, which is then the method. By
        default the limit grows until it no longer matters.
    precision : float, optional
        Sampling ends when the 95% intervals of the slow timescales and lifetimes are within this fraction of their
        values. By default 0.02, or 0.04 for a weighted ensemble.
    budget : float, default 60
        Wall seconds, of which sampling gets four fifths at most.
    reduce : bool, default True
        Whether fast reversible reactions may be averaged or slowed where the exact network would take too long. The
        error of that is measured and corrected.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        A folder for result.json, sensitivities.csv and report.html. By default nothing is saved.
    cores : int, optional
        The number of cores to plan the work for, up to 1000. By default $GRNMSM_CORES, or else all that there are.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.
    command : sequence of str, optional
        The words of a command line, which the report shows as the way to repeat the call.

    Returns
    -------
    Sensitivities
        `answer[quantity][parameter]` is an `Estimate`, and `answer.ranked(quantity)` puts the strongest first.

    Raises
    ------
    InputError
        If the model or an option is wrong, a run has no model, or the master equation that was asked for is too large.

    See Also
    --------
    sweep : Measures the effect of a large change.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> answer = gm.sensitivity("ets", rate_error="5%")
    >>> parameter, strength = answer.ranked("lifetime Hi/Lo")[0]
    """
    error, options = read_rate_error(rate_error), Options(macrostates=macrostates)
    check_sampler(sampler)
    if max_count is not None and sampler in ("ssa", "we"):
        raise InputError("--max-count is for the master equation. Leave it out, or use --sampler exact.")
    given = {"--sampler": sampler, "--max-count": max_count, "--precision": precision}
    given["--no-reduce"] = None if reduce else True
    if (finished := is_run(model)) and (flags := [flag for flag, value in given.items() if value is not None]):
        raise InputError(f"A run has been sampled already. Leave out {' and '.join(flags)}, or give the model.")
    network = None if finished else after_treatment(load(model))
    with run_folder(out), start_job(seed, budget, workers, scheduler, progress, cores) as job:
        if network is None:
            result = _finished(model, macrostates, workers, scheduler)
        else:
            sampler = "exact" if max_count is not None else sampler
            result = _steady_state(job, network, options, max_count, sampler, precision=precision, reduce=reduce)
            if command is not None:
                result = replace(result, provenance={**result.provenance, "command": list(command)})
        job.progress.stage("Differentiating")
        seconds = max(job.budget.overtime, _LEAST_SECONDS)
        answer = find_sensitivities(result, job.cluster.map, seconds, error, job.budget.seconds)
        if out is not None:
            save_answer(answer, out)
    return answer


def is_run(model: Any) -> bool:
    """Whether `model` is what a command left behind. A built-in name wins over a folder that is called so."""
    if isinstance(model, Network) or not isinstance(model, str | os.PathLike):
        return isinstance(model, Result | Store)
    name = os.fspath(model)
    return name not in BUILT_IN and ("://" in name or name.endswith(".npz") or Path(resolve(name)).is_dir())


def _finished(run: Any, macrostates: int | None, workers: int | None, scheduler: Any) -> Result:
    """The saved result if there is one, and else that of the store."""
    if isinstance(run, str | os.PathLike):
        place = resolve(run)
        if saved := find_result(place if place.endswith(".npz") else f"{place}/result.npz"):
            run = saved
        elif not find_store(run):
            raise InputError(f"{run} holds no run. Give a model, or the --out of `grnmsm run` or `grnmsm exact`.")
    if not isinstance(run, Result):
        return analyze(run, macrostates=macrostates, workers=workers, scheduler=scheduler)
    return run if macrostates in (None, len(run.names)) else coarse_grain(run, macrostates)


def _steady_state(
    job: Job, network: Network, options: Options, max_count: MaxCount | None, sampler: str | None, **asked: Any
) -> Result:
    """The phenotypes, solved or sampled. `asked` holds the user's `precision` and `reduce`.

    Fast reactions are averaged in the master equation only if the user asked for that method by name.
    """
    reduce = asked["reduce"] and sampler == "exact"
    solver = partial(exact, network, max_count=max_count, macrostates=options.macrostates, reduce=reduce)
    offer, own = MasterEquation(solver, quick_states(job.budget.capacity)), job.portion(_SAMPLING)
    try:
        with destination(None, False) as place:
            problem = SteadyProblem(own, network, place.location, options, sampler=sampler, exact=offer, **asked)
            return steady_state(problem)
    except TooManyStates as error:
        raise TooManyStates(Message(cause_of(error.args[0]), "Leave out --sampler exact and --max-count.")) from None
