"""The slow linear coordinates of square-rooted counts (VAMP), from covariances gathered out of core."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from estimation.counting import Runner, on_dask, over_groups
from estimation.linear import Floats
from estimation.microstates import Discretization
from estimation.sources import Source
from estimation.spectrum import GAP

_USUAL_COORDINATES = 8  # A few hundred cells cannot resolve more, unless the data lie in separate clusters.
_REMEMBERED = 0.4  # The least correlation over one lag that makes a coordinate slow.
_PAIRS_PER_GROUP = 50_000  # More would not change the directions.
_STRIDE = 8  # About one walker in so many is used within a window. Beyond that, whole windows are skipped.


@dataclass(frozen=True, eq=False)
class SlowCoordinates:
    """`directions` (features, coordinates) have unit variance; `correlations` is how much of each survives a lag."""

    directions: Floats
    correlations: Floats

    @property
    def projection(self) -> Floats:
        """The directions that are still remembered after the lag, scaled so that the noise of one lag is alike in all.

        The faster a coordinate forgets, the more it is shrunk, so that cells are spent on the slow ones.
        More than the usual number are kept only if a gap follows them, or nothing does. Each may then be all that
        tells two macrostates apart.
        """
        slow = self.correlations > _REMEMBERED
        before_gap = slow & (np.append(self.correlations[1:], 0) <= self.correlations**GAP)
        count = max(2, min(int(slow.sum()), _USUAL_COORDINATES), 1 + np.flatnonzero(before_gap).max(initial=0))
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
    """Second moments of (1, start, end), over some `_PAIRS_PER_GROUP` pairs from all through the one group."""
    moments = np.zeros((1 + 2 * len(features),) * 2)
    thinning = max(source.frames // _PAIRS_PER_GROUP, 1)
    skip = max(thinning // _STRIDE, 1) if source.weighted else 1
    stride = thinning // skip
    for window in islice(source.windows(0, lag), 0, None, skip):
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
    return moments
