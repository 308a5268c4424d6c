"""What the answers of all verbs have in common: a verdict, and the way that they become JSON."""

import math
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from grnmsm_sim.results.verdict import Verdict


class BaseAnswer:
    """The base of every answer, which is a dataclass with the fields `reliable`, `warnings` and `provenance`."""

    @property
    def checks(self) -> dict[str, str]:
        """Each check that the answer needs: "passed", "failed" or "not run". It is reliable only if all passed."""
        return Verdict.of(self).checks

    def _fields(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


def verdict_words(reliable: bool) -> str:
    return "reliable" if reliable else "NOT RELIABLE, see the warnings"


def strict_json(value: Any) -> Any:
    """`value` in plain Python types: a dict for each dataclass, and None for each number that JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
