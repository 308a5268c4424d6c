"""Finds the species that are linear birth-death processes between the other events of a network."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.bounds import loosely_bounded
from ssa.kernels.laws import Change, Laws, find_laws
from ssa.kernels.tables import monotone
from ssa.model.network import MAX_COUNT, Network
from ssa.model.structure import find_structure


@dataclass(frozen=True)
class Pool:
    """A species whose reactions `births` and `deaths` are drawn in bulk, not one by one.

    Their rates read no pool, except that a death is proportional to the pool's own count. Each death also makes the
    `remains`: species that nothing reads or removes.
    """

    column: int
    births: tuple[int, ...]
    deaths: tuple[int, ...]
    remains: Change


@lru_cache(maxsize=32)
def find_pools(network: Network) -> tuple[Pool, ...]:
    laws = find_laws(network)
    candidates = _candidates(laws)
    if not candidates:
        return ()
    # A birth that reads a pool has to be a single event. So an mRNA is no pool, and its protein can be one.
    rates = laws.rates(typical_states(network)).sum(axis=1)
    saved = np.zeros(laws.species)
    for pool in candidates:
        saved[pool.column] += rates[[*pool.births, *pool.deaths]].sum()
        for birth in pool.births:
            saved[list(laws.terms[birth].reads)] -= 2 * rates[birth]
    columns = {pool.column for pool in candidates if saved[pool.column] > 0}
    columns -= loosely_bounded(laws, columns, typical_states(network))
    pools = (
        Pool(
            pool.column,
            tuple(birth for birth in pool.births if not laws.terms[birth].reads & columns),
            tuple(death for death in pool.deaths if laws.terms[death].reads & columns == {pool.column}),
            pool.remains,
        )
        for pool in candidates
        if pool.column in columns
    )
    return tuple(pool for pool in pools if pool.births or pool.deaths)


def _candidates(laws: Laws) -> list[Pool]:
    touched = {column for term in laws.terms for column in term.reads}
    touched |= {column for change in laws.changes for column, difference in change if difference < 0}
    births: dict[int, list[int]] = {}
    deaths: dict[int, list[int]] = {}
    remains: dict[int, Change] = {}
    barred: set[int] = set()
    for reaction, (term, change) in enumerate(zip(laws.terms, laws.changes, strict=True)):
        if term.rest and not monotone(term.rest, laws):
            barred |= term.rest_reads  # No bound on these would bound the propensity.
        if laws.constants[reaction] < 0:
            barred |= term.reads
        lost = [column for column, difference in change if difference == -1]
        if len(change) == 1 and change[0][1] == 1:
            births.setdefault(change[0][0], []).append(reaction)
        elif len(lost) == 1 and lost[0] not in term.rest_reads:
            column = lost[0]
            made = tuple(pair for pair in change if pair[0] != column)
            linear = [factor for factor in term.factors if factor[0] == column] == [(column, 0)]
            if linear and not touched & dict(made).keys() and remains.setdefault(column, made) == made:
                deaths.setdefault(column, []).append(reaction)
                barred |= dict(made).keys()
    return [
        Pool(column, tuple(births.get(column, ())), tuple(deaths.get(column, ())), remains.get(column, ()))
        for column in sorted((births.keys() | deaths.keys()) - barred)
    ]


@lru_cache(maxsize=32)
def typical_states(network: Network) -> NDArray[np.float64]:
    """Two states in which gains and losses roughly balance: reached from the initial counts, and from high ones.

    Only speed depends on them, never a distribution.
    """
    return np.array([_relaxed(network, least) for least in (0.1, 1e4)])


def _relaxed(network: Network, least: float) -> NDArray[np.float64]:
    laws = find_laws(network)
    reactions, columns = np.nonzero(network.stoichiometry)
    differences = network.stoichiometry[reactions, columns]
    changing = np.bincount(columns, minlength=laws.species) > 0
    state = np.where(changing, np.maximum(network.initial_state, least), network.initial_state)
    conservations = find_structure(network).conservations
    for _ in range(min(40, 2 + 5_000 // (1 + sum(term.rest is not None for term in laws.terms)))):
        for law in conservations:
            members = list(law.species)
            state[members] *= law.total / max((state[members] * law.weights).sum(), 1e-100)
        flows = np.minimum(laws.rates(state[None])[reactions, 0], 1e100) * differences
        gains, losses = (np.bincount(columns, np.maximum(sign * flows, 0), laws.species) for sign in (1, -1))
        balanced = np.where(losses > 0, state * gains / np.maximum(losses, 1e-100), state + (gains > 0))
        state = np.minimum((state + np.minimum(balanced, 10 * state + 1)) / 2, MAX_COUNT)
    return state
