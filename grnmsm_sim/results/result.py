"""The answer: phenotypes, their kinetics, and the evidence for both."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from estimation.evidence import Evidence
from estimation.linear import Floats, Indices
from estimation.uncertainty import Estimate, UncertainKinetics, estimates
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.results import npz
from grnmsm_sim.results.answer import BaseAnswer
from grnmsm_sim.results.answer import strict_json as strict_json
from grnmsm_sim.results.checkpoint import Checkpoint
from grnmsm_sim.results.macrostates import Macrostate
from grnmsm_sim.results.microscopic import Microscopic
from grnmsm_sim.results.pathways import Pathway, rank_pathways
from grnmsm_sim.results.source import places_to_look, source_store
from ssa.errors import InputError, Notice, did_you_mean
from ssa.model.network import Network
from ssa.storage.temporary import keeper

if TYPE_CHECKING:
    import pandas as pd

    from grnmsm_sim.views.accessor import Plots, Views


@dataclass(frozen=True, eq=False, repr=False)
class Result(BaseAnswer):
    """What `run`, `analyze` and `exact` return. Times are in the model's own unit.

    `reliable` means that the intervals can be quoted; if it is false, `warnings` say why and what to do.
    `provenance` is plain JSON: the version, the settings, the seed and how much was sampled.
    """

    method: str
    network: Network | None
    layout: Layout
    lag: float
    macrostates: tuple[Macrostate, ...]
    kinetics: UncertainKinetics
    micro: Microscopic
    reliable: bool
    warnings: tuple[Notice, ...]
    evidence: Evidence | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    history: tuple[Checkpoint, ...] = ()

    def __post_init__(self) -> None:
        """Keeps a temporary store on disk for as long as this result exists."""
        object.__setattr__(self, "_keeper", keeper(self.provenance.get("store") or ""))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(macrostate.name for macrostate in self.macrostates)

    @property
    def microstates(self) -> int:
        return self.micro.chain.size

    @property
    def time_unit(self) -> str:
        return "time units" if self.network is None else self.network.time_unit

    @property
    def timescales(self) -> list[Estimate]:
        """t2, t3, ..., with the lag bias removed: the slow ones, and at least one more to show the gap."""
        return self.kinetics.estimates(lambda k: k.timescales)

    @property
    def plain_timescales(self) -> list[Estimate]:
        """-lag/ln|λ| of T(lag) as it was counted. Coarse microstates make these too short."""
        if self.evidence is None:
            return self.timescales
        implied = self.evidence.implied_timescales
        row = int(np.abs(implied.lags - self.lag).argmin())
        return estimates(implied.plain.value[row], implied.plain.low[row], implied.plain.high[row])

    @property
    def transition_matrix(self) -> Floats:
        """The chance of being in the column's macrostate one lag after being in the row's."""
        return self.kinetics.best.transition_matrix

    def index(self, name: str) -> int:
        """The position of a macrostate. For a name like "Lo/Lo:A01B00", the part after the colon will do."""
        for names in (self.names, [full.rpartition(":")[2] for full in self.names]):
            for candidates, wanted in ((names, name), ([known.lower() for known in names], str(name).lower())):
                if candidates.count(wanted) == 1:
                    return candidates.index(wanted)
        hint = did_you_mean(str(name), self.names)
        raise InputError(f"There is no macrostate {name!r} among {', '.join(self.names)}. {hint}")

    def __getitem__(self, name: str) -> Macrostate:
        return self.macrostates[self.index(name)]

    def transition_probability(self, source: str, target: str) -> Estimate:
        """An entry of `transition_matrix`, with its interval."""
        entry = self.index(source), self.index(target)
        return self.kinetics.estimates(lambda k: k.transition_matrix[entry], "probability")[0]

    def passage_time(self, source: str, target: str) -> Estimate:
        """The mean first-passage time between two macrostates, by any route."""
        entry = self.index(source), self.index(target)
        if entry[0] == entry[1]:
            return Estimate.exact(0)
        return self.kinetics.estimates(lambda k: k.passage_times[entry])[0]

    def pathways(self, source: str, target: str, *, limit: int = 100) -> list[Pathway]:
        """The routes from one macrostate to another, likeliest first, by transition path theory at the lag."""
        question, known = (self.index(source), self.index(target), limit), self.__dict__.setdefault("_pathways", {})
        if question not in known:  # Cached, since a run's JSON, report and summary all ask the same.
            known[question] = rank_pathways(self, *question)
        return list(known[question])

    def label(self, states: ArrayLike) -> Indices:
        """The macrostate of each of `states`, shape (..., species), or -1 for a state outside the model."""
        return np.append(self.micro.assignments, -1)[self.micro.locate(states)]

    def to_dict(self, paths: tuple[str, str] | None = None) -> dict[str, Any]:
        """What `--json` prints. `paths` names the two macrostates whose pathways are wanted."""
        names, count = self.names, len(self.names)
        chances = self.kinetics.estimates(lambda k: k.transition_matrix, "probability")
        data = {
            "method": self.method,
            "model": None if self.network is None else self.network.name,
            **self._fields("time_unit", "lag", "microstates", "timescales", "plain_timescales"),
            "macrostates": [
                vars(state) | {"promoter_states": [{"state": s, "share": share} for s, share in state.promoter_states]}
                for state in self.macrostates
            ],
            "transition_matrix": self.transition_matrix,
            "transition_probabilities": [chances[row * count : (row + 1) * count] for row in range(count)],
            "passage_times": [[self.passage_time(a, b) for b in names] for a in names],
            **({"pathways": self.pathways(*paths)} if paths else {}),
            **self._fields("reliable", "warnings"),
            **({"evidence": self.evidence} if self.evidence else {}),
            **self._fields("history", "provenance"),
        }
        return strict_json(data)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes everything to one .npz file, without pickle. `Result.load` reads it back."""
        return npz.save(self, Path(path), overwrite=overwrite)

    @staticmethod
    def load(path: str | PathLike[str]) -> Result:
        """A saved result. If its store was moved or copied along with it, `provenance` says where that is now."""
        result = npz.load(Path(path), Result)
        recorded = result.provenance.get("store")
        for place in places_to_look(Path(path), recorded) if isinstance(recorded, str) else ():
            if source_store(place, result.method, result.network, result.provenance):
                return replace(result, provenance={**result.provenance, "store": place})
        return result

    @property
    def plot(self) -> Plots:
        """The figures, as in `result.plot.landscape()`."""
        return self._views.plots()

    def report(
        self, path: str | PathLike[str], *, paths: tuple[str, str] | None = None, overwrite: bool = False
    ) -> Path:
        """Writes one HTML file that needs no network."""
        return self._views.report(Path(path), paths, overwrite)

    def to_pandas(self, table: str = "macrostates") -> pd.DataFrame:
        """One of the tables "macrostates", "timescales" and "transitions"."""
        return self._views.table(table)

    def to_csv(self, path: str | PathLike[str], table: str = "macrostates", *, overwrite: bool = False) -> Path:
        """Writes a table of `to_pandas`, safe to open in a spreadsheet."""
        return self._views.csv(Path(path), table, overwrite)

    def to_deeptime(self, trajectories: Any = None) -> Any:
        """The microstate model as a deeptime model, and the discrete trajectories."""
        return self._views.deeptime(trajectories)

    def to_pyemma(self, trajectories: Any = None) -> Any:
        """As `to_deeptime`, for PyEMMA, which is the optional extra `pyemma`."""
        return self._views.pyemma(trajectories)

    def __repr__(self) -> str:
        return self._views.text()

    def _repr_html_(self) -> str:
        return self._views.html()

    @property
    def _views(self) -> Views:
        """The package's only upward import."""
        from grnmsm_sim.views.accessor import Views

        return Views(self)
