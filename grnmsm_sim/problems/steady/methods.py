"""The estimators of a steady state, in order of preference."""

import math

from grnmsm_sim.cme.box import first_box
from grnmsm_sim.cme.enumeration import estimate_size, make_box
from grnmsm_sim.discovery.cost import TooCostly
from grnmsm_sim.discovery.rest_points import RestPoints
from grnmsm_sim.planning.estimator import Estimator, solve
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.problems.steady.sampled import PlainRun, WeightedRun
from grnmsm_sim.problems.steady.survey import Survey
from grnmsm_sim.results.result import Result
from ssa.model.structure import find_structure

_WIDEST_SLICE = 1_000  # States. Up to this, the cost of solving goes with the number of all states.
_A_STATE = 1e-4  # Nominal seconds.


def quick_states(capacity: float) -> float:
    """The size of a master equation that is solved sooner than sampled, in a budget of this `capacity`."""
    return 30_000 + 1_000 * capacity


class Solved(Estimator[SteadyProblem, Result]):
    """By the master equation, where the verb offers that."""

    names = ("exact",)

    def cost(self) -> float:
        network = self.problem.network
        if self.problem.exact is None:
            return math.inf
        # Finding the true box of a large network takes seconds, so the least box is tried first.
        size, width = estimate_size(network, make_box(network, dict.fromkeys(find_structure(network).proteins, 3)))
        if size <= self.problem.exact.states and width <= _WIDEST_SLICE:
            size, width = estimate_size(network, first_box(network, {}))
        return _A_STATE * size if width <= _WIDEST_SLICE else math.inf

    def allowance(self) -> float:
        return _A_STATE * self.problem.exact.states if self.problem.exact else 0.0

    def estimate(self) -> Result:
        assert self.problem.exact is not None
        self.problem.job.progress.stage("Solving the master equation")
        return self.problem.exact.solve()


ESTIMATORS = Solved, PlainRun, WeightedRun, Survey


def steady_state(problem: SteadyProblem) -> Result:
    try:
        return solve(problem, ESTIMATORS, problem.method)
    except TooCostly as refusal:
        if problem.unconstrained or not len(RestPoints.of(problem.network, problem.job.budget.capacity).abundant):
            raise
        raise TooCostly(f"{refusal} For the phenotypes alone, start a run that names no sampler.") from None
