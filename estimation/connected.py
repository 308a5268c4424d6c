"""From counts to chains on one strongly connected set, at every lag and with any group left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from estimation.chain import Chain
from estimation.counting import Counts, unstuck
from estimation.errors import EstimationError
from estimation.linear import Floats, Indices, off_diagonal, row_sums

#: Switches supposed between basins that the data do not join: for the estimate, and for its two 95% bounds.
SUPPOSED, FEWEST, MOST = 0.5, 1e-7, 3.0
#: A strongly connected part counts as a basin if its lifetime is at least so many of the shortest lag.
LEAST_STAY = 16

_LEFT_OUT = 1e-6  # A group left out keeps this weight, so that no resample falls apart.
_MAX_PARTS = 32  # Basins that are linked. Any others are dropped, and show in `dropped_weight`.


@dataclass(frozen=True)
class Link:
    """A switch that was never seen, from one basin's busiest cell to another's. `weight` is that of one walker."""

    start: int
    end: int
    weight: float


@dataclass(frozen=True, eq=False)
class ConnectedCounts:
    """`counts` on the cells `cell_ids`, which are strongly connected at every lag. Indices are positions in it.

    Basins that the data do not join both ways are kept, and joined by `links`. Whatever depends on those
    is then only bounded, by varying them from `FEWEST` to `MOST`.
    """

    counts: Counts
    cell_ids: Indices
    links: tuple[Link, ...]

    @classmethod
    def of(cls, counts: Counts, least_stay: float = LEAST_STAY) -> ConnectedCounts:
        """Links the basins that are apart, and drops cells until the rest are strongly connected at every lag."""
        totals = counts.totals
        if not all(total.nnz for total in totals):
            raise EstimationError("The trajectories are shorter than the lag. Sample for longer, or use a shorter lag.")
        links: list[Link] = []
        cells, size = np.arange(len(counts.weights)), -1

        def graph(total: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
            """The counts and links among `cells`, and the strongly connected part of each cell."""
            inner = (total + _link_matrix(links, np.ones(len(links)), total.shape[0]))[cells][:, cells]
            return inner, connected_components(inner, connection="strong")[1]

        while len(cells) != size:
            size = len(cells)
            # Basins that touch at one lag, or through a dropped cell, may be apart at another.
            for lag, total in zip(counts.lags, totals, strict=True):
                inner, parts = graph(total)
                kept = (least_stay / (1 + least_stay)) ** (lag / counts.lags[0])  # The same lifetime at every lag.
                if missing := _missing_links(inner, parts, total[cells][:, cells], counts, cells, kept):
                    links += missing
                    inner, parts = graph(total)
                cells = cells[parts == _internal_weight(inner, parts).argmax()]
        position = {int(cell): index for index, cell in enumerate(cells)}
        inside = [link for link in links if link.start in position and link.end in position]
        return cls(counts, cells, tuple(Link(position[k.start], position[k.end], k.weight) for k in inside))

    def late(self, groups: Sequence[int]) -> Chain:
        """T of a weighted run at the first lag, with the second half of each of `groups` in place of its first.

        A thousandth of the group's whole counts is added, which keeps the same cells connected.
        """
        counts = self.counts
        parts = [2 * counts.late[g] + 1e-3 * own[0] if g in groups else own[0] for g, own in enumerate(counts.matrices)]
        return replace(self, counts=replace(counts, matrices=[[part] for part in parts], lags=counts.lags[:1])).chain(0)

    def doubting(self, assignments: Indices, basins: Sequence[int]) -> ConnectedCounts:
        """With supposed links out of `basins`, whose exits were seen too seldom for their flux to be believed."""
        weights = self.counts.weights[self.cell_ids]
        busiest = [int(np.where(assignments == basin, weights, -1).argmax()) for basin in range(assignments.max() + 1)]
        shares = np.bincount(assignments, weights) / self.counts.weights.sum() / (len(busiest) - 1)
        links = [Link(busiest[b], end, float(shares[b])) for b in basins for end in busiest if end != busiest[b]]
        return replace(self, links=(*self.links, *links))

    @property
    def size(self) -> int:
        return len(self.cell_ids)

    @property
    def groups(self) -> int:
        return len(self.counts.matrices)

    @property
    def lags(self) -> Floats:
        """In units of time."""
        return np.array(self.counts.lags) * self.counts.dt

    @property
    def dropped_weight(self) -> float:
        outside = np.delete(self.counts.weights, self.cell_ids).sum() + self.counts.unassigned
        return float(outside / (self.counts.weights.sum() + self.counts.unassigned))

    @property
    def resolved(self) -> np.ndarray:
        """The cells that were seen often, and by several groups."""
        frames = self.counts.frames[:, self.cell_ids]
        return (frames.sum(axis=0) >= 50) & ((frames > 0).sum(axis=0) >= min(3, self.groups))

    def chain(self, index: int, *, without: Sequence[int] = (), supposed: Floats | None = None) -> Chain:
        """T at the lag of `index`, `without` some groups, and with `supposed` switches along each link."""
        matrix = self._totals[index]
        if without:
            left_out = self._restrict(reduce(add, (self.counts.matrices[group][index] for group in without)))
            matrix = matrix - (1 - _LEFT_OUT) * left_out
        if self.size == 1:
            return Chain(sparse.csr_array((1, 1)), float(self.lags[index]))
        if self.counts.weighted:
            entries, origins = matrix.tocoo(), np.round(self.counts.means[self.cell_ids, -1])
            own = entries.data * (origins[entries.row] == origins[entries.col])
            within = sparse.csr_array((own, (entries.row, entries.col)), shape=matrix.shape)
            matrix = off_diagonal(matrix) + sparse.diags_array(unstuck(matrix, within))
        if self.links:
            supposed = np.full(len(self.links), SUPPOSED) if supposed is None else supposed
            # One switch is counted by as many sliding pairs as the lag has frames.
            matrix = matrix + _link_matrix(self.links, supposed * self.counts.lags[index], self.size)
        return Chain.from_transitions(matrix, float(self.lags[index]))

    def extremes(self) -> list[Floats]:
        """Values of `supposed` that between them bound what the unseen switches could do."""
        starts = np.array([link.start for link in self.links])
        masks = [starts == start for start in np.unique(starts)]
        masks += [~mask for mask in masks] + [starts >= 0, starts < 0]
        return [np.where(mask, MOST, FEWEST) for mask in np.unique(masks, axis=0)]

    @cached_property
    def _totals(self) -> list[sparse.csr_array]:
        return [self._restrict(total) for total in self.counts.totals]

    def _restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if self.size == matrix.shape[0] else matrix[self.cell_ids][:, self.cell_ids]


def _link_matrix(links: Sequence[Link], switches: Floats, size: int) -> sparse.csr_array:
    weights = switches * np.array([link.weight for link in links])
    return sparse.csr_array((weights, ([k.start for k in links], [k.end for k in links])), shape=(size, size))


def _internal_weight(matrix: sparse.csr_array, parts: Indices) -> Floats:
    entries = matrix.tocoo()
    inside = parts[entries.row] == parts[entries.col]
    return np.bincount(parts[entries.row[inside]], entries.data[inside], parts.max() + 1).astype(float)


def _missing_links(
    graph: sparse.csr_array, parts: Indices, matrix: sparse.csr_array, counts: Counts, cells: Indices, kept: float
) -> list[Link]:
    """Links from each basin to those that it does not reach in `graph`: the counts `matrix`, and earlier links.

    A basin is one of the strongly connected `parts` that still holds the share `kept` of its visitors after the lag.
    """
    internal, total = _internal_weight(matrix, parts), np.bincount(parts, row_sums(matrix))
    frames = np.bincount(parts, counts.frames.sum(axis=0)[cells])
    lasting = (internal > kept * total) & (frames >= 4 * LEAST_STAY * counts.lags[0])
    basins = [part for part in np.argsort(-frames, kind="stable") if lasting[part]][:_MAX_PARTS]
    if len(basins) < 2:
        return []
    busiest = [int(np.where(parts == part, counts.weights[cells], -1).argmax()) for part in basins]
    unreached = np.isinf(shortest_path(graph, unweighted=True, indices=busiest)[:, busiest])
    # Walkers of one replica are not independent, so a replica's share of a basin counts as one walker.
    walker = total[basins] / counts.weights.sum() if counts.weighted else np.ones(len(basins))
    return [
        Link(int(cells[busiest[start]]), int(cells[busiest[end]]), float(walker[start] / unreached[start].sum()))
        for start, end in zip(*np.nonzero(unreached), strict=True)
    ]
