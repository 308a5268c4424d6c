"""Sensitivities of an exact result: its generator is moved a little each way along each parameter's derivative."""

from __future__ import annotations

import time

import numpy as np
from scipy import sparse

from estimation.chain import Chain
from estimation.coarse import Partition, SlowModes, coarse_kinetics, with_wide_scales
from estimation.linear import Floats
from grnmsm_sim.analyses.control.quantities import Derivatives, logarithms
from grnmsm_sim.cme.enumeration import reaction_ends
from grnmsm_sim.cme.listing import jump_matrix
from grnmsm_sim.cme.size import NEARBY_MODES, Size
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.results.microscopic import Microscopic
from grnmsm_sim.results.result import Result

_STEP = 1e-3  # In a logarithm. The rarest eigenvalues have five digits, which a shorter step would not leave.
_MOST_SHORTENING = 5  # Of the step, for a parameter that the rates follow steeply.
_RESPONSE = 0.05  # In a logarithm. A step that moves a quantity twice as far is shortened, since that is not linear.
_SAME = 1e-3  # In a logarithm. How closely a quantity, solved again, must agree with the result's.


def enumerated_cost(result: Result, parameters: Parameters) -> float:
    """Nominal CPU seconds: two solves for each direction."""
    states = result.micro.cloud.states
    size = Size(len(states), len(states) / (1 + int(np.ptp(states, axis=0).max())))
    return 2 * parameters.size * size.cost(NEARBY_MODES)


def enumerated_derivatives(result: Result, parameters: Parameters, seconds: float) -> Derivatives | None:
    """The box and the macrostates' borders stay where they are.

    None if that takes over `seconds`, or if the result's timescales are not simply those of its chain.
    """
    micro, began = result.micro, time.monotonic()
    centre, own = _solve(micro, micro.chain.jumps), logarithms(result.kinetics.best)
    with np.errstate(invalid="ignore"):
        same = np.abs(centre - own) < _SAME
    modes = slice(len(result.names) - 1)
    if (~same & np.isfinite(own))[modes].any():
        return None
    slopes = np.zeros((len(own), parameters.size))
    for direction, change in enumerate(_changes(result, parameters)):
        if not change.count_nonzero():
            continue
        if time.monotonic() - began > seconds:
            return None
        relative = change.multiply(micro.chain.jumps.power(-1)).tocsr()
        step = _STEP / np.clip(np.abs(relative.data).max(), 1, _MOST_SHORTENING)
        with np.errstate(invalid="ignore"):
            rise = _solve(micro, _moved(micro, relative, step)) - centre
            if (response := np.abs(rise[np.isfinite(rise)]).max(initial=0)) > 2 * _RESPONSE:
                step *= _RESPONSE / response
                rise = _solve(micro, _moved(micro, relative, step)) - centre
            slopes[:, direction] = (rise + centre - _solve(micro, _moved(micro, relative, -step))) / (2 * step)
    slopes[~same] = np.nan
    return Derivatives("solved", slopes, np.zeros(slopes.shape), np.ones(len(own)), same)


def _moved(micro: Microscopic, relative: sparse.csr_array, step: float) -> sparse.csr_array:
    jumps = micro.chain.jumps
    return sparse.csr_array(jumps + jumps.multiply((step * relative).expm1()))


def _changes(result: Result, parameters: Parameters) -> list[sparse.csr_array]:
    """For each direction, the derivative of the rates between the states."""
    states = result.micro.cloud.states
    changes = [sparse.csr_array((len(states), len(states))) for _ in range(parameters.size)]
    for ends, (_, _, slopes) in zip(reaction_ends(parameters.network, states), parameters.slopes(states), strict=True):
        for direction, slope in slopes.items():
            changes[direction] += jump_matrix(ends, slope, len(states))
    return changes


def _solve(micro: Microscopic, jumps: sparse.csr_array) -> Floats:
    chain, partition = Chain(jumps), Partition(micro.memberships)
    spectrum, count = chain.spectrum(partition.count, near=micro.spectrum), partition.count
    kinetics = coarse_kinetics(SlowModes.of(spectrum, count), micro.assignments, spectrum.timescales, np.eye(count))
    return logarithms(with_wide_scales(kinetics, chain, spectrum.stationary, partition))
