"""Finds out how rate laws behave by evaluating them in many states. The states are random, but from fixed seeds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.model.expression import Expr, evaluate, symbols
from ssa.model.network import MAX_COUNT, Network

_PROBES = 512
_WALKS = 64
_STEPS = 150
_EVALUATIONS = 30_000  # Large networks get fewer steps, so that loading stays quick.


@lru_cache(maxsize=256)
def _counts(column: int) -> NDArray[np.float64]:
    """Counts from 0 to a million, half of them below 4."""
    random = np.random.default_rng(column)
    return np.where(
        random.random(_PROBES) < 0.5, random.integers(0, 4, _PROBES), 10 ** random.uniform(0, 6, _PROBES) // 1
    )


def probe(expr: Expr, network: Network, given: Mapping[str, float] | None = None) -> NDArray[np.float64]:
    """The values of `expr` for all sorts of counts, whether or not they can be reached. Undefined values are left out.

    A parameter that is 0 is taken as 1, since it may be set later.
    """
    values = {
        name: _counts(place) if name in network.index else network.parameters[name] or 1.0
        for place, name in enumerate(sorted(symbols(expr)))
    }
    found = np.atleast_1d(evaluate(expr, {**values, **(given or {})}))
    return found[~np.isnan(found)]


@dataclass(frozen=True)
class WalkFindings:
    """What happened on walks from the initial state."""

    fired: NDArray[np.bool_]  # Whether each reaction ever fired.
    negative: dict[int, NDArray[np.int64]]  # For each reaction whose rate fell below zero, a state in which it did.
    overdrawn: set[tuple[int, int]]  # Pairs of a reaction and a species of which it took more than there was.


def random_walks(network: Network) -> WalkFindings:
    """Random walks from the initial state, to find what the laws do in states that can be reached.

    A step picks any reaction with a positive rate and fires it up to millions of times, so that few steps get far.
    """
    random = np.random.default_rng(0)
    change = network.stoichiometry
    states = np.tile(network.initial_state, (_WALKS, 1))
    walks = np.arange(_WALKS)
    found = WalkFindings(np.zeros(len(change), dtype=bool), {}, set())
    for _ in range(max(3, min(_STEPS, _EVALUATIONS // len(change)))):
        rates = network.propensities(states)
        for walk, row in np.argwhere(rates < 0):
            found.negative.setdefault(int(row), states[walk].copy())
        chosen = np.argmax((rates > 0) * random.random(rates.shape), axis=1)
        stride = np.maximum(1, 2 ** random.uniform(-15, 21, _WALKS)).astype(np.int64)
        last = states + (stride[:, None] - 1) * change[chosen]
        allowed = (last >= 0).all(axis=1) & (network.propensities(last)[walks, chosen] > 0)
        after = np.where(allowed[:, None], last, states) + change[chosen]
        firing = rates[walks, chosen] > 0
        found.fired[chosen[firing]] = True
        found.overdrawn.update((int(chosen[w]), int(s)) for w, s in np.argwhere((after < 0) & firing[:, None]))
        moving = firing & ((after >= 0) & (after <= MAX_COUNT)).all(axis=1)
        states[moving] = after[moving]
    return found
