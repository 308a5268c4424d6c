"""What successive training runs say of the rates between the origins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimation.flux import relevance
from estimation.linear import Floats, small_stationary

_RECENT = 3  # The usual rate is the median over this many of the last training runs.
_AGREEMENT = 1.7  # Two training runs agree if the rates that matter are within this factor.
_HOPELESS = 10  # A rate that the last training run changed by more than this factor is not expected to settle.
_COLLAPSE = 100  # A rate this many times below the usual one is the fault of the bins, and not noise.
_MATTERS, _COUNTS = (
    0.2,
    0.05,
)  # The least relevance of a route whose rate must settle, and of one that must not be lost.


@dataclass(frozen=True, eq=False)
class TrainingRates:
    """`history` has a matrix of rates for each training run, from the row's origin to the column's.

    `used` is the mask of the origins that had walkers in the last run, and `linked` says whether its switches lead from
    each of those to every other.
    """

    history: tuple[Floats, ...]
    used: np.ndarray
    linked: bool

    @property
    def stationary(self) -> Floats:
        """The stationary weight of each origin, by the last run. All are equal if the origins are not linked."""
        return self._law(self.history[-1]) if self.linked else np.ones(len(self.used))

    @property
    def usual(self) -> Floats:
        """The median of the recent rates. Of two it is the higher, since poor bins give too low a rate."""
        recent = np.sort(self.history[-_RECENT:], axis=0)
        return recent[len(recent) // 2]

    @property
    def relevance(self) -> Floats:
        """Each route's relevance, by the last rates or by the usual ones, whichever is higher.

        Otherwise a route that fared badly in one run would seem not to matter, and lose its walkers for good.
        """
        rates = self.history[-1]
        if not self.linked:
            return (rates > 0).astype(np.float64)
        both = rates, np.where(self.usual > 0, self.usual, rates)
        return np.maximum(*(relevance(each * self._law(each)[:, None]) for each in both))

    @property
    def collapsed(self) -> np.ndarray:
        """The mask of the origins in which the last bins made a relevant route's rate fall far below the usual."""
        return np.asarray(((self.history[-1] * _COLLAPSE < self.usual) & (self.relevance > _COUNTS)).any(axis=1))

    @property
    def agreed(self) -> bool:
        """Whether the last two runs agree on the rate of every route that matters."""
        if len(self.history) < 2 or not self.linked:
            return False
        changes = np.abs(np.log(self.history[-1] + 1e-300) - np.log(self.history[-2] + 1e-300))
        return bool((changes[self.relevance > _MATTERS] < math.log(_AGREEMENT)).all())

    @property
    def hopeless(self) -> np.ndarray:
        """The mask of the basins whose exit rate is unknown or far from settled. It needs two training runs."""
        earlier, later = (np.log(rates[:-1].sum(axis=1) + 1e-305) for rates in self.history[-2:])
        return np.asarray((np.abs(later - earlier) > math.log(_HOPELESS)) | ~self.history[-1][:-1].any(axis=1))

    @property
    def exits(self) -> Floats:
        """For each origin (row), the usual part of its exits that takes each relevant route.

        The analysis compares the real run with these, to notice a route that the bins have lost.
        """
        if not self.history:
            return np.zeros((len(self.used),) * 2)
        # With too few runs for a median, expect of each route only the least part that it had in any.
        runs = [self.usual] if len(self.history) >= _RECENT else self.history
        parts = [rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-305) for rates in runs]
        least = np.min(parts, axis=0)
        # Origins that are not linked have no weights, so there a route is relevant by its part alone.
        return np.asarray(least * ((self.relevance if self.linked else least * self.relevance) > _COUNTS))

    def _law(self, rates: Floats) -> Floats:
        law = np.ones(len(self.used))
        law[self.used] = small_stationary(rates[np.ix_(self.used, self.used)])
        return law
