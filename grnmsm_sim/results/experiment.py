"""A question about treated cells, in the form that every method takes, and the answer that each gives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from estimation.linear import Floats, Indices
from estimation.uncertainty import Estimate
from grnmsm_sim.results.outcomes import Outcomes
from grnmsm_sim.results.verdict import Verdict
from ssa.course import Course
from ssa.model.treatment import Cells


@dataclass(frozen=True, eq=False)
class Experiment:
    """Cells start in `states` with the chances `weights`, follow `course`, and are counted at each of `times`."""

    course: Course
    states: Indices
    weights: Floats
    times: Floats
    outcomes: Outcomes

    def draw(self, count: int, random: np.random.Generator) -> Cells:
        """Independent cells, after the events of time 0."""
        rows = random.choice(len(self.weights), count, p=self.weights)
        return self.course.start(self.states[rows], fresh_keys(count, random))


@dataclass(frozen=True, eq=False)
class Shares:
    """The share of cells in each outcome over time.

    `bounds` has the shape (times, 3, outcomes): each share, and the two ends of its interval. `contested` is the share
    of cells, at the last time, that may or may not be in each outcome.
    """

    method: str
    bounds: Floats
    contested: Floats
    verdict: Verdict
    provenance: tuple[tuple[str, object], ...] = ()

    def estimates(self, outcome: int) -> tuple[Estimate, ...]:
        return tuple(Estimate(*row) for row in self.bounds[:, :, outcome].tolist())


def fresh_keys(count: int, random: np.random.Generator) -> np.ndarray:
    """Keys for `count` independent random streams."""
    return random.integers(2**64, size=count, dtype=np.uint64)
