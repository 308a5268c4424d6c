"""A perturbation's passage time from the master equation, if there is time for that."""

from __future__ import annotations

import math
from collections.abc import Sequence

from estimation.uncertainty import Estimate
from grnmsm_sim.cme import TooManyStates, exact_passage_time
from grnmsm_sim.cme.box import first_box
from grnmsm_sim.cme.enumeration import Counts, estimate_size, fits, make_box
from grnmsm_sim.problems.screen.findings import by_rate_equations
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.parallel.cluster import Stop

_A_STATE = 1.5e-5, 1e-7  # Nominal seconds to solve one box: for each state, and that again for each state of a slice.
_BOXES = 3  # That a passage time usually takes, each larger than the last.
_TOO_LARGE = "The master equation has too many states to solve. Leave out --sampler exact."


class OutOfReach(InputError):
    """The master equation cannot be solved in the time, or at all. Sampling may still do."""


def solving_cost(network: Network) -> float:
    """Nominal CPU seconds; inf if the master equation is too large."""
    if not fits(network, make_box(network, dict.fromkeys(find_structure(network).proteins, 3))):
        return math.inf  # Finding the true box of a large network takes seconds.
    box = first_box(network, {})
    return _BOXES * _box_cost(network, box) if fits(network, box) else math.inf


def _box_cost(network: Network, box: Counts) -> float:
    size, width = estimate_size(network, box)
    return size * (_A_STATE[0] + _A_STATE[1] * width)


def solve(variant: Variant, seconds: float, stop: Stop, rested: Sequence[bool]) -> Perturbation:
    """`rested` is `at_rest` of the unperturbed network. A box is only begun if it can be solved before `stop`."""
    network, late = variant.watched, "The master equation could not be solved within the budget. Raise --budget."

    def require_time(box: Counts) -> None:
        if stop() or _box_cost(network, box) > stop.seconds_left:
            raise OutOfReach(late)

    if (cost := solving_cost(network)) > min(seconds, stop.seconds_left):
        raise OutOfReach(late if math.isfinite(cost) else _TOO_LARGE)
    try:
        solved = exact_passage_time(variant.network, variant.source, variant.target, before_solving=require_time)
    except TooManyStates:
        raise OutOfReach(_TOO_LARGE) from None
    except InputError as error:
        if "--sampler we" in str(error):  # A condition lies beyond every box that fits.
            raise OutOfReach(str(error)) from None
        raise
    if not 0 < solved.value < math.inf:
        raise OutOfReach("The passage is too rare for floating-point numbers. Use a smaller --fold.")
    findings = by_rate_equations(variant.network, (variant.source, variant.target), rested) if variant.changes else ()
    mfpt = Estimate.exact(solved.value)
    return Perturbation(variant.changes, mfpt, solved.reliable, "exact", findings, variant.own(solved.notices))
