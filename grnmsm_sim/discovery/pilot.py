"""The pilot run: short trajectories in the basins that the search found, from which the real run is planned."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from estimation.coarse import Kinetics, SlowModes, coarse_kinetics
from estimation.cuts import weakest_cut
from estimation.linear import Floats, Indices
from estimation.microstates import States
from estimation.sources import PlainSource
from grnmsm_sim.data.frames import Data
from grnmsm_sim.data.settings import Landmarks
from grnmsm_sim.discovery.basins import Basins, find_basins
from grnmsm_sim.discovery.cost import too_costly
from grnmsm_sim.discovery.fixed_points import allowance
from grnmsm_sim.discovery.settling import Settling, relaxation_time, round_number
from grnmsm_sim.inference.fit import Fit, fit
from grnmsm_sim.inference.landmarks import EXAMPLES, LASTING
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.stiffness import MOST_WORTH, FastPairs, find_fast
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.microscopic import Cloud
from ssa.aliases import Counts
from ssa.errors import InputError
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.parallel.cluster import Stop
from ssa.parallel.trajectories import LANES
from ssa.reduction.pairs import Reduction
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_TRAJECTORIES = 32, 384  # At least and at most. Many short ones see a basin that is soon left for good.
_LENGTHS = 64, 700  # In frames.
_MOST_VALUES = 2**24
_EFFORT = 1.0  # Nominal CPU seconds, or an eighth of the budget's capacity if that is less.
_THOROUGH = 1 / 40  # Of the capacity, for a second and longer pilot run if the first saw few crossings.
_FEW_CROSSINGS = 30
_BURN_IN = 4  # Frames, which are a relaxation time apart.
_LEAST_STAY = 4  # Frames for which a part that is never re-entered must hold its visitors, to be kept as a basin.


@dataclass(frozen=True, eq=False)
class Pilot:
    """`frames` has the shape (trajectories, time, species), and `fit` is their Markov model.

    To simulate one trajectory for one unit of time takes `cost` nominal CPU seconds.
    """

    simulator: Simulator
    settling: Settling
    frames: States
    fit: Fit
    fast_time: float  # The slowest relaxation within a basin.
    cost: float
    basins: Basins  # From which the trajectories began.
    fast: FastPairs | None = None  # The pairs of fast reactions that the simulator reduces.
    solved: dict[str, Any] | None = None  # The error of reducing them, if the averaged master equation gave it.

    @property
    def count(self) -> int:
        """The number of macrostates."""
        return self.fit.partition.count

    @property
    def columns(self) -> list[int]:
        """The species that decide the phenotypes."""
        features, keys = self.fit.options.columns(self.fit.data.layout, self.simulator.network)
        return sorted(features + keys)

    @property
    def simulated_time(self) -> float:
        return self.fit.source.frames * self.fit.source.dt

    @cached_property
    def cloud(self) -> Cloud:
        return self.fit.cloud(self.fit.stationary)

    @property
    def slow_times(self) -> Floats:
        return self.fit.scan.spectra[self.fit.lag_index].timescales[: self.count - 1]

    @property
    def height(self) -> float:
        """The highest barrier as far as the pilot can tell: ln(longest lifetime / relaxation time)."""
        longest = float(self.kinetics.lifetimes.max()) if self.count > 1 else 0
        return math.log(float(np.clip(longest / self.fast_time, 3, 1e30)))

    @cached_property
    def kinetics(self) -> Kinetics:
        """With no intervals, and with the lag bias left in."""
        modes = SlowModes.of(self.fit.scan.spectra[self.fit.lag_index], self.count)
        return coarse_kinetics(modes, self.fit.partition.assignments, self.slow_times, np.eye(self.count))

    @property
    def times(self) -> Floats:
        """How long was spent in each macrostate."""
        data = self.fit.scan.data
        frames = np.bincount(self.fit.partition.assignments, data.counts.weights[data.cell_ids])
        return np.asarray(frames * data.counts.dt, dtype=np.float64)

    @cached_property
    def crossings(self) -> float:
        """About how often the rarest switch was seen; 0 if so seldom that it may be an artefact of the microstates."""
        assignments = self.fit.partition.assignments
        if self.count == 1:
            return math.inf
        if any(assignments[link.start] != assignments[link.end] for link in self.fit.scan.data.links):
            return 0.0
        seen = weakest_cut(self.kinetics.generator, self.times).crossings
        return seen if seen >= 3 else 0.0

    def exchanges(self, basins: Indices) -> float:
        """About how often the rarest switch between two of `basins` was seen, by any route."""
        seen = csr_array((self.kinetics.generator * self.times[:, None]).clip(0, 1e6).astype(np.int32))
        pairs = zip(basins, np.roll(basins, 1), strict=True)  # Any division of them cuts this ring in both directions.
        return float(min(maximum_flow(seen, int(start), int(end)).flow_value for start, end in pairs))

    @property
    def landmarks(self) -> list[Landmarks]:
        """What the run's result must account for: the long-lived macrostates, and the stable fixed points."""
        cloud, random = self.cloud, np.random.default_rng(0)
        basins, lasting = self.fit.partition.assignments[cloud.microstates], []
        for basin in np.flatnonzero(self.kinetics.lifetimes > LASTING * self.fast_time) if self.count > 1 else ():
            if (weights := cloud.weights * (basins == basin)).any():
                lasting.append(cloud.states[random.choice(len(weights), EXAMPLES, p=weights / weights.sum())].tolist())
        return [lasting, self.basins.holding.landmarks]


