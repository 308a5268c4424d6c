"""Where a network comes to rest, from its initial state and from many different starts."""

import math
from dataclasses import dataclass

import numpy as np

from grnmsm_sim.models.mean_field import MeanField
from ssa.aliases import Counts
from ssa.errors import SimulationError
from ssa.model.influence import followers
from ssa.model.network import MAX_COUNT, Network
from ssa.model.relaxation import relaxation_time
from ssa.model.steering import steer
from ssa.model.structure import find_structure
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_EFFORT = 2.0  # Nominal CPU seconds for each stage, unless another figure is given.
_SETTLING = 12  # Relaxation times for which a scattered start is followed.
_PATIENCE = 4  # Scattered starts may cost this many times as much as settled ones. The costliest are given up.
_RUNAWAY = 1000  # A count above this that keeps doubling with the time is growing.


@dataclass(frozen=True, eq=False)
class Settling:
    """Trajectories from the initial state ended in `states`, and had `settled` if they were no longer on their way.

    `time` is the relaxation time of the proteins within a basin.
    """

    time: float
    states: Counts
    settled: bool
    growing: tuple[int, ...] = ()  # The species that were still rising in step with the time.


def round_number(value: float) -> float:
    """The nearest of 1, 2, 5, 10, ... on a log scale."""
    power = math.floor(math.log10(value))
    mantissa = min((1, 2, 5, 10), key=lambda nice: abs(math.log(value / 10.0**power / nice)))
    return float(f"{mantissa}e{power}")


def settle(simulator: Simulator, seed: int, *, effort: float = _EFFORT, stop: Stop | None = None) -> Settling:
    """Simulates from the initial state, for longer and longer, until several relaxation times have passed."""
    network = simulator.network
    states = np.tile(network.initial_state, (8, 1))
    total = float(network.propensities(network.initial_state).clip(0).sum())
    if not 0 < total < math.inf:
        simulator.advance(states, stream_keys(seed, Stream.SETTLING, np.arange(8)), 1.0)  # Raises on a bad propensity.
        return Settling(1.0, states, True)
    step, elapsed, spent, time = 1 / total, 0.0, 0.0, math.inf
    history = [(0.0, network.initial_state)]
    for stage in range(80):
        cost = float(simulator.cost(states).sum())
        step = min(step, effort / 4 / max(cost, 1e-300))
        try:
            ends = simulator.advance(states, stream_keys(seed, Stream.SETTLING, stage, np.arange(8)), step, stop=stop)
        except Stopped:
            break
        states = ends[:, 0].astype(np.int64)
        history.append((elapsed + step, states.min(axis=0)))
        elapsed, spent, step = elapsed + step, spent + step * cost, elapsed + step
        alive = network.propensities(states).any(axis=1)
        if alive.any():
            time = relaxation_time(network, states[alive])
        if elapsed > 8 * time or not alive.any():
            return Settling(min(time, elapsed), states, True)
        if spent > 2 * effort:
            break
    earlier = [counts for when, counts in history if when <= elapsed / 4][-1]
    rising = (history[-1][1] > np.maximum(2 * earlier, _RUNAWAY))[list(find_structure(network).proteins)]
    growing = tuple(np.array(find_structure(network).proteins, int)[rising].tolist())
    return Settling(min(time, elapsed) or step, states, False, growing)


def varied_states(
    simulator: Simulator,
    settling: Settling,
    seed: int,
    hints: Counts,
    count: int,
    *,
    effort: float = _EFFORT,
    stop: Stop | None = None,
) -> tuple[Counts, float]:
    """Up to `count` states, as unlike each other as can be, where trajectories from all over the place came to rest.

    `hints` are further states to aim for, such as the fixed points of the rate equations.
    Also returns the share of the starts that were followed to the end, in the stage where that is least.
    """
    network, found, followed = simulator.network, [settling.states], [0.0, 0.0]
    structure = find_structure(network)
    proteins = list(structure.proteins)
    random = np.random.default_rng([seed, Stream.SETTLING])
    cost = _SETTLING * settling.time * float(simulator.cost(settling.states).mean())
    size = int(np.clip(effort / max(cost, 1e-300), 8, 256))
    most_effort = _PATIENCE * max(effort, size * cost)
    for stage in range(2):  # The first stage finds how high each protein can go.
        seen = np.vstack(found)[:, proteins].max(axis=0)
        for far in (True, False):
            targets = _targets(seen, size, random, far=far)
            if stage == 0:
                targets = np.vstack([hints[:, proteins], hints[:, proteins], targets])
            starts = steer(network, np.tile(network.initial_state, (len(targets), 1)), targets, random, shuffle=True)
            keys = stream_keys(seed, Stream.SCATTERED_STARTS, stage, np.arange(len(starts)))
            try:
                found.append(_follow(simulator, starts, keys, settling.time, most_effort, stop))
                followed[stage] = len(found[-1]) / len(starts)
                break
            except (SimulationError, Stopped):  # Far from where it belongs, a rate law need not make sense.
                continue
    states = np.vstack(found).astype(np.int64)
    states[:, list(structure.sinks)] = network.initial_state[list(structure.sinks)]
    roots = np.sqrt(states[:, sorted(set(structure.dynamic) - set(followers(network)))])
    return states[_far_apart(roots, count)], min(followed)


def _follow(
    simulator: Simulator, states: Counts, keys: np.ndarray, time: float, effort: float, stop: Stop | None
) -> Counts:
    """Where `states` are after some relaxation times. The costliest are given up, to keep within `effort`."""
    for step in range(_SETTLING):
        costs = time * simulator.cost(states)
        order = np.argsort(costs, kind="stable")
        kept = np.sort(order[np.cumsum(costs[order]) <= effort / 2])
        effort, keys = effort - costs[kept].sum(), keys[kept]
        if not len(kept):
            raise Stopped
        states = simulator.advance(states[kept], keys, time, first_frame=step, stop=stop)[:, 0].astype(np.int64)
    return states


def _targets(seen: Counts, size: int, random: np.random.Generator, *, far: bool) -> Counts:
    """Random counts to start from: each protein at 0, or up to about the most `seen`. If `far`, some are far higher."""
    shape, top = (size, len(seen)), max(10, seen.max(initial=0))
    scale = np.where(random.random((size, 1)) < 0.5, np.maximum(seen, 10), top) if far else seen
    targets = 1.5 * scale * random.random(shape)
    if far:
        targets *= np.where(random.random((size, 1)) < 0.25, 30.0 ** random.random(shape), 1)
    return np.where(random.random(shape) < 0.4, 0, targets).astype(np.int64)


def _far_apart(points: np.ndarray, count: int) -> list[int]:
    """The rows of up to `count` points, each the furthest from those chosen before it."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.square(points - points[chosen[-1]]).sum(axis=1))
        if not distances.any():
            break
        chosen.append(int(distances.argmax()))
    return chosen


def with_followers_settled(network: Network, states: np.ndarray, *, most: float = MAX_COUNT / 20) -> np.ndarray:
    """`states` with each follower at its steady level for the other species, which a slow one has not yet reached."""
    passive, states = list(followers(network)), states.copy()
    if passive:
        field = MeanField(network, held=sorted(set(find_structure(network).dynamic) - set(passive)))
        ends = field.settle(states.astype(float), states.astype(float))[:, passive]
        usable = np.isfinite(ends) & (ends < most) & np.isinf(find_structure(network).bounds)[passive]
        states[:, passive] = np.where(usable, np.round(ends), states[:, passive])
    return states
