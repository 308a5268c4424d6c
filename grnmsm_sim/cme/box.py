"""Choosing the box: where the basins lie, and how much its walls change the answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.linear import Floats
from estimation.spectrum import Spectrum
from grnmsm_sim.cme.classes import LongRun
from grnmsm_sim.cme.enumeration import Counts, StateSpace, estimate_size, fits, make_box
from grnmsm_sim.models.mean_field import MeanField
from grnmsm_sim.models.rate_equations import fixed_points, frozen_basins
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.model.network import Network
from ssa.model.structure import find_structure

#: A box of this many states is solved in a fraction of a second.
CHEAP = 12_000


def first_box(network: Network, limits: Mapping[int, int]) -> Counts:
    """A box round every basin of the rate equations, with room for Poisson noise. `limits` are the user's."""
    proteins = find_structure(network).proteins
    if len(limits) == len(proteins):
        return make_box(network, limits)
    points = fixed_points(network)
    basins = [p.state for p in points if p.stable] or [p.state for p in points if p.kind != "marginal"]
    basins = basins or [network.initial_state.astype(float)]

    def around(states: list, deviations: float = 5.0) -> Counts:
        top = np.max(states, axis=0).round(3)
        room = top + deviations * (np.sqrt(top) + 0.7)
        return make_box(network, {**{column: room[column] for column in proteins}, **limits})

    if not fits(network, around(basins, 3.5)):
        return around(basins, 3.5)
    basins += list(frozen_basins(network))
    box = next((box for box in (around(basins), around(basins, 4.2)) if fits(network, box)), around(basins, 3.5))
    # The initial state and the thresholds between basins are taken in where that costs little.
    with_start = make_box(network, {**{c: max(box[c], network.initial_state[c]) for c in proteins}, **limits})
    for wider in (with_start, around([*basins, *(point.state for point in points)])):
        wider = np.maximum(box, wider)
        if estimate_size(network, wider)[0] <= max(CHEAP, 1.3 * estimate_size(network, box)[0]):
            box = wider
    return box


def missed_basins(space: StateSpace, basins: Floats | None = None) -> list[Notice]:
    """A warning if one of `basins`, by default the stable fixed points, lies beyond a wall that is reached."""
    network, reached = space.network, space.outflow.sum(axis=0) > 0
    if basins is None:
        basins = np.array([point.state for point in fixed_points(network) if point.stable] if reached.any() else [])
    for basin in basins:
        for column in np.flatnonzero(reached & (basin > space.box)):
            cause = f"The rate equations have a stable state at {network.labels[column]} = {basin[column]:.4g}, "
            return [warn("basin-outside-box", f"{cause}beyond the box, which ends at {space.box[column]}.")]
    return []


@dataclass(frozen=True, eq=False)
class Truncation:
    """What the walls of the box do to one solution."""

    outflow: float  # The stationary rate of dropped jumps. Times t, it bounds the finite state projection error.
    mass: float  # The stationary probability beyond the box, estimated.
    errors: Floats  # For each species, the relative error that its wall may cause in a timescale or a probability.
    steepness: Floats  # For each species, how fast the logarithm of that error falls with each further count.


def measure_truncation(space: StateSpace, run: LongRun, spectrum: Spectrum, count: int) -> Truncation:
    """First-order estimates. Each mode is judged by its own weight at the walls, so a rare basin counts in full."""
    network, states, stationary = space.network, space.states[run.kept], spectrum.stationary
    outflow = space.outflow[run.kept]
    errors, steepness = np.zeros((2, len(space.box)))
    if np.any(run.escapes) and not (space.moved_start and _flows_inside(space)):
        errors += run.escapes
    steepness += 1e-3
    if not outflow.nnz:
        return Truncation(0.0, 0.0, errors, steepness)
    modes = spectrum.vectors[:, : count + 1]
    jumps = run.chain.jumps.tocoo()
    shares = [stationary[:, None] * abs(modes) ** 2]
    for mode in modes.T[1:]:  # Where the mode decays: for a switch, its transition paths.
        steps = abs(mode[jumps.row] - mode[jumps.col])
        steps[steps < 1e-6 * abs(mode[jumps.row])] = 0  # Rounding, which would swamp a switch rarer than 1e-16.
        decay = np.bincount(jumps.row, stationary[jumps.row] * jumps.data * steps**2, len(states))
        shares.append(decay[:, None].astype(float))
    weights = np.hstack(shares)
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    mass = 0.0
    for column in np.flatnonzero(outflow.sum(axis=0)):
        rates = outflow[:, [column]].toarray().ravel()
        wall = np.flatnonzero(rates)
        change = network.stoichiometry[:, column]
        falling = network.propensities(states[wall]) @ np.maximum(-change, 0)
        # Beyond the wall the tail is taken to be geometric, in the ratio of the flows out and back.
        ratio = np.minimum((rates[wall] @ weights[wall]) / np.maximum(falling @ weights[wall], 1e-300), 1 - 1e-9)
        beyond = weights[wall].sum(axis=0) * ratio / (1 - ratio)
        mass += beyond[0]
        if beyond.max() > errors[column]:
            errors[column], steepness[column] = min(beyond.max(), 1), -np.log(max(ratio[beyond.argmax()], 1e-300))
    return Truncation(float(stationary @ outflow.sum(axis=1)), min(float(mass), 1.0), errors, steepness)


def _flows_inside(space: StateSpace) -> bool:
    """Whether the rate equations carry the initial state into the box, to stay."""
    field, initial = MeanField(space.network), space.network.initial_state.astype(float)
    end = field.settle(initial[None], initial, steps=300)
    return bool((end <= space.box).all() and (field.eigenvalues(end).real <= 0).all())


def grown(space: StateSpace, truncation: Truncation, tolerance: float, limits: Mapping[int, int]) -> Counts:
    """The box with each wall that matters moved out as far as its tail suggests, and at most twice as far."""
    box = {column: float(space.box[column]) for column in find_structure(space.network).proteins}
    for column in np.flatnonzero(truncation.errors > tolerance).tolist():
        needed = np.log(10 * truncation.errors[column] / tolerance) / truncation.steepness[column]
        box[column] += np.clip(needed.round(3), 2 + 0.05 * box[column], 4 + box[column])
    return make_box(space.network, {**box, **limits})


def widened(space: StateSpace, factor: float, limits: Mapping[int, int]) -> Counts:
    """The box with every wall that can be reached moved out by `factor`."""
    reached = space.outflow.sum(axis=0) > 0
    box = np.where(reached, factor * space.box + 2, space.box)
    return make_box(space.network, {**{c: box[c] for c in find_structure(space.network).proteins}, **limits})
