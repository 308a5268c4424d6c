"""The zarr store of a run: its attributes, and what has been committed. See docs/store.md."""

from __future__ import annotations

import json
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from ssa.errors import InputError, StoreError
from ssa.model.network import Network
from ssa.model.treatment import Treatment
from ssa.reduction.pairs import Reduction
from ssa.storage.arrays import StoredArray, create_array, writing
from ssa.storage.locations import Location, file_system, for_zarr, is_url, resolve
from ssa.storage.locks import LOCK_NAME, claim
from ssa.storage.temporary import keeper

__all__ = ["Location", "Store", "claim", "discard", "is_store", "remove_partial_files", "require_free", "resolve"]

FORMAT_VERSION = 2
DIMENSIONS = {"ssa": ("trajectory", "time", "species"), "we": ("replica", "iteration", "walker", "species")}

# The arrays of a weighted ensemble, in the order of the fields of `Walkers`.
_DTYPES = {"copy_number": np.int32, "weight": np.float64, "parent": np.int32, "origin": np.int8, "age": np.int8}
SETTING = "setting"  # What events have set, and which triggers hold: an array of a treated run.
_TWIN = "slowed"  # The folder of the twin run's store, which measures the error of a reduction.
_MEMBERS = (*_DTYPES, SETTING, "species", "time", "plan", _TWIN)  # Nothing else in a store's folder is ever removed.
_PARTIAL_HEADER = re.compile(r"zarr\.\w+\.partial")
_MAX_TIME_LABELS = 10_000_000
_UNFINISHED = "grnmsm_being_created"  # The only attribute until the arrays exist. Such a store holds no data.


def is_store(location: Location) -> bool:
    files, path = file_system(location)
    return bool(files.isfile(f"{path}/zarr.json")) and not _is_unfinished(files, path)


def require_free(location: Location) -> None:
    """Raises unless a new store can be put at `location` without destroying anything."""
    files, path = file_system(location)
    if files.exists(path) and not _is_unfinished(files, path):
        names = [entry.rpartition("/")[2] for entry in files.ls(path, detail=False)]
        if not all(name == LOCK_NAME or _PARTIAL_HEADER.fullmatch(name) for name in names):
            advice = ", or continue it with --resume" if is_store(location) else ""
            raise StoreError(f"{location} already exists. Choose another --out{advice}.")


def discard(location: Location) -> None:
    """Removes the store at `location`, if there is one, so that `Store.create` can follow. The folder's lock stays.

    The store is first marked as unfinished, in one step. A kill thus leaves either all of it or what counts as none.
    """
    location = resolve(location)
    files, path = file_system(location)
    if is_store(location):
        Store(location)  # Raises unless it is one of ours.
        with writing(location):
            _group(location, "r+").attrs.put({_UNFINISHED: True})
    if _is_unfinished(files, path):
        with writing(location):
            for name in _MEMBERS:
                if not files.exists(member := f"{path}/{name}"):
                    continue
                if is_url(location):
                    files.rm(member, recursive=True)
                else:  # fsspec would read brackets in the path as a pattern.
                    shutil.rmtree(member)
            files.rm_file(f"{path}/zarr.json")
        remove_partial_files(location)


def remove_partial_files(location: Location) -> None:
    """Clears away the writes to a local store that were cut short. The caller holds the folder's lock."""
    if not is_url(location := resolve(location)):
        folder = Path(location)
        with suppress(OSError):
            headers = [file for file in folder.iterdir() if _PARTIAL_HEADER.fullmatch(file.name)]
            for file in [*headers, *(file for name in _MEMBERS for file in (folder / name).rglob("*.partial"))]:
                file.unlink(missing_ok=True)


def _is_unfinished(files: Any, path: str) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads(files.cat_file(f"{path}/zarr.json"))["attributes"] == {_UNFINISHED: True})
    return False


def _group(location: str, mode: Any, **options: Any) -> zarr.Group:
    return zarr.open_group(for_zarr(location), mode=mode, zarr_format=3, use_consolidated=False, **options)


