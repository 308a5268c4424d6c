"""Where a store or a run's folder is: a local path, however it is spelled, or an fsspec URL."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from ssa.errors import StoreError

Location = str | os.PathLike[str]

# A cache in front of a local folder is still that folder, and must meet the same lock.
_LOCAL = re.compile(r"(?:(?:simple|file|block)cache::)*(?:file|local):(?://(?:localhost(?=/))?|(?=/))", re.IGNORECASE)


def resolve(location: Location) -> str:
    """An absolute path, so that workers find it, or the URL of another file system as it is."""
    text = os.fspath(location)
    if prefix := _LOCAL.match(text):
        from urllib.request import url2pathname

        text = text[prefix.end() :]
        text = text if os.path.lexists(text) else url2pathname(text)
    return text.rstrip("/") if is_url(text) else str(Path(text).expanduser().absolute())


def is_url(resolved: str) -> bool:
    return "://" in resolved


def for_zarr(resolved: str) -> str | Path:
    """zarr takes any text with "::" in it for a chain of URLs."""
    return resolved if is_url(resolved) else Path(resolved)


def file_system(location: Location) -> tuple[Any, str]:
    """The fsspec file system that holds `location`, and the path within it."""
    import fsspec

    location = resolve(location)
    try:
        return fsspec.core.url_to_fs(location) if is_url(location) else (fsspec.filesystem("file"), location)
    except (ImportError, ValueError, OSError) as error:
        raise StoreError(f"Cannot reach {location}: {error}") from error
