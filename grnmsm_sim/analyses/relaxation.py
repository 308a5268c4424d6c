"""Relaxation and autocorrelation three ways: the microstate model, the coarse model, and fresh trajectories."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from estimation.coarse import local_equilibria
from estimation.linear import Floats, Indices
from estimation.spectrum import Spectrum, count_macrostates
from grnmsm_sim.analyses.landscapes import observe
from grnmsm_sim.results.result import Result
from ssa.errors import InputError
from ssa.model.structure import find_structure

_POINTS = 60
_MAX_STRIDES = 12  # Each lasts 8 times the shortest known timescale. After this many, all faster modes have died out.
_SECONDS = 2.0  # The estimated computing time for simulations, if no number of trajectories is given.
_MAX_SECONDS = 3600.0
_WINDOWS = 8  # Each trajectory of an autocorrelation is this many times its longest delay.


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The probability of each macrostate over time, after a given start. `relaxation` returns it.

    Attributes
    ----------
    names : tuple of str
        The macrostates, in the order of the columns.
    start : dict of str to int
        The count of every species at time 0.
    times : ndarray, shape (times,)
        In the model's unit.
    full : ndarray, shape (times, macrostates)
        The probabilities by the microstate model.
    coarse : ndarray, shape (times, macrostates)
        The same by the macrostates' transition matrix.
    sampled : ndarray of shape (times, macrostates), or None
        The shares of the simulated cells, if there were any.
    standard_error : ndarray of shape (times, macrostates), or None
        The binomial standard error of `sampled`.
    trajectories : int
        The number of cells that were simulated.
    error : ndarray, shape (times,)
        The largest difference between `full` and `coarse` in any macrostate.
    worst_error : ndarray, shape (times,)
        The largest such difference from any starting microstate.
    equilibrium_error : ndarray, shape (times,)
        The largest such difference for cells that start in equilibrium within one macrostate.
    """

    names: tuple[str, ...]
    start: dict[str, int]
    times: Floats
    full: Floats
    coarse: Floats
    sampled: Floats | None
    trajectories: int
    error: Floats
    worst_error: Floats
    equilibrium_error: Floats

    @property
    def standard_error(self) -> Floats | None:
        """The binomial standard error of `sampled`, or None if nothing was simulated."""
        return None if self.sampled is None else np.sqrt(self.sampled * (1 - self.sampled) / self.trajectories)


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """The steady-state autocovariance of a quantity, divided by its variance. `autocorrelation` returns it.

    Attributes
    ----------
    observable : str
        The species, expression or macrostate.
    times : ndarray, shape (times,)
        The delays, in equal steps from 0, in the model's unit.
    full : ndarray, shape (times,)
        The autocorrelation by the microstate model.
    coarse : ndarray, shape (times,)
        The same by the macrostates alone. It starts below 1, by the share of the variance that lies within them.
    sampled : ndarray of shape (times,), or None
        The same from trajectories, if there were any.
    standard_error : ndarray of shape (times,), or None
        The standard error of `sampled`. It needs two trajectories or more.
    relaxation_times : dict of str to float
        For "full", "coarse" and any "sampled", the delay at which that curve has fallen to 1/e of its start. It is inf
        if the curve does not fall so far, and 0 if it starts at 0.
    """

    observable: str
    times: Floats
    full: Floats
    coarse: Floats
    sampled: Floats | None
    standard_error: Floats | None
    relaxation_times: dict[str, float]


