"""Trajectories under a treatment, written by the workers straight into a store."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ssa.course import Course, frame_times
from ssa.model.expression import Symbol
from ssa.parallel.cluster import Stop
from ssa.parallel.trajectories import StoredModel, nearest_counts
from ssa.simulator import Stopped
from ssa.storage.arrays import StoredArray
from ssa.storage.store import SETTING, Store
from ssa.streams import stream_keys


@lru_cache(maxsize=8)
def _course(model: StoredModel) -> Course:
    store = Store(model.location)
    return Course(store.network, store.settings["time"])


def fill_treated_block(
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
    """A task of `trajectories.fill`. Each chunk starts from the counts and settings with which the last one ended."""
    course, rows, keys = _course(model), slice(block.start, block.stop), stream_keys(seed, np.array(block))
    treatment, network, width = course.treatment, course.network, len(course.treatment.settings)
    settings = replace(array, name=SETTING, shape=(*array.shape[:2], width), chunks=(*array.chunks[:2], width))
    arrays = [array, settings] if width else [array]
    for first in range(frames.start, frames.stop, array.chunks[1]):
        if stop():
            return first
        span = slice(first, min(first + array.chunks[1], frames.stop))
        if mend and all(each.read_if_whole((rows, span)) is not None for each in arrays):
            continue
        cells = treatment.cells(array[rows, first - 1]) if first else course.start(states, keys)
        if first and width:
            cells[:, treatment.settings] = settings[rows, first - 1]
        begin = max(first, 1)  # Frame 0 is the start itself.
        times = frame_times(range(begin - 1, span.stop), dt)
        try:
            new = course.advance(cells, keys, times, first_frame=begin, stop=stop)
        except Stopped:
            return first
        new, times = (new, times[1:]) if first else (np.concatenate([cells[:, None], new], axis=1), times)
        derived = [treatment.evaluate(treatment.live(Symbol(name)), new, times) for name in network.derived_species]
        if width:
            settings[rows, span] = new[..., treatment.settings]
        array[rows, span] = np.dstack([treatment.counts(new), *map(nearest_counts, derived)])
    return frames.stop
