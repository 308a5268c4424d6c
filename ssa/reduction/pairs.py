"""Reversible pairs of reactions, and what is done to the fast ones."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.model.expression import Call, Expr, call, symbols
from ssa.model.network import Network

_PROBES = 24


@dataclass(frozen=True)
class Pair:
    """The numbers of the reactions that make one change, and of those that undo it."""

    forward: tuple[int, ...]
    backward: tuple[int, ...]

    @property
    def reactions(self) -> tuple[int, ...]:
        return self.forward + self.backward

    def change(self, network: Network) -> NDArray[np.int64]:
        return np.asarray(network.stoichiometry[self.forward[0]])

    def equation(self, network: Network) -> str:
        change = self.change(network)
        sides = ([(network.labels[c], abs(change[c])) for c in np.flatnonzero(sign * change > 0)] for sign in (-1, 1))
        return " <-> ".join(" + ".join(name if n == 1 else f"{n} {name}" for name, n in side) for side in sides)


def reversible_pairs(network: Network) -> tuple[Pair, ...]:
    """The pairs that turn molecules into others and back. A birth and a death conserve nothing, and are no pair."""
    makers: dict[bytes, list[int]] = {}
    for reaction, change in enumerate(network.stoichiometry):
        if change.min() < 0 < change.max():
            makers.setdefault(change.tobytes(), []).append(reaction)
    pairs = []
    for forward in makers.values():
        backward = makers.get((-network.stoichiometry[forward[0]]).tobytes())
        if backward and forward[0] < backward[0]:
            pairs.append(Pair(tuple(forward), tuple(backward)))
    return tuple(pairs)


def probes(network: Network) -> NDArray[np.int64]:
    """States with counts of all sizes, in which to tell the form of a law."""
    return np.floor(300 ** np.random.default_rng(0).random((_PROBES, len(network.species)))).astype(np.int64)


def is_analytic(expr: Expr, names: Container[str]) -> bool:
    """Whether it has no jumps or corners in `names`. Two such that agree in `probes` agree everywhere."""
    if not isinstance(expr, Call) or not any(name in names for name in symbols(expr)):
        return True
    return expr.op in ("+", "*", "neg", "/", "^") and all(is_analytic(argument, names) for argument in expr.args)


def is_polynomial(expr: Expr) -> bool:
    """Whether it only adds and multiplies. Two such that differ do so in `probes`; steep laws could round alike."""
    return not isinstance(expr, Call) or (expr.op in ("+", "*", "neg") and all(map(is_polynomial, expr.args)))


def is_steady(network: Network, expr: Expr, pairs: tuple[Pair, ...]) -> bool:
    """Whether it is certain that none of `pairs` changes `expr`."""
    if isinstance(expr, Call) and not is_polynomial(expr):
        return all(is_steady(network, argument, pairs) for argument in expr.args)
    states = probes(network)
    values = network.evaluate(expr, states)
    return all(np.allclose(network.evaluate(expr, states + p.change(network)), values, 1e-12, 0) for p in pairs)


@dataclass(frozen=True)
class Reduction:
    """Both directions of pairs[i] are slowed by the factor slowing[i]. If all factors are 0, the pairs are averaged."""

    pairs: tuple[Pair, ...]
    slowing: tuple[float, ...]

    @classmethod
    def averaging(cls, pairs: tuple[Pair, ...]) -> Reduction:
        return cls(pairs, (0.0,) * len(pairs))

    @property
    def averages(self) -> bool:
        return not any(self.slowing)

    @property
    def reactions(self) -> frozenset[int]:
        return frozenset(reaction for pair in self.pairs for reaction in pair.reactions)

    def slowed(self, network: Network) -> Network:
        return _slowed(network, self)

    def to_dict(self) -> dict[str, Any]:
        return {"pairs": [[list(p.forward), list(p.backward)] for p in self.pairs], "slowing": list(self.slowing)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Reduction:
        return cls(tuple(Pair(*map(tuple, sides)) for sides in data["pairs"]), tuple(data["slowing"]))


@lru_cache(maxsize=8)  # Kernels are kept by the network's identity.
def _slowed(network: Network, reduction: Reduction) -> Network:
    reactions = list(network.reactions)
    for pair, factor in zip(reduction.pairs, reduction.slowing, strict=True):
        for row in pair.reactions:
            reactions[row] = reactions[row].with_law(propensity=call("*", 1 / factor, network.laws[row]))
    return network.replace(reactions=reactions)
