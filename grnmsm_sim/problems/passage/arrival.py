"""How walkers' arrival in a target is seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.models.stiffness import FastPairs
from ssa.errors import Notice
from ssa.model.stopping import frozen_in
from ssa.reduction.pairs import is_steady
from ssa.simulator import Simulator

_STAYS = 0.98  # Of frames in a target that holds a phenotype, the part whose next frame is in it too.
_FLICKER = 6  # Standard deviations that fast reactions may take a state within one relaxation time.
_TRIES = 400
_BLUR = 2  # Relaxation times by which the first touch of a phenotype may come before a frame within it.


@dataclass(frozen=True, eq=False)
class Detector:
    """How an arrival is seen.

    Usually nothing fires within the target in `simulator`, so a walker stays where it first touches that. If instead
    the target is tested only `at_frames`, an arrival may be seen as much as the time `blur` too late.
    """

    simulator: Simulator
    notices: list[Notice]
    at_frames: bool = False
    blur: float = 0.0


def arrival_detector(pilot: Pilot, source: Region, target: Region) -> Detector | None:
    """None if the pilot's reduction would change what it means to arrive."""
    network, reduction = pilot.simulator.network, pilot.simulator.reduction
    if pilot.fast and reduction:
        from ssa.reduction.averaging import find_averaging

        frozen = frozen_in(network, target.expr, spared=reduction.reactions)
        if is_steady(network, target.expr, reduction.pairs) and (
            not reduction.averages or find_averaging(frozen, reduction.pairs)
        ):
            return Detector(Simulator(frozen, reduction=reduction), [])
        lasting = _holds_phenotype(pilot, pilot.fast, source, target)
        return _at_frames(pilot, _BLUR * pilot.fast_time) if lasting else None
    inside = network.evaluate(target.expr, pilot.frames) > 0
    stays = (inside[:, 1:] & inside[:, :-1]).sum() / max(inside[:, :-1].sum(), 1)
    if pilot.simulator.kernel == "thinning" and stays >= _STAYS:  # That kernel skips single events.
        return _at_frames(pilot, 0)
    return Detector(Simulator(frozen_in(network, target.expr)), [])


def _at_frames(pilot: Pilot, blur: float) -> Detector:
    message = (
        f"Arrival in --to is looked for about once in {pilot.settling.time:.2g} {pilot.simulator.network.time_unit}, "
        "not at every event, so a briefer touch does not count. The target holds a long-lived phenotype, so a real "
        "arrival is seen."
    )
    return Detector(pilot.simulator, [Notice("arrival-at-frames", message)], at_frames=True, blur=blur)


def _holds_phenotype(pilot: Pilot, fast: FastPairs, source: Region, target: Region) -> bool:
    """Whether the target has most of a basin, and fast reactions alone cannot reach it from the source or a saddle."""
    network, basins = fast.network, BasinSample.of(pilot.fit)
    within = basins.weights * (network.evaluate(target.expr, basins.states) > 0)
    if (np.bincount(basins.labels, within) < np.bincount(basins.labels, basins.weights) / 2).all():
        return False
    start, end = source.examples.mean(axis=0), np.average(basins.states, axis=0, weights=within)
    barriers = [point.state for point in fixed_points(network) if not point.stable]
    states = np.array([start, *(barriers or [(start + end) / 2])])
    changes = np.array([pair.change(network) for pair in fast.pairs])
    spreads = (1 / np.maximum(states, 0.25) @ np.square(changes).T) ** -0.5
    extents = np.random.default_rng(0).uniform(-_FLICKER, _FLICKER, (_TRIES, *spreads.shape)) * spreads
    return not network.evaluate(target.expr, np.maximum(states + extents @ changes, 0)).any()
