"""The step that lets walkers branch on rare reactions.

Splitting walkers cannot help where the rare event is a single reaction. Such a reaction is not waited for: a walker
gives a child the small weight with which it would have fired. That needs a step in which it is unlikely in any state.
"""

import numpy as np

from estimation.linear import Floats, Indices
from estimation.microstates import States
from ssa.model.network import Network
from ssa.weighted.branching import find_slow_reactions

_RARE = 1e-3  # Firings in a relaxation time, below which even a thousand walkers see a reaction only now and then.
_SHORTEST = 1 / 30  # Relaxation times. The step is not shortened beyond this in order to branch on a reaction.


def branching_step(
    network: Network, states: States, origins: Indices, weights: Floats, relaxation: float, step: float
) -> float:
    """`step`, halved up to four times if more of the rare reactions can then be branched on.

    A reaction is rare if its mean propensity is low in some origin. The mean is taken with the `weights`, because the
    walkers themselves crowd where such a reaction is likeliest.
    """
    propensities = np.nan_to_num(network.propensities(states)) * relaxation
    basins = origins == np.unique(origins)[:, None]
    means = np.array([np.average(propensities[own], axis=0, weights=weights[own] + 1e-300) for own in basins])
    rare = set(np.flatnonzero(((means > 0) & (means < _RARE)).any(axis=0)).tolist())
    if not rare:
        return step
    steps = [step, *(step / parts for parts in (2, 4, 8, 16) if step / parts >= _SHORTEST * relaxation)]
    return max(steps, key=lambda dt: len(rare.intersection(find_slow_reactions(network, states, dt, complete=True))))
