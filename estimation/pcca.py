"""PCCA+ on a real invariant subspace, for chains with or without detailed balance.

The method is that of Röblitz and Weber (2013). Its crispness is convex and its constraints are linear,
so the optimisation step climbs from vertex to vertex by linear programs.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from estimation.linear import Floats, simplex_corners, unit_columns

_TAIL = 1e-6  # A state this much rarer than the likeliest of its own basin does not shape the simplex.
_LEAST_MASS = 0.01  # A rare basin weighs at least this much in the objective, or it could be optimised away.


def pcca(basis: Floats, stationary: Floats, *, resolved: np.ndarray | None = None) -> Floats:
    """PCCA+: the fuzzy membership of each state in each of C macrostates.

    The memberships are the linear combinations of the slow modes that are non-negative, sum to 1, and are as crisp as
    a local search from the inner simplex can make them. Detailed balance is not needed.

    Parameters
    ----------
    basis : ndarray, shape (states, C)
        Real columns that span the right invariant subspace of the C slowest modes, the constant one included, as from
        `chain.spectrum(C).basis(C)`. C must not split a complex pair.
    stationary : ndarray, shape (states,)
        The stationary distribution, by which crispness is weighted.
    resolved : ndarray of bool, shape (states,), optional
        True for the states that were sampled well. Only those shape the simplex, and the memberships of the others
        are clipped into it. It is ignored if it holds fewer than 2C states. States a million times rarer than the
        likeliest of their macrostate are treated as not resolved too, if the rest span the subspace.

    Returns
    -------
    ndarray, shape (states, C)
        Each row is non-negative and sums to 1. The columns are in no particular order. `argmax(axis=1)` gives the
        crisp macrostates.

    References
    ----------
    Röblitz and Weber, "Fuzzy spectral clustering by PCCA+: application to Markov state models and data
    classification", Advances in Data Analysis and Classification 7:147 (2013).

    Chu, Tse, Sato and Read, "Markov State Models of gene regulatory networks", BMC Systems Biology 11:14 (2017).
    """
    count = basis.shape[1]
    if count == 1:
        return np.ones((len(basis), 1))
    trusted = np.ones(len(basis), bool) if resolved is None or resolved.sum() < 2 * count else resolved
    basin = _inner_simplex(basis, trusted).argmax(axis=1)
    tops = np.array([stationary[basin == index].max(initial=0) for index in range(count)])
    body = trusted & (stationary >= _TAIL * tops[basin])
    trusted = body if np.linalg.matrix_rank(unit_columns(basis[body])) == count else trusted
    guess = _inner_simplex(basis, trusted)
    basin = guess.argmax(axis=1)
    masses = np.maximum(np.bincount(basin, stationary * trusted, count), 1e-300)
    weights = stationary * np.maximum(1, _LEAST_MASS / masses)[basin]
    memberships = np.clip(guess @ _optimise(guess[trusted], weights[trusted] / weights[trusted].sum()), 0, None)
    return memberships / memberships.sum(axis=1, keepdims=True)


def _inner_simplex(basis: Floats, trusted: np.ndarray) -> Floats:
    """Coordinates of all states in the simplex spanned by the C trusted states that lie farthest apart."""
    basis = unit_columns(basis, trusted)
    return basis @ np.linalg.pinv(basis[trusted][simplex_corners(basis[trusted])])


def _feasible(points: Floats, transform: Floats) -> Floats:
    """`transform`, shrunk just enough that no membership is negative."""
    lowest = (points @ transform).min(axis=0)
    return (transform - lowest) / (1 - lowest.sum())


def _optimise(points: Floats, weights: Floats) -> Floats:
    """The matrix B, rows summing to 1, that makes `points` @ B non-negative and as crisp as can be."""
    count = points.shape[1]
    gram, mean = points.T @ (points * weights[:, None]), weights @ points

    def crispness(transform: Floats) -> Floats:
        return np.einsum("ij,ik,kj->j", transform, gram, transform) / np.maximum(mean @ transform, 1e-300)

    best = _feasible(points, np.eye(count))
    # Few of the states * C constraints ever bind, so each is added only once it is broken.
    binding = [{*points.argmax(axis=0), points[:, column].argmin()} for column in range(count)]
    row_sums = sparse.hstack([sparse.eye_array(count)] * count)
    for _ in range(10):
        slope = (2 * gram @ best - np.outer(mean, crispness(best))) / (mean @ best)
        for _ in range(25):
            limits = sparse.block_diag([-points[sorted(states)] for states in binding])
            answer = linprog(-slope.T.ravel(), limits, np.zeros(limits.shape[0]), row_sums, np.ones(count), (-2, 2))
            if not answer.success:
                return best
            trial = answer.x.reshape(count, count).T
            memberships = points @ trial
            if memberships.min() > -1e-5:
                break
            for states, column in zip(binding, memberships.T, strict=True):
                states.add(column.argmin())
        trial = _feasible(points, trial)
        emptied = len(np.unique((points @ trial).argmax(axis=1))) < count
        if emptied or crispness(trial).sum() < crispness(best).sum() + 1e-6:
            break
        best = trial
    return best
