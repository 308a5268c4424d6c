"""The answer of `rate`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import BaseAnswer, strict_json, verdict_words
from ssa.errors import Notice


@dataclass(frozen=True)
class Rate(BaseAnswer):
    """A mean first-passage time. `rate` returns it.

    Attributes
    ----------
    mfpt : Estimate
        The mean time until `target` first holds, with its 95% interval. It is from the equilibrium within `source`, or
        from the initial state if `source` is left for good.
    source, target : str
        The two conditions, as they were given.
    method : {"ssa", "we", "exact"}
        Plain simulation, weighted ensemble, or the master equation.
    time_unit : str
        The name of the model's time unit, in which all times are given.
    reliable : bool
        Whether the answer can be quoted, which needs every one of `checks` to have passed. If not, `warnings` say why.
    checks : dict of str to str
        Each check that this answer needs, with "passed", "failed" or "not run".
    warnings : tuple of Notice
        Each has a `code`, and a `message` that says what to do. A reliable answer may have some too, as remarks.
    provenance : dict
        Plain JSON on how the answer was made: the version, the "checks", and for a sampled answer the seed.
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
        """The answer in plain Python types, as `--json` prints it. An unbounded number is None."""
        return strict_json(self)

    def __repr__(self) -> str:
        answer = f"{self.mfpt} {self.time_unit} ({self.method}, {verdict_words(self.reliable)})"
        return f"Mean first-passage time from {self.source} to {self.target}: {answer}"
