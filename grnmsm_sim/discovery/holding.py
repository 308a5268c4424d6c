"""Which stable fixed points of the rate equations hold a cell for long, by trying them."""

from __future__ import annotations

import numpy as np

from grnmsm_sim.discovery.basins import Scouts, relaxation_cost
from grnmsm_sim.inference.landmarks import EXAMPLES, LASTING, Landmarks
from grnmsm_sim.planning.job import Job
from ssa.errors import InputError
from ssa.model.influence import followers
from ssa.model.relaxation import relaxation_time
from ssa.model.steering import Counts
from ssa.model.structure import find_structure
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_CONTRAST = 1.0  # In square-rooted counts, which is twice the Poisson noise.
_SLOWER = 4  # A species this much slower than those that switch is a background to them.
_APART = 0.7  # Two groups of trajectories are apart if this much more of one than of the other is still at its point.
_EFFORT = 1 / 20  # Of the budget's capacity, at most.


def held_points(job: Job, simulator: Simulator, scouts: Scouts) -> tuple[Landmarks, list[int]]:
    """The points that hold; and the proteins that tell them apart, if slower ones would hide the switch.

    A slow species that is the same at all points only drifts. If the switch is not slower still, the spectrum has
    no gap, although a cell flips between distinct states.
    """
    network, points = simulator.network, scouts.points
    cost = LASTING * scouts.planted[..., 0].size * relaxation_cost(simulator, scouts.settling)
    proteins = [column for column in find_structure(network).proteins if column not in followers(network)]
    if len(points) < 2 or cost > _EFFORT * job.budget.capacity:
        return [], []
    switching = [column for column in proteins if np.ptp(np.sqrt(points[:, column])) > _CONTRAST]
    if not switching:
        return [], []
    slow, quick = (relaxation_time(network, points, columns) for columns in (proteins, switching))
    held = _held(job, simulator, scouts, switching, LASTING * slow)
    if slow > _SLOWER * quick and len(briefly := _held(job, simulator, scouts, switching, LASTING * quick)) > len(held):
        return briefly, switching
    return held, []


def _held(job: Job, simulator: Simulator, scouts: Scouts, columns: list[int], time: float) -> Landmarks:
    count, size, species = scouts.planted.shape
    keys = stream_keys(job.seed, Stream.HOLDING, np.arange(count * size))
    try:
        ends = simulator.advance(scouts.planted.reshape(-1, species), keys, time, stop=job.budget.part(0.2))
    except (Stopped, InputError):
        return []
    states: Counts = ends.reshape(count, size, species).astype(np.int64)
    distances = np.square(np.sqrt(states[:, :, None, columns]) - np.sqrt(scouts.points[:, columns])).sum(axis=3)
    shares = (distances.argmin(axis=2)[..., None] == np.arange(count)).mean(axis=1)  # From the row, at the column.
    kept: list[int] = []
    for point in np.argsort(-np.diag(shares), kind="stable").tolist():
        if all(shares[point, point] - shares[other, point] > _APART for other in kept):
            kept.append(point)
    nearest = [states[point, np.argsort(distances[point, :, point])[:EXAMPLES]].tolist() for point in kept]
    return nearest if len(kept) > 1 else []
