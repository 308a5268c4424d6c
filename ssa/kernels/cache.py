"""Compiled code on disk. A missing, damaged or unwritable cache costs time and nothing else."""

import os
import sys
import tempfile
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

_DIGEST_BYTES = 32


def directory() -> Path:
    """$GRNMSM_CACHE, or else the user's cache folder."""
    if chosen := os.environ.get("GRNMSM_CACHE"):
        return Path(chosen)
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
    elif sys.platform == "darwin":
        base = Path.home() / "Library" / "Caches"
    else:
        base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base) / "grnmsm-sim"


def entry_name(*ingredients: object) -> str:
    """The file name for code that `ingredients` determine."""
    return sha256(repr(ingredients).encode()).hexdigest()[:40] + ".kernel"


def load(name: str) -> bytes | None:
    """What was saved as `name`, if it is there and whole."""
    try:
        content = (directory() / name).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    payload = content[_DIGEST_BYTES:]
    return payload if content[:_DIGEST_BYTES] == _checksum(name, payload) else None


def save(name: str, payload: bytes) -> None:
    """Writes under another name and renames, so that no reader sees half a file."""
    with suppress(OSError, RuntimeError):
        folder = directory()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=folder, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(name, payload) + payload)
            Path(temporary).replace(folder / name)
        finally:
            Path(temporary).unlink(missing_ok=True)


def _checksum(name: str, payload: bytes) -> bytes:
    return sha256(name.encode() + payload).digest()
