"""Checking that a result has every basin, for stores whose own command did not search for them."""

from dataclasses import replace

import numpy as np

from grnmsm_sim.data.settings import RunSettings
from grnmsm_sim.discovery.cost import TooCostly
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.discovery.holding import plant, try_points
from grnmsm_sim.discovery.pilot import Pilot, run_pilot
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.inference.landmarks import lost_basins
from grnmsm_sim.planning.budget import DEFAULT_BUDGET, Budget
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, amended, checked
from ssa.errors import Notice, SimulationError
from ssa.simulator import Simulator
from ssa.storage.store import Store

_REMEDY = "Use `grnmsm run`, which seeds every basin and moves to weighted ensemble where switches are rare."


def account_for_basins(job: Job, store: Store, result: Result, model: Fit) -> Result:
    """The `result` of `store`, with the check of its basins if the command that filled the store did not record one."""
    if Check.BASINS in RunSettings.of(store.settings).checks:
        return result
    return amended(result, _search(job, store, model))


def _search(job: Job, store: Store, model: Fit) -> Verdict:
    """For a store of `simulate`, the whole search. For an earlier release's run, the parts that it may have skipped."""
    network, job = model.data.network, replace(job, budget=Budget(DEFAULT_BUDGET, job.cluster.stop))
    assert network is not None
    if not model.data.layout.dynamic:
        return checked([], Check.BASINS)
    if RunSettings.of(store.settings).command == "run":
        fixed, simulator = FixedPoints.of(network, job.budget.capacity), Simulator(network, reduction=store.reduction)
        holding = try_points(job, simulator, fixed.stable, plant(job, network, fixed.stable))
        return checked([*fixed.untried, *holding.skipped, *lost_basins(model, [holding.landmarks])], Check.BASINS)
    try:
        pilot = run_pilot(job, network, reduce=True)
    except SimulationError as error:
        return checked([warn("not-settled", "The network has no steady state to analyze.", str(error))])
    except TooCostly:
        cause = "The network is too costly to search for phenotypes that these trajectories never reach."
        return checked([warn("unvisited-basin", cause, "`grnmsm run` with a large --budget looks for them.")])
    missed = _unvisited(pilot, model) or lost_basins(model, [pilot.basins.holding.landmarks], _REMEDY)
    return pilot.basins.verdict + checked(missed)


def _unvisited(pilot: Pilot, sampled: Fit) -> list[Notice]:
    """A warning if the pilot found a long-lived state that the data hardly touch."""
    layout = sampled.data.layout
    microstates = pilot.fit.locate(sampled.sample[0][:, : len(layout.species)])
    labels = np.append(pilot.fit.partition.assignments, -1)[microstates]
    visits = np.bincount(labels + 1, minlength=pilot.count + 1)[1:]
    cloud = pilot.cloud
    basins = pilot.fit.partition.assignments[cloud.microstates]
    missed = [basin for basin in range(pilot.count) if not visits[basin] and (basins == basin).any()]
    if not missed:
        return []
    inside = basins == missed[0]
    mean = np.average(cloud.states[inside], axis=0, weights=cloud.weights[inside] + 1e-300)
    cause = f"The network has {len(missed)} more long-lived state(s) that these trajectories never reach, one near "
    return [warn("unvisited-basin", f"{cause}{layout.describe(mean)}.", _REMEDY)]
