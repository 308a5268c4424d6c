"""The equilibrium of fast binding: which species are made of which, and how tightly.

Reversible mass action in detailed balance rests in a product of Poisson laws, conditioned on the totals that it
conserves: a state x has the weight prod(constant^x / x!). See Anderson, Craciun and Kurtz, Bull. Math. Biol. 72:1947.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import poch

from ssa.aliases import Counts
from ssa.model.expression import Expr, Number, call, fold, substitute, symbols
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.reduction.pairs import Pair, is_analytic, probes

_BALANCED = 1e-6  # The constants round a cycle may disagree by this much, for rounding.


@dataclass(frozen=True, eq=False)
class Complexes:
    """What each fast species is built of. A species that no fast reaction changes is its own only part.

    `parts` has the shape (species, species), so that states @ parts are the totals, in the free species' columns.
    `constants` are the equilibrium constants of forming each fast species from free ones.

    A *site* is a free species with one copy at most, such as an operator, together with its complexes. Only a site's
    constants may read slow species. A *family* is a set of the other free species with the complexes that join them.
    """

    parts: Counts
    constants: dict[int, Expr]
    sites: tuple[tuple[int, ...], ...]  # The columns of each, its free species first.
    families: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]  # The free species and the complexes of each.


def find_complexes(network: Network, pairs: tuple[Pair, ...]) -> Complexes | None:
    """None unless the pairs are mass action in detailed balance, and every complex can fall apart."""
    fast = np.flatnonzero(np.any([pair.change(network) for pair in pairs], axis=0)).tolist()
    steps = []
    for pair in pairs:
        change = pair.change(network)
        on, off = _constant(network, pair.forward, change, fast), _constant(network, pair.backward, -change, fast)
        if on is None or off is None:
            return None
        steps += [(change, on, off), (-change, off, on)]
    parts, constants = _assemble(steps, fast, len(network.species))
    states = probes(network)
    for change, on, off in steps:
        there, back = (
            network.evaluate(call("*", rate, *(call("^", constants[c], max(taken[c], 0)) for c in fast)), states)
            for rate, taken in ((on, -change), (off, change))
        )
        if (change @ parts).any() or not np.allclose(there, back, rtol=_BALANCED, atol=0):
            return None
    sites = _sites(network, parts, fast)
    bulk = sorted(set(fast).difference(*sites))
    if any(symbols(constants[column]) for column in bulk):
        return None
    labels = connected_components(parts[np.ix_(bulk, bulk)], directed=False)[1] if bulk else np.zeros(0, int)
    groups = [np.array(bulk)[labels == label].tolist() for label in np.unique(labels)]
    families = [(tuple(c for c in g if parts[c, c]), tuple(c for c in g if not parts[c, c])) for g in groups]
    return Complexes(parts, constants, sites, tuple(families))


def _constant(network: Network, reactions: tuple[int, ...], change: Counts, fast: list[int]) -> Expr | None:
    """k, if the reactions fire at k times the falling factorials of what they take, and k reads no fast species."""
    law, taken, states = call("+", *(network.laws[r] for r in reactions)), np.maximum(-change, 0), probes(network)
    if not is_analytic(law, {network.species[column] for column in fast}):
        return None
    values = {name: Number(value) for name, value in network.parameters.items()}
    values |= {network.species[column]: Number(float(taken[column])) for column in fast}
    constant = fold(call("/", substitute(law, values), math.prod(map(math.factorial, taken.tolist()))))
    expected = network.evaluate(constant, states) * poch(states - taken + 1, taken).prod(axis=1)
    return constant if expected.any() and np.allclose(network.evaluate(law, states), expected, 1e-9, 0) else None


def _assemble(steps: list[tuple[Counts, Expr, Expr]], fast: list[int], size: int) -> tuple[Counts, dict[int, Expr]]:
    """Each species' parts and equilibrium constant. One that no step builds from earlier ones is taken as free."""
    building = [
        (int(change.argmax()), np.maximum(-change, 0), on, off)
        for change, on, off in steps
        if change.clip(0).sum() == 1 and isinstance(off, Number)
    ]
    bound: set[int] = set()  # Products of an association, and their isomers.
    for _ in fast:
        bound |= {made for made, taken, _, _ in building if taken.sum() > 1 or int(taken.argmax()) in bound}
    buildable = {made for made, *_ in building}
    parts, constants = np.eye(size, dtype=np.int64), dict[int, Expr]()
    for free in sorted(fast, key=lambda column: (column in bound, column in buildable)):
        constants.setdefault(free, Number(1.0))
        while ready := [s for s in building if s[0] not in constants and constants.keys() >= {*np.flatnonzero(s[1])}]:
            made, taken, on, off = ready[0]
            factors = [constants[column] for column in np.repeat(np.arange(size), taken).tolist()]
            parts[made], constants[made] = taken @ parts, fold(call("/", call("*", on, *factors), off))
    return parts, constants


def _sites(network: Network, parts: Counts, fast: list[int]) -> tuple[tuple[int, ...], ...]:
    groups = [set(group.species) for group in find_structure(network).promoter_groups if group.total == 1]
    holders = {free: np.flatnonzero(parts[:, free]).tolist() for free in fast if parts[free, free]}
    single = [free for free, members in holders.items() if any(group.issuperset(members) for group in groups)]
    return tuple(
        (free, *(member for member in holders[free] if member != free))
        for free in single
        if (parts[np.ix_(holders[free], single)].sum(axis=1) == 1).all()  # A loop of DNA joins two, and is no site.
    )
