"""Finding, opening and reading the stores that commands are pointed at."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.microstates import Microstates
from estimation.sources import GROUPS, PlainSource, WeightedSource
from grnmsm_sim.data.frames import Data
from grnmsm_sim.data.settings import EnsembleSettings, PlainSettings
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.models.treatments import last_step
from grnmsm_sim.results import npz
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.source import source_store
from ssa.errors import InputError, StoreError
from ssa.reduction.complexes import find_complexes
from ssa.storage.arrays import StoredArray
from ssa.storage.locations import file_system, is_url
from ssa.storage.store import Location, Store, is_store, resolve

STORE_NAME = "trajectories.zarr"
#: The arrays of `Microstates`, as a store's plan names them.
CELL_ARRAYS = "key_columns", "keys", "offsets", "feature_columns", "projection", "centres"


def find_store(location: Location) -> str | None:
    """The store at `location`, or inside it if that is the folder of a run."""
    return next((place for place in (resolve(location), f"{resolve(location)}/{STORE_NAME}") if is_store(place)), None)


def find_result(location: Location) -> Result | None:
    """The result in the file at `location`, a path or a URL. None if no file is there."""
    if not is_url(location := resolve(location)):
        return Result.load(location) if Path(location).is_file() else None
    files, path = file_system(location)
    if not files.isfile(path):
        return None
    with tempfile.TemporaryDirectory() as folder:
        files.get_file(path, copy := f"{folder}/result.npz")
        return npz.load(Path(copy), Result, location)


def stored_data(store: Store) -> Data:
    complexes = find_complexes(store.network, store.reduction.pairs) if store.reduction else None
    return replace(_frames(store), parts=complexes.parts if complexes else None)


def _frames(store: Store) -> Data:
    rows, length = store.committed
    if not rows or not length:
        raise StoreError(f"{store.location} holds no finished trajectories yet. Repeat its command with --resume.")
    layout, burn_in = Layout.of(store.network), store.attributes["progress"].get("burn_in")
    if store.network.treated:
        return _after_last_step(store)
    if store.method == "ssa":
        states, cores = store.states(), PlainSettings.of(store.settings).cores
        groups = GROUPS * max(1, min(math.ceil(cores / GROUPS), rows // states.chunks[0] // GROUPS))  # One task each.
        return Data(PlainSource.of([states], store.dt, groups), layout, store.network, burn_in)
    weights, parents, origins = (store.array(name) for name in ("weight", "parent", "origin"))
    source = WeightedSource(store.states(), weights, parents, origins, store.dt, range(rows), range(length))
    settings = EnsembleSettings.of(store.settings)
    burn_in, exits = min(settings.burn_in, length // 2), None if settings.exits is None else np.array(settings.exits)
    cells = stored_cells(store, settings.cells)
    return Data(source, layout, store.network, burn_in, cells, settings.basins, settings.relaxation, exits=exits)


def _after_last_step(store: Store) -> Data:
    """Of treated trajectories, only the frames after the last step can be at steady state."""
    network, time = last_step(store.network)
    states, first = store.states(), math.ceil(time / store.dt)
    if first >= states.shape[1] - 1:
        raise InputError(
            f"{store.location} ends before its treatment does, at time {time:g}, so it shows no steady state. "
            "Simulate for longer, or use `grnmsm fates`."
        )
    return Data(PlainSource.of([_Later(states, first)], store.dt), Layout.of(network), network)


@dataclass(frozen=True)
class _Later:
    """Stored trajectories from the frame `first` on."""

    states: StoredArray
    first: int

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, length, species = self.states.shape
        return rows, length - self.first, species

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.states.chunks

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray[Any]:
        rows, frames = index
        return self.states[rows, self.first + frames.start : self.first + frames.stop]


def stored_cells(store: Store, kind: str, name: str = "cells") -> Microstates:
    """The microstates that a weighted ensemble's bins are made of. The store's format calls them cells."""
    return Microstates(kind, *(store.plan(f"{name}_{array}") for array in CELL_ARRAYS))


def result_store(result: Result) -> Store | None:
    """The store that a result was made from, unless it is gone or another run's has taken its place."""
    location = result.provenance.get("store")
    return source_store(location, result.method, result.network, result.provenance) if location else None
