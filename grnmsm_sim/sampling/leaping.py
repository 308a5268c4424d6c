"""Short trajectories in every basin: exact ones if they can be afforded, and else leaped."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimation.linear import Floats
from estimation.microstates import States
from grnmsm_sim.discovery.cost import LEAST_RUN, relaxation_cost, too_costly
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.discovery.settling import Settling, relaxation_time, round_number, with_followers_settled
from grnmsm_sim.models.rate_equations import fixed_points, scattered_starts
from grnmsm_sim.planning.job import Job
from ssa.aliases import Counts
from ssa.errors import SimulationError
from ssa.leaping import RUNAWAY, Leaper, whole_counts
from ssa.model.network import MAX_COUNT, Network
from ssa.model.steering import steer
from ssa.model.structure import find_structure
from ssa.parallel.cluster import Stop
from ssa.simulator import Simulator, Stopped
from ssa.streams import Stream, stream_keys

_EFFORT = 1 / 4  # Of the budget's capacity. A bound only grows in proportion, so more would buy little.
_PATIENCE = 0.7  # Of the time that is left. The rest is for the analysis and the report.
_TRAJECTORIES = 32, 64, 128, 256
_DEAREST_STEP = 1.5e-3  # Nominal seconds for one leap of all trajectories. Fewer are run if they would need more.
_BURN_IN = 40  # Frames, two to a relaxation time: enough to come within the noise of 1e9 molecules.
_BURN_IN_SHARE = 0.2  # Of the effort, if that buys more frames. A cycle can take far longer to reach than a point.
_LEAST_FRAMES = 50
_MOST_FRAMES = 300_000  # Of all trajectories together, which are analyzed in seconds.
# Leaped frames are this much closer or further apart, at random. An oscillator with next to no noise would otherwise
# return to the same few phases, which look like phenotypes.
_JITTER = 0.5
_REACH = 3  # Starts are scattered up to this many times the largest count at a fixed point.


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`frames` has the shape (trajectories, time, species). `leaper` made them, or is None if they are exact."""

    frames: States
    dt: float
    settling: Settling
    leaper: Leaper | None


def sample_basins(job: Job, simulator: Simulator, fixed: FixedPoints, lag: float | None) -> Trajectories:
    """From the fixed points and from all over. The frames' spacing divides `lag`."""
    network, random = simulator.network, np.random.default_rng([job.seed, Stream.SURVEY])
    points, effort = fixed.abundant, _EFFORT * job.budget.capacity
    _require_countable(network, points)
    times = [relaxation_time(network, point[None]) for point in points]
    settling = Settling(max(filter(math.isfinite, times), default=1.0), points, True)
    spacing = round_number(settling.time / 2)
    dt = lag / math.ceil(lag / spacing) if lag else spacing
    leaper, size = None, _TRAJECTORIES[0]
    if LEAST_RUN * relaxation_cost(simulator, settling) > effort:
        leaper = Leaper(network, settling.time, np.array([point.state for point in fixed.points]))
        size = max(n for n in _TRAJECTORIES if n == size or leaper.step_cost(n) < _DEAREST_STEP)
    stop = job.budget.part(_PATIENCE)

    def advance(states: Floats, dt: float) -> Iterator[tuple[Floats, float]]:
        if leaper is None:
            return _exact_frames(simulator, states, dt, random, stop)
        intervals = (dt * random.uniform(1 - _JITTER, 1 + _JITTER, size) for _ in itertools.count())
        return leaper.frames(states, intervals, random, stop)

    try:
        starts = _starts(network, points, size, random)
        *_, settled = _afforded(advance(starts, spacing), _BURN_IN, _BURN_IN_SHARE * effort, _MOST_FRAMES // size // 4)
    except Stopped:
        raise too_costly(job, simulator, settling) from None
    if (bounded := settled.max(axis=1) < RUNAWAY).any():  # Far from where it belongs, a rate law need not make sense.
        settled = np.resize(settled[bounded], settled.shape)
    frames = []
    with suppress(Stopped):
        stream = advance(with_followers_settled(network, settled, most=MAX_COUNT), dt)
        for states in _afforded(stream, _LEAST_FRAMES, (1 - _BURN_IN_SHARE) * effort, _MOST_FRAMES // size):
            _require_countable(network, states)
            frames.append(whole_counts(network, states, random))
    if len(frames) < _LEAST_FRAMES:
        raise too_costly(job, simulator, settling)
    return Trajectories(np.stack(frames, axis=1), dt, settling, leaper)


def _afforded(frames: Iterator[tuple[Floats, float]], least: int, effort: float, most: int) -> Iterator[Floats]:
    """From `least` to `most` frames, as many as `effort` nominal seconds buy."""
    for count, (states, cost) in enumerate(frames, 1):
        yield states
        effort -= cost
        if count >= least and (effort < 0 or count >= most):
            return


def _starts(network: Network, points: Counts, size: int, random: np.random.Generator) -> Floats:
    """Half at the `points` if those are stable, a few at the initial state, and the rest scattered; shuffled."""
    proteins = list(find_structure(network).proteins)
    planted = size // 2 if any(point.stable for point in fixed_points(network)) else 0
    scattered = scattered_starts(network, size - planted, random, tops=_REACH * points.max(axis=0)[proteins] + 10)
    targets = np.vstack([np.resize(points, (planted, points.shape[1])), scattered])[:, proteins]
    starts = steer(network, np.tile(network.initial_state, (size, 1)), targets.astype(np.int64), random, shuffle=True)
    # Steering fires one reaction at a time, and may stop far short. Only conserved totals need it.
    free = np.isinf(find_structure(network).bounds)[proteins]
    starts[:, np.array(proteins)[free]] = targets[:, free]
    starts[-max(size // 32, 2) :] = network.initial_state
    return random.permutation(starts).astype(float)


def _exact_frames(
    simulator: Simulator, states: Floats, dt: float, random: np.random.Generator, stop: Stop
) -> Iterator[tuple[Floats, float]]:
    """The states at dt, 2 dt, ... without end, each with the nominal CPU seconds that it took."""
    keys = stream_keys(int(random.integers(2**62)), Stream.SURVEY, np.arange(len(states)))
    counts = states.astype(np.int32)
    for frame in itertools.count():
        cost = float((simulator.cost(counts) * dt + simulator.frame_cost).sum())
        counts = simulator.advance(counts, keys, dt, first_frame=frame, stop=stop)[:, 0]
        yield counts.astype(float), cost


def _require_countable(network: Network, states: Floats | Counts) -> None:
    if states.max() >= MAX_COUNT:
        column = int(states.max(axis=0).argmax())
        raise SimulationError(
            f"{network.labels[column]!r} reaches {states.max():.2g} copies, and the limit is {MAX_COUNT:,}. "
            "Give a smaller --system-size or --cell-volume, or check that it is lost somehow."
        )
