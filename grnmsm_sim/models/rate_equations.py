"""What the deterministic rate equations say: fixed points, their stability, and nullclines."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from estimation.linear import Floats
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.mean_field import MeanField, distinct_points
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.structure import find_structure

_STARTS = 128
_ROUNDS = 3, 8  # Of further starts: while they find any new point, and while they find new stable ones.
_SEARCH_SECONDS = 5e-3, 4e-4  # Nominal: for each reaction, and for each entry of the Jacobian.
_MAX_POINTS = 256
MAX_CONFIGURATIONS = 64
_BRIEF = 10  # A promoter state that ends this many times faster than the proteins follow it makes no basin.
_MOST_COPIES = 1e6, 1e10  # That starts reach: most of them, and a few more for a model at the size of a large cell.


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A state in which the deterministic rate equations are at rest.

    Attributes
    ----------
    state : ndarray, shape (species,)
        The amount of each species, in molecules. Sinks, which no rate reads, keep their initial counts.
    amounts : dict of str to float
        The same, by the species' labels.
    eigenvalues : ndarray
        Those of the Jacobian with the conserved totals held, the least stable first, in inverse time units.
    kind : str
        "stable node", "stable focus", "saddle", "unstable node", "unstable focus" or "marginal".
    stable : bool
        Whether it is one of the first two kinds.
    """

    state: Floats
    amounts: dict[str, float]
    eigenvalues: np.ndarray
    kind: str

    @property
    def stable(self) -> bool:
        return self.kind.startswith("stable")


@dataclass(frozen=True, eq=False)
class Nullclines:
    """The flow of the rate equations in the plane of two species, with all others at their quasi-steady state.

    Attributes
    ----------
    labels : (str, str)
        The two species.
    grid : (ndarray, ndarray)
        The amounts along each axis, in molecules. They are closest near 0.
    drift : ndarray, shape (2, points, points)
        `drift[k, i, j]` is the rate of change of `labels[k]` at (`grid[0][i]`, `grid[1][j]`).
    curves : two tuples of ndarray
        `curves[k]` has the lines on which `labels[k]` does not change, each of shape (vertices, 2).
    fixed_points : tuple of FixedPoint
        Those of the whole network.
    """

    labels: tuple[str, str]
    grid: tuple[Floats, Floats]
    drift: Floats
    curves: tuple[tuple[Floats, ...], tuple[Floats, ...]]
    fixed_points: tuple[FixedPoint, ...]


def fixed_points(network: Network) -> list[FixedPoint]:
    """Finds the states in which the deterministic rate equations are at rest, and their stability.

    The search has a few hundred starts, always the same, so it can miss a point with a tiny basin. A stable point need
    not be a phenotype, and slow promoters can make phenotypes where there is none.

    Parameters
    ----------
    network : Network
        The model, as `load` returns it. Its initial state sets the conserved totals.

    Returns
    -------
    list of FixedPoint
        The stable ones first, each with `amounts`, `kind` and `eigenvalues`.

    See Also
    --------
    nullclines : The flow in the plane of two species.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> [point.amounts for point in gm.fixed_points(gm.load("=> a; 10; a => ; 2 * a; a = 0"))]
    [{'a': 5.0}]
    """
    return list(search_fixed_points(network)[0])


def search_cost(network: Network) -> float:
    """Nominal CPU seconds of the search for fixed points, which solves dense systems."""
    size = len(find_structure(network).dynamic)
    return _SEARCH_SECONDS[0] * len(network.reactions) + _SEARCH_SECONDS[1] * size**2 * (1 + size / 300)


