"""What it costs to simulate a network, and the refusal of one that costs too much."""

import math

import numpy as np

from grnmsm_sim.discovery.settling import Settling, round_number
from grnmsm_sim.models.stiffness import find_fast
from grnmsm_sim.planning.budget import GRACE
from grnmsm_sim.planning.estimator import Declined
from grnmsm_sim.planning.job import Job
from ssa.model.structure import find_structure
from ssa.simulator import Simulator

#: Relaxation times to simulate: the least that says anything of a network, and what it takes to measure a rare switch.
LEAST_RUN, FULL_RUN = 8000, 200_000


class TooCostly(Declined):
    """Not even a pilot run fits into the budget."""


def require_affordable(job: Job, simulator: Simulator, settling: Settling) -> None:
    if not LEAST_RUN * relaxation_cost(simulator, settling) <= max(job.budget.capacity, GRACE):
        raise too_costly(job, simulator, settling)


def relaxation_cost(simulator: Simulator, settling: Settling) -> float:
    """Nominal CPU seconds in which one trajectory covers one relaxation time."""
    return float(simulator.cost(settling.states).mean()) * settling.time


def too_costly(job: Job, simulator: Simulator, settling: Settling) -> TooCostly:
    why = why_costly(job, simulator, settling)
    return TooCostly(f"This model is too costly for a budget of {job.budget.seconds:g} s. {why}")


def why_costly(job: Job, simulator: Simulator, settling: Settling) -> str:
    """Names the reactions and the species that make the cost, and the budget that would do."""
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
