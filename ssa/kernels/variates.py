"""Random numbers for the numba kernels. `generator` is an array of two uint64, the same as in `formulas`.

The rejection samplers are PTRS and BTRS, from W. Hörmann's "The transformed rejection method for generating
Poisson random variables" and "The generation of binomial random variates" (both 1993). Counts are floats.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ssa import streams
from ssa.kernels.compiled import inlined, subroutine

Generator = NDArray[np.uint64]

GOLDEN = np.uint64(streams.GOLDEN)
#: Below this mean, the samplers add up probabilities instead.
_INVERSION_BELOW = 10.0
#: A Poisson mean this far above the greatest count is not sampled, since the run must end in an error anyway.
_HOPELESS = 1e14
_STIRLING_ERRORS = np.array(
    [0.0, *(math.lgamma(k + 1) - (k + 0.5) * math.log(k) + k - 0.5 * math.log(2 * math.pi) for k in range(1, 32))]
)


mix = inlined(streams.mix)


@inlined
def hashed_uniform(word: np.uint64) -> float:
    """From 0 up to 1, by SplitMix64. Words that are `GOLDEN` apart give independent numbers."""
    return float(mix(word) >> np.uint64(11)) * 2.0**-53


@inlined
def seed(generator: Generator, key: np.uint64, frame: int) -> None:
    generator[0] = mix(key + mix(np.uint64(frame + 1) * GOLDEN))
    generator[1] = mix(generator[0] + mix(key ^ GOLDEN))


@inlined
def uniform(generator: Generator) -> float:
    """Strictly between 0 and 1, with 52 random bits."""
    first, second = generator[0], generator[1]
    both = first ^ second
    generator[0] = ((first << 24) | (first >> 40)) ^ both ^ (both << 16)
    generator[1] = (both << 37) | (both >> 27)
    return (float(np.int64((first + second) >> 12)) + 0.5) * 2.0**-52


@inlined
def _stirling_error(k: float) -> float:
    """log(k!) less Stirling's formula, for k from 1."""
    if k < len(_STIRLING_ERRORS):
        return _STIRLING_ERRORS[int(k)]
    inverse = 1 / k
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))


@subroutine
def poisson(generator: Generator, mean: float) -> float:
    if mean <= 0:
        return 0.0
    if not mean < _HOPELESS:
        return _HOPELESS
    while mean < _INVERSION_BELOW:
        left, k, chance = uniform(generator), 0.0, math.exp(-mean)
        while left > chance > 0:
            left -= chance
            k += 1
            chance *= mean / k
        if chance > 0:  # Otherwise rounding left a sliver beyond the last term.
            return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    sure = 0.9277 - 3.6224 / (b - 2)
    while True:
        u, v = uniform(generator) - 0.5, uniform(generator)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if (edge >= 0.07) & (v <= sure):
            return k
        if k < 0 or (edge < 0.013 and v > edge):
            continue
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if k == 0:
            if math.log(height) <= -mean:
                return k
        # The logarithm of the probability, in a form in which no large terms cancel.
        elif math.log(height * math.sqrt(2 * math.pi * k)) <= k - mean - k * math.log(k / mean) - _stirling_error(k):
            return k


@subroutine
def binomial(generator: Generator, n: float, p: float) -> float:
    """For p of at most about a half."""
    if n * p <= 0:
        return 0.0
    odds = p / (1 - p)
    while n * p < _INVERSION_BELOW:
        left, k, chance = uniform(generator), 0.0, math.exp(n * math.log1p(-p))
        while left > chance > 0:
            left -= chance
            k += 1
            chance *= odds * (n + 1 - k) / k
        if chance > 0:
            return k
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    sure = 0.92 - 4.2 / b
    while True:
        u, v = uniform(generator) - 0.5, uniform(generator)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if (edge >= 0.07) & (v <= sure):
            return k
        mode = np.floor((n + 1) * p)
        against_mode = (
            (mode + 0.5) * math.log((mode + 1) / (odds * (n - mode + 1)))
            + (n + 1) * math.log((n - mode + 1) / (n - k + 1))
            + (k + 0.5) * math.log(odds * (n - k + 1) / (k + 1))
            + (_stirling_error(mode + 1) + _stirling_error(n - mode + 1))
            - (_stirling_error(k + 1) + _stirling_error(n - k + 1))
        )
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= against_mode:
            return k
