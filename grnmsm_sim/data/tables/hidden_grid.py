"""Finds the evenly spaced frames in a record that also has rows between them, as when a simulator logs jumps too."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

_TOLERANCE = 1e-4  # How far a time may lie from its grid point, as a share of the step.
_LEAST_STEPS = 3
_CANDIDATES = 5_000  # The most rows between the first two frames.
_CHANCE = 0.01  # A grid is believed if random event times would fit it less often than this.


def grid_rows(times: NDArray[np.float64], usual: float | None, expected: Collection[float]) -> NDArray[np.intp] | None:
    """The rows that lie on an even grid of times, or None if there is no such grid.

    The grid starts at the first time, has a row at every point, and is the finest that does. Of rows that share a time,
    the last is taken. `usual` is the commonest step, if one stands out. A grid with that step or an `expected` one is
    accepted at once. Any other is accepted only if random event times, rounded like these, would hardly ever hit it.
    """
    last = np.flatnonzero(np.append(np.diff(times) > 0, True))
    offsets = times[last] - times[0]
    steps = offsets[1 : _CANDIDATES + 1]
    steps = steps[steps * _LEAST_STEPS <= offsets[-1] * (1 + _TOLERANCE)]
    if usual:
        steps = steps[abs(steps - usual) <= 0.05 * usual]
    for multiple in range(2, _LEAST_STEPS + 1):
        steps = steps[abs(offsets[_nearest(offsets, multiple * steps)] - multiple * steps) <= _TOLERANCE * steps]
    tick = _tick(offsets) if len(steps) else 0.0
    for step in steps:
        if (found := _points(offsets, step)) is None:
            continue
        hit = min(1.0, len(offsets) * max(tick, 2 * _TOLERANCE * step) / offsets[-1])
        known = usual or any(math.isclose(step, other, rel_tol=_TOLERANCE) for other in expected)
        few_repeats = len(found) == len(offsets) and len(times) < 1.5 * len(found)
        if known or few_repeats or len(offsets) * hit ** (len(found) - 1) < _CHANCE:
            return last[found]
    return None


def records_every_jump(counts: NDArray[np.int32], times: NDArray[np.float64], frames: NDArray[np.intp]) -> bool:
    """Whether every jump seems to have its own row: the counts at each frame are those of the row before it."""
    firsts = np.searchsorted(times, times[frames[1:]])
    return bool((counts[firsts] == counts[firsts - 1]).all())


def _nearest(offsets: NDArray[np.float64], targets: NDArray[np.float64]) -> NDArray[np.intp]:
    above = np.searchsorted(offsets, targets).clip(1, len(offsets) - 1)
    return above - (targets - offsets[above - 1] < offsets[above] - targets)


def _points(offsets: NDArray[np.float64], step: float) -> NDArray[np.intp] | None:
    """The place in `offsets` of each multiple of `step`, or None if one is missing.

    The stretch that is checked doubles each time, so that a step printed to few digits is refined before its error
    adds up.
    """
    reach = _LEAST_STEPS
    while True:
        end = int(offsets[-1] / step + _TOLERANCE)
        targets = step * np.arange(min(reach, end) + 1, dtype=np.float64)
        found = _nearest(offsets, targets)
        if (abs(offsets[found] - targets) > _TOLERANCE * step).any():
            return None
        if reach >= end:
            return found
        step, reach = offsets[found[-1]] / reach, 2 * reach


def _tick(offsets: NDArray[np.float64]) -> float:
    """The resolution that the times were rounded to, or 0 if they have more than six decimals."""
    for digits in range(7):
        scaled = offsets * 10**digits
        if scaled[-1] < 2**53 and np.allclose(scaled, np.rint(scaled), rtol=1e-12, atol=1e-6):
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / 10**digits
    return 0.0
