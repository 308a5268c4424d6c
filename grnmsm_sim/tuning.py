"""What the model of a short weighted ensemble says about running a long one: its step, shares, weights and basins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from estimation.chain import Chain
from estimation.importance import importance
from estimation.linear import Floats
from grnmsm_sim.binning import Basins
from grnmsm_sim.fitting import Fit, Options
from grnmsm_sim.pilot import Pilot
from ssa.ensemble import Walkers
from ssa.scouting import round_number

_STEEPEST = 0.25  # The most that log probability may fall in one step, where walkers are needed.


def walker_shares(model: Fit, arrived: int | None) -> Floats:
    chain = model.ladder.data.chain(0)
    if model.ladder.data.links:
        return np.full(chain.size, 1 / chain.size)
    origins = np.round(model.ladder.data.counts.means[model.ladder.data.cell_ids, -1])
    anchors = np.array([np.where(origins == origin, model.stationary, -1).argmax() for origin in np.unique(origins)])
    if arrived is None:
        modes = model.ladder.spectra[0].basis(min(max(model.count, 2), model.ladder.modes))[:, 1:]
        return importance(chain, model.stationary, modes, anchors)
    target = arrival_microstates(model, arrived)
    if target.all() or not target.any():
        return np.full(chain.size, 1 / chain.size)
    anchors = np.union1d(anchors, np.flatnonzero(target))
    shares = importance(chain, model.stationary, chain.passage_times(target)[:, None], anchors)
    return 0.98 * shares + 0.02 * target / target.sum()


def arrival_microstates(model: Fit, arrived: int) -> np.ndarray:
    """The mask of the microstates whose walkers have just met the target of a rate."""
    data = model.ladder.data
    return np.round(data.counts.means[data.cell_ids, -1]) == arrived


def cycle_time(chain: Chain, arrived: np.ndarray) -> float:
    """The mean passage time of recycled walkers: one over the steady flux into the mask `arrived` (Hill's relation).

    A cycle lasts whole iterations, on average half of one more than the passage.
    """
    return float((chain.lag or 0) * (1 / chain.stationary[arrived].sum() - 0.5))


def reweighted(walkers: Walkers, model: Fit) -> Walkers:
    """Weights scaled to the model's stationary law, which spares waiting for the slow modes to relax."""
    data = model.ladder.data
    if data.links:
        return walkers
    factors = model.stationary / data.counts.weights[data.cell_ids]
    rows = model.locate(np.column_stack([walkers.states, walkers.origins]).astype(np.int32))
    scale = np.append(factors, np.nan)[rows]
    for origin in np.unique(walkers.origins[rows < 0]):  # Outside the model, a walker goes with those of its origin.
        known = scale[(walkers.origins == origin) & (rows >= 0)]
        scale[(walkers.origins == origin) & (rows < 0)] = np.median(known) if len(known) else factors.min()
    weights = np.maximum(walkers.weights * scale / (walkers.weights @ scale), 1e-300)
    return replace(walkers, weights=weights)


def more_basins(model: Fit, basins: Basins, pilot: Pilot) -> Basins | None:
    count = model.ladder.natural_count
    if count <= basins.count or -model.ladder.rates[count - 1].real * 20 * pilot.fast_time > 1:
        return None
    finer = replace(model, options=Options(macrostates=count))
    cloud = finer.cloud(finer.stationary)
    labels = np.unique(finer.partition.assignments[cloud.microstates], return_inverse=True)[1]
    found = Basins(cloud.states[:, :-1], cloud.weights + 1e-300, labels, int(labels.max()) + 1)
    return found if found.count > basins.count else None


def commonest_macrostate(model: Fit, origin: int) -> int:
    """The macrostate, of those at the model's gap, in which most of an origin's weight lies."""
    finer = replace(model, options=Options(macrostates=model.ladder.natural_count))
    inside = arrival_microstates(model, origin)
    return int(np.bincount(finer.partition.assignments, finer.stationary * inside).argmax())


def barrier_step(stationary: Floats, shares: Floats, relaxation: float) -> float:
    """The higher the barrier, the faster walkers fall from it, and the more often they must be resampled."""
    lowest = np.quantile(stationary, 0.2, weights=shares, method="inverted_cdf")
    return round_number(relaxation * min(0.5, 3 / max(math.log(stationary.max() / lowest), 1)))


def cautious_step(interval: float, relaxation: float, step: float) -> float:
    """As `barrier_step`, from the time between switches alone. If that is unknown, `step` was too long."""
    if math.isinf(interval):
        return round_number(max(step / 2.5, relaxation / 20))
    return round_number(3 * relaxation / max(math.log(interval / relaxation), 1))


def gentle_step(model: Fit, shares: Floats) -> float:
    """The longest round step in which the walkers that matter do not climb too far.

    One that climbs much further than the next resampling can follow carries a rare, heavy weight over the barrier.
    A short run sees none of those, and gives too low a rate with too narrow an interval.
    """
    chain, stationary = model.ladder.data.chain(0), np.maximum(model.stationary, 1e-300)
    jumps, dt = chain.jumps.tocoo(), chain.lag or 0
    ratios = stationary[jumps.row] / stationary[jumps.col]
    climb = shares @ np.bincount(jumps.col, jumps.data * dt * ratios * np.log(ratios), chain.size)
    most = dt * math.sqrt(_STEEPEST / max(float(climb), 1e-9))  # The mean climb grows with the square of the step.
    return round_number(most) if round_number(most) <= most else round_number(most / 1.6)