def relaxation(
    result: Result,
    start: Mapping[str, int] | None = None,
    *,
    times: ArrayLike | None = None,
    trajectories: int | None = None,
    seed: int | None = None,
) -> Relaxation:
    """The probability of each macrostate over time, for cells that all start in one state.

    It is worked out in three ways, which agree if the macrostates describe the network well: from the microstate model,
    from the macrostates' transition matrix, and from new simulations.

    Parameters
    ----------
    result : Result
        Sampled or exact.
    start : mapping of str to int, optional
        The counts that differ from the network's initial state, or for a result without a network, from its likeliest
        state. Naming a state of a promoter empties its other states.
    times : array_like, shape (times,), optional
        Rising times from 0 on, in the model's unit. For a sampled result they are rounded to multiples of the lag. The
        default is up to about 60 equal steps, to four times the slowest timescale.
    trajectories : int, optional
        How many cells to simulate, or 0 for none. The default is as many as take about two seconds, up to 2,000, and
        none if that is fewer than 50 or the result has no network.
    seed : int, optional
        Makes the simulations repeatable.

    Returns
    -------
    Relaxation
        With the curves `full`, `coarse` and `sampled`. `result.plot.relaxation()` draws it.

    Raises
    ------
    InputError
        If the start is outside the model, or the trajectories asked for would take over an hour.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> result = gm.exact("ets", max_count=50)
    >>> curves = gm.relaxation(result, {"a": 30, "b": 0}, times=[0, 10, 100], trajectories=0)
    >>> curves.full.shape == (3, len(result.names))
    True
    """
    micro, count = result.micro, len(result.names)
    state, grid = _start_state(result, start), _times(result, times)
    origin = int(micro.locate(state))
    if origin < 0:
        raise InputError(
            "The start state is outside the model: beyond the box, never visited, or left for good. "
            "Give another with start={...}."
        )
    sets = np.eye(count)[micro.assignments]
    laws = local_equilibria(micro.stationary, micro.assignments, count)
    full, coarse, worst, local = [], [], [], []
    for time, chances in zip(grid, _expectations(result, sets, grid), strict=True):
        matrix, chances = _coarse_matrix(result, time), np.clip(chances, 0, 1)
        full.append(chances[origin])
        coarse.append(matrix[micro.assignments[origin]])
        worst.append(abs(chances - matrix[micro.assignments]).max())
        local.append(abs(laws.T @ chances - matrix).max())
    runs, sampled = _affordable(result, trajectories, grid[-1], 2_000, 50), None
    if runs:
        labels = macrostates_of(
            result, fresh_trajectories(result, np.tile(state, (runs, 1)), np.diff(grid, prepend=0), seed)
        )
        tally = (labels[..., None] == np.arange(count)).sum(axis=0)
        sampled = tally / np.maximum(tally.sum(axis=1, keepdims=True), 1)
    counts = dict(zip(result.layout.labels, state.tolist(), strict=True))
    error = abs(np.array(full) - coarse).max(axis=1)
    return Relaxation(
        result.names, counts, grid, np.array(full), np.array(coarse), sampled, runs, error, *np.array([worst, local])
    )


