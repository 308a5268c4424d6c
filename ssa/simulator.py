"""Exact stochastic simulation of many trajectories of a network, by whichever kernel suits it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import InputError
from ssa.kernels.batch import Batch, Bound, Fault, Kernel
from ssa.kernels.batch import Stopped as Stopped
from ssa.kernels.choice import build_kernel, choose_kernel
from ssa.kernels.faults import GrowthWatch, explain
from ssa.kernels.lanes import Lanes
from ssa.kernels.laws import find_laws
from ssa.model.checks import nearest_counts
from ssa.model.network import MAX_COUNT, Network
from ssa.reduction.pairs import Reduction

_COST_BLOCK = 1_000_000  # Propensities held at once by `cost`.


class Simulator:
    """Advances states of `network`. It may be shared by threads, and pickled.

    `kernel` is "auto", "lanes", "table" or "thinning". All are exact, but each makes other trajectories from the
    same keys, so the choice depends on the network alone. The reactions numbered in `muted` never fire.
    With a `reduction` of its fast reactions the simulation is no longer exact. Its states are still the network's.
    """

    def __init__(
        self, network: Network, *, kernel: str = "auto", muted: Sequence[int] = (), reduction: Reduction | None = None
    ) -> None:
        network.require_untreated("A Simulator")
        self.network, self.reduction = network, reduction
        self.muted = tuple(sorted({int(reaction) for reaction in muted}))
        if any(not 0 <= reaction < len(network.reactions) for reaction in self.muted):
            raise InputError(f"Cannot mute {self.muted}. Use reaction numbers from 0 to {len(network.reactions) - 1}.")
        self._laws = find_laws(network).muting(self.muted)
        self._kernel: Kernel
        if reduction and reduction.averages:
            from ssa.reduction.kernel import Averaged  # numba takes a while to import.

            self.kernel, self._kernel = "lanes", Averaged(network, reduction.pairs, self.muted)
        else:
            simulated = reduction.slowed(network) if reduction else network
            self.kernel = choose_kernel(simulated) if kernel == "auto" else kernel
            self._kernel = build_kernel(self.kernel, simulated, self.muted)
        #: Nominal seconds of overhead for each trajectory and frame.
        self.frame_cost = self._kernel.frame_cost

    def advance(
        self,
        states: ArrayLike,
        keys: ArrayLike,
        dt: ArrayLike,
        *,
        frames: int = 1,
        first_frame: int = 0,
        stop: Callable[[], bool] | None = None,
    ) -> NDArray[np.int32]:
        """The states at dt, 2 dt, ..., shape (n, frames, species), from `states` of shape (n, species).

        `keys`, shape (n,), come from `ssa.streams.stream_keys`. `dt` is one time, or one for each trajectory.
        Frame k depends only on the state before it, the key, `first_frame + k` and `dt`.
        `stop` is asked many times a second, and `Stopped` is raised once it returns true.
        """
        batch = self._batch(states, keys, dt, frames, first_frame)
        if stop is not None and stop():
            raise Stopped
        if batch.out.size:
            watch = GrowthWatch(self.network, self._laws)
            try:
                for progress in self._kernel.run(batch):
                    if stop is not None and stop():
                        raise Stopped
                    watch.check(progress)
            except Fault as fault:
                raise explain(self.network, fault) from None
        return batch.out

    def start(self, states: NDArray[Any], keys: NDArray[np.uint64]) -> NDArray[np.int32]:
        return states.astype(np.int32)

    def advance_frames(
        self, cells: NDArray[Any], keys: NDArray[np.uint64], frames: range, dt: float, stop: Callable[[], bool]
    ) -> NDArray[np.int32]:
        return self.advance(cells, keys, dt, frames=len(frames), first_frame=frames.start, stop=stop)

    def to_stored(self, cells: NDArray[Any], frames: range, dt: float) -> list[NDArray[Any]]:
        network = self.network
        derived = [network.evaluate(network.observables[name], cells) for name in network.derived_species]
        return [np.dstack([cells, *map(nearest_counts, derived)]) if derived else cells]

    def from_stored(self, stored: Sequence[NDArray[Any]]) -> NDArray[np.int32]:
        return stored[0][:, : len(self.network.species)]

    def bind(self, batch: Batch) -> Bound:
        """For compiled code, which checks nothing. A batch that does not end in one call must go to `advance`."""
        if isinstance(self._kernel, Lanes):
            return self._kernel.bind(batch)
        return Bound(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))

    def cost(self, states: ArrayLike) -> NDArray[np.float64]:
        """Nominal CPU seconds per unit of simulated time in each of `states`, in a full batch. Not a timing."""
        states = self._shaped(states)
        blocks = np.array_split(states, 1 + len(states) * len(self.network.reactions) // _COST_BLOCK)
        return np.concatenate([self._kernel.cost(block) for block in blocks])

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Simulator, kernel=self.kernel, muted=self.muted, reduction=self.reduction), (self.network,)

    def __repr__(self) -> str:
        return f"<Simulator of {self.network.name!r}: {self.kernel} kernel>"

    def _shaped(self, states: ArrayLike) -> NDArray[Any]:
        states = np.asarray(states)
        if states.ndim != 2 or states.shape[1] != len(self.network.species):
            raise InputError(f"States have the shape {states.shape}. Give (n, {len(self.network.species)}).")
        return states

    def _batch(self, states: ArrayLike, keys: ArrayLike, dt: ArrayLike, frames: int, first_frame: int) -> Batch:
        states, keys, dt = self._shaped(states), np.asarray(keys), np.asarray(dt, dtype=np.float64)
        count = len(states)
        if states.dtype.kind not in "iu" or states.min(initial=0) < 0 or states.max(initial=0) > MAX_COUNT:
            raise InputError(f"States must be integers from 0 to {MAX_COUNT:,}.")
        if keys.shape != (count,) or keys.dtype.kind not in "iu":
            raise InputError(f"Give one integer key for each of the {count} states, as `stream_keys` makes them.")
        if dt.shape not in ((), (count,)) or not (np.isfinite(dt) & (dt >= 0)).all():
            raise InputError("The time between frames must be finite and 0 or more: one value, or one for each state.")
        if not 0 <= first_frame <= first_frame + frames < 2**63:
            raise InputError(f"Cannot make {frames} frames from number {first_frame}. Both must be 0 or more.")
        return Batch(
            starts=np.array(states, dtype=np.int32, order="C"),
            keys=np.array(keys, dtype=np.uint64),
            intervals=np.full(count, dt),
            first_frame=int(first_frame),
            out=np.empty((count, frames, states.shape[1]), dtype=np.int32),
        )
