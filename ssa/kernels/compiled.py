"""Decorators for the numba functions that are the same for every network."""

import inspect
import os
import pickle
import sys
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from ssa import streams
from ssa.kernels import cache

# Without numba's runtime nothing can be allocated, and no time goes on counting references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which only compiled code can call."""
    return numba.njit(function, forceinline=True, **_INTERNAL)


def subroutine(function: Callable[..., Any]) -> Any:
    """As `inlined`, for a long function with few arguments."""
    return numba.njit(function, **_INTERNAL)


def cached(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It releases the GIL, allocates nothing and is kept in `ssa.kernels.cache`."""
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _CheckedCache(function)
    return dispatcher


class _CheckedCache(caching.NullCache):
    """numba's own cache trusts damaged files, writes beside the source and misses changes in a callee's file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Read now: after an upgrade the files on disk are no longer the code that is running.
        digest = sha256()
        for path in [*sorted(Path(inspect.getfile(function)).parent.glob("*.py")), Path(streams.__file__)]:
            digest.update(path.read_bytes())
        self._sources = digest.hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # The rest of the compiler is slow to load, and is not needed.
        payload = cache.load(self._name(sig, target_context.codegen()))
        return payload and compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:
            cache.save(self._name(sig, data.codegen), serialize.dumps(data._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, np.__version__, sys.version, os.environ.get("NUMBA_BOUNDSCHECK")
        function = self._function.__module__, self._function.__qualname__
        return cache.entry_name(function, str(signature), self._sources, codegen.magic_tuple(), versions)
