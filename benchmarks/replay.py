"""The efficiency to expect of sampling on many workers: the first round of a real plan, on a simulated cluster.

    python benchmarks/replay.py

The plan is made for that many cores. A few of its tasks are run, and all get costs drawn from those. The client hands
tasks out one at a time. The network and the storage are taken to be free, and the analysis is not replayed.
"""

import heapq
import pickle
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from answers import RARE_TOGGLE, timed

import grnmsm_sim as gm
from grnmsm_sim.planning.job import start_job
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.problems.steady.sampled import PlainRun, WeightedRun
from ssa.parallel.cluster import Cluster

CASES = {"pluripotency": ("pluripotency", "ssa", 600), "Rare toggle": (RARE_TOGGLE, "we", 60)}
MEASURED = 6  # Tasks, after one that warms up.
HANDING_OUT = 3.4e-3  # Seconds for an empty task, from `scaling.py tasks`.


class Replay(Cluster):
    """`elapsed` and `busy` are the wall seconds and the workers' seconds that the tasks so far would have taken."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self.elapsed, self.busy, self.tasks = 0.0, 0.0, 0
        self._costs: list[float] = []
        self._random = np.random.default_rng(0)

    def map(self, function: Callable[..., int], calls: Sequence[tuple[Any, ...]], done: Any = None) -> list[int]:
        span = [argument for argument in calls[0] if isinstance(argument, range)][-1]  # Its frames or iterations.
        if not self._costs:
            self._costs = [timed(function, *call)[1] / len(span) for call in calls[: MEASURED + 1]][1:]
        handing_out = HANDING_OUT + timed(pickle.dumps, calls[0])[1]
        costs, free = self._random.choice(self._costs, len(calls)) * len(span), [0.0] * self.workers
        for number, cost in enumerate(costs, 1):
            heapq.heapreplace(free, max(free[0], number * handing_out) + cost)
        self.elapsed, self.busy, self.tasks = self.elapsed + max(free), self.busy + costs.sum(), self.tasks + len(calls)
        return [span.stop] * len(calls)


def main() -> None:
    print("| Model | Workers | Before the first task | Tasks | Mean task | First round | Its efficiency |")
    print("|---" + "|--:" * 6 + "|")
    for name, (model, sampler, budget) in CASES.items():
        for workers in (100, 1000):
            with tempfile.TemporaryDirectory() as folder, start_job(1, budget, None, None, False, workers) as job:
                began, cluster = time.perf_counter(), Replay(workers)
                run = {"ssa": PlainRun, "we": WeightedRun}[sampler](
                    SteadyProblem(job, gm.load(model), f"{folder}/store", sampler=sampler)
                )
                run.open()
                serial = time.perf_counter() - began
                run.samplers[-1].sample(replace(job, cluster=cluster), mend=False)
            print(
                f"| {name} | {workers:,} | {serial:.0f} s | {cluster.tasks:,} | {cluster.busy / cluster.tasks:.1f} s "
                f"| {cluster.elapsed:.0f} s | {cluster.busy / workers / cluster.elapsed:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
