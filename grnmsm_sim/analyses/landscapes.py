"""The stationary law and the slow eigenvectors, seen along one or two coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from estimation.coarse import local_equilibria
from estimation.linear import Floats, Indices
from grnmsm_sim.results.result import Result
from ssa.errors import InputError
from ssa.model.expression import symbols

Coordinates = str | Sequence[str] | None

_MAX_BINS = 2_000


@dataclass(frozen=True, eq=False)
class Binned:
    """Something given on bins along one or two axes. Axis k is `labels[k]`, and has the bin edges `edges[k]`."""

    labels: tuple[str, ...]
    edges: tuple[Floats, ...]

    @property
    def centres(self) -> tuple[Floats, ...]:
        """The middle of each bin, as one array for each axis."""
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)


@dataclass(frozen=True, eq=False)
class Landscape(Binned):
    """The stationary probability on bins along one or two axes. `landscape` returns it.

    Attributes
    ----------
    labels : tuple of str
        The name of each axis.
    edges : tuple of ndarray
        The bin edges along each axis, one more than there are bins.
    centres : tuple of ndarray
        The middle of each bin along each axis.
    probability : ndarray, shape (bins,) or (bins of the first axis, bins of the second)
        The probability of each bin. It sums to 1.
    quasipotential : ndarray
        -ln(probability), which is inf in an empty bin.
    by_macrostate : ndarray, shape (macrostates, ...)
        Each macrostate's part of `probability`. They add up to it.
    contour_levels : ndarray, shape (macrostates,)
        The likeliest half of macrostate c lies in the bins where `by_macrostate[c] >= contour_levels[c]`.
    names : tuple of str
        The names of the macrostates.
    """

    probability: Floats
    by_macrostate: Floats
    contour_levels: Floats
    names: tuple[str, ...]

    @property
    def quasipotential(self) -> Floats:
        """-ln(probability), which is inf in an empty bin."""
        with np.errstate(divide="ignore"):
            return -np.log(self.probability)


@dataclass(frozen=True, eq=False)
class Projection(Binned):
    """An eigenvector on bins along one or two axes. `project_eigenvector` returns it.

    Attributes
    ----------
    labels : tuple of str
        The name of each axis.
    edges : tuple of ndarray
        The bin edges along each axis, one more than there are bins.
    centres : tuple of ndarray
        The middle of each bin along each axis.
    values : ndarray, shape (bins,) or (bins of the first axis, bins of the second)
        A left eigenvector is summed over each bin. A right one is averaged, weighted by the stationary probability, and
        is nan in an empty bin.
    timescale : float
        The relaxation time of its process, in the model's unit. It is inf for the stationary eigenvector.
    """

    values: Floats
    timescale: float


def landscape(result: Result, species: Coordinates = None, *, bins: Any = None) -> Landscape:
    """The stationary probability over one or two coordinates, and each macrostate's part of it.

    Parameters
    ----------
    result : Result
        Sampled or exact.
    species : str or sequence of str, optional
        One or two axes, each a species or an expression such as "a-b"; or "slow" for the two slowest right
        eigenvectors. The default is the proteins, or of more than two, the two that best tell the macrostates apart.
    bins : int, array of edges, or one of these for each axis, optional
        The most bins along an axis, up to 2,000, or their rising edges. The end bins also take what lies beyond them.
        The default is 120 for one axis and 60 for two; for an exact result, unless "slow", 1,000 and 300. Counts get
        bins that are a whole number of molecules wide.

    Returns
    -------
    Landscape
        With `probability`, `quasipotential` and the `centres` of the bins. `result.plot.landscape()` draws it.

    Raises
    ------
    InputError
        If an axis is unknown, is not finite in every state, or reads a species that no rate depends on.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> result = gm.exact("ets", max_count=50)
    >>> gm.landscape(result).probability.shape
    (51, 51)
    >>> barrier = gm.landscape(result, "a-b").quasipotential
    """
    labels, edges, cells = _grid(result, species, bins)
    cloud, count = result.micro.cloud, len(result.names)
    shape = tuple(len(axis) - 1 for axis in edges)
    size = int(np.prod(shape))
    members = result.micro.assignments[cloud.microstates]
    parts = np.bincount(members * size + cells, cloud.weights, count * size).reshape(count, size)
    ranked = -np.sort(-parts, axis=1)
    totals = ranked.cumsum(axis=1)
    levels = ranked[np.arange(count), (totals >= totals[:, -1:] / 2).argmax(axis=1)]
    grids = parts.reshape(count, *shape).astype(float)
    return Landscape(labels, edges, grids.sum(axis=0), grids, levels, result.names)


def project_eigenvector(
    result: Result, index: int, side: str = "left", species: Coordinates = None, *, bins: Any = None
) -> Projection:
    """One eigenvector of the microstate model over one or two coordinates, to show what its process changes.

    Parameters
    ----------
    result : Result
        Sampled or exact.
    index : int
        0 is the stationary eigenvector, 1 that of the slowest timescale t2, 2 that of t3, and so on.
    side : {"left", "right"}, default "left"
        A left eigenvector is a signed density: the process moves probability between its positive and negative parts.
        A right one is a function of the state, nearly constant within each macrostate if the process is slow.
    species : str or sequence of str, optional
        The axes, as for `landscape`.
    bins : int, array of edges, or one of these for each axis, optional
        As for `landscape`.

    Returns
    -------
    Projection
        With the `values` in each bin, and the `timescale`. `result.plot.eigenvectors()` draws it.

    Raises
    ------
    InputError
        If there is no such eigenvector or side, or `landscape` would refuse the axes.
    """
    micro, cloud = result.micro, result.micro.cloud
    if not isinstance(index, Integral) or not 0 <= index < micro.chain.size:
        raise InputError(f"There is no eigenvector {index!r}. Give a number from 0 to {micro.chain.size - 1}.")
    vector = micro.eigenvectors(index + 1, side=side)[cloud.microstates, index]
    labels, edges, cells = _grid(result, species, bins)
    shape = tuple(len(axis) - 1 for axis in edges)
    size = int(np.prod(shape))
    if side == "left":
        masses = np.maximum(np.bincount(cloud.microstates, cloud.weights), 1e-300)
        values = np.bincount(cells, vector * (cloud.weights / masses[cloud.microstates]), size)
    else:
        with np.errstate(invalid="ignore"):
            values = np.bincount(cells, vector * cloud.weights, size) / np.bincount(cells, cloud.weights, size)
    timescales = [np.inf, *result.kinetics.best.timescales]
    if index >= len(timescales):
        timescales = [np.inf, *micro.chain.spectrum(index + 1).timescales]
    return Projection(labels, edges, values.reshape(shape), float(timescales[index]))


def observe(result: Result, text: str, states: np.ndarray) -> Floats:
    """The value of a species or an expression in each of `states`, shape (..., species)."""
    layout, network = result.layout, result.network
    if network is None or text in (*layout.species, *layout.labels):
        columns, values = [layout.column(text)], states[..., layout.column(text)]
    else:
        columns = [network.index[name] for name in symbols(network.expression(text)) if name in network.index]
        values = network.evaluate(text, states)
    for column in set(columns) & set(layout.sinks):
        raise InputError(f"No rate depends on {layout.labels[column]!r}, so it is no part of the model. Use another.")
    if not np.isfinite(values).all():
        raise InputError(f"{text!r} is not finite in every state. Guard it, as in a/(b+1).")
    return np.asarray(values, dtype=np.float64)


def marker_species(result: Result) -> tuple[str, ...]:
    """The one or two proteins that best tell the macrostates apart, in the model's order."""
    layout, micro = result.layout, result.micro
    columns = np.array(layout.proteins or layout.promoters or range(len(layout.species)))
    if len(columns) > 2:
        roots = np.sqrt(micro.states[:, columns])
        levels = local_equilibria(micro.stationary, micro.assignments, len(result.names)).T @ roots
        levels -= levels.mean(axis=0)
        # The second is chosen for what the first does not show already.
        contrast = (levels**2).sum(axis=0) + 1e-6 * micro.stationary @ (roots - micro.stationary @ roots) ** 2
        first = int(contrast.argmax())
        along = levels[:, first] / np.maximum(np.linalg.norm(levels[:, first]), 1e-300)
        contrast -= np.where(along @ levels > 0, 0.9, 0.7) * (along @ levels) ** 2
        contrast[first] = -np.inf
        columns = columns[sorted([first, int(contrast.argmax())])]
    return tuple(layout.labels[column] for column in columns)


