"""Where a round of plain trajectories starts. The model conditions on the start, so the mix biases nothing."""

import numpy as np
from scipy.linalg import expm

from estimation.coarse import Kinetics
from estimation.cuts import find_cuts
from estimation.linear import Floats, Indices
from grnmsm_sim.results.microscopic import Cloud
from ssa.model.structure import find_structure
from ssa.storage.store import Store
from ssa.streams import Stream

_POOL = 384
_EVEN = 0.25  # Of the starts, spread over all macrostates in case the rates are wrong.
_PORTIONS = 100  # In which the rest is given out.
_SET = 10  # A set of macrostates needs this many times fewer exits than a single one: passage times may be rougher.
_POWER = 4  # The sum over the cuts of crossings to minus this power is minimized, so the weakest cut counts most.


def start_shares(kinetics: Kinetics, duration: float, sampled: Floats, coming: float) -> Floats:
    """The part of the trajectories, of length `duration`, that should start in each macrostate.

    A cut divides the macrostates in two. A lifetime is as precise as its macrostate's border was crossed often, and a
    timescale or a passage time likewise for the border of a set. So starts go where they add most crossings to the
    cuts that would have fewest, given the time `sampled` in each macrostate so far and the total time `coming`.
    """
    count = len(kinetics.lifetimes)
    if count == 1:
        return np.ones(1)
    exits = 1 / np.nan_to_num(kinetics.lifetimes / duration, nan=1e100).clip(1e-3, 1e100)
    generator = np.nan_to_num(kinetics.generator * duration, posinf=0, neginf=0)
    sides, rates = find_cuts(generator)
    # A cut that seems closed is best tried by time within it.
    rates = _SET * np.maximum(rates, 1e-9 * exits.min())
    rates = np.where(sides.sum(axis=1, keepdims=True) == 1, exits, rates) * sides
    gains = rates @ _occupation(generator, exits).T * coming
    shares = np.full(count, _EVEN / count)
    seen = rates @ np.nan_to_num(sampled, posinf=0) + gains @ shares
    portion = (1 - _EVEN) / _PORTIONS
    for _ in range(_PORTIONS):
        best = ((seen.min() / (seen[:, None] + portion * gains)) ** _POWER).sum(axis=0).argmin()
        shares[best] += portion
        seen += portion * gains[:, best]
    return shares


def _occupation(generator: Floats, exits: Floats) -> Floats:
    """The part of one unit of time that a trajectory from each macrostate, the row, spends in each."""
    count = len(exits)
    jumps = (generator.clip(0) + 1e-200) * (1 - np.eye(count))
    both = np.zeros((2 * count, 2 * count))
    both[:count, :count] = jumps / jumps.sum(axis=1, keepdims=True) * exits[:, None] - np.diag(exits)
    both[:count, count:] = np.eye(count)
    return expm(both)[:count, count:].clip(0)


def draw_starts(store: Store, cloud: Cloud, assignments: Indices, shares: Floats) -> list[list[int]]:
    """States from each macrostate's own equilibrium, by its part of `shares`."""
    random = np.random.default_rng([store.seed, Stream.PLAIN_STARTS, store.committed[0]])
    basins = assignments[cloud.microstates]
    weights = cloud.weights / np.maximum(np.bincount(basins, cloud.weights), 1e-300)[basins] * shares[basins]
    order = np.argsort(basins, kind="stable")
    totals = np.cumsum(weights[order])
    chosen = order[np.searchsorted(totals, (np.arange(_POOL) + random.random()) / _POOL * totals[-1])]
    states = cloud.states[random.permutation(chosen)].astype(np.int64)
    sinks = list(find_structure(store.network).sinks)
    states[:, sinks] = store.network.initial_state[sinks]
    return list(states.tolist())
