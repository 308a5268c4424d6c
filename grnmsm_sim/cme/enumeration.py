"""The states that a network can reach within a box, and the rates between them."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from estimation.chain import Chain
from estimation.linear import Floats
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.estimator import Declined
from ssa.errors import InputError, Message, SimulationError
from ssa.model.expression import evaluate, symbols
from ssa.model.network import MAX_COUNT, Network
from ssa.model.structure import find_structure

Counts = NDArray[np.int64]
MaxCount = int | Mapping[str, int]

MAX_STATES = 1_000_000
#: Factorizing costs the cube of the number of states in a slice across the longest side of the box.
MAX_SLICE = 5_000
SAMPLE_INSTEAD = "Use `grnmsm run`, which needs no list of states."


class TooManyStates(Declined):
    """The master equation is too large to solve."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`states`, shape (N, species), in the order of `chain`. Sinks and constants keep their initial counts.

    `box` has each species' greatest count. Jumps beyond it are dropped: `outflow[i, s]` is the rate of those
    from state i that would take species s out. State 0 is the initial state, or if that is outside the box
    (`moved_start`) a state within it to which the initial one leads.
    """

    network: Network
    box: Counts
    states: NDArray[np.int32]
    chain: Chain
    outflow: sparse.csr_array
    moved_start: bool

    @property
    def generator(self) -> sparse.csr_array:
        """The rate matrix, start states in rows."""
        return self.chain.matrix

    @property
    def max_count(self) -> dict[str, int]:
        return {self.network.labels[column]: int(self.box[column]) for column in find_structure(self.network).proteins}


def enumerate_states(network: Network, max_count: MaxCount) -> StateSpace:
    """The reachable states in which no protein passes `max_count`: one number, or one for each protein."""
    limits = given_limits(network, max_count)
    missing = [network.labels[c] for c in find_structure(network).proteins if c not in limits]
    box = make_box(network, limits)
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


def make_box(network: Network, limits: Mapping[int, float]) -> Counts:
    """The greatest count of each species, from `limits` by column and the conserved totals."""
    structure = find_structure(network)
    box = np.array(structure.bounds)
    box[list(structure.sinks)] = network.initial_state[list(structure.sinks)]
    for column, limit in limits.items():
        box[column] = min(box[column], limit)
    return np.ceil(np.minimum(box, MAX_COUNT)).astype(np.int64)


def estimate_size(network: Network, box: Counts) -> tuple[float, float]:
    """About how many states the box holds, and how many a slice across its longest side."""
    structure = find_structure(network)
    # Conserved totals fix some species, given the others. The widest are taken to be the fixed ones.
    order = [*structure.promoters, *sorted(structure.proteins, key=lambda column: box[column])]
    free = [column for column in _independent(network, order) if column in structure.proteins]
    size = math.prod(float(box[column] + 1) for column in free)
    counted: set[int] = set()
    for law in (*structure.promoter_groups, *structure.conservations):
        members = set(law.species) - counted
        if law in structure.promoter_groups:
            size *= math.comb(int(law.total) + max(len(members) - 1, 0), int(law.total))
        else:  # These fill a simplex, not a cube.
            members = {column for column in members & set(free) if box[column] == structure.bounds[column]}
            total = int(min((box[column] for column in members), default=0))
            size *= math.comb(total + len(members), total) / (total + 1) ** len(members)
        counted |= members
    return size, size / max([1, *(box[free] + 1)])


def fits(network: Network, box: Counts) -> bool:
    size, width = estimate_size(network, box)
    return size <= MAX_STATES and width <= MAX_SLICE


def enumerate_box(network: Network, box: Counts) -> StateSpace:
    network.require_untreated("A list of states")
    size, width = estimate_size(network, box)
    # The estimate counts states that may be out of reach, so near the limit they are counted instead.
    if size > 10 * MAX_STATES or width > 10 * MAX_SLICE:
        raise _too_many(network, f"about {size:.1e}")
    walk = _Walk(network, box)
    start = walk.way_in()
    states = walk.reach(start, int(min(MAX_STATES, MAX_SLICE * size / width)), size)
    jumps, outflow = walk.rates(states)
    moved = bool((start != network.initial_state).any())
    return StateSpace(network, box, states.astype(np.int32), Chain(jumps), outflow, moved)


def _too_many(network: Network, count: str) -> TooManyStates:
    cause = (
        f"The master equation of {network.name!r} has {count} states. The exact path takes at most {MAX_STATES:,}, "
        f"and at most {MAX_SLICE:,} for each count of the most abundant protein."
    )
    return TooManyStates(Message(cause, SAMPLE_INSTEAD))


def _independent(network: Network, columns: list[int]) -> list[int]:
    """Those of `columns` whose changes do not follow from the changes of the ones before."""
    basis = np.zeros((len(network.reactions), 0))
    found = []
    for column in columns:
        change = network.stoichiometry[:, column].astype(float)
        rest = change - basis @ (change @ basis)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(change):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            found.append(column)
    return found


class _Walk:
    """Steps through the lattice of counts."""

    def __init__(self, network: Network, box: Counts) -> None:
        structure = find_structure(network)
        self.network, self.box = network, box
        self.change = network.stoichiometry.copy()
        self.change[:, list(structure.sinks)] = 0
        self.moving: list[int] = np.flatnonzero(self.change.any(axis=1)).tolist()
        self.reads = [[name for name in symbols(law) if name in network.index] for law in network.laws]
        # A state's key is linear in its counts, so a jump adds a constant. Two of 1e6 collide once in 1e7 models.
        self.weights = np.random.default_rng(0).integers(-(2**63), 2**63, len(box)) | 1
        # No law reads a sink, so nothing stops one from running out, unless it is the rest of a conserved total.
        self.unguarded = [
            column
            for column in structure.sinks
            if (network.stoichiometry[:, column] < 0).any()
            and column in _independent(network, [*structure.dynamic, column])
        ]

    def propensity(self, reaction: int, states: Counts) -> Floats:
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
        frontier = start[None]
        found, seen = [frontier], set((frontier @ self.weights).tolist())
        while len(frontier) and self.moving:
            # A narrow frontier takes many steps at once, or a single long axis would cost one pass for each count.
            length = max(1, min(256 + len(seen) // 50, 2048) // len(frontier))
            ends = np.vstack([self.rays(reaction, frontier, length, self.box) for reaction in self.moving])
            keys, first = np.unique(ends @ self.weights, return_index=True)
            new = np.array([key not in seen for key in keys.tolist()], dtype=bool)
            seen.update(keys[new].tolist())
            found.append(frontier := ends[first[new]])
            if len(seen) > limit:
                raise _too_many(self.network, f"about {estimate:.1e}" if estimate > limit else f"over {limit:,}")
        states = np.vstack(found)
        states[1:] = states[1:][np.lexsort(states[1:].T)]
        return states

    def rates(self, states: Counts) -> tuple[sparse.csr_array, sparse.csr_array]:
        keys = states @ self.weights
        order = np.argsort(keys)
        ordered = keys[order]
        jumps, outflow = sparse.csr_array((len(states), len(states))), sparse.csr_array(states.shape)
        for reaction, change in enumerate(self.change):
            rates = self.propensity(reaction, states)
            self.check(reaction, states, rates)
            if change.any():
                rows, rising = np.flatnonzero(rates).astype(np.int32), np.flatnonzero(change > 0)
                beyond = states[np.ix_(rows, rising)] + change[rising] > self.box[rising]
                row, column = np.nonzero(beyond)
                outflow += sparse.csr_array((rates[rows[row]], (rows[row], rising[column])), shape=states.shape)
                rows = rows[~beyond.any(axis=1)]
                ends = order[np.searchsorted(ordered, keys[rows] + change @ self.weights)].astype(np.int32)
                jumps += sparse.csr_array((rates[rows], (rows, ends)), shape=jumps.shape)
        return jumps, outflow

    def check(self, reaction: int, states: Counts, rates: Floats) -> None:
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
