"""Whether to sample with the fast reactions reduced, and the twin run that measures the error of that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grnmsm_sim.cme.averaged import solve_averaging_error
from grnmsm_sim.cme.size import MAX_STATES
from grnmsm_sim.data.settings import ReductionSettings
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.models.stiffness import SLOWED_WORTH
from grnmsm_sim.planning.job import Job
from ssa.errors import InputError
from ssa.reduction.pairs import Reduction
from ssa.simulator import Simulator
from ssa.storage.store import Store
from ssa.streams import Stream

TWIN_SHARE = 1 / 8  # Of the budget's capacity, for the twin's first round.

_STATES = 600  # Of the averaged master equation, per nominal second of capacity. Solving takes a fortieth of that.
_USABLE = 0.6  # The part of the capacity that is left for sampling itself.
_ENSEMBLE_WORK = 20  # A weighted ensemble simulates this times (barrier height / precision)² relaxation times.
_ENSEMBLE_COST = 5e-6  # Nominal seconds for each of those, apart from the reactions.
_LEAST_HEIGHT = 7  # In e-folds. An ensemble costs no less on a barrier that is lower than this.
_NO_ERROR = 2e-4  # A usual error that would hardly show in any interval, even if it were twenty times as large.
_SMALL_ERROR = 0.02  # An error that is usually below this is measured with all pairs slowed to the same worth.
_LEAST_PART = 0.15  # Otherwise all are slowed alike, except that none is left with under this part of that worth.
_TWIN_NOISE = 0.2  # The half-width that a twin reaches at little cost.


def with_reduction(pilot: Pilot, reduction: Reduction | None) -> Pilot:
    """What `pilot` found, for a simulator with another reduction, or with none."""
    simulator = Simulator(pilot.simulator.network, reduction=reduction)
    cost = float(simulator.cost(pilot.frames[:, -1]).mean())
    return replace(pilot, simulator=simulator, cost=cost, fast=pilot.fast if reduction else None)


def with_solved_error(job: Job, pilot: Pilot) -> Pilot:
    """`pilot` with the error of averaging from the master equation, if that is small enough. It then needs no twin."""
    reduction = pilot.simulator.reduction
    if not (pilot.fast and reduction and reduction.averages):
        return pilot
    job.progress.stage("Measuring the error of averaging")
    most_states = min(_STATES * job.budget.capacity, MAX_STATES)
    return replace(pilot, solved=solve_averaging_error(pilot.fast, pilot.count, most_states))


@dataclass(frozen=True, eq=False)
class Twin:
    """How the error of a pilot's reduction is measured, for a switch over a barrier of `height` e-folds."""

    pilot: Pilot  # With the twin's simulator.
    reduced: ReducedPairs
    height: float

    @classmethod
    def of(cls, pilot: Pilot, height: float, barrier: np.ndarray | None = None) -> Twin:
        """`barrier` has states on the way from one basin to another."""
        fast, reduction = pilot.fast, pilot.simulator.reduction
        assert fast is not None
        assert reduction is not None
        fast = fast if barrier is None else fast.judged_in(barrier)
        reduced = ReducedPairs.of(fast, reduction.slowing)
        if pilot.solved or reduced.usual_error(height) < _NO_ERROR:
            return cls(pilot, reduced, height)
        slowed = fast.exaggerated(reduction, 1 if reduced.usual_error(height) < _SMALL_ERROR else _LEAST_PART)
        return cls(with_reduction(pilot, slowed), replace(reduced, twin=list(slowed.slowing)), height)

    @property
    def runs(self) -> bool:
        """Whether a twin must be simulated. None is if the error was solved for, or is far below any noise."""
        return bool(self.reduced.twin)

    @property
    def settings(self) -> dict[str, Any]:
        """The `ReductionSettings` for the store of the main run."""
        own = ReductionSettings(reduction=vars(self.reduced), relaxation=self.pilot.fast_time, solved=self.pilot.solved)
        return own.to_dict()

    @property
    def doubt(self) -> float:
        """About how large a relative error will be left after the correction."""
        error = self.reduced.usual_error(self.height)
        return error * SLOWED_WORTH + abs(self.reduced.weight) * _TWIN_NOISE if self.runs else error * SLOWED_WORTH / 2

    @staticmethod
    def job(job: Job) -> Job:
        """The twin's job. It has another seed, since the two runs' errors are taken to be independent."""
        return replace(job, seed=job.seed ^ Stream.TWIN)

    def precision(self, wanted: float) -> float:
        """What the twin must reach, so that its noise is lost in that of a run known to ±`wanted`."""
        return min(wanted / 2 / abs(self.reduced.weight), 1.5 * _TWIN_NOISE)


def exact_will_do(job: Job, pilot: Pilot, twin: Twin, plain_time: float, precision: float, sampler: str | None) -> bool:
    """Whether exact sampling reaches `precision` in the budget, or comes as near it as the reduction of `pilot` would.

    Plain sampling would have to simulate `plain_time` for that.
    """

    def reached(cost: float) -> float:
        relaxations = _ENSEMBLE_WORK * (max(twin.height, _LEAST_HEIGHT) / precision) ** 2
        weighted = relaxations * (cost * pilot.fast_time + _ENSEMBLE_COST)
        plain = plain_time * cost
        seconds = weighted if sampler == "we" else plain if sampler == "ssa" else min(plain, weighted)
        return precision * math.sqrt(max(1, seconds / (_USABLE * job.budget.pooled)))

    exact = reached(with_reduction(pilot, None).cost)
    return exact <= precision or (math.isfinite(exact) and exact <= reached(pilot.cost) + twin.doubt)


def require_allowed(store: Store, reduce: bool) -> None:
    if store.reduction and not reduce:
        raise InputError(
            "--resume needs the same settings, but this run has its fast reactions reduced. "
            "Repeat the first command, or choose another --out."
        )


def twin_growth(record: dict[str, Any] | None, precision: float) -> float:
    """By what factor a twin's data should grow, from a `Correction.record`, for a run known to ±`precision`."""
    if record is None:
        return 1.0
    shortfall = record["noise"] / (0.6 * precision)
    return 3.0 if not record["measured"] else float(np.clip(shortfall**2, 1.5, 3)) if shortfall > 1 else 1.0
