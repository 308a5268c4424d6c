"""What is asked about treated cells, and what its estimators share: the plain cells, and which outcomes are rare."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.discovery.treatment import TreatedPilot
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.planning.job import Job, check_positive, check_precision, check_sampler
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.experiment import Experiment, Shares
from grnmsm_sim.results.outcomes import BEST, POSSIBLY, SURELY
from grnmsm_sim.results.verdict import checked
from grnmsm_sim.sampling.direct.treated import PlainCells
from grnmsm_sim.sampling.weighted.treated import LEAST_REPLICAS, LEAST_WALKERS
from ssa.errors import InputError

DEFAULT_PRECISION = 0.04
#: Parts of the budget: for the plain cells that tell which outcomes are rare, for all plain cells, and for ensembles.
FIRST, PLAIN, WEIGHTED = 1 / 32, 1 / 6, 1 / 3
ENOUGH_CELLS = 400  # In an outcome, for plain cells to count it as well as an ensemble would.
_RARE = 0.01  # A smaller share is left to an ensemble, unless enough cells can be had in it.
_FIRST_CELLS = 2_000
_LEAST_SECONDS = 1.5  # For the first cells, however long the phenotypes took.


@dataclass(frozen=True)
class TransientOptions:
    """What a user asks of the methods, checked before any work is done."""

    sampler: str | None = None
    precision: float | None = None
    max_count: int | None = None
    walkers: int | None = None
    bins: str | None = None

    def __post_init__(self) -> None:
        check_sampler(self.sampler)
        check_precision(self.precision)
        check_positive(walkers=self.walkers)
        if self.bins is not None and not isinstance(self.bins, str):
            raise InputError('Under a treatment, bins= is one progress coordinate. Write it like "a-b".')
        if self.walkers or self.bins:
            if self.sampler in ("ssa", "exact"):
                raise InputError("--bins and --walkers are for weighted ensemble. Leave them out, or use --sampler we.")
            object.__setattr__(self, "sampler", "we")
        if self.max_count is not None and self.sampler != "exact":
            raise InputError("--max-count is for the master equation. Leave it out, or use --sampler exact.")


@dataclass(eq=False)
class TransientProblem:
    """The share of the cells of `experiment` in each of its outcomes, which have these `names`."""

    job: Job
    experiment: Experiment
    pilot: TreatedPilot
    options: TransientOptions
    names: list[str]

    @property
    def precision(self) -> float:
        return self.options.precision or DEFAULT_PRECISION

    @cached_property
    def plain(self) -> PlainCells:
        return PlainCells(self.job, self.experiment, self.pilot)

    def follow_first_cells(self) -> None:
        """They may run into overtime, since without them there is no answer."""
        job, plain = self.job, self.plain
        job.progress.stage("Following cells")
        if plain.cost <= job.budget.capacity:
            stop = job.cluster.stop.after(max(job.budget.overtime, _LEAST_SECONDS))
            plain.sample(min(_FIRST_CELLS, FIRST * job.budget.pooled / plain.cost), stop)
        if not plain.cells:
            raise InputError(
                f"Too few cells can be followed to the end within the budget: each takes about {plain.cost:.2g} s. "
                "Raise --budget, or shorten the time. For waits far longer than any relaxation, use `grnmsm run`."
            )

    def affordable(self, part: float) -> float:
        """How many plain cells a `part` of the budget buys."""
        return part * self.job.budget.pooled / self.plain.cost

    @cached_property
    def rare(self) -> np.ndarray:
        """The mask of the outcomes that get an ensemble. It is decided once, by the cells counted until then."""
        counts, sampler = self.plain.counts[-1], self.options.sampler
        shares = counts[BEST] / self.plain.cells
        if sampler == "ssa" or (len(shares) == 1 and self.experiment.course.treatment.until is None):
            return np.zeros(len(shares), bool)
        if sampler == "we":
            return (shares < _RARE) | (np.arange(len(shares)) == shares.argmin())
        wanted = max(ENOUGH_CELLS, (1.96 / self.precision) ** 2)
        # Where the doubt about the border is most of the interval, an ensemble would not narrow it.
        contested = counts[POSSIBLY] > 2 * counts[BEST] + LEAST_CROSSINGS
        rare = ~contested & (shares < _RARE) & (shares * self.affordable(PLAIN) < wanted)
        least = LEAST_WALKERS * max(1, self.job.budget.cores / LEAST_REPLICAS)  # No replica is shared between cores.
        return rare & (self.affordable(WEIGHTED) >= rare.sum() * least)

    def judged(self, method: str, bounds: Floats, weighed: np.ndarray | bool = False, replicas: int = 0) -> Shares:
        """The shares with their verdict. One fate among several may be only bounded, but a single chance may not.

        `weighed` is the mask of the outcomes whose final shares an ensemble has measured.
        """
        plain, asked = self.plain, self.options
        known = (plain.counts[-1, BEST] >= LEAST_CROSSINGS) | weighed
        contested = (plain.counts[-1, POSSIBLY] - plain.counts[-1, SURELY]) / plain.cells
        shares = Shares(method, bounds, contested, checked([]), (("cells", plain.cells), ("replicas", replicas)))
        remedy, found = "Raise --budget" + ", or leave out --sampler ssa" * (asked.sampler == "ssa"), []
        for outcome in np.flatnonzero(~known):
            seen = f"Too few cells reached {self.names[outcome]} for more than a bound on their share"
            if len(known) > 1 and plain.cells >= ENOUGH_CELLS:
                found.append(warn("only-bounded", f"{seen}.", f"Quote its interval, not its value. {remedy}."))
            else:
                advice = ", or give a progress coordinate with --bins" * (asked.sampler != "ssa")
                found.append(warn("few-passages", f"{seen}; it may also be out of reach.", f"{remedy}{advice}."))
        widths = [shares.estimates(outcome)[-1].precision for outcome in np.flatnonzero(known).tolist()]
        if asked.precision and (reached := max(widths, default=0)) > asked.precision:
            cause = f"The shares are known to ±{reached:.1%}, not the ±{asked.precision:.1%} asked for."
            found.append(warn("precision-not-reached", cause, f"{remedy}."))
        return replace(shares, verdict=checked(found, Check.CROSSINGS))
