"""The master equation of the totals, for a network that is too large with its fast reactions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.coarse import Partition
from estimation.errors import EstimationError
from estimation.linear import Floats
from estimation.microstates import Microstates
from grnmsm_sim.cme.box import grow_box, grown, known_basins, with_room
from grnmsm_sim.cme.enumeration import SAMPLE_INSTEAD, TooManyStates, make_box
from grnmsm_sim.cme.first_order import FirstOrderTerm, switching_rates
from grnmsm_sim.cme.size import LARGEST, Size, estimate_size
from grnmsm_sim.cme.solution import TOLERANCE, ExactSettings, Solution, conclude, solve
from grnmsm_sim.inference.correction import Correction, Quantities, mean_counts, with_correction
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.rate_equations import MAX_CONFIGURATIONS
from grnmsm_sim.models.stiffness import FastPairs, find_fast
from grnmsm_sim.results.macrostates import describe_macrostates
from grnmsm_sim.results.microscopic import Cloud, Microscopic
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import amended, model_verdict
from ssa.aliases import Counts
from ssa.errors import InputError, Message
from ssa.model.expression import Symbol
from ssa.model.network import Network
from ssa.reduction.averaging import Averaging, find_averaging
from ssa.reduction.means import NotAveraged
from ssa.streams import stream_keys

_DEVIATIONS = 5  # Of Poisson noise, beyond the highest total at a fixed point, for the first box.
_DRAWS = 400_000  # States of the fast species, in all, for landscapes and promoter states.
_ROUGH_BOX = 1e-2  # A tolerance for the walls that is enough for a correction.
_SLICES = 10  # Factorizing stays quick while a slice's states, squared, are at most this many times the limit on all.


def solve_averaged(network: Network, limits: Mapping[int, int], settings: ExactSettings) -> Result | None:
    """None if nothing can be averaged. `limits` hold the totals."""
    fast = find_fast(network)
    if not fast or not fast.reduction.averages:
        return None
    result, rates = _solved(fast, limits, settings, TOLERANCE, LARGEST)
    reduced, own = ReducedPairs.of(fast, fast.reduction.slowing), Quantities.of(result)
    if rates is None:
        correction = Correction.unmeasured(reduced, own.size, own.height(result, _relaxation(result)))
    else:
        correction = Correction.expanded(reduced, own, rates)
    return amended(with_correction(result, correction), model_verdict(network) + correction.verdict)


def solve_averaging_error(fast: FastPairs, macrostates: int, most_states: float) -> dict[str, Any] | None:
    """The error of averaging to first order, in the form that `inference.correction.solved_by` takes.

    None unless a box of `most_states` shows so many macrostates.
    """
    try:
        result, rates = _solved(
            fast, {}, ExactSettings(), _ROUGH_BOX, Size(most_states, math.sqrt(_SLICES * most_states))
        )
    except (InputError, EstimationError):
        return None
    if rates is None or not result.reliable or len(result.names) != macrostates or not np.isfinite(rates).all():
        return None
    return {"means": mean_counts(result).tolist(), "rates": rates.tolist()}


def _solved(
    fast: FastPairs, limits: Mapping[int, int], settings: ExactSettings, tolerance: float, most: Size
) -> tuple[Result, Floats | None]:
    """The averaged result, and the rates between its macrostates without and with the first-order correction."""
    network, averaging = fast.network, find_averaging(fast.network, fast.pairs)
    assert averaging is not None
    limits = {column: limit for column, limit in limits.items() if column not in averaging.bound}
    solution = _converge(averaging, fast, limits, settings.macrostates or 1, tolerance, most)
    means = averaging.means([Symbol(name) for name in network.species], solution.space.states[solution.run.kept])
    result = conclude(solution, settings, (network, means))
    micro, kinetics, layout = result.micro, result.kinetics, Layout.of(network)
    assert isinstance(micro.discretization, Microstates)
    cells = replace(micro.discretization, parts=averaging.complexes.parts)
    lifted = replace(micro, states=means, cloud=_drawn(micro, averaging), discretization=cells)
    macrostates = describe_macrostates(result.names, kinetics, lifted, layout, network)
    result = replace(result, network=network, layout=layout, micro=lifted, macrostates=macrostates)
    if len(result.names) == 1:
        return result, np.zeros((2, 1, 1))
    try:
        term = FirstOrderTerm(averaging, fast.pairs, micro.cloud.states.astype(np.int32))
    except NotAveraged:
        return result, None
    cores = Partition(micro.memberships).cores(micro.stationary)
    return result, np.array(switching_rates(micro.chain, cores, term, _relaxation(result)))


def _relaxation(result: Result) -> float:
    return float(result.kinetics.best.timescales[: len(result.names)][-1])


def _converge(
    averaging: Averaging, fast: FastPairs, limits: Mapping[int, int], least: int, tolerance: float, most: Size
) -> Solution:
    parts = averaging.complexes.parts
    network = averaging.tabulated(averaging.totals(np.ceil(fast.states))).network
    room = with_room((fast.states @ parts).max(axis=0), _DEVIATIONS, _DEVIATIONS)

    def solved(box: Counts) -> Solution:
        if not (size := estimate_size(network, box)).within(most):
            cause = f"Even with its fast reactions averaged, the master equation of {network.name!r} has about "
            raise TooManyStates(Message(f"{cause}{size.states:.1e} states.", SAMPLE_INSTEAD))
        return solve(averaging.tabulated(box[None]).network, box, least)

    first = solved(make_box(network, room, limits))
    solution, _ = grow_box(first, solved, lambda last: grown(last.space, last.truncation, tolerance, limits))
    basins, complete = known_basins(fast.network, MAX_CONFIGURATIONS)  # Fast promoter states may be very many.
    return replace(solution, basins=(basins @ parts, complete))


def _drawn(micro: Microscopic, averaging: Averaging) -> Cloud:
    """States of the whole network for each total: the more, the likelier it is within its macrostate."""
    totals, shares = micro.cloud.states, np.bincount(micro.assignments, micro.stationary)
    within = micro.stationary / shares[micro.assignments] / len(shares)
    copies = 1 + (_DRAWS * within).astype(np.int64)
    rows = np.repeat(np.arange(len(totals)), copies)
    states = np.ascontiguousarray(totals[rows], np.int32)
    averaging.draw(states, stream_keys(0, np.arange(len(rows))))
    return Cloud(states, (micro.stationary / copies)[rows], rows)
