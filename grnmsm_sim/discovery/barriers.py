"""Whether the rate equations already show that no sampler would join the basins."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from estimation.linear import Floats
from grnmsm_sim.discovery.cost import FULL_RUN, relaxation_cost
from grnmsm_sim.discovery.fixed_points import FixedPoints, allowance
from grnmsm_sim.discovery.settling import Settling, relaxation_time
from grnmsm_sim.models.mean_field import MeanField
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.models.stiffness import find_fast
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.simulator import Simulator

_HOPELESS = 55  # The logarithm of a lifetime in relaxation times: 1e24, far beyond what weighted ensemble reaches.
_WORTH_TRYING = 1 / 4  # Of the capacity: the most to spend on a switch that can be measured only one way.
_SCARCE = 100  # A species that never has more copies may flip a switch in a few events, however far that is.
_CUBIC = 1 / 3  # A cubic well has this part of the depth of the parabola that fits its floor.


def is_hopeless(network: Network, capacity: float, reduce: bool) -> bool:
    """Whether species are abundant, and all basins are far too deep to leave; or one is, and sampling is costly."""
    points = FixedPoints.of(network, capacity).abundant
    if len(points) < 2 or (depths := barriers(network)).max() < _HOPELESS:
        return False
    fast = find_fast(network, effort=allowance(capacity)) if reduce else None
    simulator = Simulator(network, reduction=fast.reduction if fast else None)
    cost = relaxation_cost(simulator, Settling(relaxation_time(network, points), points, True))
    return bool(depths.min() > _HOPELESS or FULL_RUN * cost > _WORTH_TRYING * capacity)


def barriers(network: Network) -> Floats:
    """Each basin's ln(lifetime / relaxation time), guessed from its linear noise and the distance to a saddle.

    The guesses are seldom much too high. Where the method does not apply, the answer is a single 0.
    """
    points = fixed_points(network)
    states, stable = np.array([point.state for point in points]), np.array([point.stable for point in points])
    columns = sorted(set(find_structure(network).dynamic) - set(followers(network)))
    if stable.all() or not stable.any() or states[:, columns].max(axis=0).min() < _SCARCE:
        return np.zeros(1)
    roots, depths = np.sqrt(states[:, columns]), []
    for basin in np.flatnonzero(stable):
        # To each saddle, and half way to each other basin in case its saddle was missed.
        distances = np.delete((roots - roots[basin]) / (1 + stable[:, None]), basin, axis=0)
        variances = _fano_factors(network, states[basin])[columns] / 4  # Of the counts' square roots.
        depths.append(_CUBIC * (distances**2 / variances / 2).max(axis=1).min())
    return np.array(depths)


def _fano_factors(network: Network, point: Floats) -> Floats:
    """Each species' variance over its mean at a stable point, by the linear noise approximation; 1 at least."""
    field = MeanField(network)
    basis = field.directions
    steps = field.change[:, field.free] @ basis
    diffusion = steps.T @ (field.flows(point[None]).T * steps)
    covariance = solve_continuous_lyapunov(basis.T @ field.jacobian(point[None])[0] @ basis, -diffusion)
    factors = np.ones(len(point))
    factors[field.free] = np.diag(basis @ covariance @ basis.T) / np.maximum(point[field.free], 1e-9)
    return np.maximum(factors, 1)
