"""Where a command writes its store, locked so that no other run writes there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from grnmsm_sim.data.stores import STORE_NAME
from ssa.errors import InputError, StoreError
from ssa.storage.store import Location, Store, claim, discard, is_store, remove_partial_files, require_free, resolve
from ssa.storage.temporary import TemporaryFolder


@dataclass(frozen=True)
class Destination:
    """Where a store is to be written. `previous` is the one already there, if the run is being resumed."""

    location: str
    previous: Store | None


@contextmanager
def destination(location: Location | None, resume: bool) -> Iterator[Destination]:
    """Locks `location` for this run. None stands for a temporary folder.

    Such a folder lasts as long as any store, array or result that was made from it.
    """
    if location is None:
        if resume:
            raise InputError("--resume needs --out, to say which run to continue.")
        folder = TemporaryFolder()
        try:
            yield Destination(resolve(f"{folder.path}/{STORE_NAME}"), None)
        except BaseException:
            folder.remove()  # Or the traceback's reference to it would keep it on disk.
            raise
        return
    with claim(location):
        previous = Store(location) if resume and is_store(location) else None
        if previous is None:  # Also when resuming a run that died before it had stored anything.
            require_free(location)
        try:
            yield Destination(resolve(location), previous)
        except BaseException:
            with suppress(StoreError, OSError):
                remove_partial_files(location)
                if not is_store(location):
                    discard(location)  # One that could not be created whole.
            raise