def autocorrelation(
    result: Result,
    observable: str,
    *,
    trajectories: int | ArrayLike | None = None,
    dt: float | None = None,
    duration: float | None = None,
    seed: int | None = None,
) -> Autocorrelation:
    """How long a quantity remembers its value in the steady state.

    It is worked out in three ways: from the microstate model, from the macrostates alone, and from trajectories.

    Parameters
    ----------
    result : Result
        Sampled or exact.
    observable : str
        A species, an expression such as "a-b", or a macrostate's name, which stands for 1 inside it and 0 outside.
    trajectories : int or array_like of shape (trajectories, frames, species), optional
        How many trajectories to simulate, or 0 for none; or your own, which must be in the steady state. The default is
        as many as take about two seconds, up to 256, and none if that is fewer than 16 or the result has no network.
    dt : float, optional
        The time between the frames of your own trajectories, which need it. For a sampled result it must divide the lag
        or be a multiple of it.
    duration : float, optional
        The longest delay, in the model's unit; by default four times the slowest timescale. It is cut to half the
        length of your own trajectories.
    seed : int, optional
        Makes the simulations repeatable.

    Returns
    -------
    Autocorrelation
        With the curves `full`, `coarse` and `sampled`. `result.plot.autocorrelation()` draws it.

    Raises
    ------
    InputError
        If the observable never changes, your trajectories do not fit, or those asked for would take over an hour.
    """
    micro, cloud, count = result.micro, result.micro.cloud, len(result.names)

    def measure(states: np.ndarray) -> Floats:
        if observable in result.names:
            return (macrostates_of(result, states) == result.index(observable)) * 1.0
        return observe(result, observable, states)

    values = measure(cloud.states)
    mean = cloud.weights @ values
    variance = cloud.weights @ (values - mean) ** 2
    if not np.ptp(values) or not variance > 0:
        raise InputError(f"{observable!r} never changes, so it has no autocorrelation. Choose another observable.")
    masses = np.bincount(cloud.microstates, cloud.weights, micro.chain.size)
    moments = np.bincount(cloud.microstates, cloud.weights * (values - mean), micro.chain.size)
    frames = None if trajectories is None or isinstance(trajectories, Integral) else np.asarray(trajectories)
    step, grid = _delays(result, frames, dt, duration)
    later = _expectations(result, (moments / np.maximum(masses, 1e-300))[:, None], grid)
    full = np.array([moments @ expected[:, 0] for expected in later]) / variance
    full[0] = 1  # The variance within a sampled microstate is gone by the first lag.
    totals, weights = (np.bincount(micro.assignments, part, count) for part in (moments, masses))
    coarse = np.array([totals @ _coarse_matrix(result, t) @ (totals / np.maximum(weights, 1e-300)) for t in grid])
    curves = {"full": full, "coarse": coarse / variance if count > 1 else np.zeros(len(grid))}
    if frames is not None:
        frames, stride = frames.reshape(-1, *frames.shape[-2:]), round(grid[1] / step)
    elif runs := _affordable(result, trajectories, _WINDOWS * grid[-1], 256, 16):
        first = cloud.states[np.random.default_rng(seed).choice(len(values), runs, p=cloud.weights)]
        frames, stride = fresh_trajectories(result, first, np.full(_WINDOWS * (len(grid) - 1), grid[1]), seed), 1
    spread = None
    if frames is not None:
        series = measure(frames)
        series = series - series.mean()
        delays = stride * np.arange(len(grid))
        each = np.array([(series[:, d:] * series[:, : series.shape[1] - d]).mean(axis=1) for d in delays]).T
        scale = max(each[:, 0].mean(), 1e-300)
        curves["sampled"] = each.mean(axis=0) / scale
        if len(each) > 1:
            spread = (each - each[:, :1] * curves["sampled"]).std(axis=0, ddof=1) / scale / math.sqrt(len(each))
    decays = {name: _decay_time(grid, curve) for name, curve in curves.items()}
    return Autocorrelation(observable, grid, full, curves["coarse"], curves.get("sampled"), spread, decays)


def _delays(
    result: Result, frames: np.ndarray | None, dt: float | None, duration: float | None
) -> tuple[float, Floats]:
    """The spacing of the frames, and evenly spaced delays that are multiples both of it and of the model's lag."""
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"duration is {duration!r}. Give a positive time.")
    duration, lag = duration or 4 * slowest_timescale(result), result.micro.chain.lag
    unit = lag or duration / _POINTS
    if frames is not None:
        if dt is None or not dt > 0 or frames.ndim < 2 or frames.shape[-1] != len(result.layout.species):
            raise InputError("Give trajectories of shape (trajectories, frames, species), and their spacing as dt.")
        if lag and not np.isclose(max(lag, dt) / min(lag, dt), round(max(lag, dt) / min(lag, dt))):
            raise InputError(f"dt must divide the lag, {lag:g}, or be a multiple of it.")
        unit, duration = max(lag or 0, dt), min(duration, (frames.shape[-2] - 1) * dt / 2)
        if duration < unit:
            raise InputError(f"The trajectories are too short: give more than {2 * unit / dt:.0f} frames.")
    step = unit * max(1, math.ceil(duration / _POINTS / unit - 1e-9))
    return dt or step, step * np.arange(max(1, math.floor(duration / step + 1e-9)) + 1)


