"""Fitting an origin's bins to a training run, by estimating the chance to switch soon as a function of the state.

A walker's expected contribution to the flux is its weight times that chance. Walkers of equal chance can be merged at
no loss, so the bins are levels of the chance. A bin should get walkers in proportion to the standard deviation of its
contribution over one step (Aristoff and Zuckerman, Multiscale Modeling and Simulation 18:646, 2020).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from estimation.clustering import k_means
from estimation.counting import Counter, unstuck
from estimation.linear import Floats, Indices, Solver, off_diagonal, row_sums
from estimation.microstates import States
from grnmsm_sim.sampling.weighted.geometry import forecast, main_axes
from grnmsm_sim.sampling.weighted.training import TrainingRun
from ssa.weighted.bin_mapper import LEVELS, Cores, Tessellation

#: Relaxation times. How far ahead a walker is followed, to fit a metric or the direction of a cell's levels.
LOOKAHEAD = 1 / 3

_HORIZON = 8  # Relaxation times within which a switch counts as soon. It is longer than a switch takes.
_PASSES = 2  # Each pass fits the levels to the chances, and then the chances to the new bins.
_LEVEL = 0.6  # The least width of a level, in e-folds. Finer levels would each need a walker, and gain nothing.
_ONE_REACTION = (
    30  # A step that multiplies the chance by more is due to one reaction, so a shorter step would not help.
)
_LASTING = 0.5  # A promoter state is slow if its autocorrelation over `LOOKAHEAD` is above this.
_APART = 6  # Distances between slow promoter states are stretched by this factor, so that they never share a cell.
_CLUSTERED = 6000  # The number of walkers that are clustered into cells.
_SLOPE_ROWS = 100_000  # About the most walkers from which the cells' covariances are taken.
_WELL_SEEN = 30  # A bin with this many steps keeps its own estimate of the chance. Others take their cell's trend.
_TRAP = 25  # Walkers that linger for this many relaxation times, away from their basin, suggest another basin.


@dataclass(frozen=True, eq=False)
class BinFit:
    """What a training run says of one origin."""

    tessellation: Tessellation
    height: float  # Of its barrier, in e-folds.
    climb: float  # E-folds that a switching walker gains in one step, where it climbs.
    transit: float  # How long a switch takes.
    traps: States  # States in which walkers linger, as if in a basin that has no core.


class BinFitter:
    """The steps of a training run that began with one origin, and the fit of that origin's bins to them.

    `rewards` has the value of reaching each other origin. A "chance" here is the reward to expect, discounted over
    `_HORIZON`, so that a rare route can be made to count as much as a common one.
    """

    def __init__(self, training: TrainingRun, cores: Cores, origin: int, rewards: Floats, relaxation: float) -> None:
        self.training, self.relaxation = training, relaxation
        self.rows = np.flatnonzero(training.origins == origin)
        self.roots = np.ascontiguousarray(cores.roots(training.states[self.rows]))
        self.steps = np.flatnonzero((training.starts == origin) & (training.shares > 0))
        # Each walker's position in `rows`, or len(rows) if it has another origin.
        self.place = np.full(len(training.origins), len(self.rows))
        self.place[self.rows] = np.arange(len(self.rows))
        self.start, self.end = self.place[training.parents[self.steps]], self.place[self.steps]
        self.shares, self.stays = training.shares[self.steps], self.end < len(self.rows)
        self.rewards = np.where(self.stays, 0, rewards[training.origins[self.steps]])
        self.discount = training.dt / (_HORIZON * relaxation)  # The part by which a reward is discounted in each step.
        self.lookahead = max(1, round(LOOKAHEAD * relaxation / training.dt))

    def fit(self, cells: int, random: np.random.Generator) -> BinFit:
        """Places so many `cells`, and cuts each into levels."""
        tessellation = self._cells(cells, random)
        bins, widths = tessellation.bins(self.roots), np.zeros(len(tessellation.centres))
        chances = self._chances(bins, widths)
        for _ in range(_PASSES):
            tessellation, widths = self._sloped(tessellation, bins // LEVELS, chances.ravel()[bins])
            bins = tessellation.bins(self.roots)
            chances = self._chances(bins, widths)
        return self._bin_fit(tessellation, bins, chances)

    def _cells(self, count: int, random: np.random.Generator) -> Tessellation:
        """Clusters the walkers regardless of weight, so that cells are small where the last bins put many walkers."""
        drawn = random.integers(len(self.rows), size=_CLUSTERED)
        earlier = self.place[self.training.ancestors(self.rows[drawn], self.lookahead)]
        own = earlier < len(self.rows)
        metric = np.eye(self.roots.shape[1])
        if own.any():
            metric = forecast(self.roots[earlier[own]], self.roots[drawn[own]])
            metric[_slow_promoters(self.roots[earlier[own]], self.roots[drawn[own]])] *= _APART
        projection = main_axes(metric, self.roots[drawn])
        centres = k_means(self.roots[drawn] @ projection, np.ones(_CLUSTERED), count)
        size = len(centres)
        return Tessellation(
            projection, centres, np.zeros((size, len(metric))), np.zeros(size), np.zeros((size, LEVELS))
        )

    def _transitions(self, bins: Indices, size: int) -> tuple[sparse.csr_array, Floats, Floats]:
        """The chances of going between the bins, those of leaving the origin, and the weight in each bin."""
        counter = Counter()
        counter.add(bins.take(self.start), np.append(bins, size).take(self.end), self.shares)
        counts = counter.matrix(size + 1)[:size]
        moves, leaving = off_diagonal(counts[:, :size]), counts[:, [size]].toarray().ravel()
        weights = row_sums(moves) + leaving + unstuck(counts[:, :size])
        divisors = np.where(weights > 0, weights, 1)
        moves.data /= np.repeat(divisors, np.diff(moves.indptr))
        return moves, np.where(weights > 0, leaving / divisors, 1), weights

    def _chances(self, bins: Indices, widths: Floats) -> Floats:
        """Shape (cells, LEVELS): the reward to expect soon. Levels of a cell are its entry of `widths` apart."""
        size, start = len(widths) * LEVELS, bins[self.start]
        jumps, leaving, weights = self._transitions(bins, size)
        gains = np.bincount(start, self.shares * self.rewards, size) / np.where(weights > 0, weights, 1)
        chances = Solver(row_sums(jumps) + leaving + self.discount, jumps).solve(gains)
        visits = np.bincount(start, minlength=size) * (chances > 0)
        logs, trend = np.log(np.maximum(chances, 1e-300)).reshape(-1, LEVELS), np.outer(widths, np.arange(LEVELS))
        visits = visits.reshape(-1, LEVELS)
        offsets = (visits * (logs - trend)).sum(axis=1) / np.maximum(visits.sum(axis=1), 1)
        lowest, highest = logs[visits > 0].min(), math.log(self.rewards.max())
        fitted = np.where(visits.any(axis=1, keepdims=True), offsets[:, None] + trend, lowest)
        return np.exp(np.clip(np.where(visits >= _WELL_SEEN, logs, fitted), lowest, highest))

    def _outcomes(self, chances: Floats) -> Floats:
        """For each walker, the mean of `chances` over its descendants about `lookahead` steps later."""
        training, memory = self.training, 1 - 1 / self.lookahead
        bounds, rows = np.searchsorted(self.steps, training.edges), np.searchsorted(self.rows, training.edges)
        parts = training.weights[self.steps] / training.weights[self.rows][self.start]
        outcomes, chances = np.append(chances, 0), np.append(chances, 0)
        for iteration in range(len(bounds) - 2, 0, -1):
            own, first = slice(bounds[iteration], bounds[iteration + 1]), rows[iteration - 1]
            later = memory * outcomes[self.end[own]] + (1 - memory) * chances[self.end[own]] + self.rewards[own]
            size = rows[iteration] - first
            outcomes[first : first + size] = np.bincount(self.start[own] - first, parts[own] * later, size)
        return outcomes[:-1]

    def _sloped(self, tessellation: Tessellation, cells: Indices, chances: Floats) -> tuple[Tessellation, Floats]:
        """Cuts each cell into levels, and returns their widths in e-folds too.

        The levels rise along Fisher's discriminant between all the cell's weight and the part that goes on to switch.
        """
        stride = max(1, len(self.rows) // _SLOPE_ROWS)
        outcomes = self._outcomes(chances)
        weights = np.bincount(self.end, self.shares, len(self.rows) + 1)
        size, features = tessellation.slopes.shape
        slopes, intercepts, widths = np.zeros((size, features)), np.zeros(size), np.zeros(size)
        both = np.array([weights[:-1], weights[:-1] * outcomes])
        totals = np.array([np.bincount(cells, law, size) for law in both])
        sums = np.array([[np.bincount(cells, law * along, size) for along in self.roots.T] for law in both])
        order = np.argsort(cells.astype(np.int16), kind="stable")
        for cell, rows in enumerate(np.split(order, np.cumsum(np.bincount(cells, minlength=size))[:-1])):
            if not totals[:, cell].all():
                continue
            means, points = sums[..., cell] / totals[:, [cell]], self.roots.take(rows[::stride], axis=0)
            laws = both.take(rows[::stride], axis=1) / totals[:, [cell]] + 1e-300
            spread = sum(_covariance(points, law) for law in (*laws, np.ones(len(points)))) / 3
            ridge = (1e-3 + 0.01 * np.trace(spread) / features) * np.eye(features)
            slope = np.linalg.solve(spread + ridge, means[1] - means[0])
            low, high = np.quantile(points @ slope, [0.01, 0.99])
            widths[cell] = max(_LEVEL, float(high - low) / (LEVELS - 3))
            slopes[cell], intercepts[cell] = slope / widths[cell], LEVELS / 2 - (low + high) / 2 / widths[cell]
        return replace(tessellation, slopes=slopes, intercepts=intercepts), widths

    def _bin_fit(self, tessellation: Tessellation, bins: Indices, chances: Floats) -> BinFit:
        """Gives each bin its claim on walkers, and measures the barrier."""
        size, dt = len(chances), self.training.dt
        cells, own = bins[self.start] // LEVELS, chances.ravel()[bins]
        before = own[self.start]
        ratios = np.clip((np.append(own, 0)[self.end] + self.rewards) / before, 1e-9, _ONE_REACTION**2)
        expected = self.shares * before
        totals = np.maximum(np.bincount(cells, expected, size), 1e-300)
        spreads = np.sqrt(np.bincount(cells, expected * (ratios - 1) ** 2, size) / totals)
        ratios = np.minimum(ratios, _ONE_REACTION)
        climbs = np.bincount(cells, expected * (ratios * np.log(ratios) - ratios + 1), size) / totals
        typical = totals @ spreads / totals.sum()
        # Clipped, so that one lucky step cannot give a cell all the walkers, nor an uneventful run give it none.
        values = chances * np.clip(spreads, typical / 4, 4 * typical)[:, None]
        flux = self.shares @ self.rewards
        under_way = min(expected[before > 3 * expected.sum()].sum() / flux * self.discount, 0.9)
        return BinFit(
            tessellation=replace(tessellation, values=values / max(float(values.max()), 1e-300)),
            height=max(math.log(self.rewards.max() / expected.sum()), 0),
            climb=float(totals @ climbs**2 / max(float(totals @ climbs), 1e-300)),
            transit=-math.log1p(-under_way) / self.discount * dt,
            traps=self._traps(bins, size * LEVELS),
        )

    def _traps(self, bins: Indices, size: int) -> States:
        """A few states from which walkers take longest to switch or to return to the basin, if that is very long."""
        jumps, leaving, weights = self._transitions(bins, size)
        order = np.argsort(-weights, kind="stable")
        leaving[order[np.cumsum(weights[order]) - weights[order] < 0.6]] = 1  # The basin's body ends a stay.
        times = Solver(row_sums(jumps) + leaving + 1e-9, jumps).solve(np.full(size, self.training.dt))
        held = (times > _TRAP * self.relaxation) & (np.bincount(bins, minlength=size) >= 10 * _WELL_SEEN)
        if not held.any():
            return self.training.states[:0]
        rows = self.rows[(held & (times > 0.9 * times[held].max()))[bins]]
        return self.training.states[rows[:: max(1, len(rows) // 16)]]


def _slow_promoters(before: Floats, after: Floats) -> np.ndarray:
    """The mask of the columns that are only ever 0 or 1, and are much the same `before` and `after`."""
    centred = before - before.mean(axis=0)
    return np.asarray((after.max(axis=0) <= 1) & ((centred * after).sum(axis=0) > _LASTING * (centred**2).sum(axis=0)))


def _covariance(points: Floats, weights: Floats) -> Floats:
    weights = weights / weights.sum()
    centred = points - weights @ points
    return (centred.T * weights) @ centred
