"""Bins with fixed shares of the walkers: a user's grid, and the cells of stores of format version 1."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimation.linear import Floats, Indices
from estimation.microstates import Microstates, States
from grnmsm_sim.data.settings import EnsembleSettings
from grnmsm_sim.data.stores import stored_cells
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.storage.store import Store
from ssa.weighted.bin_mapper import BinMapper, Cores
from ssa.weighted.ensemble import Bins, Sorter
from ssa.weighted.resampling import Integers

#: A progress coordinate such as "a-b", or a grid: each coordinate with its edges or its number of bins.
BinChoice = str | Mapping[str, int | Sequence[float]]

MAX_BINS = 5000

_EVEN_SHARE = 0.2  # The part of the walkers that is spread evenly, in case the bin mapper misjudges their use.
_LEVELS = 64  # The most bins along a progress coordinate.


@dataclass(frozen=True, eq=False)
class Grid:
    """A user's bins: `edges` for each of the expressions `coordinates`."""

    network: Network
    coordinates: Sequence[str]
    edges: Sequence[Sequence[float]]

    @classmethod
    def of(cls, choice: BinChoice, network: Network, sample: States) -> Grid:
        """Where only a number of bins is given, they span `sample`, and are finest where it is densest."""
        axes = {choice: _LEVELS} if isinstance(choice, str) else dict(choice)
        size = math.prod(given if isinstance(given, int) else len(given) + 1 for given in axes.values())
        if not axes or size > MAX_BINS:
            raise InputError(
                f"The grid has {size:,} bins. Give at least one coordinate, and at most {MAX_BINS:,} bins."
            )
        edges = []
        for coordinate, given in axes.items():
            values = network.evaluate(coordinate, sample)
            if isinstance(given, int):
                if not 2 <= given <= MAX_BINS or not np.isfinite(values).all():
                    raise InputError(f"The coordinate {coordinate!r} needs finite values and 2 to {MAX_BINS} bins.")
                given = _edges(values, given)
            edges.append(sorted(map(float, given)))
        return cls(network, list(axes), edges)

    @property
    def size(self) -> int:
        return math.prod(len(edges) + 1 for edges in self.edges)

    def assign(self, states: States) -> Indices:
        bins = np.zeros(len(states), np.int64)
        for coordinate, edges in zip(self.coordinates, self.edges, strict=True):
            bins = bins * (len(edges) + 1) + np.searchsorted(edges, self.network.evaluate(coordinate, states), "right")
        return bins


def _edges(values: Floats, bins: int) -> list[float]:
    """Edges for up to `bins` bins, closest where `values` are densest.

    Evenly spaced ones would be too far apart where a count of a few molecules decides a switch.
    """
    levels, counts = np.unique(values, return_counts=True)
    shares = 0.7 * counts / counts.sum() + 0.3 / len(levels)
    firsts = np.searchsorted(np.cumsum(shares) - shares / 2, np.arange(1, bins) / bins)
    return list(np.unique(levels[np.minimum(firsts, len(levels) - 1)]).tolist())


@dataclass(frozen=True, eq=False)
class _FixedShares:
    shares: Floats  # (bins, origins)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.shares.shape

    def demand(self, slots: Integers, weights: Floats, parts: Floats) -> Floats:
        return self.shares.take(slots) * parts


@dataclass(frozen=True, eq=False)
class GridBins(_FixedShares):
    """A user's `grid` as the bins, with the `cores` that give walkers their origins."""

    grid: Grid
    cores: Cores

    @classmethod
    def of(cls, grid: Grid, mapper: BinMapper, states: States, origins: Indices) -> GridBins:
        """Gives each bin the share of walkers that it had in a training run under `mapper`: `states` and `origins`."""
        shares = np.zeros((grid.size, mapper.shape[1]))
        np.add.at(shares, (grid.assign(states), origins), 1 / len(states))
        return cls((1 - _EVEN_SHARE) * shares + _EVEN_SHARE / np.count_nonzero(shares), grid, mapper.cores)

    def sorter(self) -> Sorter:
        def sort(states: States, origins: Indices) -> tuple[Indices, Indices]:
            return self.grid.assign(states), self.cores.origins(np.ascontiguousarray(self.cores.roots(states)), origins)

        return sort


@dataclass(frozen=True, eq=False)
class CellBins(_FixedShares):
    """The bins of a store of format version 1.

    `cores` has the origin that a walker takes on entering each of the Voronoi `cells`, or -1 if it keeps its own. Those
    cells are also the bins, unless there is a user's `grid`, or a separate set of `own_cells`.
    """

    cells: Microstates
    cores: Indices
    grid: Grid | None
    own_cells: Microstates | None

    def sorter(self) -> Sorter:
        assign, numbers = self.cells.assigner(), np.arange(len(self.cores))  # Takes -1, no cell, to the last.
        own = self.grid.assign if self.grid else self.own_cells.assigner() if self.own_cells else None

        def sort(states: States, origins: Indices) -> tuple[Indices, Indices]:
            cells = numbers.take(assign(states))
            cores = self.cores.take(cells)
            kept = (cores < 0) | (origins == self.shape[1] - 1)
            return own(states) if own else cells, np.where(kept, origins, cores)

        return sort


def stored_bins(store: Store) -> Bins:
    """The bins with which the ensemble in `store` is continued."""
    settings = EnsembleSettings.of(store.settings)
    grid = Grid(store.network, *settings.grid) if settings.grid else None
    if store.attributes["format_version"] == 1:
        own_cells = stored_cells(store, settings.rungs, "rungs") if settings.rungs else None  # That format's key.
        return CellBins(store.plan("shares"), stored_cells(store, settings.cells), store.plan("cores"), grid, own_cells)
    mapper = BinMapper.from_arrays(store.plan)
    return GridBins(store.plan("shares"), grid, mapper.cores) if grid else mapper