def _decay_time(times: Floats, curve: Floats) -> float:
    below = np.flatnonzero(curve < curve[0] / math.e)
    if not curve[0] > 0 or not len(below):
        return math.inf if curve[0] > 0 else 0.0
    pair = [below[0], below[0] - 1]
    heights = curve[pair] / curve[0]
    if heights[0] > 0:
        return float(np.interp(-1, np.log(heights), times[pair]))
    return float(np.interp(1 / math.e, heights, times[pair]))


def slowest_timescale(result: Result) -> float:
    """The longest finite timescale, or the lag if there is none."""
    timescales = result.kinetics.best.timescales
    return float(max(timescales[np.isfinite(timescales)], default=result.lag))


def _times(result: Result, times: ArrayLike | None) -> Floats:
    if times is None:
        end = 4 * slowest_timescale(result)
        step = result.lag * math.ceil(end / _POINTS / result.lag)
        return step * np.arange(math.ceil(end / step) + 1, dtype=np.float64)
    grid = np.atleast_1d(np.asarray(times, dtype=np.float64))
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all() or (np.diff(grid, prepend=0) < 0).any():
        raise InputError("times must be a list of finite times, from 0 or later, in rising order.")
    lag = result.micro.chain.lag
    return grid if lag is None else lag * np.round(grid / lag)


def _start_state(result: Result, start: Mapping[str, int] | None) -> Indices:
    layout, cloud = result.layout, result.micro.cloud
    state = np.array(cloud.states[cloud.weights.argmax()] if result.network is None else result.network.initial_state)
    given = {layout.column(name): count for name, count in (start or {}).items()}
    for group in layout.promoter_groups if result.network else ():
        if any(given.get(column) for column in group):  # Naming a promoter's state takes it out of its old one.
            state[list(group)] = 0
    for column, count in given.items():
        if not 0 <= count < 2**31 or count % 1:
            raise InputError(f"The start count of {layout.labels[column]!r} is {count!r}. Give a whole number.")
        state[column] = count
    for pool in find_structure(result.network).promoter_groups if result.network else ():
        if state[list(pool.species)].sum() != pool.total:
            names = ", ".join(layout.labels[column] for column in pool.species)
            raise InputError(f"The start counts of {names} must add up to {pool.total:g}.")
    return state


def _expectations(result: Result, functions: Floats, times: Floats) -> Iterator[Floats]:
    """The expected value of the columns of `functions` after each of `times`, from every microstate.

    They are propagated step by step only until the fast modes have died out. From then on they are a sum of slow
    eigenvectors, each of which decays exponentially, so that a long time costs no more than a short one.
    """
    chain, spectrum = result.micro.chain, result.micro.spectrum
    stride = 8 * (spectrum.timescales[-1] if chain.size > 1 else 1.0)
    stride = stride if chain.lag is None else chain.lag * math.ceil(stride / chain.lag)
    now, step, strides, amplitudes = 0.0, math.nan, 0, None
    steps: Iterator[Floats] = iter(())
    for time in times:
        while amplitudes is None and time > now * (1 + 1e-9):
            gap = time - now
            if gap > stride:
                gap, strides = stride, strides + 1
            if not math.isclose(gap, step, rel_tol=1e-9):
                step, steps = gap, chain.evolve(functions, gap, backward=True, substeps=12)
            functions, now = next(steps), now + gap
            misfit, fit = _slow_part(spectrum, functions)
            if misfit <= 1e-5 or strides >= _MAX_STRIDES:
                amplitudes = fit
        if amplitudes is None:
            yield functions
        else:
            decay = np.exp(spectrum.rates[: len(amplitudes)] * max(time - now, 0))
            yield spectrum.basis(len(amplitudes)) @ (spectrum.real_form(decay) @ amplitudes)


