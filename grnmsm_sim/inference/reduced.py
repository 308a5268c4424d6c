"""What was done to a run's fast reactions: how far that is from the network as written, and how to say it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.models.drafts.draft import listed
from grnmsm_sim.models.stiffness import FastPairs
from ssa.errors import Notice

_SLOPE = 0.4  # The usual error of a log time, for each e-fold of the barrier and unit of worth.
_BEND = 0.75  # Times the worth: the curvature to allow for. Exact solutions have shown up to half of that.


@dataclass(frozen=True)
class ReducedPairs:
    """The `equations` and `worths` of the fast pairs of reactions, and what was done to them.

    `slowing` is how many times as long each takes in the run as in the network as written: 0 if it is averaged.
    `twin` is the same for the twin, and is empty if there is none.
    """

    equations: list[str]
    worths: list[float]
    slowing: list[float]
    twin: list[float]
    speed: float  # How many times faster than the proteins they are, at least.
    gain: float  # All events over the slow ones.

    @classmethod
    def of(cls, fast: FastPairs, slowing: Sequence[float], twin: Sequence[float] = ()) -> ReducedPairs:
        equations = [pair.equation(fast.network) for pair in fast.pairs]
        return cls(equations, fast.worths.tolist(), list(slowing), list(twin), float(fast.speeds.min()), fast.gain)

    @property
    def weight(self) -> float:
        """Where the network as written lies, from the run at 0 to its twin at 1."""
        wanted, spanned = self._ways
        return float(wanted.sum() / spanned.sum())

    def usual_error(self, height: float) -> float:
        """The error to expect, before any correction, in the log of a time of exp(`height`) relaxation times."""
        return _SLOPE * max(height, 1) * float(np.abs(self.worths * (1 - np.array(self.slowing))).max())

    def doubt(self, change: Floats, height: float) -> Floats:
        """The error that a linear correction leaves, if the twin's logarithms differ from the run's by `change`.

        It has two parts: the dependence is not quite linear, and one twin cannot tell which pair made the change.
        """
        wanted, spanned = self._ways
        slope = np.maximum(np.abs(change) / spanned.max(), _SLOPE * height / 4)  # Pairs may cancel each other.
        curvature = np.clip(np.abs(change) / height, _BEND * max(np.multiply(self.worths, self.twin)), 1)
        bend = np.abs(self.weight * change) * curvature
        return np.asarray(bend + slope * np.abs(wanted - self.weight * spanned).sum() / 2)

    @property
    def _ways(self) -> tuple[Floats, Floats]:
        """The change of each pair's worth from the run to the network as written, and to the twin."""
        worths, slowing = np.array(self.worths), np.array(self.slowing)
        return worths * (1 - slowing), worths * (self.twin - slowing)

    @property
    def description(self) -> str:
        how = f"slowed {rough(max(self.slowing))}-fold at most, both ways alike" if any(self.slowing) else "averaged"
        return (
            f"{listed(self.equations)} relax{'es' * (len(self.equations) == 1)} at least {rough(self.speed)} times "
            f"faster than the proteins and would multiply the events by {rough(self.gain)}, so "
            f"{'it was' if len(self.equations) == 1 else 'they were'} {how}."
        )


def uncorrected(reduced: ReducedPairs) -> Notice:
    """The warning for reduced trajectories that are handed over as they are, with no correction."""
    error = np.max(reduced.worths * np.maximum(reduced.slowing, 1))
    message = (
        f"The trajectories are not exact: their rates may be off by about {_percent(error)}, and a rare switch by far "
        "more. `grnmsm run` measures that error and removes it."
    )
    return Notice("reduced", f"{reduced.description} {message}")


def outcome(record: dict[str, Any]) -> str:
    """How large the correction of a `Correction.record` was."""
    if not record["correction"]:
        return f"The error of that is estimated to be under {_percent(record['doubt'])}, which the intervals hold."
    return (
        f"The error of that was measured and removed: the largest correction was {_percent(record['correction'], '+')}"
        f", and the intervals hold up to ±{_percent(record['doubt'])} for what is left."
    )


def rough(value: float) -> str:
    """With two digits, and no exponent."""
    return f"{float(f'{value:.2g}'):,.12g}"


def _percent(log: float, sign: str = "") -> str:
    return f"{math.expm1(log):{sign}.{2 if abs(log) < 0.01 else 1 if abs(log) < 0.1 else 0}%}"
