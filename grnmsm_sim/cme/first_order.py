"""The correction to an averaged master equation, to first order in the time that the fast reactions take."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from estimation.chain import Chain
from estimation.linear import Floats, Solver
from estimation.microstates import States
from grnmsm_sim.cme.listing import jump_table
from ssa.model.expression import Symbol, call
from ssa.reduction.averaging import Averaging
from ssa.reduction.pairs import Pair

_SMOOTHING = 5  # Relaxation times over which a committor is smoothed.


class FirstOrderTerm:
    """The operator P S (-F)^-1 S P on functions of the `totals`, where S and F are the slow and the fast generator.

    P is the mean in the fast equilibrium. F is inverted among the functions that are linear in the complexes' counts,
    which is exact for one promoter and close for anything else.
    """

    def __init__(self, averaging: Averaging, pairs: tuple[Pair, ...], totals: States) -> None:
        network, bound, slow = averaging.network, averaging.bound, averaging.slow
        counts, laws = [Symbol(network.species[column]) for column in bound], [network.laws[row] for row in slow]
        self._counts, self._rates = averaging.means(counts, totals), averaging.means(laws, totals)
        products = averaging.means([call("*", law, count) for law in laws for count in counts], totals)
        self._covariances = (
            products.reshape(len(totals), len(laws), -1) - self._rates[..., None] * self._counts[:, None]
        )
        fluxes = averaging.means([call("+", *(network.laws[row] for row in pair.forward)) for pair in pairs], totals)
        moves = np.array([pair.change(network)[bound] for pair in pairs])
        self._inverse = np.linalg.pinv(np.einsum("np,pi,pj->nij", fluxes, moves, moves), 1e-13, hermitian=True)
        self._jumps = network.stoichiometry[np.ix_(slow, bound)]
        changes = averaging.totals(network.stoichiometry[slow])
        changes[:, np.ptp(totals, axis=0) == 0] = 0  # Sinks are no part of the state.
        ends = jump_table(totals, changes).T
        self._inside, self._ends = ends >= 0, np.where(ends >= 0, ends, np.arange(len(totals))[:, None])

    def __call__(self, function: Floats) -> Floats:
        ends, counts = self._ends, self._counts
        drive = np.einsum("nr,nri->ni", function[ends] - function[:, None], self._covariances)
        slopes = np.einsum("nij,nj->ni", self._inverse, drive)
        landing = self._rates[..., None] * (self._jumps + counts[:, None] - counts[ends])
        terms = (slopes[ends] - slopes[:, None]) * self._covariances + slopes[ends] * landing
        return np.asarray((terms.sum(axis=2) * self._inside).sum(axis=1))


def switching_rates(chain: Chain, cores: np.ndarray, term: FirstOrderTerm, relaxation: float) -> tuple[Floats, Floats]:
    """The rates between the masks `cores` (states, C), without and with `term`, which is added to their logarithms."""
    between, inside = np.flatnonzero(~cores.any(axis=1)), cores * 1.0
    laws = inside * chain.stationary[:, None]
    committors, densities = inside.copy(), laws.copy()
    if len(between):
        rows: sparse.csr_array = chain.jumps[between]
        solver = Solver(chain.exits[between], rows[:, between])
        committors[between] = solver.solve(rows @ inside)
        densities[between] = solver.solve((chain.jumps.T @ densities)[between], transposed=True)
    apart = ~np.eye(cores.shape[1], dtype=bool)
    fluxes = laws.T @ (chain.jumps @ committors) * apart
    # A committor has a kink at the edge of each core, which a slow mode has not. The term would magnify it.
    smoother = Solver(1 + _SMOOTHING * relaxation * chain.exits, chain.jumps * (_SMOOTHING * relaxation))
    modes = smoother.solve(smoother.solve(committors))
    modes = modes @ np.linalg.inv((laws / laws.sum(axis=0)).T @ modes)
    changes = densities.T @ np.column_stack([term(mode) for mode in modes.T])
    rates = fluxes / densities.sum(axis=0)[:, None]
    return rates, rates * np.exp(np.clip(changes / np.where(fluxes > 0, fluxes, np.inf), -30, 30))
