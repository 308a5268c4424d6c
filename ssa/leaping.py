"""Approximate simulation at a cost that does not grow with the number of molecules.

Reactions that change a scarce species fire one at a time, as in the direct method. All others are leaped: their Poisson
counts over a step pass through a linearly implicit filter (Rosenbrock's scheme with the coefficient (1 + i)/2). That is
of second order in the mean and the variance of what the step resolves, and holds what is faster at its mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.simulator import Stopped

#: A species is counted one by one while fewer than this many of its molecules are lost in a relaxation time.
MOST_COUNTED = 50
#: A trajectory that reaches this many copies is advanced no further.
RUNAWAY = 1e11

_LONGEST_STEP = 1 / 8  # In relaxation times. It makes the slowest timescale 0.3% too long.
_TOLERANCE = 2e-3, 0.5  # A step's error may be this share of a count, plus this many Poisson standard deviations.
_MOST_FIRINGS = 1e18  # The largest Poisson mean that NumPy draws. The filter damps so fast a reaction's noise anyway.
_NUDGE = 1e-6  # The relative step in a count, for the finite-difference slopes of the propensities.
# Nominal CPU seconds of a step: in all, for each reaction, and for each entry of a trajectory's matrices.
_STEP_COST = 2e-4, 4e-5, 4e-8


class Leaper:
    """Advances real-valued states of `network`, whose slowest relaxation within a basin takes the time `relaxation`.

    A *counted* species is rounded to whole molecules, and its reactions fire one at a time. Rounding would break a
    conserved total, so its members are counted either always or never, by their turnover in the `typical` states.
    """

    def __init__(self, network: Network, relaxation: float, typical: Floats) -> None:
        structure = find_structure(network)
        self.network, self.relaxation, self._columns = network, relaxation, list(structure.dynamic)
        self._change = network.stoichiometry[:, self._columns].astype(float)
        self._taken = np.maximum(-self._change, 0)
        self._conserved = np.isin(self._columns, [c for law in structure.conservations for c in law.species])
        losses = (self._propensities(typical) @ self._taken).max(axis=0) * relaxation
        self._always_counted = np.maximum(losses, typical[:, self._columns].max(axis=0)) < MOST_COUNTED

    def frames(
        self, starts: Floats, intervals: Iterable[Floats], random: np.random.Generator, stop: Callable[[], bool]
    ) -> Iterator[tuple[Floats, float]]:
        """Yields the states after each of `intervals`, and the nominal CPU seconds spent on that interval.

        An interval holds a duration for each trajectory. A scarce species that is not counted may dip below 0, which
        keeps its mean right.
        """
        states = np.array(starts, dtype=np.float64)
        steps, turnover = np.full(len(states), np.inf), self._turnover(self._linearized(states)[1])
        for interval in intervals:
            left, cost = np.array(interval), 0.0
            while len(rows := np.flatnonzero((left > 0) & (states.max(axis=1) < RUNAWAY))):
                if stop():
                    raise Stopped
                moved = self._step(states[rows], turnover[rows], steps[rows], left[rows], random)
                states[rows], turnover[rows], steps[rows], left[rows] = moved
                cost += self.step_cost(len(rows))
            yield states.copy(), cost

    def step_cost(self, trajectories: int) -> float:
        reactions, species = self._change.shape
        entries = (species + 3) * (reactions + species)
        return _STEP_COST[0] + _STEP_COST[1] * reactions + _STEP_COST[2] * trajectories * entries

    def averaged(self, states: Floats) -> list[int]:
        """The species that are scarce in some of `states`, and yet change too often to be counted."""
        counts = states[:, self._columns]
        counted = self._counted(np.zeros_like(counts), self._turnover(self._linearized(states)[1]))
        return np.array(self._columns)[((counts > 0) & (counts < MOST_COUNTED) & ~counted).any(axis=0)].tolist()

    def _step(
        self, states: Floats, turnover: Floats, steps: Floats, left: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The new states, turnovers, step sizes and times left. A rejected step takes no time, and shrinks."""
        columns, change = self._columns, self._change
        counts = states[:, columns]
        counted = self._counted(counts, turnover)
        states[:, columns] = counts = np.where(counted, np.floor(counts.clip(0) + random.random(counts.shape)), counts)
        rates, slopes = self._linearized(states)
        leaped = counted @ np.abs(change.T) == 0
        hazards = (rates.clip(0) * ~leaped).cumsum(axis=1)
        with np.errstate(divide="ignore"):
            waits = random.exponential(size=len(states)) / hazards[:, -1]
        allowed = np.minimum(steps, _LONGEST_STEP * self.relaxation)
        times = np.minimum(np.minimum(allowed, left), waits)

        jacobian = (slopes * leaped[:, None]) @ change  # Transposed, since all vectors here are rows.
        damping = np.linalg.inv(np.eye(len(columns)) - (0.5 + 0.5j) * times[:, None, None] * jacobian).real
        damping *= ~counted[:, None]
        firings = rates * leaped * times[:, None]
        drift = _apply(firings @ change, damping)
        # The error is judged without the noise, or rejecting a step would thin the tails.
        ahead = states.copy()
        ahead[:, columns] += drift
        later = self._extended(self._propensities(ahead), slopes, ahead) * leaped * times[:, None]
        error = _apply(_apply((firings + later) @ change / 2 - drift, damping), damping)
        scale = np.maximum(np.abs(counts), np.abs(ahead[:, columns])) + 1
        excess = np.nan_to_num(np.abs(error) / (_TOLERANCE[0] * scale + _TOLERANCE[1] * scale**0.5), nan=np.inf).max(1)
        accepted = excess <= 1

        expected = np.minimum(np.abs(firings), _MOST_FIRINGS)
        noise = _apply((random.poisson(expected) - expected) @ change, damping)
        chosen = (hazards > random.random((len(states), 1)) * hazards[:, -1:]).argmax(axis=1)
        moves = drift + noise + change[chosen] * (times == waits)[:, None]
        states[:, columns] += np.where(accepted[:, None], moves, 0)
        proposed = times * np.clip(0.8 / np.cbrt(excess + 1e-9), 0.1, 3)
        steps = np.where(accepted & (times < allowed), allowed, proposed)
        return states, self._turnover(slopes), steps, left - times * accepted

    def _counted(self, counts: Floats, turnover: Floats) -> NDArray[np.bool_]:
        return np.where(self._conserved, self._always_counted, (counts.clip(0) + 1) * turnover < MOST_COUNTED)

    def _turnover(self, slopes: Floats) -> Floats:
        """How often a molecule of each species is lost in a relaxation time; once at least."""
        return np.maximum((slopes * self._taken.T).sum(axis=2) * self.relaxation, 1)

    def _propensities(self, states: Floats) -> Floats:
        # A law with n(n-1) is negative between 0 and 1.
        return np.nan_to_num(self.network.propensities(states.clip(0)), posinf=0).clip(0)

    def _linearized(self, states: Floats) -> tuple[Floats, Floats]:
        """The propensities, shape (n, reactions), and their slopes, shape (n, species, reactions)."""
        base, size = states.clip(0), len(self._columns)
        nudges = _NUDGE * (base[:, self._columns] + 1)
        probes = np.repeat(base[:, None], size + 1, axis=1)
        probes[:, np.arange(size), self._columns] += nudges
        rates = self._propensities(probes)
        slopes = (rates[:, :-1] - rates[:, -1:]) / nudges[..., None]
        return self._extended(rates[:, -1], slopes, states), slopes

    def _extended(self, rates: Floats, slopes: Floats, states: Floats) -> Floats:
        """Propensities continued in a straight line to counts below 0."""
        return rates + _apply(np.minimum(states[:, self._columns], 0), slopes)


def _apply(vectors: Floats, matrices: Floats) -> Floats:
    return np.einsum("ni,nij->nj", vectors, matrices)


def whole_counts(network: Network, states: Floats, random: np.random.Generator) -> NDArray[np.int32]:
    """`states`, shape (..., species), rounded at random, so that the means and each promoter's total are kept."""
    states = states.clip(0)
    counts = np.floor(states + random.random(states.shape))
    for group in find_structure(network).promoter_groups:
        edges = states[..., list(group.species)].cumsum(axis=-1)
        edges = np.floor(group.total * edges / edges[..., -1:] + random.random((*states.shape[:-1], 1)))
        counts[..., list(group.species)] = np.diff(edges, prepend=0)
    return counts.astype(np.int32)
