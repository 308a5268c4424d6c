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
from grnmsm_sim.results.answer import BaseAnswer, strict_json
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
    """A network's phenotypes, their kinetics, and the evidence for both. `run`, `analyze` and `exact` return it.

    Print it for a summary. `result["Hi/Lo"]` is the phenotype, or macrostate, of that name. Times are in the model's
    own unit, and each `Estimate` has a `value` and a 95% interval from `low` to `high`.

    Attributes
    ----------
    macrostates : tuple of Macrostate
        The phenotypes, each with `name`, `probability`, `lifetime`, `mean` and `promoter_states`.
    names : tuple of str
        Their names, in the same order.
    timescales : list of Estimate
        The times t2, t3, ... in which a population forgets its start, slowest first. C phenotypes have C - 1 slow ones,
        and the next shows the gap.
    plain_timescales : list of Estimate
        The same, without the correction for the bias of the lag.
    transition_matrix : ndarray, shape (C, C)
        The chance of being in the column's phenotype one `lag` after being in the row's.
    lag : float
        The time step of `transition_matrix` and of the pathways.
    reliable : bool
        Whether the answer can be quoted, which needs every one of `checks` to have passed. If not, `warnings` say why.
    checks : dict of str to str
        Each check that this answer needs, with "passed", "failed" or "not run".
    warnings : tuple of Notice
        Each has a `code`, and a `message` that says what to do. A reliable answer may have some too, as remarks.
    method : {"ssa", "we", "exact", "leap"}
        Plain simulation, weighted ensemble, the master equation, or approximate leaps for a model with very many
        molecules.
    network : Network or None
        The model, or None for trajectories from elsewhere.
    time_unit : str
        The name of the model's time unit, in which all times are given.
    microstates : int
        The number of microstates.
    micro : Microscopic
        The Markov model on them.
    layout : Layout
        The names of the species, and which columns of a state are proteins, promoter states and sinks.
    kinetics : UncertainKinetics
        The model between the phenotypes, with the variants of it from which the intervals come.
    evidence : Evidence or None
        What the checks measured, such as implied timescales and the Chapman-Kolmogorov test. None if exact.
    history : tuple of Checkpoint
        The slow timescales after each round of sampling.
    provenance : dict
        Plain JSON on how the answer was made: the version, the "checks", and for a sampled answer the seed. It also has
        the settings, and how much was sampled.
    plot : Plots
        The figures, as in `result.plot.landscape()`.

    See Also
    --------
    coarse_grain : The same data in another number of phenotypes.
    compare : Whether two results agree.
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
        """The names of the phenotypes, in the order of `macrostates`."""
        return tuple(macrostate.name for macrostate in self.macrostates)

    @property
    def microstates(self) -> int:
        """The number of microstates."""
        return self.micro.chain.size

    @property
    def time_unit(self) -> str:
        """The name of the unit of all times."""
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
        """The position of a phenotype in `macrostates`, and so its row in `transition_matrix`.

        Parameters
        ----------
        name : str
            Its name; case is ignored. For a name like "Lo/Lo:A01B00", the part after the colon will do.

        Returns
        -------
        int
            The position, from 0.

        Raises
        ------
        InputError
            If the name does not pick out one phenotype.
        """
        for names in (self.names, [full.rpartition(":")[2] for full in self.names]):
            for candidates, wanted in ((names, name), ([known.lower() for known in names], str(name).lower())):
                if candidates.count(wanted) == 1:
                    return candidates.index(wanted)
        hint = did_you_mean(str(name), self.names)
        raise InputError(f"There is no macrostate {name!r} among {', '.join(self.names)}. {hint}")

    def __getitem__(self, name: str) -> Macrostate:
        return self.macrostates[self.index(name)]

    def transition_probability(self, source: str, target: str) -> Estimate:
        """The chance of being in `target` one lag after being in `source`.

        Parameters
        ----------
        source, target : str
            The names of two macrostates, such as "Hi/Lo".

        Returns
        -------
        Estimate
            That entry of `transition_matrix`, with its 95% interval.
        """
        entry = self.index(source), self.index(target)
        return self.kinetics.estimates(lambda k: k.transition_matrix[entry], "probability")[0]

    def passage_time(self, source: str, target: str) -> Estimate:
        """The mean first-passage time from one phenotype to another, by any route.

        Parameters
        ----------
        source, target : str
            The names of two macrostates, such as "Hi/Lo".

        Returns
        -------
        Estimate
            The time in the model's unit, with its 95% interval. It is 0 from a phenotype to itself.
        """
        entry = self.index(source), self.index(target)
        if entry[0] == entry[1]:
            return Estimate.exact(0)
        return self.kinetics.estimates(lambda k: k.passage_times[entry])[0]

    def pathways(self, source: str, target: str, *, limit: int = 100) -> list[Pathway]:
        """The routes from one phenotype to another, by transition path theory.

        They depend on `lag`: a phenotype that is crossed within one lag is skipped.

        Parameters
        ----------
        source, target : str
            The names of two macrostates, such as "Hi/Lo". They must differ.
        limit : int, default 100
            The most routes to return.

        Returns
        -------
        list of Pathway
            Likeliest first, each with its `states`, its `probability` and the genes' `switches`.
        """
        question, known = (self.index(source), self.index(target), limit), self.__dict__.setdefault("_pathways", {})
        if question not in known:  # Cached, since a run's JSON, report and summary all ask the same.
            known[question] = rank_pathways(self, *question)
        return list(known[question])

    def label(self, states: ArrayLike) -> Indices:
        """Says which phenotype each state belongs to.

        Parameters
        ----------
        states : array_like, shape (..., species)
            Molecule counts, in the order of `layout.species`.

        Returns
        -------
        ndarray of int, shape (...)
            Positions in `macrostates`, or -1 for a state outside the model.

        Raises
        ------
        InputError
            If the number of species is wrong, or the result was saved and its microstates were a Python function.
        """
        return np.append(self.micro.assignments, -1)[self.micro.locate(states)]

    def to_dict(self, paths: tuple[str, str] | None = None) -> dict[str, Any]:
        """The result in plain Python types, as `--json` prints it.

        Parameters
        ----------
        paths : (str, str), optional
            Two phenotypes, whose "pathways" are then included.

        Returns
        -------
        dict
            Each estimate is {"value", "low", "high"}, and an unbounded number is None.
        """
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
        """Writes the result to one .npz file, without pickle, for `Result.load`.

        The trajectories are not included, nor are microstates that were given as a Python function.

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
        return npz.save(self, Path(path), overwrite=overwrite)

    @staticmethod
    def load(path: str | PathLike[str]) -> Result:
        """Reads a result that `save` has written.

        Parameters
        ----------
        path : str or path
            The .npz file.

        Returns
        -------
        Result
            If its store was moved or copied along with it, `provenance["store"]` says where that is now.

        Raises
        ------
        InputError
            If the file is missing, is damaged, or was written by a newer version.
        """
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
        """Writes a report, as one HTML file that can be read offline.

        Parameters
        ----------
        path : str or path
            The file to write.
        paths : (str, str), optional
            The two phenotypes whose pathways are shown. By default a pair is chosen.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise that is an InputError.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self._views.report(Path(path), paths, overwrite)

    def to_pandas(self, table: str = "macrostates") -> pd.DataFrame:
        """A table of the result.

        Parameters
        ----------
        table : {"macrostates", "timescales", "transitions"}, default "macrostates"
            A row for each phenotype, for each timescale, or for each ordered pair of phenotypes.

        Returns
        -------
        pandas.DataFrame
            Each estimate takes three columns, such as lifetime, lifetime_low and lifetime_high.
        """
        return self._views.table(table)

    def to_csv(self, path: str | PathLike[str], table: str = "macrostates", *, overwrite: bool = False) -> Path:
        """Writes a table of `to_pandas` as CSV, in which no name can be taken for a spreadsheet formula.

        Parameters
        ----------
        path : str or path
            The file to write.
        table : {"macrostates", "timescales", "transitions"}, default "macrostates"
            A row for each phenotype, for each timescale, or for each ordered pair of phenotypes.
        overwrite : bool, default False
            Whether to replace a file that exists. Otherwise that is an InputError.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self._views.csv(Path(path), table, overwrite)

    def to_deeptime(self, trajectories: Any = None) -> Any:
        """The model on the microstates, for deeptime, which the optional extra `deeptime` installs.

        Parameters
        ----------
        trajectories : Store, path, or list of arrays of shape (frames, species), optional
            The trajectories to turn into microstate numbers. By default those of the result's own store, and none
            unless it was sampled by plain simulation. Give [] for the model alone.

        Returns
        -------
        model : deeptime.markov.msm.MarkovStateModel
            It is not reversible. For a sampled result its timescales are `plain_timescales`, counted in frames. For an
            exact one it is one short step of the master equation.
        trajectories : list of ndarray
            The microstate of each frame, or -1 for a state outside the model.

        Raises
        ------
        InputError
            If deeptime is not installed, or the trajectories are not at hand.
        """
        return self._views.deeptime(trajectories)

    def to_pyemma(self, trajectories: Any = None) -> Any:
        """The model on the microstates, for PyEMMA, which the optional extra `pyemma` installs.

        Parameters
        ----------
        trajectories : Store, path, or list of arrays of shape (frames, species), optional
            The trajectories to turn into microstate numbers. By default those of the result's own store, and none
            unless it was sampled by plain simulation. Give [] for the model alone.

        Returns
        -------
        model : pyemma.msm.MSM
            It is not reversible. For a sampled result its timescales are `plain_timescales`, counted in frames. For an
            exact one it is one short step of the master equation.
        trajectories : list of ndarray
            The microstate of each frame, or -1 for a state outside the model.

        Raises
        ------
        InputError
            If PyEMMA is not installed, or the trajectories are not at hand.
        """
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
