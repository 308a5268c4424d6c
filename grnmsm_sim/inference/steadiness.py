"""Whether a weighted ensemble has settled, and its weight crosses steadily."""

from __future__ import annotations

import numpy as np

from estimation.assessment import Assessment
from estimation.counting import Runner
from estimation.flux import crossing_flux, evenness, kept_part
from estimation.sources import WeightedSource
from grnmsm_sim.inference.fit import Fit
from ssa.errors import Notice
from ssa.storage.store import Store

_LEAST_EVENNESS = 0.35
_LEAST_KEPT = 0.1  # Of a route's part in the rehearsals, which are rough.


def uneven_flux(fit: Fit, run: Runner, into: int | None = None) -> list[Notice]:
    """A warning if a weighted ensemble's weight crosses in bursts, or has lost a route that its rehearsals took."""
    assert isinstance(fit.source, WeightedSource)
    # A store of format version 1 has only its burn-in, of six relaxation times, to tell one by.
    block = round(fit.data.relaxation / fit.source.dt) or (fit.data.burn_in or 0) // 6
    flux = crossing_flux(fit.source, max(1, block), run)
    if (typical := evenness(flux, into)) < _LEAST_EVENNESS:
        message = (
            f"Weight crosses a barrier in rare bursts: the usual flux is {typical:.0%} of the mean. Still rarer bursts "
            "may have been missed"
        )
    elif fit.data.exits is not None and kept_part(flux, fit.data.exits) < _LEAST_KEPT:
        message = "Weight has all but stopped taking a route that it took while the bins were learnt"
    else:
        return []
    message += (
        ", so the switch may be faster than its interval says. Start again with more --walkers or a larger --budget, "
        "or give a progress coordinate with --bins."
    )
    return [Notice("uneven-flux", message)]


def unsteadiness(assessment: Assessment) -> list[Notice]:
    """Labelled rates are exact only in the steady state, where the second half of the run agrees with the whole."""
    if not assessment.unsteadiness:
        return []
    message = (
        f"The second half of the run gives times {np.expm1(assessment.unsteadiness):.0%} from those of the whole, "
    )
    return [
        Notice("not-steady", message + "so the ensemble has not settled. Continue with --resume and a larger --budget.")
    ]


def unsettled(store: Store) -> list[Notice]:
    """A warning if a weighted ensemble ended before its replicas had forgotten their common start."""
    if store.method != "we" or store.committed[1] >= 2 * store.settings["burn_in"]:
        return []
    message = "The run ended before the ensemble had settled. Continue with --resume and a larger --budget."
    return [Notice("not-steady", message)]
