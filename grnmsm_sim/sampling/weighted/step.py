"""The time between resamplings: short enough that no walker climbs further than resampling can follow.

One that does carries a rare, heavy weight over the barrier. A short run sees none of those, and gives too low a rate
with too narrow an interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

_FIRST, _SHORTEST, _LONGEST = 1 / 8, 1 / 200, 1 / 3  # Relaxation times.
_CLIMB = 0.4  # E-folds in one step. The variance of a step's outcome grows as exp(2 × this).
_CLIMB_IF_COSTLY = 0.2  # Where reactions cost far more than resampling, a shorter step is free.
_CHANGE = 1 / 4, 2  # The most in one rehearsal, since a poor guide misjudges the climb.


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
        """The step that follows one in which switching walkers gained `climb` e-folds."""
        change = (_CLIMB_IF_COSTLY if costly else _CLIMB) / max(climb, 1e-9)
        return self.allowed(step * float(np.clip(change, *_CHANGE)))

    def allowed(self, step: float) -> float:
        step = min(float(np.clip(step / self.relaxation, _SHORTEST, _LONGEST)) * self.relaxation, self.longest)
        step = float(f"{step:.2g}")
        return self.fixed or (step if self.lag is None else self.lag / math.ceil(self.lag / step - 1e-9))
