"""How fast the proteins of a network relax, from the slopes of its rate laws."""

import math
from collections.abc import Sequence

import numpy as np

from ssa.aliases import Counts, Floats
from ssa.model.influence import followers, gene_states
from ssa.model.network import Network
from ssa.model.structure import find_structure

_NOISE_RULES = 30  # Noise that crosses a count's range this many times in one relaxation makes the drift irrelevant.


def relaxation_time(network: Network, states: Counts, proteins: Sequence[int] | None = None) -> float:
    """The slowest time of the proteins' rate equations with the promoters held still, as a median over `states`.

    Slow promoters and barriers are left out on purpose: they are the switches that the analysis is to find.
    Followers are left out too. If `proteins` is given, only those columns count. Where opposed reactions all but
    cancel in the rate equations, their noise sets the time instead.
    """
    structure = find_structure(network)
    asked = set(structure.proteins) - set(followers(network)) if proteins is None else set(proteins)
    proteins = sorted(asked - set(gene_states(network)) or asked)
    states = states[: max(1, 2000 // (len(proteins) + 1))]
    if not proteins:
        return float(1 / max(network.propensities(states).sum(axis=1).max(), 1e-300))
    nudged = states[:, None, :] + np.eye(states.shape[1], dtype=np.int64)[proteins]
    slopes = np.nan_to_num(network.propensities(nudged) - network.propensities(states)[:, None], posinf=0, neginf=0)
    switches = network.stoichiometry[:, list(structure.promoters)].any(axis=1)
    for reactions in (~switches, np.ones_like(switches)):
        changes = network.stoichiometry[reactions][:, proteins]
        rates = np.abs(np.linalg.eigvals(jacobians := slopes[:, :, reactions] @ changes))
        slowest = np.where(rates > 1e-9 * rates.max(axis=1, keepdims=True), rates, np.inf).min(axis=1)
        if np.isfinite(slowest).any():
            rate, at = np.median(slowest[np.isfinite(slowest)]), int(np.isfinite(slowest).argmax())
            firing = np.nan_to_num(network.propensities(nudged[at]), posinf=0).max(axis=0)[reactions]
            spreading = _spreading(jacobians[at], slowest[at], changes, firing, states[at, proteins])
            return float(1 / (spreading if spreading > _NOISE_RULES * max(rate, slowest[at]) else rate))
    return math.inf


def _spreading(jacobian: Floats, rate: float, changes: Counts, firing: Floats, counts: Counts) -> float:
    """One over the time in which noise alone carries the mode that decays at `rate` over its whole range.

    The weaker direction counts, since bursts that go only up do not make a count forget its past.
    """
    values, vectors = np.linalg.eig(jacobian)
    mode = vectors[:, np.abs(np.abs(values) - rate).argmin()].real
    steps, extent = changes @ mode, np.abs(mode) @ (counts + 1.0)
    return float(2 * min(firing @ steps.clip(min=0) ** 2, firing @ steps.clip(max=0) ** 2) / max(extent**2, 1e-300))
