"""The ways to divide the macrostates in two, and how often each is crossed."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from estimation.evidence import Cut
from estimation.linear import Floats

_ALL_CUTS = 10  # Macrostates, up to which every set of them is tried.


def find_cuts(generator: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Sets of macrostates, as masks of shape (cuts, C); and the rate at which each member leaves its set.

    Among many macrostates only the likely sets are given: each one alone, and each side of each slow mode.
    """
    count = len(generator)
    if count <= _ALL_CUTS:
        sides = (np.arange(1, 2**count - 1)[:, None] >> np.arange(count)) % 2 == 1
    else:
        modes = np.linalg.eig(generator)[1].real.T
        halves = [*np.eye(count, dtype=bool), *(mode > (mode.min() + mode.max()) / 2 for mode in modes)]
        sides = np.array([side for either in halves for side in (either, ~either) if 0 < either.sum() < count])
    return sides, _leaving(generator, sides)


def weakest_cut(generator: Floats, times: np.ndarray) -> Cut:
    """The set of macrostates that was left least often, given the `times` sampled in each."""
    sides, rates = find_cuts(generator)
    if len(times) > _ALL_CUTS and (least := (rates @ times).min()) > 0:
        sides = np.vstack([sides, _minimum_cuts(generator * times[:, None] / least)])
    seen = _leaving(generator, sides) @ times
    return Cut(tuple(np.flatnonzero(sides[seen.argmin()]).tolist()), float(seen.min()))


def _leaving(generator: Floats, sides: NDArray[np.bool_]) -> Floats:
    """The rate at which each member of each set leaves it.

    A route through a short-lived macrostate can show as a positive rate and a negative one, so a row's rates are
    summed before the sum is held above zero.
    """
    return np.where(sides, np.maximum(~sides @ generator.T, 0), 0)


def _minimum_cuts(crossings: Floats) -> list[NDArray[np.bool_]]:
    """The minimum cut from macrostate 0 to each other one, and back. The weakest of all cuts is among these.

    `crossings` are relative to those of a known cut, so that a link above 1 cannot be in a weaker one. That lets
    them be scaled to the whole numbers that `maximum_flow` needs.
    """
    capacities, states = sparse.csr_array((1e6 * crossings.clip(0, 2)).astype(np.int32)), range(len(crossings))
    ends = [pair for other in states[1:] for pair in ((0, other), (other, 0))]
    residuals = [capacities - maximum_flow(capacities, *pair).flow > 0 for pair in ends]
    return [np.isin(states, breadth_first_order(r, pair[0])[0]) for r, pair in zip(residuals, ends, strict=True)]
