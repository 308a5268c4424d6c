"""Weighted ensemble for `run` and `rate`: replicas that continue from one prepared ensemble, in a store."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from grnmsm_sim.data.settings import EnsembleSettings
from grnmsm_sim.data.stores import CELL_ARRAYS
from grnmsm_sim.planning.budget import OutOfTime
from grnmsm_sim.planning.job import Job
from grnmsm_sim.sampling.weighted.bins import GridBins, stored_bins
from grnmsm_sim.sampling.weighted.preparation import Preparation, usual_replicas
from ssa.errors import InputError
from ssa.model.expression import to_text
from ssa.parallel.replicas import fill_replicas
from ssa.parallel.trajectories import CHUNK_VALUES
from ssa.simulator import Simulator
from ssa.storage.store import Store
from ssa.weighted.ensemble import Recycling, Scheme, Walkers

_LEAST_LAGS = 3  # The first round lasts for at least this many of the user's lags.
_TASK_SECONDS = 0.5, 5  # The least and most nominal seconds of a task. All replicas wait for each other after each.
_BATCH, _AMPLE = 1 / 6, 2  # One task for every replica may take this part of the time left, and each these seconds.
_TASK_RATE = 100  # Tasks a second, well below what a scheduler can hand out.
_TWIN_REPLICAS, _TWIN_SMALLER = (
    6,
    2,
)  # A twin need only be rough: its least replicas, and how many times smaller each is.
_LEAST_ITERATIONS = 24  # Without these no analysis is possible, so they are run even after the budget has ended.


def create(
    job: Job,
    simulator: Simulator,
    prepared: Preparation,
    location: str,
    replicas: int | None,
    settings: Mapping[str, Any],
    *,
    lag: float | None = None,
    effort: float = 2.0,
) -> Store:
    """A store for the `prepared` ensemble, with the goal of its first round.

    That round takes `effort` nominal seconds on each core, or more if the replicas need that to settle.
    """
    scheme, walkers, replicas = prepared.scheme, prepared.walkers, replicas or usual_replicas(job)
    plan = prepared.mapper.arrays() | {name: getattr(walkers, name) for name in ("states", "weights", "origins")}
    plan |= {f"cells_{name}": getattr(prepared.space, name) for name in CELL_ARRAYS}
    grid = None
    if isinstance(scheme.bins, GridBins):
        plan["shares"], grid = scheme.bins.shares, [scheme.bins.grid.coordinates, scheme.bins.grid.edges]
    if scheme.recycling:
        plan |= {"pool": scheme.recycling.pool, "pool_origins": scheme.recycling.origins}
    lags = math.ceil(_LEAST_LAGS * (lag or 0) / scheme.dt)
    if lags * replicas * prepared.cost > job.budget.pooled / 2:
        raise InputError(
            f"--lag {lag:g} is too long for this budget: the walkers take steps of {scheme.dt:g}, and "
            f"following them for {_LEAST_LAGS} such lags would take about {lags * replicas * prepared.cost:.1g} s. "
            "Leave out --lag, give a shorter one, or raise --budget."
        )
    fitting = 2 * CHUNK_VALUES // (scheme.capacity * len(simulator.network.species))
    length = int(np.clip(min(fitting, 0.25 / prepared.cost), 8, 64))
    own = EnsembleSettings(
        cells=prepared.space.kind,
        grid=grid,
        basins=prepared.mapper.cores.count,
        abandoned=prepared.abandoned,
        exits=prepared.exits.tolist(),
        relaxation=prepared.relaxation,
        cores=job.budget.cores,
        replicas=replicas,
        walkers=scheme.walkers,
        slow_reactions=scheme.slow,
        target=to_text(scheme.recycling.target) if scheme.recycling else None,
        burn_in=prepared.burn_in,
        iteration_cost=prepared.cost,
    )
    store = Store.create(
        location, simulator.network, "we", (1, length, scheme.capacity),
        seed=job.seed, dt=scheme.dt, kernel=simulator.kernel, settings={**settings, **own.to_dict()}, plan=plan,
        reduction=simulator.reduction,
    )  # fmt: skip
    seconds = min(effort * job.budget.cores, job.budget.pooled / 4)
    first = max(4 * prepared.burn_in + lags, seconds / (replicas * prepared.cost))
    store.reserve(replicas, 0, goal=whole_chunks(store, first))
    return store


def create_twin(
    job: Job, simulator: Simulator, prepared: Preparation, store: Store, settings: Mapping[str, Any], share: float
) -> Store:
    """The twin of `store`: a small ensemble in the same bins, whose `simulator` slows the fast reactions otherwise.

    Its first round takes at most about `share` of the budget.
    """
    replicas = max(_TWIN_REPLICAS, job.budget.cores)
    smaller = prepared.run_by(simulator, job, replicas, 2 * share, prepared.scheme.walkers // _TWIN_SMALLER)
    return create(job, simulator, smaller, store.twin_location, replicas, settings, effort=0)


@dataclass(frozen=True)
class EnsembleSampler:
    """The `Sampler` of a store that `create` has made."""

    store: Store
    default_precision = 0.04

    @property
    def goal_reached(self) -> bool:
        return bool(self.store.committed[1] >= self.store.attributes["progress"]["goal"])

    @property
    def settings(self) -> EnsembleSettings:
        return EnsembleSettings.of(self.store.settings)

    def sample(self, job: Job, *, mend: bool) -> None:
        """Runs the replicas to the store's goal, or until time is up. `mend` first redoes any damaged chunks."""
        store = self.store
        settings, goal = self.settings, store.attributes["progress"]["goal"]
        replicas, chunk = settings.replicas, store.array().chunks[1]
        recycling = None
        if settings.target:
            target = store.network.expression(settings.target)
            recycling = Recycling(target, store.plan("pool"), store.plan("pool_origins"))
        scheme = Scheme(store.dt, settings.walkers, stored_bins(store), tuple(settings.slow_reactions), recycling)
        start = Walkers.start(store.plan("states"), store.plan("weights"), store.plan("origins"))
        store.reserve(replicas, goal)
        first = 0 if mend else store.committed[1]
        stored, least = store.committed[1], chunk * math.ceil(_LEAST_ITERATIONS / chunk)
        while first < goal and (first < max(stored, least) or job.budget.left > 0):
            if first < stored:  # Stored work is checked whatever the budget.
                span, stop = range(first, stored), job.cluster.stop
            elif first >= least:
                span, stop = range(first, min(goal, first + self._task_iterations(job))), job.budget.stop
            elif job.budget.overtime > 0:
                span, stop = range(first, least), job.budget.last_call
            else:
                raise OutOfTime.of(job.budget)
            first = fill_replicas(store, job.cluster, scheme, start, span, stop, mend=mend)
            if first > store.committed[1]:
                store.commit(replicas, first)
            job.progress.share(first / goal)

    def _task_iterations(self, job: Job) -> int:
        """The iterations of one task. Their number changes no result.

        A task begins by reading its last chunk, so long ones are cheaper. But if the budget ends before every replica
        has finished its task, the work of all of them is lost.
        """
        settings, chunk = self.settings, self.store.array().chunks[1]
        spare = _BATCH * job.budget.left * min(job.cluster.workers / settings.replicas, 1)
        seconds = float(np.clip(max(settings.replicas / _TASK_RATE, min(spare, _AMPLE)), *_TASK_SECONDS))
        return int(chunk * max(1, round(seconds / (chunk * settings.iteration_cost))))

    def plan_round(self, answer: Any, growth: float) -> None:
        """Sets the store's goal to `growth` times the iterations so far, the burn-in apart."""
        store, burn_in = self.store, self.settings.burn_in
        store.commit(*store.committed, goal=whole_chunks(store, burn_in + (store.committed[1] - burn_in) * growth))


def whole_chunks(store: Store, iterations: float) -> int:
    """`iterations`, rounded up to whole chunks, and no fewer than the chunks that are stored."""
    chunk = store.array().chunks[1]
    return chunk * max(math.ceil(max(iterations, _LEAST_ITERATIONS) / chunk), store.committed[1] // chunk)
