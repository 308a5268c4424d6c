"""What a user may choose in an analysis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from estimation.microstates import Discretization, States
from estimation.spectrum import MAX_MACROSTATES
from grnmsm_sim.models.layout import Layout
from ssa.errors import InputError
from ssa.model.expression import symbols
from ssa.model.influence import followers
from ssa.model.network import Network

MAX_MICROSTATES = 2000

DISCRETIZATIONS = ("auto", "bins", "slow")


@dataclass(frozen=True)
class Options:
    """The user's choices for an analysis. None leaves the choice to the data."""

    lag: float | None = None
    macrostates: int | None = None
    observe: Sequence[str] | None = None
    microstates: int | Discretization | Callable[[States], Any] | None = None
    discretization: str = "auto"

    def __post_init__(self) -> None:
        if self.lag is not None and not 0 < self.lag < math.inf:
            raise InputError(f"The lag is {self.lag}. Give a positive time, in the model's unit.")
        if self.macrostates is not None and self.macrostates not in range(1, MAX_MACROSTATES + 1):
            raise InputError(f"{self.macrostates} macrostates were asked for. Give 1 to {MAX_MACROSTATES}.")
        if isinstance(self.microstates, int | float) and self.microstates not in range(2, MAX_MICROSTATES + 1):
            raise InputError(f"{self.microstates} microstates were asked for. Give 2 to {MAX_MICROSTATES}.")
        if self.discretization not in DISCRETIZATIONS:
            raise InputError(f"There is no discretization {self.discretization!r}. Use {', '.join(DISCRETIZATIONS)}.")
        if isinstance(self.observe, str):
            object.__setattr__(self, "observe", split_names(self.observe))
        if self.observe is not None and not self.observe:
            raise InputError("--observe names no species. Give names with commas between them, like a,b.")

    def columns(self, layout: Layout, network: Network | None) -> tuple[list[int], list[int]]:
        """The columns to bin, and those to keep exact. An observable stands for the species that it reads.

        By default they are all that feed back: a slow reporter would only hide the gap after a switch.
        """
        if self.observe is None:
            passive = () if network is None else followers(network)
            return [column for column in layout.proteins if column not in passive], list(layout.promoters)
        observables = {} if network is None else network.observables
        names = [
            member
            for name in self.observe
            for member in (symbols(observables[name]) & set(layout.species) if name in observables else [name])
        ]
        columns = sorted({layout.column(name) for name in names} & set(layout.dynamic))
        if not columns:
            raise InputError(
                f"None of {', '.join(self.observe)} is part of the state. Observe a species that a rate reads."
            )
        return [c for c in columns if c not in layout.promoters], [c for c in columns if c in layout.promoters]

    def to_dict(self) -> dict[str, Any]:
        cells = self.microstates if self.microstates is None or isinstance(self.microstates, int) else "custom"
        return {**vars(self), "observe": self.observe and list(self.observe), "microstates": cells}


def split_names(text: str) -> list[str]:
    """Splits at the commas that are outside brackets, so that "A(x~0,y~1),b" is two names."""
    names, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            names.append("")
        else:
            names[-1] += character
    return [name.strip() for name in names if name.strip()]
