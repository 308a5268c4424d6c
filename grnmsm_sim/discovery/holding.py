"""Which stable fixed points of the rate equations are basins despite the noise: cells are started there, to see."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from grnmsm_sim.data.settings import Landmarks
from grnmsm_sim.discovery.fixed_points import allowance, not_searched, unaffordable
from grnmsm_sim.inference.landmarks import EXAMPLES, LASTING
from grnmsm_sim.models.hidden_switch import CONTRAST, SLOWER, hidden_promoter_switch
from grnmsm_sim.planning.job import Job
from ssa.aliases import Counts
from ssa.errors import InputError, Notice
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time
from ssa.model.steering import steer
from ssa.model.structure import find_structure
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_APART = 0.7  # A point is a basin of its own if its own cells are likelier, by this much, to end there than others.
_AT_EACH_POINT = 32
_STEERED = 47  # Proteins that one call of `steer` brings to their targets.


@dataclass(frozen=True)
class Holding:
    """The `landmarks` of the fixed points at which cells stayed. `skipped` says why the trial did not run.

    `switching` lists the proteins that tell the points apart, but only if slower ones would hide the switch. A slow
    species that is the same at all points only drifts. If the switch is not slower still, the spectrum has no gap,
    although a cell flips between distinct states.
    """

    landmarks: Landmarks = field(default_factory=list)
    switching: list[int] = field(default_factory=list)
    skipped: tuple[Notice, ...] = ()


def plant(job: Job, network: Network, points: Counts) -> Counts:
    """Reachable states as near each of `points` as can be, shape (points, n, species)."""
    proteins, random = list(find_structure(network).proteins), np.random.default_rng([job.seed, Stream.PLANTING])
    states = np.tile(network.initial_state, (len(points) * _AT_EACH_POINT, 1))
    for done in range(0, max(len(proteins), 1), _STEERED):
        states = steer(network, states, points[:, proteins].repeat(_AT_EACH_POINT, axis=0), random, shuffle=not done)
    return states.reshape(len(points), _AT_EACH_POINT, len(network.species))


def try_points(job: Job, simulator: Simulator, points: Counts, planted: Counts) -> Holding:
    """Follows the states `planted` at each of `points`, and sees which of them stay."""
    network, part = simulator.network, f"Trying the rate equations' {len(points)} stable states"
    proteins = [column for column in find_structure(network).proteins if column not in followers(network)]
    switching = [c for c in proteins if len(points) > 1 and np.ptp(np.sqrt(points[:, c])) > CONTRAST]
    if not switching:
        return Holding(switching=hidden_promoter_switch(network, LASTING)[1])
    slow, quick = (LASTING * relaxation_time(network, points, columns) for columns in (proteins, switching))
    if (cost := slow * float(simulator.cost(np.vstack(list(planted))).sum())) > allowance(job.budget.capacity):
        return Holding(skipped=(unaffordable(part, cost),))
    try:
        held = _held(job, simulator, points, planted, switching, slow)
        briefly = _held(job, simulator, points, planted, switching, quick) if slow > SLOWER * quick else []
    except Stopped:
        return Holding(skipped=(not_searched(f"{part} was cut short by the budget"),))
    except InputError as error:
        return Holding(skipped=(not_searched(f"{part} failed", str(error)),))
    return Holding(briefly, switching) if len(briefly) > len(held) else Holding(held)


def _held(
    job: Job, simulator: Simulator, points: Counts, planted: Counts, columns: list[int], time: float
) -> Landmarks:
    """A few end states at each point whose cells are still near it after `time`; none unless there are two such."""
    count, size, species = planted.shape
    keys = stream_keys(job.seed, Stream.HOLDING, np.arange(count * size))
    ends = simulator.advance(planted.reshape(-1, species), keys, time, stop=job.budget.part(0.5))
    states: Counts = ends.reshape(count, size, species).astype(np.int64)
    distances = np.square(np.sqrt(states[:, :, None, columns]) - np.sqrt(points[:, columns])).sum(axis=3)
    shares = (distances.argmin(axis=2)[..., None] == np.arange(count)).mean(axis=1)  # [start, nearest at end]
    kept: list[int] = []
    for point in np.argsort(-np.diag(shares), kind="stable").tolist():
        if all(shares[point, point] - shares[other, point] > _APART for other in kept):
            kept.append(point)
    nearest = [states[point, np.argsort(distances[point, :, point])[:EXAMPLES]].tolist() for point in kept]
    return nearest if len(kept) > 1 else []
