"""Branching walkers on reactions too slow to wait for.

The slow reactions are muted in the kernel. Each walker is tested at the ticks of its own Poisson clock,
of rate r. A tick fires a reaction of propensity a with probability a/r, which is exact (uniformization);
instead of drawing that, the walker gives the share a/r of its weight to a child in which it did fire.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats, Integers
from ssa.errors import SimulationError
from ssa.kernels.compiled import cached
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.simulator import Simulator

TICKS = 0.25  # The mean number of ticks for each walker and iteration.

_SLOW = 0.02  # The greatest chance that any slow reaction fires at a tick, in the states seen so far.
_MOST_SHARE = 0.15  # The most of its weight that a walker may give to a child at one tick.


class NotSlow(SimulationError):
    """A reaction that was branched on is too fast for that in a state that a walker has reached."""


def find_slow_reactions(network: Network, states: Integers, dt: float, *, complete: bool = False) -> tuple[int, ...]:
    """The reactions that seldom fire within `dt` in any of `states`, taking the slowest first.

    `complete` says that the states cover the barriers too. A smaller safety margin is then left for unseen states.
    """
    chances = np.nan_to_num(network.propensities(states)).clip(0) * dt / TICKS
    tops = chances.max(axis=0, initial=0)
    # A promoter state that was seen with little of its ligand may yet meet much of it.
    anywhere, promoters = np.array(states), list(find_structure(network).promoters)
    anywhere[:, promoters] = anywhere[:, promoters].clip(1)
    possible = np.maximum(np.nan_to_num(network.propensities(anywhere)).max(axis=0) * dt / TICKS, tops)
    order, slow = np.argsort(tops, kind="stable"), list[int]()
    for reaction in order[((tops > 0) & (possible <= _MOST_SHARE))[order]].tolist():
        tried = chances[:, [*slow, reaction]]
        share = (np.count_nonzero(tried, axis=1) * tried.max(axis=1)).max()
        if tried.sum(axis=1).max() <= _SLOW or (complete and share <= _MOST_SHARE):
            slow.append(reaction)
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
        muted = Simulator(network, kernel=simulator.kernel, muted=reactions, reduction=simulator.reduction)
        return cls(muted, simulator, slow)

    def advance(
        self, states: NDArray[np.int32], weights: Floats, dt: float, random: np.random.Generator
    ) -> tuple[NDArray[np.int32], Floats, Integers]:
        """States and weights after `dt`, the children last, and the walker that each came from."""
        ends, weights = states, weights.copy()
        active, left = np.arange(len(states)), np.full(len(states), dt)
        children: list[tuple[Integers, Floats, Integers, Floats]] = []
        while len(active):
            wait = random.exponential(dt / TICKS, len(active))
            states = advance(self.muted, states, np.minimum(wait, left), random)
            if children:
                ends[active] = states
            else:
                ends = states
            ticked = np.flatnonzero(wait < left)
            states, active, left = states.take(ticked, axis=0), active[ticked], (left - wait)[ticked]
            fired, share = self._try_one(states, dt, random)
            given = weights[active] * share
            weights[active] -= given
            children.append((fired, given, active, left))
        starts, given, parents, left = (np.concatenate(parts) for parts in zip(*children, strict=True))
        born = np.flatnonzero(given)
        young = advance(self.full, starts.take(born, axis=0), left[born], random)
        sources = np.concatenate([np.arange(len(ends)), parents[born]])
        return np.concatenate([ends, young]), np.concatenate([weights, given[born]]), sources

    def _try_one(self, states: Integers, dt: float, random: np.random.Generator) -> tuple[Integers, Floats]:
        """Each state after one slow reaction, and the share of its weight that goes there."""
        propensities = self.slow.propensities(states)
        # Every reaction that can fire is as likely to be tried, so that the slowest is sampled as well as any.
        tried, share = np.zeros(len(states), np.int64), np.zeros(len(states))
        _pick(np.ascontiguousarray(propensities), random.random(len(states)), TICKS / dt, tried, share)
        fired, share = states + self.slow.stoichiometry.take(tried, axis=0), share * (dt / TICKS)
        if not propensities.min(initial=0) >= 0:
            walker, reaction = np.argwhere(~(propensities >= 0))[0]
            raise self._error(states[walker], reaction, "has a negative or undefined propensity")
        if fired.min(initial=0) < 0 and (negative := (fired < 0).any(axis=1) & (share > 0)).any():
            walker = negative.argmax()
            raise self._error(states[walker], tried[walker], "would make a count negative")
        if share.max(initial=0) >= 1:
            walker = share.argmax()
            error = self._error(states[walker], tried[walker], "was taken for slow but is fast; use --sampler ssa")
            raise NotSlow(*error.args)
        return fired, share

    def _error(self, state: Integers, reaction: Any, problem: str) -> SimulationError:
        name = self.slow.reactions[reaction].name
        return SimulationError(f"In the state {self.slow.describe_state(state)}, {name!r} {problem}.")


@cached
def _pick(propensities: Floats, uniform: Floats, most: float, picks: Integers, rates: Floats) -> None:
    """In each row, one of the positive entries at random, and that entry times their number.

    Where that could reach `most`, an entry is picked in proportion to its size instead, and stands for their sum.
    """
    for row in range(len(uniform)):
        count = seen = pick = 0
        top = total = 0.0
        for reaction in range(propensities.shape[1]):
            count += propensities[row, reaction] > 0
            top, total = max(top, propensities[row, reaction]), total + propensities[row, reaction]
        if count * top >= most:
            below = 0.0
            for reaction in range(propensities.shape[1]):
                if propensities[row, reaction] > 0 and below <= uniform[row] * total:
                    pick = reaction
                below += propensities[row, reaction]
            picks[row], rates[row] = pick, total
            continue
        for reaction in range(propensities.shape[1] - 1):
            seen += propensities[row, reaction] > 0
            pick += seen <= int(uniform[row] * count)
        picks[row], rates[row] = pick, count * propensities[row, pick]


def advance(
    simulator: Simulator, states: Integers, dt: float | Floats, random: np.random.Generator
) -> NDArray[np.int32]:
    """One step of each walker on a fresh stream, so that the children of a split part ways."""
    return simulator.advance(states, random.bit_generator.random_raw(len(states)), dt)[:, 0]
