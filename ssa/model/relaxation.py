"""How fast the proteins of a network relax, from the slopes of its rate laws."""

import math
from collections.abc import Sequence

import numpy as np

from ssa.aliases import Counts
from ssa.model.influence import followers, gene_states
from ssa.model.network import Network
from ssa.model.structure import find_structure


def relaxation_time(network: Network, states: Counts, proteins: Sequence[int] | None = None) -> float:
    """The slowest time of the proteins' rate equations with the promoters held still, as a median over `states`.

    Slow promoters and barriers are left out on purpose: they are the switches that the analysis is to find.
    Followers are left out too. If `proteins` is given, only those columns count.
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
        rates = np.abs(np.linalg.eigvals(slopes[:, :, reactions] @ network.stoichiometry[reactions][:, proteins]))
        slowest = np.where(rates > 1e-9 * rates.max(axis=1, keepdims=True), rates, np.inf).min(axis=1)
        if np.isfinite(slowest).any():
            return float(1 / np.median(slowest[np.isfinite(slowest)]))
    return math.inf
