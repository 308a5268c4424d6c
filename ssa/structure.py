"""What the stoichiometry says about a network: conserved totals, promoter groups, sinks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.expression import symbols
from ssa.network import Network

#: A conserved pool of at most this many molecules is taken for the states of a gene's copies.
MAX_GENE_COPIES = 4


@dataclass(frozen=True)
class Conservation:
    """sum(weights * state[species]) == total, with positive weights. `species` are column numbers."""

    species: tuple[int, ...]
    weights: tuple[float, ...]
    total: float


@dataclass(frozen=True)
class Structure:
    """Species by role, as column numbers. Each is in just one of `promoters`, `proteins`, `sinks` and `constants`.

    `promoter_groups` are the conserved pools of at most `MAX_GENE_COPIES` molecules; two may share a member.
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
    """Conserved totals and the role of each species, from the stoichiometry and what the rate laws read."""
    changing = np.count_nonzero(network.stoichiometry, axis=0) > 0
    read = set().union(*map(symbols, network.laws))
    conservations = _conservations(network.stoichiometry, network.initial_state, changing)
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


def _conservations(
    stoichiometry: NDArray[np.int64], initial: NDArray[np.int64], changing: NDArray[np.bool_]
) -> tuple[Conservation, ...]:
    """For each species that some conserved total bounds, the total that bounds it most tightly."""
    candidates = changing.copy()
    while True:  # A reaction that only makes, or only removes, candidates shows that none of those is conserved.
        change = stoichiometry[:, candidates]
        one_sided = (change > 0).any(axis=1) != (change < 0).any(axis=1)
        if not one_sided.any():
            break
        candidates &= ~stoichiometry[one_sided].any(axis=0)
    columns = np.flatnonzero(candidates)
    if not len(columns):
        return ()

    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    balance = csr_array(np.unique(change, axis=0).astype(float))
    cost = initial[columns] + 1e-4  # Of equal totals, prefer the one with fewer members.
    found: list[Conservation] = []
    covered = np.zeros(len(columns), dtype=bool)
    for member in np.argsort(initial[columns], kind="stable"):
        if covered[member]:
            continue
        limits = [(float(other == member), None) for other in range(len(columns))]
        solution = linprog(cost, A_eq=balance, b_eq=np.zeros(balance.shape[0]), bounds=limits)
        if solution.success:
            inside = solution.x > 1e-9
            weights = np.round(solution.x[inside] / solution.x[inside].min(), 9)
            total = float(weights @ initial[columns[inside]])
            law = Conservation(tuple(columns[inside].tolist()), tuple(weights.tolist()), total)
            found.append(law)
            # A bound promoter is also in its protein's total, which must not hide the promoter's own.
            covered[inside] = total <= MAX_GENE_COPIES
    return tuple(sorted(set(found), key=lambda law: law.species))
