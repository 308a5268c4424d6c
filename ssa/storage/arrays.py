"""Zarr arrays that name a missing or damaged chunk instead of filling it in."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from ssa.errors import StoreError
from ssa.storage.chunk_files import ChunkFiles
from ssa.storage.locations import for_zarr, is_url
from ssa.storage.temporary import keeper

#: Zarr reads a missing chunk as the fill value. No count, weight or parent can be this.
MISSING = -2

_CONFIG: Any = {"write_empty_chunks": True}  # Spares a comparison of each chunk with the fill value.


def create_array(
    group: zarr.Group,
    name: str,
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: Any,
    dimensions: Sequence[str],
    *,
    quick: bool = False,
    missing: float = MISSING,
) -> Any:
    """`quick` compresses in half the time, to about a third more bytes. `missing` is a value that no entry can have."""
    weights = quick and np.dtype(dtype).kind == "f"  # Equal weights recur, but level 1 would miss most repeats.
    codec = BloscCodec(
        cname="lz4" if quick else "zstd", clevel=5 if weights else 1, shuffle="noshuffle" if weights else "shuffle"
    )
    return group.create_array(
        name,
        shape=tuple(shape),
        chunks=tuple(max(1, int(size)) for size in chunks),
        dtype=dtype,
        fill_value=missing,
        compressors=[codec, Crc32cCodec()],
        dimension_names=tuple(dimensions),
        overwrite=True,
    )


@contextmanager
def writing(location: str) -> Iterator[None]:
    """Turns a failure to write into advice."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StoreError(
            f"Cannot write to {location}: {cause}. Finished work is kept. "
            "Free some space or mend the permissions, then continue with --resume."
        ) from error


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a store, cut to `shape`. It pickles to a few bytes, and opens where it is used."""

    location: str
    name: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "_keeper", keeper(self.location))

    @cached_property
    def _array(self) -> Any:
        try:
            array = zarr.open_array(for_zarr(self.location), path=self.name, mode="r+", zarr_format=3)
            return array.with_config(_CONFIG)
        except (OSError, ValueError) as error:
            raise StoreError(
                f"Cannot open {self.name} in {self.location}. Every worker must see the store at this same location."
            ) from error

    @cached_property
    def _files(self) -> ChunkFiles | None:
        return None if is_url(self.location) else ChunkFiles.of(Path(self.location, self.name), self._array)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._array.dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredArray, (self.location, self.name, self.shape, self.chunks)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        index = self._within(index)
        data = self.read_if_whole(index)
        if data is None:
            raise StoreError(
                f"Chunk {self._bad_chunk(index)} of {self.location} is missing or damaged. Restore it from a copy, "
                "or repeat the command that made the store with --resume, which samples it again."
            )
        return data

    def __setitem__(self, index: Any, data: NDArray[Any]) -> None:
        with writing(self.location):
            within = self._within(index)
            if self._files and _is_plain(within) and self._files.are_whole(within):
                self._files.write(within, data)
            else:
                self._array[index] = data

    def read_if_whole(self, index: Any) -> NDArray[Any] | None:
        array, index = self._array, self._within(index)
        try:
            data = self._files.read(index) if self._files and _is_plain(index) else np.asarray(array[index])
        except (ValueError, RuntimeError, OSError, SystemError):  # A bad checksum, or a cut file.
            return None
        return None if data.size and data.min() == array.fill_value else data

    def _within(self, index: Any) -> tuple[Any, ...]:
        parts = index if isinstance(index, tuple) else (index,)
        parts += (slice(None),) * (len(self.shape) - len(parts))
        return tuple(
            slice(*part.indices(size)) if isinstance(part, slice) else range(size)[part]
            for part, size in zip(parts, self.shape, strict=True)
        )

    def _bad_chunk(self, index: tuple[Any, ...]) -> str:
        spans = [(part.start, part.stop) if isinstance(part, slice) else (part, part + 1) for part in index]
        ranges = [range(a // size, -(-b // size)) for (a, b), size in zip(spans, self.chunks, strict=True)]
        for chunk in product(*ranges):
            corner = tuple(slice(i * size, i * size + 1) for i, size in zip(chunk, self.chunks, strict=True))
            if self.read_if_whole(corner) is None:
                break
        return "/".join([self.name, "c", *map(str, chunk)])


def _is_plain(index: tuple[Any, ...]) -> bool:
    return all(part.step == 1 for part in index if isinstance(part, slice))
