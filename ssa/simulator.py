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
    """Simulates many trajectories of a network exactly, in memory. It may be shared by threads, and pickled.

    Parameters
    ----------
    network : Network
        It must have no events, and no rate that reads the time.
    kernel : {"auto", "lanes", "table", "thinning"}, default "auto"
        The algorithm; see docs/kernels.md. All are exact, but each makes other trajectories from the same keys, so
        "auto" chooses by the network alone. Averaged fast reactions always use "lanes".
    muted : sequence of int, default ()
        The numbers, from 0, of reactions that never fire.
    reduction : Reduction, optional
        Fast reactions to average or slow, such as a store's `reduction`. The simulation is then no longer exact. Its
        states are still in the network's species.

    Attributes
    ----------
    kernel : str
        The kernel that was chosen.
    frame_cost : float
        Nominal CPU seconds of overhead for each trajectory and frame. See `cost`.

    Raises
    ------
    InputError
        If the network has a treatment, or there is no such kernel or reaction.

    See Also
    --------
    grnmsm_sim.simulate : Simulates in parallel into a store, and follows treatments.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> network = gm.Network([gm.Reaction("-> a", rate=10), gm.Reaction("a ->", rate=1)])
    >>> gm.Simulator(network).advance([[0], [50]], gm.stream_keys(1, range(2)), dt=0.5, frames=100).shape
    (2, 100, 1)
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
        """Simulates from `states`, and records the counts at the times dt, 2 dt, and so on.

        A frame depends only on the state before it, the key, the frame's number and `dt`. So a trajectory is the same
        whether it is made in one call or in several, alone or with others.

        Parameters
        ----------
        states : array_like of int, shape (n, species)
            The counts to start from, in the order of `network.species`.
        keys : array_like of int, shape (n,)
            Each trajectory's random stream, from `stream_keys`.
        dt : float or array_like, shape (n,)
            The time between frames, in the network's time unit: one value, or one for each trajectory.
        frames : int, default 1
            How many frames to record.
        first_frame : int, default 0
            The number of the first of them. To continue with the same keys, add the frames made so far; else their
            random numbers are used again.
        stop : callable, optional
            Takes no arguments, and is called many times a second. Once it returns true, `ssa.simulator.Stopped` is
            raised.

        Returns
        -------
        ndarray of int32, shape (n, frames, species)
            The counts. The start itself is not among them.

        Raises
        ------
        InputError
            If an argument has the wrong shape or range.
        SimulationError
            If a count or a propensity becomes negative, or a population explodes.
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
        """The cells at frame 0 of a store. Without a treatment, a cell is just its counts.

        Parameters
        ----------
        states : ndarray of int, shape (n, species)
            The counts.
        keys : ndarray of uint64, shape (n,)
            Not used: nothing happens at time 0.

        Returns
        -------
        ndarray of int32, shape (n, species)
            A copy of `states`.
        """
        return states.astype(np.int32)

    def advance_frames(
        self, cells: NDArray[Any], keys: NDArray[np.uint64], frames: range, dt: float, stop: Callable[[], bool]
    ) -> NDArray[np.int32]:
        """`advance` through evenly spaced frames, for writing into a store.

        Parameters
        ----------
        cells : ndarray, shape (n, species)
            The cells one frame before `frames`.
        keys : ndarray of uint64, shape (n,)
            Each cell's random stream, from `stream_keys`.
        frames : range
            The numbers of the frames to make. Frame k is at the time k × `dt`.
        dt : float
            The time between frames.
        stop : callable
            Takes no arguments, and is called many times a second. Once it returns true, `ssa.simulator.Stopped` is
            raised.

        Returns
        -------
        ndarray, shape (n, frames, species)
            The cells at those frames.
        """
        return self.advance(cells, keys, dt, frames=len(frames), first_frame=frames.start, stop=stop)

    def to_stored(self, cells: NDArray[Any], frames: range, dt: float) -> list[NDArray[Any]]:
        """Cells as a store holds them.

        Parameters
        ----------
        cells : ndarray, shape (n, frames, species)
            The cells at `frames`.
        frames : range
            The frames' numbers.
        dt : float
            The time between frames.

        Returns
        -------
        list of ndarray
            One array: the counts, with a further column for each of the network's `derived_species`.
        """
        network = self.network
        derived = [network.evaluate(network.observables[name], cells) for name in network.derived_species]
        return [np.dstack([cells, *map(nearest_counts, derived)]) if derived else cells]

    def from_stored(self, stored: Sequence[NDArray[Any]]) -> NDArray[np.int32]:
        """The cells that a stored frame describes, from which a run can go on.

        Parameters
        ----------
        stored : sequence of ndarray, each of shape (n, columns)
            One frame of each array that `to_stored` gives.

        Returns
        -------
        ndarray, shape (n, species)
            The cells.
        """
        return stored[0][:, : len(self.network.species)]

    def bind(self, batch: Batch) -> Bound:
        """Prepares the kernel to be called from compiled code, as the compiled ensemble does. Nothing is checked.

        Parameters
        ----------
        batch : ssa.kernels.batch.Batch
            The arrays that the kernel is to read and fill. If one call does not finish them, use `advance`.

        Returns
        -------
        ssa.kernels.batch.Bound
            The kernel's address and arguments. The address is 0 if only Python can run this kernel.
        """
        if isinstance(self._kernel, Lanes):
            return self._kernel.bind(batch)
        return Bound(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))

    def cost(self, states: ArrayLike) -> NDArray[np.float64]:
        """How much CPU time a unit of simulated time takes, for each trajectory of a full batch.

        The cost is nominal: it comes from a formula, not a timing, and so is the same on every machine.

        Parameters
        ----------
        states : array_like, shape (n, species)
            The counts at which the rates are taken.

        Returns
        -------
        ndarray of float, shape (n,)
            Nominal CPU seconds per unit of simulated time.
        """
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
