"""Setting a weighted ensemble up: bins, step and weights are learnt from short runs that are never counted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.linear import Floats, few
from estimation.microstates import Microstates, States, as_columns
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.planning.job import Job
from grnmsm_sim.sampling.weighted.basin_map import Passage, map_basins
from grnmsm_sim.sampling.weighted.bins import Grid, GridBins
from grnmsm_sim.sampling.weighted.exploration import explore, is_linked
from grnmsm_sim.sampling.weighted.geometry import lines_tessellation, main_axes
from grnmsm_sim.sampling.weighted.learning import BinFit, learn
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.rare_reactions import branching_step
from grnmsm_sim.sampling.weighted.routes import Routes
from grnmsm_sim.sampling.weighted.step import StepRule
from grnmsm_sim.sampling.weighted.training import TrainingRun, train
from ssa.simulator import Simulator
from ssa.streams import Stream
from ssa.weighted.bin_mapper import BinMapper, Tessellation
from ssa.weighted.branching import find_slow_reactions
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers, iteration_cost, resample_walkers

RUNNING = 0.5  # The part of the budget's capacity in which every replica must run for `_LEAST_BURN_INS` burn-ins.
#: Relaxation times of simulation for the smallest ensemble that can be prepared and can settle.
LEAST_WORK = 30_000

_LEAST_REPLICAS = 10
_EXPLORING, _TRAINING = 1 / 12, 1 / 8  # Parts of the budget's capacity, at most.
_FIXED_COST = 2e-4  # Nominal seconds of an iteration, however few the walkers.
_LEARNING = 0.5  # Nominal seconds to learn from a rehearsal.
_AFFORDED_ROUNDS = 6  # Rehearsals are made small enough for this many.
_PREPARING = 0.6  # The part of the wall time that is left, at most, whatever the plan says.
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 10  # Of rehearsal: the first is rough, and the last two must agree.
_DOUBTFUL_ROUNDS = 2  # For so long a route is followed although it seems not to matter: early rates are far too low.
_DOUBTFUL, _MAIN = 0.3, 0.5  # The relevance of a route that is doubtful, and of one that decides.
_COSTLY = 3  # Reactions that cost this many times the rest of an iteration make a shorter step free.
_TRANSITS = 1.5  # A rehearsal, and the burn-in, last at least this many times as long as a switch takes.
_TRAINING_RUN = 15  # Relaxation times, in which weight gets over a barrier and settles.
_LEAST_ITERATIONS = 60
_BURN_IN = 6  # Relaxation times at least, after which replicas that began alike are independent.
_LEAST_BURN_INS = 8
_LEAST_WALKERS, _MOST_WALKERS = 150, 8000
_EXPLORERS = 1000  # On each route.
#: For each origin, a polynomial in the e-folds of its barrier. A variance goes with their square.
_WALKERS = 400, 15, 0.7
_SCALE = 2.5  # The run has this many times the rehearsals' walkers, which evens out the flux and costs less for each.
_CELLS = 6, 60, 150  # Of each origin: at least, enough to follow several routes, and at most.
_WALKERS_A_CELL = 8, 25  # While the cells are fewer than enough, and beyond that.
_UNKNOWN_HEIGHT = 30  # E-folds, of a barrier that no rehearsal has crossed.
_SEEN = 4000  # States in which a reaction must be slow to be branched on.


@dataclass(frozen=True, eq=False)
class Preparation:
    scheme: Scheme
    mapper: BinMapper  # The scheme's bins, unless those are a user's grid.
    walkers: Walkers
    space: Microstates  # Its projection is the one in which to analyze walkers of many species.
    relaxation: float
    burn_in: int  # Iterations after which replicas that began alike are independent.
    cost: float  # Nominal CPU seconds of one iteration of one replica.
    settled: bool  # Whether walkers have gone all ways, at rates on which the last two rehearsals agree.
    abandoned: bool  # Whether some way out is beyond reach, and is not tried.
    traps: States  # Where walkers lingered as in a basin that has no core.
    height: float  # Of the highest barrier, in e-folds.
    exits: Floats  # See `Routes.exits`.

    def run_by(self, simulator: Simulator, job: Job, replicas: int, share: float, most: int) -> Preparation:
        """For a simulator of another cost: with the `most` walkers, or those that `share` of the budget affords."""
        each = _walker_cost(simulator, self.walkers, self.scheme.dt)
        affordable = share * job.budget.pooled / (replicas * _LEAST_BURN_INS * self.burn_in * each)
        scheme = replace(self.scheme, walkers=max(int(min(most, affordable)), min(most, _LEAST_WALKERS)))
        walkers = _thinned(scheme, self.walkers, np.random.default_rng([job.seed, Stream.TRAINING, 1]))
        return replace(self, scheme=scheme, walkers=walkers, cost=_FIXED_COST + scheme.walkers * each)


def usual_replicas(job: Job) -> int:
    """The same number for each core, since a replica is a task."""
    return job.budget.cores * math.ceil(_LEAST_REPLICAS / job.budget.cores)


def prepare(
    job: Job,
    pilot: Pilot,
    options: EnsembleOptions,
    *,
    lag: float | None = None,
    longest: float = math.inf,
    passage: Passage | None = None,
    give_up: Callable[[float], bool] | None = None,
) -> Preparation | None:
    """The step divides `lag`, and is at most `longest`.

    None if `give_up` accepts the time that plain sampling takes to the rarest switch, which is
    infinite while some way has not been found.
    """
    rule = StepRule(pilot.fast_time, options.dt, longest, lag)
    stage = _Training(job, pilot, options, rule, passage)
    job.progress.stage("Weighted ensemble: finding ways between the basins")
    if not stage.explore() and give_up and give_up(math.inf):
        return None
    job.progress.stage("Weighted ensemble: learning where walkers are needed")
    while not stage.ready and (training := stage.train()):
        if give_up and give_up(stage.longest_wait):
            return None
        stage.learn(training)
    return stage.finish()


class _Training:
    """An ensemble in the making."""

    def __init__(
        self, job: Job, pilot: Pilot, options: EnsembleOptions, rule: StepRule, passage: Passage | None
    ) -> None:
        self.job, self.options, self.rule, self.passage = job, options, rule, passage
        self.simulator, self.relaxation = passage.simulator if passage else pilot.simulator, rule.relaxation
        self.random, self.stop = np.random.default_rng([job.seed, Stream.TRAINING]), job.budget.part(_PREPARING)
        basins = BasinSample.of(pilot.fit)
        self.seen, self.basin_map = few(basins.states, _SEEN), map_basins(job, pilot, basins, passage, self.random)
        self.mapper, self.effort = self.basin_map.mapper(), _TRAINING * job.budget.capacity
        self.rates = Routes((), np.zeros(len(self.basin_map.routes), bool), linked=False)
        self.proven = list(self.mapper.tessellations)  # The last of each origin that lost no route.
        self.bin_fits: dict[int, BinFit] = {}
        self.steps: list[float] = []  # What each rehearsal advised.
        self.transits: list[float] = []  # How long a switch took in each.
        self.routes = np.zeros(self.basin_map.routes.shape, bool)  # Those that walkers have taken, and that may matter.
        if passage:
            pool = passage.recycling.pool
            self.walkers = Walkers.start(pool, np.ones(len(pool)), passage.recycling.origins)
        else:
            rows = basins.draw(_SEEN, self.random)
            self.walkers = Walkers.start(basins.states[rows], np.ones(_SEEN), basins.labels[rows])
        self.sample = self.walkers.states, self.walkers.origins
        wanted = _EXPLORERS * max(self.basin_map.routes.sum(), 1)
        self.scheme = self._scheme(rule.first, int(min(wanted, _MOST_WALKERS, self._for_training(rule.first))))

    def explore(self) -> bool:
        """Pushes walkers along every route. Whether they linked the basins."""
        found = explore(
            self.simulator, self.basin_map, self.scheme, self.walkers, self.random,
            relaxation=self.relaxation, fixed_step=bool(self.rule.fixed),
            effort=_EXPLORING * self.job.budget.capacity, stop=self.stop.after(self.stop.seconds_left / 2),
        )  # fmt: skip
        assert isinstance(found.scheme.bins, BinMapper)
        self.mapper, self.scheme, self.walkers = found.scheme.bins, found.scheme, found.walkers
        self.routes = found.reached & self.basin_map.routes
        return found.linked

    def train(self) -> TrainingRun | None:
        """Runs the present scheme for a while, and gives each origin the weight that its rates imply."""
        iterations = self._iterations(self.scheme.dt)
        self.effort -= iterations * self._cost() + _LEARNING
        ensemble = Ensemble(self.simulator, self.scheme)
        training, self.walkers = train(ensemble, self.walkers, iterations, self.random, self.stop)
        if training:
            self.sample = few(training.states, 4 * _SEEN), few(training.origins, 4 * _SEEN)
            linked = is_linked((training.rates > 0) | np.diag(self._used), self.scheme)
            self.rates = Routes((*self.rates.history, training.rates), self._used, linked)
            self._weigh(self.rates.stationary)
        return training

    def _weigh(self, law: Floats) -> None:
        walkers = self.walkers
        weights = (
            walkers.weights / np.bincount(walkers.origins, walkers.weights)[walkers.origins] * law[walkers.origins]
        )
        self.walkers = replace(walkers, weights=np.maximum(weights / weights.sum(), 1e-300))

    def learn(self, training: TrainingRun) -> None:
        """Takes the bins, the step and the number of walkers from a rehearsal."""
        tessellations = self._tessellations(training)
        wanted = np.array([self._wanted(origin) for origin in range(len(tessellations))])
        self.mapper, step = BinMapper(self.mapper.cores, tessellations, wanted), self.scheme.dt
        if self.bin_fits:
            costly = self._events * step > _COSTLY * iteration_cost(self.simulator, 0, step)
            self.steps.append(self.rule.after(step, max(bin_fit.climb for bin_fit in self.bin_fits.values()), costly))
            self.transits.append(max(bin_fit.transit for bin_fit in self.bin_fits.values()))
            step = _typical(self.steps)
            step = step if self.rates.linked else min(step, self.scheme.dt)
            walkers = *self.sample, few(training.weights, 4 * _SEEN)
            step = self.rule.allowed(branching_step(self.simulator.network, *walkers, self.relaxation, step))
        size = wanted.sum() * (1 if self._rounds < _LEAST_ROUNDS else 2)  # More, if they are slow to agree.
        self.scheme = self._scheme(step, int(min(size, _MOST_WALKERS, self._for_training(step))))

    def _tessellations(self, training: TrainingRun) -> tuple[Tessellation, ...]:
        """Each origin's bins, learnt anew unless the rehearsal lost a route: those would never find it again."""
        doubtful, matter, collapsed = self._rounds <= _DOUBTFUL_ROUNDS, self.rates.relevance, self.rates.collapsed
        matter = np.where(self.routes & doubtful, np.maximum(matter, _DOUBTFUL), matter)
        walkers, calls = self.scheme.walkers * self.mapper.shares / self.mapper.shares.sum(), {}
        for origin, own in enumerate(training.rates[:-1]):
            if collapsed[origin]:
                continue
            self.proven[origin] = self.mapper.tessellations[origin]
            lost = (self.routes[origin] & (own == 0)).any() and (doubtful or not self.rates.linked)
            if (matter[origin] * own).any() and not lost:
                rewards = matter[origin] / np.where(own > 0, np.maximum(own, 1e-290), np.inf)
                steps = training, self.mapper.cores, origin, rewards / rewards.max(), self.relaxation
                calls[origin] = *steps, _cells(walkers[origin]), self.random.spawn(1)[0]
        bin_fits = dict(zip(calls, self.job.cluster.map_here(learn, list(calls.values())), strict=True))
        self.bin_fits |= bin_fits
        return tuple(
            bin_fits[own].tessellation if own in bin_fits else tessellation
            for own, tessellation in enumerate(self.proven)
        )

    def _abandon(self) -> list[int]:
        """Stops climbing out of the origins whose rates are unknown or still far from settled, if others' are not.

        The way into an all but permanent state is then measured well, and the way out is left to a bound.
        """
        if self.passage or self._rounds < 2:
            return []
        hopeless = self.rates.hopeless
        if hopeless.all() or not hopeless.any() or self.options.bins is not None:
            return []
        tessellations, shares = list(self.mapper.tessellations), self.mapper.shares.copy()
        for origin in np.flatnonzero(hopeless).tolist():
            self.bin_fits.pop(origin, None)
            home = self.basin_map.places[origin]
            tessellations[origin] = lines_tessellation(
                home, self.basin_map.places[:0], self.basin_map.metrics[origin], 1
            )
            shares[origin] = _LEAST_WALKERS
        self.mapper = BinMapper(self.mapper.cores, tuple(tessellations), shares)
        self._weigh(np.ones(len(self.routes)))
        return np.flatnonzero(hopeless).tolist()

    def finish(self) -> Preparation:
        step, abandoned = self.rule.allowed(self.scheme.dt), self._abandon()
        if abandoned and self.bin_fits:
            step = self.rule.after(step, max(bin_fit.climb for bin_fit in self.bin_fits.values()), costly=False)
            self.transits = [max(bin_fit.transit for bin_fit in self.bin_fits.values())]
        wanted = _SCALE * self.mapper.shares.sum() if self.bin_fits else self.scheme.walkers
        size = self.options.walkers or int(min(wanted, _MOST_WALKERS, self._affordable(step)))
        self.scheme = self._scheme(step, size, least=0 if self.options.walkers else _LEAST_WALKERS)
        if self.options.bins is not None:
            grid = Grid.of(self.options.bins, self.simulator.network, self.sample[0])
            self.scheme = replace(self.scheme, bins=GridBins.of(grid, self.mapper, *self.sample))
        burn_in = math.ceil(self._burn_in / step)
        traps = np.vstack([self.seen[:0], *(bin_fit.traps for bin_fit in self.bin_fits.values())])
        height = max((bin_fit.height for bin_fit in self.bin_fits.values()), default=_UNKNOWN_HEIGHT)
        return Preparation(
            self.scheme, self.mapper, _thinned(self.scheme, self.walkers, self.random), self._space(), self.relaxation,
            burn_in, self._cost(), self.rates.agreed, bool(abandoned), traps, height,
            self.rates.exits * (not abandoned),
        )  # fmt: skip

    @property
    def _rounds(self) -> int:
        return len(self.rates.history)

    @property
    def ready(self) -> bool:
        rounds = self._rounds
        spent = rounds >= _MOST_ROUNDS or (self.effort <= 0 and rounds > 1)
        return spent or not self.basin_map.routes.any() or (rounds >= _LEAST_ROUNDS and self.rates.agreed)

    @property
    def longest_wait(self) -> float:
        """How long plain sampling, started where it is needed, would take to see the rarest switch that matters."""
        if not self.rates.linked:
            return math.inf
        if self.passage:
            return float(self.scheme.dt / self.rates.stationary[-1])
        rates = self.rates.history[-1]
        return float(1 / rates[(self.rates.relevance > _MAIN) & (rates > 0)].min(initial=math.inf))

    @property
    def _used(self) -> np.ndarray:
        """The mask of the origins that walkers have had."""
        return np.bincount(self.sample[1], minlength=len(self.routes)) > 0

    @property
    def _transit(self) -> float:
        return _typical(self.transits) if self.transits else 0.0

    @property
    def _events(self) -> float:
        """Nominal CPU seconds in the kernel, for one walker and unit of time."""
        return float(self.simulator.cost(few(self.walkers.states, _SEEN)).mean())

    def _wanted(self, origin: int) -> float:
        if origin in self.bin_fits:
            return float(np.polyval(_WALKERS[::-1], self.bin_fits[origin].height))
        return _EXPLORERS if self._used[origin] else 1.0

    def _scheme(self, step: float, size: int, least: int = _LEAST_WALKERS) -> Scheme:
        states = np.vstack([self.seen, self.sample[0]])
        slow = find_slow_reactions(self.simulator.network, states, step, complete=self._rounds > 0)
        if reduction := self.simulator.reduction:
            slow = tuple(reaction for reaction in slow if reaction not in reduction.reactions)
        return Scheme(step, max(size, least), self.mapper, slow, self.passage.recycling if self.passage else None)

    def _cost(self) -> float:
        return _FIXED_COST + self.scheme.walkers * iteration_cost(self.simulator, self._events, self.scheme.dt)

    def _iterations(self, step: float) -> int:
        """Of a rehearsal. The first guide is too poor to say how long a switch takes."""
        transit = self._transit if self._rounds > 1 else 0
        return max(_LEAST_ITERATIONS, math.ceil(max(_TRAINING_RUN * self.relaxation, _TRANSITS * transit) / step))

    def _for_training(self, step: float) -> float:
        """The walkers that one can afford."""
        cost = self._iterations(step) * iteration_cost(self.simulator, self._events, step)
        return _TRAINING * self.job.budget.capacity / _AFFORDED_ROUNDS / cost

    @property
    def _burn_in(self) -> float:
        return max(_BURN_IN * self.relaxation, _TRANSITS * self._transit)

    def _affordable(self, step: float) -> float:
        """The walkers that each replica can afford."""
        iterations = usual_replicas(self.job) * _LEAST_BURN_INS * self._burn_in / step
        return RUNNING * self.job.budget.pooled / (iterations * iteration_cost(self.simulator, self._events, step))

    def _space(self) -> Microstates:
        """The axes along which some origin's walkers differ for long."""
        cores = self.mapper.cores
        variances, axes = np.linalg.eigh(
            np.mean([c.projection @ c.projection.T for c in self.mapper.tessellations], axis=0)
        )
        projection = main_axes(axes * np.sqrt(np.maximum(variances, 0)), cores.roots(self.sample[0]))
        keys, offsets = np.zeros((1, 0), np.int32), as_columns([0, cores.count])
        centres = cores.centres @ projection
        return Microstates(
            "slow coordinates", as_columns([]), keys, offsets, as_columns(cores.columns), projection, centres
        )


def _typical(values: list[float]) -> float:
    """Of the rehearsals' `values`. One heavy walker can spoil any, and the first is rough."""
    return sorted(values[-3:])[1] if len(values) > 3 else values[-1]


def _cells(walkers: float) -> int:
    """For an origin of so many `walkers`. With too few, one cell's levels would have to serve two routes."""
    least, enough, most = _CELLS
    return int(np.clip(max(min(walkers / _WALKERS_A_CELL[0], enough), walkers / _WALKERS_A_CELL[1]), least, most))


def _walker_cost(simulator: Simulator, walkers: Walkers, step: float) -> float:
    return iteration_cost(simulator, float(simulator.cost(few(walkers.states, _SEEN)).mean()), step)


def _thinned(scheme: Scheme, walkers: Walkers, random: np.random.Generator) -> Walkers:
    """The ensemble resampled to the scheme's own number of walkers, as iteration 0 of every replica."""
    bins = scheme.bins.sorter()(walkers.states, walkers.origins)[0]
    parents, weights = resample_walkers(scheme, walkers, bins, random)
    return Walkers.start(walkers.states[parents], weights, walkers.origins[parents])
