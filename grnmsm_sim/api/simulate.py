"""`simulate`: plain trajectories from the initial state, into a store."""

import math
from typing import Any

import numpy as np

from estimation.sources import GROUPS
from grnmsm_sim.data.destination import destination
from grnmsm_sim.data.settings import ReductionSettings, SimulateSettings
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.discovery.settling import round_number, settle
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.stiffness import FastPairs, find_fast
from grnmsm_sim.models.treatments import FOREVER, Steps, check_steps, with_treatment
from grnmsm_sim.planning.job import Job, check_positive, start_job
from grnmsm_sim.sampling.reduction import require_allowed
from ssa.course import Course
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time
from ssa.parallel.trajectories import CHUNK_VALUES, LANES, fill
from ssa.simulator import Simulator
from ssa.storage.store import Location, Store

MAX_VALUES = 10**13

_TRAJECTORIES = 64
_TASK_SECONDS = 1.0  # Nominal seconds of one task, which is the most that an interruption loses.
_DEFAULT_SECONDS = 4.0  # Nominal seconds of simulation if no `time` is given.


def simulate(
    model: Any,
    *,
    trajectories: int | None = None,
    time: float | None = None,
    dt: float | None = None,
    at: Steps = None,
    reduce: bool = False,
    seed: int | None = None,
    out: Location | None = None,
    budget: float | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Store:
    """Simulates independent trajectories from the initial state, by Gillespie's exact method.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    trajectories : int, default 64
        How many.
    time : float, optional
        The length of each, in the model's time unit. By default what a few seconds of computing give. It is needed if a
        treatment has no end.
    dt : float, optional
        The time between stored frames, the first of which is at time 0. By default about the proteins' relaxation time.
    at : str, tuple, or a list of these, optional
        Steps of a treatment, each "TIME:NAME=VALUE" or (time, name, value), which set a parameter or a count: for
        example ["0:I=2", "4:I=0"]. The model's own events are followed too.
    reduce : bool, default False
        Whether to average or slow fast reversible reactions. The trajectories are then no longer exact. It cannot be
        used with a treatment.
    seed : int, optional
        Makes the trajectories repeatable. By default one is drawn, and recorded in the store.
    out : str or path, optional
        A path or an fsspec URL for the store. By default it is temporary, and lasts as long as the object returned.
    budget : float, optional
        Wall seconds, after which the trajectories end early. By default there is no limit.
    resume : bool, default False
        Whether to complete the store at `out`, which a budget or an interruption has cut short.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Store
        `store.array()[:]` has the counts, with shape (trajectories, frames, species).

    Raises
    ------
    InputError
        If the model or an option is wrong, or `out` is taken.
    SimulationError
        If a rate or a count takes a value that cannot be simulated, such as a negative one.

    See Also
    --------
    analyze : The phenotypes in these trajectories.
    run : Chooses its own starts and lengths, so as to see every switch.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> store = gm.simulate("ets", trajectories=8, time=100, dt=1, seed=1)
    >>> store.array().shape
    (8, 101, 5)
    """
    network = with_treatment(load(model), at)
    check_positive(trajectories=trajectories, time=time, dt=dt)
    if trajectories is not None and trajectories != int(trajectories):
        raise InputError(f"--trajectories is {trajectories}. Give a whole number.")
    check_steps(network, at, time or math.inf)
    settings = {"command": "simulate", "trajectories": trajectories, "time": time, "dt": dt}
    with (
        destination(out, resume) as target,
        start_job(seed, math.inf if budget is None else budget, workers, scheduler, progress) as job,
    ):
        store = target.previous
        if store is None:
            store = _create(job, network, target.location, trajectories or _TRAJECTORIES, time, dt, reduce)
        else:
            store.require_same(network, seed, settings)
            require_allowed(store, reduce)
        _complete(job, store, mend=target.previous is not None)
    return store


def _create(
    job: Job, network: Network, location: str, rows: int, time: float | None, dt: float | None, reduce: bool
) -> Store:
    job.progress.stage("Compiling")
    steady, least = _final_stage(network, time) if network.treated else (network, 0.0)
    fast = _fast_pairs(job, network) if reduce else None
    reduction = fast.reduction if fast else None
    simulator, rows = Simulator(steady, reduction=reduction), int(rows)
    states = network.initial_state[None]
    if time is None or dt is None:
        settling = settle(simulator, job.seed, stop=job.budget.part(0.5))
        if time is None and settling.growing:
            FixedPoints.of(steady, job.budget.capacity).refuse_growth(settling)
        states = settling.states
        dt = dt or (round_number(settling.time) if time is None else time / max(100, round(time / settling.time)))
    per_frame = dt * float(simulator.cost(states).mean()) + simulator.frame_cost
    if time is None:
        affordable = min(_DEFAULT_SECONDS, job.budget.capacity) / (rows * per_frame)
        time = dt * max(round_number(float(np.clip(affordable, 100, 1e5))), math.ceil(least / dt))
    if time < dt * (1 - 1e-9) or rows * time / dt * len(network.species) > MAX_VALUES:
        problem = "is longer than --time" if time < dt else f"would store more than {MAX_VALUES:.0e} counts"
        raise InputError(f"--dt {dt:g} {problem}. Change --dt, --time or --trajectories.")
    frames = math.floor(time / dt * (1 + 1e-12)) + 1
    # The analysis reads the trajectories in `GROUPS` groups. A chunk that spanned two would be read twice.
    width = max(1, min(rows // GROUPS, max(LANES, CHUNK_VALUES // (frames * len(network.species)))))
    width = 2 ** int(math.log2(width))
    affordable = _TASK_SECONDS / (min(rows, max(width, LANES)) * per_frame)
    length = int(np.clip(min(CHUNK_VALUES // (width * len(network.species)), affordable, 2**16), 16, None))
    settings = SimulateSettings(trajectories=rows, time=time, dt=dt, frames=frames).to_dict()
    if fast and reduction:
        record = vars(ReducedPairs.of(fast, reduction.slowing))
        settings |= ReductionSettings(reduction=record, relaxation=relaxation_time(network, states)).to_dict()
    chunks = (width, min(length, frames))
    kernel = simulator.kernel
    if network.treated:
        kernel = "stepwise" if Course(network, time).stepwise else "driven"
    return Store.create(
        location, network, "ssa", chunks, seed=job.seed, dt=dt, kernel=kernel, settings=settings, reduction=reduction
    )


def _fast_pairs(job: Job, network: Network) -> FastPairs | None:
    if network.treated:
        raise InputError("--reduce cannot follow a treatment, which may change what is fast. Leave it out.")
    if not (fast := find_fast(network, network.initial_state[None])):
        job.progress.say("No reversible reaction is fast enough to be reduced, so the simulation is exact.")
    return fast


def _final_stage(network: Network, time: float | None) -> tuple[Network, float]:
    """The network as the last step leaves it, by which the run is planned, and a time long enough to show that step."""
    course = Course(network, time or FOREVER)
    if time is None and (course.stages is None or any(map(course.treatment.drifts, course.treatment.laws))):
        raise InputError(f"The treatment of {network.name!r} has no end. Give --time, for how long to follow it.")
    course.check_rates()
    last = (course.stages or Course(network, 0.0).stages or [])[-1]
    return course.treatment.frozen(last.cell, last.start), 2 * last.start


def _complete(job: Job, store: Store, *, mend: bool) -> None:
    """All trajectories advance together, a stretch at a time, so that whatever is committed can be analyzed."""
    settings = SimulateSettings.of(store.settings)
    rows, frames = settings.trajectories, settings.frames
    store.reserve(rows, frames)
    job.progress.stage("Simulating")
    chunk, starts = store.array().chunks[1], store.network.initial_state[None]
    first = 0
    while first < frames and job.budget.left > 0:
        span = range(first, min(frames, first + chunk * max(1, min(first // chunk, 16))))

        def show(share: float, span: range = span) -> None:
            job.progress.share((span.start + share * len(span)) / frames)

        first = fill(store, job.cluster, starts, range(rows), span, job.budget.stop, mend=mend, done=show)[1]
        if first > store.committed[1]:
            store.commit(rows, first)
    store.finish()
    if store.committed[1] < frames:
        reached = max(store.committed[1] - 1, 0) * store.dt
        job.progress.say(f"The budget ran out at time {reached:g} of {settings.time:g}. Continue with --resume.")
