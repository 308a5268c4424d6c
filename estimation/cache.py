"""A disk cache for numba functions in which a damaged, full or unwritable folder costs time and nothing else."""

import inspect
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_DIGEST_BYTES = 32


class CheckedCache(caching.FunctionCache):
    """In the folder of numba's own cache, which would run damaged code and raises if it cannot write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        versions = f"{numba.__version__} {np.__version__}"
        self._origin = sha256(Path(inspect.getfile(function)).read_bytes() + versions.encode()).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba's own cache loads the whole compiler here, in a quarter of a second.
        path = self._path(sig, target_context.codegen())
        with suppress(OSError):
            content = path.read_bytes()
            if content[:_DIGEST_BYTES] == self._checksum(path, payload := content[_DIGEST_BYTES:]):
                return self._impl.rebuild(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path, payload = self._path(sig, data.codegen), serialize.dumps(self._impl.reduce(data))
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._checksum(path, payload) + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = sha256(repr((str(signature), codegen.magic_tuple())).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{variant}.nbc")

    def _checksum(self, path: Path, payload: bytes) -> bytes:
        return sha256(self._origin + path.name.encode() + payload).digest()
