"""Choosing the box: where the basins lie, and how much its walls change the answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from estimation.linear import Floats
from estimation.spectrum import Spectrum
from grnmsm_sim.cme.classes import LongRun
from grnmsm_sim.cme.enumeration import StateSpace, TooManyStates, make_box
from grnmsm_sim.cme.size import MAX_SLICE, Size, estimate_size, fits
from grnmsm_sim.models.mean_field import MeanField
from grnmsm_sim.models.rate_equations import fixed_points, frozen_basins, search_fixed_points
from grnmsm_sim.results.codes import warn
from ssa.aliases import Counts
from ssa.errors import Notice
from ssa.model.network import Network
from ssa.model.structure import find_structure

#: A box of this many states is solved in a fraction of a second.
CHEAP = 12_000
_BEYOND = 1.25, 1.5, 2, 3, 5, 10  # Times the counts of a box, at which a reaction that is idle in it is tried.
_IDLE = 1e-3  # Of the usual total rate.
_STEEPEST = 6  # A law that rises faster than this power of the counts has a threshold.
Solved = TypeVar("Solved", bound=Any)


def with_room(counts: Floats, deviations: float, spare: float) -> Floats:
    """`counts`, plus so many standard `deviations` of Poisson noise, plus `spare` molecules."""
    return counts + deviations * np.sqrt(counts) + spare


def grow_box(
    solution: Solved, solve: Callable[[Any], Solved], wider: Callable[[Solved], np.ndarray], growths: int = 14
) -> tuple[Solved, TooManyStates | None]:
    """Solves in ever larger boxes, until `wider` gives back the `box` of a solution, or at most `growths` times.

    Returns the last solution, which the caller must judge, and the refusal if the next box was too large.
    """
    for _ in range(growths):
        if ((box := wider(solution)) == solution.box).all():
            break
        try:
            solution = solve(box)
        except TooManyStates as refusal:
            return solution, refusal
    return solution, None


def first_cost(network: Network, job: tuple[float, float], most: Size) -> float:
    """Nominal CPU seconds of `job` in the first box; inf if that is larger than `most`."""
    least = make_box(network, 3)  # It is tried first, since finding the true box of a large network takes seconds.
    box = first_box(network, {}) if estimate_size(network, least).within(most) else least
    return estimate_size(network, box).cost(job, most)


def first_box(network: Network, limits: Mapping[int, int]) -> Counts:
    """A box round every basin of the rate equations, with room for Poisson noise. `limits` are the user's."""
    if len(limits) == len(find_structure(network).proteins):
        return make_box(network, 0, limits)
    points = fixed_points(network)
    basins = [p.state for p in points if p.stable] or [p.state for p in points if p.kind != "marginal"]
    basins = basins or [network.initial_state.astype(float)]

    def around(states: list, deviations: float = 5.0) -> Counts:
        return make_box(network, with_room(np.max(states, axis=0).round(3), deviations, 0.7 * deviations), limits)

    if not fits(network, around(basins, 3.5)):
        return around(basins, 3.5)
    basins += list(frozen_basins(network, MAX_SLICE))
    box = next((box for box in (around(basins), around(basins, 4.2)) if fits(network, box)), around(basins, 3.5))
    # The initial state and the thresholds between basins are taken in where that costs little.
    with_start = make_box(network, network.initial_state, limits)
    for wider in (with_start, around([*basins, *(point.state for point in points)])):
        wider = np.maximum(box, wider)
        if estimate_size(network, wider).states <= max(CHEAP, 1.3 * estimate_size(network, box).states):
            box = wider
    return box


def known_basins(network: Network, most: int = MAX_SLICE) -> tuple[Floats, bool]:
    """The states that a box must hold, and whether the search for them was complete.

    They are the stable fixed points, and those under each promoter state that outlasts the proteins' relaxation.
    Of over `most` promoter states a sample is tried, which is enough only if all in it are very brief.
    """
    points, complete = search_fixed_points(network)
    basins = np.vstack([*(point.state for point in points if point.stable), frozen_basins(network, most, 1)])
    sampled = estimate_size(network, make_box(network, 0)).states > most
    return basins, complete and not (sampled and len(frozen_basins(network, most)))


def missed_basins(space: StateSpace, known: tuple[Floats, bool] | None = None) -> list[Notice]:
    """A warning if a basin lies, or may lie, beyond a wall that is reached. `known` is as from `known_basins`."""
    if not space.reached.any():
        return []
    basins, complete = known or known_basins(space.network)
    for row, column in np.argwhere(space.reached & (basins > space.box)):
        where = f"{space.network.labels[column]} = {basins[row, column]:.4g}"
        cause = f"The rate equations have a stable state at {where}, beyond the box, which ends at {space.box[column]}."
        return [warn("basin-outside-box", cause)]
    if ((box := waking_box(space, {})) != space.box).any():
        column = int((box - space.box).argmax())
        where = f"{space.network.labels[column]} = {space.box[column]}"
        return [warn("basin-outside-box", f"A reaction lands or starts to fire beyond {where}, where the box ends.")]
    cause = "The rate equations have too many stable states to find them all, so one may lie beyond the box."
    return [] if complete else [warn("basins-not-searched", cause, "Analyze a part of the network.")]


def waking_box(space: StateSpace, limits: Mapping[int, int]) -> Counts:
    """The box, widened if a burst from a fixed point would leave it, or a reaction all but idle in it wakes beyond it.

    The errors at the walls show neither, though each may lead to a basin that is never left.
    """
    network, states = space.network, space.states[:: 1 + len(space.states) // 20_000]
    if (bursts := network.stoichiometry.max(axis=0, initial=0) * space.reached).max() > 2:
        rests = [point.state for point in fixed_points(network) if point.stable] or [np.zeros(len(bursts))]
        landings = np.where(bursts > 2, np.max(rests, axis=0) + bursts, 0)
        if ((box := make_box(network, np.maximum(space.box, landings), limits)) > space.box).any():
            return box
    rates = network.propensities(states)
    rare = np.flatnonzero(rates.max(axis=0) <= _IDLE * np.median(rates.sum(axis=1)))
    idle = [(law, network.evaluate(law, space.states).max()) for law in (network.laws[row] for row in rare)]
    for factor in _BEYOND if idle else ():
        further = np.where(space.reached, np.round(factor * states), states)
        if any((network.evaluate(law, further) > 10 * factor**_STEEPEST * top).any() for law, top in idle):
            return widened(space, factor, limits)
    return space.box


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
    box = space.box.astype(float)
    for column in np.flatnonzero(truncation.errors > tolerance).tolist():
        needed = np.log(10 * truncation.errors[column] / tolerance) / truncation.steepness[column]
        box[column] += np.clip(needed.round(3), 2 + 0.05 * box[column], 4 + box[column])
    return make_box(space.network, box, limits)


def widened(space: StateSpace, factor: float, limits: Mapping[int, int]) -> Counts:
    """The box with every wall that can be reached moved out by `factor`."""
    return make_box(space.network, np.where(space.reached, factor * space.box + 2, space.box), limits)
