"""Whether an exact result has put two long-lived basins into one macrostate."""

from itertools import combinations

import numpy as np

from estimation.chain import Chain
from estimation.linear import Indices
from grnmsm_sim.inference.landmarks import LASTING
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time

_NEAR = 1.0  # In square-rooted counts, which is twice the Poisson noise.
_HELD = 3 * LASTING  # Relaxation times. A basin that lasts so long would keep most trajectories for `LASTING`.


def merged_basins(network: Network, chain: Chain, states: Indices, assignments: Indices) -> list[Notice]:
    """A warning if cells take long to go either way between two stable fixed points of one macrostate.

    That happens where a slower species fills the spectrum with its own modes, so that the switch leaves no gap.
    """
    layout = Layout.of(network)
    proteins = [column for column in layout.proteins if column not in followers(network)]
    roots, points = np.sqrt(states), [point.state for point in fixed_points(network) if point.stable]
    nearest = [int(np.square(roots - np.sqrt(point))[:, proteins].sum(axis=1).argmin()) for point in points]
    for pair in map(list, combinations(nearest, 2)):
        columns = [column for column in proteins if np.ptp(roots[pair, column]) > 2 * _NEAR]
        if columns and assignments[pair[0]] == assignments[pair[1]]:
            near = [(np.abs(roots[:, columns] - roots[end, columns]) <= _NEAR).all(axis=1) for end in pair]
            times = [chain.passage_times(target)[start] for start, target in zip(pair, near[::-1], strict=True)]
            if min(times) > _HELD * relaxation_time(network, states[pair].astype(np.int64), columns):
                places = " and near ".join(layout.describe(states[end]) for end in pair)
                cause = f"Cells stay for long near {places}, but a slower process leaves no gap to tell those apart by."
                return [warn("lost-basin", cause, "Use `grnmsm run`, which can leave a slow species out.")]
    return []
