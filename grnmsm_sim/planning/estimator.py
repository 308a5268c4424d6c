"""The one choice of method, and the one loop that refines an answer.

A problem says what is asked, and lists its estimators in order of preference. `solve` does the rest.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from ssa.errors import InputError

Problem = TypeVar("Problem", bound=Any)
Answer = TypeVar("Answer")


class Declined(InputError):
    """An estimator cannot answer its problem. The next one is tried; if none is left, this is the user's error."""


class Estimator(ABC, Generic[Problem, Answer]):
    """One method of answering one problem. The problem must have a `job`.

    `refine` calls `start`, and then `estimate` and `extend` in turn. A method without rounds needs only `estimate`.
    """

    names: ClassVar[tuple[str, ...]] = ()  # The values of --sampler that ask for it.
    last_resort: bool = False  # Whether to run it even above its allowance, if no other method answers.

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def cost(self) -> float:
        """Nominal CPU seconds for a good answer. It must not depend on the clock, or a seed would not repeat."""
        return 0.0

    def allowance(self) -> float:
        """The highest cost at which it is chosen if the user names no method."""
        return float(self.problem.job.budget.pooled)

    def start(self) -> None:
        """Does the first round of work."""

    def extend(self, growth: float) -> None:
        """Does another round, after which there is `growth` times the data."""

    @abstractmethod
    def estimate(self) -> Answer:
        """The answer from all the work so far."""

    def successor(self, answer: Answer) -> Estimator[Any, Answer] | None:
        """An estimator to take over, if `answer` shows that more of the same would not do."""
        return None

    def growth(self, answer: Answer) -> float:
        """By what factor the data should grow; 1 or less if `answer` is good enough."""
        return 1.0

    def out_of_time(self) -> bool:
        return bool(self.problem.job.budget.nearly_spent)

    def finish(self, answer: Answer) -> Answer:
        """The last answer as it is handed over."""
        return answer


def solve(problem: Any, estimators: Sequence[type[Estimator[Any, Answer]]], asked: str | None = None) -> Answer:
    """The answer by the method that the user `asked` for; or else by the first that is affordable and does not decline.

    A cost is worked out only when its turn comes, since that may take a pilot run. A last resort that costs too much
    goes to the back of the queue, and then runs whatever it costs. If all decline, the last refusal is raised.
    """
    refusal = Declined("No method can answer this within the budget. Raise --budget.")
    queue = [(kind(problem), bool(asked)) for kind in estimators if not asked or asked in kind.names]
    while queue:
        estimator, at_any_cost = queue.pop(0)
        try:
            if at_any_cost or (math.isfinite(cost := estimator.cost()) and cost <= estimator.allowance()):
                return refine(estimator)
            if estimator.last_resort:
                queue.append((estimator, True))
        except Declined as error:
            refusal = error
    raise refusal


def refine(estimator: Estimator[Any, Answer]) -> Answer:
    """Rounds of work, each sized by the answer of the last, until that is good enough or the time is up."""
    estimator.start()
    while True:
        answer = estimator.estimate()
        if successor := estimator.successor(answer):
            estimator = successor
            estimator.start()
        elif (growth := estimator.growth(answer)) > 1 and not estimator.out_of_time():
            estimator.extend(growth)
        else:
            return estimator.finish(answer)
