"""Moves states towards chosen counts by firing reactions that can fire.

Every state made this way can be reached from where it began, so it respects each conserved total,
parity and ceiling of the network without any of them having to be known.
"""

import numpy as np

from ssa.aliases import Counts
from ssa.model.network import MAX_COUNT, Network
from ssa.model.structure import find_structure

_MAX_ROUNDS = 150


def steer(network: Network, states: Counts, targets: Counts, random: np.random.Generator, *, shuffle: bool) -> Counts:
    """`states` (n, species), with the proteins brought as near as they go to `targets` (n, proteins).

    With `shuffle`, the promoters take a random walk first.
    """
    structure = find_structure(network)
    states = np.array(states, dtype=np.int64)
    if not network.reactions:
        return states
    switches = np.count_nonzero(network.stoichiometry[:, list(structure.promoters)], axis=1) > 0
    rounds = min(8 + 3 * len(structure.proteins), _MAX_ROUNDS)
    if shuffle and switches.any():
        walk = min(8 + len(structure.promoters), _MAX_ROUNDS)
        lengths = random.integers(walk // 2, walk, len(states))
        for step in range(walk):
            if step % (walk // 3) == 0:  # Binding needs free protein, and making protein may need a bound site.
                _approach(network, states, np.maximum(targets, 8), ~switches, random, rounds)
            _fire(network, states, np.outer(step < lengths, switches).astype(np.int64), random)
    _approach(network, states, targets, ~switches, random, rounds)
    return states


def _approach(
    network: Network, states: Counts, targets: Counts, usable: np.ndarray, random: np.random.Generator, rounds: int
) -> None:
    """Fires the `usable` reactions that bring the proteins nearer to `targets`, in place, for up to `rounds` rounds."""
    proteins = list(find_structure(network).proteins)
    change = network.stoichiometry[:, proteins].astype(float)
    boldness = np.ones(len(states))  # The share of the best number of firings that is tried. It shrinks on failure.
    for _ in range(rounds):
        best = (targets - states[:, proteins]) @ change.T / np.maximum((change**2).sum(axis=1), 1)
        times = np.where((best > 0.5) & usable, np.maximum(np.round(best * boldness[:, None]), 1), 0).astype(np.int64)
        tried, fired = _fire(network, states, times, random)
        if not tried.any():
            return
        boldness = np.where(fired, np.minimum(2 * boldness, 1), boldness / 4)


def _fire(
    network: Network, states: Counts, times: Counts, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """In each state, fires one possible reaction up to `times` times. Returns where one was tried, and fired."""
    rows = np.arange(len(states))
    possible = (times > 0) & (network.propensities(states) > 0)
    reactions = (possible * (1 + random.random(possible.shape))).argmax(axis=1)
    change = network.stoichiometry[reactions]
    room = np.where(change < 0, states, np.where(change > 0, MAX_COUNT // 4 - states, MAX_COUNT))
    repeats = np.minimum(times[rows, reactions], (room // np.maximum(np.abs(change), 1)).min(axis=1))
    last = network.propensities(states + np.maximum(repeats - 1, 0)[:, None] * change)[rows, reactions]
    tried = possible[rows, reactions]
    fired = tried & (repeats > 0) & (last > 0) & np.isfinite(last)
    states += (fired * repeats)[:, None] * change
    return tried, fired
