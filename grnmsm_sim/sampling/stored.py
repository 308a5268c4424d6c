"""Estimators that fill a store round by round, together with its twin if it has one."""

from __future__ import annotations

from abc import abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from grnmsm_sim.planning.estimator import Answer, Estimator, Problem
from grnmsm_sim.sampling.direct.sampler import PlainSampler
from grnmsm_sim.sampling.weighted.sampler import EnsembleSampler
from ssa.storage.store import Store

Sampler = PlainSampler | EnsembleSampler
SAMPLERS: dict[str, type[Sampler]] = {"ssa": PlainSampler, "we": EnsembleSampler}  # By `Store.method`.


class StoredEstimator(Estimator[Problem, Answer]):
    """Its problem has a `previous` store if a run is resumed.

    A sampler keeps all its state in its store, so a resumed run needs nothing else. `plan_round` writes a goal there,
    and `sample` works towards it until the budget ends; with `mend` it first replaces any damaged chunk.
    """

    samplers: list[Sampler]  # The twin's, if there is one, and then the run's own.
    growths: list[float]  # For each sampler, the factor by which its data should grow. A subclass sets them.
    latest: Any  # The answer of the last round.

    @abstractmethod
    def create(self) -> Store:
        """A new store, with the goal of its first round."""

    @abstractmethod
    def analyze(self) -> Answer: ...

    def meanwhile(self) -> None:
        """Work to do on another thread during sampling, since the compiled kernels leave the interpreter idle."""

    @property
    def store(self) -> Store:
        return self.samplers[-1].store

    def open(self) -> None:
        store = self.problem.previous or self.create()
        self.samplers = [SAMPLERS[each.method](each) for each in (store.twin, store) if each]

    def start(self) -> None:
        self.open()
        self._sample(mend=self.problem.previous is not None)

    def estimate(self) -> Answer:
        self.problem.job.progress.stage("Analyzing")
        with self.problem.job.budget.analyzing():
            self.latest = answer = self.analyze()
        return answer

    def growth(self, answer: Answer) -> float:
        return max(self.growths)

    def extend(self, growth: float) -> None:
        for sampler, factor in zip(self.samplers, self.growths, strict=True):
            if factor > 1:
                sampler.plan_round(self.latest, factor)
        self._sample(mend=False)

    def out_of_time(self) -> bool:
        return super().out_of_time() or not self.samplers[-1].goal_reached

    def finish(self, answer: Answer) -> Answer:
        for sampler in self.samplers:
            sampler.store.finish()
        return answer

    def _sample(self, *, mend: bool) -> None:
        job = self.problem.job
        job.progress.stage("Sampling")
        with job.budget.sampling(), ThreadPoolExecutor(1) as beside:
            beside.submit(self.meanwhile)
            for sampler in self.samplers:
                sampler.sample(job, mend=mend)
