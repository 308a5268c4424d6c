"""A network's states as smooth functions see them: coordinates, modifiers, and the neighbours one reaction away."""

from __future__ import annotations

import numpy as np

from estimation.linear import Floats, Indices
from estimation.microstates import Columns, States, distinct_rows, hash_rows, totals
from estimation.smooth import Places
from grnmsm_sim.models.stiffness import find_fast
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.reduction.complexes import find_complexes
from ssa.reduction.pairs import reversible_pairs

_MOST_CONFIGURATIONS = 20  # Up to this many promoter states each get a function of their own.
_FLEETING = 3  # A promoter state is fleeting if it is left this many times sooner than the one that leads to it.


class Geometry:
    """The coordinates of the splines are the square roots of the proteins' totals, which fast binding leaves alone.

    The modifiers, which multiply further splines, are the promoter states and the complexes. `changes` has the distinct
    jumps that reactions make in all of these, and `jump_of` each reaction's row of it, or -1. `states` is a sample.
    """

    def __init__(self, network: Network, states: States) -> None:
        structure = find_structure(network)
        self.network, self._parts = network, _parts(network)
        proteins = [column for column in structure.proteins if column not in followers(network)]
        self.columns = sorted([*proteins, *structure.promoters])
        self._bound = [c for c in proteins if self._parts is not None and not self._parts[c, c]]
        free = [column for column in proteins if column not in self._bound]
        self._free = [free[i] for i in _independent(totals(states, self._parts)[:, free])]
        self._promoters = list(structure.promoters)
        self._configurations = np.unique(hash_rows(states, self._promoters))[1:]
        self._sites = [self._promoters[i] for i in _independent(states[:, self._promoters])]
        change = np.zeros(network.stoichiometry.shape, np.int32)
        change[:, self.columns] = network.stoichiometry[:, self.columns]
        moving = change.any(axis=1)
        self.changes, jumps = np.unique(change[moving], axis=0, return_inverse=True)
        self.jump_of = np.full(len(change), -1)
        self.jump_of[moving] = jumps.ravel()

    @property
    def dimensions(self) -> int:
        return len(self._free)

    def places(self, states: States) -> Places:
        summed = totals(states, self._parts)
        first, rows = distinct_rows(summed, self._free)
        if len(self._configurations) < _MOST_CONFIGURATIONS:
            promoters = hash_rows(states, self._promoters)[:, None] == self._configurations
            families = promoters @ np.arange(1, 1 + len(self._configurations))
        else:
            promoters, families = states[:, self._sites], np.zeros(len(states), np.int64)
        modifiers = np.asfortranarray(np.hstack([promoters, states[:, self._bound]]), dtype=np.float64)
        # The half keeps the root smooth across the step from no molecule to one.
        return Places(np.sqrt(summed[first][:, self._free] + 0.5), rows, modifiers, families)

    def rates(self, states: States) -> Floats:
        """Shape (states, jumps)."""
        return self.network.propensities(states) @ (self.jump_of[:, None] == np.arange(len(self.changes)))

    def with_fleeting(self, states: States, weights: Floats) -> tuple[States, Floats, Indices]:
        """`states` and the promoter states that they pass through in an instant; weights; and where each came from.

        Frames seldom catch those, though all switching may lead through them. They get the weight that flows in.
        """
        reached, ends, rates = self.neighbours(states)
        flips, onward = self.changes[:, self._promoters].any(axis=1), self.rates(reached)
        flipping, exits = onward @ flips, onward.sum(axis=1)
        quicker = flipping[ends] > _FLEETING * flipping[: len(states), None]
        sources, jumps = np.nonzero(flips & quicker & (2 * flipping > exits)[ends])
        entered = ends[sources, jumps]
        inflow = np.zeros(len(reached))
        np.add.at(inflow, entered, weights[sources] * rates[sources, jumps] / exits[entered])
        parents = np.arange(len(reached))
        parents[entered] = np.where(entered < len(states), entered, sources)
        inflow[: len(states)] = np.maximum(inflow[: len(states)], weights)
        kept = np.flatnonzero(inflow)
        return reached[kept], inflow[kept], parents[kept]

    def neighbours(self, states: States) -> tuple[States, Indices, Floats]:
        """`states` and then the others that they jump to; and for each state and jump, its end and its rate."""
        rates = self.rates(states)
        sources, jumps = np.nonzero(rates > 0)
        reached = np.vstack([states, states[sources] + self.changes[jumps]])
        first, inverse = distinct_rows(reached, self.columns)
        new = first >= len(states)
        numbers = np.where(new, len(states) + np.cumsum(new) - 1, first)
        ends = np.repeat(np.arange(len(states))[:, None], len(self.changes), axis=1)
        ends[sources, jumps] = numbers[inverse[len(states) :]]
        return np.vstack([states, reached[first[new]]]), ends, rates


def _parts(network: Network) -> Columns | None:
    """What each complex is made of, for the fast pairs and, if they can be told too, those that bind a promoter."""
    promoters, fast = list(find_structure(network).promoters), find_fast(network)
    quick = fast.pairs if fast else ()
    binding = [pair for pair in reversible_pairs(network) if pair.change(network)[promoters].any()]
    for pairs in (tuple(dict.fromkeys([*quick, *binding])), quick):
        if pairs and (complexes := find_complexes(network, pairs)):
            return complexes.parts
    return None


def _independent(table: Indices) -> list[int]:
    """The columns that are no linear function of those before."""
    rest = table - table.mean(axis=0)
    gram, found = rest.T @ rest, []
    for column, whole in enumerate(gram.diagonal().copy()):
        if gram[column, column] > 1e-9 * whole:
            found.append(column)
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return found
