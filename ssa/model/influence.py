"""Which species act on which: those that only follow the others, and those that only serve another."""

from collections import ChainMap
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ssa.model.conservation import MAX_GENE_COPIES
from ssa.model.expression import readers
from ssa.model.intervals import Interval, bounds, rate_elasticity
from ssa.model.network import Network
from ssa.model.structure import find_structure

_MOST_PROTEINS = 200  # With more than this, mRNAs and complexes may name a phenotype too.


@lru_cache(maxsize=16)
def followers(network: Network) -> tuple[int, ...]:
    """The proteins that feed nothing back and cannot hold a state of their own, such as reporters.

    The other species form a Markov process without them, which alone decides the phenotypes. A protein is a follower
    only if its rate laws prove it. If every protein would be one, none is: the network then has no feedback through
    proteins, and their lifetimes are the times that a promoter's state must outlast to count as a phenotype.
    """
    structure, reading, box = find_structure(network), readers(network.laws), _box(network)
    left = set(structure.dynamic)
    proteins = set(structure.proteins) - set(gene_states(network))
    pending = {column: _changed(network, reading[network.species[column]]) - {column} for column in sorted(proteins)}
    while last := [column for column, changed in pending.items() if changed.isdisjoint(left)]:
        for column in last:
            del pending[column]
            if all(_only_relaxes(network, column, row, box) for row in reading[network.species[column]]):
                left.remove(column)
    return tuple(sorted(proteins - left)) if left & proteins else ()


@lru_cache(maxsize=16)
def gene_states(network: Network) -> tuple[int, ...]:
    """The proteins that are promoter states in all but form: made at a rate like k*(1 - P), and so never in numbers."""
    box, change, found = _box(network), network.stoichiometry, []
    for column in find_structure(network).proteins:
        making = np.flatnonzero(change[:, column] > 0)
        for most in range(max(network.initial_state[column], 1), MAX_GENE_COPIES + 1):
            full = ChainMap({network.species[column]: (float(most), float(most))}, box)
            if change[:, column].max() == 1 and all(bounds(network.laws[row], full)[1] <= 0 for row in making):
                found.append(column)
                break
    return tuple(found)


def upstream(network: Network, columns: Iterable[int]) -> set[int]:
    """`columns`, and the species of the state that act on them, directly or through others."""
    reading, found = readers(network.laws), set(columns)
    acts_on = {
        column: _changed(network, reading[network.species[column]]) for column in find_structure(network).dynamic
    }
    while more := {column for column, changed in acts_on.items() if changed & found} - found:
        found |= more
    return found


@lru_cache(maxsize=16)
def regulators(network: Network) -> tuple[int, ...]:
    """The proteins that a biologist would name a phenotype by: no followers, mRNAs or complexes of other proteins."""
    structure, reading, change = find_structure(network), readers(network.laws), network.stoichiometry
    proteins = [column for column in structure.proteins if column not in followers(network)]
    if len(proteins) > _MOST_PROTEINS:
        return tuple(proteins)
    free = ~change[:, list(structure.promoters)].any(axis=1)  # Leaving a promoter does not make a protein.
    makers = {column: np.flatnonzero(free & (change[:, column] > 0)) for column in proteins}
    made = {column for column in proteins if (change[makers[column]][:, proteins] >= 0).all(axis=1).any()}
    complexes = {c for c in proteins if c not in made and (change[makers[c]][:, sorted(made)] < 0).any()}
    templates, box = set(), _box(network)  # A template is an mRNA: it acts on one protein, made in proportion to it.
    for column in proteins:
        name = network.species[column]
        others = _changed(network, reading[name]) & set(structure.dynamic) - {column, *followers(network)}
        if len(others) == 1 and (product := others.pop()) in made:
            laws = [network.laws[row] for row in makers[product] if (change[row, proteins] >= 0).all()]
            if {rate_elasticity(law, name, box) for law in laws if bounds(law, box) != (0, 0)} == {(1, 1)}:
                templates.add(column)
    return tuple(column for column in proteins if column not in complexes | templates) or tuple(proteins)


def _box(network: Network) -> dict[str, Interval]:
    """The range of each parameter and count."""
    structure = find_structure(network)
    box = {name: (0.0, top) for name, top in zip(network.species, structure.bounds, strict=True)}
    constants = {network.species[column]: structure.bounds[column] for column in structure.constants}
    return box | {name: (value, value) for name, value in (network.parameters | constants).items()}


def _changed(network: Network, reactions: list[int]) -> set[int]:
    return set(np.flatnonzero(network.stoichiometry[reactions].any(axis=0)).tolist())


def _only_relaxes(network: Network, column: int, reaction: int, box: dict[str, Interval]) -> bool:
    """Whether more of a species is sure not to speed a `reaction` that makes it, nor to slow one that takes it."""
    name, change = network.species[column], int(network.stoichiometry[reaction, column])
    if not change:
        return True
    # No valid law fires with fewer molecules than it takes. This lets n(n-1) pass, which falls between 0 and 1/2.
    enough = {name: (max(-change, 0.0), max(-change, box[name][1]))}
    low, high = rate_elasticity(network.laws[reaction], name, ChainMap(enough, box))
    return high <= 0 if change > 0 else low >= 0
