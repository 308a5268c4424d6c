"""Finding, opening and reading the stores that commands are pointed at."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from estimation.sources import PlainSource, WeightedSource
from grnmsm_sim.binning import stored_cells
from grnmsm_sim.fitting import Data
from grnmsm_sim.layout import Layout
from ssa.errors import InputError, StoreError
from ssa.store import Location, Store, claim, is_store, require_free, resolve

STORE_NAME = "trajectories.zarr"


def find_store(location: Location) -> str | None:
    """The store at `location`, or inside it if that is the folder of a run."""
    return next((place for place in (resolve(location), f"{resolve(location)}/{STORE_NAME}") if is_store(place)), None)


@dataclass
class Destination:
    """Where a store is to be written. `previous` is the one already there, if the run is being resumed."""

    location: str
    previous: Store | None
    temporary: bool = False
    _owners: list[Any] = field(default_factory=list)

    def keep_for(self, owner: Any) -> None:
        """A temporary store lives as long as `owner`."""
        self._owners.append(owner)


@contextmanager
def destination(location: Location | None, resume: bool) -> Iterator[Destination]:
    """Holds `location` against other runs. None is a temporary folder."""
    if location is None:
        if resume:
            raise InputError("--resume needs --out, to say which run to continue.")
        folder = tempfile.mkdtemp(prefix="grnmsm-")
        target = Destination(f"{folder}/{STORE_NAME}", None, temporary=True)
        try:
            yield target
        finally:
            if target._owners:
                weakref.finalize(target._owners[0], shutil.rmtree, folder, ignore_errors=True)
            else:
                shutil.rmtree(folder, ignore_errors=True)
        return
    with claim(location):
        previous = Store(location) if resume and is_store(location) else None
        if previous is None:  # Also when resuming a run that died before it had stored anything.
            require_free(location)
        yield Destination(resolve(location), previous)


def stored_data(store: Store) -> Data:
    rows, length = store.committed
    if not rows or not length:
        raise StoreError(f"{store.location} holds no finished trajectories yet. Repeat its command with --resume.")
    layout, burn_in = Layout.of(store.network), store.attributes["progress"].get("burn_in")
    if store.method == "ssa":
        return Data(PlainSource.of([store.states()], store.dt), layout, store.network, burn_in)
    weights, parents, origins = (store.array(name) for name in ("weight", "parent", "origin"))
    source = WeightedSource(store.states(), weights, parents, origins, store.dt, range(rows), range(length))
    return Data(source, layout, store.network, min(store.settings["burn_in"], length // 2), stored_cells(store))
