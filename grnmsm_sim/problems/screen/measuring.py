"""A variant's passage time by sampling: as `rate` finds it, or else from the cells of the unperturbed network."""

from __future__ import annotations

import math
from dataclasses import replace

from estimation.uncertainty import Estimate
from grnmsm_sim.data.destination import destination
from grnmsm_sim.discovery.settling import round_number
from grnmsm_sim.planning.estimator import refine
from grnmsm_sim.problems.passage.methods import passage_time
from grnmsm_sim.problems.passage.problem import PassageProblem, PassageTime
from grnmsm_sim.problems.screen.cells import BaselineCells
from grnmsm_sim.problems.screen.pilot import VariantPilot, edge
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Perturbation
from grnmsm_sim.results.verdict import checked
from grnmsm_sim.sampling.direct.waits import Waiting, WaitingTimes
from ssa.errors import Notice
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator

_ENOUGH_PASSAGES = 60  # If a task can wait for this many, it does not try a weighted ensemble.
_EDGE_CELLS = 512
_FRAMES = 100  # In a passage, at least.
_FORGOTTEN = 1000  # Relaxation times. In a passage so long, the way to the source's edge is lost in the noise.


def measure(
    variant: Variant,
    seconds: float,
    stop: Stop,
    cells: BaselineCells,
    pilot: VariantPilot,
    sampler: str | None,
    precision: float,
    reduce: bool,
) -> Perturbation:
    """The variant's row. If the change has removed the source's phenotype, the baseline's `cells` are the start."""
    may_be_gone = bool(variant.changes) and not cells.transient and pilot.can_wait(seconds)
    if may_be_gone and pilot.stays == 0:
        return _from_cells(variant, seconds, stop, cells, pilot, precision)
    if sampler is None and pilot.can_wait(seconds, _ENOUGH_PASSAGES):
        sampler = "ssa"
    with variant.job(seconds, stop) as job, destination(None, False) as place:
        problem = PassageProblem(job, variant.network, *variant.ends, place.location, precision, sampler, reduce)
        answer = passage_time(replace(problem, at_least=pilot.row.mfpt.low))
    lost = "uncertain-source" in answer.verdict.codes
    if may_be_gone and lost and any(finding.code == "start-removed" for finding in pilot.row.findings):
        return _from_cells(variant, seconds, stop, cells, pilot, precision)
    return variant.row(answer)


def _from_cells(
    variant: Variant, seconds: float, stop: Stop, cells: BaselineCells, pilot: VariantPilot, precision: float
) -> Perturbation:
    """For a source that the perturbed network is never seen in, so that it has no equilibrium there to start from.

    The value is for the cells of the unperturbed network. The interval also holds the time from the source's edge.
    """
    pools = [cells.pools[0]]
    if pilot.row.mfpt.low < _FORGOTTEN * cells.relaxation:
        pools.append(edge(*cells.follow(Simulator(variant.simulated), 0, _EDGE_CELLS, variant.seed, stop)))
    step = pilot.row.mfpt.value / _FRAMES
    dt = round_number(min(step, cells.relaxation * (0.5 if cells.at_frames else _FRAMES)))
    waits = []
    for number, pool in enumerate(pools):
        with replace(variant, seed=variant.seed + number).job(seconds / len(pools), stop) as job:
            waiting = Waiting(job, cells.arrival_simulator(variant.simulated), pool, *cells.ends, dt, precision)
            waits.append(refine(WaitingTimes(waiting)))
    times = [each.estimate for each in waits]
    low, high = min(time.low for time in times), max(time.high for time in times)
    mfpt = Estimate(times[0].value, low * math.exp(-cells.error), high * math.exp(cells.error))
    message = (
        "The changed network has no equilibrium within --from that sampling can see, so the time is for cells that "
        "were in equilibrium there when the change was made. The interval also allows for a start at its edge."
    )
    verdict = sum((each.verdict for each in waits), checked([Notice("unperturbed-start", message)]) + cells.verdict)
    return variant.row(PassageTime("ssa", mfpt, verdict))
