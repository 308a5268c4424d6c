"""Holding a folder against other runs."""

from __future__ import annotations

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ssa.errors import StoreError
from ssa.storage.locations import Location, is_url, resolve

#: What counts is the system's lock on this file, not the file: one that a killed run has left blocks nobody.
LOCK_NAME = ".grnmsm.lock"

_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_ATTEMPTS = 100

_held: set[str] = set()  # By this process. For a URL, and where a file system has no locks, it is the only guard.
_holding = threading.Lock()


@contextmanager
def claim(location: Location) -> Iterator[None]:
    """Makes a local folder and holds it against other runs. The system lets go when the process ends, in any way."""
    shown = resolve(location)
    place = shown if is_url(shown) else os.path.realpath(shown)
    with _holding:
        if place in _held:
            raise _busy(shown)
        _held.add(place)
    try:
        if is_url(place):
            yield
        else:
            with _locked(Path(place), shown):
                yield
    finally:
        _held.discard(place)


@contextmanager
def _locked(folder: Path, shown: str) -> Iterator[None]:
    made: list[Path] = []
    try:
        try:
            if folder.is_file():
                raise StoreError(f"{shown} already exists and is a file. Choose another --out.")
            made = [each for each in (folder, *folder.parents) if not each.exists()]
            handle = _acquire(folder / LOCK_NAME, shown)
        except OSError as error:
            raise StoreError(f"Cannot create {shown}: {error.strerror}. Choose another --out.") from error
        try:
            yield
        finally:
            _release(handle, folder / LOCK_NAME)
    finally:
        with suppress(OSError):  # A run that ends before it has stored anything leaves nothing behind.
            for each in made:
                each.rmdir()


def _acquire(path: Path, shown: str) -> int:
    for _ in range(_ATTEMPTS):
        # A run that is just ending takes its file, and perhaps the folder, away from under this one.
        with suppress(FileNotFoundError):
            path.parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if not _try_lock(handle):
                    raise _busy(shown)
                if os.path.samestat(os.fstat(handle), path.stat()):
                    return handle
            except BaseException:
                os.close(handle)
                raise
            os.close(handle)
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))


def _try_lock(handle: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _BUSY  # Some network file systems have no locks.
    return True


def _release(handle: int, path: Path) -> None:
    """The file must not be removed once another run may have locked it. Windows removes no file that is open."""
    if sys.platform == "win32":
        os.close(handle)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(handle)


def _busy(shown: str) -> StoreError:
    return StoreError(f"Another run is writing to {shown}. Wait for it, or choose another --out.")
