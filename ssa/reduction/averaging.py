"""A network with its fast reactions averaged: the slow-scale SSA of Cao, Gillespie and Petzold (2005)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Counts, Floats, Integers
from ssa.errors import InputError, SimulationError
from ssa.kernels.choice import MAX_LANES_SIZE, lanes_size
from ssa.kernels.laws import find_laws
from ssa.model.expression import Expr, Number, Symbol, Values, call, evaluate, substitute, symbols
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.model.structure import find_structure
from ssa.reduction import loops
from ssa.reduction.complexes import find_complexes
from ssa.reduction.means import Means, NotAveraged
from ssa.reduction.pairs import Pair
from ssa.reduction.partition import Moment, PartitionFunction

_LEAST_LIMIT = 64
_ROOM = 1.6  # Tables reach this many times the highest total that was seen.
_MOST_ENTRIES = 4_000_000  # Of one table, which then takes some tenths of a second to fill.
_MOST_SUMMED = 4e7  # Entries × terms in each, for a table of sums over a count. That many take about a second.
_LARGER = 4  # No other kernel reads tables, so the vector kernel is used for networks this many times its usual size.


@dataclass(frozen=True, eq=False)
class Tabulated:
    """The averaged `network`, with the tables that its laws read. The laws are nan for totals beyond the tables.

    It has the same species as the original. Each free species stands for its total, and the complexes stay at 0.
    """

    network: Network
    partitions: dict[int, PartitionFunction]
    tables: dict[Moment, Floats]

    def holds(self, totals: Integers) -> bool:
        return all(
            totals[..., c].max() < top
            for p in self.partitions.values()
            for c, top in zip(p.free, p.limits, strict=True)
        )


class Averaging:
    """Replaces each slow rate of `network` by its exact mean over the fast `pairs`, or raises `NotAveraged`."""

    def __init__(self, network: Network, pairs: tuple[Pair, ...]) -> None:
        if (complexes := find_complexes(network, pairs)) is None:
            raise NotAveraged
        self.network, self.complexes = network, complexes
        self._changes = network.stoichiometry @ complexes.parts
        #: The reactions that are left, in the averaged network's order.
        self.slow: list[int] = np.flatnonzero(self._changes.any(axis=1)).tolist()
        self.bound = [column for column in complexes.constants if not complexes.parts[column, column]]
        self._tops = np.where(complexes.parts, np.array(find_structure(network).bounds)[:, None], 0)
        self._tops = (self._tops * np.maximum(complexes.parts, 1)).sum(axis=0)
        means = self._means()
        try:
            self._laws = [means.of(network.laws[reaction]) for reaction in self.slow]
        except InputError:  # An expression has grown too large.
            raise NotAveraged from None
        self._occupancies = []
        for found in (means.occupancies([component]) for component in means.components):
            weights = [means.weight(one) for one in found]
            read = set().union(*map(symbols, weights))
            self._occupancies.append((np.array([one.change for one in found]), weights, read))
        self._moments = means.moments
        if not self.fits(start := self.totals(network.initial_state[None])):
            raise NotAveraged
        self._tabulated = self._tabulate(self._limits(start))
        if lanes_size(find_laws(self._tabulated.network)) > _LARGER * MAX_LANES_SIZE:
            raise NotAveraged

    def totals(self, states: Integers) -> NDArray[np.int32]:
        """`states` with every complex taken apart."""
        totals, parts = np.array(states, np.int32, order="C"), self.complexes.parts
        for column in self.bound:
            for free in np.flatnonzero(parts[column]).tolist():
                totals[..., free] += int(parts[column, free]) * totals[..., column]
            totals[..., column] = 0
        return totals

    def fits(self, totals: Integers) -> bool:
        """Whether tables can be made for `totals`, with room to spare."""
        return _affordable(self._limits(totals), self._moments)

    def tabulated(self, totals: Integers) -> Tabulated:
        """The averaged network, with tables that are enlarged if they do not cover `totals` (n, species)."""
        if (current := self._tabulated).holds(totals):
            return current
        limits = self._limits(totals)
        if not _affordable(limits, self._moments):
            state = self.network.describe_state(totals[totals.sum(axis=1).argmax()])
            raise SimulationError(
                f"The totals {state} are too large for the fast reactions to be averaged. "
                "If the counts grow without end, add a reaction that removes them; otherwise use --no-reduce."
            )
        both = {number: np.maximum(limits[number], old.limits) for number, old in current.partitions.items()}
        self._tabulated = current = self._tabulate(both if _affordable(both, self._moments) else limits)
        return current

    def draw(self, states: NDArray[np.int32], seeds: NDArray[np.uint64]) -> None:
        """Turns totals (n, species) into states drawn from the fast equilibrium, in place."""
        tabulated = self.tabulated(states)
        for salt, (changes, weights, read) in enumerate(self._occupancies, states.shape[1]):
            values = {
                name: states[:, column].astype(float) for name, column in self.network.index.items() if name in read
            }
            for moment, symbol in self._moments.items():
                if symbol.name in read:
                    partition = tabulated.partitions[moment.family]
                    values[symbol.name] = tabulated.tables[moment].take(partition.places(states))
            chances = np.empty((len(weights), len(states)))
            for row, weight in zip(chances, weights, strict=True):
                row[:] = evaluate(weight, values)
            loops.draw_occupancy(states, seeds, salt, chances, changes)
        for partition in tabulated.partitions.values():
            partition.draw(states, seeds)

    def means(self, expressions: Sequence[Expr], totals: Integers) -> Floats:
        """Means in the fast equilibrium, shape (totals, expressions). Raises `NotAveraged` if one cannot be exact."""
        means, limits = self._means(), self._limits(totals)  # The basin search may have left far larger tables.
        written = [means.of(expression) for expression in expressions]
        values = dict(zip(self.network.species, totals.T.astype(float), strict=True))
        if not _affordable(limits, means.moments):
            raise NotAveraged
        partitions = {number: PartitionFunction(self.complexes, number, own) for number, own in limits.items()}
        for moment, symbol in means.moments.items():
            partition = partitions[moment.family]
            values[symbol.name] = partition.table(moment)[partition.places(totals)]
        return np.column_stack([np.broadcast_to(evaluate(mean, values), len(totals)) for mean in written])

    def _means(self) -> Means:
        return Means(self.network, self.complexes, np.count_nonzero(self._changes, axis=0) == 0)

    def _limits(self, totals: Integers) -> dict[int, Counts]:
        wanted = np.minimum(np.maximum(_ROOM * totals.max(axis=0), _LEAST_LIMIT), self._tops + 1).astype(np.int64)
        wanted = np.maximum(wanted, totals.max(axis=0) + 1)
        return {number: wanted[list(free)] for number, (free, bound) in enumerate(self.complexes.families) if bound}

    def _tabulate(self, limits: dict[int, Counts]) -> Tabulated:
        # Limits and strides are parameters, so that new ones change no compiled code.
        names, values, places = self.network.species, dict[str, float](), {}
        partitions = {number: PartitionFunction(self.complexes, number, own) for number, own in limits.items()}
        for number, partition in partitions.items():
            terms = []
            for column, limit, stride in zip(partition.free, partition.limits, partition.strides, strict=True):
                own = {f"\0limit {column}": float(limit), f"\0stride {column}": float(stride)}
                top, step = map(Symbol, own)
                terms.append(call("*", call("min", Symbol(names[column]), top), step))
                values |= own
            places[number] = call("+", *terms)
        tables = {moment: partitions[moment.family].table(moment) for moment in self._moments}
        lookups = {s.name: call("lookup", Values(tables[m]), places[m.family]) for m, s in self._moments.items()}
        reactions = [
            Reaction(
                (_side(names, -self._changes[row]), _side(names, self._changes[row])),
                propensity=substitute(law, lookups),
                name=self.network.reactions[row].name,
            )
            for row, law in zip(self.slow, self._laws, strict=True)
        ]
        species = dict(zip(names, map(Number, self.totals(self.network.initial_state).tolist()), strict=True))
        network = Network(reactions, species=species, parameters=values, name=self.network.name)
        return Tabulated(network, partitions, tables)


@lru_cache(maxsize=8)
def find_averaging(network: Network, pairs: tuple[Pair, ...]) -> Averaging | None:
    try:
        return Averaging(network, pairs)
    except NotAveraged:
        return None


def _affordable(limits: dict[int, Counts], moments: Iterable[Moment]) -> bool:
    summed = [limits[moment.family] + 1.0 for moment in moments if moment.function is not None]
    small = all(np.prod(own + 1.0) <= _MOST_ENTRIES for own in limits.values())
    return small and all(own.prod() * np.sqrt(own.max()) <= _MOST_SUMMED for own in summed)


def _side(names: tuple[str, ...], change: Counts) -> dict[str, int]:
    return {names[column]: int(change[column]) for column in np.flatnonzero(change > 0)}
