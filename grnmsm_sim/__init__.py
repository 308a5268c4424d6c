"""Phenotypes, lifetimes and switching paths of stochastic gene networks.

    import grnmsm_sim as gm

    result = gm.run("misa", seed=1)
    print(result)

The names are listed in __init__.pyi. They are imported on first use, which keeps `grnmsm --help` quick.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from grnmsm_sim.shadowing import check_packages

check_packages()

_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: module for module, name in re.findall(r"^from (\S+) import \W*(\w+)", _STUB, re.M)}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("grnmsm-sim")
    if name not in _HOMES:
        raise AttributeError(f"module 'grnmsm_sim' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
