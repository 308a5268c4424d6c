"""What every command that samples needs: a seed, workers, a budget and somewhere to show progress."""

from __future__ import annotations

import math
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from grnmsm_sim.planning.budget import DEFAULT_BUDGET, USUAL_CORES, Budget
from grnmsm_sim.planning.progress import Progress
from ssa.errors import InputError, Notice
from ssa.parallel.cluster import Cluster

MOST_CORES = 1000  # The most that work can be planned for.


@dataclass(frozen=True)
class Job:
    seed: int
    cluster: Cluster
    budget: Budget
    progress: Progress

    @staticmethod
    def local(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Like `Cluster.map`, but in this thread: for data that is in this process's memory."""
        return [function(*arguments) for arguments in calls]

    def portion(self, share: float, cores: int | None = None) -> Job:
        """The same job, for a stage that has `share` of the budget."""
        return replace(self, budget=self.budget.portion(share, cores))

    @property
    def provenance(self) -> dict[str, Any]:
        return {"version": version("grnmsm-sim"), "seed": self.seed, "cores": self.budget.cores}

    def shortfall(self) -> list[Notice]:
        """A warning if the job took long, and had far fewer workers than the cores that it was planned for."""
        planned, workers = self.budget.cores, self.cluster.workers
        if planned <= 2 * workers or self.budget.spent < self.budget.seconds / 2:
            return []
        message = f"The run was planned for {planned} cores, but had {workers}. Add --cores {workers}."
        return [Notice("few-workers", message)]


@contextmanager
def start_job(
    seed: int | None,
    budget: float | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
    cores: int | None = USUAL_CORES,
) -> Iterator[Job]:
    """Draws a seed if none is given. A `budget` of None is `DEFAULT_BUDGET`, and `cores` of None are all there are."""
    cores = _checked_cores(cores)
    if seed is not None and (seed != int(seed) or not 0 <= seed < 2**63):
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to 2^63 - 1.")
    if budget is not None and not budget > 0:
        raise InputError(f"The budget is {budget}. Give a positive number of seconds.")
    with Cluster(workers, scheduler) as cluster, Progress(progress) as shown:
        seconds = DEFAULT_BUDGET if budget is None else budget
        planned = Budget(seconds, cluster.stop, cores or min(cluster.cores, MOST_CORES))
        yield Job(secrets.randbelow(2**31) if seed is None else int(seed), cluster, planned, shown)


def _checked_cores(cores: int | None) -> int | None:
    name, given = ("GRNMSM_CORES", os.environ.get("GRNMSM_CORES")) if cores is None else ("--cores", str(cores))
    if given and not (given.isdecimal() and 1 <= int(given[:9]) <= MOST_CORES):
        raise InputError(f"{name} is {given}. Give a whole number from 1 to {MOST_CORES}.")
    return int(given) if given else None


def check_sampler(sampler: str | None, *, exact: bool = True) -> None:
    """`exact` says whether the verb can also solve the master equation."""
    if sampler not in (None, "ssa", "we", *["exact"] * exact):
        names = "'ssa', 'we' or 'exact'" if exact else "'ssa' or 'we'"
        raise InputError(f"There is no sampler {sampler!r}. Use {names}, or leave the choice to the model.")


def check_precision(precision: float | None) -> None:
    if precision is not None and not 0 < precision < 1:
        raise InputError(f"The precision is {precision}. Give a fraction between 0 and 1, such as 0.02 for 2%.")


def check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} is {value}. Give a positive number.")
