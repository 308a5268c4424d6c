"""The default axes for the landscape of a network with many proteins."""

from dataclasses import replace

import numpy as np

from grnmsm_sim.models.layout import Layout
from grnmsm_sim.results.microscopic import Cloud
from grnmsm_sim.results.result import Result


def slow_view(result: Result) -> Result:
    """The result as if its only species were two slow coordinates, for drawing.

    They are the combinations of the proteins' square roots that best follow the two slowest eigenvectors. The
    eigenvectors themselves are flat within a basin, and would shrink each to a dot.
    """
    micro, cloud, proteins = result.micro, result.micro.cloud, list(result.layout.proteins)
    shares = np.bincount(micro.assignments, micro.stationary)
    weights = micro.stationary / shares[micro.assignments] / len(shares)  # A rare macrostate counts as much as any.
    roots = np.sqrt(micro.states[:, proteins] + 0.5)
    centre = weights @ roots
    roots, modes = roots - centre, micro.eigenvectors(3)[:, 1:3]
    covariance = roots.T @ (weights[:, None] * roots) + 0.25 * np.eye(len(proteins))  # That of Poisson noise.
    first, second = np.linalg.solve(covariance, roots.T @ (weights[:, None] * modes)).T
    directions = np.linalg.qr(np.column_stack([first, second]))[0]
    directions *= np.sign(directions[abs(directions).argmax(axis=0), [0, 1]])
    names = ("slow coordinate 1", "slow coordinate 2")
    # Each count n is spread over n to n + 1, or the lattice of whole counts would show as stripes.
    copies = max(1, min(40, 400_000 // len(cloud.weights)))
    rows = np.repeat(np.arange(len(cloud.weights)), copies)
    counts = cloud.states[:, proteins][rows] + np.random.default_rng(0).random((len(rows), len(proteins)))
    cloud = Cloud((np.sqrt(counts) - centre) @ directions, cloud.weights[rows] / copies, cloud.microstates[rows])
    return replace(result, network=None, layout=Layout(names, names, (0, 1), ()), micro=replace(micro, cloud=cloud))
