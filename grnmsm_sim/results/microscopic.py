"""The microstate model beneath a result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from estimation.chain import Chain
from estimation.linear import Floats, Indices
from estimation.microstates import Discretization
from estimation.spectrum import Spectrum, left_eigenvectors
from ssa.errors import InputError


@dataclass(frozen=True, eq=False)
class Cloud:
    """The stationary law as weighted states: all states of an exact model, or a reweighted sample of the frames."""

    states: Indices  # (points, species)
    weights: Floats  # They sum to 1.
    microstates: Indices  # The microstate of each point.


@dataclass(frozen=True, eq=False)
class Microscopic:
    """The Markov model on N microstates, beneath a result with C phenotypes. It is `Result.micro`.

    Attributes
    ----------
    chain : Chain
        The transition matrix, or for an exact result the generator. Its rows number the microstates.
    spectrum : Spectrum
        Its slowest modes. For sampled data they are those of the matrix as counted, with the bias of the lag.
    stationary : ndarray, shape (N,)
        The stationary probabilities, with that bias removed.
    states : ndarray, shape (N, species)
        Each microstate's molecule counts, or their mean if it holds many states.
    memberships : ndarray, shape (N, C)
        How far each microstate belongs to each phenotype. Rows sum to 1.
    assignments : ndarray of int, shape (N,)
        The phenotype to which each belongs most.
    cloud : Cloud
        The stationary law, as weighted `states`.
    discretization : Microstates or None
        The division of all states into cells, which `analyze` can use again. None after saving, if it was a function of
        the user's.
    cell_ids : ndarray of int, shape (N,)
        Each microstate's cell. The other cells were outside the connected set.
    """

    chain: Chain
    spectrum: Spectrum
    stationary: Floats
    states: Floats
    memberships: Floats
    cloud: Cloud
    discretization: Discretization | None
    cell_ids: Indices

    @cached_property
    def assignments(self) -> Indices:
        """Each microstate's crisp macrostate."""
        return self.memberships.argmax(axis=1)

    def locate(self, states: ArrayLike) -> Indices:
        """Says which microstate each state belongs to.

        Parameters
        ----------
        states : array_like, shape (..., species)
            Molecule counts, in the order of the result's `layout.species`.

        Returns
        -------
        ndarray of int, shape (...)
            The microstates, or -1 for a state outside the model.
        """
        if self.discretization is None:
            raise InputError("This result's microstates were a Python function, which is not saved. Analyze again.")
        states = np.asarray(states)
        if states.shape[-1] != self.states.shape[1]:
            raise InputError(
                f"A state has {self.states.shape[1]} counts, one for each species, not {states.shape[-1]}."
            )
        rows = np.full(self.discretization.size + 1, -1)
        rows[self.cell_ids] = np.arange(len(self.cell_ids))
        return rows[self.discretization.assigner()(states.reshape(-1, states.shape[-1]))].reshape(states.shape[:-1])

    def eigenvectors(self, count: int, *, side: str = "right") -> Floats:
        """The slowest eigenvectors. A complex pair gives its real and imaginary parts.

        Parameters
        ----------
        count : int
            How many, the stationary one included.
        side : {"right", "left"}, default "right"
            Right ones are functions of the state, the first being 1. Left ones are signed measures, the first being the
            stationary law.

        Returns
        -------
        ndarray, shape (N, count)
            One in each column.
        """
        if side not in ("left", "right"):
            raise InputError(f"side is 'left' or 'right', not {side!r}.")
        spectrum = self.spectrum if count <= len(self.spectrum.eigenvalues) else self.chain.spectrum(count)
        if side == "right":
            return spectrum.basis(count)
        return left_eigenvectors(self.chain.jumps, spectrum, count)[:, :count]
