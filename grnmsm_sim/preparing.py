"""Setting a weighted ensemble up: bins, shares and weights are learnt from short runs that are never counted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from estimation.chain import Chain
from estimation.clustering import place_microstates
from estimation.coordinates import slow_coordinates
from estimation.importance import importance
from estimation.linear import Floats
from estimation.microstates import Microstates, States
from estimation.sources import WeightedSource
from grnmsm_sim.binning import Basins, BinChoice, CellBins, Grid
from grnmsm_sim.exploring import ProgressBins, explore
from grnmsm_sim.fitting import Data, Fit, Options, fit, needs_slow_coordinates
from grnmsm_sim.job import Job
from grnmsm_sim.pilot import Pilot
from ssa.branching import find_slow_reactions
from ssa.cluster import Stop
from ssa.ensemble import Ensemble, Recycling, Scheme, Walkers, resample_walkers
from ssa.scouting import round_number
from ssa.simulator import Simulator

REPLICAS = 10
OVERHEAD = 1.5e-7  # Nominal seconds outside the kernel, for each walker and iteration.

_STREAM = 1 << 43
_ROUNDS = 3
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
    projection = _projection(job, pilot)
    while rounds:
        with job.budget.spending() as stop:
            model, ensemble = _rehearse(job, pilot, simulator, scheme, ensemble, random, basins.count, stop)
        if not insist and pilot.can_wait(job, _interval(model, basins, passage)):
            return None
        shares = _importance(model, basins.count if passage else None)
        ensemble = _reweighted(ensemble, model)
        states, origins = model.sample[0][:, :-1], model.sample[0][:, -1]
        rows = model.locate(model.sample[0])
        needs = np.append(shares, 0)[rows] / np.bincount(rows + 1)[rows + 1]
        rounds -= 1
        if not passage and (more := _more_basins(model, basins, pilot)):
            # A basin that the pilot missed gets a core of its own, and the origins are numbered anew.
            renumbered = np.array([_commonest(model, origin) for origin in range(basins.count + 1)])
            basins, origins, rounds = more, renumbered[origins], max(rounds, 1)
            ensemble = replace(ensemble, origins=renumbered[ensemble.origins])
        if not dt:
            step = _divisor(min(_step(model.ladder.spectra[0].stationary, shares, relaxation), longest), lag)
        size = walkers or int(np.clip(_affordable(job, pilot, step), 300, 1600 + 400 * basins.count))
        cells = _cells(pilot, states, needs, min(100 + 30 * basins.count, 400, max(size // 10, 8)), projection, random)
        grid = None if bins is None else Grid.of(bins, simulator.network, states)
        allotted = CellBins.of(cells, basins, grid).allotted(states, origins, needs)
        slow = find_slow_reactions(simulator.network, np.vstack([seen, states[:: max(1, len(states) // 4000)]]), step)
        scheme = replace(scheme, dt=step, walkers=size, bins=allotted, slow=slow)
    cost = scheme.walkers * (float(simulator.cost(ensemble.states).mean()) * step + simulator.frame_cost + OVERHEAD)
    burn_in = math.ceil(6 * max(relaxation, pilot.fast_time) / step)
    return Preparation(scheme, _thinned(ensemble, scheme, random), burn_in, cost)


def _affordable(job: Job, pilot: Pilot, dt: float) -> float:
    """Walkers with which every replica can run for 60 relaxation times."""
    iteration = pilot.cost * dt + pilot.simulator.frame_cost + OVERHEAD
    return 0.5 * job.budget.capacity / (REPLICAS * 60 * pilot.settling.time / dt * iteration)


def _rehearse(
    job: Job,
    pilot: Pilot,
    simulator: Simulator,
    scheme: Scheme,
    walkers: Walkers,
    random: np.random.Generator,
    basins: int,
    stop: Stop,
) -> tuple[Fit, Walkers]:
    """Runs one replica in memory for long enough to cross a barrier, and fits a model to its later part."""
    species, wanted = walkers.states.shape[1], max(60, math.ceil(16 * pilot.settling.time / scheme.dt))
    kept = max(24, min(wanted * 2 // 3, _MOST_RECORDED // (scheme.capacity * species)))
    shape = (1, kept, scheme.capacity)
    arrays = [
        np.zeros((*shape, species), np.int32),
        np.zeros(shape),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int8),
    ]
    ensemble, row = Ensemble(simulator, scheme), 0
    for iteration in range(wanted):
        walkers = ensemble.step(walkers, random)
        if iteration >= wanted - kept or stop():
            for array, values in zip(arrays, vars(walkers).values(), strict=False):
                array[0, row, : len(values)] = values
            row += 1
            if row >= 24 and stop():
                break
    source = WeightedSource(arrays[0], arrays[1], arrays[2], arrays[3], scheme.dt, [0], range(row))
    guide = scheme.bins.cells if isinstance(scheme.bins, CellBins) else _guide(job, pilot)
    data = Data(source, pilot.fit.data.layout, simulator.network, 0, guide)
    options = Options(microstates=300 + 20 * basins, macrostates=None if scheme.recycling else basins)
    return fit(data, options, job.local), walkers


def _guide(job: Job, pilot: Pilot) -> Microstates | None:
    cells, projection = pilot.fit.microstates, _projection(job, pilot)
    assert isinstance(cells, Microstates)
    if projection is None:
        return None
    return replace(cells, projection=projection, centres=np.zeros((cells.size, projection.shape[1])))


def _projection(job: Job, pilot: Pilot) -> Floats | None:
    """The pilot's slow coordinates, where the network has too many dimensions for bins."""
    layout = pilot.fit.data.layout
    if not needs_slow_coordinates(pilot.fit.sample[0], list(layout.proteins), list(layout.promoters)):
        return None
    return slow_coordinates(pilot.fit.source, layout.dynamic, 2, run=job.local).projection