@lru_cache(maxsize=16)
def search_fixed_points(network: Network) -> tuple[tuple[FixedPoint, ...], bool]:
    """The points, and whether the search is complete: whether its last round found no new stable one."""
    field, rng, count = MeanField(network), np.random.default_rng(0), _STARTS
    initial = network.initial_state.astype(float)
    starts = scattered_starts(network, count, rng)
    points = distinct_points(field.settle(starts, initial, newton=np.arange(count) % 4 == 3))
    far = scattered_starts(network, count // 4, np.random.default_rng(1), tops=_MOST_COPIES[1])
    points = distinct_points(np.vstack([points, field.settle(far, initial)]))
    known = 0
    for done in range(_ROUNDS[1] + 1):
        complete = not any(_kind(values).startswith("stable") for values in field.eigenvalues(points[known:]))
        if not known < len(points) < _MAX_POINTS or done >= _ROUNDS[not complete]:
            break
        # Saddles lie between the points in hand, and further stable points tend to mix their levels.
        known = len(points)
        first, second = points[rng.integers(known, size=(2, count))]
        share = rng.random((count, 1))
        between = (share * np.sqrt(first) + (1 - share) * np.sqrt(second)) ** 2
        mixed = np.where(rng.random(first.shape) < 0.5, first, second)
        mixed[:, field.free] *= rng.lognormal(0, 1, (count, len(field.free)))
        more = field.settle(np.vstack([between, mixed]), initial, newton=np.arange(2 * count) < 1.25 * count, steps=50)
        points = distinct_points(np.vstack([points, more]))
    points[points < 1e-7] = 0
    found = [
        FixedPoint(state, dict(zip(network.labels, state.tolist(), strict=True)), values, _kind(values))
        for state, values in zip(points, field.eigenvalues(points), strict=True)
    ]
    return tuple(sorted(found, key=lambda point: (not point.stable, *point.state.round(6)))), complete


def scattered_starts(network: Network, count: int, rng: np.random.Generator, tops: ArrayLike | None = None) -> Floats:
    """The initial state, and states whose proteins are spread over all orders of magnitude, up to any `tops`."""
    structure = find_structure(network)
    proteins = list(structure.proteins)
    starts = np.tile(network.initial_state.astype(float), (count, 1))
    reach = 10 ** rng.uniform(1, np.log10(_MOST_COPIES[0]), (count - 1, 1)) if tops is None else tops
    limits = np.minimum(np.array(structure.bounds)[proteins], reach)
    starts[1:, proteins] = (limits + 1) ** rng.beta(0.5, 0.5, (count - 1, len(proteins))) - 0.999
    for group in structure.promoter_groups:
        starts[1:, list(group.species)] = group.total * rng.dirichlet(np.full(len(group.species), 0.3), count - 1)
    return starts


def frozen_basins(network: Network, most: int = MAX_CONFIGURATIONS, brief: float = _BRIEF) -> Floats:
    """The stable points of the proteins under each promoter state that lasts long enough for them to get there.

    That is 1/`brief` of their relaxation time. If there are over `most` promoter states, so many are drawn at random.
    """
    points, ending, relaxing = frozen_points(network, most)
    return points[ending < brief * relaxing]


@lru_cache(maxsize=16)
def frozen_points(network: Network, most: int) -> tuple[Floats, Floats, Floats]:
    """The points, the rate at which each one's promoter state ends, and that at which its proteins relax."""
    structure = find_structure(network)
    groups, rng = structure.promoter_groups, np.random.default_rng(0)
    if not groups:
        return np.zeros((0, len(network.species))), np.zeros(0), np.zeros(0)
    choices = [list(itertools.combinations_with_replacement(group.species, int(group.total))) for group in groups]
    if np.prod([float(len(choice)) for choice in choices]) <= most:
        configurations = list(itertools.product(*choices))
    else:
        configurations = [tuple(c[rng.integers(len(c))] for c in choices) for _ in range(most)]
    starts = scattered_starts(network, 12 * len(configurations), rng)
    for start, configuration in zip(starts, itertools.cycle(configurations)):
        for group, members in zip(groups, configuration, strict=True):
            start[list(group.species)] = [members.count(column) for column in group.species]
    field = MeanField(network, frozen=structure.promoters)
    points = field.settle(starts, network.initial_state.astype(float))
    points = points[np.isfinite(points).all(axis=1)]
    if not field.directions.size or not len(points):
        return points[:0], np.zeros(0), np.zeros(0)
    switching = network.stoichiometry[:, list(structure.promoters)].any(axis=1)
    ending = network.propensities(points)[:, switching].sum(axis=1)
    return points, ending, -field.eigenvalues(points)[:, 0].real


def _kind(eigenvalues: np.ndarray) -> str:
    if not len(eigenvalues) or abs(eigenvalues[0].real) <= 1e-13 * abs(eigenvalues).max():
        return "marginal"
    leading = eigenvalues[0]
    shape = "focus" if abs(leading.imag) > 1e-6 * abs(leading) else "node"
    if leading.real < 0:
        return f"stable {shape}"
    return "saddle" if shape == "node" and eigenvalues[-1].real < 0 else f"unstable {shape}"


def nullclines(
    network: Network, species: Sequence[str] | None = None, *, limits: Sequence[float] | None = None, points: int = 61
) -> Nullclines:
    """Finds the curves on which each of two species is at rest, with all others at their quasi-steady state.

    Parameters
    ----------
    network : Network
        The model, as `load` returns it.
    species : (str, str), optional
        The two species. By default the first two proteins.
    limits : (float, float), optional
        The largest amount on each axis, in molecules; both begin at 0. By default about twice the largest at a fixed
        point or in the initial state.
    points : int, default 61
        The number of grid points along each axis.

    Returns
    -------
    Nullclines
        With the `curves`, the `drift` on the `grid`, and the `fixed_points`.

    Raises
    ------
    InputError
        If the species are not two that change and that rates depend on, a limit is not positive, or `points` is under
        2.

    See Also
    --------
    fixed_points : Where the curves cross.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> gm.nullclines(gm.load("ets"), points=21).drift.shape
    (2, 21, 21)
    """
    from contourpy import contour_generator

    layout = Layout.of(network)
    names = [species] if isinstance(species, str) else species
    columns = list(layout.proteins[:2]) if names is None else [layout.column(name) for name in names]
    if len(columns) != 2 or len(set(columns) & set(layout.dynamic)) != 2:
        raise InputError("Nullclines need two different species that change and that rates depend on. Name two.")
    rests = fixed_points(network)
    initial = network.initial_state.astype(float)
    if limits is None:
        highest = np.max([initial, *(point.state for point in rests)], axis=0)[columns]
        limits = np.minimum(2 * highest + 5, np.array(find_structure(network).bounds)[columns]).tolist()
    if len(limits) != 2 or not min(limits) > 0 or points < 2:
        raise InputError("Nullclines need two positive limits and at least 2 points along each axis.")
    x, y = (top * np.linspace(0, 1, points) ** 1.5 for top in limits)  # Curves bend most near the axes.
    states = np.tile(rests[0].state if rests else initial, (points * points, 1))
    states[:, columns] = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    field = MeanField(network, held=columns)
    settled = np.vstack([field.settle(part, initial) for part in np.array_split(states, 1 + len(states) // 512)])
    drift = field.drift(settled)[:, columns].T.reshape(2, points, points)
    first, second = (tuple(map(np.asarray, contour_generator(x, y, part.T).lines(0.0))) for part in drift)
    labels = layout.labels[columns[0]], layout.labels[columns[1]]
    return Nullclines(labels, (x, y), drift, (first, second), tuple(rests))