def _slow_part(spectrum: Spectrum, functions: Floats) -> tuple[float, Floats]:
    """The relative misfit and the amplitudes of `functions`, in the slow modes or in all, whichever fits better."""
    fits = []
    slow = count_macrostates(spectrum.rates)
    for count in (slow + spectrum.splits_pair(slow), len(spectrum.rates)):
        basis = spectrum.basis(count)
        scale = abs(basis).max(axis=0)
        amplitudes = np.linalg.lstsq(basis / scale, functions, rcond=1e-8)[0] / scale[:, None]
        fits.append((abs(basis @ amplitudes - functions).max() / max(abs(functions).max(), 1e-300), amplitudes))
    return fits[0] if fits[0][0] <= max(1e-5, 2 * fits[1][0]) else fits[1]


def _coarse_matrix(result: Result, time: float) -> Floats:
    """The coarse transition matrix to the power time/lag, interpolated between whole powers."""
    whole, rest = divmod(time / result.lag + 1e-9, 1)
    one = result.transition_matrix
    matrix, square, power = np.eye(len(one)), one, int(whole)
    while power:
        if power % 2:
            matrix = matrix @ square
        square, power = square @ square, power // 2
        square /= square.sum(axis=1, keepdims=True)  # Else 1e15 steps would compound the rounding.
    return matrix + (rest if rest > 1e-8 else 0) * (matrix @ one - matrix)


def _affordable(result: Result, asked: object, duration: float, most: int, least: int) -> int:
    """How many trajectories of this duration to simulate."""
    if asked is not None and not (isinstance(asked, Integral) and int(asked) >= 0):
        raise InputError(f"trajectories is {asked!r}. Give a whole number, or 0 for none.")
    if asked == 0 or (asked is None and result.network is None):
        return 0
    if result.network is None:
        raise InputError("This result has no network to simulate. Leave out trajectories.")

    from ssa.simulator import Simulator

    # The busiest macrostate sets the cost: the likeliest may be an absorbing state, which costs nothing.
    cloud, cost = result.micro.cloud, Simulator(result.network).cost
    members, rate = result.micro.assignments[cloud.microstates], 0.0
    for index in np.unique(members):
        shares = cloud.weights[members == index].cumsum()
        typical = cloud.states[members == index][np.searchsorted(shares, shares[-1] * np.linspace(0.02, 0.98, 25))]
        rate = max(rate, float(cost(typical).mean()))
    seconds = max(rate * duration, 1e-12)
    if isinstance(asked, Integral):
        if seconds * int(asked) > _MAX_SECONDS:
            raise InputError(f"These trajectories would take about {seconds * int(asked):.1g} s. Ask for fewer, or 0.")
        return int(asked)
    runs = int(min(most, _SECONDS / seconds))
    return runs if runs >= least else 0


def fresh_trajectories(result: Result, states: np.ndarray, steps: Floats, seed: int | None) -> np.ndarray:
    """New trajectories from `states`, with a frame after each of `steps`: shape (trajectories, steps, species)."""
    from ssa.simulator import Simulator
    from ssa.streams import stream_keys

    assert result.network is not None
    simulator = Simulator(result.network)
    keys = stream_keys(int(np.random.default_rng(seed).integers(2**62)), np.arange(len(states)))
    frames = [states[:, None]]
    for run in np.split(np.arange(len(steps)), 1 + np.flatnonzero(~np.isclose(steps[1:], steps[:-1], 1e-9, 0))):
        frames.append(simulator.advance(frames[-1][:, -1], keys, steps[run[0]], frames=len(run), first_frame=run[0]))
    return np.concatenate(frames[1:], axis=1)


def macrostates_of(result: Result, states: np.ndarray) -> Indices:
    """As `result.label`, but a count above an exact result's limit on copy numbers is taken to be at that limit."""
    if result.method == "exact":
        states = np.minimum(states, result.micro.cloud.states.max(axis=0))
    return result.label(states)
