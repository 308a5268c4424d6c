"""The one choice and the one loop, on a question of their own: the mean of a die."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest

from grnmsm_sim.planning.estimator import Declined, Estimator, solve
from grnmsm_sim.planning.job import Job, start_job


@dataclass
class Die:
    job: Job
    faces: int
    precision: float = 0.01
    log: list = field(default_factory=list)


class Summed(Estimator):
    names = ("exact",)

    def cost(self):
        return self.problem.faces * 1e-3

    def estimate(self):
        self.problem.log.append("summed")
        return (self.problem.faces + 1) / 2


class Thrown(Estimator):
    names = ("ssa",)

    def start(self):
        self.random, self.throws = np.random.default_rng(self.problem.job.seed), np.zeros(0)
        self.extend(0)

    def extend(self, growth):
        more = self.random.integers(self.problem.faces, size=max(100, round((growth - 1) * len(self.throws)))) + 1
        self.throws = np.append(self.throws, more)
        self.problem.log.append(len(self.throws))

    def estimate(self):
        return self.throws.mean()

    def growth(self, answer):
        return min((2 * self.throws.std() / answer / self.problem.precision) ** 2 / len(self.throws), 8)


class Refusing(Summed):
    def estimate(self):
        raise Declined("Not this die.")


class Dear(Summed):
    last_resort = True

    def cost(self):
        return math.inf


class Unpriced(Summed):
    last_resort = True

    def cost(self):
        raise Declined("It has no price.")


class HandingOver(Thrown):
    def successor(self, answer):
        return Summed(self.problem)


def answer(estimators, faces=6, asked=None, budget=10):
    with start_job(1, budget, 1, None, False) as job:
        return solve(die := Die(job, faces), estimators, asked), die.log


def test_the_first_method_that_can_be_afforded_is_chosen():
    assert answer([Summed, Thrown]) == (3.5, ["summed"])
    mean, log = answer([Summed, Thrown], faces=10**6)
    assert mean == pytest.approx(5e5, rel=0.02) and "summed" not in log


def test_a_method_that_is_asked_for_is_used_whatever_it_costs():
    assert answer([Thrown, Summed], faces=10**9, asked="exact")[1] == ["summed"]


def test_rounds_grow_until_the_answer_is_precise_or_the_budget_is_spent():
    log = answer([Thrown])[1]
    assert log[:3] == [100, 800, 6400] and 9_000 < log[-1] < 10_500
    assert answer([Thrown], budget=1e-9)[1] == [100]


def test_one_that_declines_gives_way_and_a_last_resort_comes_last():
    assert answer([Dear, Unpriced, Refusing, Thrown])[1][0] == 100
    assert answer([Dear, Unpriced, Refusing]) == (3.5, ["summed"])


@pytest.mark.parametrize(
    ("estimators", "said"), [([Refusing, Unpriced], "no price"), ([Unpriced, Refusing], "Not this")]
)
def test_the_last_refusal_is_the_error(estimators, said):
    with pytest.raises(Declined, match=said):
        answer(estimators)


def test_not_even_an_endless_budget_buys_a_method_that_cannot_be_used():
    class Unlimited(Dear):
        def allowance(self):
            return math.inf

    assert "summed" not in answer([Unlimited, Thrown], budget=math.inf)[1]


def test_a_successor_takes_over():
    assert answer([HandingOver]) == (3.5, [100, "summed"])


def test_a_portion_of_a_budget_ends_with_the_whole():
    with start_job(1, 10, 1, None, False) as job:
        assert job.portion(0.5).budget.left == pytest.approx(5, abs=0.5)
        assert job.portion(100).budget.left <= job.budget.overtime + 0.01