def run_pilot(
    job: Job,
    network: Network,
    *,
    reduce: bool = False,
    thorough: Callable[[Pilot], bool] = lambda _: False,
    hints: Counts | None = None,
    keep: Iterable[str] = (),
) -> Pilot:
    """Searches for basins, and makes the pilot run.

    With `reduce`, the fast reactions are reduced if they prove to be fast wherever the pilot has been.
    If a first run sees few switches, and `thorough` is true of it, a longer one follows.
    `hints` are more states to start from. The microstates resolve the species `keep` even if those are followers.
    """
    sample, effort = np.zeros((0, len(network.species))), allowance(job.budget.capacity)
    fast = find_fast(network, effort=effort) if reduce else None
    while True:
        reduction = fast.reduction if fast else None
        pilot = _run(job, network, reduction, thorough, hints, keep)
        if not (fast and reduction):
            return pilot
        sample = np.vstack([sample, pilot.frames[:, -1]])
        again = find_fast(network, sample, effort)
        if again and again.pairs == fast.pairs and (again.worths * reduction.slowing).max() <= MOST_WORTH:
            return replace(pilot, fast=again)
        fast = again if again and (len(again.pairs) < len(fast.pairs) or again.reduction != reduction) else None


def _run(
    job: Job,
    network: Network,
    reduction: Reduction | None,
    thorough: Callable[[Pilot], bool],
    hints: Counts | None,
    keep: Iterable[str],
) -> Pilot:
    layout = Layout.of(network)
    if not layout.dynamic:
        raise InputError("No rate law reads a species that changes, so the model has no state to analyze. Add a decay.")
    job.progress.stage("Compiling, and searching for basins")
    simulator = Simulator(network, reduction=reduction)
    basins = find_basins(job, simulator)
    settling, options = basins.settling, Options()
    if {network.index[name] for name in keep} & set(followers(network)):
        options = Options(observe=[layout.species[column] for column in layout.dynamic])
        settling = replace(settling, time=relaxation_time(network, settling.states, layout.proteins))
    if (switching := basins.holding.switching) and not options.observe:
        options = Options(observe=[layout.species[column] for column in (*switching, *layout.promoters)])
        settling = replace(
            settling, time=relaxation_time(network, basins.points if len(basins.points) else basins.varied, switching)
        )
    job.progress.stage("Looking for phenotypes")
    dt, cost = round_number(settling.time), float(simulator.cost(basins.varied).mean())
    affordable = min(_EFFORT, job.budget.capacity / 8) / (cost * dt + simulator.frame_cost)
    starts = _starts(job, basins, hints, affordable)
    most = max(100, min(_LENGTHS[1], _MOST_VALUES // starts.size))
    length = int(np.clip(affordable / len(starts), _LENGTHS[0], most))
    try:
        frames = _sample(job, simulator, starts, dt, length, 0, job.budget.last_call)
    except Stopped:
        raise too_costly(job, simulator, settling) from None
    model = _fit(job, network, frames, dt, options)
    # One over the modulus of the first fast rate: for an oscillator, that goes with its cycle, not its loss of phase.
    fast = 1 / np.abs(model.scan.rates[model.count :][:1]).max(initial=0).clip(1e-300) if model.scan.fast_time else 0
    pilot = Pilot(simulator, settling, frames, model, max(float(fast), settling.time / 2), cost, basins)
    longer = _THOROUGH * job.budget.capacity / (len(starts) * max(cost, 1e-300))
    if pilot.crossings >= _FEW_CROSSINGS or longer < 3 * length * dt or not thorough(pilot):
        return pilot
    dt = max(dt, min(round_number(longer / most), round_number(pilot.slow_times[-1] / 8)))
    try:
        frames = _sample(job, simulator, starts, dt, min(most, int(longer / dt)), 1, job.budget.part(0.3))
    except Stopped:
        return pilot
    model = _fit(job, network, frames, dt, options)
    # Wider frames can hide a short-lived phenotype, and with it the gap that tells the others from noise.
    return replace(pilot, frames=frames, fit=model) if model.partition.count == pilot.count else pilot


def _starts(job: Job, basins: Basins, hints: Counts | None, frames: float) -> Counts:
    """Half of them where scattered starts came to rest, and half at the fixed points and hints, in a random order."""
    size = LANES * int(np.clip(frames / 4 / _LENGTHS[0], *_TRAJECTORIES) // LANES)
    groups = [*basins.planted, *([] if hints is None else [hints])]
    parts = [np.resize(group, (max(size // 2 // len(groups), 1), group.shape[1])) for group in groups]
    parts.append(np.resize(basins.varied, (max(size - sum(map(len, parts)), 1), basins.varied.shape[1])))
    return np.random.default_rng([job.seed, Stream.PILOT]).permutation(np.vstack(parts))


def _sample(job: Job, simulator: Simulator, starts: Counts, dt: float, length: int, stage: int, stop: Stop) -> States:
    keys, width = stream_keys(job.seed, Stream.PILOT, stage, np.arange(len(starts))), min(LANES, len(starts) // 2)
    calls = [(starts[row : row + width], keys[row : row + width], dt) for row in range(0, len(starts), width)]
    return np.concatenate(job.cluster.map(partial(simulator.advance, frames=length, stop=stop), calls))


def _fit(job: Job, network: Network, frames: States, dt: float, options: Options) -> Fit:
    source = PlainSource.of([frames], dt, groups=4)
    data = Data(source, Layout.of(network), network, _BURN_IN, relaxation=dt, least_stay=_LEAST_STAY)
    return fit(data, options, job.local, refine=False)
