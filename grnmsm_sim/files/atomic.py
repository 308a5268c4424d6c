"""Writing an output file whole or not at all, and over an existing one only if that is asked for."""

import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ssa.errors import InputError

_PARTIAL = re.compile(r"\.(.+)\.[0-9a-f]{32}\.partial")


@contextmanager
def new_file(path: Path, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A binary file that appears at `path` once the block has ended without error."""
    with staged(path, overwrite) as partial, partial.open("wb") as file:
        yield file


@contextmanager
def staged(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """A temporary name to write to. The file is renamed to `path` once the block has ended without error."""
    if _PARTIAL.fullmatch(path.name):  # The caller has staged it already.
        with _explained(path.with_name(_PARTIAL.sub(r"\1", path.name))):
            yield path
        return
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    made: list[Path] = []
    try:
        with _explained(path):
            if path.exists() and not overwrite:
                raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
            made = [folder for folder in path.parents if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink(missing_ok=True)
            for folder in made:
                folder.rmdir()
        raise


def remove_leftovers(path: Path) -> None:
    """Removes the temporary files of a process that was killed while writing `path`. Nobody may be writing it now."""
    with suppress(OSError):
        for file in list(path.parent.iterdir()):
            if (match := _PARTIAL.fullmatch(file.name)) and match[1] == path.name:
                file.unlink()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or write elsewhere."
        ) from error
