"""What a simulator must offer for its trajectories to be stored, resumed and mended."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Dynamics(Protocol):
    """Advances cells from frame to frame. `Simulator` and `Course` both meet it.

    A cell is a row of numbers that holds all that its future depends on. Only the class itself reads that row.
    Frame k is at the time k × dt, and depends only on the cell at frame k - 1, its key, k and dt.
    """

    def start(self, states: NDArray[Any], keys: NDArray[np.uint64]) -> NDArray[Any]:
        """The cells at frame 0, shape (n, width), from their counts, shape (n, species)."""

    def advance_frames(
        self, cells: NDArray[Any], keys: NDArray[np.uint64], frames: range, dt: float, stop: Callable[[], bool]
    ) -> NDArray[Any]:
        """The cells at `frames`, shape (n, frames, width), from those one frame earlier. It may raise `Stopped`."""

    def to_stored(self, cells: NDArray[Any], frames: range, dt: float) -> Sequence[NDArray[Any]]:
        """The cells at `frames`, as a block (n, frames, columns) for each of the store's `array_names`."""

    def from_stored(self, stored: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """The cells, shape (n, width), from one frame of each of those arrays."""
