"""A steady state from a store: of plain trajectories, or of a weighted ensemble."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from grnmsm_sim.data.settings import RunSettings
from grnmsm_sim.discovery.accounting import account_for_basins
from grnmsm_sim.discovery.cost import FULL_RUN, TooCostly, relaxation_cost, why_costly
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.inference.analysis import analyze_store
from grnmsm_sim.inference.checks import absorbing_state, unreached_gap
from grnmsm_sim.inference.landmarks import EXAMPLES
from grnmsm_sim.planning.budget import DEFAULT_BUDGET
from grnmsm_sim.planning.estimator import Declined
from grnmsm_sim.problems.steady.precision import growth_needed, precision_notices, sampling_noise
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, amended, checked
from grnmsm_sim.sampling.costs import prepare_ensemble, unreduced, waiting_cost
from grnmsm_sim.sampling.direct import sampler as plain
from grnmsm_sim.sampling.reduction import TWIN_SHARE, Twin, twin_growth, with_reduction
from grnmsm_sim.sampling.stored import StoredEstimator
from grnmsm_sim.sampling.weighted import sampler as weighted
from grnmsm_sim.sampling.weighted.preparation import Preparation
from ssa.errors import Notice
from ssa.storage.store import Store, discard

_STRETCH = 8  # How much longer trajectories become, if they prove too short.
_FRESH_START = 0.3  # A run starts again only while this part of the budget is left.


class _Run(StoredEstimator[SteadyProblem, Result]):
    """What the two samplers of a steady state share: analysis, the size of the next round, and the stored settings."""

    def open(self) -> None:
        previous = self.problem.previous
        self._size_when_ended = previous.committed if previous is not None and previous.complete else None
        super().open()

    def meanwhile(self) -> None:
        self.problem.meanwhile()

    def analyze(self) -> Result:
        result, self._model = analyze_store(self.store, self.problem.options, self.problem.job.cluster.map)
        return result

    def growth(self, result: Result) -> float:
        store, precision, (*twin, sampler) = self.store, self.problem.precision, self.samplers
        history = [[p.simulated_time, [list(map(str, vars(t).values())) for t in p.timescales]] for p in result.history]
        store.commit(*store.committed, history=history)
        growth = growth_needed(result, precision, sampler)
        if growth <= 1 and store.committed == self._size_when_ended and precision is None:
            growth = 2.0  # To resume a run that is already as precise as the default is to ask for more.
        noise = max(precision or sampler.default_precision, sampling_noise(result) / max(growth, 1) ** 0.5)
        self.growths = [twin_growth(result.provenance.get("reduction"), noise)] * len(twin) + [growth]
        return 1.0 if self.problem.one_round else max(self.growths)

    def extend(self, growth: float) -> None:
        times = self.latest.timescales
        said = f"So far t2 = {times[0]:.3g}; sampling {growth:.2g} times as much." if times else "Sampling more."
        self.problem.job.progress.say(said)
        super().extend(growth)

    def finish(self, result: Result) -> Result:
        job, precision = self.problem.job, self.problem.precision
        result = account_for_basins(job, self.store, super().finish(result), self._model)
        spent = {"budget": job.budget.limit, "precision": precision, "sampling_seconds": round(job.budget.spent, 2)}
        result = replace(result, provenance=result.provenance | spent)
        return amended(result, checked(precision_notices(result, precision, unfinished=self.growths[-1] > 1)))

    def _may_start_again(self, result: Result) -> bool:
        """Whether the store may be thrown away for a better plan. A resumed one never is."""
        problem, budget = self.problem, self.problem.job.budget
        in_time = budget.left >= _FRESH_START * budget.seconds
        return in_time and not (problem.previous or problem.one_round or "absorbing" in Verdict.of(result).codes)

    def _settings(self, reason: str | None = None) -> dict[str, Any]:
        """For a new store. `reason` is why it is of a weighted ensemble, if the user did not ask for one."""
        problem, job, pilot = self.problem, self.problem.job, self.problem.pilot
        notices = [Notice("weighted-ensemble", reason)] if reason else []
        if switching := pilot.fit.options.observe:
            message = (
                f"The phenotypes are told by {', '.join(switching)} alone. Slower species, which are the same in all "
                "of them, would hide the switch. Times are averages over the drift of those."
            )
            notices.append(Notice("slow-background", message))
        if FULL_RUN * relaxation_cost(pilot.simulator, pilot.settling) > max(4 * job.budget.pooled, 2 * DEFAULT_BUDGET):
            notices.append(Notice("costly-model", why_costly(job, pilot.simulator, pilot.settling)))
        notices += [] if problem.options.macrostates else unreached_gap(pilot.fit)
        return RunSettings(
            command="run",
            sampler=self.names[0],
            lag=problem.options.lag,
            ensemble=problem.ensemble.to_dict(),
            reduce=problem.reduce,
            landmarks=pilot.landmarks,
            switching=switching,
            **RunSettings.keeping(pilot.basins.verdict + checked(notices)),
        ).to_dict()


class PlainRun(_Run):
    """Trajectories that wait for the switches. They are `stretch` times as long as the pilot suggests."""

    names = ("ssa",)
    last_resort = True  # Its bounds hold however rare the switch.

    def __init__(self, problem: SteadyProblem, stretch: int = 1) -> None:
        super().__init__(problem)
        self._stretch = stretch

    def cost(self) -> float:
        pilot = self.problem.pilot
        return 0.0 if pilot.count == 1 or absorbing_state(pilot.fit) else waiting_cost(pilot, _rarest_wait(pilot))

    def create(self) -> Store:
        problem, job, pilot, settings = self.problem, self.problem.job, self.problem.pilot, self._settings()
        twin = Twin.of(pilot, pilot.height) if pilot.fast else None
        own = settings | (twin.settings if twin else {})
        store = plain.create(job, pilot, problem.location, problem.precision, problem.options.lag, own, self._stretch)
        if twin and twin.runs:
            precision = twin.precision(problem.precision or plain.PlainSampler.default_precision)
            plain.create(twin.job(job), twin.pilot, store.twin_location, precision, None, settings, self._stretch)
        return store

    def successor(self, result: Result) -> _Run | None:
        problem, codes = self.problem, Verdict.of(result).codes
        if not self._may_start_again(result):
            return None
        if not problem.sampler and "we" not in problem.tried and (reason := self._why_not_plain(result)):
            with suppress(TooCostly):  # The time has run out, and the data in hand are all there will be.
                problem.pilot = problem.new_pilot(_examples(result, self.store))
                if problem.pilot.count > 1 and (ensemble := WeightedRun(problem, reason)).prepare(forced=False):
                    discard(problem.location)
                    return ensemble
        if codes & {"start-memory", "short-trajectories", "lag-drift"} and problem.first_try("longer"):
            problem.job.progress.say("The trajectories were too short, so sampling starts again with longer ones.")
            discard(problem.location)
            return PlainRun(problem, _STRETCH)
        return None

    def _why_not_plain(self, result: Result) -> str | None:
        assert result.evidence is not None
        if Verdict.of(result).codes & {"not-connected", "lost-basin"}:
            return "Plain sampling did not join all the basins, so weighted ensemble is used."
        if cut := result.evidence.weakest_cut:  # The wait is halved, so that a close call keeps the data in hand.
            wait = result.provenance["simulated_time"] / max(cut.crossings, 1) / 2
            if waiting_cost(self.problem.pilot, wait) > self.allowance():
                seen = f"Plain sampling saw the rarest switch only {cut.crossings:.0f} times"
                return f"{seen}, so weighted ensemble is used."
        return None


class WeightedRun(_Run):
    """A weighted ensemble. Only its training runs show whether it beats plain sampling, and it declines if not."""

    names = ("we",)

    def __init__(self, problem: SteadyProblem, reason: str | None = None) -> None:
        super().__init__(problem)
        self._reason = reason
        self._prepared: Preparation | None = None

    def prepare(self, *, forced: bool, longest: float = math.inf) -> bool:
        """Learns the bins, and a step of at most `longest`. False if plain sampling proves the better way after all."""
        problem, job = self.problem, self.problem.job
        problem.tried.add("we")
        more = {"lag": problem.options.lag, "longest": longest}
        self._prepared = prepared = prepare_ensemble(job, problem.pilot, problem.ensemble, forced, **more)
        if prepared and len(prepared.traps) and problem.first_try("traps"):  # Walkers lingered in what may be a basin.
            again = problem.new_pilot(prepared.traps.astype(np.int64))
            if again.count > problem.pilot.count:
                problem.pilot = again
                return self.prepare(forced=forced, longest=longest)
        if not prepared:
            job.progress.say("Weighted ensemble would do no better here, so plain sampling goes on.")
        return prepared is not None

    def create(self) -> Store:
        problem, job = self.problem, self.problem.job
        if self._prepared is None:
            self._reason = None if problem.sampler else self._why_weighted()
            self.prepare(forced=problem.method == "we")
        if (prepared := self._prepared) is None:
            raise Declined("Weighted ensemble would do no better than plain sampling. Use --sampler ssa.")
        twin = Twin.of(problem.pilot, prepared.height, prepared.walkers.states) if problem.pilot.fast else None
        if twin and problem.exact_will_do(problem.pilot, twin, "we"):
            problem.pilot, twin = with_reduction(problem.pilot, None), None
            prepared = unreduced(job, prepared, problem.pilot.simulator, problem.ensemble)
        settings, replicas, lag = self._settings(self._reason), problem.ensemble.replicas, problem.options.lag
        own = settings | (twin.settings if twin else {})
        store = weighted.create(job, problem.pilot.simulator, prepared, problem.location, replicas, own, lag=lag)
        if twin and twin.runs:
            weighted.create_twin(twin.job(job), twin.pilot.simulator, prepared, store, settings, TWIN_SHARE)
        return store

    def successor(self, result: Result) -> _Run | None:
        problem, codes = self.problem, Verdict.of(result).codes
        uneven = "uneven-flux" in codes and "wide-interval" not in codes  # A short first round may only seem so.
        if uneven and not problem.ensemble.dt and self._may_start_again(result) and problem.first_try("shorter step"):
            problem.job.progress.say("Weight crosses unevenly, so the ensemble starts again with a shorter step.")
            with suppress(TooCostly):  # The data in hand must then do.
                if (again := WeightedRun(problem, self._reason)).prepare(forced=True, longest=self.store.dt / 2):
                    discard(problem.location)
                    return again
        return None

    def _why_weighted(self) -> str | None:
        pilot = self.problem.pilot
        if PlainRun(self.problem).cost() <= self.allowance():
            return None
        if not pilot.crossings:
            return f"Plain sampling stays stuck in some of the {pilot.count} basins, so weighted ensemble is used."
        expected = self.allowance() / (pilot.cost * _rarest_wait(pilot))
        return f"Plain sampling would see the rarest switch at most {expected:.0f} times, so weighted ensemble is used."


def _rarest_wait(pilot: Pilot) -> float:
    return pilot.simulated_time / pilot.crossings if pilot.crossings else math.inf


def _examples(result: Result, store: Store) -> np.ndarray:
    """A few states of each phenotype, and of each basin that the search found."""
    cloud = result.micro.cloud
    labels = result.micro.assignments[cloud.microstates]
    rows = [np.argsort(np.where(labels == label, -cloud.weights, 1))[:EXAMPLES] for label in np.unique(labels)]
    known = [states for landmarks in RunSettings.of(store.settings).landmarks for states in landmarks]
    return np.vstack([cloud.states[np.concatenate(rows)], *known]).astype(np.int64)
