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
    """A phenotype, the `mean` counts of its equilibrium, and the share of cells that are in it at each time."""

    name: str
    mean: dict[str, float]
    probability: tuple[Estimate, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fates(BaseAnswer):
    """What becomes of cells of `network`, from the initial state or from the phenotype `start`.

    `phenotypes` is the analysis of the network as it stands at the last of `times`, which tells the fates apart.
    `steps` are the times at which the treatment steps in every cell.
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
        """What `--json` prints."""
        data: dict[str, Any] = {"method": self.method, "model": self.network.name, "time_unit": self.network.time_unit}
        data |= {"start": self.start, "events": [event.to_dict() for event in self.network.events]}
        return strict_json(data | self._fields("times", "fates", "reliable", "warnings", "provenance"))

    def to_pandas(self) -> pd.DataFrame:
        """One row for each time and fate."""
        return self.phenotypes._views.of_fates(self).table()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The shares over time, with their intervals."""
        return self.phenotypes._views.of_fates(self).plot(ax)

    def report(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes one HTML file that needs no network."""
        return self.phenotypes._views.of_fates(self).report(Path(path), overwrite)

    def __repr__(self) -> str:
        return self.phenotypes._views.of_fates(self).text()


@dataclass(frozen=True)
class Chance(BaseAnswer):
    """`probability` is that `target` has held by the time `within`, from `source` or else the initial state."""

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
        """What `--json` prints."""
        return strict_json(self)

    def __repr__(self) -> str:
        question = f"Chance of {self.target} within {self.within:g} {self.time_unit}"
        answer = format(self.probability, ".7g" if self.method == "exact" else ".4g")
        source = self.source or "the initial state"
        return f"{question}, from {source}: {answer} ({self.method}, {verdict_words(self.reliable)})"
