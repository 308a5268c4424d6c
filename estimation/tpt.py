"""Transition path theory, with no assumption of detailed balance and no absolute tolerance."""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from estimation.chain import Chain
from estimation.errors import EstimationError
from estimation.linear import Floats, Solver, off_diagonal, row_sums

Path = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class ReactiveFlux:
    """The paths that leave `source` and reach `target` without coming back. Fluxes are per unit time."""

    source: np.ndarray  # Boolean masks.
    target: np.ndarray
    forward_committor: Floats
    backward_committor: Floats
    gross_flux: sparse.csr_array
    net_flux: sparse.csr_array
    total_flux: float
    rate: float  # The total flux over the probability of having last been in `source`.

    def pathways(self, *, fraction: float = 1.0, limit: int = 1000) -> list[tuple[Path, float]]:
        """Paths and their fluxes, widest first, until `fraction` of the total flux or `limit` paths are reached."""
        flux = self.net_flux
        links = [
            dict(zip(flux.indices[start:stop].tolist(), flux.data[start:stop].tolist(), strict=True))
            for start, stop in pairwise(flux.indptr)
        ]
        found: list[tuple[Path, float]] = []
        carried = 0.0
        while len(found) < limit and carried < fraction * self.total_flux * (1 - 1e-12):
            path, width = _widest_path(links, self.source, self.target)
            if not path:
                break
            for start, end in pairwise(path):
                links[start][end] -= width
            found.append((path, width))
            carried += width
        return found


def reactive_flux(chain: Chain, source: ArrayLike, target: ArrayLike) -> ReactiveFlux:
    """TPT between two sets of states, each given as state numbers or as a boolean mask."""
    start, end = _mask(source, chain.size), _mask(target, chain.size)
    if not start.any() or not end.any() or (start & end).any():
        raise EstimationError("The source and the target must each hold a state, and share none.")
    stationary = chain.stationary
    flow = sparse.csr_array(sparse.diags_array(stationary) @ chain.jumps)
    reverse = sparse.csr_array(sparse.diags_array(1 / stationary) @ flow.T)
    forward, backward = committor(chain.jumps, start, end), committor(reverse, end, start)
    gross = off_diagonal(sparse.diags_array(backward) @ flow @ sparse.diags_array(forward) / (chain.lag or 1.0))
    net = off_diagonal((gross - gross.T).maximum(0))
    total = float(row_sums(gross)[start].sum())
    return ReactiveFlux(start, end, forward, backward, gross, net, total, total / float(stationary @ backward))


def committor(jumps: sparse.csr_array, source: np.ndarray, target: np.ndarray) -> Floats:
    """From each state, the chance of meeting the mask `target` before the mask `source`."""
    chance = target * 1.0
    between = np.flatnonzero(~(source | target))
    if len(between):
        rows = jumps[between]
        chance[between] = Solver(row_sums(rows), rows[:, between]).solve(rows @ chance)
    return np.clip(chance, 0, 1)


def _mask(states: ArrayLike, size: int) -> np.ndarray:
    mask = np.zeros(size, dtype=bool)
    states = np.asarray(states)
    if states.size:
        mask[states] = True
    return mask


def _widest_path(links: list[dict[int, float]], source: np.ndarray, target: np.ndarray) -> tuple[Path, float]:
    """The path whose narrowest link is widest. Of equally wide ones, that with the widest links on the way."""
    heap = [(-np.inf, -np.inf, int(state), -1) for state in np.flatnonzero(source)]
    previous: dict[int, int] = {}
    while heap:
        width, _, state, before = heapq.heappop(heap)
        if state in previous:
            continue
        previous[state] = before
        if target[state]:
            path = [state]
            while previous[path[-1]] >= 0:
                path.append(previous[path[-1]])
            return tuple(reversed(path)), -width
        for neighbour, flux in links[state].items():
            if flux > 0 and neighbour not in previous:
                heapq.heappush(heap, (max(width, -flux), -flux, neighbour, state))
    return (), 0.0