class Store:
    """Trajectories on disk, with everything needed to analyze or continue them. docs/store.md gives the format.

    `simulate` and `weighted_ensemble` return one. Opening a store reads no trajectories.

    Parameters
    ----------
    location : str or path-like
        The folder or fsspec URL of an existing store, such as "run/trajectories.zarr".

    Attributes
    ----------
    location : str
        The absolute path, or the URL.
    attributes : dict
        All that is recorded about the run, as plain JSON.

    Raises
    ------
    StoreError
        If there is no store there, or it is damaged or from a newer version.

    See Also
    --------
    grnmsm_sim.open : Opens a store or a saved result.
    grnmsm_sim.analyze : Finds the phenotypes in a store.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> store = gm.simulate("ets", trajectories=4, time=10, dt=0.5, seed=1)
    >>> store.array()[0].shape  # The first trajectory, as frames by species.
    (21, 5)
    """

    def __init__(self, location: Location) -> None:
        self.location = resolve(location)
        self._keeper = keeper(self.location)
        if not is_store(self.location):
            raise StoreError(f"There is no store at {location}. Make one with `grnmsm simulate` or `grnmsm run`.")
        try:
            self.attributes: dict[str, Any] = dict(_group(self.location, "r").attrs)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise StoreError(f"{location}/zarr.json is damaged. Restore it from a copy.") from error
        written = self.attributes.get("format_version")
        if isinstance(written, int) and written > FORMAT_VERSION:
            raise StoreError(
                f"{location} has format version {written}, from a newer grnmsm-sim; this one reads up to "
                f"{FORMAT_VERSION}. Upgrade grnmsm-sim."
            )
        if written not in range(1, FORMAT_VERSION + 1) or {"network", "method", "committed"} - self.attributes.keys():
            raise StoreError(f"{location} is a zarr group, but was not written by grnmsm-sim or has lost attributes.")

    @classmethod
    def create(
        cls,
        location: Location,
        network: Network,
        method: str,
        chunks: Sequence[int],
        *,
        seed: int,
        dt: float,
        kernel: str,
        settings: Mapping[str, Any],
        plan: Mapping[str, NDArray[Any]] | None = None,
        reduction: Reduction | None = None,
    ) -> Store:
        """Makes an empty store, for a sampler to fill.

        Parameters
        ----------
        location : str or path-like
            A folder or fsspec URL that is absent or empty.
        network : Network
            The model, which is saved whole.
        method : {"ssa", "we"}
            Plain trajectories, or a weighted ensemble.
        chunks : sequence of int
            The size of a chunk: (trajectories, frames), or (replicas, iterations, places for walkers).
        seed : int
            The run's seed.
        dt : float
            The time between frames or iterations, in the network's time unit.
        kernel : str
            The name of the simulation kernel.
        settings : mapping
            Plain JSON: whatever else is needed to repeat the run.
        plan : mapping of str to ndarray, optional
            Further arrays that a resumed run needs, such as the bins.
        reduction : Reduction, optional
            What is done to the fast reactions.

        Returns
        -------
        Store

        Raises
        ------
        StoreError
            If something is already there, or it cannot be written.
        """
        location = resolve(location)
        require_free(location)
        discard(location)  # What a run left that was killed while creating it.
        columns = [*network.species, *network.derived_species]
        attributes = {
            "format_version": FORMAT_VERSION,
            "software_version": version("grnmsm-sim"),
            "method": method,
            "species": columns,
            "network": network.to_dict(),
            "seed": seed,
            "dt": dt,
            "kernel": kernel,
            "reduction": reduction and reduction.to_dict(),
            "settings": dict(settings),
            "committed": [0, 0],
            "complete": False,
            "progress": {},
            **({"setting_names": Treatment(network).labels} if network.events else {}),
        }
        with writing(location):
            group = _group(location, "a", attributes={_UNFINISHED: True})
            for name in _DTYPES if method == "we" else ["copy_number"]:
                tail = (len(columns),) if name == "copy_number" else ()
                shape = (0, 0, *chunks[2:], *tail)
                axes = list(DIMENSIONS[method][: len(shape)])
                # A walker's step is only a few dozen events, so storing it must be cheap.
                create_array(group, name, shape, (*chunks, *tail), _DTYPES[name], axes, quick=method == "we")
            if network.events:
                width, axes = len(Treatment(network).labels), [*DIMENSIONS[method][:2], "setting_name"]
                create_array(group, SETTING, (0, 0, width), (*chunks, width), np.float64, axes, missing=-np.inf)
            group.create_array("species", shape=len(columns), dtype=str, dimension_names=["species"])[:] = columns
            for name, data in (plan or {}).items():
                axes = [f"{name}_{axis}" for axis in range(data.ndim)]
                create_array(group, f"plan/{name}", data.shape, data.shape, data.dtype, axes)[:] = data
            group.attrs.put(json.loads(json.dumps(attributes)))
        return cls(location)

    @cached_property
    def network(self) -> Network:
        """The model that was simulated."""
        try:
            return Network.from_dict(self.attributes["network"])
        except (KeyError, TypeError) as error:
            raise StoreError(f"The network in {self.location}/zarr.json is damaged. Restore it from a copy.") from error

    @property
    def method(self) -> str:
        """The sampler, "ssa" or "we"."""
        return str(self.attributes["method"])

    @property
    def reduction(self) -> Reduction | None:
        """What was done to the network's fast reactions; None if the simulation was exact."""
        data = self.attributes.get("reduction")
        return Reduction.from_dict(data) if data else None

    @property
    def twin_location(self) -> str:
        """Where the `twin` is, or would be."""
        return f"{self.location}/{_TWIN}"

    @property
    def twin(self) -> Store | None:
        """The store of the twin run, if there is one: the same run with its fast reactions slowed.

        The difference between the two measures the error of the `reduction`.
        """
        return Store(self.twin_location) if self.reduction and is_store(self.twin_location) else None

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the columns of `copy_number`: the network's species, and then its derived species."""
        return tuple(self.attributes["species"])

    @property
    def seed(self) -> int:
        """The seed of the run, whether it was given or drawn."""
        return int(self.attributes["seed"])

    @property
    def dt(self) -> float:
        """The time between frames, or between iterations."""
        return float(self.attributes["dt"])

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the options that the run was made with."""
        return dict(self.attributes["settings"])

    @property
    def complete(self) -> bool:
        """Whether the run that last wrote here ended in good order."""
        return bool(self.attributes["complete"])

    @property
    def committed(self) -> tuple[int, int]:
        """The trajectories and frames, or replicas and iterations, that are whole."""
        rows, length = self.attributes["committed"]
        return int(rows), int(length)

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each committed frame or iteration, from 0, in the network's time unit."""
        return np.arange(self.committed[1], dtype=np.float64) * self.dt

    @property
    def array_names(self) -> tuple[str, ...]:
        """The arrays that grow with the run, "copy_number" first."""
        plain = ("copy_number", SETTING) if "setting_names" in self.attributes else ("copy_number",)
        return plain if self.method == "ssa" else tuple(_DTYPES)

    def array(self, name: str = "copy_number", *, extent: tuple[int, int] | None = None) -> StoredArray:
        """One of the arrays, without reading it yet.

        Parameters
        ----------
        name : str, default "copy_number"
            One of `array_names`. "copy_number" has the shape (trajectory, time, species), or (replica, iteration,
            walker, species) for a weighted ensemble.
        extent : (int, int), optional
            The sizes of the first two dimensions. By default `committed`.

        Returns
        -------
        StoredArray
            Index it with integers and slices to get an ndarray. That raises `StoreError` if a chunk is missing or
            damaged.

        See Also
        --------
        to_xarray : All the arrays, with labels.
        """
        stored = self._open(name)
        return StoredArray(self.location, name, (*(extent or self.committed), *stored.shape[2:]), stored.chunks)

    def states(self) -> StoredArray:
        """`copy_number` without the species that rules compute from the others."""
        whole = self.array()
        return StoredArray(self.location, whole.name, (*whole.shape[:-1], len(self.network.species)), whole.chunks)

    def plan(self, name: str) -> NDArray[Any]:
        """Reads one of the arrays that were given to `create` as the `plan`.

        Parameters
        ----------
        name : str
            Its name, without "plan/".

        Returns
        -------
        ndarray

        Raises
        ------
        StoreError
            If it is missing or damaged.
        """
        stored = self._open(f"plan/{name}")
        return StoredArray(self.location, f"plan/{name}", stored.shape, stored.chunks)[:]

    def to_xarray(self) -> Any:
        """The committed data as a lazy dataset. Unlike `xarray.open_zarr`, it raises on a missing chunk."""
        import dask.array
        import xarray

        names = DIMENSIONS[self.method]
        arrays = {name: self.array(name) for name in self.array_names}
        lazy = {
            name: dask.array.from_array(array, array.chunks, name=False, fancy=False, meta=np.empty(0, array.dtype))
            for name, array in arrays.items()
        }
        coordinates = {"time": (names[1], self.times), "species": list(self.species)}
        variables = {name: (names[: array.ndim], array) for name, array in lazy.items()}
        if SETTING in lazy:
            variables[SETTING] = (*names[:2], "setting_name"), lazy[SETTING]
            coordinates["setting_name"] = self.attributes["setting_names"]
        return xarray.Dataset(variables, coordinates, self.attributes)

    def reserve(self, rows: int, length: int, **progress: Any) -> None:
        """Resizes the arrays for workers to write into, and marks the store as not complete.

        Parameters
        ----------
        rows, length : int
            The trajectories and frames, or replicas and iterations.
        **progress
            Plain JSON, merged into the attribute "progress": what a resumed run needs to finish the same work.
        """
        self._update(complete=False, progress={**self.attributes["progress"], **progress})
        self._resize(rows, length)

    def commit(self, rows: int, length: int, **progress: Any) -> None:
        """Records how much has been written whole. Call it after the data is written, never before.

        Parameters
        ----------
        rows, length : int
            The trajectories and frames, or replicas and iterations.
        **progress
            Plain JSON, merged into the attribute "progress": what a resumed run needs to finish the same work.
        """
        self._update(committed=[rows, length], progress={**self.attributes["progress"], **progress})

    def finish(self) -> None:
        """Trims the arrays to what is committed, labels the time axis, and marks the store complete."""
        rows, length = self.committed
        self._resize(rows, length)
        with writing(self.location), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Consolidated metadata is not in the Zarr 3 standard; xarray wants it.
            if length <= _MAX_TIME_LABELS:
                group, dimension = _group(self.location, "r+"), DIMENSIONS[self.method][1]
                create_array(group, "time", [length], [2**20], np.float64, [dimension])[:] = self.times
            remove_partial_files(self.location)
            self._update(complete=True)
            zarr.consolidate_metadata(for_zarr(self.location), zarr_format=3)

    def require_same(self, network: Network, seed: int | None, settings: Mapping[str, Any]) -> None:
        """Refuses to continue a run with another model, seed or setting.

        Parameters
        ----------
        network : Network
            The model that is asked for now.
        seed : int or None
            The seed. None stands for the stored one.
        settings : mapping
            The options. A value of None stands for the stored one.

        Raises
        ------
        InputError
            Naming the first difference.
        """
        asked = {"seed": seed, **settings}
        before = {"seed": self.seed, **self.settings}
        for key, value in json.loads(json.dumps(asked)).items():
            if value is not None and value != before.get(key):
                was = "its default" if before.get(key) is None else repr(before[key])
                raise InputError(
                    f"--resume needs the same settings, but {key} was {was} and is now {value!r}. "
                    "Repeat the first command, or choose another --out."
                )
        if changed := self.network.differences(network):
            raise InputError(
                f"--resume needs the same model, but {', '.join(changed[:5])} changed. "
                "Repeat the first command, or choose another --out."
            )

    def __repr__(self) -> str:
        first, second = DIMENSIONS[self.method][:2]
        rows, length = self.committed
        return f"<Store {self.location!r}: {self.network.name}, {first} {rows} × {second} {length}, dt {self.dt:g}>"

    def _open(self, name: str, mode: Any = "r") -> Any:
        try:
            return zarr.open_array(for_zarr(self.location), path=name, mode=mode, zarr_format=3)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise StoreError(
                f"{self.location}/{name}/zarr.json is missing or damaged. Restore it from a copy."
            ) from error

    def _resize(self, rows: int, length: int) -> None:
        with writing(self.location):
            for name in self.array_names:
                array = self._open(name, "r+")
                if array.shape[:2] != (rows, length):
                    array.resize((rows, length, *array.shape[2:]))

    def _update(self, **changes: Any) -> None:
        attributes = {**self.attributes, **json.loads(json.dumps(changes))}
        with writing(self.location):
            _group(self.location, "r+").attrs.put(attributes)
        self.attributes = attributes
