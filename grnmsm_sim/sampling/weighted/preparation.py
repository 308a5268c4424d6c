"""Preparing a weighted ensemble: its bins, step and weights come from training runs, which no answer counts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimation.linear import Floats, few
from estimation.microstates import Microstates, States, as_columns
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.planning.job import Job
from grnmsm_sim.sampling.weighted.basin_map import RateSetup, map_basins
from grnmsm_sim.sampling.weighted.bins import Grid, GridBins
from grnmsm_sim.sampling.weighted.exploration import explore, is_linked
from grnmsm_sim.sampling.weighted.geometry import lines_tessellation, main_axes
from grnmsm_sim.sampling.weighted.learning import BinFit, BinFitter
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from grnmsm_sim.sampling.weighted.rare_reactions import branching_step
from grnmsm_sim.sampling.weighted.routes import TrainingRates
from grnmsm_sim.sampling.weighted.step import StepRule
from grnmsm_sim.sampling.weighted.training import TrainingRun, train
from ssa.simulator import Simulator
from ssa.streams import Stream
from ssa.weighted.bin_mapper import BinMapper, Tessellation
from ssa.weighted.branching import find_slow_reactions
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers, iteration_cost, resample_walkers

RUNNING = 0.5  # Replicas are made small enough to run for `_LEAST_BURN_INS` burn-ins in this part of the budget.
#: The relaxation times that must be simulated, in all, to prepare and settle even the smallest ensemble.
LEAST_WORK = 30_000

_LEAST_REPLICAS = 10
_EXPLORING, _TRAINING = 1 / 12, 1 / 8  # The most of the budget's capacity for each of these two stages.
_FIXED_COST = 2e-4  # Nominal seconds of an iteration, however few the walkers.
_LEARNING = 0.5  # Nominal seconds to fit bins to a training run.
_AFFORDED_RUNS = 6  # Training runs are made small enough that this many can be afforded.
_PREPARING = 0.6  # Preparation is stopped after this part of the remaining wall time, whatever was planned.
_LEAST_RUNS, _MOST_RUNS = 3, 10  # Training runs. The first is rough, and the last two must agree.
_DOUBTFUL_RUNS = 2  # For so many runs no route is given up as irrelevant, since early rates are far too low.
_DOUBTFUL, _MAIN = 0.3, 0.5  # The least relevance that a route is given in those runs, and that of a main route.
_COSTLY = 3  # Reactions that cost this many times the rest of an iteration make a shorter step free.
_TRANSITS = 1.5  # A training run, and the burn-in, last at least this many times as long as a switch takes.
_TRAINING_RUN = 15  # The least relaxation times of a training run, for weight to cross a barrier and settle.
_LEAST_ITERATIONS = 60  # Of a training run.
_BURN_IN = 6  # The least relaxation times after which replicas that began alike count as independent.
_LEAST_BURN_INS = 8
_LEAST_WALKERS, _MOST_WALKERS = 150, 8000
_EXPLORERS = 1000  # Walkers for each route in the exploration, and later for each origin that has no bin fit.
#: An origin's walkers are this polynomial in its barrier's height, lowest power first: the variance is quadratic in it.
_WALKERS = 400, 15, 0.7
_SCALE = 2.5  # A replica has this many times the walkers of a training run: its flux is steadier, and each costs less.
_CELLS = 6, 60, 150  # For each origin: the least, enough to follow several routes, and the most.
_WALKERS_A_CELL = 8, 25  # Walkers for each cell, up to that middle number of cells and beyond it.
_UNKNOWN_HEIGHT = 30  # The e-folds assumed for a barrier that no training run has crossed.
_SEEN = 4000  # The size of a sample of states: to start walkers, to estimate costs, and to find slow reactions.


@dataclass(frozen=True, eq=False)
class Preparation:
    """An ensemble that is ready to run. Every replica starts from its `walkers`."""

    scheme: Scheme
    mapper: BinMapper  # The scheme's bins, unless those are a user's grid.
    walkers: Walkers
    space: Microstates  # Its projection gives the few coordinates in which a network of many species is analyzed.
    relaxation: float
    burn_in: int  # Iterations after which replicas that began alike are independent.
    cost: float  # Nominal CPU seconds of one iteration of one replica.
    settled: bool  # Whether walkers linked all basins, at rates on which the last two training runs agree.
    abandoned: bool  # Whether the exit from some basin was too rare to measure, and is no longer tried.
    traps: States  # Where walkers lingered as in a basin that has no core.
    height: float  # Of the highest barrier, in e-folds.
    exits: Floats  # See `TrainingRates.exits`.

    def run_by(self, simulator: Simulator, job: Job, replicas: int, share: float, most: int) -> Preparation:
        """The same for another `simulator`, with the walkers that `share` of the budget affords, up to `most`."""
        each = _walker_cost(simulator, self.walkers, self.scheme.dt)
        affordable = share * job.budget.pooled / (replicas * _LEAST_BURN_INS * self.burn_in * each)
        scheme = replace(self.scheme, walkers=max(int(min(most, affordable)), min(most, _LEAST_WALKERS)))
        walkers = _thinned(scheme, self.walkers, np.random.default_rng([job.seed, Stream.TRAINING, 1]))
        return replace(self, scheme=scheme, walkers=walkers, cost=_FIXED_COST + scheme.walkers * each)


def usual_replicas(job: Job) -> int:
    """At least `_LEAST_REPLICAS`, and a multiple of the cores, since each replica is one task."""
    return job.budget.cores * math.ceil(_LEAST_REPLICAS / job.budget.cores)


def prepare(
    job: Job,
    pilot: Pilot,
    options: EnsembleOptions,
    *,
    lag: float | None = None,
    longest: float = math.inf,
    passage: RateSetup | None = None,
    give_up: Callable[[float], bool] | None = None,
) -> Preparation | None:
    """Explores and trains until the rates have settled. The step divides `lag`, and is at most `longest`.

    After each stage `give_up` is told how long plain sampling would wait for the rarest switch, which is infinite while
    the basins are not linked. If it returns true, the result is None.
    """
    rule = StepRule(pilot.fast_time, options.dt, longest, lag)
    stage = _Preparer(job, pilot, options, rule, passage)
    job.progress.stage("Weighted ensemble: finding ways between the basins")
    if not stage.explore() and give_up and give_up(math.inf):
        return None
    job.progress.stage("Weighted ensemble: learning where walkers are needed")
    while not stage.ready and (training := stage.train()):
        if give_up and give_up(stage.longest_wait):
            return None
        stage.learn(training)
    return stage.finish()


class _Preparer:
    """The state of a preparation: the present scheme and walkers, and what the training runs have shown so far."""

    def __init__(
        self, job: Job, pilot: Pilot, options: EnsembleOptions, rule: StepRule, passage: RateSetup | None
    ) -> None:
        self.job, self.options, self.rule, self.passage = job, options, rule, passage
        self.simulator, self.relaxation = passage.simulator if passage else pilot.simulator, rule.relaxation
        self.random, self.stop = np.random.default_rng([job.seed, Stream.TRAINING]), job.budget.part(_PREPARING)
        basins = BasinSample.of(pilot.fit)
        self.seen, self.basin_map = few(basins.states, _SEEN), map_basins(job, pilot, basins, passage, self.random)
        self.mapper, self.effort = self.basin_map.mapper(), _TRAINING * job.budget.capacity
        self.rates = TrainingRates((), np.zeros(len(self.basin_map.routes), bool), linked=False)
        self.last_good = list(self.mapper.tessellations)  # For each origin, the last with which no rate collapsed.
        self.bin_fits: dict[int, BinFit] = {}
        self.steps: list[float] = []  # The step that each training run advised.
        self.transits: list[float] = []  # How long a switch took in each.
        self.routes = np.zeros(self.basin_map.routes.shape, bool)  # The planned routes that walkers have taken.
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
        """Pushes walkers along every route. Returns whether they linked the basins."""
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
        """Makes a training run, and then gives each origin the weight that the rates imply. None if time ran out."""
        iterations = self._iterations(self.scheme.dt)
        self.effort -= iterations * self._cost() + _LEARNING
        ensemble = Ensemble(self.simulator, self.scheme)
        training, self.walkers = train(ensemble, self.walkers, iterations, self.random, self.stop)
        if training:
            self.sample = few(training.states, 4 * _SEEN), few(training.origins, 4 * _SEEN)
            linked = is_linked((training.rates > 0) | np.diag(self._used), self.scheme)
            self.rates = TrainingRates((*self.rates.history, training.rates), self._used, linked)
            self._weigh(self.rates.stationary)
        return training

    def _weigh(self, law: Floats) -> None:
        """Scales the weights of each origin's walkers so that their total is in proportion to `law`."""
        walkers = self.walkers
        totals = np.bincount(walkers.origins, walkers.weights)
        weights = walkers.weights / totals[walkers.origins] * law[walkers.origins]
        self.walkers = replace(walkers, weights=np.maximum(weights / weights.sum(), 1e-300))

    def learn(self, training: TrainingRun) -> None:
        """Takes the bins, the step and the number of walkers from a training run."""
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
        size = wanted.sum() * (1 if self._runs < _LEAST_RUNS else 2)  # More, if the runs are slow to agree.
        self.scheme = self._scheme(step, int(min(size, _MOST_WALKERS, self._for_training(step))))

    def _tessellations(self, training: TrainingRun) -> tuple[Tessellation, ...]:
        """Each origin's bins, fitted anew unless the training run lost one of its routes.

        Bins fitted to such a run would send no walkers that way, and so never find the route again.
        """
        doubtful, matter, collapsed = self._runs <= _DOUBTFUL_RUNS, self.rates.relevance, self.rates.collapsed
        matter = np.where(self.routes & doubtful, np.maximum(matter, _DOUBTFUL), matter)
        walkers, calls = self.scheme.walkers * self.mapper.shares / self.mapper.shares.sum(), {}
        for origin, own in enumerate(training.rates[:-1]):
            if collapsed[origin]:
                continue
            self.last_good[origin] = self.mapper.tessellations[origin]
            lost = (self.routes[origin] & (own == 0)).any() and (doubtful or not self.rates.linked)
            if (matter[origin] * own).any() and not lost:
                rewards = matter[origin] / np.where(own > 0, np.maximum(own, 1e-290), np.inf)
                data = training, self.mapper.cores, origin, rewards / rewards.max(), self.relaxation
                calls[origin] = data, _cells(walkers[origin]), self.random.spawn(1)[0]
        bin_fits = dict(zip(calls, self.job.cluster.map_here(_fit_bins, list(calls.values())), strict=True))
        self.bin_fits |= bin_fits
        return tuple(bin_fits[i].tessellation if i in bin_fits else old for i, old in enumerate(self.last_good))

    def _abandon(self) -> list[int]:
        """Gives up on leaving the basins whose exit rates are unknown or unsettled, unless all are so. Returns them.

        The way into a nearly permanent state is then measured well, and its lifetime gets only a lower bound.
        """
        if self.passage or self._runs < 2 or self.options.bins is not None:
            return []
        hopeless = self.rates.hopeless
        if hopeless.all() or not hopeless.any():
            return []
        tessellations, shares = list(self.mapper.tessellations), self.mapper.shares.copy()
        for origin in np.flatnonzero(hopeless).tolist():
            self.bin_fits.pop(origin, None)
            places, metric = self.basin_map.places, self.basin_map.metrics[origin]
            tessellations[origin] = lines_tessellation(places[origin], places[:0], metric, 1)
            shares[origin] = _LEAST_WALKERS
        self.mapper = BinMapper(self.mapper.cores, tuple(tessellations), shares)
        self._weigh(np.ones(len(self.routes)))
        return np.flatnonzero(hopeless).tolist()

    def finish(self) -> Preparation:
        """Sizes the ensemble for the real run, and puts in the user's grid if there is one."""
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
    def _runs(self) -> int:
        return len(self.rates.history)

    @property
    def ready(self) -> bool:
        """Whether training is over: the rates agree, there is no route, or no further run can be afforded."""
        spent = self._runs >= _MOST_RUNS or (self.effort <= 0 and self._runs > 1)
        return spent or not self.basin_map.routes.any() or (self._runs >= _LEAST_RUNS and self.rates.agreed)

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
        """The walkers that `origin` should have."""
        if origin in self.bin_fits:
            return float(np.polyval(_WALKERS[::-1], self.bin_fits[origin].height))
        return _EXPLORERS if self._used[origin] else 1.0

    def _scheme(self, step: float, size: int, least: int = _LEAST_WALKERS) -> Scheme:
        states = np.vstack([self.seen, self.sample[0]])
        slow = find_slow_reactions(self.simulator.network, states, step, complete=self._runs > 0)
        if reduction := self.simulator.reduction:
            slow = tuple(reaction for reaction in slow if reaction not in reduction.reactions)
        return Scheme(step, max(size, least), self.mapper, slow, self.passage.recycling if self.passage else None)

    def _cost(self) -> float:
        """Nominal CPU seconds of one iteration."""
        return _FIXED_COST + self.scheme.walkers * iteration_cost(self.simulator, self._events, self.scheme.dt)

    def _iterations(self, step: float) -> int:
        """The length of a training run. The first bins are too poor to show how long a switch takes."""
        transit = self._transit if self._runs > 1 else 0
        return max(_LEAST_ITERATIONS, math.ceil(max(_TRAINING_RUN * self.relaxation, _TRANSITS * transit) / step))

    def _for_training(self, step: float) -> float:
        """The walkers that a training run can afford."""
        cost = self._iterations(step) * iteration_cost(self.simulator, self._events, step)
        return _TRAINING * self.job.budget.capacity / _AFFORDED_RUNS / cost

    @property
    def _burn_in(self) -> float:
        return max(_BURN_IN * self.relaxation, _TRANSITS * self._transit)

    def _affordable(self, step: float) -> float:
        """The walkers that each replica can afford."""
        iterations = usual_replicas(self.job) * _LEAST_BURN_INS * self._burn_in / step
        return RUNNING * self.job.budget.pooled / (iterations * iteration_cost(self.simulator, self._events, step))

    def _space(self) -> Microstates:
        """The coordinates for the analysis: the main axes of the origins' mean metric."""
        cores = self.mapper.cores
        metrics = [each.projection @ each.projection.T for each in self.mapper.tessellations]
        variances, axes = np.linalg.eigh(np.mean(metrics, axis=0))
        projection = main_axes(axes * np.sqrt(np.maximum(variances, 0)), cores.roots(self.sample[0]))
        keys, offsets = np.zeros((1, 0), np.int32), as_columns([0, cores.count])
        centres = cores.centres @ projection
        return Microstates(
            "slow coordinates", as_columns([]), keys, offsets, as_columns(cores.columns), projection, centres
        )


