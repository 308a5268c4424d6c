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
from grnmsm_sim.planning.estimator import Estimator
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.model.expression import Expr
from ssa.model.intervals import can_reach
from ssa.model.network import Network
from ssa.parallel.cluster import Stop
from ssa.parallel.trajectories import LANES
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_BATCH = 2 * LANES, 200_000  # Walkers, at least and at most.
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
        """The mean if all arrived. Otherwise the waits are taken to be exponential, which `verdict` tests."""
        total, count = float(self.times.sum()), int(self.arrived.sum())
        if self.arrived.all() and count >= LEAST_CROSSINGS:
            half = stdtrit(count - 1, 0.975) * self.times.std(ddof=1) / self.times.mean() / math.sqrt(count)
            return Estimate(total / count, total / count * math.exp(-half), total / count * math.exp(half))
        high = total / gammaincinv(count, 0.025) if count else math.inf
        return Estimate(total / max(count, 0.5), float(total / gammaincinv(count + 1, 0.975)), float(high))

    @property
    def verdict(self) -> Verdict:
        count, found = int(self.arrived.sum()), []
        if count < LEAST_CROSSINGS:
            found.append(warn("few-passages", f"Only {count} passages were seen; {LEAST_CROSSINGS} are needed."))
        elif not self.arrived.all():
            # At a constant hazard, arrivals fall evenly over the time at risk.
            at_risk = np.minimum(self.times, self.times[self.arrived, None]).sum(axis=1) / self.times.sum()
            if abs(at_risk.mean() - 0.5) > 3 / math.sqrt(12 * count):
                cause = f"{len(self.times) - count} walkers had not arrived when the budget ended, and the waiting "
                found.append(warn("not-exponential", cause + "times are not exponential."))
        return checked(found, Check.CROSSINGS)


@dataclass(frozen=True, eq=False)
class Waiting:
    """The mean time, to ±`precision`, that walkers drawn from `pool` take to meet `target`.

    Arrival is looked for every `dt`, or more often if the passages prove to be brief.
    """

    job: Job
    simulator: Simulator
    pool: States
    source: Region
    target: Region
    dt: float
    precision: float


class WaitingTimes(Estimator[Waiting, Waits]):
    """Batches of walkers, each followed until all have arrived.

    A batch that the budget cuts short is used only if it has as many arrivals as all before it.
    """

    def start(self) -> None:
        self._dt, self._batches, self._waits = self.problem.dt, 0, _NONE
        self._cost = float(self.problem.simulator.cost(self.problem.pool).mean())
        self._add_batch(_BATCH[0])

    def extend(self, growth: float) -> None:
        times, simulator, budget = self._waits.times, self.problem.simulator, self.problem.job.budget
        affordable = budget.pooled / 4 / (times.mean() * (self._cost + simulator.frame_cost / self._dt))
        self._add_batch(int(np.clip(min(len(times) * (1.1 * growth - 1), affordable), *_BATCH)))

    def estimate(self) -> Waits:
        return self._waits

    def growth(self, answer: Waits) -> float:
        return (answer.estimate.precision / self.problem.precision) ** 2

    def out_of_time(self) -> bool:
        return self._cut_short or super().out_of_time()

    def _add_batch(self, size: int) -> None:
        seed, pool, batch = self.problem.job.seed, self.problem.pool, self._batches
        starts = pool[np.random.default_rng([seed, Stream.WAITS, batch]).integers(len(pool), size=size)]
        keys = stream_keys(seed, Stream.WAITS, batch, np.arange(size))
        new = _follow(self.problem, starts, keys, self._dt, self._cost)
        self._batches, self._cut_short = batch + 1, not new.arrived.all()
        if not self._cut_short and new.times.mean() < 30 * self._dt and batch < 20:
            self._dt, self._waits = min(self._dt / 2, float(new.times.mean()) / 60), _NONE
            self._add_batch(size)
        elif not self._cut_short or new.arrived.sum() >= len(self._waits.times):
            self._waits += new


_NONE = Waits(np.zeros(0), np.zeros(0, bool))


def _follow(problem: Waiting, states: States, keys: np.ndarray, dt: float, cost: float) -> Waits:
    job, simulator, source, target = problem.job, problem.simulator, problem.source, problem.target
    times, arrived = np.zeros(len(states)), np.zeros(len(states), bool)
    states, first, frames, checked = states.copy(), 0, 16, 0
    while not arrived.all() and (job.budget.left > 0 or not first):
        waiting = np.flatnonzero(~arrived)
        tasks = job.cluster.workers * math.ceil(len(waiting) / 4096 / job.cluster.workers)
        blocks = np.array_split(waiting, min(len(waiting), tasks))
        in_a_second = int(1 / (len(blocks[0]) * cost * dt + 1e-12))
        frames = max(1, min(2 * frames, _MOST_VALUES // states[blocks[0]].size, in_a_second))
        stop = job.budget.stop if first else job.cluster.stop
        calls = [(simulator, states[b], keys[b], target.expr, dt, first, frames, stop) for b in blocks]
        for block, part in zip(blocks, job.cluster.map(_advance, calls), strict=True):
            if part is not None:
                states[block], arrived[block], times[block] = part
        first += frames
        if first >= 2 * checked:
            require_a_way(simulator.network, states[~arrived], source, target)
            checked = first
        job.progress.share(float(arrived.mean()))
    return Waits(times, arrived)


def require_a_way(network: Network, states: States, source: Region, target: Region) -> None:
    """Raises if a walker is found that can never arrive. Only those that can fire the fewest reactions are tried."""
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
