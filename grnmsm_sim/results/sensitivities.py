"""The answer of `sensitivity`."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import BaseAnswer, strict_json
from grnmsm_sim.results.result import Result
from ssa.errors import InputError, Notice, did_you_mean

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class SumRule:
    """What speeding up all reactions alike does to a quantity: `found`, where -1 or 0 is `expected`.

    It is the change in the model that was differentiated, over the quantity as the result has it.
    """

    expected: float
    found: float
    holds: bool


@dataclass(frozen=True)
class Range:
    """Where a quantity may lie for doubt about the parameters. Unless `first_order` holds, that is only a guide."""

    value: float
    low: float
    high: float
    first_order: bool


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(BaseAnswer):
    """`sensitivities[quantity][parameter]` is d ln(quantity) / d ln(parameter), for the quantities of `result`.

    They are named "t2", "lifetime Hi/Lo", "probability Hi/Lo" and "passage Hi/Lo -> Lo/Hi".
    `ranges` are those that `rate_error`, a fraction, implies; without one there are none.
    """

    result: Result
    quantities: dict[str, Estimate]
    sensitivities: dict[str, dict[str, Estimate]]
    sum_rule: dict[str, SumRule]
    reliable: bool
    warnings: tuple[Notice, ...]
    rate_error: float | None = None
    ranges: dict[str, Range] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return self.result.method

    def __getitem__(self, quantity: str) -> dict[str, Estimate]:
        if quantity not in self.sensitivities:
            raise InputError(f"There is no sensitivity of {quantity!r}. {did_you_mean(quantity, self.sensitivities)}")
        return self.sensitivities[quantity]

    def ranked(self, quantity: str = "t2") -> list[tuple[str, Estimate]]:
        """The parameters, those with the most control over `quantity` first."""
        return sorted(self[quantity].items(), key=lambda item: -abs(item[1].value))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        network = self.result.network
        data = {"method": self.method, "model": network and network.name, "time_unit": self.result.time_unit}
        found = self._fields("quantities", "sensitivities", "sum_rule", "rate_error", "ranges")
        return strict_json(data | found | self._fields("reliable", "warnings", "provenance"))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each quantity and parameter."""
        return self.result._views.of_sensitivities(self).table()

    def plot(self, quantity: str = "t2", ax: Axes | None = None) -> Axes:
        """The ranked sensitivities of one quantity, with their intervals."""
        return self.result._views.of_sensitivities(self).plot(quantity, ax)

    def report(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes the result's report, with the section "What controls it"."""
        return self.result._views.of_sensitivities(self).report(Path(path), overwrite)

    def __repr__(self) -> str:
        return self.result._views.of_sensitivities(self).text()
