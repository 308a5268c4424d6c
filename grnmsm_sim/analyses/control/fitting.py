"""The generator between macrostates, and its derivatives, from smooth memberships fitted to the network's generator."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.coarse import Kinetics, small_kinetics
from estimation.counting import Runner
from estimation.escape import Escape, Sample, reactive_weights, solve_escape
from estimation.linear import Floats, Indices
from estimation.microstates import States
from estimation.smooth import Basis
from grnmsm_sim.analyses.control.geometry import Geometry
from grnmsm_sim.analyses.control.points import Guess, draw, first_guesses, relaxation_time, switching_cloud
from grnmsm_sim.analyses.control.quantities import logarithms
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.results.result import Result

_POOL = 30_000  # States that each fit draws its own from.
_MOST_CORRECTION = 4.0  # How far a fit may move a logit from its first guess. It may be wild between its states.
_MOST_VALUES = 3e7  # Of the splines at all neighbours: 240 MB.


class PastDeadline(Exception):
    """The fit was given up at its deadline."""


@dataclass(frozen=True)
class FitSize:
    """How many states a fit draws, how many centres its splines have, and its functions for promoters and complexes."""

    states: int
    centres: int
    modified: int


@dataclass(frozen=True, eq=False)
class Fitted:
    """A `generator` between the macrostates, and its `changes`, shape (directions, C, C)."""

    generator: Floats
    changes: Floats
    settled: bool

    @property
    def sound(self) -> bool:
        finite = np.isfinite(self.generator).all() and np.isfinite(self.changes).all()
        return bool(self.settled and finite and ((self.lifetimes > 0) & (self.lifetimes < 1e280)).all())

    @property
    def kinetics(self) -> Kinetics:
        return small_kinetics(self.generator * (1 - np.eye(len(self.generator))))

    @property
    def lifetimes(self) -> Floats:
        return 1 / (self.generator * (1 - np.eye(len(self.generator)))).sum(axis=1)

    def derivatives(self, lifetimes: Floats) -> Floats:
        """Shape (quantities, directions), with the rates out of each macrostate scaled to its entry of `lifetimes`."""
        apart = 1 - np.eye(len(self.generator))
        exits = (self.generator * apart).sum(axis=1, keepdims=True)
        scale, columns = apart / (exits * lifetimes[:, None]), []
        for change in self.changes:
            step = 1e-4 / max(np.abs(change * apart / exits).max(), 1e-6)
            up, down = (logarithms(small_kinetics((self.generator + s * change) * scale)) for s in (step, -step))
            columns.append((up - down) / (2 * step))
        return np.column_stack(columns)


@dataclass(eq=False)
class _Pool:
    """The states from which the fits for one macrostate draw, and the best `logits` for them so far."""

    guess: Guess
    states: States
    weights: Floats
    cells: Indices
    logits: Floats


class Fitter:
    """Fits a result again and again. Each fit draws new states, and starts from the one before.

    Raises `PastDeadline` after `deadline`, which is on the clock of `time.monotonic`.
    """

    def __init__(self, result: Result, parameters: Parameters, run: Runner, deadline: float) -> None:
        self._deadline = deadline
        self._parameters, self._homes = parameters, result.micro.assignments
        self._relaxation, self._random = relaxation_time(result), np.random.default_rng(0)
        guesses = first_guesses(result)
        cloud = switching_cloud(result, guesses, run, deadline - time.monotonic())
        states = cloud.states.astype(np.int32)
        self._geometry = Geometry(parameters.network, states[:: 1 + len(states) // 50_000])
        self._pools = []
        for guess in guesses[:1] if len(guesses) == 2 else guesses:  # Of two memberships, one is the rest.
            logits = guess.logits[cloud.microstates]
            needs = reactive_weights(cloud.weights * guess.emphasis[cloud.microstates], logits)
            rows, chances = draw(needs, _POOL, self._random)
            weights = cloud.weights[rows] / chances
            self._pools.append(_Pool(guess, states[rows], weights, cloud.microstates[rows], logits[rows]))

    def fit(self, size: FitSize) -> Fitted:
        return _joined([self._solve(pool, size) for pool in self._pools])

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise PastDeadline

    def _solve(self, pool: _Pool, size: FitSize) -> tuple[Escape, Floats]:
        """The escape, and the derivatives of its outputs, shape (directions, 2 C)."""
        self._check_time()
        geometry, emphasis, count = self._geometry, pool.guess.emphasis[pool.cells], len(pool.guess.levels)
        needs = reactive_weights(pool.weights * emphasis, pool.logits)
        most = _MOST_VALUES / (size.centres * (1 + 2 * geometry.dimensions))
        rows, chances = draw(needs, int(min(size.states, most)), self._random)
        basis = Basis.placed(geometry.places(pool.states[rows]), needs[rows] / chances, size.centres, size.modified)
        states, weights, parents = geometry.with_fleeting(pool.states[rows], pool.weights[rows] / chances)
        rows = rows[parents]
        homes = self._homes[pool.cells[rows]]
        reached, ends, rates = geometry.neighbours(states)
        table = basis.at(geometry.places(reached))
        sample = Sample(table, ends, rates, weights, homes, emphasis[rows])
        escape = solve_escape(sample, pool.logits[rows], pool.guess.levels, self._relaxation, self._check_time)
        changes = np.zeros((self._parameters.size, 2 * count))
        for reaction, _, slopes in self._parameters.slopes(states):
            if (jump := geometry.jump_of[reaction]) >= 0:
                for direction, slope in slopes.items():
                    changes[direction] += (slope * escape.gains[:, jump]) @ escape.adjoints
                    changes[direction, count:] += np.bincount(homes, slope * escape.drifts[:, jump], count)
        if escape.settled:
            first = pool.guess.logits[pool.cells]
            fitted = basis.at(geometry.places(pool.states)).values(escape.coefficients)
            pool.logits = first + np.clip(fitted - first, -_MOST_CORRECTION, _MOST_CORRECTION)
        return escape, changes


def _joined(solved: Sequence[tuple[Escape, Floats]]) -> Fitted:
    """The generator k M⁻¹ from the fits of all memberships h.

    Within each macrostate, k is the rate at which each h changes under the network's generator, and M is its mean.
    """
    outputs, changes = np.stack([e.outputs for e, _ in solved], axis=-1), np.stack([c for _, c in solved], axis=-1)
    if len(solved) == 1:
        outputs, changes = np.array([[0, 0], [0, 0], [0, 1], [0, 1]]) + outputs * [1, -1], changes * [1, -1]
    count = outputs.shape[1]
    inverse = np.linalg.inv(outputs[count:])
    generator = outputs[:count] @ inverse
    changes = (changes[:, :count] - generator @ changes[:, count:]) @ inverse
    return Fitted(generator, changes, all(escape.settled for escape, _ in solved))
