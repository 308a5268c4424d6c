"""How precise a sampled steady state is, and how much more data it needs."""

from __future__ import annotations

import math

import numpy as np

from estimation.uncertainty import margin
from grnmsm_sim.inference.checks import CURED_BY_DATA
from grnmsm_sim.results.codes import warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.direct.sampler import CHEAP, PlainSampler
from grnmsm_sim.sampling.stored import Sampler
from grnmsm_sim.sampling.weighted.sampler import EnsembleSampler
from ssa.errors import Notice

_LIFETIMES = 1.5  # By default a lifetime may be this many times less precise than a timescale.


def precision_notices(result: Result, precision: float | None, *, unfinished: bool) -> list[Notice]:
    """A warning if `precision` was not reached. `unfinished` says that the budget ended while more data would help."""
    if precision is None or (reached := _precision(result)) <= precision:
        return []
    remedy = None if unfinished else "The rest is bias: use more --microstates."
    if not unfinished and result.provenance.get("reduction", {}).get("doubt", 0) > reached / 3:
        remedy = "The rest is from reducing the fast reactions: use --no-reduce, with a far larger --budget."
    cause = f"The slow timescales are known to ±{reached:.1%}, not the ±{precision:.1%} asked for."
    return [warn("precision-not-reached", cause, remedy)]


def growth_needed(result: Result, precision: float | None, sampler: Sampler) -> float:
    """By what factor the data should grow; 1 if it is enough."""
    codes = {notice.code for notice in result.warnings}
    if codes & {"absorbing", "not-settled"}:
        return 1.0
    if isinstance(sampler, EnsembleSampler) and sampler.settings.abandoned:  # No amount of data would join the basins.
        codes.discard("not-connected")
    if codes & CURED_BY_DATA:
        return 4.0
    if codes & {"lag-drift", "coarse-microstates"}:  # More data would only narrow the intervals round a wrong value.
        return 1.0
    noise = sampling_noise(result)
    if precision is None:
        target = sampler.default_precision
        if len(result.names) == 1:
            target *= 2.5
        elif isinstance(sampler, PlainSampler) and sampler.cost * (2 * noise / target) ** 2 < CHEAP:
            target /= 2
    else:  # Known biases take a part of the interval that more data cannot shrink, so the noise must fit in the rest.
        target = max(precision - (_precision(result) - noise), precision / 3)
    lifetimes = _lifetime_noise(result) / (precision or _LIFETIMES * sampler.default_precision)
    shortfall = max(noise / target, lifetimes)
    if shortfall <= 1:
        return 1.0
    if precision is not None and result.method == "we":
        # Ten replicas give so rough an interval that a wide one is partly bad luck, and so is what seems to be bias.
        return float(np.clip(max(_precision(result) / precision, lifetimes) ** 1.5, 1.5, 8))
    return float(np.clip(1.4 * shortfall**2, 1.5, 8))


def _lifetime_noise(result: Result) -> float:
    """The widest sampling error of a lifetime. t2 mostly reflects a switch's quicker direction, and so can hide it."""
    if len(result.names) == 1 or not result.kinetics.resamples:
        return 0.0
    return float(margin([np.log(kinetics.lifetimes) for kinetics in result.kinetics.resamples]).max())


def _precision(result: Result) -> float:
    """The widest relative half-interval of the slow timescales, or of t2 if there is one phenotype."""
    return max((timescale.precision for timescale in result.timescales[: max(len(result.names) - 1, 1)]), default=0.0)


def sampling_noise(result: Result) -> float:
    """The part of that half-interval which more data would shrink."""
    slow = max(len(result.names) - 1, 1)
    resamples = [np.log(kinetics.timescales[:slow]) for kinetics in result.kinetics.resamples or ()]
    return float(margin(resamples).max(initial=0)) if resamples else math.inf
