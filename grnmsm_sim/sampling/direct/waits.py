"""Mean first-passage times by waiting for the passages."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, stdtrit

from estimation.linear import Floats
from estimation.microstates import States
from estimation.uncertainty import Estimate
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.models.conditions import Region, never_reached
from grnmsm_sim.planning.job import Job
from ssa.errors import Notice
from ssa.model.expression import Expr
from ssa.model.intervals import can_reach
from ssa.model.network import Network
from ssa.parallel.cluster import Stop
from ssa.parallel.trajectories import LANES
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_MOST_VALUES = 2**22
_MOST_SUSPECTS = 256


@dataclass(frozen=True, eq=False)
class Waits:
    """How long each walker was followed, and whether that ended in its arrival."""

    times: Floats
    arrived: np.ndarray

    def __add__(self, other: Waits) -> Waits:
        return Waits(np.append(self.times, other.times), np.append(self.arrived, other.arrived))

    @property
    def estimate(self) -> Estimate:
        """The mean if all arrived. Otherwise the waits are taken to be exponential, which `notices` tests."""
        total, count = float(self.times.sum()), int(self.arrived.sum())
        if self.arrived.all() and count >= LEAST_CROSSINGS:
            half = stdtrit(count - 1, 0.975) * self.times.std(ddof=1) / self.times.mean() / math.sqrt(count)
            return Estimate(total / count, total / count * math.exp(-half), total / count * math.exp(half))
        high = total / gammaincinv(count, 0.025) if count else math.inf
        return Estimate(total / max(count, 0.5), float(total / gammaincinv(count + 1, 0.975)), float(high))

    @property
    def notices(self) -> list[Notice]:
        count = int(self.arrived.sum())
        if count < LEAST_CROSSINGS:
            message = (
                f"Only {count} passages were seen; {LEAST_CROSSINGS} are needed. Raise --budget, or use --sampler we."
            )
            return [Notice("few-passages", message)]
        if not self.arrived.all():
            # At a constant hazard, arrivals fall evenly over the time at risk.
            at_risk = np.minimum(self.times, self.times[self.arrived, None]).sum(axis=1) / self.times.sum()
            if abs(at_risk.mean() - 0.5) > 3 / math.sqrt(12 * count):
                message = f"{len(self.times) - count} walkers had not arrived when the budget ended, and the waiting "
                return [Notice("not-exponential", message + "times are not exponential. Raise --budget.")]
        return []


def wait_for_passages(
    job: Job, simulator: Simulator, pool: States, source: Region, target: Region, dt: float, precision: float
) -> Waits:
    """Batches of walkers from `pool`, each followed to its end, until the mean is known to ±`precision`.

    `dt` is the spacing at which `target` is looked for. It shrinks where the passages turn out to be brief.
    """
    waits, size = Waits(np.zeros(0), np.zeros(0, bool)), LANES * 2
    cost = float(simulator.cost(pool).mean())
    for batch in range(1000):
        starts = pool[np.random.default_rng([job.seed, Stream.WAITS, batch]).integers(len(pool), size=size)]
        keys = stream_keys(job.seed, Stream.WAITS, batch, np.arange(size))
        new = _follow(job, simulator, starts, keys, source, target, dt, cost)
        if not new.arrived.all():  # The budget has ended. An unfinished batch is used only if it knows more.
            return waits + new if new.arrived.sum() >= len(waits.times) else waits
        if new.times.mean() < 30 * dt and batch < 20:
            dt, waits = min(dt / 2, float(new.times.mean()) / 60), Waits(np.zeros(0), np.zeros(0, bool))
            continue
        waits += new
        growth = (waits.estimate.precision / precision) ** 2
        if growth <= 1:
            break
        affordable = job.budget.pooled / 4 / (waits.times.mean() * (cost + simulator.frame_cost / dt))
        size = int(np.clip(min(len(waits.times) * (1.1 * growth - 1), affordable), LANES * 2, 200_000))
    return waits


def _follow(
    job: Job,
    simulator: Simulator,
    states: States,
    keys: np.ndarray,
    source: Region,
    target: Region,
    dt: float,
    cost: float,
) -> Waits:
    times, arrived = np.zeros(len(states)), np.zeros(len(states), bool)
    states, first, frames, checked = states.copy(), 0, 16, 0
    while not arrived.all() and (job.budget.left > 0 or not first):
        waiting = np.flatnonzero(~arrived)
        blocks = np.array_split(
            waiting, min(len(waiting), job.cluster.workers * math.ceil(len(waiting) / 4096 / job.cluster.workers))
        )
        frames = max(
            1, min(2 * frames, _MOST_VALUES // states[blocks[0]].size, int(1 / (len(blocks[0]) * cost * dt + 1e-12)))
        )
        calls = [
            (
                simulator,
                states[b],
                keys[b],
                target.expr,
                dt,
                first,
                frames,
                job.budget.stop if first else job.cluster.stop,
            )
            for b in blocks
        ]
        parts = job.cluster.map(_advance, calls)
        for block, part in zip(blocks, parts, strict=True):
            if part is not None:
                states[block], arrived[block], times[block] = part
        first += frames
        if first >= 2 * checked:
            require_a_way(simulator.network, states[~arrived], source, target)
            checked = first
        job.progress.share(float(arrived.mean()))
    return Waits(times, arrived)


def require_a_way(network: Network, states: States, source: Region, target: Region) -> None:
    """Raises if a walker is found that can never arrive. Those with the fewest reactions left are looked at."""
    waiting = np.unique(states[:_MOST_SUSPECTS], axis=0)
    for state in waiting[np.argsort(np.count_nonzero(network.propensities(waiting), axis=1))[:4]]:
        if not can_reach(network, state, target.expr):
            raise never_reached(network, source.text, target.text, state, sometimes=True)


def _advance(
    simulator: Simulator, states: States, keys: np.ndarray, target: Expr, dt: float, first: int, frames: int, stop: Stop
) -> tuple[States, np.ndarray, Floats] | None:
    try:
        path = simulator.advance(states, keys, dt, frames=frames, first_frame=first, stop=stop)
    except Stopped:
        return None
    inside = simulator.network.evaluate(target, path) > 0
    arrived = np.count_nonzero(inside, axis=1) > 0
    # An arrival is put in the middle of the frame in which it fell.
    return path[:, -1], arrived, (first + np.where(arrived, inside.argmax(axis=1) + 0.5, frames)) * dt
