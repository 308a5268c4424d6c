"""The states on which sensitivities are fitted. They are drawn where switches pass, by a first guess of that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from estimation.coarse import local_equilibria
from estimation.counting import Runner
from estimation.escape import reactive_weights
from estimation.importance import stratified_sample
from estimation.linear import Floats, Indices, Solver, few
from estimation.microstates import distinct_rows
from grnmsm_sim.data.stores import result_store, stored_data
from grnmsm_sim.results.microscopic import Cloud
from grnmsm_sim.results.result import Result

_SMOOTHINGS = 4  # Relaxation times after which the first guess is taken.
_FLOOR = 3  # A membership is kept above its gain in this many relaxation times, so that its logit is smooth.
_TURNOVERS = 3  # Feedback makes relaxation slower than turnover, by about this much.
_TEMPER = 0.75  # States are drawn by this power of their weight, since the weights rest on a guess.
_EVEN_SAMPLE = 100_000  # A plain run's result keeps at least about this many of its frames, evenly spread.
_ENOUGH = 2_000  # If that sample has fewer effective frames between macrostates, a new one is drawn from the store.
_DRAWN = 150_000
_READING = 2e-8  # Nominal seconds for each stored count.


@dataclass(frozen=True, eq=False)
class Guess:
    """For one macrostate: each microstate's `logits` of membership and its `emphasis`; and each macrostate's mean."""

    logits: Floats
    emphasis: Floats
    levels: Floats


def relaxation_time(result: Result) -> float:
    """The slowest relaxation time within the macrostates."""
    count, times, cloud = len(result.names), result.timescales, result.micro.cloud
    if len(times) >= count and times[count - 1].low > 0 and np.isfinite(times[count - 1].value):
        return times[count - 1].value
    # Frames that are too far apart to show it leave the proteins' turnover to go by.
    assert result.network is not None
    rows, proteins = few(np.arange(len(cloud.weights)), 5000), list(result.layout.proteins)
    weights, states = cloud.weights[rows], cloud.states[rows]
    losses = weights @ result.network.propensities(states) @ np.maximum(-result.network.stoichiometry[:, proteins], 0)
    turnovers = (weights @ states[:, proteins])[losses > 0] / losses[losses > 0]
    return min(result.lag, times[count - 2].value / 10, _TURNOVERS * turnovers.max() if len(turnovers) else np.inf)


def first_guesses(result: Result) -> list[Guess]:
    """Each macrostate's memberships, from the result's chain. No step subtracts, so the smallest keep their digits."""
    micro, count, relaxation = result.micro, len(result.names), relaxation_time(result)
    time = relaxation / (micro.chain.lag or 1.0)
    solver, chances = Solver(1 + time * micro.chain.exits, micro.chain.jumps * time), np.eye(count)[micro.assignments]
    for _ in range(_SMOOTHINGS):
        chances = solver.solve(chances)
    rates = _FLOOR * relaxation * result.kinetics.best.generator.clip(0) * (1 - np.eye(count))
    chances = chances @ Solver(1 + rates.sum(axis=1), sparse.csr_array(rates)).solve(np.eye(count))
    chances, laws = np.maximum(chances, 1e-280), local_equilibria(micro.stationary, micro.assignments, count)
    guesses = []
    for target in range(count):
        logits = np.log(chances[:, target]) - np.log(np.delete(chances, target, axis=1).sum(axis=1))
        levels = logits @ laws
        fluxes = np.bincount(micro.assignments, micro.stationary, count) * expit(levels) * expit(-levels)
        guesses.append(Guess(logits, chances @ (fluxes.min() / fluxes) if count > 2 else np.ones(len(logits)), levels))
    return guesses


def draw(needs: Floats, count: int, random: np.random.Generator) -> tuple[Indices, Floats]:
    """About `count` distinct rows, the likelier the more each is needed, and the chance that each had."""
    needs = needs**_TEMPER
    scale = count / needs.sum()
    for _ in range(30):
        scale *= min(count / np.minimum(scale * needs, 1).sum(), 2)
    chances = np.minimum(scale * needs, 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + random.random()), prepend=0))
    return rows, chances[rows]


def switching_cloud(result: Result, guesses: list[Guess], run: Runner, seconds: float) -> Cloud:
    """The result's own sample; or a new one from its store, if plain frames are seldom caught in a switch."""
    micro = result.micro
    if result.method != "ssa" or result.evidence is None or micro.discretization is None:
        return micro.cloud
    needs = np.mean([reactive_weights(micro.stationary * guess.emphasis, guess.logits) for guess in guesses], axis=0)
    worth = _EVEN_SAMPLE / np.sum(needs**2 / micro.stationary)
    affordable = result.evidence.frames * len(result.layout.species) * _READING < seconds / 2
    wanted = worth < _ENOUGH and result.evidence.frames > 2 * _EVEN_SAMPLE
    if not (wanted and affordable) or (store := result_store(result)) is None:
        return micro.cloud
    data, shares = stored_data(store), needs**_TEMPER
    chances = np.zeros(micro.discretization.size)
    chances[micro.cell_ids] = _DRAWN * shares / shares.sum() / (micro.stationary * result.evidence.frames)
    states, weights = stratified_sample(data.source.after(data.burn_in or 0), micro.discretization, chances, run)
    first, inverse = distinct_rows(states, result.layout.dynamic)
    states, weights = states[first], np.bincount(inverse, weights).astype(float)
    cells = micro.locate(states)
    return Cloud(states, weights / np.bincount(cells, weights)[cells] * micro.stationary[cells], cells)
