"""The answers of `fates` and of `rate --within`."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import BaseAnswer, strict_json, verdict_words
from grnmsm_sim.results.result import Result
from ssa.errors import Notice
from ssa.model.network import Network

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Fate:
    """One phenotype, as a fate of treated cells.

    Attributes
    ----------
    name : str
        Such as "Hi/Lo".
    mean : dict of str to float
        The mean of each species and observable in the phenotype's equilibrium.
    probability : tuple of Estimate
        The share of cells that are in it at each of `Fates.times`, with its 95% interval.
    """

    name: str
    mean: dict[str, float]
    probability: tuple[Estimate, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fates(BaseAnswer):
    """The share of treated cells in each phenotype over time. `fates` returns it.

    Print it for a summary. `answer["Lo/Hi"]` is the fate of that name.

    Attributes
    ----------
    fates : tuple of Fate
        One for each phenotype, with its `name`, its `mean` counts, and its `probability` at each of `times`.
    times : tuple of float
        Even times from 0 to the end, in the model's unit.
    steps : tuple of float
        The times after 0 at which the treatment takes a step in every cell.
    start : str or None
        The phenotype that the cells began in, or None for the initial state.
    network : Network
        The model, with the treatment among its events.
    phenotypes : Result
        The analysis of the network as it stands at the end, which defines the fates.
    method : {"ssa", "we", "exact"}
        Plain simulation, weighted ensemble, or the master equation.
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
    network: Network
    start: str | None
    times: tuple[float, ...]
    steps: tuple[float, ...]
    fates: tuple[Fate, ...]
    phenotypes: Result
    reliable: bool
    warnings: tuple[Notice, ...]
    provenance: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Fate:
        return self.fates[self.phenotypes.index(name)]

    def to_dict(self) -> dict[str, Any]:
        """The answer in plain Python types, as `--json` prints it. An unbounded number is None."""
        data: dict[str, Any] = {"method": self.method, "model": self.network.name, "time_unit": self.network.time_unit}
        data |= {"start": self.start, "events": [event.to_dict() for event in self.network.events]}
        return strict_json(data | self._fields("times", "fates", "reliable", "warnings", "provenance"))

    def to_pandas(self) -> pd.DataFrame:
        """A table with a row for each time and fate: time, fate, probability, low, high and reliable."""
        return self.phenotypes._views.of_fates(self).table()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws each phenotype's share over time, with its 95% interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return self.phenotypes._views.of_fates(self).plot(ax)

    def report(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes a report, as one HTML file that can be read offline.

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
        return self.phenotypes._views.of_fates(self).report(Path(path), overwrite)

    def __repr__(self) -> str:
        return self.phenotypes._views.of_fates(self).text()


@dataclass(frozen=True)
class Chance(BaseAnswer):
    """The chance of meeting a condition by a given time. `rate` returns it if given `within`.

    Attributes
    ----------
    probability : Estimate
        The share of cells in which `target` has held at some moment, however briefly, with its 95% interval.
    source : str or None
        The condition within whose equilibrium the cells began, or None for the initial state.
    target : str
        The condition to be met.
    within : float
        The time allowed.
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
    source: str | None
    target: str
    within: float
    probability: Estimate
    reliable: bool
    warnings: tuple[Notice, ...]
    time_unit: str
    provenance: dict[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The answer in plain Python types, as `--json` prints it. An unbounded number is None."""
        return strict_json(self)

    def __repr__(self) -> str:
        question = f"Chance of {self.target} within {self.within:g} {self.time_unit}"
        answer = format(self.probability, ".7g" if self.method == "exact" else ".4g")
        source = self.source or "the initial state"
        return f"{question}, from {source}: {answer} ({self.method}, {verdict_words(self.reliable)})"
