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
    """Phenotypes and their kinetics from trajectories.

    `data` is a store, its path or a run's folder; or arrays, tables and other simulators' output, which
    may need `species`, `dt`, `time_column` or `run_column` (see `read_trajectories`).
    `microstates` is a number of cells, another result's `micro.discretization`,
    or a function from states (frames, species) to cell numbers. `discretization`
    "slow" clusters in slow coordinates even where "bins" would do. What is None is chosen from the data.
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
