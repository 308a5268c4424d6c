"""Keeps numba's machine code in the cache. Only this module relies on how numba loads and saves a function.

numba's own cache runs damaged files, raises if it cannot write, and misses a change in a callee's file.
"""

import inspect
import logging
import os
import pickle
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from grnmsm_cache import files

_VERSIONS = numba.__version__, np.__version__, sys.version, os.environ.get("NUMBA_BOUNDSCHECK")


def with_cache(dispatcher: Any) -> Any:
    """`dispatcher`, a function from `numba.njit`, made to load its machine code from the cache and to save it there.

    It may call compiled functions of its own top-level package only: an edit anywhere there makes its entries stale.
    If numba's private parts are not as expected, every process compiles the function for itself.
    """
    _attempt(_attach, dispatcher)
    return dispatcher


def _attempt(step: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return step(*arguments, **options)
    except Exception:  # Another version of numba may fail in any way, and None means "not in the cache" to it.
        logging.getLogger(__name__).debug("The cache of compiled code is not used.", exc_info=True)
        return None


def _attach(dispatcher: Any) -> None:
    function = dispatcher.py_func
    file, package = Path(inspect.getfile(function)), function.__globals__.get("__package__")
    # Read at import: after an upgrade, the files on disk are no longer the code that is running.
    sources = files.source_digest(file.parents[package.count(".")]) if package else file.read_bytes()
    key = function.__module__, function.__qualname__, sources, files.source_digest(Path(__file__).parent), _VERSIONS
    dispatcher._cache.load_overload = partial(_attempt, _load, key)
    dispatcher._cache.save_overload = partial(_attempt, _save, key)


def _load(key: object, signature: Any, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)  # numba's own cache loads the whole compiler here, which takes a quarter of a second.
    payload = files.load(files.entry_name(key, str(signature), context.codegen().magic_tuple()))
    return payload and CompileResult._rebuild(context, *pickle.loads(payload))


def _save(key: object, signature: Any, result: Any) -> None:
    from numba.core.serialize import dumps

    if not result.library.has_dynamic_globals:  # Those are addresses in this process.
        files.save(files.entry_name(key, str(signature), result.codegen.magic_tuple()), dumps(result._reduce()))
