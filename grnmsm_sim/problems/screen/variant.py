"""One variant of the network in a screen: what it is asked, and the time that its task may take."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from grnmsm_sim.models.conditions import with_sinks_watched
from grnmsm_sim.models.perturbations import perturbed
from grnmsm_sim.planning.budget import Budget
from grnmsm_sim.planning.job import Job
from grnmsm_sim.planning.progress import Progress
from grnmsm_sim.problems.passage.problem import PassageTime
from grnmsm_sim.results.codes import warn
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import Notice, cause_of
from ssa.model.network import Network
from ssa.parallel.cluster import Cluster, Stop

#: Warnings of `rate` whose remedies there are flags that a screen does not have.
_OTHER_REMEDY = {"basin-outside-box", "not-connected", "truncation", "uneven-flux"}
REMEDY = "Raise --budget, or use another --sampler."


@dataclass(frozen=True, eq=False)
class Variant:
    """The network `original` under `changes`. `ends` are the conditions of the passage's source and target."""

    original: Network
    ends: tuple[str, str]
    changes: dict[str, float]
    seed: int

    @cached_property
    def network(self) -> Network:
        return perturbed(self.original, self.changes)

    @property
    def simulated(self) -> Network:
        """`network`, changed if need be so that all that the conditions read is part of its state."""
        return with_sinks_watched(self.network, *self.ends)

    def unmeasured(self, why: str, *more: Notice) -> Perturbation:
        return Perturbation(self.changes, warnings=(Notice("not-measured", why), *more))

    def row(self, found: PassageTime, findings: tuple[Notice, ...] = ()) -> Perturbation:
        warnings = (
            warn(n.code, cause_of(n.message), REMEDY) if n.code in _OTHER_REMEDY else n for n in found.verdict.explained
        )
        return Perturbation(self.changes, found.mfpt, found.verdict.reliable, found.method, findings, tuple(warnings))

    @contextmanager
    def job(self, seconds: float, stop: Stop) -> Iterator[Job]:
        """For `seconds` on one core, or until `stop`."""
        with Cluster(1) as cluster:
            yield Job(self.seed, cluster, _Share(seconds, stop), Progress(False))


class _Share(Budget):
    """A task's part of the screen's budget. It plans for one core, and ends no later than the screen."""

    def __init__(self, seconds: float, stop: Stop) -> None:
        super().__init__(seconds, stop)
        self._end = stop

    @property
    def capacity(self) -> float:
        return min(self.seconds, 1e6)

    @property
    def overtime(self) -> float:
        return 0.0 if self._end() else min(super().overtime, self._end.seconds_left)
