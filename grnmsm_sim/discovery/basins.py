"""Where to start looking for phenotypes, and whether the network can be afforded at all."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from grnmsm_sim.discovery.settling import Settling, relaxation_time, round_number, settle, varied_states
from grnmsm_sim.models.mean_field import MeanField
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.models.stiffness import find_fast
from grnmsm_sim.planning.job import Job
from ssa.errors import InputError, SimulationError
from ssa.model.influence import followers
from ssa.model.network import MAX_COUNT, Network
from ssa.model.steering import Counts, steer
from ssa.model.structure import find_structure
from ssa.simulator import Simulator
from ssa.streams import Stream

#: Relaxation times of simulation without which nothing can be said of a network, and that a rare switch takes.
LEAST_RUN, FULL_RUN = 8000, 200_000

_EFFORT = 1 / 60, 0.4  # For each stage: this part of the budget's capacity, and at least these nominal seconds.
_VARIED = 64
HINTED_SPECIES = 30  # Larger networks have too many fixed points to be worth the search,
_SEARCHED_SPECIES = 100  # unless there is no other way to an answer.
_AT_EACH_POINT = 32
_MOST_POINTS = 32
_ABUNDANT = 3000  # Copies from which a species' own events, and not only fast reactions, can make a model costly.
GRACE = 4.0  # Nominal seconds that may be spent on a first look, however small the budget.


class TooCostly(InputError):
    """Not even a first look at the network fits into the budget."""


@dataclass(frozen=True, eq=False)
class Scouts:
    """`varied` states are where trajectories from all over came to rest. `planted[k]` lie at `points[k]`.

    Those are the stable fixed points.
    """

    settling: Settling
    varied: Counts
    points: Counts
    planted: Counts


def scout(job: Job, simulator: Simulator) -> Scouts:
    network, random = simulator.network, np.random.default_rng([job.seed, Stream.PLANTING])
    simulator.advance(network.initial_state[None], [0], 0.0)  # Compiling must not run into a deadline.
    if len(crowded := abundant_points(network, HINTED_SPECIES)):  # The initial state's basin may be the only cheap one.
        _require_affordable(job, simulator, Settling(relaxation_time(network, crowded), crowded, True))
    effort, points = max(_EFFORT[0] * job.budget.capacity, _EFFORT[1]), _stable_points(network)
    proteins = list(find_structure(network).proteins)
    starts = np.tile(network.initial_state, (len(points) * _AT_EACH_POINT, 1))
    planted = steer(network, starts, np.repeat(points[:, proteins], _AT_EACH_POINT, axis=0), random, shuffle=True)
    settling = settle(simulator, job.seed, effort=effort, stop=job.budget.part(0.4))
    if not settling.settled:
        refuse_growth(network, settling)
        if len(points):  # The way from the initial state is long, but its end is known.
            states = planted[:: _AT_EACH_POINT // 8]
            settling = Settling(relaxation_time(network, states), states, True)
    _require_affordable(job, simulator, settling)
    varied = varied_states(simulator, settling, job.seed, points, _VARIED, effort=effort, stop=job.budget.part(0.4))
    if settling.settled and (alive := varied[network.propensities(varied).any(axis=1)]).size:
        # The initial state's basin may be quicker or slower than the others.
        time = relaxation_time(network, np.vstack([planted[:: _AT_EACH_POINT // 8], alive]))
        settling = replace(settling, time=float(np.clip(time, settling.time / 10, settling.time * 10)))
    return Scouts(
        settling, caught_up(network, varied), points, planted.reshape(len(points), _AT_EACH_POINT, len(varied.T))
    )


def abundant_points(network: Network, most_species: int = _SEARCHED_SPECIES) -> Counts:
    """The stable fixed points, or failing those the others; none unless some species is abundant at one of them."""
    points = fixed_points(network) if len(network.species) <= most_species else []
    states = [point.state for point in points if point.stable] or [point.state for point in points]
    counts = np.round(states[:_MOST_POINTS]).astype(np.int64).reshape(-1, len(network.species))
    return counts if counts[:, list(find_structure(network).dynamic)].max(initial=0) >= _ABUNDANT else counts[:0]


def _require_affordable(job: Job, simulator: Simulator, settling: Settling) -> None:
    if not LEAST_RUN * relaxation_cost(simulator, settling) <= max(job.budget.capacity, GRACE):
        raise too_costly(job, simulator, settling)


def relaxation_cost(simulator: Simulator, settling: Settling) -> float:
    """Nominal CPU seconds in which one trajectory covers one relaxation time."""
    return float(simulator.cost(settling.states).mean()) * settling.time


def too_costly(job: Job, simulator: Simulator, settling: Settling) -> TooCostly:
    why = why_costly(job, simulator, settling)
    return TooCostly(f"This model is too costly for a budget of {job.budget.seconds:g} s. {why}")


def out_of_time(job: Job) -> TooCostly:
    return TooCostly(f"The budget of {job.budget.seconds:g} s ended before there was anything to analyze. Raise it.")


def why_costly(job: Job, simulator: Simulator, settling: Settling) -> str:
    network, cost = simulator.network, relaxation_cost(simulator, settling)
    rates = network.propensities(settling.states).mean(axis=0)
    if simulator.reduction:
        for pair, slowing in zip(simulator.reduction.pairs, simulator.reduction.slowing, strict=True):
            rates[list(pair.reactions)] /= slowing or math.inf
    busiest = np.argsort(-rates, kind="stable")[:4]
    busiest = busiest[rates[busiest] >= rates.max() / 10]
    names, counts = ", ".join(repr(network.reactions[r].equation) for r in busiest), settling.states.mean(axis=0)
    top = max(find_structure(network).dynamic, key=counts.__getitem__)
    reducible = simulator.reduction is None and find_fast(network) is not None
    needed = max(FULL_RUN * cost / 2, 4 * job.budget.seconds)
    return (
        f"One relaxation time, {settling.time:.2g} "
        f"{network.time_unit}, takes {rates.sum() * settling.time:.1g} reaction events and about {cost:.1g} s, and an "
        f"answer needs many thousands of them. {rates[busiest].sum() / rates.sum():.0%} of the events are {names}; "
        f"{network.labels[top]!r} has {counts[top]:,.0f} copies. Give --budget {round_number(needed):g} or more, "
        f"{'leave out --no-reduce, ' * reducible}or use fewer molecules."
    )


def refuse_growth(network: Network, settling: Settling) -> None:
    """Raises if a count was still rising, with no fixed point or conserved total to stop it."""
    for column in settling.growing:
        points = np.vstack([_stable_points(network), abundant_points(network)])
        count = settling.states[:, column].min()
        if not (points[:, column] > count).any() and math.isinf(find_structure(network).bounds[column]):
            raise SimulationError(
                f"{network.labels[column]!r} grows without end: it has reached {count:,} copies and is still rising, "
                "so there is no steady state. Add or speed up a reaction that removes it."
            )


def _stable_points(network: Network) -> Counts:
    points = fixed_points(network) if len(network.species) <= HINTED_SPECIES else []
    states = [np.round(point.state) for point in points if point.stable and point.state.max() < MAX_COUNT / 20]
    return np.array(states[:_MOST_POINTS], dtype=np.int64).reshape(-1, len(network.species))


def caught_up(network: Network, states: np.ndarray, *, most: float = MAX_COUNT / 20) -> np.ndarray:
    """With each follower where the rest would take it. A slow one has not had the time to get there."""
    passive, states = list(followers(network)), states.copy()
    if passive and len(network.species) <= HINTED_SPECIES:
        field = MeanField(network, held=sorted(set(find_structure(network).dynamic) - set(passive)))
        ends = field.settle(states.astype(float), states.astype(float))[:, passive]
        usable = np.isfinite(ends) & (ends < most) & np.isinf(find_structure(network).bounds)[passive]
        states[:, passive] = np.where(usable, np.round(ends), states[:, passive])
    return states
