"""The estimators of a steady state, in order of preference."""

import math

from grnmsm_sim.cme.box import first_cost
from grnmsm_sim.cme.size import NARROW, STEADY_STATE, Size
from grnmsm_sim.discovery.cost import TooCostly
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.planning.estimator import Estimator, solve
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.problems.steady.sampled import PlainRun, WeightedRun
from grnmsm_sim.problems.steady.survey import Survey
from grnmsm_sim.results.result import Result


def quick_states(capacity: float) -> float:
    """Up to this many states, a master equation is solved in preference to sampling, in a budget of this `capacity`."""
    return 30_000 + 1_000 * capacity


class Solved(Estimator[SteadyProblem, Result]):
    """By the master equation, where the verb offers that."""

    names = ("exact",)

    def cost(self) -> float:
        offer = self.problem.exact
        return first_cost(self.problem.network, STEADY_STATE, Size(offer.states, NARROW)) if offer else math.inf

    def allowance(self) -> float:
        return Size(self.problem.exact.states, NARROW).cost(STEADY_STATE) if self.problem.exact else 0.0

    def estimate(self) -> Result:
        assert self.problem.exact is not None
        self.problem.job.progress.stage("Solving the master equation")
        return self.problem.exact.solve()


ESTIMATORS = Solved, PlainRun, WeightedRun, Survey


def steady_state(problem: SteadyProblem) -> Result:
    try:
        return solve(problem, ESTIMATORS, problem.method)
    except TooCostly as refusal:
        if problem.unconstrained or not len(FixedPoints.of(problem.network, problem.job.budget.capacity).abundant):
            raise
        raise TooCostly(f"{refusal} For the phenotypes alone, start a run that names no sampler.") from None
