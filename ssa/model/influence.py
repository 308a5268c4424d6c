"""Which species act on which: those that only follow the others, and those that only serve another."""

from functools import lru_cache

import numpy as np

from ssa.model.expression import symbols
from ssa.model.network import Network
from ssa.model.structure import find_structure

_LEVELS = np.unique(np.round(np.geomspace(1, 1e6, 60)) - 1)  # Counts at which a rate law is tried.
_PROBES = 6  # States of the other species, for each of those.
_MOST_PROTEINS = 200  # Beyond this all species are taken to matter.


@lru_cache(maxsize=16)
def followers(network: Network) -> tuple[int, ...]:
    """The proteins that feed nothing back and cannot hold a state of their own, such as reporters.

    The rest is a Markov process without them, and it alone decides the phenotypes. A network with no feedback
    through any protein has none: there the proteins' own lifetimes are what a promoter must outlast.
    """
    structure, readers = find_structure(network), _readers(network)
    left = set(structure.dynamic)
    pending = list(structure.proteins) if len(structure.proteins) <= _MOST_PROTEINS else []
    while last := [c for c in pending if _changed(network, readers[c]) & left <= {c}]:
        pending = [column for column in pending if column not in last]
        left -= {column for column in last if _only_relaxes(network, column, readers[column])}
    return tuple(sorted(set(structure.proteins) - left)) if left & set(structure.proteins) else ()


@lru_cache(maxsize=16)
def regulators(network: Network) -> tuple[int, ...]:
    """The proteins that a biologist would name a phenotype by: no followers, mRNAs or complexes of other proteins."""
    structure, readers, change = find_structure(network), _readers(network), network.stoichiometry
    proteins = [column for column in structure.proteins if column not in followers(network)]
    if len(proteins) > _MOST_PROTEINS:
        return tuple(proteins)
    free = ~change[:, list(structure.promoters)].any(axis=1)  # Leaving a promoter does not make a protein.
    makers = {column: np.flatnonzero(free & (change[:, column] > 0)) for column in proteins}
    made = {column for column in proteins if (change[makers[column]][:, proteins] >= 0).all(axis=1).any()}
    complexes = {c for c in proteins if c not in made and (change[makers[c]][:, sorted(made)] < 0).any()}
    templates = set()
    for column in proteins:
        others = _changed(network, readers[column]) & set(structure.dynamic) - {column, *followers(network)}
        if len(others) == 1 and (product := others.pop()) in made:
            own = [r for r in makers[product].tolist() if (change[r, proteins] >= 0).all()]
            rates = _tried(network, column, own)
            if rates.any() and np.allclose(rates, rates[:, 1:2] * _LEVELS[:, None], rtol=1e-9, atol=0):
                templates.add(column)
    return tuple(column for column in proteins if column not in complexes | templates) or tuple(proteins)


def _readers(network: Network) -> dict[int, list[int]]:
    readers: dict[int, list[int]] = {column: [] for column in range(len(network.species))}
    for reaction, law in enumerate(network.laws):
        for name in symbols(law) & network.index.keys():
            readers[network.index[name]].append(reaction)
    return readers


def _changed(network: Network, reactions: list[int]) -> set[int]:
    return set(np.flatnonzero(network.stoichiometry[reactions].any(axis=0)).tolist())


def _tried(network: Network, column: int, reactions: list[int]) -> np.ndarray:
    """Propensities, shape (probes, levels, reactions), as the count in `column` rises."""
    tops = np.minimum(find_structure(network).bounds, 1000)
    probes = np.ceil(tops ** np.random.default_rng(0).random((_PROBES, 1, len(tops))))
    states = np.repeat(probes, len(_LEVELS), axis=1)
    states[..., column] = _LEVELS
    with np.errstate(all="ignore"):
        rates = [network.evaluate(network.laws[reaction], states) for reaction in reactions]
    return np.nan_to_num(np.moveaxis(np.reshape(rates, (len(reactions), *states.shape[:2])), 0, -1))


def _only_relaxes(network: Network, column: int, readers: list[int]) -> bool:
    """Whether more of a species never speeds its making or slows its loss."""
    rates = _tried(network, column, readers)
    pushes = np.diff(rates, axis=1) * network.stoichiometry[readers, column]
    return bool((pushes <= 1e-12 * np.abs(rates[:, 1:])).all())
