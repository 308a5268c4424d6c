"""Branching walkers on reactions too slow to wait for.

The slow reactions are muted in the kernel. Each walker is tested at the ticks of its own Poisson clock,
of rate r. A tick fires a reaction of propensity a with probability a/r, which is exact (uniformization);
instead of drawing that, the walker gives the share a/r of its weight to a child in which it did fire.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssa.errors import SimulationError
from ssa.network import Network
from ssa.resampling import Floats, Integers
from ssa.simulator import Simulator

TICKS = 0.25  # For each walker and iteration.

_SLOW = 0.02  # The most that all slow reactions together may weigh at a tick, in the states seen so far.


def find_slow_reactions(network: Network, states: Integers, dt: float) -> tuple[int, ...]:
    """The reactions that seldom fire within `dt` in any of `states`, taking the slowest first."""
    chances = np.nan_to_num(network.propensities(states)).clip(0) * dt / TICKS
    tops = chances.max(axis=0, initial=0)
    slow: list[int] = []
    total = np.zeros(len(states))
    for reaction in np.argsort(tops, kind="stable"):
        if tops[reaction] > 0 and (total + chances[:, reaction]).max() <= _SLOW:
            total += chances[:, reaction]
            slow.append(int(reaction))
    return tuple(sorted(slow))


@dataclass(frozen=True, eq=False)
class Brancher:
    """`muted` simulates without the slow reactions, `full` with them, and `slow` is the network of those alone."""

    muted: Simulator
    full: Simulator
    slow: Network

    @classmethod
    def of(cls, simulator: Simulator, reactions: tuple[int, ...]) -> "Brancher":
        network = simulator.network
        slow = network.replace(reactions=[network.reactions[index] for index in reactions])
        return cls(Simulator(network, kernel=simulator.kernel, muted=reactions), simulator, slow)

    def advance(
        self, states: NDArray[np.int32], weights: Floats, dt: float, random: np.random.Generator
    ) -> tuple[NDArray[np.int32], Floats, Integers]:
        """States and weights after `dt`, the children last, and the walker that each came from."""
        states, weights = states.copy(), weights.copy()
        active, left = np.arange(len(states)), np.full(len(states), dt)
        children = []
        while len(active):
            wait = random.exponential(dt / TICKS, len(active))
            states[active] = advance(self.muted, states[active], np.minimum(wait, left), random)
            active, left = active[wait < left], (left - wait)[wait < left]
            propensities = self.slow.propensities(states[active])
            # Every reaction that can fire is as likely to be tried, so that the slowest is sampled as well as any.
            possible = propensities > 0
            tried = (possible * (1 + random.random(possible.shape))).argmax(axis=1)
            share = possible.sum(axis=1) * propensities[np.arange(len(active)), tried] * dt / TICKS
            self._check(states[active], propensities, tried, share)
            given = weights[active] * share
            weights[active] -= given
            born = given > 0
            children.append((states[active] + self.slow.stoichiometry[tried], given, active, left, born))
        starts, given, parents, left, born = (np.concatenate(parts) for parts in zip(*children, strict=True))
        ends = advance(self.full, starts[born], left[born], random)
        sources = np.concatenate([np.arange(len(states)), parents[born]])
        return np.concatenate([states, ends]), np.concatenate([weights, given[born]]), sources

    def _check(self, states: Integers, propensities: Floats, tried: Integers, share: Floats) -> None:
        negative = ((states + self.slow.stoichiometry[tried]) < 0).any(axis=1) & (share > 0)
        for problem, where in (
            ("has a negative or undefined propensity", ~(propensities >= 0).all(axis=1)),
            ("would make a count negative", negative),
            ("was taken for slow but is fast; use --sampler ssa", share >= 1),
        ):
            if where.any():
                walker = int(where.argmax())
                bad = ~(propensities[walker] >= 0)
                name = self.slow.reactions[int(bad.argmax() if bad.any() else tried[walker])].name
                raise SimulationError(f"In the state {self.slow.describe_state(states[walker])}, {name!r} {problem}.")


def advance(
    simulator: Simulator, states: Integers, dt: float | Floats, random: np.random.Generator
) -> NDArray[np.int32]:
    """One step of each walker on a fresh stream, so that the children of a split part ways."""
    return simulator.advance(states, random.integers(2**64, size=len(states), dtype=np.uint64), dt)[:, 0]
