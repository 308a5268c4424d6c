"""`analyze`: the Markov state model of stored or imported trajectories."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from estimation.microstates import Discretization, States
from estimation.sources import PlainSource
from grnmsm_sim.data.frames import Data
from grnmsm_sim.data.settings import RunSettings
from grnmsm_sim.data.stores import find_store
from grnmsm_sim.discovery.accounting import account_for_basins
from grnmsm_sim.inference.analysis import analyze_store, estimate
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.job import Job, start_job
from grnmsm_sim.results.codes import warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import amended, checked
from ssa.errors import InputError
from ssa.storage.store import Store


def analyze(
    data: Any,
    *,
    lag: float | None = None,
    macrostates: int | None = None,
    observe: str | Sequence[str] | None = None,
    microstates: int | Discretization | Callable[[States], Any] | None = None,
    discretization: str = "auto",
    species: Sequence[str] | None = None,
    dt: float | None = None,
    time_column: str | None = None,
    run_column: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Finds the phenotypes and their kinetics in trajectories, whether stored by this package or made elsewhere.

    Parameters
    ----------
    data : Store, path, array, table, or a list of arrays, tables or paths
        A store, its path or a run's folder. Or molecule counts over time, in any form that `read_trajectories` reads,
        such as CSV files or an array of shape (trajectories, frames, species).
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
    species : sequence of str, optional
        For outside data: the columns to use, or a name for each if they have none. By default all columns of counts.
    dt : float, optional
        For outside data: the time between frames, in the data's unit. By default it is taken from the times, and
        without those time is counted in frames.
    time_column : str, optional
        For outside data: the column of times, by name or by number from 1, or "none". By default it is found from the
        columns' names and values.
    run_column : str, optional
        Likewise, the column that tells trajectories apart, or several with commas between.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Result
        Print it for a summary. Quote it only if `reliable` is true; otherwise its `warnings` say what to do.

    Raises
    ------
    InputError
        If the data cannot be read or an option is wrong; if a store is given with an option for outside data; or if the
        store was made by `rate`.
    EstimationError
        If no Markov model can be made of the data.

    See Also
    --------
    read_trajectories : Shows how a table was understood.
    run : Samples until the analysis is precise.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> store = gm.simulate("ets", trajectories=32, time=5000, dt=1, seed=1)
    >>> gm.analyze(store, macrostates=2).names
    ('Hi/Lo', 'Lo/Hi')
    """
    options = Options(lag, macrostates, observe, microstates, discretization)
    reading = {"species": species, "dt": dt, "time_column": time_column, "run_column": run_column}
    if isinstance(data, str | os.PathLike) and (location := find_store(data)):
        data = Store(location)
    with start_job(0, None, workers, scheduler, progress) as job:
        if not isinstance(data, Store):
            return _analyze_imported(job, data, options, reading)
        if given := [f"--{name.replace('_', '-')}" for name, value in reading.items() if value is not None]:
            raise InputError(f"A store has its own species, times and runs. Leave out {' and '.join(given)}.")
        if RunSettings.of(data.settings).command == "rate":
            raise InputError(
                f"{data.location} was made by `grnmsm rate`, whose walkers are recycled. Use `grnmsm run`."
            )
        job.progress.stage("Analyzing")
        result, model = analyze_store(data, options, job.cluster.map)
        cause = f"The run that wrote {data.location} has not ended, so only what it has committed was analyzed."
        result = amended(result, checked([] if data.complete else [warn("unfinished-store", cause)]))
        return account_for_basins(job, data, result, model)


def _analyze_imported(job: Job, data: Any, options: Options, reading: dict[str, Any]) -> Result:
    from grnmsm_sim.data.tables.trajectories import read_trajectories

    if isinstance(data, str | os.PathLike) and os.fspath(data).rstrip("/").endswith(".zarr"):
        Store(data)  # Raises, saying that there is no store.
    job.progress.stage("Reading")
    imported = read_trajectories(data, **reading)
    job.progress.stage("Analyzing")
    source = PlainSource.of([frames[None] for frames in imported.trajectories], imported.dt)
    layout = Layout.from_data(imported.species, imported.trajectories)
    result = estimate(Data(source, layout, None), options, job.cluster.map, {})[0]
    notices = list(imported.notices)
    if len(result.names) == 1:
        cause = "Without the model, phenotypes that these trajectories never reach cannot be ruled out."
        notices.append(warn("unexplored", cause))
    return amended(result, checked(notices))
