"""95% intervals from leaving out one independent group at a time, widened by the known biases."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, stdtrit

from estimation.coarse import Kinetics
from estimation.linear import Floats

Scale = Literal["time", "probability", "linear"]

#: An end that is this many times the value, or this small a part of it, is no bound at all.
_UNBOUNDED = math.log(1e4)


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval.

    `float()` gives the value. It prints as "46.13 [45.56, 46.7]", or as "over 120" or "under 0.003" where only one
    end is known. For an exact result the three numbers are equal.

    Parameters
    ----------
    value : float
        The best estimate.
    low : float
        The lower end. For a time or a probability it is 0 if there is no lower bound.
    high : float
        The upper end. If there is no upper bound it is inf, or 1 for a probability.

    Attributes
    ----------
    precision : float
        Half of ln(high/low): for a narrow interval, its half-width relative to the value. It is 0 for an exact
        result, and otherwise inf if `low` is not positive.
    """

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        """A number that is known exactly.

        Parameters
        ----------
        value : float
            The value, and both ends of the interval.

        Returns
        -------
        Estimate
        """
        return cls(float(value), float(value), float(value))

    @property
    def precision(self) -> float:
        """Half the width of the interval on a log scale, which is about its half-width relative to the value."""
        if self.low == self.high:
            return 0.0
        return 0.5 * math.log(self.high / self.low) if self.low > 0 else math.inf

    def covers(self, value: float) -> bool:
        """Whether the interval holds a number.

        Parameters
        ----------
        value : float
            The number, such as an exact answer.

        Returns
        -------
        bool
            True if `low <= value <= high`.
        """
        return self.low <= value <= self.high

    def to_dict(self) -> dict[str, float | None]:
        """Strict JSON, in which what is infinite is null."""
        return {key: number if math.isfinite(number) else None for key, number in vars(self).items()}

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        spec = spec or ".4g"
        if digits := re.fullmatch(r"\.(\d+)g", spec):
            spec = f".{telling_digits(self.value, int(digits[1]))}g"
        if self.low == self.high:
            return format(self.value, spec) if math.isfinite(self.value) else "unbounded"
        if math.isinf(self.high):
            return f"over {self.low:.2g}" if self.low > 0 else "unknown"
        if self.low == 0:
            return f"under {self.high:.2g}" if self.high != 1 else "unknown"
        return f"{self.value:{spec}} [{self.low:{spec}}, {self.high:{spec}}]"

    def __str__(self) -> str:
        return format(self)


def telling_digits(value: float, digits: int) -> int:
    """`digits`, or for a value just under 1, enough to show two significant digits of 1 - value."""
    return min(max(digits, 1 - math.floor(math.log10(1 - value))), 16) if 0.99 < value < 1 else digits


def margin(resamples: ArrayLike) -> Floats:
    """Half the width of a 95% interval, from the values with each group left out in turn, along the first axis.

    With Student's t, the jackknife keeps its coverage down to a handful of groups, where a percentile bootstrap fails.
    """
    values = np.asarray(resamples, dtype=np.float64)
    groups = len(values)
    if groups < 2:
        return np.full(values.shape[1:], np.inf)
    with np.errstate(invalid="ignore"):
        spread = np.sqrt(groups - 1) * values.std(axis=0)
    return stdtrit(groups - 1, 0.975) * np.where(np.isnan(spread), np.inf, spread)


def margin_shortfall(value: ArrayLike, resamples: ArrayLike, halves: ArrayLike) -> Floats:
    """How much wider than `margin` an interval is by a second, independent measure of the noise.

    Each of `halves` is the value with one group's second half in place of its first. Sampling stops when the margin
    is small, which with few groups often happens by chance. The stopping rule does not look at the halves, so the
    noise that they show is not biased low in that way.
    """
    changes = np.asarray(halves, dtype=np.float64) - np.asarray(value)
    second = stdtrit(len(changes), 0.975) * np.sqrt(np.square(changes).sum(axis=0))
    return np.nan_to_num(second - margin(resamples), neginf=0).clip(0, _UNBOUNDED)


def interval(
    value: ArrayLike, resamples: Sequence[ArrayLike], alternatives: Sequence[ArrayLike] = (), scale: Scale = "time"
) -> tuple[Floats, Floats]:
    """The ends of 95% intervals, elementwise. Each end moves out as far as the `alternatives` lie to its side."""
    forward, back = _SCALES[scale]
    centre = forward(np.asarray(value, dtype=np.float64))
    half = margin(forward(np.asarray(resamples, dtype=np.float64).reshape(len(resamples), *centre.shape)))
    others = forward(np.asarray([value, *alternatives], dtype=np.float64))
    below, above = half + centre - others.min(axis=0), half + others.max(axis=0) - centre
    if scale != "linear":
        below, above = (np.where(side > _UNBOUNDED, np.inf, side) for side in (below, above))
    with np.errstate(over="ignore"):
        low, high = back(centre - below), back(centre + above)
    return np.minimum(np.where(below == 0, value, low), value), np.maximum(np.where(above == 0, value, high), value)


def estimates(value: ArrayLike, low: ArrayLike, high: ArrayLike) -> list[Estimate]:
    return [Estimate(*map(float, triple)) for triple in zip(*map(np.ravel, (value, low, high)), strict=True)]


_SCALES: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "time": (lambda x: np.log(np.clip(x, 1e-300, 1e300)), np.exp),
    "probability": (lambda x: logit(np.clip(x, 1e-300, 1 - 1e-16)), expit),
    "linear": (lambda x: x, lambda x: x),
}


@dataclass(frozen=True, eq=False)
class UncertainKinetics:
    """The best estimate, with what its intervals are made from.

    `resamples` each leave out one group. `alternatives` are the kinetics as they would be if some suspected error were
    real. `resamples` is None for an exact result. Macrostates are the same sets of microstates throughout.
    """

    best: Kinetics
    resamples: Sequence[Kinetics] | None = None
    alternatives: Sequence[Kinetics] = ()

    def estimates(self, statistic: Callable[[Kinetics], ArrayLike], scale: Scale = "time") -> list[Estimate]:
        """Each element of `statistic`, flattened, with its interval."""
        value = statistic(self.best)
        if self.resamples is None:
            return estimates(value, value, value)
        resamples, alternatives = ([statistic(k) for k in group] for group in (self.resamples, self.alternatives))
        return estimates(value, *interval(value, resamples, alternatives, scale))
