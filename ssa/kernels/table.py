"""The table kernel, for large networks: the direct method with a dependency graph and a tree of sums."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.batch import DONE, FAULT, SLICE_SECONDS, Batch, Fault, Pause
from ssa.kernels.laws import Laws
from ssa.kernels.tables import BEGUN, CULPRIT, FRAME, TRAJECTORY, Tables, as_lists, build_tables, new_values


class TableKernel:
    def __init__(self, laws: Laws) -> None:
        self._laws = laws
        readers: list[list[int]] = [[] for _ in range(laws.species)]
        for reaction, term in enumerate(laws.terms):
            for column in term.reads:
                readers[column].append(reaction)
        self._readers = as_lists(readers)
        self._depth = max(1, len(laws.terms) - 1).bit_length()
        updates = [sum(laws.scalar_costs[readers[column]].sum() for column, _ in change) for change in laws.changes]
        self._event_costs = 1e-9 * (20 + 8 * self._depth) + np.array(updates, dtype=np.float64)
        self.frame_cost = 1e-9 * (35 + 0.7 * laws.species)

    def cost(self, states: NDArray[Any]) -> NDArray[np.float64]:
        return (self._event_costs[:, None] * self._laws.rates(states)).sum(axis=0)

    @cached_property
    def _tables(self) -> Tables:
        return build_tables(self._laws, range(len(self._laws.terms)))

    def run(self, batch: Batch) -> Iterator[Pause]:
        from ssa.kernels.table_loop import advance  # numba takes a while to import.

        cursor, time_left, values = np.zeros(4, dtype=np.int64), np.zeros(1), new_values(self._laws)
        work = cursor, time_left, values, np.zeros(2, dtype=np.uint64), np.zeros(2 << self._depth)
        effort, state = int(SLICE_SECONDS / self._laws.scalar_costs.max(initial=5e-9)), values[: self._laws.species]
        while (status := advance(self._tables, self._readers, batch, *work, effort + 1)) != DONE:
            if status == FAULT:
                raise Fault(state, int(cursor[CULPRIT]))
            yield progress(batch, cursor, state, float(time_left[0]))


def progress(batch: Batch, cursor: NDArray[np.int64], state: NDArray[np.float64], left_in_frame: float) -> Pause:
    """The report at a pause of a kernel that takes one trajectory at a time."""
    if not cursor[BEGUN]:
        return Pause(np.zeros((0, len(state))), np.zeros(0))
    later = (batch.out.shape[1] - 1 - cursor[FRAME]) * batch.intervals[cursor[TRAJECTORY]]
    return Pause(state[None], np.array([left_in_frame + later]))
