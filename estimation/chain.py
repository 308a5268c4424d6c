"""A Markov chain on microstates, whether from an enumerated generator or from counted transitions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln, xlogy

from estimation.errors import EstimationError
from estimation.linear import Floats, Solver, off_diagonal, row_sums
from estimation.passage import passage_times
from estimation.spectrum import Spectrum, solve_spectrum

# The implicit step: exp(z) = Σ c_k/(1 - γz)^k + O(z^4), k = 1, 2, 3. It is L-stable, and needs one factorization.
_GAMMA = 0.43586652150845899942
_WEIGHTS = np.linalg.solve([[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / _GAMMA, 0.5 / _GAMMA**2])
MAX_EVENTS = 2000  # Up to this many products with the matrix cost less than a factorization and its solves.


@dataclass(frozen=True, eq=False)
class Chain:
    """A Markov chain in continuous or discrete time, held as the off-diagonal part of its matrix.

    Make one with `from_generator` or `from_transitions`, which check their input. The diagonal is never stored, since
    1 - 1e-20 would round to 1. Detailed balance is not assumed.

    Parameters
    ----------
    jumps : scipy.sparse.csr_array, shape (states, states)
        `jumps[i, j]` leads from state i to state j: a rate if `lag` is None, and else a probability of T(lag).
    lag : float, optional
        The time of one step. None means continuous time.

    Attributes
    ----------
    size : int
        The number of states.
    exits : ndarray, shape (states,)
        The rate, or the probability in one step, of leaving each state.
    matrix : scipy.sparse.csr_array, shape (states, states)
        The generator, whose rows sum to 0, or T(lag), whose rows sum to 1.
    stationary : ndarray, shape (states,)
        The stationary distribution. The chain must be strongly connected.
    """

    jumps: sparse.csr_array
    lag: float | None = None

    @classmethod
    def from_generator(cls, generator: Any) -> Chain:
        """A chain in continuous time, from its rate matrix.

        Parameters
        ----------
        generator : array_like or sparse matrix, shape (states, states)
            The rate from the state of the row to that of the column. The diagonal is ignored.

        Returns
        -------
        Chain
            With `lag` None.

        Raises
        ------
        EstimationError
            If the matrix is not square, or has a negative or non-finite entry off its diagonal.
        """
        return cls(_checked(generator))

    @classmethod
    def from_transitions(cls, matrix: Any, lag: float = 1.0) -> Chain:
        """A chain in discrete time, from transition counts or probabilities.

        Each row is divided by its sum, which is the maximum-likelihood estimate without detailed balance.

        Parameters
        ----------
        matrix : array_like or sparse matrix, shape (states, states)
            Start states in rows and end states in columns, as from `count_transitions`.
        lag : float, default 1.0
            The time between start and end. The chain's timescales and passage times are in its unit.

        Returns
        -------
        Chain

        Raises
        ------
        EstimationError
            If a row is empty, the matrix is not square, or an entry off its diagonal is negative or not finite.
        """
        matrix = sparse.csr_array(matrix, dtype=np.float64)
        totals = row_sums(matrix)
        if not (totals > 0).all():
            raise EstimationError(f"State {np.argmin(totals)} has no transitions. Keep only a connected set of states.")
        jumps = _checked(matrix)
        jumps.data /= np.repeat(totals, np.diff(jumps.indptr))
        return cls(jumps, lag)

    @property
    def size(self) -> int:
        return int(self.jumps.shape[0])

    @cached_property
    def exits(self) -> Floats:
        """The rate, or probability, of leaving each state."""
        return row_sums(self.jumps)

    @property
    def matrix(self) -> sparse.csr_array:
        """The generator, or T(lag), with its diagonal."""
        diagonal = -self.exits if self.lag is None else np.maximum(1 - self.exits, 0)
        return sparse.csr_array(self.jumps + sparse.diags_array(diagonal))

    @cached_property
    def stationary(self) -> Floats:
        return self.spectrum(2).stationary

    def spectrum(self, count: int, *, near: Spectrum | None = None, reach: float = 0.0) -> Spectrum:
        """The slowest modes: eigenvalues, right eigenvectors and the stationary distribution.

        Parameters
        ----------
        count : int
            How many modes, the stationary one included. One more is given if the last would split a complex pair.
            There are fewer if the chain has fewer states, or has over 1000 and the last modes do not converge.
        near : Spectrum, optional
            That of a similar chain on the same states. It is the solver's first guess, and the check that the chain
            is strongly connected is skipped.
        reach : float, default 0.0
            Modes are added until an eigenvalue of the generator, or of T(lag) - I, has this magnitude, or until there
            are 66: two more than the most macrostates.

        Returns
        -------
        Spectrum
            In order of decay. Its `timescales` are t2, t3, ..., and `basis(count)` is the input of `pcca`.

        Raises
        ------
        EstimationError
            If some state cannot reach some other.
        """
        if near is None and connected_components(self.jumps, connection="strong", return_labels=False) > 1:
            raise EstimationError("Not every state can reach every other. Keep one strongly connected set of states.")
        spectrum = solve_spectrum(self.jumps, self.lag, count, near, reach)
        self.__dict__.setdefault("stationary", spectrum.stationary)
        return spectrum

    def evolve(self, vectors: Floats, step: float, *, backward: bool = False, substeps: int = 16) -> Iterator[Floats]:
        """Distributions or functions after one time step, two steps, and so on without end.

        A generator is integrated by uniformization, which is exact to rounding. If the fastest state would be left
        over 2000 times in a step, it is integrated implicitly instead.

        Parameters
        ----------
        vectors : ndarray, shape (states,) or (states, k)
            Distributions over the states, as columns; or functions of the state, if `backward`.
        step : float
            The time between results. In discrete time it must be a multiple of `lag`.
        backward : bool, default False
            If true, each function f becomes the mean of f at the later time, for each start state.
        substeps : int, default 16
            Implicit steps in each `step`. The relative error is about 0.1/substeps³ of the modes that decay within
            a step. The other methods do not use it.

        Yields
        ------
        ndarray
            Of the shape of `vectors`, at the times `step`, 2·`step`, ...
        """
        jumps = self.jumps if backward else self.jumps.T
        if self.lag is None and 0 < self.exits.max() * step <= MAX_EVENTS:
            yield from _uniformized(jumps, self.exits, vectors, step)
        if self.lag is None:
            scale = _GAMMA * step / substeps
            solver = Solver(1 + scale * self.exits, self.jumps * scale)
        else:
            substeps = round(step / self.lag)
            if substeps < 1 or not np.isclose(substeps * self.lag, step, rtol=1e-6, atol=0):
                raise EstimationError(f"The time step {step:g} is not a multiple of the lag, {self.lag:g}. Use one.")
            stay = np.maximum(1 - self.exits, 0).reshape((-1,) + (1,) * (vectors.ndim - 1))
        while True:
            for _ in range(substeps):
                if self.lag is None:
                    power, vectors = vectors, np.zeros(vectors.shape)
                    for weight in _WEIGHTS:
                        power = solver.solve(power, transposed=not backward)
                        vectors += weight * power
                else:
                    vectors = stay * vectors + jumps @ vectors
            yield vectors

    def propagate(self, vectors: Floats, time: float, *, backward: bool = False) -> Floats:
        """Distributions or functions after some time: the first result of `evolve`.

        Parameters
        ----------
        vectors : ndarray, shape (states,) or (states, k)
            Distributions over the states, as columns; or functions of the state, if `backward`.
        time : float
            Positive. In discrete time it must be a multiple of `lag`.
        backward : bool, default False
            If true, each function f becomes the mean of f after `time`, for each start state.

        Returns
        -------
        ndarray
            Of the shape of `vectors`.
        """
        return next(self.evolve(vectors, time, backward=backward))

    def passage_times(self, target: np.ndarray) -> Floats:
        """The mean first-passage time from each state to a set of states.

        Parameters
        ----------
        target : ndarray of bool, shape (states,)
            True for the states of the set, which every other state must be able to reach.

        Returns
        -------
        ndarray, shape (states,)
            In the unit of `lag`, or of one over the rates. It is 0 within `target`.
        """
        return passage_times(self.jumps, target) * (self.lag or 1.0)


def _uniformized(jumps: Any, exits: Floats, vectors: Floats, step: float) -> Iterator[Floats]:
    """Every state is given the fastest exit rate, by jumps to itself, so the number of jumps is Poisson."""
    mean = exits.max() * step
    events = np.arange(int(mean + 7 * np.sqrt(mean) + 20))
    chances = np.exp(xlogy(events, mean) - mean - gammaln(events + 1))
    chances /= chances.sum()
    matrix = sparse.csr_array(jumps / exits.max() + sparse.diags_array(1 - exits / exits.max()))
    while True:
        power, vectors = vectors, np.zeros(vectors.shape)
        for chance in chances:
            if chance > 1e-30:
                vectors += chance * power
            power = matrix @ power
        yield vectors


def _checked(matrix: Any) -> sparse.csr_array:
    if np.shape(matrix)[0] != np.shape(matrix)[-1]:
        raise EstimationError(f"The matrix has shape {np.shape(matrix)}. It must be square.")
    jumps = off_diagonal(matrix)
    if not (np.isfinite(jumps.data) & (jumps.data > 0)).all():
        raise EstimationError("The matrix has a negative or non-finite entry off its diagonal.")
    return jumps
