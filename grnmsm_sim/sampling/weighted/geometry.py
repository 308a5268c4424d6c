"""The basins' cores, the metric of each, and bins along the lines between them: all that is known before a switch."""

from __future__ import annotations

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.discovery.sample import BasinSample
from ssa.weighted.bin_mapper import LEVELS, Cores, Tessellation

MAX_AXES = 8  # Of the space in which cells are placed.

_DRAWS = 2000  # From each basin.
_LEAST_VARIANCE = 0.05  # A fifth of Poisson noise: what never varies within a basin must still be told apart.
_BALL, _WALL = 0.9, 0.8  # The part of a basin that is within its core's ball, and behind each wall.
_NARROW_WALL = 0.6
_BOW = 0.25  # How far the side lines bend, towards "all genes off first" and "all on first".
_LEVELS_A_STATION = 5


def find_cores(basins: BasinSample, columns: Indices, shallow: np.ndarray, random: np.random.Generator) -> Cores:
    """The basins of the mask `shallow` get narrow cores, or how a walker leaves would depend on where it entered."""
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
    """The mask of the pairs of `places` with no third one between them, or at a corner of their rectangle."""
    squares = np.square(places[:, None] - places).sum(axis=2)
    detours = squares[:, None, :] + squares[None, :, :]
    own = np.eye(len(places), dtype=bool)
    detours[own[:, None, :] | own[None, :, :]] = np.inf
    shorter = np.maximum(squares[:, None, :], squares[None, :, :]) < 0.98 * squares[:, :, None]
    return ~((detours < 1.05 * squares[:, :, None]) & shorter).any(axis=2) & ~own


def forecast(before: Floats, after: Floats) -> Floats:
    """The matrix that best takes a change in `before` to the change in `after`; the identity where nothing varies.

    As a metric it shrinks what flickers, such as a fast promoter, and counts an mRNA as the protein that it will make.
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


def lines_tessellation(home: Floats, aims: Floats, metric: Floats, stations: int) -> Tessellation:
    """Cells at `stations` points of the way from `home` to each of `aims`, and on two bowed lines beside it."""
    steps = (np.arange(stations) + 0.5) / stations
    points, slopes, intercepts = [home[None]], [np.zeros((1, len(home)))], [np.zeros(1)]
    for way in aims - home:
        slope = metric @ (way @ metric) * (stations * _LEVELS_A_STATION / max(np.square(way @ metric).sum(), 1e-12))
        opposed = min(way.max(), -way.min()) > 0.2 * np.abs(way).max()
        for bow in (0, -_BOW, _BOW) if opposed else (0,):
            points.append(home + np.outer(steps, way) + np.outer(4 * bow * steps * (1 - steps), np.abs(way)))
            slopes.append(np.tile(slope, (stations, 1)))
            intercepts.append(LEVELS / 2 - points[-1] @ slope)
    first = 1 if len(aims) else 0
    centres = np.vstack(points[first:])
    projection = main_axes(metric, np.vstack(points))
    values = np.zeros((len(centres), LEVELS))
    return Tessellation(
        projection, centres @ projection, np.vstack(slopes[first:]), np.concatenate(intercepts[first:]), values
    )
