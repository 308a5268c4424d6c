"""What is asked about a passage, and what its sampling estimators share: where walkers start, and how they arrive."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimation.uncertainty import Estimate
from grnmsm_sim.cme.enumeration import MaxCount
from grnmsm_sim.discovery.cost import LEAST_RUN, TooCostly
from grnmsm_sim.discovery.pilot import Pilot, run_pilot
from grnmsm_sim.inference.correction import corrected_time
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.models.conditions import Region, find_regions, with_sinks_watched
from grnmsm_sim.planning.budget import GRACE
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.passage.arrival import Detector, arrival_detector
from grnmsm_sim.problems.passage.start import PassageStart, local_equilibrium, pilot_passage_time
from grnmsm_sim.problems.passage.transient_source import early_states, guess_passage_time, initial_start, left_for_good
from grnmsm_sim.results.verdict import Verdict, checked
from grnmsm_sim.sampling.reduction import Twin, exact_will_do, with_reduction
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import InputError
from ssa.model.expression import symbols
from ssa.model.network import Network
from ssa.simulator import Simulator
from ssa.storage.store import Store


@dataclass(frozen=True)
class PassageTime:
    """A mean first-passage time. Its `verdict` lacks the check of the model, which a screen adds once for all rows."""

    method: str
    mfpt: Estimate
    verdict: Verdict
    reduction: dict[str, Any] | None = None  # The `Correction.record`, if fast reactions were reduced.

    def corrected(self, reduced: ReducedPairs, twin: tuple[Estimate, Verdict] | None, relaxation: float) -> PassageTime:
        mfpt, correction = corrected_time(reduced, self.mfpt, twin and (twin[0], twin[1].reliable), relaxation)
        return PassageTime(self.method, mfpt, self.verdict + correction.verdict, correction.record)


@dataclass(frozen=True, eq=False)
class PassagePlan:
    """What both samplers take from the pilot run.

    `guess` is a rough passage time, or inf. `search` is the verdict of the search for basins.
    """

    pilot: Pilot
    source: Region
    target: Region
    detector: Detector
    start: PassageStart
    search: Verdict
    guess: float
    twin: Twin | None

    @property
    def verdict(self) -> Verdict:
        return checked(self.detector.notices) + self.search + self.start.verdict

    @property
    def twin_simulator(self) -> Simulator:
        assert self.twin is not None
        return Simulator(self.detector.simulator.network, reduction=self.twin.pilot.simulator.reduction)


@dataclass(eq=False)
class PassageProblem:
    """The mean time from `source` to `target`. An ensemble's store is made at `location`, or is the `previous` one."""

    job: Job
    model: Network
    source: str
    target: str
    location: str
    precision: float
    sampler: str | None = None
    reduce: bool = True
    ensemble: EnsembleOptions = field(default_factory=EnsembleOptions)
    max_count: MaxCount | None = None
    previous: Store | None = None
    at_least: float = 0.0  # A lower bound on the answer, if one is known already.
    _plan: PassagePlan | None = field(default=None, init=False)

    @cached_property
    def network(self) -> Network:
        """The `model`, changed if need be so that all that the conditions read is part of its state."""
        return with_sinks_watched(self.model, self.source, self.target)

    def regions(self, *, thorough: bool) -> tuple[Pilot, Region, Region]:
        """A pilot run, and the source and the target as it finds them. Raises if they are empty or overlap."""
        job, network, texts = self.job, self.network, (self.source, self.target)
        named = {name for text in texts for name in symbols(network.expression(text))} & network.index.keys()
        pilot = run_pilot(job, network, reduce=self.reduce, thorough=lambda _: thorough, keep=named)
        return pilot, *find_regions(network, *texts, pilot.fit.sample[0], job.seed, early_states(job, pilot, *texts))

    @property
    def plan(self) -> PassagePlan:
        """Made at first use. In Python 3.11 a `cached_property` would make the threads of a screen take turns."""
        try:
            self._plan = self._plan or self._make_plan()
        except TooCostly as refusal:  # Every sampler needs the plan, so there is no use in trying the next.
            raise InputError(*refusal.args) from None
        return self._plan

    def _make_plan(self) -> PassagePlan:
        job, (pilot, source, target) = self.job, self.regions(thorough=self.sampler is None)
        detector = arrival_detector(pilot, source, target) or self._exact_detector(pilot, source, target)
        pilot = pilot if detector.simulator.reduction or not pilot.fast else with_reduction(pilot, None)
        if left_for_good(pilot, source, target):  # Walkers then start from the initial state, whatever the basins.
            start, search = initial_start(job, pilot, source), Verdict()
            guess = guess_passage_time(job, detector.simulator, start.pool, source, target)
        else:
            start, search = local_equilibrium(job, pilot, source), pilot.basins.verdict
            guess = pilot_passage_time(pilot, source, target)
        twin = Twin.of(pilot, math.log(np.clip(guess / pilot.fast_time, 3, 1e30))) if pilot.fast else None
        plan = PassagePlan(pilot, source, target, detector, start, search, guess, twin)
        return self.exact_if_enough(plan, self.sampler) if math.isfinite(guess) else plan

    def exact_if_enough(self, plan: PassagePlan, sampler: str | None) -> PassagePlan:
        """`plan` without its reduction, if exact sampling would do as well."""
        time = plan.guess * (2 / self.precision) ** 2
        if not (plan.twin and exact_will_do(self.job, plan.pilot, plan.twin, time, self.precision, sampler)):
            return plan
        detector = self._exact_detector(plan.pilot, plan.source, plan.target)
        return replace(plan, pilot=with_reduction(plan.pilot, None), twin=None, detector=detector)

    def _exact_detector(self, pilot: Pilot, source: Region, target: Region) -> Detector:
        """For simulating every fast reaction, although `pilot` reduced them. Raises if that costs too much."""
        exact = with_reduction(pilot, None)
        if LEAST_RUN * exact.cost * exact.fast_time > max(self.job.budget.capacity, GRACE):
            raise TooCostly(
                f"--to {target.text!r} is met or left by fast reactions, which must then be simulated one by one, and "
                "that is too costly for this budget. Write it in totals that they conserve, such as A + 2*A2, or so "
                "that it holds a whole phenotype and is far from the barrier."
            )
        detector = arrival_detector(exact, source, target)
        assert detector is not None
        return detector
