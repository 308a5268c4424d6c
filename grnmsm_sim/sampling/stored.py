"""What the rounds of a run need of a sampler."""

from typing import Protocol

from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.result import Result
from ssa.storage.store import Store


class Sampler(Protocol):
    """Fills `store` round by round. All that it knows is in the store, so that a run can be resumed."""

    @property
    def store(self) -> Store: ...

    @property
    def default_precision(self) -> float: ...

    @property
    def goal_reached(self) -> bool:
        """Whether the present round is finished."""

    @property
    def cost(self) -> float:
        """Nominal CPU seconds of what is committed."""

    def sample(self, job: Job, *, mend: bool) -> None:
        """Works towards the round's goal until the budget ends. With `mend`, first replaces any damaged chunk."""

    def plan_round(self, result: Result, growth: float) -> None:
        """Sets the goal of the next round: `growth` times the data that gave `result`."""
