"""Learning from a rehearsal where walkers matter: each origin's chance to switch soon, as a function of the state.

A walker's worth is its weight times that chance. Walkers of equal chance can be merged at no loss, so the bins are
its levels. A bin deserves walkers in proportion to how much its worth spreads in one step (Aristoff and Zuckerman).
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

#: Relaxation times. A metric looks this far ahead, and so does the search for what tells walkers of one cell apart.
FORESIGHT = 1 / 3

_HORIZON = 8  # Relaxation times within which a switch counts as soon: longer than one takes.
_PASSES = 2  # Each finds the slopes from the chances, and the chances again on the new bins.
_LEVEL = 0.6  # The least width of a level, in e-folds. Finer ones would each hold a walker for nothing.
_LEAP = 30  # A step that multiplies the chance by more is one reaction's doing, which no shorter step would mend.
_LASTING = 0.5  # A promoter state is slow if so much of it is remembered after a foresight.
_APART = 6  # Its cells are then kept this far apart, or one state would lend its chance to the other.
_SITES = 6000  # Walkers on which the cells are placed.
_SLOPE_ROWS = 100_000
_WELL_SEEN = 30  # Steps, from which a bin's own chance is believed and not its cell's slope.
_TRAP = 25  # Relaxation times for which walkers must be held, far from any core, to suggest another basin.


@dataclass(frozen=True, eq=False)
class BinFit:
    """What a rehearsal says of one origin."""

    tessellation: Tessellation
    height: float  # Of its barrier, in e-folds.
    climb: float  # E-folds that a switching walker gains in one step, where it climbs.
    transit: float  # How long a switch takes.
    traps: States  # States in which walkers linger as in a basin.


def learn(
    training: TrainingRun,
    cores: Cores,
    origin: int,
    rewards: Floats,
    relaxation: float,
    cells: int,
    random: np.random.Generator,
) -> BinFit:
    return Steps(training, cores, origin, rewards, relaxation).learn(cells, random)


class Steps:
    """The steps of a rehearsal that began with one origin."""

    def __init__(self, training: TrainingRun, cores: Cores, origin: int, rewards: Floats, relaxation: float) -> None:
        """`rewards` has the worth of reaching each other origin."""
        self.training, self.relaxation = training, relaxation
        self.rows = np.flatnonzero(training.origins == origin)
        self.roots = np.ascontiguousarray(cores.roots(training.states[self.rows]))
        self.steps = np.flatnonzero((training.starts == origin) & (training.shares > 0))
        # In `rows`; one beyond for a walker that has left.
        self.place = np.full(len(training.origins), len(self.rows))
        self.place[self.rows] = np.arange(len(self.rows))
        self.start, self.end = self.place[training.parents[self.steps]], self.place[self.steps]
        self.shares, self.stays = training.shares[self.steps], self.end < len(self.rows)
        self.rewards = np.where(self.stays, 0, rewards[training.origins[self.steps]])
        self.fading = training.dt / (_HORIZON * relaxation)
        self.foresight = max(1, round(FORESIGHT * relaxation / training.dt))

    def learn(self, cells: int, random: np.random.Generator) -> BinFit:
        tessellation = self._cells(cells, random)
        bins, widths = tessellation.bins(self.roots), np.zeros(len(tessellation.centres))
        chances = self._chances(bins, widths)
        for _ in range(_PASSES):
            tessellation, widths = self._sloped(tessellation, bins // LEVELS, chances.ravel()[bins])
            bins = tessellation.bins(self.roots)
            chances = self._chances(bins, widths)
        return self._bin_fit(tessellation, bins, chances)

    def _cells(self, count: int, random: np.random.Generator) -> Tessellation:
        """On the walkers as they lie, which is where the last guide needed them."""
        sites = random.integers(len(self.rows), size=_SITES)
        earlier = self.place[self.training.ancestors(self.rows[sites], self.foresight)]
        own = earlier < len(self.rows)
        metric = np.eye(self.roots.shape[1])
        if own.any():
            metric = forecast(self.roots[earlier[own]], self.roots[sites[own]])
            metric[_slow_promoters(self.roots[earlier[own]], self.roots[sites[own]])] *= _APART
        projection = main_axes(metric, self.roots[sites])
        centres = k_means(self.roots[sites] @ projection, np.ones(_SITES), count)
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
        chances = Solver(row_sums(jumps) + leaving + self.fading, jumps).solve(gains)
        visits = np.bincount(start, minlength=size) * (chances > 0)
        logs, trend = np.log(np.maximum(chances, 1e-300)).reshape(-1, LEVELS), np.outer(widths, np.arange(LEVELS))
        visits = visits.reshape(-1, LEVELS)
        offsets = (visits * (logs - trend)).sum(axis=1) / np.maximum(visits.sum(axis=1), 1)
        lowest, highest = logs[visits > 0].min(), math.log(self.rewards.max())
        fitted = np.where(visits.any(axis=1, keepdims=True), offsets[:, None] + trend, lowest)
        return np.exp(np.clip(np.where(visits >= _WELL_SEEN, logs, fitted), lowest, highest))

    def _outcomes(self, chances: Floats) -> Floats:
        """For each walker, the mean of `chances` over its descendants about `foresight` steps later."""
        training, memory = self.training, 1 - 1 / self.foresight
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
        """Each cell cut across the direction that tells the ancestors of switches from the rest of its weight."""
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
        size, dt = len(chances), self.training.dt
        cells, own = bins[self.start] // LEVELS, chances.ravel()[bins]
        before = own[self.start]
        ratios = np.clip((np.append(own, 0)[self.end] + self.rewards) / before, 1e-9, _LEAP**2)
        worth = self.shares * before
        totals = np.maximum(np.bincount(cells, worth, size), 1e-300)
        spreads = np.sqrt(np.bincount(cells, worth * (ratios - 1) ** 2, size) / totals)
        ratios = np.minimum(ratios, _LEAP)
        climbs = np.bincount(cells, worth * (ratios * np.log(ratios) - ratios + 1), size) / totals
        typical = totals @ spreads / totals.sum()
        # One lucky step must not give a cell all the walkers, nor a quiet rehearsal starve it.
        values = chances * np.clip(spreads, typical / 4, 4 * typical)[:, None]
        flux = self.shares @ self.rewards
        under_way = min(worth[before > 3 * worth.sum()].sum() / flux * self.fading, 0.9)
        return BinFit(
            tessellation=replace(tessellation, values=values / max(float(values.max()), 1e-300)),
            height=max(math.log(self.rewards.max() / worth.sum()), 0),
            climb=float(totals @ climbs**2 / max(float(totals @ climbs), 1e-300)),
            transit=-math.log1p(-under_way) / self.fading * dt,
            traps=self._traps(bins, size * LEVELS),
        )

    def _traps(self, bins: Indices, size: int) -> States:
        jumps, leaving, weights = self._transitions(bins, size)
        order = np.argsort(-weights, kind="stable")
        leaving[order[np.cumsum(weights[order]) - weights[order] < 0.6]] = 1  # The body of the basin.
        times = Solver(row_sums(jumps) + leaving + 1e-9, jumps).solve(np.full(size, self.training.dt))
        held = (times > _TRAP * self.relaxation) & (np.bincount(bins, minlength=size) >= 10 * _WELL_SEEN)
        if not held.any():
            return self.training.states[:0]
        rows = self.rows[(held & (times > 0.9 * times[held].max()))[bins]]
        return self.training.states[rows[:: max(1, len(rows) // 16)]]


def _slow_promoters(before: Floats, after: Floats) -> np.ndarray:
    """The mask of the columns that are 0 or 1, and mostly stay as they were."""
    centred = before - before.mean(axis=0)
    return np.asarray((after.max(axis=0) <= 1) & ((centred * after).sum(axis=0) > _LASTING * (centred**2).sum(axis=0)))


def _covariance(points: Floats, weights: Floats) -> Floats:
    weights = weights / weights.sum()
    centred = points - weights @ points
    return (centred.T * weights) @ centred
