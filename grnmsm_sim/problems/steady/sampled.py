"""The choice between plain sampling and weighted ensemble. No other module makes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from grnmsm_sim.discovery.basins import FULL_RUN, GRACE, relaxation_cost, too_costly, why_costly
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.inference.checks import absorbing_state
from grnmsm_sim.inference.landmarks import EXAMPLES
from grnmsm_sim.planning.budget import DEFAULT_BUDGET
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.steady.problem import Request
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.direct import sampler as plain
from grnmsm_sim.sampling.reduction import (
    TWIN_SHARE,
    Twin,
    exact_will_do,
    require_allowed,
    run_by,
    scout_reduced,
    with_solved_error,
)
from grnmsm_sim.sampling.stored import Sampler
from grnmsm_sim.sampling.weighted import sampler as ensemble
from grnmsm_sim.sampling.weighted.basin_map import Passage
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.preparation import LEAST_WORK, RUNNING, Preparation, prepare, usual_replicas
from ssa.errors import InputError, Notice
from ssa.simulator import Simulator
from ssa.storage.store import Store, discard

#: By the method that a store records.
SAMPLERS: dict[str, Callable[[Store], Sampler]] = {"ssa": plain.PlainSampler, "we": ensemble.EnsembleSampler}

_LEAST_GAIN = 1000  # Relaxation times between switches, below which weighted ensemble gains nothing.
_ENOUGH_SWITCHES = 3000  # Plain sampling is kept if the budget holds this many. Weighted ensemble would do no better.
_UNSEEN = 8  # Switches that a pilot may expect and yet see under 3, which it counts as none, once in 70 tries.
_TWIN_SWITCHES = 50  # That the twin of a reduced run must be able to see.
_ENOUGH_IF_LARGE = 40  # With many species or basins, bins are less sure and walkers dearer.
_MOST_PROTEINS, _MOST_BASINS = 6, 6  # Of a network that is not large in that sense.
_FRAMES_A_LIFETIME = 16  # That plain sampling stores of the shortest-lived phenotype.
_LONGEST_LAG = 5  # Times the slowest timescale.
_STRETCH = 8  # How much longer trajectories become, if they prove too short.
_FRESH_START = 0.3  # A run starts again only while this part of the budget is left.


class Choice:
    """Makes the store of a run, and replaces it when the evidence shows that another plan would do better."""

    def __init__(self, job: Job, request: Request, location: str) -> None:
        self.job, self.request, self.location = job, request, location
        self._tried: set[str] = set()

    def open(self, previous: Store | None, seed: int | None) -> Store:
        """`previous` if it was made by the same request, or else a new store."""
        request, settings = self.request, self._asked
        if previous is not None:
            chosen = settings["ensemble"] if any(settings["ensemble"].values()) else None
            previous.require_same(request.network, seed, {**settings, "ensemble": chosen, "sampler": request.sampler})
            require_allowed(previous, request.reduce)
            return previous
        self._scout(thorough=request.sampler is None and partial(_might_wait, self.job))
        lag, slowest = request.options.lag, self.pilot.slow_times.max(initial=0)
        if lag and self.pilot.crossings and 0 < _LONGEST_LAG * slowest < lag:
            raise InputError(
                f"--lag {lag:g} is far longer than the slowest timescale, about {slowest:.2g} "
                f"{request.network.time_unit}, so no phenotype would show. Leave out --lag, or give a shorter one."
            )
        forced = request.sampler == "we" or request.ensemble.bins is not None
        reason = None if request.sampler else _why_weighted(self.job, self.pilot)
        prepared = self._prepare(forced=forced) if forced or reason else None
        return self._weighted(prepared, reason) if prepared else self._plain()

    def revised(self, store: Store, result: Result) -> Store | None:
        """A new store in place of one that this choice has made, if more of the same would not mend `result`."""
        job, codes = self.job, {notice.code for notice in result.warnings}
        if not hasattr(self, "pilot") or job.budget.left < _FRESH_START * job.budget.seconds or "absorbing" in codes:
            return None
        if store.method == "we":
            uneven = "uneven-flux" in codes and "wide-interval" not in codes  # A short first round may only seem so.
            if uneven and not self.request.ensemble.dt and self._first_try("shorter step"):
                job.progress.say("Weight crosses unevenly, so the ensemble starts again with a shorter step.")
                if prepared := self._prepare(forced=True, longest=store.dt / 2):
                    discard(self.location)
                    return self._weighted(prepared, None, store.settings["notices"])
            return None
        if not self.request.sampler and "we" not in self._tried and (reason := self._why_not_plain(result)):
            self._scout(thorough=False, hints=_examples(result, store))
            if self.pilot.count > 1 and (prepared := self._prepare(forced=False)):
                discard(self.location)
                return self._weighted(prepared, reason)
        if codes & {"start-memory", "short-trajectories", "lag-drift"} and self._first_try("longer"):
            job.progress.say("The trajectories were too short, so sampling starts again with longer ones.")
            discard(self.location)
            return self._plain(_STRETCH)
        return None

    @property
    def _asked(self) -> dict[str, Any]:
        return {"command": "run", "lag": self.request.options.lag, "ensemble": self.request.ensemble.to_dict()}

    def _scout(self, **options: Any) -> None:
        self.pilot = scout_reduced(self.job, self.request.network, self.request.reduce, **options)
        if self.pilot.fast and self.pilot.crossings and self._exact_will_do(Twin.of(self.pilot, self.pilot.height)):
            self.pilot = run_by(self.pilot, None)
        if self.request.options.macrostates in (None, self.pilot.count):  # Only a twin serves any number of them.
            self.pilot = with_solved_error(self.job, self.pilot)

    def _exact_will_do(self, twin: Twin, *, weighted: bool = False) -> bool:
        request, pilot = self.request, self.pilot
        if request.time is not None:  # There is no precision to reach.
            return False
        precision = request.precision or ensemble.EnsembleSampler.default_precision
        time = plain.time_needed(pilot, request.precision or plain.PlainSampler.default_precision)
        time = max(time, FULL_RUN * pilot.fast_time)  # A shorter run might miss a phenotype that the pilot has missed.
        return exact_will_do(self.job, pilot, twin, time, precision, "we" if weighted else request.sampler)

    def _first_try(self, remedy: str) -> bool:
        first = remedy not in self._tried
        self._tried.add(remedy)
        return first

    def _settings(self, sampler: str, notices: list[Notice]) -> dict[str, Any]:
        found: dict[str, Any] = {"landmarks": self.pilot.landmarks, "switching": self.pilot.fit.options.observe}
        if switching := self.pilot.fit.options.observe:
            message = (
                f"The phenotypes are told by {', '.join(switching)} alone. Slower species, which are the same in all "
                "of them, would hide the switch. Times are averages over the drift of those."
            )
            notices = [*notices, Notice("slow-background", message)]
        job, simulator, settling = self.job, self.pilot.simulator, self.pilot.settling
        if FULL_RUN * relaxation_cost(simulator, settling) > max(4 * job.budget.pooled, 2 * DEFAULT_BUDGET):
            notices = [*notices, Notice("costly-model", why_costly(job, simulator, settling))]
        if not self.request.reduce:
            found["reduce"] = False
        pairs = [[notice.code, notice.message] for notice in self.pilot.notices + notices]
        return {**self._asked, "sampler": sampler, "notices": pairs, **found}

    def _plain(self, stretch: int = 1) -> Store:
        job, request, settings = self.job, self.request, self._settings("ssa", [])
        twin = Twin.of(self.pilot, self.pilot.height) if self.pilot.fast else None
        own = settings | (twin.settings if twin else {})
        store = plain.create(job, self.pilot, self.location, request.precision, request.options.lag, own, stretch)
        if twin and twin.runs:
            precision = twin.precision(request.precision or plain.PlainSampler.default_precision)
            plain.create(twin.job(job), twin.pilot, store.twin_location, precision, None, settings, stretch)
        return store

    def _weighted(self, prepared: Preparation, reason: str | None, notices: list[Any] | None = None) -> Store:
        job, replicas = self.job, self.request.ensemble.replicas
        twin = Twin.of(self.pilot, prepared.height, prepared.walkers.states) if self.pilot.fast else None
        if twin and self._exact_will_do(twin, weighted=True):
            self.pilot, twin = run_by(self.pilot, None), None
            prepared = unreduced(job, prepared, self.pilot.simulator, self.request.ensemble)
        settings = self._settings("we", [Notice("weighted-ensemble", reason)] if reason else [])
        settings["notices"] = notices or settings["notices"]
        own = settings | (twin.settings if twin else {})
        store = ensemble.create(job, self.pilot.simulator, prepared, self.location, replicas, own)
        if twin and twin.runs:
            ensemble.create_twin(
                twin.job(job), twin.pilot.simulator, prepared, store, settings | {"lag": None}, TWIN_SHARE
            )
        return store

    def _prepare(self, *, forced: bool, longest: float = math.inf) -> Preparation | None:
        """None if plain sampling proves the better way after all."""
        job, request = self.job, self.request
        self._tried.add("we")
        prepared = _prepared(job, self.pilot, request.ensemble, forced, lag=request.options.lag, longest=longest)
        if prepared and len(prepared.traps) and self._first_try("traps"):  # Walkers found a basin that scouts missed.
            before = self.pilot
            self._scout(thorough=False, hints=prepared.traps.astype(np.int64))
            if self.pilot.count > before.count:
                return self._prepare(forced=forced, longest=longest)
            self.pilot = before
        if not prepared:
            job.progress.say("Weighted ensemble would do no better here, so plain sampling goes on.")
        return prepared

    def _why_not_plain(self, result: Result) -> str | None:
        assert result.evidence is not None
        if {notice.code for notice in result.warnings} & {"not-connected", "lost-basin"}:
            return "Plain sampling did not join all the basins, so weighted ensemble is used."
        cut = result.evidence.weakest_cut
        # Half the interval, so that a close call does not throw the data away.
        if cut and not _can_wait(self.job, self.pilot, result.provenance["simulated_time"] / max(cut.crossings, 1) / 2):
            return f"Plain sampling saw the rarest switch only {cut.crossings:.0f} times, so weighted ensemble is used."
        return None


def ensemble_for_passage(
    job: Job,
    pilot: Pilot,
    sampler: str | None,
    options: EnsembleOptions,
    passage: Passage,
    guess: float,
    longest: float,
) -> Preparation | None:
    """A weighted ensemble for a passage that takes about `guess`, or None if it is better waited for."""
    if sampler == "ssa" or (sampler is None and _can_wait(job, pilot, guess)):
        return None
    return _prepared(job, pilot, options, sampler == "we", passage=passage, longest=longest)


def unreduced(job: Job, prepared: Preparation, simulator: Simulator, options: EnsembleOptions) -> Preparation:
    """What was learnt with the fast reactions reduced, for the exact `simulator`."""
    share = math.inf if options.walkers else RUNNING
    return prepared.run_by(simulator, job, options.replicas or usual_replicas(job), share, prepared.scheme.walkers)


def _prepared(job: Job, pilot: Pilot, options: EnsembleOptions, forced: bool, **more: Any) -> Preparation | None:
    if LEAST_WORK * pilot.fast_time * pilot.cost > max(job.budget.capacity, GRACE):
        if forced:
            raise too_costly(job, pilot.simulator, pilot.settling)
        return None

    # On a large network weighted ensemble must prove itself: plain sampling at least gives bounds that hold.
    def give_up(interval: float) -> bool:
        return _is_large(pilot) if math.isinf(interval) else _can_wait(job, pilot, interval)

    prepared = prepare(job, pilot, options, give_up=None if forced else give_up, **more)
    return None if prepared and not forced and _is_large(pilot) and not prepared.settled else prepared


def _is_large(pilot: Pilot) -> bool:
    proteins = set(pilot.columns) - set(pilot.fit.data.layout.promoters)
    return len(proteins) > _MOST_PROTEINS or pilot.count > _MOST_BASINS


def _can_wait(job: Job, pilot: Pilot, interval: float) -> bool:
    """Whether plain sampling is the better way to a switch that is seen once in `interval`."""
    spacing = max(pilot.fast_time / 2, pilot.slow_times.min(initial=interval) / _FRAMES_A_LIFETIME)
    cost = interval * (pilot.cost + plain.FRAME_COST / min(spacing, 1e300))
    enough = _ENOUGH_IF_LARGE if _is_large(pilot) else _ENOUGH_SWITCHES
    slowed = Twin.of(pilot, pilot.height).pilot.cost if pilot.fast else 0
    twin = _TWIN_SWITCHES * min(interval, 1e300) * slowed / TWIN_SHARE
    return interval < _LEAST_GAIN * pilot.fast_time or max(enough * cost, twin) < job.budget.pooled


def _might_wait(job: Job, pilot: Pilot) -> bool:
    """Whether plain sampling could still be the better way, had the pilot seen too few switches by sheer chance."""
    most = pilot.crossings + 3 * math.sqrt(pilot.crossings) + _UNSEEN
    return _can_wait(job, pilot, pilot.simulated_time / most)


def _why_weighted(job: Job, pilot: Pilot) -> str | None:
    if pilot.count == 1 or absorbing_state(pilot.fit):
        return None
    if not pilot.crossings:
        return f"Plain sampling stays stuck in some of the {pilot.count} basins, so weighted ensemble is used."
    interval = pilot.simulated_time / pilot.crossings
    if _can_wait(job, pilot, interval):
        return None
    expected = job.budget.pooled / (pilot.cost * interval)
    return f"Plain sampling would see the rarest switch at most {expected:.0f} times, so weighted ensemble is used."


def _examples(result: Result, store: Store) -> np.ndarray:
    """A few states of each phenotype, and of each basin that scouting found."""
    cloud = result.micro.cloud
    labels = result.micro.assignments[cloud.microstates]
    rows = [np.argsort(np.where(labels == label, -cloud.weights, 1))[:EXAMPLES] for label in np.unique(labels)]
    known = [states for landmarks in store.settings["landmarks"] for states in landmarks]
    return np.vstack([cloud.states[np.concatenate(rows)], *known]).astype(np.int64)
