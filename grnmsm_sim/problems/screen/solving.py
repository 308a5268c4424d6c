"""A perturbation's passage time from the master equation, if there is time for that."""

from __future__ import annotations

import math
from collections.abc import Sequence

from estimation.uncertainty import Estimate
from grnmsm_sim.cme import TooManyStates, exact_passage_time
from grnmsm_sim.cme.box import first_cost
from grnmsm_sim.cme.size import LARGEST, PASSAGE_TIME, estimate_size
from grnmsm_sim.planning.estimator import Declined
from grnmsm_sim.problems.passage.problem import PassageTime
from grnmsm_sim.problems.screen.findings import by_rate_equations
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from ssa.aliases import Counts
from ssa.model.network import Network
from ssa.parallel.cluster import Stop

_BOXES = 3  # That a passage time usually takes, each larger than the last.
_TOO_SLOW = "The master equation could not be solved within the budget. Raise --budget."
_TOO_LARGE = "The master equation has too many states to solve. Leave out --sampler exact."


def solving_cost(network: Network) -> float:
    """Nominal CPU seconds; inf if the master equation is too large."""
    return _BOXES * first_cost(network, PASSAGE_TIME, LARGEST)


def solve_variant(variant: Variant, seconds: float, stop: Stop, stable_ends: Sequence[bool | None]) -> Perturbation:
    """The variant's row. A solve cannot be interrupted, so a box is begun only if it should end before `stop`."""
    network = variant.simulated

    def require_time(box: Counts) -> None:
        if stop() or estimate_size(network, box).cost(PASSAGE_TIME) > stop.seconds_left:
            raise Declined(_TOO_SLOW)

    if (cost := solving_cost(network)) > min(seconds, stop.seconds_left):
        raise Declined(_TOO_SLOW if math.isfinite(cost) else _TOO_LARGE)
    try:
        solved = exact_passage_time(variant.network, *variant.ends, before_solving=require_time)
    except TooManyStates:
        raise Declined(_TOO_LARGE) from None
    if not 0 < solved.value < math.inf:
        raise Declined("The passage is too rare for floating-point numbers. Use a smaller --fold.")
    findings = by_rate_equations(variant.network, variant.ends, stable_ends, 0) if variant.changes else ()
    return variant.row(PassageTime("exact", Estimate.exact(solved.value), solved.verdict), findings)
