"""Temporary folders that last as long as anything in this process refers to what is in them."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from ssa.errors import StoreError

_alive: weakref.WeakValueDictionary[str, TemporaryFolder] = weakref.WeakValueDictionary()


class TemporaryFolder:
    """Removed once this object is collected, or at exit."""

    def __init__(self) -> None:
        try:
            self.path = str(Path(tempfile.mkdtemp(prefix="grnmsm-")).absolute())
        except OSError as error:
            raise StoreError(
                f"Cannot make a temporary folder: {error.strerror}. Free some space, or give --out."
            ) from error
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid())
        _alive[self.path] = self

    def __reduce__(self) -> tuple[object, ...]:
        return _find, (self.path,)


def keeper(location: str) -> TemporaryFolder | None:
    """The temporary folder that `location` lies directly in, or None. A reference to it keeps it from removal."""
    return _find(str(Path(location).parent))


def _find(path: str) -> TemporaryFolder | None:
    return _alive.get(path)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child has a copy of the object, and no right to the folder.
        shutil.rmtree(path, ignore_errors=True)
