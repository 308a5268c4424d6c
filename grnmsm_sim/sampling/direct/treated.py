"""Counting independent treated cells."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from estimation.linear import Floats
from grnmsm_sim.discovery.treatment import TreatedPilot
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.experiment import Experiment, fresh_keys
from grnmsm_sim.results.outcomes import BEST, POSSIBLY, SURELY
from ssa.parallel.cluster import Stop
from ssa.simulator import Stopped
from ssa.streams import Stream

_TASK_SECONDS = 0.2  # Nominal, or longer if all cores together would end more than `_TASK_RATE` tasks a second.
_TASK_RATE = 200
_BATCH = 16, 8192  # The fewest and the most cells in a task.
_TALLY = 1.2e-7  # Nominal seconds to count one cell at one time.


class PlainCells:
    """`counts`, shape (times, 3, outcomes), is the tally of all `cells` so far."""

    def __init__(self, job: Job, experiment: Experiment, pilot: TreatedPilot) -> None:
        self._job, self._experiment, self._batches = job, experiment, 0
        #: Nominal seconds for one cell.
        self.cost = pilot.cost + len(experiment.times) * (experiment.course.frame_cost + _TALLY)
        self._batch = int(np.clip(max(_TASK_SECONDS, job.budget.cores / _TASK_RATE) / self.cost, *_BATCH))
        self.cells, self.counts = 0, np.zeros((len(experiment.times), 3, experiment.outcomes.count))

    def sample(self, cells: float, stop: Stop) -> None:
        """Goes on until there are about so many `cells`, and by one batch at least."""
        numbers = range(self._batches, self._batches + max(1, round((cells - self.cells) / self._batch)))
        calls = [(self._experiment, self._batch, self._job.seed, number, stop) for number in numbers]
        for counts in self._job.cluster.map(_count_batch, calls):
            if counts is not None:
                self.cells, self.counts = self.cells + self._batch, self.counts + counts
        self._batches = numbers.stop

    def bounds(self) -> Floats:
        """The shares and their intervals, by Clopper and Pearson, widened for the cells between outcomes."""
        surely, possibly, cells = self.counts[:, SURELY], self.counts[:, POSSIBLY], self.cells
        low = np.where(surely > 0, betaincinv(surely, cells - surely + 1, 0.025), 0)
        high = np.where(possibly < cells, betaincinv(possibly + 1, cells - possibly, 0.975), 1)
        return np.stack([self.counts[:, BEST] / max(cells, 1), low, high], axis=1)


def _count_batch(experiment: Experiment, size: int, seed: int, number: int, stop: Stop) -> Floats | None:
    if stop():
        return None
    course, times = experiment.course, experiment.times
    random = np.random.default_rng([seed, Stream.TREATED_CELLS, number])
    cells, keys, ones = experiment.draw(size, random), fresh_keys(size, random), np.ones(size)
    tally = experiment.outcomes.tallier(course.treatment)
    counts = [tally(cells, ones)]
    try:
        for frame in range(1, len(times)):
            cells = course.advance(cells, keys, times[frame - 1 : frame + 1], first_frame=frame, stop=stop)[:, 0]
            counts.append(tally(cells, ones))
    except Stopped:
        return None
    return np.array(counts)
