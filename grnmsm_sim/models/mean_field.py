"""The deterministic limit of a network, and a solver that finds its fixed points from many starts at once."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from estimation.linear import Floats
from ssa.model.expression import Expr, Symbol, call, evaluate, symbols
from ssa.model.network import Network
from ssa.model.structure import find_structure

_FAR = 1e13  # A start that gets this many molecules has run away.


class MeanField:
    """dx/dt = flows(x) @ change. Mass action takes its large-number form: h·x²/2 for "2 a", not h·x(x-1)/2.

    States are rows with one column for each species. Only the `free` columns move: sinks, constants and the
    `held` columns stay as they are given. Reactions that change one of the `frozen` columns are left out.
    """

    def __init__(self, network: Network, *, held: Sequence[int] = (), frozen: Sequence[int] = ()) -> None:
        network.require_untreated("The rate equations' analysis")
        self.network = network
        self.free = [column for column in find_structure(network).dynamic if column not in (*held, *frozen)]
        constants: list[float] = []
        factors: list[list[int]] = []
        self._laws: list[tuple[int, Expr, list[str]]] = []  # Those that are not a constant times a monomial.
        rows: list[int] = []
        for row in np.flatnonzero(~network.stoichiometry[:, list(frozen)].any(axis=1)):
            reaction = network.reactions[row]
            members = [name for name, copies in reaction.reactants.items() for _ in range(copies)]
            law = network.laws[row]
            if reaction.rate is not None:
                symmetry = math.prod(map(math.factorial, reaction.reactants.values()))
                law = call("/", network.expression(reaction.rate), symmetry)
                law = call("*", law, *(network.inputs[name] for name in members if name in network.inputs))
                members = [name for name in members if name not in network.inputs]
            else:
                members = []
            if symbols(law) & network.index.keys():
                law = call("*", law, *map(Symbol, members))
                self._laws.append((len(rows), law, sorted(symbols(law) & network.index.keys())))
                constant, members = 0.0, []
            elif not (constant := float(evaluate(law, network.parameters))):
                continue
            rows.append(int(row))
            constants.append(constant)
            factors.append([network.index[name] for name in members])
        order = max([1, *map(len, factors)])
        self._constants = np.array(constants)
        # Column -1 of a padded state is 1.
        self._factors = np.array([row + [-1] * (order - len(row)) for row in factors], int).reshape(-1, order)
        self.change = network.stoichiometry[rows].astype(float)
        left, singular, _ = np.linalg.svd(self.change[:, self.free].T, full_matrices=False)
        #: An orthonormal basis of the directions in which the free species can move.
        self.directions = left[:, singular > 1e-9]

    def flows(self, states: Floats) -> Floats:
        """Each reaction's rate, shape (points, reactions)."""
        flows = self._constants * _padded(states)[:, self._factors].prod(axis=2)
        for row, law, names in self._laws:
            flows[:, row] = self._evaluate(law, names, states[:, [self.network.index[name] for name in names]])
        return flows

    def drift(self, states: Floats) -> Floats:
        return self.flows(states) @ self.change

    def jacobian(self, states: Floats) -> Floats:
        """Among the free species, shape (points, free, free)."""
        from scipy import sparse

        terms = _padded(states)[:, self._factors]
        rows, columns, slopes = [], [], []
        for place in range(terms.shape[2]):
            rows.append(np.arange(len(self._constants)))
            columns.append(self._factors[:, place])
            slopes.append(self._constants * np.delete(terms, place, axis=2).prod(axis=2))
        for row, law, names in self._laws:
            read = np.array([self.network.index[name] for name in names])
            at = states[:, None, read]
            step = 1e-6 * (at + 1e-3) * np.eye(len(read))
            ends = np.stack([at + step, np.maximum(at - step, 0)])
            above, below = self._evaluate(law, names, ends)
            rows.append(np.full(len(read), row))
            columns.append(read)
            slopes.append((above - below) / (ends[0] - ends[1]).sum(axis=2))
        size = len(self.free)
        position = np.full(states.shape[1] + 1, -1)
        position[self.free] = np.arange(size)
        cause = position[np.concatenate(columns)]
        effects = self.change[np.concatenate(rows)][:, self.free] * (cause >= 0)[:, None]
        term, effect = np.nonzero(effects)
        gather = sparse.csr_array(
            (effects[term, effect], (effect * size + cause[term], term)), shape=(size * size, len(cause))
        )
        return (gather @ np.hstack(slopes).T).T.reshape(len(states), size, size)

    def eigenvalues(self, states: Floats) -> np.ndarray:
        """Of the Jacobian within the conserved totals, the least stable first."""
        values = np.linalg.eigvals(np.nan_to_num(self.directions.T @ self.jacobian(states) @ self.directions))
        return np.take_along_axis(values, np.argsort(-values.real, axis=1), axis=1).astype(complex)

    def settle(self, starts: Floats, totals: Floats, *, newton: bool | np.ndarray = False, steps: int = 90) -> Floats:
        """A fixed point from each start, with the conserved totals of the states `totals`; nan where none was found.

        Implicit Euler steps that lengthen follow the flow to a stable point, and end as Newton's method.
        Starts of the mask `newton` begin with long steps, and so find unstable points as well.
        """
        states, free = np.array(starts, dtype=np.float64), self.free
        totals = np.broadcast_to(totals, states.shape)[:, free]
        if not self.directions.size:
            states[:, free] = totals
            return states
        along = self.directions @ self.directions.T
        across = np.eye(len(free)) - along
        length = np.where(np.broadcast_to(newton, len(states)), 1e14, 1.0)  # In units of the fastest process.
        found = np.zeros(len(states), bool)
        active = np.arange(len(states))
        with np.errstate(all="ignore"):
            for _ in range(steps):
                now = states[active]
                flows, jacobian = np.nan_to_num(self.flows(now)), np.nan_to_num(self.jacobian(now))
                here, drift, gross = now[:, free], flows @ self.change[:, free], flows @ abs(self.change[:, free])
                fastest = np.maximum(abs(jacobian).max(axis=(1, 2)), (gross / (here + 1)).max(axis=1))[:, None]
                fastest[fastest == 0] = 1
                matrix = along / length[active, None, None] + across - jacobian / fastest[..., None]
                right = (drift / fastest + (totals[active] - here) @ across)[..., None]
                try:
                    move = np.linalg.solve(matrix, right)[..., 0]
                except np.linalg.LinAlgError:
                    move = (np.linalg.pinv(np.nan_to_num(matrix)) @ right)[..., 0]
                states[active[:, None], free] = np.clip(here + move, 0.01 * here, 10 * here + 10)
                moved = (abs(move) / (here + 1)).max(axis=1)
                balanced = (abs(drift) <= 1e-6 * (gross + 1e-3 * fastest)).all(axis=1)
                found[active] = (moved < 1e-8) & (length[active] >= 1e14) & balanced
                growth = np.select([moved < 1e-3, moved < 0.1, moved < 0.6], [100, 4, 1.6], 0.7)
                length[active] = np.where(length[active] < 1e14, np.clip(length[active] * growth, 1, 1e14), 1e14)
                active = active[~found[active] & (states[active].max(axis=1) < _FAR)]
                if not len(active):
                    break
        states[~found] = np.nan
        return states

    def _evaluate(self, law: Expr, names: list[str], values: Floats) -> Floats:
        # A law written with n(n-1) is negative between 0 and 1.
        columns = dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
        return np.maximum(evaluate(law, {**self.network.parameters, **columns}), 0)


def distinct_points(points: Floats) -> Floats:
    """The rows of `points` that are finite, each once."""
    kept = points[:0]
    for point in points[np.isfinite(points).all(axis=1)]:
        if not (abs(kept - point) <= 1e-4 * (point + 1)).all(axis=1).any():
            kept = np.vstack([kept, point])
    return kept


def _padded(states: Floats) -> Floats:
    return np.column_stack([states, np.ones(len(states))])
