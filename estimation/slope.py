"""Removing the bias of coarse microstates by comparing two lags.

Once the fast modes have died away, the slow part of a discretized T(τ) is exp(τL)·O, where the overlap
O is the same at every lag, whatever the cells and wherever the pairs started. The plain estimate takes O for
the identity, an error that fades only as 1/τ. In T(τ2)·T(τ1)⁻¹ it cancels.
"""

import numpy as np

from estimation.coarse import SlowModes
from estimation.linear import Floats, Indices
from estimation.spectrum import Complexes, Spectrum, log1p

_SLOWEST = 1e-6  # Noise can make a slope vanish. It is kept above this share of the plain rate.


def slope_rates(first: Spectrum, second: Spectrum, count: int) -> Complexes:
    """The corrected rates of modes 2..count, slowest first."""
    rates = _decompose(first, second, count)[0]
    return rates[np.argsort(-rates.real, kind="stable")]


def slope_rate(first: Spectrum, second: Spectrum, mode: int) -> float:
    """The corrected decay rate of one mode, from its eigenvalue alone: (ln λ1 - ln λ2)/(τ2 - τ1)."""
    assert first.lag and second.lag
    early, late = (-spectrum.rates[min(mode, len(spectrum.rates) - 1)].real for spectrum in (first, second))
    return float(max((late * second.lag - early * first.lag) / (second.lag - first.lag), _SLOWEST * early))


def slope_modes(first: Spectrum, second: Spectrum, count: int, assignments: Indices) -> SlowModes:
    """The corrected slow subspace. The crisp sets' probabilities are extrapolated in 1/τ too."""
    assert first.lag and second.lag
    rates, vectors = _decompose(first, second, count)
    generator = np.zeros((count, count))
    generator[1:, 1:] = ((vectors * rates) @ np.linalg.inv(vectors)).real
    early, late = (np.bincount(assignments, spectrum.stationary, count) for spectrum in (first, second))
    stationary = second.stationary * ((late / early) ** (first.lag / (second.lag - first.lag)))[assignments]
    return SlowModes(stationary / stationary.sum(), second.basis(count), generator)


def _decompose(first: Spectrum, second: Spectrum, count: int) -> tuple[Complexes, Complexes]:
    """Eigenvalues and vectors of the slope, in the coordinates of the second lag's basis."""
    assert first.lag and second.lag
    if count == 1:
        return np.zeros(0, complex), np.zeros((0, 0), complex)
    early, late = (s.real_form(s.eigenvalues[:count])[1:, 1:] for s in (first, second))
    change = _change_of_basis(first, second, count)
    if np.linalg.cond(change) < 20:  # Else the two lags' modes differ, and can be paired by rank only.
        early = change @ early @ np.linalg.inv(change)
    values, vectors = np.linalg.eig((late - early) @ np.linalg.pinv(np.eye(count - 1) + early))
    rates = log1p(values.astype(complex)) / (second.lag - first.lag)
    slowest = _SLOWEST * first.rates[1].real
    return np.minimum(rates.real, slowest) + 1j * rates.imag, vectors.astype(complex)


def _change_of_basis(first: Spectrum, second: Spectrum, count: int) -> Floats:
    """R with first.basis ≈ second.basis @ R, apart from constants."""
    old, new = first.basis(count)[:, 1:], second.basis(count)[:, 1:]
    weighted = new.T * second.stationary
    return np.linalg.lstsq(weighted @ new, weighted @ (old - second.stationary @ old), rcond=None)[0]
