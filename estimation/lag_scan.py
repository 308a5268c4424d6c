"""The spectra of one set of counts over a ladder of lags, and the choices that they decide."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimation.connected import ConnectedCounts
from estimation.linear import Floats
from estimation.slope import slope_rates
from estimation.spectrum import MAX_MACROSTATES, Complexes, Spectrum, count_macrostates, timescales

RESOLVED = 0.15  # An eigenvalue below this may be sampling noise.
_FIRST_MODES = 14


@dataclass(frozen=True, eq=False)
class LagScan:
    """`spectra[l]` belongs to `data.lags[l]`; each lag is about twice the one before."""

    data: ConnectedCounts
    spectra: list[Spectrum]
    rates: Complexes  # Each mode's plain rate at the longest lag that resolves it.

    @classmethod
    def of(cls, data: ConnectedCounts, macrostates: int | None = None) -> LagScan:
        modes = max(_FIRST_MODES, (macrostates or 0) + 3)
        while True:
            spectra = [data.chain(0).spectrum(modes)]
            for index in range(1, len(data.lags)):
                alive = int((np.abs(1 + spectra[-1].eigenvalues) > 0.3).sum())
                spectra.append(data.chain(index).spectrum(min(modes, max(alive, macrostates or 0) + 2)))
            # Light walkers that fall into heavy bins seldom leave descendants, so at long lags their cells look sticky.
            rates = spectra[0].rates if data.counts.weighted else _best_rates(spectra)
            # If even the last mode outlives the ladder's longest lag, a gap may lie beyond it.
            lasting = (
                -rates[-1].real * data.lags[-1] < (0.5 if data.counts.weighted else 2)
                or count_macrostates(rates) > modes - 3
            )
            if not lasting or len(rates) < modes or modes > MAX_MACROSTATES:
                break
            modes = min(3 * modes, MAX_MACROSTATES + 3)
        # A slow mode may have faded by the longest lags, but it still stands for a macrostate.
        least = min(_natural_count(rates, data) + 1, len(rates))
        spectra = [s if len(s.rates) >= least else data.chain(index).spectrum(least) for index, s in enumerate(spectra)]
        return cls(data, spectra, rates)

    @property
    def natural_count(self) -> int:
        """The number of macrostates that the spectral gap gives."""
        return min(_natural_count(self.rates, self.data), self.modes)

    @property
    def modes(self) -> int:
        """How many modes are known at every lag."""
        return min(len(spectrum.eigenvalues) for spectrum in self.spectra)

    @property
    def fast_time(self) -> float:
        """The slowest relaxation within a macrostate; 0 if there is none."""
        count = self.natural_count
        return float(timescales(self.rates[count : count + 1]).max(initial=0))

    def longest_lag(self, count: int) -> float:
        """Beyond this the last slow mode has faded too far to give a slope."""
        return float(0.6 / np.abs(self.rates[1 : max(count, 2)]).max(initial=1e-300))

    def wanted_lag(self, count: int) -> float:
        """Long enough for the fast modes to die away, if the slow ones allow it."""
        return min(1.4 * self.fast_time, self.longest_lag(count))

    def lag_index(self, count: int) -> int:
        """The number of the lag from which the slope is best taken. Two more are kept to test it."""
        lags = self.data.lags[: max(1, len(self.data.lags) - 2)]
        lag_index = min(int(np.searchsorted(lags, self.wanted_lag(count))), len(lags) - 1)
        return lag_index - int(lag_index > 0 and lags[lag_index] > 1.5 * self.longest_lag(count))

    def slope(self, lag_index: int, count: int) -> Floats:
        """The corrected t2..t_count."""
        return timescales(slope_rates(self.spectra[lag_index], self.spectra[lag_index + 1], count))

    def correction(self, lag_index: int, count: int) -> float:
        """The largest |log| of corrected over plain timescale."""
        return float(
            np.abs(np.log(self.slope(lag_index, count) / self.spectra[lag_index].timescales[: count - 1])).max(
                initial=0
            )
        )

    def held_out_score(self, lag_index: int, count: int) -> float:
        """The mean log timescale that eigenvectors from half of the groups reach on the other half.

        Finer microstates raise it until they start to fit noise.
        """
        data = self.data
        if count == 1 or data.groups < 2:
            return float("nan")
        halves = [data.chain(lag_index, without=range(first, data.groups, 2)) for first in (0, 1)]
        spectra = [chain.spectrum(count, near=self.spectra[lag_index]) for chain in halves]
        scores = []
        for train, test, chain in zip(spectra, spectra[::-1], halves[::-1], strict=True):
            jumps = chain.jumps.tocoo()
            for vector in train.basis(count)[:, 1:].T:
                variance = test.stationary @ (vector - test.stationary @ vector) ** 2
                loss = (test.stationary[jumps.row] * jumps.data) @ (vector[jumps.row] - vector[jumps.col]) ** 2 / 2
                scores.append(np.log(max(data.lags[lag_index] * variance, 1e-300) / max(loss, 1e-300)))
        return float(np.mean(scores))


def _natural_count(rates: Complexes, data: ConnectedCounts) -> int:
    return count_macrostates(rates, -np.log(RESOLVED) / data.lags[0])


def _best_rates(spectra: list[Spectrum]) -> Complexes:
    rates = spectra[0].rates.copy()
    alive = np.ones(len(rates), bool)
    for earlier, later in pairwise(spectra):
        known = min(len(later.rates), len(earlier.rates), len(rates))
        alive[known:] = False
        # A cycle is followed only while it turns by less than a quarter, so that its period is not aliased.
        alive[:known] &= np.abs(1 + earlier.eigenvalues[:known]) > 0.5
        alive[:known] &= np.abs(np.angle(1 + earlier.eigenvalues[:known])) < np.pi / 4
        rates[alive] = later.rates[:known][alive[:known]]
    return rates[np.argsort(-rates.real, kind="stable")]
