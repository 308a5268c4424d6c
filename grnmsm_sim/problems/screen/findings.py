"""Whether a perturbation has removed the phenotype in which a passage starts, or the one in which it ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.models.rate_equations import frozen_basins
from ssa.errors import Notice
from ssa.model.network import Network

_HELD = 0.25  # A condition holds a phenotype if this share of the cells that began in it are still there later,
_LOST = 0.1  # and has lost it if the share falls to this part of what it was.


def hold_stable_states(network: Network, conditions: Sequence[str], capacity: float) -> list[bool | None]:
    """Whether each condition holds at a stable state of the rate equations, with the promoters free or held fixed.

    None where a budget of this `capacity` cannot tell.
    """
    if (fixed := FixedPoints.of(network, capacity)).skipped:
        return [None] * len(conditions)
    states = np.vstack([frozen_basins(network), *(point.state for point in fixed.points if point.stable)])
    return [bool((network.evaluate(text, np.vstack([states, states.round()])) > 0).any()) for text in conditions]


def by_rate_equations(
    network: Network, conditions: Sequence[str], before: Sequence[bool | None], capacity: float
) -> tuple[Notice, ...]:
    """`conditions` are the source and the target, and `before` is `hold_stable_states` of the unperturbed network."""
    after = hold_stable_states(network, conditions, capacity) if any(before) else before
    return tuple(
        _finding(end, f"the rate equations no longer have a stable state in which {text!r} holds")
        for end, text in enumerate(conditions)
        if before[end] and after[end] is False
    )


def by_simulation(
    conditions: Sequence[str], before: Sequence[float], after: Sequence[float], when: str
) -> tuple[Notice, ...]:
    """From the shares of cells that stay in the source and in the target, without the perturbation and with it."""
    return tuple(
        _finding(
            end,
            f"of cells that begin in {text!r}, {after[end]:.0%} are in it {when}, "
            f"against {before[end]:.0%} without the change",
        )
        for end, text in enumerate(conditions)
        if before[end] >= _HELD and after[end] <= _LOST * before[end]
    )


def _finding(end: int, evidence: str) -> Notice:
    if end == 0:
        return Notice("start-removed", f"The starting phenotype is gone: {evidence}. Cells leave it by themselves.")
    return Notice("target-removed", f"The target phenotype is gone: {evidence}. A cell that arrives does not stay.")
