"""Passages from a source that is left for good, which are timed from the initial state."""

from __future__ import annotations

import math

import numpy as np

from estimation.linear import few
from estimation.microstates import States
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.models.conditions import Region, frozen_in, start_notice
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.passage.start import PassageStart
from grnmsm_sim.sampling.direct.waits import require_a_way
from ssa.errors import Notice
from ssa.model.expression import Expr
from ssa.model.intervals import can_reach
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_EARLY = 64
_TRIALS = 256
_ENTRIES = 4096
_LEAST_ENTRIES = 200
_EFFORT = 1 / 20  # Of the budget, for each pilot run.
_LOOKED_AT = 8  # States from which a way back is sought.
_DOUBLINGS = 60


def early_states(job: Job, pilot: Pilot, source: str, target: str) -> States:
    """The initial state; and states soon after it that meet a condition which the settled pilot run never met."""
    network = pilot.simulator.network
    found = [initial := network.initial_state[None].astype(np.int32)]
    for expr in map(network.expression, (source, target)):
        missed = not network.evaluate(expr, np.vstack([initial, pilot.fit.sample[0]])).any()
        if missed and not all(can_reach(network, state, expr) for state in few(pilot.frames[:, -1], _LOOKED_AT)):
            found.append(
                follow_until(job, Simulator(frozen_in(network, expr)), initial.repeat(_EARLY, axis=0), expr)[0]
            )
    return np.vstack(found)


def left_for_good(pilot: Pilot, source: Region, target: Region) -> bool:
    """Whether it is certain that no way leads back to the source, from the target or from where the pilot ended."""
    network = pilot.simulator.network
    return any(
        not any(can_reach(network, state, source.expr) for state in few(states, _LOOKED_AT))
        for states in (target.examples, pilot.frames[:, -1])
    )


def initial_start(job: Job, pilot: Pilot, source: Region) -> PassageStart:
    """The initial state, or if that is outside the source, the states in which the source is first entered."""
    network = pilot.simulator.network
    pool, error = network.initial_state[None].astype(np.int32), 0.0
    at_once = bool(network.evaluate(source.expr, pool)[0])
    notices = [start_notice(source.text, at_once=at_once)]
    if not at_once:
        simulator = Simulator(frozen_in(network, source.expr))
        states, times = follow_until(job, simulator, pool.repeat(_ENTRIES, axis=0), source.expr)
        entered = np.isfinite(times)
        pool = states[entered] if entered.any() else source.examples
        error = float(np.ptp(pool, axis=0).any()) / math.sqrt(len(pool))
        if entered.sum() < _LEAST_ENTRIES or _may_yet(simulator, states[~entered], source.expr):
            message = (
                f"Too few trajectories entered --from {source.text!r} to tell where it is entered. Start the network "
                "within it with --set, or use --sampler exact."
            )
            notices.append(Notice("uncertain-source", message))
    return PassageStart(pool, np.zeros(len(pool), np.int64), error, notices)


def guess_passage_time(job: Job, simulator: Simulator, pool: States, source: Region, target: Region) -> float:
    """A rough guess from a few walkers; inf if most did not arrive. Raises if one of them never can."""
    states, times = follow_until(job, simulator, pool[np.arange(_TRIALS) % len(pool)], target.expr)
    require_a_way(simulator.network, states[np.isinf(times)], source, target)
    return float(np.median(times))


def follow_until(job: Job, simulator: Simulator, states: States, goal: Expr) -> tuple[States, np.ndarray]:
    """Where walkers are after ever longer steps, and about when each met `goal`: inf if it has not yet."""
    network, states, times = simulator.network, states.copy(), np.full(len(states), math.inf)
    step = 0.1 / max(float(network.propensities(states[:_EARLY]).sum(axis=1).max()), 1e-100)
    elapsed, effort = 0.0, _EFFORT * job.budget.capacity
    for stage in range(_DOUBLINGS):
        waiting = np.flatnonzero(np.isinf(times))
        effort -= step * float(simulator.cost(states[waiting]).sum())
        if effort < 0:
            break
        keys = stream_keys(job.seed, Stream.TRANSIENT_SOURCE, stage, waiting)
        try:
            states[waiting] = simulator.advance(states[waiting], keys, step, stop=job.budget.stop)[:, 0]
        except Stopped:
            break
        times[waiting[network.evaluate(goal, states[waiting]) > 0]] = elapsed + step / 2
        if not _may_yet(simulator, states[np.isinf(times)], goal):
            break
        elapsed = step = elapsed + step
    return states, times


def _may_yet(simulator: Simulator, states: States, goal: Expr) -> bool:
    """Whether any of `states` seems still to be on its way to `goal`."""
    alive = states[simulator.network.propensities(states).any(axis=1)]
    return any(can_reach(simulator.network, state, goal) for state in few(alive, _LOOKED_AT))
