"""Placing microstates on a sample, so that barriers and rare regions get cells as well as the basins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation import compiled
from estimation.linear import Floats
from estimation.microstates import Columns, Microstates, States, as_columns, distinct_rows, totals

_SITES_PER_CELL = 24  # Points that k-means is given for each cell.
_FINE_SPACING = 0.05  # Of the first lattice in `_thin`, at most: a tenth of the noise in a count's square root.
_TEMPERING = 0.4  # Cells follow this power of the density. At 1, a barrier would get none.


def place_microstates(
    sample: States,
    cells: int,
    *,
    features: Sequence[int],
    keys: Sequence[int] = (),
    projection: Floats | None = None,
    frames: Floats | None = None,
    least_frames: float = 1,
    tempering: float = _TEMPERING,
    parts: Columns | None = None,
) -> Microstates:
    """About `cells` microstates on the columns `features` of `sample`, with the columns `keys` kept exact.

    If the sample has few enough distinct states, each is its own cell. Each row stands for its entry of `frames`.
    A cell with under `least_frames` is merged into its neighbours: barely visited states fake slow processes.
    Cells follow the density to the power `tempering`. For `projection` and `parts`, see `Microstates`.
    """
    sample = totals(sample, parts)
    key_columns, feature_columns = as_columns(keys), as_columns(features)
    first, inverse = distinct_rows(sample, [*keys, *features])
    states, visits = sample[first], np.bincount(inverse).astype(float)
    # One row is no evidence for a cell, however many frames it stands for.
    held = visits if frames is None else np.bincount(inverse, np.minimum(frames, least_frames / 3)).astype(float)
    key_rows, blocks = distinct_rows(states, keys)
    kind = "bins" if projection is None else "slow coordinates"
    if projection is None:
        projection = np.eye(len(features))
        if len(states) <= 1.5 * cells and visits[held < least_frames].sum() <= 0.01 * len(sample):
            kind = "exact"
    points = np.sqrt(states[:, feature_columns]) @ projection
    if kind == "exact":
        centres = [points[blocks == block] for block in range(len(key_rows))]
    else:
        points, blocks, weights = _thin(points, blocks, visits, _SITES_PER_CELL * cells)
        weights **= tempering
        shares = np.maximum(1, np.round(cells * np.bincount(blocks, weights) / weights.sum())).astype(int)
        centres = [k_means(points[blocks == b], weights[blocks == b], share) for b, share in enumerate(shares)]
    offsets = np.cumsum([0, *map(len, centres)])
    keys_seen = states[key_rows][:, key_columns]
    microstates = Microstates(kind, key_columns, keys_seen, offsets, feature_columns, projection, np.vstack(centres))
    return replace(_without_sparse_cells(microstates, states, held, least_frames), parts=parts)


def k_means(points: Floats, weights: Floats, count: int, iterations: int = 8) -> Floats:
    """Up to `count` centres of weighted points, by Lloyd's method from a k-means++ start. Repeatable."""
    if len(points) <= count:
        return points
    random = np.random.default_rng(0)
    chosen, distances = [int(weights.argmax())], np.full(len(points), np.inf)
    along = np.ascontiguousarray(points.T)
    for _ in range(count - 1):
        distances = np.minimum(distances, np.square(along - along[:, chosen[-1:]]).sum(axis=0))
        chances = np.cumsum(weights * distances)
        if chances[-1] == 0:
            break
        chosen.append(int(np.searchsorted(chances, random.random() * chances[-1])))
    centres, single = points[chosen], np.array(points, dtype=np.float32, order="C")
    for _ in range(iterations):
        labels = compiled.nearest_centres(single, np.array(centres.T, dtype=np.float32, order="C"))
        centres = _means(points, weights, np.unique(labels, return_inverse=True)[1])
    return centres


def _means(points: Floats, weights: Floats, labels: np.ndarray) -> Floats:
    totals = np.bincount(labels, weights)
    means = np.empty((len(totals), points.shape[1]))
    for axis, along in enumerate(points.T):
        means[:, axis] = np.bincount(labels, weights * along) / totals
    return means


def _thin(points: Floats, blocks: np.ndarray, visits: Floats, limit: int) -> tuple[Floats, np.ndarray, Floats]:
    """Pools the points on the finest lattice with at most `limit` sites in use. Visits then measure density."""
    extent = np.ptp(points, axis=0).max(initial=0)
    spacing = min(extent / limit, _FINE_SPACING)
    while len(points) > max(limit, blocks.max() + 1) and 0 < spacing < 4 * extent:
        sites = np.column_stack([np.floor((points - points.min(axis=0)) / spacing), blocks])
        first, inverse = distinct_rows(sites.astype(np.int32), range(sites.shape[1]))
        if len(first) <= limit:
            return _means(points, visits, inverse), blocks[first], np.bincount(inverse, visits).astype(float)
        spacing *= max(1.2, min(4.0, (len(first) / limit) ** (1 / points.shape[1])))
    return points, blocks, visits.copy()


def _without_sparse_cells(microstates: Microstates, states: States, visits: Floats, least: float) -> Microstates:
    for threshold in (least / 4, least / 2, least):  # In steps, so that sparse neighbours can add up to one cell.
        frames = np.bincount(microstates.assign(states), visits, microstates.size)
        tops = np.maximum.reduceat(frames, microstates.offsets[:-1])
        keep = (frames >= threshold) | (frames == np.repeat(tops, np.diff(microstates.offsets)))
        if not keep.all():
            microstates = microstates.subset(keep)
    return microstates
