"""A perturbation's passage time by sampling, as `rate` finds it, or from the cells as they were."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from estimation.uncertainty import Estimate
from grnmsm_sim.data.destination import destination
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.settling import round_number
from grnmsm_sim.inference.checks import is_reliable
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.problems.passage.arrival import Watch
from grnmsm_sim.problems.passage.problem import Answer, Question
from grnmsm_sim.problems.passage.start import Start
from grnmsm_sim.problems.screen.cells import BaselineCells
from grnmsm_sim.problems.screen.pilot import VariantPilot, edge
from grnmsm_sim.problems.screen.side_basins import with_side_basins_bounded
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from grnmsm_sim.sampling.direct.waits import wait_for_passages
from grnmsm_sim.sampling.reduction import Twin
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import Notice
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator

_ENOUGH_PASSAGES = 60  # If a task can wait for this many, it does not try a weighted ensemble.
_EDGE_CELLS = 512
_FRAMES = 100  # In a passage, at least.
_FORGOTTEN = 1000  # Relaxation times. In a passage so long, the way to the source's edge is lost in the noise.


@dataclass(frozen=True)
class _Question(Question):
    """A task's pilot is short, but its first look has shown that the passage takes `at_least` so long."""

    at_least: float

    def _by_waiting(
        self, pilot: Pilot, twin: Twin | None, watched: Watch, start: Start, ends: tuple[Region, Region], guess: float
    ) -> Answer:
        if self.at_least > 0:
            start = with_side_basins_bounded(start, pilot, ends[0], self.at_least)
        return super()._by_waiting(pilot, twin, watched, start, ends, guess)


def measure(
    variant: Variant,
    seconds: float,
    stop: Stop,
    cells: BaselineCells,
    seen: VariantPilot,
    sampler: str | None,
    precision: float,
    reduce: bool,
) -> Perturbation:
    may_be_gone = bool(variant.changes) and not cells.transient and seen.can_wait(seconds)
    if may_be_gone and seen.stays == 0:
        return _from_cells(variant, seconds, stop, cells, seen, precision)
    if sampler is None and seen.can_wait(seconds, _ENOUGH_PASSAGES):
        sampler = "ssa"
    with variant.job(seconds, stop) as job, destination(None, False) as place:
        question = _Question(job, variant.watched, variant.source, variant.target, precision, reduce, seen.row.mfpt.low)
        answer = question.answer(sampler, EnsembleOptions(None, None), place.location)
    lost = any(notice.code == "uncertain-source" for notice in answer.notices)
    if may_be_gone and lost and any(finding.code == "start-removed" for finding in seen.row.findings):
        return _from_cells(variant, seconds, stop, cells, seen, precision)
    return Perturbation(
        variant.changes, answer.mfpt, is_reliable(answer.notices), answer.method, warnings=variant.own(answer.notices)
    )


def _from_cells(
    variant: Variant, seconds: float, stop: Stop, cells: BaselineCells, seen: VariantPilot, precision: float
) -> Perturbation:
    """For a source that the perturbed network is never seen in, so that it has no equilibrium there to start from.

    The value is for the cells of the unperturbed network. The interval also holds the time from the source's edge.
    """
    pools = [cells.pools[0]]
    if seen.row.mfpt.low < _FORGOTTEN * cells.relaxation:
        pools.append(edge(*cells.follow(Simulator(variant.watched), 0, _EDGE_CELLS, variant.seed, stop)))
    step = seen.row.mfpt.value / _FRAMES
    dt = round_number(min(step, cells.relaxation * (0.5 if cells.at_frames else _FRAMES)))
    waits = []
    for number, pool in enumerate(pools):
        with replace(variant, seed=variant.seed + number).job(seconds / len(pools), stop) as job:
            waits.append(wait_for_passages(job, cells.watcher(variant.watched), pool, *cells.ends, dt, precision))
    times = [each.estimate for each in waits]
    low, high = min(time.low for time in times), max(time.high for time in times)
    mfpt = Estimate(times[0].value, low * math.exp(-cells.error), high * math.exp(cells.error))
    message = (
        "The changed network has no equilibrium within --from that sampling can see, so the time is for cells that "
        "were in equilibrium there when the change was made. The interval also allows for a start at its edge."
    )
    notices = [Notice("unperturbed-start", message), *cells.notices, *(n for each in waits for n in each.notices)]
    return Perturbation(variant.changes, mfpt, is_reliable(notices), "ssa", warnings=variant.own(notices))
