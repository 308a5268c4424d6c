"""What every command that samples needs: a seed, workers, a budget and somewhere to show progress."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from grnmsm_sim.progress import Progress
from ssa.cluster import Cluster, Stop
from ssa.errors import InputError

DEFAULT_BUDGET = 60.0


class Budget:
    """Wall time for sampling. Compiling and the analysis of the result are not charged to it."""

    def __init__(self, seconds: float, stop: Stop) -> None:
        self.seconds, self.spent, self._stop = seconds, 0.0, stop
        self._since: float | None = None

    @property
    def left(self) -> float:
        running = 0.0 if self._since is None else time.monotonic() - self._since
        return max(0.0, self.seconds - self.spent - running)

    @property
    def nearly_spent(self) -> bool:
        """Too little is left to be worth another round and its analysis."""
        return self.left < self.spent / 20

    @property
    def capacity(self) -> float:
        """The nominal CPU seconds to plan for. Plans never look at the clock or the workers, so that a seed repeats."""
        return 2 * min(self.seconds, 1e6)

    @contextmanager
    def spending(self) -> Iterator[Stop]:
        """Charges the block to the budget, and gives the signal that ends it."""
        outermost, started = self._since is None, time.monotonic()
        if outermost:
            self._since = started
        try:
            yield self._stop.after(self.left)
        finally:
            if outermost:
                self.spent, self._since = self.spent + time.monotonic() - started, None


@dataclass(frozen=True)
class Job:
    seed: int
    cluster: Cluster
    budget: Budget
    progress: Progress

    @staticmethod
    def local(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """A runner for data that is in this process's memory."""
        return [function(*arguments) for arguments in calls]


@contextmanager
def start_job(
    seed: int | None, budget: float | None, workers: int | None, scheduler: Any, progress: bool
) -> Iterator[Job]:
    """Draws a seed if none is given. A `budget` of None is `DEFAULT_BUDGET`."""
    if seed is not None and (seed != int(seed) or not 0 <= seed < 2**63):
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to 2^63 - 1.")
    if budget is not None and not budget > 0:
        raise InputError(f"The budget is {budget}. Give a positive number of seconds.")
    with Cluster(workers, scheduler) as cluster, Progress(progress) as shown:
        seconds = DEFAULT_BUDGET if budget is None else budget
        yield Job(
            secrets.randbelow(2**31) if seed is None else int(seed), cluster, Budget(seconds, cluster.stop), shown
        )


def check_precision(precision: float | None) -> None:
    if precision is not None and not 0 < precision < 1:
        raise InputError(f"The precision is {precision}. Give a fraction between 0 and 1, such as 0.02 for 2%.")


def check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} is {value}. Give a positive number.")
