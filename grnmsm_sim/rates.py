"""`rate`: the mean first-passage time between two sets of states, by any of the three methods."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from estimation.connected import ConnectedCounts
from estimation.microstates import States
from estimation.uncertainty import Estimate, estimates, interval
from grnmsm_sim import weighted
from grnmsm_sim.binning import BinChoice
from grnmsm_sim.concluding import later_half, uneven_flux
from grnmsm_sim.conditions import Region, find_regions, frozen_in, read_condition
from grnmsm_sim.fitting import Options, fit
from grnmsm_sim.job import Job, check_precision, start_job
from grnmsm_sim.loading import load
from grnmsm_sim.passages import wait_for_passages
from grnmsm_sim.pilot import Pilot, run_pilot
from grnmsm_sim.preparing import Passage, pilot_basins, prepare
from grnmsm_sim.running import EnsembleOptions
from grnmsm_sim.stores import destination, stored_data
from grnmsm_sim.trust import is_reliable
from grnmsm_sim.tuning import arrival_microstates, cycle_time
from ssa.ensemble import Recycling
from ssa.errors import InputError, Notice
from ssa.network import Network
from ssa.scouting import round_number
from ssa.simulator import Simulator
from ssa.store import Location, Store

DEFAULT_PRECISION = 0.04

_POOL = 4000
_LEAST_SOURCE_FRAMES = 200


@dataclass(frozen=True)
class Rate:
    """`mfpt` is the mean time to first meet `target`, from the equilibrium within `source`."""

    method: str
    source: str
    target: str
    mfpt: Estimate
    reliable: bool
    warnings: tuple[Notice, ...]
    time_unit: str
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**vars(self), "mfpt": self.mfpt.to_dict(), "warnings": [vars(notice) for notice in self.warnings]}

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else "NOT RELIABLE, see the warnings"
        answer = f"{self.mfpt} {self.time_unit} ({self.method}, {verdict})"
        return f"Mean first-passage time from {self.source} to {self.target}: {answer}"


def rate(
    model: Any,
    source: str,
    target: str,
    *,
    sampler: str | None = None,
    precision: float | None = None,
    budget: float | None = None,
    bins: BinChoice | None = None,
    walkers: int | None = None,
    max_count: int | None = None,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Rate:
    """The mean first-passage time from the local equilibrium within `source` to `target`.

    Both are conditions on copy numbers, like "a-b>=100". `sampler` is "ssa", "we" or "exact"; by default
    weighted ensemble is used if passages are too rare to wait for. Sampling ends at ±`precision` (4%) or after
    `budget` seconds (60). `out` keeps a weighted ensemble's store, which `resume` continues.
    """
    network = load(model)
    if sampler not in (None, "ssa", "we", "exact"):
        raise InputError(
            f"There is no sampler {sampler!r}. Use 'ssa', 'we' or 'exact', or leave the choice to the model."
        )
    check_precision(precision)
    for text in (source, target):
        read_condition(network, text)
    EnsembleOptions(bins, walkers).check(network)
    weighted_only = any(option is not None for option in (out, bins, walkers))
    if weighted_only and sampler in ("ssa", "exact"):
        raise InputError("--out, --bins and --walkers are for weighted ensemble. Leave them out, or use --sampler we.")
    if max_count is not None and sampler != "exact":
        raise InputError("--max-count is for the master equation. Leave it out, or use --sampler exact.")
    provenance: dict[str, Any] = {"version": version("grnmsm-sim")}
    if sampler == "exact":
        from grnmsm_sim.cme import exact_passage_time

        solved = exact_passage_time(network, source, target, max_count=max_count)
        notices = tuple(dict.fromkeys((*network.notices, *solved.notices)))
        return Rate(
            "exact",
            source,
            target,
            Estimate.exact(solved.value),
            solved.reliable,
            notices,
            network.time_unit,
            provenance,
        )
    sampler = "we" if weighted_only else sampler
    with destination(out, resume) as place, start_job(seed, budget, workers, scheduler, progress) as job:
        question = _Question(job, network, source, target, precision or DEFAULT_PRECISION)
        if place.previous is None:
            method, mfpt, found = question.answer(sampler, bins, walkers, place.location)
        else:
            question.require_same(place.previous, seed)
            method, mfpt, found = question.by_ensemble(place.previous, mend=True)
        provenance |= {"seed": job.seed if place.previous is None else place.previous.seed}
    return Rate(
        method, source, target, mfpt, is_reliable(found), (*network.notices, *found), network.time_unit, provenance
    )


@dataclass(frozen=True, eq=False)
class _Start:
    """Equilibrium states within the source, the basin of each, and the relative error that they may bring."""

    pool: States
    origins: np.ndarray
    error: float
    notices: list[Notice]


@dataclass(frozen=True)
class _Question:
    job: Job
    network: Network
    source: str
    target: str
    precision: float

    @property
    def settings(self) -> dict[str, Any]:
        return {"command": "rate", "from": self.source, "to": self.target}

    def answer(
        self, sampler: str | None, bins: BinChoice | None, walkers: int | None, location: str
    ) -> tuple[str, Estimate, list[Notice]]:
        job, network = self.job, self.network
        pilot = run_pilot(job, network, thorough=sampler is None)
        source, target = find_regions(network, self.source, self.target, pilot.fit.sample[0], job.seed)
        start = _local_equilibrium(job, pilot, source)
        simulator, notices = _watching(pilot, target)
        notices += pilot.notices + start.notices
        guess = _pilot_passage_time(pilot, source, target)
        if sampler == "we" or (sampler is None and not pilot.can_wait(job, guess)):
            passage = Passage(
                simulator,
                Recycling(target.expr, start.pool, start.origins),
                target.examples,
                round_number(min(guess, 1e300) / 30),
            )
            prepared = prepare(job, pilot, bins=bins, walkers=walkers, passage=passage, insist=sampler == "we")
            if prepared is not None:
                settings = {**self.settings, "model": network.to_dict(), "start_error": start.error}
                settings["notices"] = [[notice.code, notice.message] for notice in notices]
                return self.by_ensemble(weighted.create(job, simulator, prepared, location, None, settings), mend=False)
        job.progress.stage("Waiting for passages")
        dt = round_number(
            pilot.settling.time if simulator is pilot.simulator else min(guess / 100, 100 * pilot.settling.time)
        )
        waits = wait_for_passages(job, simulator, start.pool, target.expr, dt, self.precision)
        return "ssa", _widened(waits.estimate, start.error), notices + waits.notices

    def require_same(self, store: Store, seed: int | None) -> None:
        # The store's own network is frozen in the target; the user's is among its settings.
        store.require_same(store.network, seed, self.settings)
        if (
            Network.from_dict(store.settings["model"]).replace(notices=()).to_dict()
            != self.network.replace(notices=()).to_dict()
        ):
            raise InputError(
                "--resume needs the same model, but it has changed. Repeat the first command, or choose another --out."
            )

    def by_ensemble(self, store: Store, *, mend: bool) -> tuple[str, Estimate, list[Notice]]:
        job = self.job
        while True:
            job.progress.stage("Sampling")
            weighted.sample(job, store, mend=mend)
            job.progress.stage("Analyzing")
            (mfpt, notices), mend = _recycled_flux(job, store), False
            curable = any(notice.code != "uneven-flux" for notice in notices)
            growth = 4.0 if curable else (mfpt.precision / self.precision) ** 2
            if growth <= 1 or job.budget.nearly_spent or not weighted.goal_reached(store):
                break
            job.progress.say(f"So far {mfpt:.3g}.")
            weighted.plan_round(store, None, float(np.clip(1.4 * growth, 1.5, 8)))
        store.finish()
        return (
            "we",
            _widened(mfpt, store.settings["start_error"]),
            [Notice(*n) for n in store.settings["notices"]] + notices,
        )


def _local_equilibrium(job: Job, pilot: Pilot, source: Region) -> _Start:
    network, random = pilot.simulator.network, np.random.default_rng([job.seed, 1 << 46])
    basins = pilot_basins(pilot)
    frames = int((network.evaluate(source.expr, pilot.fit.sample[0]) > 0).sum())
    inside = network.evaluate(source.expr, basins.states) > 0
    if frames < _LEAST_SOURCE_FRAMES or not inside.any():
        message = (
            f"The network is so seldom in --from {source.text!r} that its equilibrium there is not known, and other "
            "states within it were used. Widen --from to hold the body of a phenotype, or use --sampler exact."
        )
        examples = basins.states[inside] if inside.any() else source.examples
        if network.evaluate(source.expr, network.initial_state) and not frames:
            examples = network.initial_state[None].astype(np.int32)
            message = f"--from {source.text!r} is left for good, so it has no equilibrium; the initial state was used. "
            message += "If that is what you mean, the interval holds; else use --sampler exact."
        return _Start(examples, np.zeros(len(examples), np.int64), 0.0, [Notice("uncertain-source", message)])
    masses = np.bincount(basins.labels, basins.weights * inside, basins.count)
    own = masses / np.bincount(basins.labels, basins.weights)
    spanned, error, notices = own > 0.01 * own.max(), 0.0, []
    found = np.unique(pilot.fit.partition.assignments[pilot.cloud.microstates])
    exchanges = pilot.exchanges(found[spanned]) if spanned.sum() > 1 else math.inf
    if exchanges >= 20:
        error = float(min(1, 4 * (1 - masses[spanned].max() / masses[spanned].sum())) / math.sqrt(exchanges))
    else:
        message = (
            f"--from {source.text!r} spans several phenotypes that exchange too seldom for their shares to be known. "
            "Narrow it to one of them; `grnmsm run` gives their probabilities."
        )
        notices.append(Notice("uncertain-source", message))
    # Unless the pilot knows what each basin weighs, the tail of another one must not swamp the source.
    chances = basins.weights * inside * (spanned[basins.labels] | bool(pilot.crossings))
    rows = np.searchsorted(np.cumsum(chances / chances.sum()), (np.arange(_POOL) + 0.5) / _POOL)
    rows = random.permutation(rows)
    return _Start(basins.states[rows], basins.labels[rows], error + 0.3 / math.sqrt(frames), notices)


def _watching(pilot: Pilot, target: Region) -> tuple[Simulator, list[Notice]]:
    """A simulator that stops in the target. The thinning kernel skips single events, and so cannot."""
    network = pilot.simulator.network
    inside = network.evaluate(target.expr, pilot.frames) > 0
    stays = (inside[:, 1:] & inside[:, :-1]).sum() / max(inside[:, :-1].sum(), 1)
    if pilot.simulator.kernel != "thinning" or stays < 0.98:
        return Simulator(frozen_in(network, target.expr)), []
    message = (
        f"Arrival in --to is looked for about once in {pilot.settling.time:.2g} {network.time_unit}, not at every "
        "event, so a briefer touch does not count. The target holds a long-lived phenotype, so a real arrival is seen."
    )
    return pilot.simulator, [Notice("arrival-at-frames", message)]


def _pilot_passage_time(pilot: Pilot, source: Region, target: Region) -> float:
    """A rough guess from the pilot: time spent since the source, over arrivals; inf if there were under three."""
    network = pilot.simulator.network
    marks = (network.evaluate(source.expr, pilot.frames) > 0) * 1 + (
        network.evaluate(target.expr, pilot.frames) > 0
    ) * 2
    latest = np.maximum.accumulate(np.where(marks > 0, np.arange(marks.shape[1]), 0), axis=1)
    waiting = np.take_along_axis(marks, latest, axis=1)[:, :-1] == 1
    arrivals = (waiting & (marks[:, 1:] == 2)).sum()
    return float(waiting.sum() * pilot.fit.source.dt / arrivals) if arrivals >= 3 else math.inf


def _recycled_flux(job: Job, store: Store) -> tuple[Estimate, list[Notice]]:
    """The passage time of a store's recycled walkers, and any doubts about it."""
    model = fit(stored_data(store), Options(), job.cluster.map)
    last_origin = store.plan("shares").shape[1] - 1
    data, arrived = model.ladder.data, arrival_microstates(model, last_origin)
    if not arrived.any() or data.links:
        waited = data.groups * model.source.length * store.dt
        message = "No walker got all the way: the target is unreachable, or too far for this budget. Raise --budget, "
        message += "or give a progress coordinate with --bins."
        return Estimate(2 * waited, waited / 3.7, math.inf), [Notice("not-connected", message)]

    def passage_time(counts: ConnectedCounts, without: tuple[int, ...] = ()) -> float:
        return cycle_time(counts.chain(0, without=without), arrived)

    value = passage_time(data)
    mfpt = estimates(value, *interval(value, [passage_time(data, (group,)) for group in range(data.groups)]))[0]
    if mfpt.precision > 0.5:
        message = "The replicas disagree by more than a factor 1.6, and so wide an interval cannot be trusted."
        return mfpt, [Notice("wide-interval", message + " Raise --budget.")]
    if abs(math.log(passage_time(later_half(model, job.cluster.map)) / value)) > 2 * mfpt.precision + 0.01:
        return mfpt, [
            Notice("not-steady", "The flux is still changing: the second half of the run differs. Raise --budget.")
        ]
    return mfpt, uneven_flux(model, job.cluster.map, last_origin)


def _widened(estimate: Estimate, error: float) -> Estimate:
    """With an independent relative `error` added in quadrature."""
    if not 0 < estimate.low <= estimate.high < math.inf:
        return estimate
    below, above = (math.hypot(math.log(end / estimate.value), error) for end in (estimate.low, estimate.high))
    return replace(estimate, low=estimate.value * math.exp(-below), high=estimate.value * math.exp(above))
