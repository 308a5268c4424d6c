"""Mean first-passage times that stay accurate however rare the passage."""

import numpy as np
from scipy import sparse

from estimation.anchors import excursion_solver, excursions
from estimation.linear import Floats, off_diagonal, row_sums

_MAX_BASINS = 64  # That get an anchor.


def passage_times(jumps: sparse.csr_array, target: np.ndarray) -> Floats:
    """Mean time, in the unit of the rates `jumps`, from each state to the mask `target`, which all must reach."""
    outside = np.flatnonzero(~target)
    times = np.zeros(jumps.shape[0])
    if not len(outside):
        return times
    rows = jumps[outside]
    arrive = rows @ (target * 1.0)
    # The target is lumped into one last state. Each basin that lasts too long for the rounding error gets an anchor.
    lumped = off_diagonal(sparse.block_array([[rows[:, outside], arrive[:, None]], [None, np.zeros((1, 1))]]))
    shift = 1e-10 * row_sums(lumped).max()
    anchors, free = [len(outside)], np.ones(len(outside) + 1)
    while True:
        free[anchors] = 0
        solver = excursion_solver(lumped, free, shift)
        if solver.solve(free).max() * shift < 0.1 or len(anchors) > _MAX_BASINS:
            break
        anchors.append(int(solver.solve(solver.solve(free, transposed=True), transposed=True).argmax()))
    seen = excursions(lumped, np.array(anchors))
    first_leg = excursion_solver(lumped, free).solve(free)
    at_anchors = small_passage_times(seen.rates, seen.occupation.sum(axis=0))
    times[outside] = (first_leg + seen.committors @ at_anchors)[:-1]
    return times


def small_passage_times(rates: Floats, durations: Floats) -> Floats:
    """Solves sum_j rates[i, j] (t[i] - t[j]) = durations[i] with t[0] = 0, eliminating without subtraction."""
    rates, durations = rates.copy(), durations.copy()
    for last in range(len(rates) - 1, 0, -1):
        share = rates[:last, last] / rates[last, :last].sum()
        rates[:last, :last] += np.outer(share, rates[last, :last])
        durations[:last] += share * durations[last]
    times = np.zeros(len(rates))
    for state in range(1, len(rates)):
        times[state] = (durations[state] + rates[state, :state] @ times[:state]) / rates[state, :state].sum()
    return times
