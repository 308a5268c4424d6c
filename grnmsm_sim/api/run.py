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
    """Finds a network's phenotypes, their lifetimes and the switches between them, by simulation.

    It searches for basins, chooses a sampler, and samples in rounds until the answer is precise or the budget is spent.
    If a treatment ends in constant rates, the answer is for the network after its last step.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    sampler : {"ssa", "we"}, optional
        Plain simulation, or weighted ensemble. By default weighted ensemble is used if switches are too rare to wait
        for, or if `bins` is given.
    precision : float, optional
        Sampling ends when the 95% intervals of the slow timescales and lifetimes are within this fraction of their
        values. By default 0.02, or 0.04 for a weighted ensemble.
    budget : float, default 60
        Wall seconds to spend at most on sampling. The call ends within about 1.25 times this and 10 s.
    lag : float, optional
        The time step of the transition matrix and the pathways, in the model's time unit. By default it is chosen from
        the implied timescales.
    macrostates : int, optional
        The number of phenotypes, from 1 to 64. By default it is read from the gap in the timescales.
    observe : str or sequence of str, optional
        The species or observables that define the microstates, as a list or as "a,b". By default all species that feed
        back.
    microstates : int, Microstates or callable, optional
        About how many microstates to make, from 2 to 2000; another result's `micro.discretization`; or a function from
        states, of shape (frames, species), to a microstate number for each. By default the number is chosen by a score
        on held-out data.
    discretization : {"auto", "bins", "slow"}, default "auto"
        Whether microstates are bins of the counts, or clusters in the slow coordinates. "auto" takes bins where they
        will do.
    bins : str or mapping, optional
        The bins of a weighted ensemble: a progress coordinate such as "a-b", or a grid such as {"a": [10, 20, 40], "b":
        16}, which gives each expression its edges or its number of bins. By default they are learnt.
    walkers : int, optional
        The walkers in each replica of a weighted ensemble, from 20 to a million. By default up to some thousands, as
        the barrier needs and the budget allows.
    replicas : int, optional
        The number of independent weighted ensembles, whose spread gives the intervals. By default 10, rounded up to a
        multiple of `cores`.
    paths : (str, str), optional
        Two phenotypes whose pathways go into the files in `out`. `Result.pathways` gives those of any two.
    reduce : bool, default True
        Whether fast reversible reactions may be averaged or slowed where the exact network would take too long. The
        error of that is measured and corrected.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        A folder or an fsspec URL for trajectories.zarr, result.json, result.npz and report.html. By default the
        trajectories are temporary, and last as long as the result.
    resume : bool, default False
        Whether to continue the run in `out`, for a further `budget`. The model, seed, sampler, lag and bins must be as
        before.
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
    Result
        Print it for a summary. Quote it only if `reliable` is true; otherwise its `warnings` say what to do.

    Raises
    ------
    InputError
        If the model or an option is wrong, `out` is taken, a count grows without end, or the budget is too small for
        any answer.
    EstimationError
        If no Markov model can be made of what was sampled.

    See Also
    --------
    exact : The same answer from the master equation, for up to about three proteins.
    analyze : Another analysis of the same trajectories.
    rate : One passage time, between sets of states that you define.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> result = gm.run("ets", seed=1, precision=0.1)
    >>> result.names, result.reliable
    (('Hi/Hi', 'Hi/Lo', 'Lo/Hi'), True)
    >>> lifetime = result["Hi/Lo"].lifetime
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
    except Exception as error:  # A fault in one section of the report must not lose a finished run.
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
    """Samples a network by weighted ensemble, and returns the walkers for `analyze`.

    Walkers carry weights, and are split and merged so that many of them are on the way between basins. That shows
    switches too rare to wait for.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads. It must have
        no treatment.
    time : float, optional
        How long each replica runs, in the model's time unit; it is rounded up to whole chunks of the store. By default
        they run until the slow timescales are known to 4%.
    dt : float, optional
        The time between resamplings. By default it is learnt, and is at most a third of the proteins' relaxation time.
    bins : str or mapping, optional
        The bins of a weighted ensemble: a progress coordinate such as "a-b", or a grid such as {"a": [10, 20, 40], "b":
        16}, which gives each expression its edges or its number of bins. By default they are learnt.
    walkers : int, optional
        The walkers in each replica of a weighted ensemble, from 20 to a million. By default up to some thousands, as
        the barrier needs and the budget allows.
    replicas : int, optional
        The number of independent weighted ensembles, whose spread gives the intervals. By default 10, rounded up to a
        multiple of `cores`.
    reduce : bool, default False
        Whether fast reversible reactions may be averaged or slowed where the exact network would take too long.
    budget : float, default 60
        Wall seconds to spend at most on sampling. The call ends within about 1.25 times this and 10 s.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        A path or an fsspec URL for the store. By default it is temporary, and lasts as long as the object returned.
    resume : bool, default False
        Whether to continue the store at `out`.
    cores : int, optional
        The number of cores to plan the work for, up to 1000. By default $GRNMSM_CORES, or else all that there are.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Store
        The states, weights and ancestry of the walkers.

    Raises
    ------
    InputError
        If the model or an option is wrong, the model has a treatment, or `out` is taken.

    See Also
    --------
    run : Samples and analyzes in one call, and chooses the sampler.
    switching_trajectories : Whole trajectories that end in a switch.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> store = gm.weighted_ensemble("ets", walkers=200, replicas=5, time=100, seed=1)
    >>> slowest = gm.analyze(store).timescales[0]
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