def _fit_bins(data: tuple[Any, ...], cells: int, random: np.random.Generator) -> BinFit:
    return BinFitter(*data).fit(cells, random)


def _typical(values: list[float]) -> float:
    """The median of the last three training runs' `values`, since one heavy walker can spoil any of them.

    The first run is too rough to count, so until there are four the last is taken.
    """
    return sorted(values[-3:])[1] if len(values) > 3 else values[-1]


def _cells(walkers: float) -> int:
    """The cells for an origin of so many `walkers`. With too few, one cell's levels would have to serve two routes."""
    least, enough, most = _CELLS
    return int(np.clip(max(min(walkers / _WALKERS_A_CELL[0], enough), walkers / _WALKERS_A_CELL[1]), least, most))


def _walker_cost(simulator: Simulator, walkers: Walkers, step: float) -> float:
    return iteration_cost(simulator, float(simulator.cost(few(walkers.states, _SEEN)).mean()), step)


def _thinned(scheme: Scheme, walkers: Walkers, random: np.random.Generator) -> Walkers:
    """The ensemble resampled to the scheme's own number of walkers, as iteration 0 of every replica."""
    bins = scheme.bins.sorter()(walkers.states, walkers.origins)[0]
    parents, weights = resample_walkers(scheme, walkers, bins, random)
    return Walkers.start(walkers.states[parents], weights, walkers.origins[parents])
