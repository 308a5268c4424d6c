"""The states that a network can reach within a box, and the rates between them."""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from estimation.chain import Chain
from estimation.linear import Floats
from grnmsm_sim.cme.listing import Listing, jump_matrix, jump_table, key_weights
from grnmsm_sim.cme.size import MAX_SLICE, MAX_STATES, estimate_size, independent
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.estimator import Declined
from ssa.aliases import Counts
from ssa.errors import InputError, Message, SimulationError
from ssa.model.expression import evaluate, symbols
from ssa.model.network import MAX_COUNT, Network
from ssa.model.structure import find_structure

MaxCount = int | Mapping[str, int]

SAMPLE_INSTEAD = "Use `grnmsm run`, which needs no list of states."
_OTHER_STATES = "These values change which states can be reached. Call enumerate_states with them."


class TooManyStates(Declined):
    """The master equation is too large to solve."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The states that a network can reach within a box, and the rates between them.

    Attributes
    ----------
    network : Network
        The model.
    box : ndarray of int, shape (species,)
        The greatest count of each species. Jumps beyond it are dropped.
    states : ndarray of int, shape (N, species)
        The counts in each state. Sinks and constants keep their initial counts. State 0 is the initial state.
    chain : Chain
        The Markov chain on `states`, in their order. `chain.jumps` has the rates without the diagonal.
    outflow : sparse array, shape (N, species)
        The rate of the dropped jumps from each state that would take each species out of the box.
    moved_start : bool
        Whether the initial state is outside the box. State 0 is then a state within it to which the initial one leads.
    ends : ndarray of int, shape (reactions, N)
        The state to which each reaction would lead from each state, whatever its rate there; -1 if that is not listed.
    generator : sparse array, shape (N, N)
        The rate matrix, with start states in rows.
    max_count : dict of str to int
        The greatest count of each protein.
    """

    network: Network
    box: Counts
    states: NDArray[np.int32]
    chain: Chain
    outflow: sparse.csr_array
    moved_start: bool
    ends: NDArray[np.int32]

    @property
    def generator(self) -> sparse.csr_array:
        """The rate matrix, start states in rows."""
        return self.chain.matrix

    def generator_at(self, values: Mapping[str, float]) -> sparse.csr_array:
        """The rate matrix on the same states for other parameter values, without listing the states again.

        Parameters
        ----------
        values : mapping of str to float
            New values by name, as for `Network.with_values`.

        Returns
        -------
        sparse array, shape (N, N)
            With start states in rows.

        Raises
        ------
        InputError
            If the values call for other states: they change an initial count or a stoichiometry, or turn on a
            reaction that leads to a state of the box that is not listed.
        """
        old, new = self.network, self.network.with_values(values)
        if (new.initial_state != old.initial_state).any() or not np.array_equal(_changes(new), _changes(old)):
            raise InputError(_OTHER_STATES)
        return Chain(_Walk(new, self.box).rates(self.states, self.ends)[0]).matrix

    @property
    def reached(self) -> NDArray[np.bool_]:
        """For each species, whether some jump is dropped at its wall."""
        return np.asarray(self.outflow.sum(axis=0) > 0)

    @property
    def max_count(self) -> dict[str, int]:
        return {self.network.labels[column]: int(self.box[column]) for column in find_structure(self.network).proteins}


def enumerate_states(network: Network, max_count: MaxCount) -> StateSpace:
    """Lists the states that a network can reach within a box, and builds the generator of its master equation.

    Parameters
    ----------
    network : Network
        The model, as `load` gives it, with no treatment.
    max_count : int or mapping of str to int
        The greatest count of every protein, or of each one by name. A protein is any species that changes, that a
        rate depends on, and that is no promoter state. One that a conserved total bounds needs no entry.

    Returns
    -------
    StateSpace
        The states, their generator, and the rates of the jumps that were dropped at the walls of the box.

    Raises
    ------
    InputError
        If a protein has no limit, there are too many states, or in some state a propensity is negative or not finite
        or a count would go negative.

    See Also
    --------
    exact : Chooses the box, and finds the phenotypes.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> space = gm.enumerate_states(gm.load("ets"), {"a": 6, "b": 9})
    >>> space.generator.shape, space.generator_at({"f": 0.02}).shape
    ((210, 210), (210, 210))
    """
    limits = given_limits(network, max_count)
    missing = [network.labels[c] for c in find_structure(network).proteins if c not in limits]
    box = make_box(network, MAX_COUNT, limits)
    if (box == MAX_COUNT).any():
        raise InputError(f"max_count gives no limit for {', '.join(missing)}. Give one for each protein.")
    return enumerate_box(network, box)


