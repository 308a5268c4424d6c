"""From a fitted model to a result: intervals, names and warnings."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from estimation.assessment import Assessment, assess
from estimation.connected import ConnectedCounts
from estimation.counting import Runner, count
from estimation.flux import evenness
from estimation.microstates import Microstates
from estimation.sources import WeightedSource
from estimation.uncertainty import margin
from grnmsm_sim.diagnosis import crispness_notices, spectrum_notices
from grnmsm_sim.fitting import Data, Fit, Options, fit, fits_lags
from grnmsm_sim.macrostates import describe_macrostates, name_macrostates
from grnmsm_sim.microscopic import Microscopic
from grnmsm_sim.result import Result
from grnmsm_sim.trust import MOST_DRIFT, evidence_notices, is_reliable
from ssa.errors import Notice

_LEAST_EVENNESS = 0.35


def estimate(data: Data, options: Options, run: Runner, provenance: dict[str, Any]) -> tuple[Result, Fit]:
    """The whole analysis. While the timescales drift with the lag, and none was given, it tries longer ones."""
    current = fit(data, options, run)
    while True:
        result = conclude(current, run, provenance)
        assert result.evidence is not None
        if options.lag or data.source.weighted or not result.evidence.drift > MOST_DRIFT / 3:
            return result, current
        ladder, rung = current.ladder, current.rung + 1
        if ladder.data.lags[rung] > 1.5 * ladder.longest_lag(current.count):
            return result, current
        if rung + 2 >= len(ladder.data.lags):
            unit = ladder.data.counts.lags[rung]
            if not fits_lags(data, unit):
                return result, current
            current = fit(data, options, run, unit=unit)
            rung = current.rung
        current = replace(current, rung=rung, shown=rung)


def conclude(fit: Fit, run: Runner, provenance: dict[str, Any]) -> Result:
    data, ladder, weighted = fit.data, fit.ladder, fit.source.weighted
    names, partition = name_macrostates(data.layout, fit.cell_means, fit.stationary, fit.partition)
    assessment = assess(ladder, partition, fit.rung, fit.shown, labelled=weighted)
    discretization, cell_ids = fit.microstates, ladder.data.cell_ids
    if weighted and isinstance(discretization, Microstates):  # New data has no origins.
        discretization, numbers = discretization.without_last_key()
        cell_ids = numbers[cell_ids]
    cloud = fit.cloud(assessment.stationary)
    micro = Microscopic(
        chain=ladder.data.chain(fit.shown),
        spectrum=ladder.spectra[fit.shown],
        stationary=assessment.stationary,
        states=fit.cell_means,
        memberships=partition.memberships,
        cloud=replace(cloud, states=cloud.states[:, : len(data.layout.species)]),
        discretization=discretization,
        cell_ids=cell_ids,
    )
    notices = evidence_notices(fit, assessment, names)
    if weighted and is_reliable(notices):
        notices += uneven_flux(fit, run) or _steadiness(fit, assessment, run)
    if not any(notice.code in ("absorbing", "not-connected", "too-little-data") for notice in notices):
        notices += spectrum_notices(
            ladder.spectra[0 if len(names) == 1 else fit.rung], partition, fit.options.macrostates
        )
        notices += crispness_notices(names, partition, assessment.stationary)
    return Result(
        method="we" if weighted else "ssa",
        network=data.network,
        layout=data.layout,
        lag=float(f"{ladder.data.lags[fit.shown]:.12g}"),
        macrostates=describe_macrostates(names, assessment.kinetics, micro, data.layout, data.network),
        kinetics=assessment.kinetics,
        micro=micro,
        reliable=is_reliable(notices),
        warnings=(*(data.network.notices if data.network else ()), *notices),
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


def with_notices(result: Result, notices: Sequence[Notice]) -> Result:
    warnings = tuple(dict.fromkeys((*result.warnings, *notices)))
    if any(notice.code == "unvisited-basin" for notice in notices):
        warnings = tuple(notice for notice in warnings if notice.code != "one-phenotype")
    return replace(result, warnings=warnings, reliable=result.reliable and is_reliable(notices))


def later_half(fit: Fit, run: Runner) -> ConnectedCounts:
    """The counts of a weighted ensemble's second half, at one iteration, on the same microstates."""
    data = fit.ladder.data
    late = count(fit.source.after(fit.data.source.length - fit.source.length // 2), fit.microstates, [1], run)
    # A trace of the whole keeps the same cells connected.
    matrices = [[half[0] + 1e-3 * whole[0]] for half, whole in zip(late.matrices, data.counts.matrices, strict=True)]
    return replace(data, counts=replace(late, matrices=matrices))


def uneven_flux(fit: Fit, run: Runner, into: int | None = None) -> list[Notice]:
    """A warning if a weighted ensemble's weight crosses in bursts. Its burn-in is six relaxation times."""
    assert isinstance(fit.source, WeightedSource)
    typical = evenness(fit.source, max(1, (fit.data.burn_in or 0) // 6), run, into)
    if typical >= _LEAST_EVENNESS:
        return []
    message = (
        f"Weight crosses a barrier in rare bursts: the usual flux is {typical:.0%} of the mean. Still rarer bursts may "
        "have been missed, so the switch may be faster than its interval says. Start again with more --walkers or "
        "a larger --budget, or give a progress coordinate with --bins."
    )
    return [Notice("uneven-flux", message)]


def _steadiness(fit: Fit, assessment: Assessment, run: Runner) -> list[Notice]:
    """Labelled rates are exact only in the steady state, where the second half of the run agrees with the whole."""
    slow, chain = len(assessment.kinetics.best.probabilities) - 1, later_half(fit, run).chain(0)
    change = np.log(chain.spectrum(slow + 1).timescales[:slow] / assessment.kinetics.best.timescales[:slow])
    noise = margin([np.log(kinetics.timescales[:slow]) for kinetics in assessment.kinetics.resamples or ()])
    if (np.abs(change) <= 2 * noise + 0.01).all():
        return []
    message = (
        f"The second half of the run gives timescales {np.expm1(np.abs(change).max()):.0%} from those of the whole, "
    )
    return [
        Notice("not-steady", message + "so the ensemble has not settled. Continue with --resume and a larger --budget.")
    ]
