"""What successive rehearsals say of the rates between the origins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimation.flux import relevance
from estimation.linear import Floats, small_stationary

_RECENT = 3  # Rehearsals, whose median is the usual rate.
_AGREEMENT = 1.7  # Two rehearsals agree if the rates that matter are within this factor.
_HOPELESS = 10  # A rate that the last rehearsal changed by more than this factor will not settle in the run.
_COLLAPSE = 100  # A rate this many times below the usual one is the fault of the bins, and not noise.
_MATTERS, _COUNTS = 0.2, 0.05  # The relevance of a route that must settle, and of one that must not be lost.


@dataclass(frozen=True, eq=False)
class Routes:
    """`history` has the rates of each rehearsal. The last had walkers of the origins `used`, and `linked` them."""

    history: tuple[Floats, ...]
    used: np.ndarray
    linked: bool

    @property
    def stationary(self) -> Floats:
        """Of the origins; even, if they are not linked."""
        return self._law(self.history[-1]) if self.linked else np.ones(len(self.used))

    @property
    def usual(self) -> Floats:
        """Poor bins give too low a rate, so of two the higher is believed."""
        recent = np.sort(self.history[-_RECENT:], axis=0)
        return recent[len(recent) // 2]

    @property
    def relevance(self) -> Floats:
        """By the last rehearsal or as usual: one in which a route fared badly must not make it seem not to matter."""
        rates = self.history[-1]
        if not self.linked:
            return (rates > 0).astype(np.float64)
        both = rates, np.where(self.usual > 0, self.usual, rates)
        return np.maximum(*(relevance(each * self._law(each)[:, None]) for each in both))

    @property
    def collapsed(self) -> np.ndarray:
        """The mask of the origins whose last bins all but lost a route that counts."""
        return np.asarray(((self.history[-1] * _COLLAPSE < self.usual) & (self.relevance > _COUNTS)).any(axis=1))

    @property
    def agreed(self) -> bool:
        if len(self.history) < 2 or not self.linked:
            return False
        changes = np.abs(np.log(self.history[-1] + 1e-300) - np.log(self.history[-2] + 1e-300))
        return bool((changes[self.relevance > _MATTERS] < math.log(_AGREEMENT)).all())

    @property
    def hopeless(self) -> np.ndarray:
        """The mask of the basins whose way out is unknown, or still far from settled. It needs two rehearsals."""
        earlier, later = (np.log(rates[:-1].sum(axis=1) + 1e-305) for rates in self.history[-2:])
        return np.asarray((np.abs(later - earlier) > math.log(_HOPELESS)) | ~self.history[-1][:-1].any(axis=1))

    @property
    def exits(self) -> Floats:
        """Of what leaves each origin, the usual part that takes each route that counts. The run is held to that."""
        if not self.linked:
            return np.zeros((len(self.used),) * 2)
        # With too few training runs for a median, a route is held to the least part that it had in any.
        runs = [self.usual] if len(self.history) >= _RECENT else self.history
        parts = [rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-305) for rates in runs]
        return np.asarray(np.min(parts, axis=0) * (self.relevance > _COUNTS))

    def _law(self, rates: Floats) -> Floats:
        law = np.ones(len(self.used))
        law[self.used] = small_stationary(rates[np.ix_(self.used, self.used)])
        return law
