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
    """A check on one quantity: speeding up all reactions alike must shorten every time, and change no probability.

    Attributes
    ----------
    expected : float
        The sensitivity to that: -1 for a time, and 0 for a probability.
    found : float
        The change in the model that was differentiated, relative to the quantity as the result has it.
    holds : bool
        Whether the two agree closely enough.
    """

    expected: float
    found: float
    holds: bool


@dataclass(frozen=True)
class Range:
    """Where a quantity may lie if each parameter is off by the `rate_error`, independently of the others.

    Attributes
    ----------
    value, low, high : float
        The quantity, and the ends of its range.
    first_order : bool
        Whether the change is small enough for derivatives to describe it. If not, the range is only rough.
    """

    value: float
    low: float
    high: float
    first_order: bool


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(BaseAnswer):
    """How strongly each parameter controls each slow quantity. `sensitivity` returns it.

    Print it for a summary. `answer[quantity]` is short for `answer.sensitivities[quantity]`. Quantities have names like
    "t2", "lifetime Hi/Lo", "probability Hi/Lo" and "passage Hi/Lo -> Lo/Hi".

    Attributes
    ----------
    sensitivities : dict of str to dict of str to Estimate
        For each quantity and parameter, d ln(quantity) / d ln(parameter), with its interval.
    quantities : dict of str to Estimate
        The quantities themselves. Times are in the model's unit.
    sum_rule : dict of str to SumRule
        For each quantity, whether it responds as it must to speeding up all reactions alike.
    rate_error : float or None
        The fraction by which each parameter was said to be uncertain.
    ranges : dict of str to Range
        Where each quantity may then lie. It is empty without a `rate_error`.
    result : Result
        The analysis that was differentiated.
    method : str
        That of `result`.
    reliable : bool
        Whether the answer can be quoted, which needs every one of `checks` to have passed. If not, `warnings` say why.
    checks : dict of str to str
        Each check that this answer needs, with "passed", "failed" or "not run".
    warnings : tuple of Notice
        Each has a `code`, and a `message` that says what to do. A reliable answer may have some too, as remarks.
    provenance : dict
        Plain JSON on how the answer was made: the version, the "checks", and for a sampled answer the seed.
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
        """The parameters, those with the most control over a quantity first.

        Parameters
        ----------
        quantity : str, default "t2"
            A key of `sensitivities`, such as "lifetime Hi/Lo". "t2" is the slowest timescale.

        Returns
        -------
        list of (str, Estimate)
            Each parameter and its sensitivity, by falling absolute value.

        Raises
        ------
        InputError
            If there is no such quantity.
        """
        return sorted(self[quantity].items(), key=lambda item: -abs(item[1].value))

    def to_dict(self) -> dict[str, Any]:
        """The answer in plain Python types, as `--json` prints it. An unbounded number is None."""
        network = self.result.network
        data = {"method": self.method, "model": network and network.name, "time_unit": self.result.time_unit}
        found = self._fields("quantities", "sensitivities", "sum_rule", "rate_error", "ranges")
        return strict_json(data | found | self._fields("reliable", "warnings", "provenance"))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each quantity and parameter."""
        return self.result._views.of_sensitivities(self).table()

    def plot(self, quantity: str = "t2", ax: Axes | None = None) -> Axes:
        """Draws the ranked sensitivities of one quantity, with their intervals.

        Parameters
        ----------
        quantity : str, default "t2"
            A key of `sensitivities`, such as "lifetime Hi/Lo". "t2" is the slowest timescale.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return self.result._views.of_sensitivities(self).plot(quantity, ax)

    def report(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes the HTML report of `result`, with the section "What controls it".

        Parameters
        ----------
        path : str or path
            The file to write.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise that is an InputError.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self.result._views.of_sensitivities(self).report(Path(path), overwrite)

    def __repr__(self) -> str:
        return self.result._views.of_sensitivities(self).text()