def _grid(result: Result, species: Coordinates, bins: Any) -> tuple[tuple[str, ...], tuple[Floats, ...], Indices]:
    """The axes' labels and edges, and the flat bin number of each state in `result.micro.cloud`.

    The end bins take what lies beyond them.
    """
    micro, cloud = result.micro, result.micro.cloud
    slow = isinstance(species, str) and species == "slow" and "slow" not in result.layout.labels
    if slow:
        if micro.chain.size == 1:
            raise InputError("A model of one state has no slow coordinate. Name a species.")
        axes = list(micro.eigenvectors(min(3, micro.chain.size))[cloud.microstates, 1:].T)
        labels: tuple[str, ...] = tuple(f"slow coordinate {number + 1}" for number in range(len(axes)))
    else:
        labels = (species,) if isinstance(species, str) else marker_species(result) if species is None else (*species,)
        if not 1 <= len(labels) <= 2:
            raise InputError(f"A landscape has one or two axes, not {len(labels)}. Name one or two species.")
        axes = [observe(result, label, cloud.states) for label in labels]
    if bins is None:
        # A sample must put enough points in each bin.
        bins = (1000, 300) if result.method == "exact" and not slow else (120, 60)
        bins = bins[len(axes) - 1]
    if isinstance(bins, Integral) or (len(axes) == 1 and np.ndim(bins) == 1 and len(bins) > 1):
        bins = [bins] * len(axes)
    if not hasattr(bins, "__len__") or len(bins) != len(axes):
        raise InputError("bins is one whole number, or a number or an array of edges for each axis.")
    members = micro.assignments[cloud.microstates]
    # Eigenvectors grow without limit in the tails, so the range is that of the body of each macrostate.
    tops = np.array([cloud.weights[members == index].max(initial=0) for index in range(len(result.names))])
    body = cloud.weights >= 1e-5 * tops[members]
    edges = tuple(_edges(axis[body] if slow else axis, wanted) for axis, wanted in zip(axes, bins, strict=True))
    places = [np.searchsorted(ends[1:-1], axis, side="right") for ends, axis in zip(edges, axes, strict=True)]
    return labels, edges, np.ravel_multi_index(places, [len(ends) - 1 for ends in edges])


def _edges(values: Floats, bins: Any) -> Floats:
    if np.ndim(bins):
        edges = np.asarray(bins, dtype=np.float64)
        if not 2 <= len(edges) <= _MAX_BINS + 1 or not (np.diff(edges) > 0).all():
            raise InputError(f"Bin edges must rise, and number from 2 to {_MAX_BINS + 1:,}.")
        return edges
    if not isinstance(bins, Integral) or not 1 <= int(bins) <= _MAX_BINS:
        raise InputError(f"bins is {bins!r}. Give a whole number from 1 to {_MAX_BINS:,}.")
    low, high = values.min(), values.max()
    if low == high or (values == values.round()).all():  # Bins of whole counts, or some would hold more than others.
        width = np.ceil((high - low + 1) / int(bins))
        return low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)
    return np.linspace(low, high, int(bins) + 1)
