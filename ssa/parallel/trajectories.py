"""Plain trajectories, written by the workers straight into a store."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.model.network import MAX_COUNT, Network
from ssa.parallel.cluster import Cluster, Stop
from ssa.simulator import Simulator, Stopped
from ssa.storage.arrays import StoredArray
from ssa.storage.store import Store
from ssa.streams import stream_keys

CHUNK_VALUES = 2**20
LANES = 32  # Trajectories that keep a vector kernel full.

_building = threading.Lock()


@dataclass(frozen=True)
class StoredModel:
    """Names a store's simulator in a few bytes, so that a task need not carry the network."""

    location: str
    fingerprint: str

    @classmethod
    def of(cls, store: Store) -> StoredModel:
        identity = json.dumps(
            [*map(store.attributes.get, ("network", "kernel", "reduction")), store.settings.get("time")]
        )
        return cls(store.location, hashlib.sha256(identity.encode()).hexdigest())

    def simulator(self) -> Simulator:
        with _building:
            return _simulator(self)


@lru_cache(maxsize=8)
def _simulator(model: StoredModel) -> Simulator:
    store = Store(model.location)
    return Simulator(store.network, kernel=store.attributes["kernel"], reduction=store.reduction)


def with_derived(network: Network, states: NDArray[np.int32]) -> NDArray[np.int32]:
    """`states` with a column for each species that a rule computes, rounded to a count."""
    if not network.derived_species:
        return states
    values = np.stack([network.evaluate(network.observables[name], states) for name in network.derived_species], -1)
    return np.concatenate([states, nearest_counts(values)], axis=-1)


def nearest_counts(values: NDArray[np.float64]) -> NDArray[np.int32]:
    return np.clip(np.nan_to_num(values).round(), 0, MAX_COUNT).astype(np.int32)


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
    task: Callable[..., int] | None = None,
) -> tuple[int, int]:
    """Simulates `frames` of the trajectories `rows`; both begin on a chunk's edge. Earlier frames must exist.

    Trajectory i starts in starts[i % len(starts)]. With `mend`, chunks that are already whole are kept.
    Returns how far all went before `stop`: the rows up to which every frame is written, and the
    frame up to which every row is. `done` is told the share of the work that has ended.
    `task` stands in for `_fill_block`.
    """
    array = store.array(extent=(rows.stop, frames.stop))
    width = array.chunks[0]
    # Workers and task sizes change no result: a trajectory's stream depends on the seed and its number alone.
    width *= max(1, min(LANES // width, -(-len(rows) // (width * cluster.workers))))
    blocks = [range(row, min(row + width, rows.stop)) for row in range(rows.start, rows.stop, width)]
    model = StoredModel.of(store)
    calls = [
        (model, array, store.seed, store.dt, starts[np.array(block) % len(starts)], block, frames, stop, mend)
        for block in blocks
    ]
    ended = iter(range(1, len(calls) + 1))
    reached = cluster.map(task or _fill_block, calls, done and (lambda: done(next(ended) / len(calls))))
    short = [block.start for block, frame in zip(blocks, reached, strict=True) if frame < frames.stop]
    return min(short, default=rows.stop), min(reached, default=frames.stop)


def _fill_block(
    model: StoredModel,
    array: StoredArray,
    seed: int,
    dt: float,
    states: NDArray[np.integer],
    block: range,
    frames: range,
    stop: Stop,
    mend: bool,
) -> int:
    """Returns the frame up to which the block is written."""
    if stop():
        return frames.start
    simulator = model.simulator()
    rows, species = slice(block.start, block.stop), len(simulator.network.species)
    keys = stream_keys(seed, np.array(block))
    if frames.start:
        states = array[rows, frames.start - 1, :species]
    for first in range(frames.start, frames.stop, array.chunks[1]):
        span = slice(first, min(first + array.chunks[1], frames.stop))
        data = array.read_if_whole((rows, span)) if mend else None
        if data is None:
            begin = max(first, 1)  # Frame 0 is the start itself.
            try:
                new = simulator.advance(states, keys, dt, frames=span.stop - begin, first_frame=begin, stop=stop)
            except Stopped:
                return first
            data = new if first else np.concatenate([states[:, None].astype(np.int32), new], axis=1)
            array[rows, span] = with_derived(simulator.network, data)
        states = data[:, -1, :species]
        if stop():
            return span.stop
    return frames.stop
