"""Unweighted trajectories, with or without a treatment, written by the workers straight into a store."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.dynamics import Dynamics
from ssa.parallel.cluster import Cluster, Stop
from ssa.simulator import Simulator, Stopped
from ssa.storage.arrays import StoredArray
from ssa.storage.store import Store
from ssa.streams import stream_keys

CHUNK_VALUES = 2**20
LANES = 32  # Enough trajectories in one task to keep every lane of the vector kernel busy.

_building = threading.Lock()


@dataclass(frozen=True)
class StoredModel:
    """Names a store's simulator in a few bytes, so that a task need not carry the network."""

    location: str
    fingerprint: str

    @classmethod
    def of(cls, store: Store) -> StoredModel:
        identity = [*map(store.attributes.get, ("network", "kernel", "reduction")), store.settings.get("time")]
        return cls(store.location, hashlib.sha256(json.dumps(identity).encode()).hexdigest())

    def dynamics(self) -> Dynamics:
        """Built once in each process, and shared by its threads."""
        with _building:
            return _dynamics(self)


@lru_cache(maxsize=8)
def _dynamics(model: StoredModel) -> Dynamics:
    store = Store(model.location)
    if store.network.treated:
        from ssa.course import Course  # numba takes a while to import.

        return Course(store.network, store.settings["time"])
    return Simulator(store.network, kernel=store.attributes["kernel"], reduction=store.reduction)


def fill(
    store: Store,
    cluster: Cluster,
    starts: NDArray[np.integer],
    rows: range,
    frames: range,
    stop: Stop,
    *,
    mend: bool = False,
    done: Callable[[float], None] | None = None,
) -> tuple[int, int]:
    """Simulates `frames` of the trajectories `rows`; both begin at the start of a chunk. Earlier frames must exist.

    Trajectory i starts in starts[i % len(starts)]. With `mend`, chunks that are already whole are kept.
    Returns how far all went before `stop`: the rows up to which every frame is written, and the
    frame up to which every row is. `done` is told the share of the work that has ended.
    """
    arrays = [store.array(name, extent=(rows.stop, frames.stop)) for name in store.array_names]
    width = arrays[0].chunks[0]
    # Workers and task sizes change no result: a trajectory's stream depends on the seed and its number alone.
    width *= max(1, min(LANES // width, -(-len(rows) // (width * cluster.workers))))
    blocks = [range(row, min(row + width, rows.stop)) for row in range(rows.start, rows.stop, width)]
    model = StoredModel.of(store)
    calls = [
        (model, arrays, store.seed, store.dt, starts[np.array(block) % len(starts)], block, frames, stop, mend)
        for block in blocks
    ]
    ended = iter(range(1, len(calls) + 1))
    reached = cluster.map(_fill_block, calls, done and (lambda: done(next(ended) / len(calls))))
    short = [block.start for block, frame in zip(blocks, reached, strict=True) if frame < frames.stop]
    return min(short, default=rows.stop), min(reached, default=frames.stop)


def _fill_block(
    model: StoredModel,
    arrays: list[StoredArray],
    seed: int,
    dt: float,
    states: NDArray[np.integer],
    block: range,
    frames: range,
    stop: Stop,
    mend: bool,
) -> int:
    """Simulates the trajectories `block` chunk by chunk. Returns the frame up to which they are written."""
    rows, keys, length = slice(block.start, block.stop), stream_keys(seed, np.array(block)), arrays[0].chunks[1]
    last = None  # The frame before the next chunk, if this task has just written it.
    for first in range(frames.start, frames.stop, length):
        if stop():
            return first
        end = min(first + length, frames.stop)
        if mend and all(array.read_if_whole((rows, slice(first, end))) is not None for array in arrays):
            last = None
            continue
        dynamics = model.dynamics()
        if first:
            cells = dynamics.from_stored(last or [array[rows, first - 1] for array in arrays])
        else:
            cells = dynamics.start(states, keys)
        try:
            new = dynamics.advance_frames(cells, keys, range(max(first, 1), end), dt, stop)
        except Stopped:
            return first
        new = new if first else np.concatenate([cells[:, None], new], axis=1)  # Frame 0 is the start itself.
        stored = dynamics.to_stored(new, range(first, end), dt)
        for array, part in zip(arrays, stored, strict=True):
            array[rows, first:end] = part
        last = [part[:, -1] for part in stored]
    return frames.stop
