"""A pool in compiled code: the distribution of its count since that was last drawn, and bounds on the count."""

import math
from typing import Any

import numpy as np

from ssa.kernels.compiled import inlined, subroutine
from ssa.kernels.thinning_state import MAX_GUESTS, TAIL
from ssa.kernels.variates import Generator, binomial, poisson, uniform

Pool = Any  # A record of `thinning_state.POOL`.

_SERIES = tuple((-1.0) ** power / math.factorial(power + 1) for power in range(9, -1, -1))


@inlined
def reset(pool: Pool, count: float) -> None:
    pool.count, pool.survival, pool.loss, pool.newborn, pool.guests = count, 1.0, 0.0, 0.0, 0


@inlined
def mean(pool: Pool) -> float:
    """The mean count, without the guests."""
    return pool.count * pool.survival + pool.newborn


@inlined
def margin(variance: float) -> float:
    """Bernstein's inequality: a sum of Bernoulli and Poisson counts is hardly ever this far above its mean."""
    return TAIL / 3 + math.sqrt(TAIL**2 / 9 + 2 * TAIL * variance)


@subroutine
def age(pool: Pool, now: float) -> None:
    """Brings the distribution up to the time `now`. Nothing is drawn."""
    elapsed = now - pool.time
    if elapsed == 0:
        return
    decay = pool.death_rate * elapsed
    if decay < 0.1:
        kept = 0.0  # The share of the births in this time that are still alive: (1 - exp(-decay)) / decay.
        for coefficient in _SERIES:
            kept = kept * decay + coefficient
        lost = kept * decay
        left = 1 - lost
    else:
        left = math.exp(-decay)
        lost = 1 - left
        kept = lost / decay
    births = pool.birth_rate * elapsed
    pool.unseen += pool.newborn * lost + births * (1 - kept)
    pool.newborn = pool.newborn * left + births * kept
    pool.loss += pool.survival * lost  # 1 - survival, without the cancellation.
    pool.survival *= left
    pool.time = now


@subroutine
def draw(pool: Pool, generator: Generator) -> None:
    """Replaces the distribution by a count drawn from it."""
    if pool.loss <= 0.5:
        alive = pool.count - binomial(generator, pool.count, pool.loss)
    else:
        alive = binomial(generator, pool.count, pool.survival)
    for guest in range(pool.guests):
        alive += pool.guest_limits[guest] < pool.survival
    pool.died += pool.count + pool.guests - alive
    reset(pool, alive + poisson(generator, pool.newborn))


@subroutine
def add(pool: Pool, difference: int, generator: Generator) -> None:
    """Adds or removes molecules. A few added ones become guests; otherwise the count has to be drawn first."""
    if difference > 0 and pool.guests + difference <= MAX_GUESTS and pool.survival > 0.01:
        for _ in range(difference):
            pool.guest_limits[pool.guests] = uniform(generator) * pool.survival
            pool.guests += 1
    else:
        draw(pool, generator)
        pool.count += difference


@subroutine
def fit_band(pool: Pool, horizon: float) -> bool:
    """Sets a band, floor to ceiling, that holds the mean for about `horizon`, and its expiry. True if it moved.

    Any band round the mean is valid. A narrow one has to be moved often, and a wide one wastes candidates.
    """
    low = mean(pool)
    high = low + pool.guests
    birth, death = pool.birth_rate, pool.death_rate
    ahead = (birth - death * high) * horizon / (1 + death * horizon)
    noise = 3 * math.sqrt(high) + 3
    above, below = noise + max(ahead, 0.0), noise + max(-ahead, 0.0)
    moved = not above / 8 < pool.ceiling - high < 2 * above
    if pool.needs_floor:
        moved |= not below / 8 < low - pool.floor < 2 * below
    if moved:
        pool.ceiling, pool.floor = high + above, low - below
    # The mean heads for birth / death, ever more slowly: it cannot reach an edge sooner than at its present speed.
    wait = math.inf
    if birth > death * pool.ceiling:
        wait = (pool.ceiling - high) / (birth - death * high)
    elif pool.needs_floor and birth < death * pool.floor:
        wait = (low - pool.floor) / (death * low - birth)
    pool.expiry = pool.time + wait
    return moved


@inlined
def band_limits(pool: Pool) -> tuple[float, float]:
    """The least and greatest count until the expiry. The variance is at most the mean."""
    floor = max(pool.floor, 0.0)
    return max(floor - math.sqrt(2 * TAIL * floor), 0.0), np.floor(pool.ceiling + margin(pool.ceiling))


@inlined
def present_limits(pool: Pool) -> tuple[float, float]:
    """The least and greatest count right now: far tighter, if the pool was drawn a short while ago."""
    spread = margin(pool.count * pool.survival * pool.loss + pool.newborn)
    return max(mean(pool) - spread, 0.0), np.floor(mean(pool) + pool.guests + spread)
