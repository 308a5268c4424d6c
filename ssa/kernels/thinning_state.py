"""The records and arrays that the thinning kernel and its compiled loop share.

A *pool* is a species whose births and deaths are drawn in bulk, and any other reaction is a *single event*. A pool's
*band* is a range that holds its mean until the band's *expiry*. Its *guests* are molecules that single events have
added since its count was last drawn. A *gate* is a group of single events that all need one species, usually a promoter
state; it is *open* while that species is present.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.tables import INDEX, Lists

#: At any one moment a count is beyond a bound with a probability of at most exp(-TAIL), which is 4e-18.
TAIL = 40.0

#: How many molecules that single events gave to a pool are followed one by one, before the pool is drawn.
MAX_GUESTS = 16

#: Reactions first:end of the tables, none of which can fire while values[column] is 0.
GATE = np.dtype([("column", INDEX), ("first", INDEX), ("end", INDEX), ("place", np.int32)], align=True)

#: A pool holds Binomial(count, survival) + Poisson(newborn) molecules at `time`, and the guests that are alive.
POOL = np.dtype(
    [
        *[(name, INDEX) for name in ("column", "first_birth", "first_death", "end", "first_remain", "end_remain")],
        *[(name, bool) for name in ("needs_ceiling", "needs_floor")],
        ("guests", np.int64),
        *[(name, float) for name in ("time", "count", "survival", "loss", "newborn", "birth_rate", "death_rate")],
        *[(name, float) for name in ("ceiling", "floor", "expiry")],  # The mean is within these until the expiry.
        *[(name, float) for name in ("died", "unseen")],  # Deaths drawn, and the mean of those born and dead unseen.
        ("guest_limits", float, MAX_GUESTS),  # A guest lives while `survival` is above its limit.
    ],
    align=True,
)

#: `alarm` is no later than any expiry, `total` bounds the rate of single events, and the last two are list lengths.
CLOCK = np.dtype(
    [*[(name, float) for name in ("now", "end", "alarm", "total")], ("open", np.int64), ("noted", np.int64)], align=True
)


class Wiring(NamedTuple):
    """What never changes. Reactions are numbered as in the tables: single events first, gate by gate."""

    pool_of: NDArray[np.int32]  # For each species, or -1.
    remains: NDArray[Any]
    gates_reading: Lists  # For each species.
    pools_read: Lists  # For each single event.
    pools_retuned: Lists  # For each single event, the pools whose birth or death rate it may change.


class ThinningWork(NamedTuple):
    """What a call changes. `values` are exact counts, and `bounds` the same with bounds in place of the pools."""

    clock: NDArray[Any]
    pools: NDArray[Any]
    gates: NDArray[Any]
    values: NDArray[np.float64]
    bounds: NDArray[np.float64]
    partial_sums: NDArray[np.float64]  # Of the bounds on propensities, within each gate.
    open_gates: NDArray[np.uint32]
    open_sums: NDArray[np.float64]
    noted: NDArray[np.uint32]
    generator: NDArray[np.uint64]
