"""Sensitivities from a result's sample of states: fits of growing size, and what their differences say of the error."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from estimation.counting import Runner
from estimation.errors import EstimationError
from estimation.linear import Floats
from grnmsm_sim.analyses.control.fitting import Fitted, Fitter, OutOfTime, Size
from grnmsm_sim.analyses.control.lattice import lattice_fit
from grnmsm_sim.analyses.control.points import relaxation_time
from grnmsm_sim.analyses.control.quantities import Derivatives, are_times, quantities
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.results.result import Result
from ssa.errors import Notice
from ssa.model.structure import find_structure

_FIRST = Size(1000, 30, 100)  # It only leads the others to the right states.
_USUAL = Size(3000, 70, 300), Size(4000, 120, 450)
_LARGEST = Size(10_000, 240, 900)
_SECONDS = 0.2, 1.3  # Nominal, of the usual fits of one membership: without promoter states, and with them.
_AGREED = 0.04  # Two fits that differ by less than this part of the largest sensitivity need no third.

# The parts of an interval, each times the quantity's largest sensitivity.
_DIFFERENCE = 1.5  # Times the largest difference between the last two fits.
_FLOOR = 0.015  # For what the fits have in common: the sample, and the first guess.
_BORDER = 0.3  # Times relaxation time over lifetime, for where the borders of the macrostates are drawn.
_MISS = 2.0  # Times the miss of the sum rule, over the height of the barrier.

_ALLOWED = 0.1, 0.04  # The miss of the sum rule, as a logarithm: the more of this, and this for each e-fold of barrier.
_FAILURES = (np.linalg.LinAlgError, EstimationError)


def sampled_derivatives(result: Result, parameters: Parameters, run: Runner, deadline: float) -> Derivatives | Notice:
    """Or why there are none. `deadline` is on the clock of `time.monotonic`."""
    best, late = None, True
    with suppress(OutOfTime), np.errstate(all="ignore"):
        for found, agreed in _attempts(result, parameters, run, deadline):
            if agreed and found.agrees.all():
                return found
            best = found if best is None or _doubt(found) < _doubt(best) else best
        late = time.monotonic() > deadline
    if best is not None:
        return best
    if late:
        return Notice("out-of-time", "The budget ended before the sensitivities were fitted. Raise --budget.")
    message = "No smooth function follows the switches of this network, and it has too many states to list in the "
    return Notice("no-fit", message + "budget. Raise --budget if it is small, or use `grnmsm sweep`.")


def _attempts(result: Result, parameters: Parameters, run: Runner, end: float) -> Iterator[tuple[Derivatives, bool]]:
    """Ever costlier answers, each with whether it is as good as two fits that agree."""
    count, fits = len(result.names), list[tuple[Fitted, Floats]]()
    splines = _SECONDS[bool(find_structure(parameters.network).promoters)] * (count if count > 2 else 1)

    def listed(seconds: float) -> Derivatives | None:
        with suppress(*_FAILURES):
            if (fitted := lattice_fit(result, parameters, min(seconds, end - time.monotonic()))) and fitted.sound:
                values = _values(result, fitted)
                return _with_margins(result, fitted, values, np.zeros(len(values)), "lattice")
        return None

    def compared(size: Size) -> Iterator[tuple[Derivatives, bool]]:
        with suppress(*_FAILURES):
            if (fitted := fitter.fit(size)).sound:
                fits.append((fitted, _values(result, fitted)))
                if len(fits) > 1:
                    values, before = fits[-1][1], fits[-2][1]
                    difference = np.abs(values - before).max(axis=1) / np.maximum(np.abs(values).max(axis=1), 1e-300)
                    yield _with_margins(result, fitted, values, difference, "splines"), difference.max() < _AGREED

    if quick := listed(splines):
        yield quick, True
    if end - time.monotonic() < splines / 3:
        raise OutOfTime
    fitter = Fitter(result, parameters, run, end)
    with suppress(*_FAILURES):
        fitter.fit(_FIRST)
    for size in _USUAL:
        yield from compared(size)
    if cheap := count == 2 and len(fits) == len(_USUAL):  # One membership, which only wants refining.
        yield from compared(_LARGEST)
    if not quick and (found := listed(math.inf)):
        yield found, True
    elif fits and not cheap:
        yield from compared(_LARGEST)


def _doubt(found: Derivatives) -> tuple[bool, float]:
    widths = found.margins.max(axis=1) / np.maximum(np.abs(found.values).max(axis=1), 1e-300)
    return not found.agrees.all(), float(np.nan_to_num(widths, nan=np.inf).max())


def _values(result: Result, fitted: Fitted) -> Floats:
    """The fitted rates are the more precise, if they are right. The result's intervals say how far they can be."""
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
