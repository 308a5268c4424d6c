"""A result's microstate model and discrete trajectories, for deeptime and PyEMMA."""

from __future__ import annotations

import warnings
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from grnmsm_sim.data.stores import find_store, result_store
from grnmsm_sim.results.result import Result
from ssa.errors import InputError
from ssa.storage.store import Store

#: At most this many frames are read from a store: 200 MB as discrete trajectories.
MAX_FRAMES = 50_000_000

_DENSE = 2_000  # Up to this many microstates the matrix is dense, since some of the libraries' methods need that.
_LEAST_RESOLVED = 1e-12  # Eigenvalues closer to 1 than this are lost to rounding in T(lag).
_BLOCK_VALUES = 4_000_000


def to_deeptime(result: Result, trajectories: Any = None) -> tuple[Any, list[np.ndarray]]:
    """A deeptime `MarkovStateModel`, and the trajectories as microstate numbers. See `discrete_trajectories`.

    Its state i is microstate i. It is not reversible. For a sampled result it is T(lag) as counted, so its
    timescales are `result.plain_timescales`, in frames of `provenance["dt"]`. For an exact result it is one short
    step of the master equation, I + step × generator, with timescales in the model's unit, less half a step.
    """
    try:
        from deeptime.markov.msm import MarkovStateModel
    except ImportError as error:
        raise InputError("deeptime is not installed. Install it: pip install 'grnmsm-sim[deeptime]'.") from error
    matrix, stationary, step = _model(result)
    model = MarkovStateModel(matrix, stationary_distribution=stationary, reversible=False, lagtime=step)
    return model, discrete_trajectories(result, trajectories)


def to_pyemma(result: Result, trajectories: Any = None) -> tuple[Any, list[np.ndarray]]:
    """As `to_deeptime`, with a PyEMMA `MSM`. It counts time in the same steps."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of its own age, and of the old interfaces that it uses.
            from pyemma.msm import MSM
    except ImportError as error:
        raise InputError(
            "PyEMMA is not installed. Use to_deeptime(), or install it: pip install 'grnmsm-sim[pyemma]'."
        ) from error
    matrix, stationary, step = _model(result)
    model = MSM(matrix, pi=stationary, reversible=False, dt_model=f"{step} step")
    return model, discrete_trajectories(result, trajectories)


def _model(result: Result) -> tuple[Any, np.ndarray, float]:
    """The transition matrix, its stationary law, and the length of its step."""

    chain = result.micro.chain
    if chain.lag is None:  # exp(lag × generator) would be dense.
        step = time = 0.5 / (float(chain.exits.max()) or 1.0)
        matrix = sparse.eye_array(chain.size) + time * chain.matrix
    else:
        matrix, time, step = chain.matrix, chain.lag, round(chain.lag / result.provenance["dt"])
    if time < _LEAST_RESOLVED * max(result.kinetics.best.timescales, default=0) < np.inf:
        message = "The slowest switch is too rare for a transition matrix to hold; its timescale will be wrong."
        warnings.warn(message, stacklevel=4)
    matrix = matrix.toarray() if chain.size <= _DENSE else sparse.csr_matrix(matrix)
    return matrix, result.micro.spectrum.stationary, step


def discrete_trajectories(result: Result, trajectories: Any = None) -> list[np.ndarray]:
    """Microstate numbers, one array for each trajectory, with -1 for a state outside the model.

    `trajectories` is a store, its path, or arrays of shape (frames, species). The default is the result's own
    store. Walkers of a weighted ensemble are not trajectories, so there the list is empty, as it is for an exact
    result. Of a store, at most `MAX_FRAMES` are read, with a warning if it has more.
    """

    if trajectories is None:
        if result.method != "ssa":
            return []
        trajectories = result_store(result)
        if trajectories is None:
            raise InputError(
                "This result's trajectories are not at hand. Pass them, as a store or arrays, or pass [] for the "
                "model alone. A run keeps its store if it is given out=..."
            )
    if isinstance(trajectories, str | PathLike):
        trajectories = Store(find_store(trajectories) or trajectories)
    if isinstance(trajectories, Store):
        return _from_store(result, trajectories)
    if isinstance(trajectories, np.ndarray) and trajectories.ndim == 2:
        trajectories = [trajectories]
    if not hasattr(trajectories, "__iter__") or any(np.ndim(frames) != 2 for frames in trajectories):
        raise InputError("Give trajectories as a store, or as arrays of shape (frames, species).")
    return [result.micro.locate(frames).astype(np.int32) for frames in trajectories]


def _from_store(result: Result, store: Store) -> list[np.ndarray]:
    if store.method != "ssa":
        raise InputError("A weighted ensemble's walkers cannot be counted without their weights. Give a plain store.")
    if store.network.species != result.layout.species:
        raise InputError("The store has other species than this result. Give trajectories of the same network.")
    states, (stored, frames) = store.states(), store.committed
    length = min(frames, MAX_FRAMES)
    rows = min(stored, MAX_FRAMES // max(length, 1))
    if (rows, length) != (stored, frames):
        warnings.warn(f"To bound the memory, only {rows:,} trajectories of {length:,} frames were read.", stacklevel=5)
    numbers = np.empty((rows, length), np.int32)
    height, width = states.chunks[:2]
    width *= max(1, _BLOCK_VALUES // (height * width * states.shape[2]))
    for row in range(0, rows, height):
        for frame in range(0, length, width):
            block = slice(row, min(row + height, rows)), slice(frame, min(frame + width, length))
            numbers[block] = result.micro.locate(states[block])
    return list(numbers)
