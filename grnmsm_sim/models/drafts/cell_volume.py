"""From a cell's volume and a file's units to the system size."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from grnmsm_sim.models.drafts.draft import Draft
from ssa.errors import InputError, Notice
from ssa.model.expression import Number

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_VOLUME = re.compile(
    rf"(?P<number>[\d.]+(?:[eE][-+]?\d+)?)\s*(?P<prefix>[{''.join(_PREFIXES)}]?)(?:(?P<litre>[lL])|m(?:\^?3|\*\*3|³))"
)


@dataclass(frozen=True)
class CellVolume:
    text: str
    cubic_metres: float

    @classmethod
    def read(cls, text: str) -> CellVolume:
        match = _VOLUME.fullmatch(text.strip())
        try:
            number = float(match["number"]) if match else math.nan
        except ValueError:
            number = math.nan
        if not match or not 0 < number < math.inf:
            raise InputError(f"The cell volume is {text!r}. Give a number above 0 and a unit, like 1fL, 2pL or 40um3.")
        prefix = _PREFIXES[match["prefix"]]
        return cls(text.strip(), number * (1e-3 * prefix if match["litre"] else prefix**3))

    def system_size(self, draft: Draft, values: Mapping[str, float]) -> tuple[float, Notice]:
        """The molecules in one unit of amount that give this volume the file's concentrations, and a note of it."""
        remedy = "Give --system-size instead, the number of molecules in one unit of amount."
        if isinstance(draft.density, str):
            raise InputError(f"--cell-volume needs the model's units, but {draft.density}. {remedy}")
        compartment, density = draft.density
        written = draft.parameters.get(compartment, None if compartment in draft.observables else Number(1.0))
        size = values.get(compartment, written.value if isinstance(written, Number) else math.nan)
        if not size > 0:
            raise InputError(f"--cell-volume needs the size of {compartment!r} to be a plain number above 0. {remedy}")
        molecules = density * self.cubic_metres / size
        message = (
            f"By the file's units, one unit of amount is {molecules:.4g} molecules in a cell of {self.text}. "
            "If those units are only its editor's defaults, give --system-size instead."
        )
        return molecules, Notice("cell-volume", message)
