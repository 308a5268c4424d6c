"""From a fitted model to a result: intervals, names and warnings."""

import math
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from estimation.assessment import assess
from estimation.counting import Runner
from estimation.errors import EstimationError
from estimation.lag_scan import LagScan
from estimation.microstates import Microstates
from estimation.uncertainty import Estimate
from grnmsm_sim.data.frames import Data
from grnmsm_sim.data.settings import ReductionSettings, RunSettings
from grnmsm_sim.data.stores import stored_data
from grnmsm_sim.inference.checks import MOST_DRIFT, judge
from grnmsm_sim.inference.correction import measured_by, solved_by, with_correction
from grnmsm_sim.inference.fit import Fit, fit, fits_lags
from grnmsm_sim.inference.landmarks import lost_basins
from grnmsm_sim.inference.names import name_macrostates
from grnmsm_sim.inference.options import Options
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.inference.steadiness import unsettled
from grnmsm_sim.models.drafts.draft import listed
from grnmsm_sim.results.checkpoint import Checkpoint
from grnmsm_sim.results.macrostates import describe_macrostates
from grnmsm_sim.results.microscopic import Microscopic
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import amended, checked, model_verdict
from ssa.errors import Notice
from ssa.model.influence import followers
from ssa.storage.store import Store

_VAGUE = math.log(4)  # A weighted ensemble's lifetime that is not known within this factor is only bounded.


def estimate(data: Data, options: Options, run: Runner, provenance: dict[str, Any]) -> tuple[Result, Fit]:
    """The whole analysis. While the timescales drift with the lag, and none was given, it tries longer ones."""
    current = fit(data, options, run)
    while True:
        result = conclude(current, run, provenance)
        assert result.evidence is not None
        if data.source.weighted:
            return _bounded(result, current, run, provenance)
        if options.lag or not result.evidence.drift > MOST_DRIFT / 3:
            return result, current
        scan, lag_index = current.scan, current.lag_index + 1
        if scan.data.lags[lag_index] > 1.5 * scan.longest_lag(current.count):
            return result, current
        if lag_index + 2 >= len(scan.data.lags):
            unit = scan.data.counts.lags[lag_index]
            if not fits_lags(data, unit):
                return result, current
            current = fit(data, options, run, unit=unit)
            lag_index = current.lag_index
        current = replace(current, lag_index=lag_index, shown=lag_index)


def _bounded(result: Result, model: Fit, run: Runner, provenance: dict[str, Any]) -> tuple[Result, Fit]:
    """With only a bound for each lifetime on which the replicas do not agree even roughly.

    Their flux then rests on a few walkers, and may be orders of magnitude below that of a way they have not found.
    """
    vague = [index for index, state in enumerate(result.macrostates) if state.lifetime.precision > _VAGUE]
    data = model.scan.data
    if not vague or data.links or data.groups < 2:
        return result, model
    model = replace(model, scan=LagScan.of(data.doubting(result.micro.assignments, vague), len(result.names)))
    return conclude(model, run, provenance), model


def conclude(fit: Fit, run: Runner, provenance: dict[str, Any]) -> Result:
    data, scan, weighted = fit.data, fit.scan, fit.source.weighted
    names, partition = name_macrostates(data.layout, fit.microstate_means, fit.stationary, fit.partition, data.network)
    assessment = assess(scan, partition, fit.lag_index, fit.shown)
    discretization, cell_ids = fit.microstates, scan.data.cell_ids
    if weighted and isinstance(discretization, Microstates):  # New data has no origins.
        discretization, numbers = discretization.without_last_key()
        cell_ids = numbers[cell_ids]
    cloud = fit.cloud(assessment.stationary)
    micro = Microscopic(
        chain=scan.data.chain(fit.shown),
        spectrum=scan.spectra[fit.shown],
        stationary=assessment.stationary,
        states=fit.microstate_means,
        memberships=partition.memberships,
        cloud=replace(cloud, states=cloud.states[:, : len(data.layout.species)]),
        discretization=discretization,
        cell_ids=cell_ids,
    )
    verdict = model_verdict(data.network) + judge(fit, assessment, names, partition, run) + checked(_left_out(fit))
    result = Result(
        method="we" if weighted else "ssa",
        network=data.network,
        layout=data.layout,
        lag=float(f"{scan.data.lags[fit.shown]:.12g}"),
        macrostates=describe_macrostates(names, assessment.kinetics, micro, data.layout, data.network),
        kinetics=assessment.kinetics,
        micro=micro,
        reliable=False,
        warnings=(),
        evidence=assessment.evidence,
        provenance={
            "version": version("grnmsm-sim"),
            **provenance,
            "analysis": fit.options.to_dict(),
            "discretization": fit.microstates.kind,
            "dt": fit.source.dt,
            "simulated_time": assessment.evidence.frames * fit.source.dt,
        },
    )
    return verdict.given_to(result)


def _left_out(fit: Fit) -> list[Notice]:
    network = fit.data.network
    if network is None or fit.options.observe or not followers(network):
        return []
    message = (
        f"Nothing depends on {listed(network.labels[column] for column in followers(network))} in turn, so the "
        "phenotypes and timescales are those of the rest. The mean of one that outlasts a phenotype is only rough."
    )
    return [Notice("no-feedback", message)]


def _unreduced(result: Result, model: Fit, store: Store, run: Runner) -> Result:
    """Corrected for the reduction of the store's fast reactions."""
    settings, twin, other = ReductionSettings.of(store.settings), store.twin, None
    reduced, relaxation = ReducedPairs(**settings.reduction), settings.relaxation
    if twin and all(twin.committed):
        options = replace(model.options, lag=None, macrostates=len(result.names))
        with suppress(EstimationError):
            other = estimate(stored_data(twin), options, run, {})[0]
    if settings.solved:
        correction = solved_by(reduced, result, settings.solved, relaxation)
    else:
        correction = measured_by(reduced, result, other, relaxation)
    return amended(with_correction(result, correction), correction.verdict)


def analyze_store(store: Store, options: Options, run: Runner) -> tuple[Result, Fit]:
    """The result of a store. Unless its own run searched for basins, that check is left to `account_for_basins`."""
    settings = RunSettings.of(store.settings)
    provenance = {"seed": store.seed, "store": store.location, "kernel": store.attributes["kernel"]}
    if options.observe is None and settings.switching:
        options = replace(options, observe=settings.switching)
    result, model = estimate(stored_data(store), options, run, {**provenance, "settings": store.settings})
    if store.reduction:
        result = _unreduced(result, model, store, run)
    progress = store.attributes["progress"]
    history = [
        Checkpoint(time, tuple(Estimate(*map(float, t)) for t in times)) for time, times in progress.get("history", [])
    ]
    now = Checkpoint(result.provenance["simulated_time"], tuple(result.timescales[: max(len(result.names) - 1, 1)]))
    history = [point for point in history if point.simulated_time < now.simulated_time] + [now]
    verdict = settings.verdict + checked([*lost_basins(model, settings.landmarks), *unsettled(store)])
    return amended(replace(result, history=tuple(history)), verdict), model
