"""Which reactions walkers branch on, and the step that lets them."""

import numpy as np

from estimation.linear import Floats, Indices
from estimation.microstates import States
from ssa.model.network import Network
from ssa.weighted.branching import find_slow_reactions

_RARE = 1e-3  # Firings in a relaxation time. Even a thousand walkers see so rare a reaction only now and then.
_SHORTEST = 1 / 30  # Relaxation times. A step is not cut below this for a reaction's sake.


def branching_step(
    network: Network, states: States, origins: Indices, weights: Floats, relaxation: float, step: float
) -> float:
    """`step`, halved until the reactions that are rare in some basin are slow enough in all to be branched on.

    Rarity goes by the walkers' `weights`: the walkers themselves gather where a rare reaction is likeliest.
    """
    propensities = np.nan_to_num(network.propensities(states)) * relaxation
    basins = origins == np.unique(origins)[:, None]
    means = np.array([np.average(propensities[own], axis=0, weights=weights[own] + 1e-300) for own in basins])
    rare = set(np.flatnonzero(((means > 0) & (means < _RARE)).any(axis=0)).tolist())
    steps = [
        step / 2**halvings for halvings in range(5) if not halvings or step / 2**halvings >= _SHORTEST * relaxation
    ]
    if not rare:
        return step
    return max(steps, key=lambda dt: len(rare.intersection(find_slow_reactions(network, states, dt, complete=True))))
