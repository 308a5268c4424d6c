"""Plain SSA for `run`: a store that grows by rounds of new trajectories, started where they are needed most."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.sources import GROUPS
from grnmsm_sim.data.settings import PlainSettings
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.settling import round_number
from grnmsm_sim.planning.budget import GRACE, OutOfTime
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.direct.starts import draw_starts, start_shares
from ssa.errors import InputError
from ssa.parallel.trajectories import CHUNK_VALUES, LANES, fill
from ssa.storage.store import Store

FRAME_COST = 2.5e-7  # Nominal seconds to store a frame and to analyze it.
CHEAP = 3.0  # By default the intervals are made half as wide, if that takes under these nominal CPU seconds.

_LEAST_FRAMES = 64  # Of a trajectory: the scan of lags needs 48.
_MOST_VALUES = 4e8  # Counts that a run means to store: frames are spaced out to keep within this.


def time_needed(pilot: Pilot, precision: float) -> float:
    """Simulated time after which the slow timescales have 95% intervals of ±`precision`, with some to spare."""
    exits = (2.1 / precision) ** 2
    if pilot.count == 1:
        return float(26 * pilot.fast_time * exits)
    return float(2.4 * (1 - 1 / pilot.count) * pilot.kinetics.lifetimes.sum() * exits)


def create(
    job: Job,
    pilot: Pilot,
    location: str,
    precision: float | None,
    lag: float | None,
    settings: Mapping[str, Any],
    stretch: int = 1,
) -> Store:
    """A store with the spacing, the length and the starts of the first round's trajectories, and their number.

    They are `stretch` times as long as the pilot suggests. A block is the trajectories of one chunk of the store.
    """
    if precision is None:
        precision = PlainSampler.default_precision
        if time_needed(pilot, precision / 2) * (pilot.cost + FRAME_COST / pilot.fast_time) < CHEAP:
            precision /= 2
    simulator, network = pilot.simulator, pilot.simulator.network
    species = len(network.species)
    affordable = job.budget.pooled / max(pilot.cost, 1e-300)
    total = affordable if not pilot.crossings else min(affordable, time_needed(pilot, precision))
    # Frames under a relaxation time apart show the spectral gap. Wider ones only bound it, but keep the store small.
    sparse = max(total * species / _MOST_VALUES, 2 * total * FRAME_COST / job.budget.pooled)
    dt = round_number(max(pilot.fast_time * 0.6, min(sparse, pilot.slow_times.min(initial=math.inf) / 16)))
    if lag is not None:
        dt = lag / 2 ** max(0, min(6, round(math.log2(lag / dt))))
    per_frame = pilot.cost * dt + simulator.frame_cost + FRAME_COST
    seconds = min(2.0, job.budget.capacity / 40)
    chunk = min(CHUNK_VALUES / species, seconds / per_frame, total / dt / max(GROUPS, job.budget.cores))
    # A start is forgotten within a few t2, so longer trajectories could not be steered to the rare macrostates.
    length = min(chunk / LANES, 3 * pilot.slow_times.max(initial=0) / dt or math.inf)
    # On a costly network, ten blocks must still fit into the budget.
    shortest = np.clip(job.budget.capacity / 2 / (10 * LANES * per_frame), _LEAST_FRAMES, 256)
    length = int(max(stretch * max(length, shortest), _frames_for_lag(job, pilot, lag, dt, per_frame)))
    width = LANES * max(1, int(chunk / (LANES * length)))
    first = min(total / dt, max(3.0 * job.budget.cores, job.budget.pooled / 16) / per_frame)
    own = PlainSettings(cores=job.budget.cores, frames=length, block_cost=width * length * per_frame)
    store = Store.create(
        location, network, "ssa", (width, length), seed=job.seed, dt=dt, kernel=simulator.kernel,
        reduction=simulator.reduction, settings={**settings, **own.to_dict()},
    )  # fmt: skip
    shares = start_shares(pilot.kinetics, length * dt, np.zeros(pilot.count), first * dt)
    starts = draw_starts(store, pilot.cloud, pilot.fit.partition.assignments, shares)
    store.reserve(0, length, goal=_whole_blocks(store, first / length), starts=starts, rounds=[], burn_in=1)
    return store


@dataclass(frozen=True)
class PlainSampler:
    """The `Sampler` of a store that `create` has made."""

    store: Store
    default_precision = 0.02

    @property
    def settings(self) -> PlainSettings:
        return PlainSettings.of(self.store.settings)

    @property
    def goal_reached(self) -> bool:
        return bool(self.store.committed[0] >= self.store.attributes["progress"]["goal"])

    @property
    def cost(self) -> float:
        """Nominal CPU seconds of what is committed."""
        return float(self.store.committed[0] / self.store.array().chunks[0] * self.settings.block_cost)

    def sample(self, job: Job, *, mend: bool) -> None:
        store = self.store
        progress, length = store.attributes["progress"], self.settings.frames
        goal, first, width = progress["goal"], 0 if mend else store.committed[0], store.array().chunks[0]
        store.reserve(goal, length)
        for end, starts in [*progress["rounds"], [goal, progress["starts"]]]:
            while first < end and (job.budget.left > 0 or first < max(store.committed[0], 1)):
                # Rows are committed every few seconds. Stored ones, and the first block, are owed even in overtime.
                owed = max(store.committed[0], width)
                blocks = job.cluster.workers * int(np.clip(10 / self.settings.block_cost, 4, 128))
                only_owed = first < owed and (mend or not job.budget.left)
                rows = range(first, min(end, owed if only_owed else first + blocks * width))

                def show(share: float, rows: range = rows) -> None:
                    job.progress.share((rows.start + share * len(rows)) / goal)

                stop = job.cluster.stop if first < store.committed[0] else job.budget.stop
                if not store.committed[0] and rows.stop <= owed:
                    stop = job.budget.last_call
                first = fill(store, job.cluster, np.array(starts), rows, range(length), stop, mend=mend, done=show)[0]
                if first > store.committed[0]:
                    store.commit(first, length)
                elif not first and job.budget.overtime <= 0:
                    raise OutOfTime.of(job.budget)

    def plan_round(self, result: Result, growth: float) -> None:
        """Aims for `growth` times the data, from where crossings are scarcest."""
        store = self.store
        rows, progress = store.committed[0], store.attributes["progress"]
        assert result.evidence is not None
        kinetics, duration = result.kinetics.best, self.settings.frames * store.dt
        sampled = result.evidence.exits * np.nan_to_num(kinetics.lifetimes)
        shares = start_shares(kinetics, duration, sampled, (growth - 1) * rows * duration)
        starts = draw_starts(store, result.micro.cloud, result.micro.assignments, shares)
        finished = [*progress["rounds"], [rows, progress["starts"]]]
        store.commit(*store.committed, goal=_whole_blocks(store, rows * growth), starts=starts, rounds=finished)


def _frames_for_lag(job: Job, pilot: Pilot, lag: float | None, dt: float, per_frame: float) -> float:
    """How long a trajectory must be for a user's lag: 64 lags, or 16 if no more can be afforded."""
    if lag is None:
        return 0
    affordable = max(job.budget.capacity, GRACE) / 4 / (LANES * per_frame * lag / dt)
    if affordable < 16:
        unit = pilot.simulator.network.time_unit
        raise InputError(
            f"--lag {lag:g} is too long for this budget: the network relaxes in {pilot.fast_time:.2g} {unit}, and "
            f"trajectories of 16 such lags would take about {16 * LANES * per_frame * lag / dt:.1g} s for each batch. "
            "Leave out --lag, give a shorter one, or raise --budget."
        )
    return min(affordable, 64) * lag / dt


def _whole_blocks(store: Store, rows: float) -> int:
    """At least one block more than now; in multiples of the groups once there are enough, so that those weigh alike."""
    width = store.array().chunks[0]
    blocks = max(math.ceil(rows / width), store.committed[0] // width + 1, 2)
    return width * (blocks if blocks < GROUPS / 2 else GROUPS * math.ceil(blocks / GROUPS))
