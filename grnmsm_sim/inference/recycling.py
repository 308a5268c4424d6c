"""The passage time of walkers that start again whenever they meet a target."""

from __future__ import annotations

import math

import numpy as np

from estimation.chain import Chain
from estimation.counting import Runner
from estimation.uncertainty import Estimate, estimates, interval, margin, margin_shortfall
from grnmsm_sim.data.stores import stored_data
from grnmsm_sim.inference.fit import fit
from grnmsm_sim.inference.options import Options
from grnmsm_sim.inference.steadiness import uneven_flux, unsettled
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.verdict import Verdict, checked, needs
from ssa.storage.store import Store


def cycle_time(chain: Chain, arrived: np.ndarray) -> float:
    """The mean passage time of recycled walkers: one over the steady flux into the mask `arrived` (Hill's relation).

    A cycle lasts whole iterations, on average half of one more than the passage.
    """
    return float((chain.lag or 0) * (1 / chain.stationary[arrived].sum() - 0.5))


def recycled_flux(store: Store, run: Runner) -> tuple[Estimate, Verdict]:
    """The passage time of a store's recycled walkers, and the checks of it."""
    mfpt, verdict = _passage_time(store, run)
    return mfpt, needs(Check.INTERVALS, Check.FLUX) + verdict + checked(unsettled(store))


def _passage_time(store: Store, run: Runner) -> tuple[Estimate, Verdict]:
    model = fit(stored_data(store), Options(), run)
    # A walker that has just met the target has an origin of its own, after those of the basins.
    data, last_origin = model.scan.data, model.data.basins or store.plan("shares").shape[1] - 1
    arrived = np.round(data.counts.means[data.cell_ids, -1]) == last_origin
    if not arrived.any() or data.links:
        waited = model.source.groups * model.source.length * store.dt
        cause = "No walker got all the way: the target is unreachable, or too far for this budget."
        notice = warn("not-connected", cause, "Raise --budget, or give a progress coordinate with --bins.")
        return Estimate(2 * waited, waited / 3.7, math.inf), checked([notice])
    value, second_half = cycle_time(data.chain(0), arrived), cycle_time(data.late(range(data.groups)), arrived)
    change = abs(math.log(second_half / value))
    resamples = [cycle_time(data.chain(0, without=[group]), arrived) for group in range(data.groups)]
    halves = [cycle_time(data.late([group]), arrived) for group in range(data.groups)]
    doubt = max(change, float(margin_shortfall(np.log(value), np.log(resamples), np.log(halves))))
    mfpt = estimates(value, *interval(value, resamples, [value * math.exp(doubt), value / math.exp(doubt)]))[0]
    if not mfpt.precision <= 0.5:
        cause = "The replicas disagree by more than a factor 1.6, and so wide an interval cannot be trusted."
        return mfpt, checked([warn("wide-interval", cause, "Raise --budget.")], Check.CROSSINGS)
    if change > 2 * margin(np.log(resamples)) + 0.01:
        cause = "The flux is still changing: the second half of the run differs."
        found = [warn("not-steady", cause, "Raise --budget.")]
    else:
        found = uneven_flux(model, run, last_origin)
    return mfpt, checked(found, Check.CROSSINGS, Check.INTERVALS, Check.FLUX)
