"""What the simulator and every kernel agree on: the work to do, and how a kernel reports on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

#: A kernel returns to Python after about this many nominal seconds, so that it can be stopped.
SLICE_SECONDS = 0.015

#: Why compiled code returned.
DONE, PAUSED, FAULT = range(3)


class Batch(NamedTuple):
    """The arguments of `Simulator.advance`, checked and contiguous, and the array to fill."""

    starts: NDArray[np.int32]
    keys: NDArray[np.uint64]
    intervals: NDArray[np.float64]
    first_frame: int
    out: NDArray[np.int32]


BOUND_ARGUMENTS = 13  # How many arguments the lanes kernel takes.


class Bound(NamedTuple):
    """A kernel set up for one batch's arrays, which compiled code can run again and again.

    `call` is its address, or 0 if only Python can run it, and then its `BOUND_ARGUMENTS`. Before each call, `scratch`
    is reset to `fresh`. The arguments point into `kept`.
    """

    call: NDArray[np.int64]
    scratch: NDArray[np.int64]
    fresh: NDArray[np.int64]
    kept: tuple[NDArray[Any], ...] = ()


@dataclass(frozen=True)
class Pause:
    """The trajectories under way at a pause: their counts, and the simulated time that each has still to go."""

    states: NDArray[np.float64]
    time_left: NDArray[np.float64]


class Fault(Exception):
    """A trajectory cannot go on from `state`. If a count is negative there, `reaction` has just made it so."""

    def __init__(self, state: NDArray[Any], reaction: int) -> None:
        super().__init__(state, reaction)
        self.state, self.reaction = state, reaction


class Stopped(Exception):
    """The simulation was given up, because the caller's `stop` returned true."""


class Kernel(Protocol):
    #: Nominal seconds for each trajectory and frame, whatever happens in it.
    frame_cost: float

    def cost(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Nominal seconds per unit of simulated time in each state."""

    def run(self, batch: Batch) -> Iterator[Pause]:
        """Fills `batch.out`, pausing now and then. Raises `Fault`."""
