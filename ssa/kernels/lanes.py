"""The lanes kernel, for small networks: runs the code that `lanes_code` writes."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.kernels import lanes_code, native
from ssa.kernels.batch import DONE, FAULT, SLICE_SECONDS, Batch, Bound, Fault, Pause
from ssa.kernels.lanes_code import ACTIVE, COUNTS, FAULTY, LANES, LAST_CHANGE, TIME_LEFT, TRAJECTORY, WAITING
from ssa.kernels.lanes_shape import Shape, StateColumns
from ssa.kernels.laws import Laws

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 9, *[ctypes.c_int64] * 4)


class Lanes:
    def __init__(self, laws: Laws, promoters: Iterable[StateColumns] = ()) -> None:
        """`promoters` are the conserved groups of one copy."""
        self._laws = laws
        self._shape = Shape(laws.species, laws.terms, laws.changes).merging(promoters if lanes_code.MERGES else ())
        self._functions: dict[int, Any] = {}
        self._event_cost = 1e-9 * (3.5 + 0.16 * (len(laws.terms) + laws.species) + laws.effort)
        self.frame_cost = 1e-9 * (15 + 3 * laws.species) + self._event_cost

    def cost(self, states: NDArray[Any]) -> NDArray[np.float64]:
        return self._event_cost * self._laws.rates(states).sum(axis=0)

    def source(self, width: int = LANES) -> str:
        """The kernel as LLVM IR."""
        return lanes_code.write(self._shape, width)

    def run(self, batch: Batch) -> Iterator[Pause]:
        trajectories, frames, species = batch.out.shape
        work, scratch, arguments = self._arguments(batch)
        control, done, width = scratch[:4], scratch[4 + trajectories :], _width(trajectories)
        while (status := self._function(width)(*arguments)) != DONE:
            if status == FAULT:
                raise self._fault(work[: COUNTS + species, control[FAULTY]])
            if status == lanes_code.NOT_ONE_COPY:
                yield from Lanes(self._laws).run(batch)
                return
            busy = np.flatnonzero(control[ACTIVE] >> np.arange(LANES) & 1)
            running = work[TRAJECTORY, busy].view(np.int64)
            later = (frames - 1 - done[running]) * batch.intervals[running]
            yield Pause(work[COUNTS : COUNTS + species, busy].T, work[TIME_LEFT, busy] + later)
            if _width(len(busy)) < width:  # Few trajectories are left: move them into a narrower kernel.
                work[:, : len(busy)] = work[:, busy]
                control[ACTIVE], width = 2 ** len(busy) - 1, _width(len(busy))

    def bind(self, batch: Batch) -> Bound:
        work, scratch, arguments = self._arguments(batch)
        address = ctypes.cast(self._function(LANES), ctypes.c_void_p).value
        return Bound(np.array([address, *arguments], np.int64), scratch, scratch.copy(), (work, *batch[:3], batch.out))

    def _arguments(self, batch: Batch) -> tuple[NDArray[np.float64], NDArray[np.int64], list[int]]:
        """The work array; the control array, the queue and the frames done, end to end; and the kernel's arguments."""
        trajectories, frames, species = batch.out.shape
        work = _aligned_zeros(COUNTS + species + len(self._shape.promoters), LANES)
        scratch = np.zeros(4 + 2 * trajectories, np.int64)
        control, queue, done = scratch[:4], scratch[4 : 4 + trajectories], scratch[4 + trajectories :]
        control[WAITING], queue[:] = trajectories, np.arange(trajectories)
        arrays = work, control, queue, done, self._laws.constants, batch.starts, batch.keys, batch.intervals, batch.out
        steps = max(1, int(SLICE_SECONDS / (LANES * self._event_cost)))
        return work, scratch, [*(array.ctypes.data for array in arrays), trajectories, frames, batch.first_frame, steps]

    def _function(self, width: int) -> Any:
        if width not in self._functions:
            self._functions[width] = _compiled(self._shape, width)
        return self._functions[width]

    def _fault(self, lane: NDArray[np.float64]) -> Fault:
        state = lane[COUNTS:]
        if state.min() >= 0:
            return Fault(state, -1)
        channel = int(lane[LAST_CHANGE].view(np.int64)) % 2**self._shape.channel_bits
        change, reactions = list(self._shape.channels.items())[channel]
        before = state.copy()
        for column, difference in change:
            before[column] -= difference
        rates = self._laws.rates(before[None])
        return Fault(state, reactions[rates[reactions, 0].argmax()])


def _width(trajectories: int) -> int:
    """The vector width to use. A few trajectories would leave most lanes of the widest idle."""
    return 4 if trajectories <= 4 else 8 if trajectories <= 8 else LANES


@lru_cache(maxsize=256)
def _compiled(shape: Shape, width: int) -> Callable[..., int]:
    return _SIGNATURE(native.address(lanes_code.write(shape, width)))


def _aligned_zeros(rows: int, columns: int) -> NDArray[Any]:
    """A vector that straddles two cache lines is slow to load and store."""
    spare = np.zeros(rows * columns + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + rows * columns].reshape(rows, columns)
