"""One perturbation's task: what it is asked, and the time that it may take."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from grnmsm_sim.models.conditions import with_sinks_watched
from grnmsm_sim.models.perturbations import perturbed
from grnmsm_sim.planning.budget import Budget
from grnmsm_sim.planning.job import Job
from grnmsm_sim.planning.progress import Progress
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import Notice
from ssa.model.network import Network
from ssa.parallel.cluster import Cluster, Stop

_OTHER_FLAGS = re.compile(r"--bins|--max-count|--walkers")  # Of `rate`, whose messages a screen passes on.


@dataclass(frozen=True, eq=False)
class Variant:
    """The passage from `source` to `target` in `original` under `changes`."""

    original: Network
    source: str
    target: str
    changes: dict[str, float]
    seed: int

    @cached_property
    def network(self) -> Network:
        return perturbed(self.original, self.changes)

    @property
    def watched(self) -> Network:
        """The network to simulate."""
        return with_sinks_watched(self.network, self.source, self.target)

    def unmeasured(self, why: str) -> Perturbation:
        return Perturbation(self.changes, warnings=(Notice("not-measured", for_screen(why)),))

    def own(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        """Without those of the model, which the screen gives once."""
        found = (notice for notice in dict.fromkeys(notices) if notice not in self.original.notices)
        return tuple(Notice(notice.code, for_screen(notice.message)) for notice in found)

    @contextmanager
    def job(self, seconds: float, stop: Stop) -> Iterator[Job]:
        """For `seconds` on one core, or until `stop`."""
        with Cluster(1) as cluster:
            yield Job(self.seed, cluster, _Share(seconds, stop), Progress(False))


def for_screen(message: str) -> str:
    """Without the remedies that only `rate` has."""
    kept = [sentence for sentence in re.split(r"(?<=\.) ", message) if not _OTHER_FLAGS.search(sentence)]
    return message if " ".join(kept) == message else " ".join([*kept, "Raise --budget, or use another --sampler."])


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
