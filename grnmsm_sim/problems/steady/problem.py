"""What is asked about a steady state, and what its estimators share: the pilot run, and what has been tried."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from grnmsm_sim.discovery.barriers import is_hopeless
from grnmsm_sim.discovery.cost import FULL_RUN, TooCostly
from grnmsm_sim.discovery.pilot import Pilot, run_pilot
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.job import Job, check_precision
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.costs import waiting_cost
from grnmsm_sim.sampling.direct.sampler import PlainSampler, time_needed
from grnmsm_sim.sampling.reduction import Twin, exact_will_do, require_allowed, with_reduction, with_solved_error
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.sampler import EnsembleSampler
from ssa.aliases import Counts
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.storage.store import Store

_UNSEEN = 8  # A pilot that should see this many switches sees under 3, and so reports none, once in 70 runs.
_LONGEST_LAG = 5  # A lag of more than this many slowest timescales is refused.


@dataclass(frozen=True)
class MasterEquation:
    """A verb's offer to `solve` the master equation in place of sampling, if it has at most so many `states`."""

    solve: Callable[[], Result]
    states: float


@dataclass(eq=False)
class SteadyProblem:
    """The phenotypes of `network`. A store is made at `location`, unless a `previous` one is being resumed."""

    job: Job
    network: Network
    location: str
    options: Options = field(default_factory=Options)
    ensemble: EnsembleOptions = field(default_factory=EnsembleOptions)
    sampler: str | None = None
    precision: float | None = None
    reduce: bool = False  # Whether fast reversible reactions may be reduced.
    one_round: bool = False  # Whether to stop after the first round, however precise that is.
    exact: MasterEquation | None = None
    previous: Store | None = None
    seed: int | None = None  # As the user gave it, which a resumed run must have had too.
    meanwhile: Callable[[], object] = lambda: None  # Work to do on another thread during sampling.

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self.ensemble).items() if value is not None]
        if self.sampler == "ssa" and given:
            raise InputError(f"--{given[0]} is for weighted ensemble. Leave it out, or use --sampler we.")
        check_precision(self.precision)
        self.options.columns(Layout.of(self.network), self.network)
        self.ensemble.check(self.network)
        if self.previous is not None:
            ensemble = self.ensemble.to_dict() if given else None
            asked = {"command": "run", "lag": self.options.lag, "sampler": self.sampler, "ensemble": ensemble}
            self.previous.require_same(self.network, self.seed, asked)
            require_allowed(self.previous, self.reduce)
        #: Whether the user has left the method wholly open, so that it may be a survey.
        self.unconstrained = self.previous is None and self.sampler is None and not given
        self.refusal: TooCostly | None = None  # Why there is no pilot.
        self.tried: set[str] = set()  # The remedies that need a fresh start. Each gets one.
        self.hopeless = False  # Whether the rate equations have shown that no sampler would join the basins.
        self._pilot: Pilot | None = None

    @property
    def method(self) -> str | None:
        """The method that the resumed store or the user's options dictate, if any."""
        asked = self.sampler or ("we" if self.ensemble.bins is not None else None)
        return self.previous.method if self.previous else asked

    @property
    def pilot(self) -> Pilot:
        """Made at first use. Raises `TooCostly` if the network is, or if no sampler could join its basins."""
        if self.refusal:
            raise self.refusal
        try:
            self._pilot = self._pilot or self._first_pilot()
        except TooCostly as refusal:
            self.refusal = refusal
            raise
        return self._pilot

    @pilot.setter
    def pilot(self, pilot: Pilot) -> None:
        self._pilot = pilot

    def new_pilot(self, hints: Counts | None = None, **more: Any) -> Pilot:
        """A pilot run, with its fast reactions reduced only if exact sampling would not do.

        `hints` are more states to start from, and `more` goes to `run_pilot`.
        """
        pilot = run_pilot(self.job, self.network, reduce=self.reduce, hints=hints, **more)
        if pilot.fast and pilot.crossings and self.exact_will_do(pilot, Twin.of(pilot, pilot.height), self.sampler):
            pilot = with_reduction(pilot, None)
        # The solved error is for the pilot's own macrostates. Any other number of them needs a twin.
        return with_solved_error(self.job, pilot) if self.options.macrostates in (None, pilot.count) else pilot

    def exact_will_do(self, pilot: Pilot, twin: Twin, sampler: str | None) -> bool:
        time = time_needed(pilot, self.precision or PlainSampler.default_precision)
        time = max(time, FULL_RUN * pilot.fast_time)  # A shorter run might miss a phenotype that the pilot has missed.
        precision = self.precision or EnsembleSampler.default_precision
        return not self.one_round and exact_will_do(self.job, pilot, twin, time, precision, sampler)

    def first_try(self, remedy: str) -> bool:
        """Whether `remedy` is still untried. To ask counts as trying it."""
        first = remedy not in self.tried
        self.tried.add(remedy)
        return first

    def might_wait(self, pilot: Pilot) -> bool:
        """Whether plain sampling could still be the better way, had the pilot seen too few switches by sheer chance."""
        most = pilot.crossings + 3 * math.sqrt(pilot.crossings) + _UNSEEN
        return self.sampler is None and waiting_cost(pilot, pilot.simulated_time / most) <= self.job.budget.pooled

    def _first_pilot(self) -> Pilot:
        self.hopeless = self.unconstrained and is_hopeless(self.network, self.job.budget.capacity, self.reduce)
        if self.hopeless:
            raise TooCostly("No sampler would join the basins of this network. Use fewer molecules.")
        pilot = self.new_pilot(thorough=self.might_wait)
        lag, slowest = self.options.lag, pilot.slow_times.max(initial=0)
        if lag and pilot.crossings and 0 < _LONGEST_LAG * slowest < lag:
            raise InputError(
                f"--lag {lag:g} is far longer than the slowest timescale, about {slowest:.2g} "
                f"{self.network.time_unit}, so no phenotype would show. Leave out --lag, or give a shorter one."
            )
        return pilot
