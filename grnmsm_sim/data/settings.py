"""Typed views of a store's settings. Those are one flat JSON object, of which each class reads and writes a part.

The field names are the stored keys. A default is the value to assume for a store that was written without that key.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from grnmsm_sim.results.codes import Check
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.errors import Notice, StoreError

#: For each of some basins that are known to be distinct, a few states within it.
Landmarks = list[list[list[int]]]
_KEYS = {"source": "from", "target_text": "to"}  # The fields whose stored keys have other names.


@dataclass(frozen=True, kw_only=True)
class Settings:
    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        keys = {each.name: _KEYS.get(each.name, each.name) for each in fields(cls)}
        try:
            return cls(**{name: stored[key] for name, key in keys.items() if key in stored})
        except TypeError as error:
            raise StoreError("The store's zarr.json has lost some of its settings. Restore it from a copy.") from error

    def to_dict(self) -> dict[str, Any]:
        return {_KEYS.get(name, name): value for name, value in asdict(self).items()}


@dataclass(frozen=True, kw_only=True)
class CheckedSettings(Settings):
    """With the checks that were made before sampling began, and their warnings as (code, message)."""

    checks: Sequence[str] = ()
    notices: Sequence[Sequence[str]] = ()

    @staticmethod
    def keeping(verdict: Verdict) -> dict[str, Any]:
        """The values of the two fields from which the property `verdict` can be rebuilt."""
        pairs = [[notice.code, notice.message] for notice in verdict.warnings]
        return {"checks": sorted(verdict.ran), "notices": pairs}

    @property
    def verdict(self) -> Verdict:
        return checked((Notice(*pair) for pair in self.notices), *map(Check, self.checks))


@dataclass(frozen=True, kw_only=True)
class RunSettings(CheckedSettings):
    """What was asked of `run`, and what its pilot found."""

    command: str = ""
    sampler: str | None = None
    lag: float | None = None
    ensemble: Mapping[str, Any] = field(default_factory=dict)  # The user's `EnsembleOptions`.
    reduce: bool = True
    cores: int | None = None  # That the run was planned for. Its sampler writes this.
    landmarks: Sequence[Landmarks] = ()
    switching: Sequence[str] | None = None  # The species to observe, where slower ones would hide the switch.


@dataclass(frozen=True, kw_only=True)
class RateSettings(CheckedSettings):
    command: str = "rate"
    source: str
    target_text: str
    model: dict[str, Any]  # The user's network. The store's own is changed so that nothing fires in the target.
    start_error: float  # The relative error of the time that comes from sampling the walkers' starts.
    blur: float = 0.0  # The time by which an arrival may be seen too late.


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(Settings):
    command: str = "simulate"
    trajectories: int
    time: float
    dt: float
    frames: int


@dataclass(frozen=True, kw_only=True)
class PlainSettings(Settings):
    cores: int = 1
    frames: int = 0  # Of each trajectory.
    block_cost: float = 0.0  # Nominal CPU seconds of one chunk of trajectories.


@dataclass(frozen=True, kw_only=True)
class EnsembleSettings(Settings):
    cells: str  # The kind of the microstates in the store's plan.
    grid: Sequence[Any] | None  # A user's bins: their coordinates and their edges.
    rungs: str | None = None  # In format version 1 only: the kind of the separate microstates that its bins had.
    basins: int | None = None
    abandoned: bool = False  # Whether some way out of a basin was beyond reach, and is not tried.
    exits: list[list[float]] | None = None  # The part of each origin's exits that should lead to each other one.
    relaxation: float = 0.0
    cores: int | None = None
    replicas: int
    walkers: int
    slow_reactions: Sequence[int]
    target: str | None  # The condition at which walkers are recycled.
    burn_in: int
    iteration_cost: float  # Nominal CPU seconds, for one replica.


@dataclass(frozen=True, kw_only=True)
class ReductionSettings(Settings):
    reduction: dict[str, Any]  # The fields of `ReducedPairs`.
    relaxation: float
    solved: dict[str, Any] | None = None  # The error of the reduction, if the averaged master equation gave it.
