"""Solving with the diagonally dominant matrices that Markov chains give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lu_factor, qr
from scipy.linalg.lapack import dgetrs
from scipy.sparse.linalg import splu

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]

#: Up to this many states, a matrix whose sparse factors would fill in is factored densely, in 32 MB at most.
MAX_FILLED_STATES = 2000


class Solver:
    """Solves with diag(`diagonal`) - `jumps`, whose diagonal is at least the row sums of `jumps`.

    Such a matrix needs no pivoting. Without it, a non-negative right-hand side is solved by adding
    non-negative terms only, so that entries of 1e-200 come out as accurately as entries of 1.
    """

    def __init__(self, diagonal: Floats, jumps: sparse.csr_array) -> None:
        size = len(diagonal)
        self._filled = size <= MAX_FILLED_STATES and jumps.nnz > 0.03 * size**2
        if self._filled:
            matrix = -jumps.toarray()
            np.fill_diagonal(matrix, diagonal)
            # The transpose is dominant by columns, which makes LAPACK's pivoting leave it as it is.
            self._factor = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        else:
            self._factor = splu(
                sparse.csc_array((sparse.diags_array(diagonal) - jumps).T),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        """x with A x = `right`, or with x A = `right` if `transposed`. Several vectors are columns."""
        if self._filled:
            # `lu_solve` takes longer to check its arguments than this takes. The wrapper shifts the pivots in place.
            factor, pivots = self._factor
            return dgetrs(factor, pivots.copy(), right, trans=int(not transposed))[0]
        return self._factor.solve(np.asarray(right, dtype=np.float64), trans="N" if transposed else "T")


def row_sums(matrix: sparse.csr_array) -> Floats:
    return np.asarray(matrix.sum(axis=1), dtype=np.float64).ravel()


def unit_columns(matrix: Floats, rows: Any = ...) -> Floats:
    """`matrix` with each column scaled so that its largest magnitude, within `rows`, is 1."""
    return matrix / np.maximum(np.abs(matrix[rows]).max(axis=0), 1e-300)


def simplex_corners(points: Floats) -> Indices:
    """The C rows of `points`, shape (states, C), that lie farthest apart, by pivoted QR of an orthonormal basis."""
    return qr(qr(points, mode="economic")[0].T, mode="r", pivoting=True)[1][: points.shape[1]]


def off_diagonal(matrix: Any) -> sparse.csr_array:
    """A copy of a square matrix, dense or sparse, without its diagonal and without stored zeros."""
    out = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    out.data[out.indices == np.repeat(np.arange(out.shape[0]), np.diff(out.indptr))] = 0
    out.eliminate_zeros()
    return out


def small_stationary(rates: Floats) -> Floats:
    """The stationary law of a small irreducible chain from its off-diagonal entries.

    This is the elimination of Grassmann, Taksar and Heyman, which never subtracts.
    """
    rates = np.array(rates, dtype=np.float64)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= max(rates[last, :last].sum(), 1e-300)
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    law = np.ones(len(rates))
    for state in range(1, len(rates)):
        law[state] = law[:state] @ rates[:state, state]
        law[: state + 1] /= law[: state + 1].sum()
    return law


def few(rows: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced `rows`: all, or from `count` to twice as many."""
    return rows[:: max(1, len(rows) // count)]
