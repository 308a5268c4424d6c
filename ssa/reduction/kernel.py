"""The kernel of an averaged network: it simulates the totals, and draws the fast species anew for each frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.errors import InputError
from ssa.kernels.batch import Batch, Fault, Kernel, Pause
from ssa.kernels.choice import build_kernel
from ssa.model.network import Network
from ssa.reduction import loops
from ssa.reduction.averaging import Tabulated, find_averaging
from ssa.reduction.pairs import Pair

_DRAW_COST = 1.5e-8  # Nominal seconds for each frame and fast species.
_BLOCK = 2**15  # Frames that are drawn at once.


class Averaged:
    def __init__(self, network: Network, pairs: tuple[Pair, ...], muted: tuple[int, ...]) -> None:
        if (averaging := find_averaging(network, pairs)) is None:
            raise InputError(f"The fast reactions of {network.name!r} cannot be averaged exactly. Slow them instead.")
        self._averaging = averaging
        self._muted = tuple(row for row, reaction in enumerate(averaging.slow) if reaction in muted)
        lanes = self._lanes(averaging.tabulated(averaging.totals(network.initial_state[None])))
        self.frame_cost = lanes.frame_cost + _DRAW_COST * len(averaging.complexes.constants)

    def cost(self, states: NDArray[Any]) -> NDArray[np.float64]:
        totals = self._averaging.totals(states)
        return self._lanes(self._averaging.tabulated(totals)).cost(totals)

    def run(self, batch: Batch) -> Iterator[Pause]:
        averaging = self._averaging
        reached = starts = averaging.totals(batch.starts)
        while True:
            tabulated = averaging.tabulated(reached)
            try:
                yield from self._lanes(tabulated).run(batch._replace(starts=starts))
                break
            except Fault as fault:
                if tabulated.holds(fault.state):
                    raise Fault(fault.state, averaging.slow[fault.reaction]) from None
                reached = np.vstack([reached, fault.state.astype(np.int32)])  # The same paths again, in larger tables.
        seeds = np.empty(batch.out.shape[:2], np.uint64)
        loops.frame_seeds(batch.keys, batch.first_frame, seeds)
        states = batch.out.reshape(seeds.size, -1)
        for first in range(0, seeds.size, _BLOCK):
            averaging.draw(states[first : first + _BLOCK], seeds.reshape(-1)[first : first + _BLOCK])

    def _lanes(self, tabulated: Tabulated) -> Kernel:
        return build_kernel("lanes", tabulated.network, self._muted)
