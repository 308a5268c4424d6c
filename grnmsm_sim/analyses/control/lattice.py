"""A fit on each state of the box that the frames span: for a small box, or a switch too rough for splines.

Cells are followed for an exponential time that is long beside their relaxation. Where they then are gives the generator
between the macrostates, and one factorization serves for that and for every parameter.
"""

from __future__ import annotations

import math

import numpy as np

from estimation.coarse import local_equilibria
from estimation.linear import Floats, Indices, Solver
from estimation.microstates import Microstates
from grnmsm_sim.analyses.control.fitting import Fitted
from grnmsm_sim.analyses.control.points import relaxation_time
from grnmsm_sim.cme.enumeration import enumerate_box, make_box
from grnmsm_sim.cme.size import LARGEST, LATTICE_FIT, estimate_size
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.results.result import Result
from ssa.aliases import Counts
from ssa.errors import InputError
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.structure import find_structure

_FOLLOWED = 1000  # Relaxation times for which cells are followed. The error is of the order of one over this.
_REACH = 3.5  # Standard deviations of each macrostate, in the square root of a count, that the box holds at least.
_CLEARLY = 0.9  # The membership above which a state is moved to that macrostate.


def lattice_cost(result: Result, parameters: Parameters) -> float:
    """Nominal CPU seconds; inf if the box is too large to list."""
    if result.micro.discretization is None:
        return math.inf
    return estimate_size(*_box(result, parameters)).cost(LATTICE_FIT, LARGEST)


def lattice_fit(result: Result, parameters: Parameters) -> Fitted | None:
    """None if the box cannot be listed."""
    try:
        space = enumerate_box(*_box(result, parameters))
    except InputError:
        return None
    chain, states, count, cloud = space.chain, space.states, len(result.names), result.micro.cloud
    rate = 1 / (_FOLLOWED * relaxation_time(result))
    solver, homes = Solver(chain.exits + rate, chain.jumps), result.label(states)
    seen = Microstates.of_states(states, find_structure(space.network).dynamic).assign(cloud.states)
    starts = np.bincount(seen[seen >= 0], cloud.weights[seen >= 0], chain.size).astype(np.float64)
    # A state in no microstate joins the macrostate that it jumps to most.
    homes = np.where(homes < 0, (chain.jumps @ np.eye(count + 1)[homes][:, :count]).argmax(axis=1), homes)
    law = solver.solve(starts, transposed=True)
    homes = _rehomed(homes, law, solver, count)
    laws = local_equilibria(law, homes, count)
    members = np.eye(count)[homes]
    ahead, behind = rate * solver.solve(members), solver.solve(laws, transposed=True)
    means, changes = laws.T @ ahead, np.zeros((parameters.size, count, count))
    # How the law within a macrostate moves its mean: see `estimation.escape`.
    excess = np.hstack([members[:, [home]] * (ahead - means[home]) for home in range(count)])
    potentials, inside = np.hsplit(solver.solve(excess), count), [np.flatnonzero(column) for column in members.T]
    table = np.tile(np.arange(chain.size), (len(parameters.network.reactions), 1))  # Where no jump is, a state stays.
    table[_acting(parameters.network)] = np.where(space.ends < 0, table[0], space.ends)
    for ends, (_, _, slopes) in zip(table, parameters.slopes(states), strict=True):
        gains, drifts = ahead[ends] - ahead, np.zeros(ahead.shape)
        for rows, potential in zip(inside, potentials, strict=True):
            drifts[rows] = potential[ends[rows]] - potential[rows]
        for direction, slope in slopes.items():
            changes[direction] += (behind.T * slope) @ gains + (laws.T * slope) @ drifts
    inverse = np.linalg.inv(means)
    return Fitted(rate * (np.eye(count) - inverse), rate * inverse @ changes @ inverse, settled=True)


def _box(result: Result, parameters: Parameters) -> tuple[Network, Counts]:
    """The network without its followers, and the box of that."""
    network = parameters.network
    if followers(network):
        network = network.replace(reactions=[network.reactions[number] for number in _acting(network)])
    return network, make_box(network, _tops(result))


def _acting(network: Network) -> Indices:
    """The reactions that are kept when the followers are left out."""
    others = [column for column in find_structure(network).dynamic if column not in followers(network)]
    return np.flatnonzero(network.stoichiometry[:, others].any(axis=1) | (not followers(network)))


def _tops(result: Result) -> Floats:
    """The highest count of each species that the box must hold."""
    cloud = result.micro.cloud
    laws = local_equilibria(cloud.weights, result.micro.assignments[cloud.microstates], len(result.names))
    means = laws.T @ np.sqrt(cloud.states)
    deviations = np.sqrt(np.maximum(laws.T @ cloud.states - means**2, 0))
    return np.maximum(cloud.states.max(axis=0), np.square(means + _REACH * deviations).max(axis=0))


def _rehomed(homes: Indices, law: Floats, solver: Solver, count: int) -> Indices:
    """With each state that clearly belongs to another macrostate moved there.

    A microstate may reach into the tail of another basin. The weight there is small, but answers strongly to the rates.
    """
    ahead = solver.solve(np.eye(count)[homes])
    memberships = ahead @ np.linalg.inv(local_equilibria(law, homes, count).T @ ahead)
    return np.where(memberships.max(axis=1) > _CLEARLY, memberships.argmax(axis=1), homes)
