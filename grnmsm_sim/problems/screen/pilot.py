"""A variant's pilot run: what it does to the two phenotypes, and a lower bound on its passage time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.linear import Floats
from estimation.microstates import States
from estimation.uncertainty import Estimate
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.problems.passage.problem import PassageTime
from grnmsm_sim.problems.screen.cells import FOLLOWED, PLANTED, BaselineCells, second_half
from grnmsm_sim.problems.screen.findings import by_rate_equations, by_simulation
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from grnmsm_sim.sampling.direct.waits import Waits
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_WALKERS = 16  # Few and long, since no bound can be longer than one of them.
_MOST_FRAMES = 2048  # In one call.
_RISK = 0.025  # That a lower bound is too high, as for the lower end of a 95% interval.


@dataclass(frozen=True)
class VariantPilot:
    """`row` has the lower bound on the passage time, and the findings: whether the change removes either phenotype."""

    row: Perturbation
    stays: float = 1.0  # The share of cells that the source keeps.
    ceiling: float = math.inf  # A rough upper end of the passage time. It is only for planning, as are the next two.
    cost: float = math.inf  # Nominal CPU seconds of one passage.
    distance: float = math.inf  # From the starting cells to the target, in their standard deviations.

    def can_wait(self, seconds: float, passages: int = LEAST_CROSSINGS) -> bool:
        """Whether plain simulation would see so many passages in nominal `seconds`."""
        return math.isfinite(self.ceiling) and passages * self.cost < seconds


def pilot_variant(
    variant: Variant, seconds: float, stop: Stop, cells: BaselineCells, stable_ends: Sequence[bool | None]
) -> VariantPilot:
    """Follows the baseline's cells under the change. If that is too costly, only the rate equations are asked."""
    if cells.held is None:
        findings = by_rate_equations(variant.network, variant.ends, stable_ends, seconds)
        return VariantPilot(Perturbation(variant.changes, findings=findings))
    simulator, random = Simulator(variant.simulated), np.random.default_rng([variant.seed, Stream.VARIANT_PILOT])
    (frames, inside), (_, kept) = (cells.follow(simulator, end, PLANTED, variant.seed, stop) for end in (0, 1))
    shares = float(second_half(inside).mean()), float(second_half(kept).mean())
    span = FOLLOWED * cells.relaxation
    when = f"between {span / 2:.2g} and {span:.2g} {variant.original.time_unit} later"
    findings = by_simulation(variant.ends, cells.held, shares, when) if variant.changes else ()
    settled = second_half(frames)[second_half(inside)]
    if len(settled) < PLANTED:  # A source that keeps no cells is only met at its edge.
        settled = edge(frames, inside)
    starts = cells.pools[0] if cells.transient else settled
    arrival_simulator = cells.arrival_simulator(variant.simulated)
    cost = float(arrival_simulator.cost(frames[:, -1]).mean())
    planned = max(cells.cost, cost / 2)  # Most variants then wait equally long, so that their bounds are comparable.
    waits = _wait(arrival_simulator, random.choice(starts, _WALKERS), cells, seconds, planned, variant.seed, stop)
    low = least_mean(np.maximum(waits.times - cells.relaxation * waits.arrived, 0)) * math.exp(-cells.error)
    rough = waits.estimate
    mfpt = Estimate(max(rough.value, low), low, math.inf)
    row = variant.row(PassageTime("ssa", mfpt, cells.verdict), findings)
    row = replace(row, reliable=row.reliable and low > 0)
    return VariantPilot(row, shares[0], rough.high, cost * rough.value, _distance(second_half(frames), cells.pools[1]))


def edge(frames: States, inside: np.ndarray) -> States:
    """Where each trajectory is first seen outside the source, or else where it ends."""
    return frames[np.arange(len(frames)), np.where(inside.all(axis=1), -1, inside.argmin(axis=1))]


def least_mean(times: Floats) -> float:
    """A lower confidence bound on the mean of waits that lasted at least `times`, whatever their distribution.

    The mean is the area under the survival curve, and the true curve is nowhere more than a margin below the one
    seen (Dvoretzky, Kiefer and Wolfowitz). Total time over arrivals would give more, but is wrong after a delay.
    """
    margin = math.sqrt(-math.log(_RISK) / (2 * len(times)))
    surviving = 1 - np.arange(len(times)) / len(times)
    return float(np.diff(np.sort(times), prepend=0) @ np.maximum(surviving - margin, 0))


def _wait(
    simulator: Simulator, states: States, cells: BaselineCells, seconds: float, cost: float, seed: int, stop: Stop
) -> Waits:
    """Follows all walkers for as long as nominal `seconds` allow, or until `stop`. Arrivals are timed to a frame."""
    dt, keys = cells.relaxation, stream_keys(seed, Stream.VARIANT_PILOT, np.arange(len(states)))
    times, arrived = np.zeros(len(states)), np.zeros(len(states), bool)
    total, first = math.ceil(seconds / (len(states) * (cost * dt + simulator.frame_cost))), 0
    while first < total and len(waiting := np.flatnonzero(~arrived)):
        frames = min(max(first // 2, FOLLOWED), _MOST_FRAMES, total - first)
        try:
            path = simulator.advance(states[waiting], keys[waiting], dt, frames=frames, first_frame=first, stop=stop)
        except Stopped:
            break
        inside = simulator.network.evaluate(cells.ends[1].expr, path) > 0
        states[waiting], arrived[waiting] = path[:, -1], inside.any(axis=1)
        times[waiting] = dt * (first + np.where(arrived[waiting], inside.argmax(axis=1) + 1, frames))
        first += frames
    if not first:
        raise Stopped
    return Waits(times, arrived)


def _distance(frames: States, targets: States) -> float:
    here = np.sqrt(frames.reshape(-1, frames.shape[-1]))
    way = np.sqrt(targets).mean(axis=0) - here.mean(axis=0)
    return float(way @ way / max((here @ way).std(), 1e-12))
