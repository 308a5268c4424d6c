"""The entries of the cache: their folder, their names, and reading and writing them whole."""

import os
import sys
import uuid
from contextlib import suppress
from functools import cache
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


@cache
def source_digest(package: Path) -> str:
    """A hash of every Python file in the folder `package`, as first read by this process. Line endings do not count."""
    digest = sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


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
        partial = directory() / f"{uuid.uuid4().hex}.partial"
        partial.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial.touch(mode=0o600)  # It holds code that gets run, so nobody else may write to it.
        try:
            partial.write_bytes(_checksum(name, payload) + payload)
            partial.replace(partial.with_name(name))
        finally:
            partial.unlink(missing_ok=True)


def _checksum(name: str, payload: bytes) -> bytes:
    return sha256(name.encode() + payload).digest()
