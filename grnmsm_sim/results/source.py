"""Finding the store that a result was made from."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ssa.errors import InputError
from ssa.model.network import Network

if TYPE_CHECKING:
    from ssa.storage.store import Store


def source_store(location: str, method: str, network: Network | None, provenance: dict[str, Any]) -> Store | None:
    """The store at `location`, if it has the same method, network and seed as a result."""
    from ssa.storage.store import Store

    try:
        store = Store(location)
        same = (store.seed, store.method) == (provenance.get("seed"), method)
        return store if same and network and store.network.to_dict() == network.to_dict() else None
    except InputError:
        return None


def places_to_look(file: Path, recorded: str) -> list[str]:
    """Where the store once at `recorded` may be, if it was moved or copied along with the result in `file`."""
    folder, names = file.absolute().parent, re.split(r"[\\/]", recorded)  # It may come from another system.
    nearby = folder / names[-1], Path(recorded), folder.parent / names[-1], folder.parent.joinpath(*names[-2:])
    return [str(place) for place in nearby if place.is_absolute() and _holds_a_store(place)]


def _holds_a_store(place: Path) -> bool:
    try:
        return (place / "zarr.json").is_file()
    except OSError:
        return False
