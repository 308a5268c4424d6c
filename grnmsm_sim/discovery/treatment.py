"""The pilot run of a treatment, with a few cells: where they go, and what they cost."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.experiment import fresh_keys
from ssa.course import Course
from ssa.errors import InputError, Notice
from ssa.model.expression import Number, Symbol, call, substitute, symbols
from ssa.model.network import Network
from ssa.model.treatment import Cells
from ssa.simulator import Stopped
from ssa.streams import Stream

_CELLS = 32
_STRETCHES = 16
_MOST_STEPS = 64  # Of the treatment, that begin a stretch of their own.
_TRACE = 1e-9  # Of a reaction's rate: too little to move a phenotype, and enough to make it reachable.
_EFFORT = 0.5  # Nominal seconds. Of a longer treatment, only the start of each stretch is simulated.


@dataclass(frozen=True, eq=False)
class TreatedPilot:
    """`cells` has the shape (times, n, width). `cost` is the nominal seconds for one cell's whole course."""

    times: Floats
    cells: Cells
    cost: float


def pilot_treatment(job: Job, course: Course, states: Indices, weights: Floats) -> TreatedPilot:
    random = np.random.default_rng([job.seed, Stream.TREATED_PILOT])
    cells = course.start(states[random.choice(len(weights), _CELLS, p=weights)], fresh_keys(_CELLS, random))
    steps = [stage.start for stage in (course.stages or [])[:_MOST_STEPS]]
    times = np.union1d(steps, np.linspace(0, course.end, _STRETCHES + 1))
    seen, cost, stop = [cells], 0.0, job.budget.part(0.5)
    for start, end in pairwise(times):
        rate = course.cost(cells, start)
        reach = min(end, start + _EFFORT / len(times) / max(_CELLS * rate, 1e-300))
        try:
            cells = course.advance(cells, fresh_keys(_CELLS, random), [start, reach], stop=stop)[:, 0]
        except Stopped:
            raise InputError(
                f"Not even {_CELLS} cells could be followed beyond time {start:g} within the budget. "
                "Raise --budget, or shorten the time."
            ) from None
        cost += (end - start) * (rate + course.cost(cells, start)) / 2
        seen.append(cells := course.settle(cells, end, fresh_keys(_CELLS, random)))
    return TreatedPilot(times, np.array(seen), cost)


def final_network(course: Course, pilot: TreatedPilot) -> tuple[Network, list[Notice]]:
    """The network as it stands at the end. Its initial counts are those that the steps at fixed times would leave."""
    treatment, ends = course.treatment, pilot.cells[-1]
    inputs = [treatment.index[name] for name in treatment.inputs]
    settings, counts = np.unique(ends[:, inputs], axis=0, return_counts=True)
    cell = (course.stages[-1].cell if course.stages else ends[0]).copy()
    notices = []
    if not treatment.scheduled or not course.stages:
        cell[inputs] = settings[counts.argmax()]
    if not treatment.scheduled:
        values = ", ".join(f"{name} = {cell[treatment.index[name]]:g}" for name in treatment.inputs[:6])
        message = "Some events depend on the state of each cell. The phenotypes are those of the network without them"
        notices.append(Notice("cells-differ", message + (f", with the commonest final {values}." if values else ".")))
    return with_stopped_reactions_traced(treatment.frozen(cell, course.end), course, pilot), notices


def with_stopped_reactions_traced(network: Network, course: Course, pilot: TreatedPilot) -> Network:
    """`network`, a stage of the course, with a tiny rate for each reaction that it stops but another stage lets fire.

    A memory that only the inducer can set is a phenotype afterwards, but without that rate it could not be reached.
    """
    treatment, reactions = course.treatment, list(network.reactions)
    states = np.unique(treatment.counts(pilot.cells).reshape(-1, len(network.species)), axis=0)
    states = np.vstack([states, np.maximum(states[:1], 1)])
    stopped = network.propensities(states) == 0
    for row, law in enumerate(treatment.laws):
        names = [name for name in symbols(law) if name in (*treatment.inputs, treatment.clock)]
        if not names or not stopped[:, row].any():
            continue
        probes = treatment.cells(states[stopped[:, row]])
        for time, cells in zip(pilot.times, pilot.cells, strict=True):
            setting = {name: Number(float(treatment.evaluate(Symbol(name), cells[0], time))) for name in names}
            if (treatment.evaluate(then := substitute(law, setting), probes, time) > 0).any():
                trace = call("*", _TRACE, call("max", then, 0))
                reactions[row] = reactions[row].with_law(propensity=call("+", reactions[row].law, trace))
                break
    return network if reactions == list(network.reactions) else network.replace(reactions=reactions)