def _cells(
    pilot: Pilot, states: States, needs: Floats, count: int, projection: Floats | None, random: np.random.Generator
) -> Microstates:
    """Voronoi cells on the walkers, finest where walkers are needed."""
    layout = pilot.fit.data.layout
    chances = 0.7 * needs / max(needs.sum(), 1e-300) + 0.3 / len(needs)
    sample = states[random.choice(len(states), 60_000, p=chances / chances.sum())]
    features, keys = (layout.proteins, layout.promoters) if projection is None else (layout.dynamic, ())
    return place_microstates(sample, count, features=features, keys=keys, projection=projection, tempering=1.0)


def _importance(model: Fit, arrived: int | None) -> Floats:
    chain = model.ladder.data.chain(0)
    if model.ladder.data.links:
        return np.full(chain.size, 1 / chain.size)
    if arrived is None:
        return importance(
            chain, model.stationary, model.ladder.spectra[0].basis(min(max(model.count, 2), model.ladder.modes))[:, 1:]
        )
    target = arrival_microstates(model, arrived)
    if target.all() or not target.any():
        return np.full(chain.size, 1 / chain.size)
    return (
        0.98 * importance(chain, model.stationary, chain.passage_times(target)[:, None]) + 0.02 * target / target.sum()
    )


def arrival_microstates(model: Fit, arrived: int) -> np.ndarray:
    """The mask of the microstates whose walkers have just met the target of a rate."""
    data = model.ladder.data
    return np.round(data.counts.means[data.cell_ids, -1]) == arrived


def cycle_time(chain: Chain, arrived: np.ndarray) -> float:
    """The mean passage time of recycled walkers: one over the steady flux into the mask `arrived` (Hill's relation).

    A cycle lasts whole iterations, on average half of one more than the passage.
    """
    return float((chain.lag or 0) * (1 / chain.stationary[arrived].sum() - 0.5))


def _interval(model: Fit, basins: Basins, passage: Passage | None) -> float:
    """About how long plain sampling would take to see the rarest switch."""
    if model.ladder.data.links or model.ladder.modes == 1:
        return math.inf
    if passage is None:
        return float(4 * model.ladder.spectra[0].timescales[0])
    arrived = arrival_microstates(model, basins.count)
    return cycle_time(model.ladder.data.chain(0), arrived) if arrived.any() else math.inf


def _reweighted(walkers: Walkers, model: Fit) -> Walkers:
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


def _more_basins(model: Fit, basins: Basins, pilot: Pilot) -> Basins | None:
    count = model.ladder.natural_count
    if count <= basins.count or -model.ladder.rates[count - 1].real * 20 * pilot.fast_time > 1:
        return None
    finer = replace(model, options=Options(macrostates=count))
    cloud = finer.cloud(finer.stationary)
    labels = np.unique(finer.partition.assignments[cloud.microstates], return_inverse=True)[1]
    found = Basins(cloud.states[:, :-1], cloud.weights + 1e-300, labels, int(labels.max()) + 1)
    return found if found.count > basins.count else None


def _commonest(model: Fit, origin: int) -> int:
    """The macrostate, of those at the model's gap, in which most of an origin's weight lies."""
    finer = replace(model, options=Options(macrostates=model.ladder.natural_count))
    inside = arrival_microstates(model, origin)
    return int(np.bincount(finer.partition.assignments, finer.stationary * inside).argmax())


def _step(stationary: Floats, shares: Floats, relaxation: float) -> float:
    """The higher the barrier, the faster walkers fall from it, and the more often they must be resampled."""
    lowest = np.quantile(stationary, 0.2, weights=shares, method="inverted_cdf")
    return round_number(relaxation * min(0.5, 3 / max(math.log(stationary.max() / lowest), 1)))


def _divisor(step: float, lag: float | None) -> float:
    return step if lag is None else lag / math.ceil(lag / step - 1e-9)


def _thinned(walkers: Walkers, scheme: Scheme, random: np.random.Generator) -> Walkers:
    """The ensemble resampled to the scheme's own number of walkers, as iteration 0 of every replica."""
    parents, weights = resample_walkers(
        scheme, walkers, scheme.bins.sorter()(walkers.states, walkers.origins)[0], random
    )
    return Walkers.start(walkers.states[parents], weights, walkers.origins[parents])
