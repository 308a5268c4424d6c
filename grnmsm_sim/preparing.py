"""Setting a weighted ensemble up: bins, shares and weights are learnt from short runs that are never counted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from estimation.microstates import States
from estimation.sources import WeightedSource
from grnmsm_sim.binning import Basins, BinChoice, CellBins, Grid
from grnmsm_sim.exploring import ProgressBins, explore
from grnmsm_sim.fitting import Data, Fit, Options, fit
from grnmsm_sim.geometry import Geometry
from grnmsm_sim.job import Job
from grnmsm_sim.pilot import Pilot
from grnmsm_sim.tuning import (
    arrival_microstates,
    barrier_step,
    cautious_step,
    commonest_macrostate,
    cycle_time,
    gentle_step,
    more_basins,
    reweighted,
    walker_shares,
)
from ssa.branching import find_slow_reactions
from ssa.cluster import Stop
from ssa.ensemble import Ensemble, Recycling, Scheme, Walkers, resample_walkers
from ssa.scouting import round_number
from ssa.simulator import Simulator

REPLICAS = 10
OVERHEAD = 1.5e-7  # Nominal seconds outside the kernel, for each walker and iteration.

_STREAM = 1 << 43
_ROUNDS = 3
_MOST_ROUNDS = 8
_MOST_RECORDED = 2**25  # Counts held in memory for one round.


@dataclass(frozen=True, eq=False)
class Passage:
    """For a rate: `simulator` runs the walkers, `recycling` restarts them, and `targets` are states to aim for."""

    simulator: Simulator
    recycling: Recycling
    targets: States
    longest_step: float


@dataclass(frozen=True, eq=False)
class Preparation:
    scheme: Scheme
    walkers: Walkers
    burn_in: int  # Iterations after which replicas that began alike are independent.
    cost: float  # Nominal CPU seconds of one iteration of one replica.


def pilot_basins(pilot: Pilot) -> Basins:
    cloud = pilot.cloud
    labels = np.unique(pilot.fit.partition.assignments[cloud.microstates], return_inverse=True)[1]
    return Basins(cloud.states, cloud.weights + 1e-300, labels, int(labels.max()) + 1)


def prepare(
    job: Job,
    pilot: Pilot,
    *,
    bins: BinChoice | None = None,
    walkers: int | None = None,
    dt: float | None = None,
    lag: float | None = None,
    passage: Passage | None = None,
    insist: bool = True,
) -> Preparation | None:
    """The step divides `lag`. Unless told to `insist`, returns None where plain sampling would do as well."""
    simulator = passage.simulator if passage else pilot.simulator
    random, basins = np.random.default_rng([job.seed, _STREAM]), pilot_basins(pilot)
    relaxation, longest = pilot.settling.time, passage.longest_step if passage else math.inf
    step = dt or min(round_number(relaxation / 4), longest)
    size = int(np.clip(_affordable(job, pilot, step) * 2, 600, 3000 + 600 * basins.count))
    if passage:
        start = Walkers.start(passage.recycling.pool, np.ones(len(passage.recycling.pool)), passage.recycling.origins)
    else:
        rows = basins.draw(size, random)
        start = Walkers.start(basins.states[rows], np.ones(size), basins.labels[rows])
    seen = basins.states[:: max(1, len(basins.states) // 4000)]
    scheme = Scheme(
        step,
        size,
        ProgressBins.of(pilot.fit.data.layout, basins, passage.targets if passage else None),
        find_slow_reactions(simulator.network, seen, 2 * step),
        passage.recycling if passage else None,
    )
    job.progress.stage("Weighted ensemble: finding ways between the basins")
    with job.budget.spending() as stop:
        found = explore(simulator, scheme, start, random, job.budget.capacity / 8, stop)
    if not found.linked and not insist:
        return None

    job.progress.stage("Weighted ensemble: learning where walkers are needed")
    scheme, ensemble, rounds = found.scheme, found.walkers, _ROUNDS
    longest = min(longest, scheme.dt * (1 if scheme.dt < step else 2))
    geometry = Geometry.of(pilot)
    intervals: list[float] = []
    effort = job.budget.capacity / 8
    while rounds:
        # The first model only has to be rough. Later ones get up to three times as long, if that is cheap.
        cost = _cost(simulator, scheme, ensemble)
        length = max(60, math.ceil(16 * relaxation / scheme.dt))
        length = int(np.clip(job.budget.capacity / 100 / cost, length, 3 * length)) if intervals else length
        with job.budget.spending() as stop:
            data, ensemble = _rehearse(pilot, Ensemble(simulator, scheme), ensemble, length, random, stop)
            options = Options(microstates=300 + 20 * basins.count, macrostates=None if passage else basins.count)
            model = fit(replace(data, guide=geometry.guide or data.guide), options, job.local)
        intervals.append(_interval(model, basins, passage))
        if not insist and pilot.can_wait(job, intervals[-1]):
            return None
        ensemble, effort = reweighted(ensemble, model), effort - length * cost
        spare = len(intervals) < _MOST_ROUNDS and effort > 0 and job.budget.left > 0
        settled = len(intervals) > 1 and 1 / 3 < intervals[-1] / intervals[-2] < 3
        safe = min(scheme.dt, cautious_step(intervals[-1], relaxation, scheme.dt))
        if spare and found.linked and not dt and isinstance(scheme.bins, ProgressBins) and safe < scheme.dt / 2.2:
            scheme = replace(scheme, dt=safe)  # Bins learnt from so long a step would miss the way.
            continue
        shares = walker_shares(model, basins.count if passage else None)
        states, origins = model.sample[0][:, :-1], model.sample[0][:, -1]
        rows = model.locate(model.sample[0])
        needs = np.append(shares, 0)[rows] / np.bincount(rows + 1)[rows + 1]
        rounds -= 1
        if not passage and (more := more_basins(model, basins, pilot)):
            # A basin that the pilot missed gets a core of its own, and the origins are numbered anew.
            renumbered = np.array([commonest_macrostate(model, origin) for origin in range(basins.count + 1)])
            basins, origins, rounds = more, renumbered[origins], max(rounds, 1)
            ensemble = replace(ensemble, origins=renumbered[ensemble.origins])
        if not dt:
            gentle = min(longest, gentle_step(model, shares))
            step = min(barrier_step(model.ladder.spectra[0].stationary, shares, relaxation), gentle)
            step = _divisor(step if settled or not found.linked else min(step, scheme.dt), lag)
            longest = gentle if len(intervals) > 1 else longest
        if not rounds and spare and (step < scheme.dt or not settled):
            rounds = 1
        # On a steep barrier, which is what shortens the step, more walkers beat more iterations.
        most = (1600 + 400 * basins.count) * np.clip((relaxation / step / 6) ** 2, 1, 3)
        size = walkers or int(np.clip(_affordable(job, pilot, step), 300, most))
        count = min(100 + 30 * basins.count, 400, max(size // 10, 8))
        cells, rungs = geometry.cells(states, needs, basins, count, random)
        grid = None if bins is None else Grid.of(bins, simulator.network, states)
        allotted = CellBins.of(cells, basins, grid, rungs).allotted(states, origins, needs)
        slow = find_slow_reactions(simulator.network, np.vstack([seen, states[:: max(1, len(states) // 4000)]]), step)
        scheme = replace(scheme, dt=step, walkers=size, bins=allotted, slow=slow)
    burn_in = math.ceil(6 * max(relaxation, pilot.fast_time) / step)
    return Preparation(scheme, _thinned(ensemble, scheme, random), burn_in, _cost(simulator, scheme, ensemble))


def _cost(simulator: Simulator, scheme: Scheme, walkers: Walkers) -> float:
    return scheme.walkers * (float(simulator.cost(walkers.states).mean()) * scheme.dt + simulator.frame_cost + OVERHEAD)


def _affordable(job: Job, pilot: Pilot, dt: float) -> float:
    """Walkers with which every replica can run for 60 relaxation times."""
    iteration = pilot.cost * dt + pilot.simulator.frame_cost + OVERHEAD
    return 0.5 * job.budget.capacity / (REPLICAS * 60 * pilot.settling.time / dt * iteration)


def _rehearse(
    pilot: Pilot, ensemble: Ensemble, walkers: Walkers, wanted: int, random: np.random.Generator, stop: Stop
) -> tuple[Data, Walkers]:
    """Runs one replica in memory for `wanted` iterations, and keeps the later ones."""
    species, scheme = walkers.states.shape[1], ensemble.scheme
    kept = max(24, min(wanted * 2 // 3, _MOST_RECORDED // (scheme.capacity * species)))
    shape = (1, kept, scheme.capacity)
    arrays = [
        np.zeros((*shape, species), np.int32),
        np.zeros(shape),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int8),
    ]
    row = 0
    for iteration in range(wanted):
        walkers = ensemble.step(walkers, random)
        if iteration >= wanted - kept or stop():
            for array, values in zip(arrays, vars(walkers).values(), strict=False):
                array[0, row, : len(values)] = values
            row += 1
            if row >= 24 and stop():
                break
    source = WeightedSource(arrays[0], arrays[1], arrays[2], arrays[3], scheme.dt, [0], range(row))
    guide = scheme.bins.cells if isinstance(scheme.bins, CellBins) else None
    return Data(source, pilot.fit.data.layout, ensemble.simulator.network, 0, guide), walkers


def _interval(model: Fit, basins: Basins, passage: Passage | None) -> float:
    """About how long plain sampling would take to see the rarest switch."""
    if model.ladder.data.links or model.ladder.modes == 1:
        return math.inf
    if passage is None:
        return float(4 * model.ladder.spectra[0].timescales[0])
    arrived = arrival_microstates(model, basins.count)
    return cycle_time(model.ladder.data.chain(0), arrived) if arrived.any() else math.inf


def _divisor(step: float, lag: float | None) -> float:
    return step if lag is None else lag / math.ceil(lag / step - 1e-9)


def _thinned(walkers: Walkers, scheme: Scheme, random: np.random.Generator) -> Walkers:
    """The ensemble resampled to the scheme's own number of walkers, as iteration 0 of every replica."""
    parents, weights = resample_walkers(
        scheme, walkers, scheme.bins.sorter()(walkers.states, walkers.origins)[0], random
    )
    return Walkers.start(walkers.states[parents], weights, walkers.origins[parents])
