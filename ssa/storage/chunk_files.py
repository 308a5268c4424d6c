"""The chunk files of a local zarr array, read and written on the calling thread.

zarr passes every chunk through one event loop, which all workers would wait for, and copies it several times.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, blosc
from numpy.typing import NDArray

_CHECKSUM = 4  # Bytes, after the compressed ones.
_SHUFFLES = "noshuffle", "shuffle", "bitshuffle"

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class ChunkFiles:
    folder: Path
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    codec: Blosc

    @classmethod
    def of(cls, folder: Path, array: Any) -> ChunkFiles | None:
        """None unless `array` is laid out as `create_array` does it. Another program may have written it anew."""
        described = array.metadata.to_dict()
        codecs = {codec["name"]: codec.get("configuration", {}) for codec in described["codecs"]}
        if (
            list(codecs) != ["bytes", "blosc", "crc32c"]
            or codecs["bytes"].get("endian", "little") != "little"
            or described["chunk_key_encoding"] != {"name": "default", "configuration": {"separator": "/"}}
        ):
            return None
        name, level, shuffle = (codecs["blosc"][key] for key in ("cname", "clevel", "shuffle"))
        codec = Blosc(name, level, _SHUFFLES.index(shuffle))
        return cls(folder / "c", tuple(array.chunks), np.dtype(array.dtype).newbyteorder("<"), codec)

    def read(self, index: Index) -> NDArray[Any]:
        """`index` has an entry within the array for each axis, and no step. A bad chunk is an OS- or ValueError."""
        spans = _spans(index)
        data = np.empty([len(span) for span in spans], self.dtype)
        for path, inner, outer in self._parts(spans):
            part = data[outer]
            direct = part.shape == self.chunks and part.flags.c_contiguous
            chunk = part if direct else np.empty(self.chunks, self.dtype)
            _decode(path, chunk)
            if not direct:
                part[...] = chunk[inner]
        return data[tuple(slice(None) if isinstance(part, slice) else 0 for part in index)]

    def are_whole(self, index: Index) -> bool:
        return all(
            span.start % size == 0 and span.stop % size == 0
            for span, size in zip(_spans(index), self.chunks, strict=True)
        )

    def write(self, index: Index, data: NDArray[Any]) -> None:
        """Writes whole chunks only. Each file appears complete or not at all."""
        spans = _spans(index)
        data = data.reshape([len(span) for span in spans])
        for path, _, outer in self._parts(spans):
            packed = self.codec.encode(np.ascontiguousarray(data[outer], self.dtype))
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
            try:
                with partial.open("wb") as file:
                    file.write(packed)
                    file.write(_checksum(packed))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _parts(self, spans: list[range]) -> Iterator[tuple[Path, tuple[slice, ...], tuple[slice, ...]]]:
        """Each chunk that `spans` touch: its file, and the common part within the chunk and within the spans."""
        axes = []
        for span, size in zip(spans, self.chunks, strict=True):
            edges = range(span.start - span.start % size, span.stop, size) if span else ()
            common = [(edge, max(edge, span.start), min(edge + size, span.stop)) for edge in edges]
            axes.append(
                [(str(e // size), slice(a - e, b - e), slice(a - span.start, b - span.start)) for e, a, b in common]
            )
        for chunk in product(*axes):
            names, inner, outer = zip(*chunk, strict=True)
            yield self.folder.joinpath(*names), inner, outer


def _spans(index: Index) -> list[range]:
    return [range(part.start, part.stop) if isinstance(part, slice) else range(part, part + 1) for part in index]


def _decode(path: Path, chunk: NDArray[Any]) -> None:
    with path.open("rb") as file:
        packed = file.read(max(os.fstat(file.fileno()).st_size - _CHECKSUM, 0))
        if _checksum(packed) != file.read() or int.from_bytes(packed[4:8], "little") != chunk.nbytes:
            raise ValueError("The chunk has a wrong checksum or size.")
    blosc.decompress(packed, chunk)


def _checksum(packed: bytes) -> bytes:
    return int(google_crc32c.value(packed)).to_bytes(_CHECKSUM, "little")
