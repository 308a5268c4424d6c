"""The time between resamplings, which must be short enough that a walker climbs only a little of the barrier.

A walker that climbs far between two resamplings is not split on the way, and carries a large weight over the barrier.
Such events are rare, so a short run sees none, and gives too low a rate with too narrow an interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_FIRST, _SHORTEST, _LONGEST = 1 / 8, 1 / 200, 1 / 3  # The first, shortest and longest step, in relaxation times.
_CLIMB = 0.4  # The e-folds that a switching walker should gain in a step. The variance grows as exp(2 × this).
_CLIMB_IF_COSTLY = 0.2  # Where reactions cost far more than resampling, a shorter step is free.
_CHANGE = 1 / 4, 2  # The limits of the factor by which one training run changes the step: poor bins misjudge the climb.


@dataclass(frozen=True)
class StepRule:
    """The user's `fixed` step, or else one up to `longest` that divides `lag`."""

    relaxation: float
    fixed: float | None
    longest: float
    lag: float | None

    @property
    def first(self) -> float:
        return self.allowed(_FIRST * self.relaxation)

    def after(self, step: float, climb: float, costly: bool) -> float:
        """The next step, if switching walkers gained `climb` e-folds in `step`. `costly`: see `_CLIMB_IF_COSTLY`."""
        change = (_CLIMB_IF_COSTLY if costly else _CLIMB) / max(climb, 1e-9)
        return self.allowed(step * float(np.clip(change, *_CHANGE)))

    def allowed(self, step: float) -> float:
        """`step`, brought within the limits and rounded to two digits, or to a divisor of `lag`."""
        step = min(float(np.clip(step / self.relaxation, _SHORTEST, _LONGEST)) * self.relaxation, self.longest)
        step = float(f"{step:.2g}")
        return self.fixed or (step if self.lag is None else self.lag / math.ceil(self.lag / step - 1e-9))
