"""A Markov chain on microstates: where the exact and the sampled path meet."""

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

# exp(z) = sum of c_k/(1 - γz)^k + O(z^4) for k = 1, 2, 3. It is L-stable, and needs one factorization.
_GAMMA = 0.43586652150845899942
_WEIGHTS = np.linalg.solve([[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / _GAMMA, 0.5 / _GAMMA**2])
MAX_EVENTS = 2000  # Up to this many products with the matrix cost less than a factorization and its solves.


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain by its off-diagonal part: `jumps[i, j]` leads from state i to state j.

    With `lag` None they are rates, and the chain runs in continuous time; else they are the
    probabilities of T(lag). The diagonal is never stored: 1 - 1e-20 would round to 1.
    """

    jumps: sparse.csr_array
    lag: float | None = None

    @classmethod
    def from_generator(cls, generator: Any) -> Chain:
        """From a rate matrix whose rows sum to zero."""
        return cls(_checked(generator))

    @classmethod
    def from_transitions(cls, matrix: Any, lag: float = 1.0) -> Chain:
        """From transition counts or probabilities, start states in rows. No symmetry is imposed."""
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
        """The `count` slowest modes, the stationary one included. `near`, of a similar chain, saves work.

        With `reach`, more modes are added until an eigenvalue is that large, or there are too many for macrostates.
        """
        if near is None and connected_components(self.jumps, connection="strong", return_labels=False) > 1:
            raise EstimationError("Not every state can reach every other. Keep one strongly connected set of states.")
        spectrum = solve_spectrum(self.jumps, self.lag, count, near, reach)
        self.__dict__.setdefault("stationary", spectrum.stationary)
        return spectrum

    def evolve(self, vectors: Floats, step: float, *, backward: bool = False, substeps: int = 16) -> Iterator[Floats]:
        """The columns of `vectors` after step, 2·step, ..., without end: distributions, or functions if `backward`.

        A sampled chain needs `step` to be a multiple of its lag. A generator is integrated by uniformization,
        to rounding. If it is too stiff for that it is integrated implicitly, and the relative error is about
        0.1/substeps³ of the modes that decay within a step.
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
        """The columns of `vectors` after `time`. See `evolve`."""
        return next(self.evolve(vectors, time, backward=backward))

    def passage_times(self, target: np.ndarray) -> Floats:
        """The mean first-passage time from each state to the states of the boolean mask `target`."""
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
