"""Whether an exact result has put two long-lived basins into one macrostate."""

from itertools import combinations

import numpy as np

from estimation.chain import Chain
from estimation.linear import Indices, Solver
from grnmsm_sim.inference.landmarks import LASTING
from grnmsm_sim.models.hidden_switch import CONTRAST, hidden_promoter_switch
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time

_HELD = 1.5 * LASTING  # Relaxation times, after which half of the difference between two basins must be left.


def merged_basins(network: Network, chain: Chain, states: Indices, assignments: Indices) -> list[Notice]:
    """A warning if cells long remember at which of two stable points of one macrostate they started.

    That happens where a slower species fills the spectrum with its own modes, so that the switch leaves no gap.
    """
    layout = Layout.of(network)
    frozen, switching = hidden_promoter_switch(network, LASTING)
    proteins = sorted({*layout.proteins} - {*followers(network)} | {*switching})
    roots, points = np.sqrt(states), [*frozen, *(point.state for point in fixed_points(network) if point.stable)]
    placing = [*proteins, *layout.promoters]
    nearest = [int(np.square(roots - np.sqrt(point))[:, placing].sum(axis=1).argmin()) for point in points]
    for pair in map(list, combinations(nearest, 2)):
        columns = [column for column in proteins if np.ptp(roots[pair, column]) > 2 * CONTRAST]
        if columns and assignments[pair[0]] == assignments[pair[1]]:
            time = _HELD * relaxation_time(network, states[pair].astype(np.int64), columns)
            start, end = roots[pair][:, columns]
            progress = ((roots[:, columns] - start) @ (end - start) / np.square(end - start).sum()).clip(0, 1)
            later = Solver(1 + time * chain.exits, chain.jumps * time).solve(progress)  # After an exponential wait.
            if later[pair[1]] - later[pair[0]] > 0.5:
                places = " and near ".join(map(layout.describe, states[pair]))
                cause = f"Cells stay for long near {places}, but a slower process leaves no gap to tell those apart by."
                return [warn("lost-basin", cause, "Use `grnmsm run`, which can leave a slow species out.")]
    return []
