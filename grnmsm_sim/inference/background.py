"""Whether a species that the microstates leave out is too slow to have been averaged over."""

import math

import numpy as np

from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.models.drafts.draft import listed
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice
from ssa.model.influence import upstream

_TURNOVERS = 3  # That a trajectory must span, for a species to have forgotten how the trajectory began.
_GAIN = 2  # A rate that changes by some part changes a lifetime by about this many times as much, for each e-fold.
_MOST_BIAS = 0.02
_STATES = 4000


def unmixed_background(fit: Fit) -> list[Notice]:
    """A warning if a hidden species acts on the observed ones, yet outlasts the trajectories.

    Its counts in the frames are then those that the trajectories were started with, and not its equilibrium.
    """
    network, layout = fit.data.network, fit.data.layout
    if network is None or fit.options.observe is None:
        return []
    observed = [column for columns in fit.options.columns(layout, network) for column in columns]
    states = fit.sample[0][:: 1 + len(fit.sample[0]) // _STATES]
    homes = np.append(fit.partition.assignments, fit.partition.count)[fit.locate(states)]
    states, change = states[:, : len(layout.species)], network.stoichiometry
    rates = np.nan_to_num(network.propensities(states))
    acting, span, found = upstream(network, observed), fit.source.length * fit.source.dt, []
    seen = change[:, observed].any(axis=1)
    slowest = fit.scan.spectra[fit.lag_index].timescales[0] / (fit.scan.fast_time or fit.source.dt)
    gain = _GAIN * math.log(np.clip(slowest, 3, 1e30))
    for column in sorted(acting - set(observed)):
        losing = np.flatnonzero(change[:, column] < 0)
        if (
            not len(losing)
            or _TURNOVERS * states[:, column].sum() <= -span * (rates @ change[:, column].clip(max=0)).sum()
        ):
            continue
        # One standard deviation of it is lost, in each state that has any.
        steps = np.ceil(np.sqrt(states[:, column]))[:, None] * change[losing[rates[:, losing].argmax(axis=1)]]
        moved = np.nan_to_num(network.propensities((states + steps).clip(0)))
        shifts, totals = (np.bincount(homes, part[:, seen].sum(axis=1)) for part in (np.abs(moved - rates), rates))
        if (gain * shifts > _MOST_BIAS * totals)[: fit.partition.count].any():
            found.append(layout.labels[column])
    cause = (
        f"What acts on the observed species includes {listed(found)}, which is too slow to have reached equilibrium."
    )
    return [warn("unmixed-background", cause)] if found else []