def given_limits(network: Network, max_count: MaxCount | None) -> dict[int, int]:
    """A user's limits, by column."""
    if max_count is None:
        return {}
    layout = Layout.of(network)
    for value in max_count.values() if isinstance(max_count, Mapping) else [max_count]:
        if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= float(value) < MAX_COUNT or value % 1:
            raise InputError(f"--max-count is {value!r}. Give a whole number of molecules, 1 or more.")
    if not isinstance(max_count, Mapping):
        return dict.fromkeys(layout.proteins, int(max_count))
    for name in max_count:
        if layout.column(name) not in layout.proteins:
            raise InputError(f"{name!r} is a promoter state, a constant or a sink, so it takes no max_count.")
    return {layout.column(name): int(value) for name, value in max_count.items()}


def make_box(network: Network, counts: ArrayLike, limits: Mapping[int, int] | None = None) -> Counts:
    """The greatest count of each species: for a protein its entry of `limits`, by column, or else of `counts`.

    `counts` is one number, or one for each species. Conserved totals bound them all.
    """
    structure = find_structure(network)
    box, counts = np.array(structure.bounds), np.broadcast_to(counts, len(network.species))
    box[list(structure.sinks)] = network.initial_state[list(structure.sinks)]
    for column, count in {**{column: counts[column] for column in structure.proteins}, **(limits or {})}.items():
        box[column] = min(box[column], count)
    return np.ceil(np.minimum(box, MAX_COUNT)).astype(np.int64)


def enumerate_box(network: Network, box: Counts) -> StateSpace:
    network.require_untreated("A list of states")
    size, width = estimate_size(network, box)
    # The estimate counts states that may be out of reach, so near the limit they are counted instead.
    if size > 10 * MAX_STATES or width > 10 * MAX_SLICE:
        raise _too_many(network, f"about {size:.1e}")
    walk = _Walk(network, box)
    start = walk.way_in()
    states = walk.reach(start, int(min(MAX_STATES, MAX_SLICE * size / width)), size)
    ends = reaction_ends(network, states)
    jumps, outflow = walk.rates(states, ends)
    moved = bool((start != network.initial_state).any())
    return StateSpace(network, box, states.astype(np.int32), Chain(jumps), outflow, moved, ends)


def reaction_ends(network: Network, states: np.ndarray) -> NDArray[np.int32]:
    """The table `StateSpace.ends`, for any `states` of a space."""
    return jump_table(states, _changes(network))


def _changes(network: Network) -> Counts:
    """The stoichiometry without the sinks, which are no part of the state."""
    return network.stoichiometry * ~np.isin(np.arange(len(network.species)), find_structure(network).sinks)


def _too_many(network: Network, count: str) -> TooManyStates:
    cause = (
        f"The master equation of {network.name!r} has {count} states. The exact path takes at most {MAX_STATES:,}, "
        f"and at most {MAX_SLICE:,} for each count of the most abundant protein."
    )
    return TooManyStates(Message(cause, SAMPLE_INSTEAD))


