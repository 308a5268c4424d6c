"""Removing the bias of coarse microstates by comparing two lags: the slope of ln λ against the lag.

Once the fast modes have died away, the slow part of a discretized T(τ) is exp(τL)·O, where the overlap
O is the same at every lag, whatever the cells and wherever the pairs started. The plain estimate takes O for
the identity, an error that fades only as 1/τ. In T(τ2)·T(τ1)⁻¹ it cancels.
"""

import numpy as np

from estimation.coarse import SlowModes, local_equilibria
from estimation.linear import Floats, Indices
from estimation.spectrum import Complexes, Spectrum, log1p

_SLOWEST = 1e-6  # Noise can make a slope vanish. It is kept above this share of the plain rate.


def slope_rates(first: Spectrum, second: Spectrum, count: int) -> Complexes:
    """The corrected rates of modes 2..count, slowest first."""
    rates = _rates(np.linalg.eigvals(_quotient(first, second, count)[1:, 1:]), first, second)
    return rates[np.argsort(-rates.real, kind="stable")]


def slope_rate(first: Spectrum, second: Spectrum, mode: int) -> float:
    """The corrected decay rate of one mode, from its eigenvalue alone: (ln λ1 - ln λ2)/(τ2 - τ1)."""
    assert first.lag and second.lag
    early, late = (-spectrum.rates[min(mode, len(spectrum.rates) - 1)].real for spectrum in (first, second))
    return float(max((late * second.lag - early * first.lag) / (second.lag - first.lag), _SLOWEST * early))


def slope_modes(first: Spectrum, second: Spectrum, count: int, assignments: Indices) -> SlowModes:
    """The corrected slow subspace, with the probabilities of the crisp sets that go with it.

    Where noise leaves no valid law, these are the plain modes of the longer lag.
    """
    plain, quotient = SlowModes.of(second, count), _quotient(first, second, count)
    values, vectors = np.linalg.eig(quotient[1:, 1:])
    if count == 1 or values.real.max() >= 0:
        return plain
    laws = local_equilibria(second.stationary, assignments, count)
    averages = np.append(1, -np.linalg.solve(quotient[1:, 1:].T, quotient[0, 1:]))  # Of the basis, when stationary.
    probabilities = np.linalg.solve(plain.basis.T @ laws, averages)
    if probabilities.min() <= 0:
        return plain
    generator = np.zeros((count, count))
    generator[1:, 1:] = ((vectors * _rates(values, first, second)) @ np.linalg.inv(vectors)).real
    return SlowModes(laws @ probabilities, plain.basis, generator)


def _quotient(first: Spectrum, second: Spectrum, count: int) -> Floats:
    """T(τ2)·T(τ1)⁻¹ - I on the slow subspace, in the second lag's basis."""
    early, late = (spectrum.real_form(spectrum.eigenvalues[:count]) for spectrum in (first, second))
    basis = second.basis(count)
    weighted = basis.T * second.stationary
    change = np.linalg.lstsq(weighted @ basis, weighted @ first.basis(count), rcond=None)[0]
    change[:, 0] = np.eye(count)[0]
    if np.linalg.cond(change) < 100:  # Else the two lags' modes differ, and can be paired by rank only.
        early = change @ early @ np.linalg.inv(change)
    return (late - early) @ np.linalg.pinv(np.eye(count) + early)


def _rates(values: np.ndarray, first: Spectrum, second: Spectrum) -> Complexes:
    assert first.lag and second.lag
    rates = log1p(values.astype(complex)) / (second.lag - first.lag)
    return np.minimum(rates.real, _SLOWEST * first.rates[1:2].real) + 1j * rates.imag
