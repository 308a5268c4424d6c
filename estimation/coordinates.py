"""The slow linear coordinates of square-rooted counts (VAMP), from covariances gathered out of core."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.counting import Runner, on_dask, over_groups
from estimation.linear import Floats
from estimation.microstates import Discretization
from estimation.sources import Source

MAX_COORDINATES = 8

_REMEMBERED = 0.4
_PAIRS_PER_GROUP = 50_000  # More would not change the directions.
_STRIDE = 8  # At most this many frames are read for each pair used.


@dataclass(frozen=True, eq=False)
class SlowCoordinates:
    """`directions` (features, coordinates) have unit variance; `correlations` is how much of each survives a lag."""

    directions: Floats
    correlations: Floats

    @property
    def projection(self) -> Floats:
        """The directions that are still remembered after the lag, scaled so that the noise of one lag is alike in all.

        The faster a coordinate forgets, the more it is shrunk, so that cells are spent on the slow ones.
        """
        count = int(np.clip((self.correlations > _REMEMBERED).sum(), 2, MAX_COORDINATES))
        kept = self.correlations[:count]
        return self.directions[:, :count] * np.maximum(kept, 0.05) / np.sqrt(np.maximum(2 * (1 - kept), 0.005))


def slow_coordinates(
    source: Source, features: Sequence[int], lag: int, *, strata: Discretization | None = None, run: Runner = on_dask
) -> SlowCoordinates:
    """VAMP at `lag` frames, which needs neither detailed balance nor equilibrium.

    Walker weights are honoured within each cell of `strata`, while the cells count alike:
    by weight alone, a basin of probability 1e-9 would not show in any covariance.
    """
    moments = np.sum(over_groups(run, _moments, source, list(features), lag, strata), axis=0)
    moments /= max(moments[0, 0], 1e-300)
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    size = len(features)
    before, after = _whitening(covariance[:size, :size]), _whitening(covariance[size:, size:])
    if not before.size or not after.size:
        return SlowCoordinates(np.eye(size, 1), np.zeros(1))
    left, correlations, _ = np.linalg.svd(before.T @ covariance[:size, size:] @ after, full_matrices=False)
    directions = before @ left
    signs = np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(directions.shape[1])])
    return SlowCoordinates(directions * signs, np.minimum(correlations, 1))


def _whitening(covariance: Floats) -> Floats:
    """Drops what is constant or conserved, and what varies too seldom to be estimated."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > max(1e-4, 1e-10 * variances.max())
    return axes[:, kept] / np.sqrt(variances[kept])


def _moments(source: Source, features: list[int], lag: int, strata: Discretization | None) -> Floats:
    """Second moments of (1, start, end)."""
    moments = np.zeros((1 + 2 * len(features),) * 2)
    stride, pairs = int(np.clip(source.frames // _PAIRS_PER_GROUP, 1, _STRIDE)), 0
    for window in source.windows(0, lag):
        start, end, weights = window.pairs(np.arange(len(window.states)), lag)
        before, after = window.states[start[::stride]], window.states[end[::stride]]
        joint = np.sqrt(np.column_stack([np.ones(len(before)), before[:, features], after[:, features]]))
        if weights is not None:
            weights = weights[::stride]
            if strata is not None:
                cells = strata.assigner()(before) + 1
                weights = weights / np.maximum(np.bincount(cells, weights), 1e-300)[cells]
            joint *= np.sqrt(weights)[:, None]
        moments += joint.T @ joint
        if (pairs := pairs + len(joint)) >= _PAIRS_PER_GROUP:
            break
    return moments
