"""Whether a weighted ensemble has settled, and its weight crosses steadily."""

from __future__ import annotations

import numpy as np

from estimation.assessment import Assessment
from estimation.counting import Runner
from estimation.flux import crossing_flux, evenness, kept_part
from estimation.sources import WeightedSource
from grnmsm_sim.data.settings import EnsembleSettings
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.storage.store import Store

_LEAST_EVENNESS = 0.35
_LEAST_KEPT = 0.1  # Of a route's part in the training runs, which are rough.


def uneven_flux(fit: Fit, run: Runner, into: int | None = None) -> list[Notice]:
    """A warning if a weighted ensemble's weight crosses in bursts, or has lost a route that its training runs took."""
    assert isinstance(fit.source, WeightedSource)
    # Frames in a relaxation time. A store of format version 1 lacks that time, but its burn-in is six of them.
    block = round(fit.data.relaxation / fit.source.dt) or (fit.data.burn_in or 0) // 6
    flux = crossing_flux(fit.source, max(1, block), run)
    if (typical := evenness(flux, into)) < _LEAST_EVENNESS:
        message = (
            f"Weight crosses a barrier in rare bursts: the usual flux is {typical:.0%} of the mean. Still rarer bursts "
            "may have been missed"
        )
    elif fit.data.exits is not None and not fit.data.exits.any() and (fit.data.basins or 0) > 2:
        cause = "The training runs gave no routes to compare with, so one that the run has lost would go unnoticed."
        return [warn("routes-not-checked", cause)]
    elif fit.data.exits is not None and kept_part(flux, fit.data.exits) < _LEAST_KEPT:
        message = "Weight has all but stopped taking a route that it took while the bins were learnt"
    else:
        return []
    return [warn("uneven-flux", message + ", so the switch may be faster than its interval says.")]


def unsteadiness(assessment: Assessment) -> list[Notice]:
    """A warning if the second half of the run differs from the whole: its rates hold only at steady state."""
    if not assessment.unsteadiness:
        return []
    cause = f"The second half of the run gives times {np.expm1(assessment.unsteadiness):.0%} from those of the whole, "
    return [warn("not-steady", cause + "so the ensemble has not settled.")]


def unsettled(store: Store) -> list[Notice]:
    """A warning if a weighted ensemble ended before its replicas had forgotten their common start."""
    if store.method != "we" or store.committed[1] >= 2 * EnsembleSettings.of(store.settings).burn_in:
        return []
    return [warn("not-steady", "The run ended before the ensemble had settled.")]
