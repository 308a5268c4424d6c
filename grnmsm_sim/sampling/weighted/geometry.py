"""The geometry of the first bins, in square-rooted counts: cores, metrics, and cells on the lines between basins."""

from __future__ import annotations

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.discovery.sample import BasinSample
from ssa.weighted.bin_mapper import LEVELS, Cores, Tessellation

MAX_AXES = 8  # The most dimensions of the space in which cells are placed.

_DRAWS = 2000  # States drawn from each basin to shape its core.
_LEAST_VARIANCE = 0.05  # A fifth of Poisson noise, added so that a species which is constant in a basin has a scale.
_BALL, _WALL = 0.9, 0.8  # The part of a basin's states within its core's ellipsoid, and behind each wall.
_NARROW_WALL = 0.6  # The part behind each wall of a shallow basin.
_BOW = 0.25  # How far the side lines bend, towards "all genes off first" and "all on first".
_LEVELS_A_CELL = 5  # Levels that a walker passes between the centres of two cells on a line.


def find_cores(basins: BasinSample, columns: Indices, shallow: np.ndarray, random: np.random.Generator) -> Cores:
    """A core for each basin: an ellipsoid, cut off by a flat wall on each side that faces another basin.

    The basins of the mask `shallow` get narrower cores. A walker may leave such a basin before it has forgotten where
    it entered, and that memory would bias the rates.
    """
    samples = [np.sqrt(basins.states[basins.draw_from(b, _DRAWS, random)][:, columns]) for b in range(basins.count)]
    centres, parts = np.array([sample.mean(axis=0) for sample in samples]), []
    for sample, centre, narrow in zip(samples, centres, shallow, strict=True):
        variances, vectors = np.linalg.eigh((sample - centre).T @ (sample - centre) / len(sample))
        axes = (vectors / np.sqrt(np.maximum(variances, 0) + _LEAST_VARIANCE)).T
        points, others = (sample - centre) @ axes.T, (centres - centre) @ axes.T
        distances = np.linalg.norm(others, axis=1)
        walls = others / np.maximum(distances, 1e-9)[:, None]
        limits = np.quantile(points @ walls.T, _NARROW_WALL if narrow else _WALL, axis=0)
        limits = limits if narrow else np.maximum(limits, distances / 8)  # A far basin needs no wall so close.
        parts.append((axes, np.quantile(np.square(points).sum(axis=1), _BALL) + 1e-6, walls, limits + 1e-6))
    return Cores(np.array(columns, np.int64), centres, *(np.array(part) for part in zip(*parts, strict=True)))


def neighbours(places: Floats) -> np.ndarray:
    """The mask of the pairs of `places` between which to try a direct route.

    A pair is left out if a third place lies within, or about on, the sphere that has the pair as its diameter. So the
    diagonals of a rectangle of four basins are not tried.
    """
    squares = np.square(places[:, None] - places).sum(axis=2)
    detours = squares[:, None, :] + squares[None, :, :]
    own = np.eye(len(places), dtype=bool)
    detours[own[:, None, :] | own[None, :, :]] = np.inf
    shorter = np.maximum(squares[:, None, :], squares[None, :, :]) < 0.98 * squares[:, :, None]
    return ~((detours < 1.05 * squares[:, :, None]) & shorter).any(axis=2) & ~own


def forecast(before: Floats, after: Floats) -> Floats:
    """The regression matrix from states `before` to the same walkers `after`; the identity where nothing varies.

    It serves as a metric: distances are taken between states times this matrix, that is, between their expected
    futures. So a fast promoter hardly counts, and an mRNA counts as the protein that it will make.
    """
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    prior = 2e-3 * len(before) * np.eye(before.shape[1])
    return np.linalg.solve(before.T @ before + prior, before.T @ after + prior)


def main_axes(metric: Floats, points: Floats) -> Floats:
    """`metric`, cut down to the directions in which `points` spread most."""
    if metric.shape[1] <= MAX_AXES:
        return metric
    spread = (points - points.mean(axis=0)) @ metric
    return metric @ np.linalg.eigh(spread.T @ spread)[1][:, : -MAX_AXES - 1 : -1]


def lines_tessellation(home: Floats, aims: Floats, metric: Floats, cells: int) -> Tessellation:
    """So many `cells` along the line from `home` to each of `aims`, with levels that rise along it.

    Where some species rise and others fall, two curves beside the line get cells too, since a switch may pass through a
    state with both low or both high. With no `aims` there is one cell, at `home`.
    """
    steps = (np.arange(cells) + 0.5) / cells
    points, slopes, intercepts = [home[None]], [np.zeros((1, len(home)))], [np.zeros(1)]
    for way in aims - home:
        slope = metric @ (way @ metric) * (cells * _LEVELS_A_CELL / max(np.square(way @ metric).sum(), 1e-12))
        opposed = min(way.max(), -way.min()) > 0.2 * np.abs(way).max()
        for bow in (0, -_BOW, _BOW) if opposed else (0,):
            points.append(home + np.outer(steps, way) + np.outer(4 * bow * steps * (1 - steps), np.abs(way)))
            slopes.append(np.tile(slope, (cells, 1)))
            intercepts.append(LEVELS / 2 - points[-1] @ slope)
    first = 1 if len(aims) else 0
    centres = np.vstack(points[first:])
    projection = main_axes(metric, np.vstack(points))
    values = np.zeros((len(centres), LEVELS))
    return Tessellation(
        projection, centres @ projection, np.vstack(slopes[first:]), np.concatenate(intercepts[first:]), values
    )
