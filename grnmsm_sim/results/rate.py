"""The answer of `rate`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import BaseAnswer, strict_json, verdict_words
from ssa.errors import Notice


@dataclass(frozen=True)
class Rate(BaseAnswer):
    """`mfpt` is the mean time to first meet `target`, from the equilibrium within `source`.

    If `source` is left for good, it is from the initial state.
    """

    method: str
    source: str
    target: str
    mfpt: Estimate
    reliable: bool
    warnings: tuple[Notice, ...]
    time_unit: str
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return strict_json(self)

    def __repr__(self) -> str:
        answer = f"{self.mfpt} {self.time_unit} ({self.method}, {verdict_words(self.reliable)})"
        return f"Mean first-passage time from {self.source} to {self.target}: {answer}"
