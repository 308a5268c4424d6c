"""Decorators for the numba functions that are the same for every network."""

from collections.abc import Callable
from typing import Any

import numba

from grnmsm_cache.functions import with_cache

# Without numba's runtime nothing can be allocated, and no time goes on counting references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which only compiled code can call."""
    return numba.njit(function, forceinline=True, **_INTERNAL)


def subroutine(function: Callable[..., Any]) -> Any:
    """As `inlined`, but left as a call: for a long function with few arguments."""
    return numba.njit(function, **_INTERNAL)


def cached(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It releases the GIL, allocates nothing and is kept in the disk cache."""
    return with_cache(numba.njit(function, nogil=True, **_OPTIONS))
