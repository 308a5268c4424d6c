"""Chains seen only at a few anchor states, one in each deep basin.

Rounding the diagonal of a generator makes every state leak at 1e-16 of its exit rate, which swamps
a rarer switch. Between visits to the anchors nothing is slow, so the excursions can be solved
accurately, and the rates between anchors are then sums of positive terms, however small.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.linear import Floats, Indices, Solver, row_sums, simplex_corners


@dataclass(frozen=True)
class Excursions:
    committors: Floats  # (states, anchors): the chance that each anchor is the next one met.
    occupation: Floats  # (states, anchors): time in each state per unit of time at the anchor last met.
    rates: Floats  # (anchors, anchors): of going next to another anchor, per unit of time at this one.


def excursions(jumps: sparse.csr_array, anchors: Indices) -> Excursions:
    """What the chain with the off-diagonal part `jumps` does between its visits to the states `anchors`."""
    size, count = jumps.shape[0], len(anchors)
    committors = np.zeros((size, count))
    committors[anchors, np.arange(count)] = 1
    occupation = committors.copy()
    free = 1 - committors.sum(axis=1)
    solver = excursion_solver(jumps, free)
    leaving = jumps[anchors].toarray()
    occupation += solver.solve(leaving.T * free[:, None], transposed=True)
    committors += solver.solve((jumps @ committors) * free[:, None]) if count > 1 else free[:, None]
    rates = leaving @ committors
    np.fill_diagonal(rates, 0)
    return Excursions(committors, occupation, rates)


def excursion_solver(jumps: sparse.csr_array, free: Floats, leak: float = 0.0) -> Solver:
    """For the chain that ends at an anchor, where `free` is 0 and not 1, and anywhere else at the rate `leak`.

    An anchor's row and column are cut out of the matrix, leaving the identity there.
    """
    inner = jumps.copy()
    inner.data *= np.repeat(free, np.diff(inner.indptr)) * free[inner.indices]
    return Solver(np.where(free, row_sums(jumps) + leak, 1.0), inner)


def find_anchors(basis: Floats, resolvent: Solver) -> Indices:
    """The most visited state of each basin that `find_basins` gives."""
    inside = find_basins(basis)
    visits = resolvent.solve(inside * 1.0, transposed=True)
    return np.where(inside, visits, -np.inf).argmax(axis=0)


def find_basins(basis: Floats) -> np.ndarray:
    """Masks, shape (states, basins). The columns of `basis` span functions that are constant on basins."""
    basis = np.linalg.qr(basis)[0]
    return (basis @ np.linalg.inv(basis[simplex_corners(basis)])).argmax(axis=1)[:, None] == np.arange(basis.shape[1])
