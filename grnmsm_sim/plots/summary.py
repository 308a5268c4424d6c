"""What to show of a result when the user has not said."""

import numpy as np

from grnmsm_sim.comparison import macrostate_distances
from grnmsm_sim.result import Result


def far_pair(result: Result) -> tuple[str, str]:
    """The two likely macrostates whose expression differs most."""
    probabilities = result.kinetics.best.probabilities
    likely = probabilities >= min(0.3 * probabilities.max(), np.sort(probabilities)[-2])
    # Of equally distant pairs, as in a symmetric network, the likelier one wins.
    scores = (macrostate_distances(result, result) + 1e-6) * (np.outer(probabilities, probabilities) + 1e-300) ** 0.05
    scores = np.where(np.triu(np.outer(likely, likely), 1), scores, -1)
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    return result.names[first], result.names[second]
