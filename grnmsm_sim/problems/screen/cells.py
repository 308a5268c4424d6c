"""Cells of the unperturbed network in the source and in the target, and what they do once it is perturbed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from estimation.microstates import States
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.problems.passage.arrival import arrival_detector
from grnmsm_sim.problems.passage.problem import PassageProblem
from grnmsm_sim.problems.passage.side_basins import with_side_basins_bounded
from grnmsm_sim.problems.passage.start import PassageStart, local_equilibrium
from grnmsm_sim.problems.passage.transient_source import left_for_good
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.model.network import Network
from ssa.model.stopping import frozen_in
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator
from ssa.streams import Stream, stream_keys

PLANTED = 64  # Cells that are started in the source or the target, to see whether they stay.
FOLLOWED = 20  # Relaxation times for which they are followed. The second half is judged.
_FRAMES = 5  # In a relaxation time.
_POOL = 1000
_ROUGH = 0.05  # A relative error from the starting cells above this is worth a longer pilot run.


@dataclass(frozen=True, eq=False)
class BaselineCells:
    """Cells of the unperturbed network. Each pair of values is for the source and the target, the two `ends`.

    `pools` has states within each. Those of the source are in equilibrium, unless it is left for good (`transient`).
    `held` is the share of each pool that stays where it is; None if exact simulation is too costly to tell.
    The `verdict` and the relative `error` hold for any passage that starts from these cells.
    """

    ends: tuple[Region, Region]
    pools: tuple[States, States]
    relaxation: float
    transient: bool
    at_frames: bool
    verdict: Verdict
    error: float
    held: tuple[float, float] | None = None
    cost: float = 0.0  # Nominal CPU seconds for a unit of time in the source.

    def follow(self, simulator: Simulator, end: int, count: int, seed: int, stop: Stop) -> tuple[States, np.ndarray]:
        """The frames of cells planted in the source (`end` 0) or the target (1), and the mask of those still in it."""
        starts = np.random.default_rng([seed, Stream.BASELINE_CELLS, end]).choice(self.pools[end], count)
        keys = stream_keys(seed, Stream.BASELINE_CELLS, end, np.arange(count))
        frames = simulator.advance(starts, keys, self.relaxation / _FRAMES, frames=FOLLOWED * _FRAMES, stop=stop)
        return frames, simulator.network.evaluate(self.ends[end].expr, frames) > 0

    def following_cost(self, simulator: Simulator) -> float:
        """Nominal CPU seconds to follow cells from both ends."""
        costs = (float(simulator.cost(pool[:PLANTED]).mean()) for pool in self.pools)
        return PLANTED * FOLLOWED * self.relaxation * sum(costs)

    def arrival_simulator(self, network: Network) -> Simulator:
        """A simulator in whose frames an arrival is seen, as `rate` would see it in the unperturbed network."""
        return Simulator(network if self.at_frames else frozen_in(network, self.ends[1].expr))


def second_half(frames: np.ndarray) -> np.ndarray:
    """The second half of each trajectory, by when the start is forgotten."""
    return frames[:, frames.shape[1] // 2 :]


def find_cells(baseline: PassageProblem, effort: float) -> BaselineCells:
    """Raises if the conditions are empty or overlap. `effort` is the nominal seconds of one variant's pilot run."""
    job, network = baseline.job, baseline.network
    for thorough in (False, True):
        pilot, source, target = baseline.regions(thorough=thorough)
        if transient := left_for_good(pilot, source, target):
            start = PassageStart(network.initial_state[None].astype(np.int32), np.zeros(1, np.int64), 0.0, [])
        else:
            start = with_side_basins_bounded(local_equilibrium(job, pilot, source), pilot, source, math.inf)
        if start.error <= _ROUGH and not start.notices:
            break
    starts, verdict = start.pool[:_POOL], start.verdict + (Verdict() if transient else pilot.basins.verdict)
    seen = second_half(pilot.frames).reshape(-1, len(network.species))
    arrived = seen[network.evaluate(target.expr, seen) > 0]
    random = np.random.default_rng([job.seed, Stream.BASELINE_CELLS])
    ends = random.choice(arrived if len(arrived) else target.examples, _POOL)
    detector = None if pilot.fast else arrival_detector(pilot, source, target)
    cells = BaselineCells(
        (replace(source, examples=source.examples[:_POOL]), replace(target, examples=target.examples[:_POOL])),
        (starts, ends),
        pilot.fast_time,
        transient,
        bool(detector and detector.at_frames),
        verdict + checked(detector.notices if detector else ()),
        start.error,
    )
    simulator = Simulator(network)
    if cells.following_cost(simulator) > effort or (transient and not network.evaluate(source.expr, starts).all()):
        return cells
    inside = (cells.follow(simulator, end, PLANTED, job.seed, job.cluster.stop)[1] for end in (0, 1))
    shares = [float(second_half(mask).mean()) for mask in inside]
    cost = float(cells.arrival_simulator(network).cost(starts[:PLANTED]).mean())
    return replace(cells, held=(0.0 if transient else shares[0], shares[1]), cost=cost)