class _Walk:
    """Follows the reactions of an untreated network through a box, and checks their laws."""

    def __init__(self, network: Network, box: Counts) -> None:
        structure = find_structure(network)
        self.network, self.box, self.change = network, box, _changes(network)
        self.moving: list[int] = np.flatnonzero(self.change.any(axis=1)).tolist()
        self.reads = [[name for name in symbols(law) if name in network.index] for law in network.laws]
        # No law reads a sink, so nothing stops one from running out, unless it is the rest of a conserved total.
        self.unguarded = [
            column
            for column in structure.sinks
            if (network.stoichiometry[:, column] < 0).any()
            and column in independent(network, [*structure.dynamic, column])
        ]

    def propensity(self, reaction: int, states: np.ndarray) -> Floats:
        columns = {name: states[..., self.network.index[name]] for name in self.reads[reaction]}
        value = evaluate(self.network.laws[reaction], {**self.network.parameters, **columns})
        return np.broadcast_to(value, states.shape[:-1])

    def rays(self, reaction: int, states: Counts, length: int, box: Counts | int) -> Counts:
        """The states within `box` that 1 to `length` firings of one reaction lead to."""
        path = states[:, None] + np.arange(length + 1)[:, None] * self.change[reaction]
        ends = path[:, 1:]
        allowed = (self.propensity(reaction, path[:, :-1]) > 0) & ((ends >= 0) & (ends <= box)).all(axis=2)
        return ends[np.logical_and.accumulate(allowed, axis=1)]

    def way_in(self) -> Counts:
        """The initial state, or else a state of the box that it leads to, by best-first search."""
        initial = self.network.initial_state
        heap = [(int(np.maximum(initial - self.box, 0).sum()), 0, tuple(initial.tolist()))]
        seen: set[tuple[int, ...]] = set()
        while heap and len(seen) < 5_000:
            excess, depth, state = heapq.heappop(heap)
            if not excess:
                return np.array(state)
            for reaction in self.moving:
                ray = self.rays(reaction, np.array([state]), min(excess, 1_000_000), MAX_COUNT)
                beyond = np.maximum(ray - self.box, 0).sum(axis=1)
                for step in {0, int(beyond.argmin())} if len(ray) else ():
                    if (new := tuple(ray[step].tolist())) not in seen:
                        seen.add(new)
                        heapq.heappush(heap, (int(beyond[step]), depth + 1, new))
        counts = self.network.describe_state(initial)
        cause = f"The initial state ({counts}) is outside the box, and no way into it was found."
        raise InputError(Message(cause, "Raise --max-count, or lower the initial counts with --set."))

    def reach(self, start: Counts, limit: int, estimate: float) -> Counts:
        """The states that `start` leads to, itself first. More than `limit` are refused."""
        weights, found = key_weights(len(start)), []
        listing = Listing(lambda states: states @ weights)
        listing.add(start[None])
        for layer in listing.layers():
            found.append(layer)
            # A narrow layer takes many steps at once, or a single long axis would cost one pass for each count.
            length = max(1, min(256 + len(listing) // 50, 2048) // len(layer))
            listing.add(np.vstack([layer[:0], *(self.rays(row, layer, length, self.box) for row in self.moving)]))
            if len(listing) > limit:
                raise _too_many(self.network, f"about {estimate:.1e}" if estimate > limit else f"over {limit:,}")
        states = np.vstack(found)
        states[1:] = states[1:][np.lexsort(states[1:].T)]
        return states

    def rates(self, states: np.ndarray, ends: NDArray[np.int32]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rates between `states`, and those through each wall."""
        jumps, outflow = sparse.csr_array((len(states), len(states))), sparse.csr_array(states.shape)
        for reaction, change in enumerate(self.change):
            rates = self.propensity(reaction, states)
            self.check(reaction, states, rates)
            jumps += jump_matrix(ends[reaction], rates, len(states))
            dropped = np.flatnonzero((rates > 0) & (ends[reaction] < 0))
            beyond = states[dropped] + change > self.box
            if not beyond.any(axis=1).all():
                raise InputError(_OTHER_STATES)
            row, column = np.nonzero(beyond)
            outflow += sparse.csr_array((rates[dropped[row]], (dropped[row], column)), shape=states.shape)
        return jumps, outflow

    def check(self, reaction: int, states: np.ndarray, rates: Floats) -> None:
        network, name = self.network, self.network.reactions[reaction].name
        bad = ~(np.isfinite(rates) & (rates >= 0))
        if bad.any():
            raise SimulationError(
                f"Reaction {name!r} has propensity {rates[bad.argmax()]:g} in the state "
                f"{network.describe_state(states[bad.argmax()])}. Make its law finite and not negative there."
            )
        for column in np.flatnonzero(network.stoichiometry[reaction] < 0):
            short = column in self.unguarded or states[:, column] + self.change[reaction, column] < 0
            if (bad := (rates > 0) & short).any():
                state = states[bad.argmax()].copy()
                state[column] *= column not in self.unguarded
                raise SimulationError(
                    f"Reaction {name!r} would make {network.labels[column]!r} negative in the state "
                    f"{network.describe_state(state)}. Make its law zero when a reactant is missing."
                )
