"""What the stoichiometry says about a network: conserved totals, promoter groups, sinks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ssa.model.conservation import MAX_GENE_COPIES, Conservation, find_conservations
from ssa.model.expression import symbols
from ssa.model.network import Network


@dataclass(frozen=True)
class Structure:
    """Species by role, as column numbers. Each is in just one of `promoters`, `proteins`, `sinks` and `constants`.

    `promoter_groups` are the conserved groups of at most `MAX_GENE_COPIES` molecules; two may share a member.
    `proteins` are all other species that change and that a rate law reads, mRNAs too. `sinks` change but
    are never read, so they are no part of the state. `bounds` is each species' greatest count, or inf.
    """

    conservations: tuple[Conservation, ...]
    promoter_groups: tuple[Conservation, ...]
    promoters: tuple[int, ...]
    proteins: tuple[int, ...]
    sinks: tuple[int, ...]
    constants: tuple[int, ...]
    bounds: tuple[float, ...]

    @property
    def dynamic(self) -> tuple[int, ...]:
        """The species that make up the state of the Markov process."""
        return tuple(sorted(self.promoters + self.proteins))


@lru_cache(maxsize=16)
def find_structure(network: Network) -> Structure:
    """Finds a network's conserved totals and the role of each species, without simulating it.

    Parameters
    ----------
    network : Network
        Its initial counts give the totals their values.

    Returns
    -------
    Structure
        Species are given as positions in `network.species`. Each is in one of `promoters` (states of a conserved group
        of at most four copies), `proteins` (all others that change and that a rate reads, mRNAs too), `sinks` (changed
        but never read) and `constants`. `conservations` lists the totals, each with `species`, `weights` and `total`,
        and `promoter_groups` those of the promoters. `bounds` is each species' greatest count, or inf.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> network = gm.load("ets")
    >>> [network.species[column] for column in find_structure(network).proteins]
    ['a', 'b']
    """
    changing = np.asarray(network.stoichiometry.any(axis=0))
    read = set().union(*map(symbols, network.laws))
    conservations = find_conservations(network.stoichiometry, network.initial_state)
    bounds = np.where(changing, np.inf, network.initial_state)
    for law in conservations:
        members = list(law.species)
        bounds[members] = np.minimum(bounds[members], np.floor(law.total / np.array(law.weights) + 1e-6))
    groups = tuple(
        law
        for law in conservations
        if set(law.weights) == {1.0}
        and 0 < law.total <= MAX_GENE_COPIES
        and any(network.species[column] in read for column in law.species)
    )
    promoters = {column for group in groups for column in group.species}
    others = [column for column in range(len(bounds)) if changing[column] and column not in promoters]
    return Structure(
        conservations=conservations,
        promoter_groups=groups,
        promoters=tuple(sorted(promoters)),
        proteins=tuple(column for column in others if network.species[column] in read),
        sinks=tuple(column for column in others if network.species[column] not in read),
        constants=tuple(np.flatnonzero(~changing).tolist()),
        bounds=tuple(bounds.tolist()),
    )
