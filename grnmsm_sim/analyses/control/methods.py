"""The estimators of sensitivities, in order of preference, and what the differences between fits say of their error."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimation.counting import Runner
from estimation.errors import EstimationError
from estimation.linear import Floats
from grnmsm_sim.analyses.control.enumerated import enumerated_cost, enumerated_derivatives
from grnmsm_sim.analyses.control.fitting import FitSize, Fitted, Fitter, PastDeadline
from grnmsm_sim.analyses.control.lattice import lattice_cost, lattice_fit
from grnmsm_sim.analyses.control.points import relaxation_time
from grnmsm_sim.analyses.control.quantities import Derivatives, are_times, quantities
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.planning.estimator import Declined, Estimator
from grnmsm_sim.results.codes import warn
from grnmsm_sim.results.result import Result
from ssa.errors import Notice
from ssa.model.structure import find_structure

_SOLVING = 0.7  # Of the time, for solving the master equation. If that fails, the rest is enough for a fit.
_FIRST = FitSize(1000, 30, 100)  # This fit only shows the later ones which states to draw.
_USUAL = FitSize(3000, 70, 300), FitSize(4000, 120, 450)
_LARGEST = FitSize(10_000, 240, 900)
_SECONDS = 0.2, 1.3  # Nominal, of the usual fits of one membership: without promoter states, and with them.
_AGREED = 0.04  # Two fits that differ by less than this part of the largest sensitivity need no third.

# The parts of an interval, each times the quantity's largest sensitivity.
_DIFFERENCE = 1.5  # Times the largest difference between the last two fits.
_FLOOR = 0.015  # For what the fits have in common: the sample, and the first guess.
_BORDER = 0.3  # Times relaxation time over lifetime, for where the borders of the macrostates are drawn.
_MISS = 2.0  # Times the miss of the sum rule, over the height of the barrier.

_ALLOWED = 0.1, 0.04  # A fitted log time may miss the result's by the first, or by the second per e-fold of barrier.
_FAILURES = (np.linalg.LinAlgError, EstimationError)


@dataclass(eq=False)
class DerivativeProblem:
    """The derivatives of `result`. Methods are chosen for `seconds`, and given up at `deadline`, a `time.monotonic`."""

    result: Result
    parameters: Parameters
    run: Runner
    seconds: float
    deadline: float
    best: Derivatives | None = None  # Of the fits so far.
    listed: bool = False  # Whether the lattice has been tried.

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def bounded(self) -> bool:
        """Whether some lifetime has only a lower bound."""
        return not all(math.isfinite(state.lifetime.high) for state in self.result.macrostates)

    @property
    def spline_cost(self) -> float:
        count = len(self.result.names)
        return _SECONDS[bool(find_structure(self.parameters.network).promoters)] * (count if count > 2 else 1)

    def on_lattice(self) -> Derivatives | None:
        """The derivatives on every state of a box. None if that fails, or would not end in time."""
        self.listed = True
        with suppress(*_FAILURES):
            in_time = lattice_cost(self.result, self.parameters) <= self.left
            if in_time and (fitted := lattice_fit(self.result, self.parameters)) and fitted.sound:
                values = _values(self.result, fitted)
                return _with_margins(self.result, fitted, values, np.zeros(len(values)), "lattice")
        return None


class SolvedDerivatives(Estimator[DerivativeProblem, Derivatives | Notice]):
    """Of an exact result, by solving it again with each parameter moved."""

    def cost(self) -> float:
        result = self.problem.result
        exact = result.method == "exact" and "reduction" not in result.provenance
        return enumerated_cost(result, self.problem.parameters) if exact else math.inf

    def allowance(self) -> float:
        return _SOLVING * self.problem.seconds

    def estimate(self) -> Derivatives:
        problem = self.problem
        if not (found := enumerated_derivatives(problem.result, problem.parameters, _SOLVING * problem.left)):
            raise Declined("The master equation cannot be differentiated within the budget. Raise --budget.")
        return found


class LatticeDerivatives(Estimator[DerivativeProblem, Derivatives | Notice]):
    """On every state of the box that the frames span, where that is quicker than splines."""

    def cost(self) -> float:
        return math.inf if self.problem.bounded else lattice_cost(self.problem.result, self.problem.parameters)

    def allowance(self) -> float:
        return self.problem.spline_cost

    def estimate(self) -> Derivatives:
        if not (found := self.problem.on_lattice()):
            raise Declined("The states cannot be listed within the budget. Raise --budget.")
        self.problem.best = found
        return found

    def successor(self, answer: Derivatives | Notice) -> SplineDerivatives | None:
        return None if isinstance(answer, Derivatives) and answer.agrees.all() else SplineDerivatives(self.problem)


class SplineDerivatives(Estimator[DerivativeProblem, Derivatives | Notice]):
    """Fits of growing size, until two agree with each other and with the result. The lattice is the last of them."""

    def allowance(self) -> float:
        return math.inf

    def start(self) -> None:
        self._fits, self._done, self._timed_out = self._attempts(), self.problem.bounded, False

    def extend(self, growth: float) -> None:
        try:
            found, agreed = next(self._fits)
        except (StopIteration, PastDeadline) as end:
            self._done, self._timed_out = True, isinstance(end, PastDeadline) or self.problem.left < 0
            return
        self._done, best = agreed and bool(found.agrees.all()), self.problem.best
        if self._done or best is None or _doubt(found) < _doubt(best):
            self.problem.best = found

    def estimate(self) -> Derivatives | Notice:
        if self.problem.bounded:
            return warn("not-differentiable", "Some lifetimes are only bounded, so they have no sensitivities.")
        if self._timed_out:
            return self.problem.best or warn("out-of-time", "The budget ended before the sensitivities were fitted.")
        cause = "No smooth function follows the switches of this network, and it has too many states to list in the "
        return self.problem.best or warn("no-fit", cause + "budget.")

    def growth(self, answer: Derivatives | Notice) -> float:
        return 1 if self._done else 2

    def out_of_time(self) -> bool:
        return False  # Each fit watches the deadline itself.

    def _attempts(self) -> Iterator[tuple[Derivatives, bool]]:
        """Ever costlier answers, each with whether it is as good as two fits that agree."""
        problem, result, fits = self.problem, self.problem.result, list[tuple[Fitted, Floats]]()

        def compared(size: FitSize) -> Iterator[tuple[Derivatives, bool]]:
            with suppress(*_FAILURES):
                if (fitted := fitter.fit(size)).sound:
                    fits.append((fitted, _values(result, fitted)))
                    if len(fits) > 1:
                        values, before = fits[-1][1], fits[-2][1]
                        change = np.abs(values - before).max(axis=1) / np.maximum(np.abs(values).max(axis=1), 1e-300)
                        yield _with_margins(result, fitted, values, change, "splines"), change.max() < _AGREED

        if problem.left < problem.spline_cost / 3:
            raise PastDeadline
        fitter = Fitter(result, problem.parameters, problem.run, problem.deadline)
        with suppress(*_FAILURES):
            fitter.fit(_FIRST)
        for size in _USUAL:
            yield from compared(size)
        if cheap := len(result.names) == 2 and len(fits) == len(_USUAL):  # One membership, which only wants refining.
            yield from compared(_LARGEST)
        if not problem.listed and (found := problem.on_lattice()):
            yield found, True
        elif fits and not cheap:
            yield from compared(_LARGEST)


ESTIMATORS = SolvedDerivatives, LatticeDerivatives, SplineDerivatives


def _doubt(found: Derivatives) -> tuple[bool, float]:
    widths = found.margins.max(axis=1) / np.maximum(np.abs(found.values).max(axis=1), 1e-300)
    return not found.agrees.all(), float(np.nan_to_num(widths, nan=np.inf).max())


def _values(result: Result, fitted: Fitted) -> Floats:
    """The derivatives at the fit's own lifetimes, which are more precise, but kept within the result's intervals."""
    lifetimes = result.kinetics.estimates(lambda k: k.lifetimes)
    return fitted.derivatives(np.clip(fitted.lifetimes, [t.low for t in lifetimes], [t.high for t in lifetimes]))


def _with_margins(result: Result, fitted: Fitted, values: Floats, difference: Floats, how: str) -> Derivatives:
    relaxation, lifetimes = relaxation_time(result), result.kinetics.best.lifetimes
    value, low, high = np.array([[e.value, e.low, e.high] for e in result.kinetics.estimates(quantities)]).T
    found, times = quantities(fitted.kinetics), are_times(len(lifetimes))
    misses = np.where(times, np.nan_to_num(np.abs(np.log(found / np.clip(found, low, high))), nan=np.inf), 0)
    heights = np.log(np.maximum(value / relaxation, 3))
    errors = _DIFFERENCE * difference + _FLOOR + _BORDER * relaxation / lifetimes.min()
    errors += _MISS * np.where(times, misses / heights, (misses / heights).max())
    margins = (errors * np.abs(values).max(axis=1))[:, None] * fitted.changes.any(axis=(1, 2))
    margins += np.abs(fitted.derivatives(lifetimes) - values)
    agrees = misses <= np.maximum(_ALLOWED[0], _ALLOWED[1] * heights)
    return Derivatives(how, values, margins, np.where(times, found / value, 1), agrees)
