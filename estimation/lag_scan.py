"""The spectra of one set of counts at a series of lags, from which the lag and the number of macrostates are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimation.connected import ConnectedCounts
from estimation.slope import slope_rates
from estimation.spectrum import (
    GAP,
    MAX_MACROSTATES,
    Complexes,
    Spectrum,
    all_rates,
    count_macrostates,
    gaps,
    timescales,
)

RESOLVED = 0.15  # An eigenvalue below this may be sampling noise.
_FIRST_MODES = 14  # Solved for at first. More are added if a gap may follow them.


@dataclass(frozen=True, eq=False)
class LagScan:
    """The implied timescales of `data`: `spectra[l]` belongs to `data.lags[l]`, each lag about twice the one before.

    `gap_out_of_reach` is true if there may be more than `MAX_MACROSTATES` macrostates, so that `natural_count` is not
    to be believed: a gap lies beyond that many modes, or the modes are still slow where they end. It is never true of
    weighted data, whose macrostates are the origins.
    """

    data: ConnectedCounts
    spectra: list[Spectrum]
    rates: Complexes  # Each mode's plain rate at the longest lag that resolves it.
    gap_out_of_reach: bool = False
    too_many_macrostates: bool = False  # Such a gap was seen, and not only left possible.
    lasting: float = np.inf  # A mode with a longer timescale is known to be slow, even if no faster one is seen.

    @classmethod
    def of(cls, data: ConnectedCounts, macrostates: int | None = None) -> LagScan:
        """Solves for enough modes to show the last gap, and for `macrostates` of them if that is given.

        A gap can follow any mode that is slow enough for a `GAP` times faster one to be resolved at the first lag.
        If the last mode found is such a one, the rest of the spectrum at that lag is searched too. Half a gap there
        is enough to solve for those modes at every lag, since longer lags may widen it.
        """
        spectra, rates = _leading_spectra(data, macrostates or 0)
        slow, seen, possible = -np.log(RESOLVED) / data.lags[0] / GAP, False, False
        if not data.counts.weighted and len(rates) < data.size and -rates[-1].real < slow:
            every = all_rates(data.chain(0).jumps, data.lags[0])
            ratios = gaps(every) * (-every[1:-1].real < slow)
            count = 2 + int(np.flatnonzero(ratios[: MAX_MACROSTATES - 1] >= GAP / 2).max(initial=0))
            if count >= len(rates):
                spectra, rates = _leading_spectra(data, max(count, macrostates or 0))
            seen = bool((ratios[MAX_MACROSTATES - 1 :] >= GAP).any())
            possible = data.size > MAX_MACROSTATES and bool(-every[-1].real < slow)
        # A slow mode may have faded by the longest lags, but it still stands for a macrostate.
        least = min(_natural_count(rates, data) + 1, len(rates))
        spectra = [s if len(s.rates) >= least else data.chain(index).spectrum(least) for index, s in enumerate(spectra)]
        return cls(data, spectra, rates, seen or possible, seen)

    @property
    def natural_count(self) -> int:
        """The number of macrostates that the spectral gap gives. If every microstate is long-lived, each is one."""
        if self.modes == self.data.size <= MAX_MACROSTATES and -self.rates[-1].real < 1 / self.lasting:
            return self.modes
        return min(_natural_count(self.rates, self.data), self.modes)

    @property
    def modes(self) -> int:
        """How many modes are known at every lag."""
        return min(len(spectrum.eigenvalues) for spectrum in self.spectra)

    @property
    def fast_time(self) -> float:
        """The slowest relaxation within a macrostate; 0 if there is none."""
        return float(timescales(self.rates[self.natural_count :][:1]).max(initial=0))

    def longest_lag(self, count: int) -> float:
        """Beyond this the last slow mode has faded too far to give a slope."""
        return float(0.6 / np.abs(self.rates[1 : max(count, 2)]).max(initial=1e-300))

    def wanted_lag(self, count: int) -> float:
        """Long enough for the fast modes to die away, if the slow ones allow it.

        With `too_many_macrostates` it is 0: slow modes would be taken for fast ones, and longer lags hide the gap.
        """
        return 0.0 if self.too_many_macrostates else min(1.4 * self.fast_time, self.longest_lag(count))

    def lag_index(self, count: int) -> int:
        """The index of the lag at which the slope best starts. The next lag ends it, and one more tests it."""
        lags = self.data.lags[: max(1, len(self.data.lags) - 2)]
        lag_index = min(int(np.searchsorted(lags, self.wanted_lag(count))), len(lags) - 1)
        return lag_index - int(lag_index > 0 and lags[lag_index] > 1.5 * self.longest_lag(count))

    def correction(self, lag_index: int, count: int) -> float:
        """The largest |log| of corrected over plain timescale."""
        first, second = self.spectra[lag_index : lag_index + 2]
        ratios = timescales(slope_rates(first, second, count)) / first.timescales[: count - 1]
        return float(np.abs(np.log(ratios)).max(initial=0))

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


def _leading_spectra(data: ConnectedCounts, macrostates: int) -> tuple[list[Spectrum], Complexes]:
    """`LagScan.spectra` and `LagScan.rates`, with modes added while the last outlives half the longest lag.

    The rates of weighted data are those of the first lag. A light walker that is merged into a bin of heavy ones
    seldom leaves descendants, so at longer lags its cell would seem to be left too slowly.
    """
    modes = max(_FIRST_MODES, macrostates + 3)
    while True:
        spectra = [data.chain(0).spectrum(modes)]
        for index in range(1, len(data.lags)):
            alive = int((np.abs(1 + spectra[-1].eigenvalues) > 0.3).sum())
            spectra.append(data.chain(index).spectrum(min(modes, max(alive, macrostates) + 2)))
        rates = spectra[0].rates if data.counts.weighted else _best_rates(spectra)
        lasting = -rates[-1].real * data.lags[-1] < (0.5 if data.counts.weighted else 2)
        if not (lasting or count_macrostates(rates) > modes - 3) or modes > min(data.size, MAX_MACROSTATES):
            return spectra, rates
        modes = min(3 * modes, MAX_MACROSTATES + 3)


def _natural_count(rates: Complexes, data: ConnectedCounts) -> int:
    return count_macrostates(rates, -np.log(RESOLVED) / data.lags[0])


def _best_rates(spectra: list[Spectrum]) -> Complexes:
    """Each mode's rate at the longest lag that resolves it, where the bias of coarse cells is least."""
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
