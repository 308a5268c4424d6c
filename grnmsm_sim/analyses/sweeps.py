"""Results over many parameter values, with the phenotypes followed from value to value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from grnmsm_sim.analyses.comparison import macrostate_distances, match_macrostates
from grnmsm_sim.results.answer import strict_json
from grnmsm_sim.results.result import Result
from ssa.errors import Notice

if TYPE_CHECKING:
    import pandas as pd


_COLUMNS = ("quantity", "macrostate", "value", "low", "high", "reliable", "error", "warnings")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Results over many parameter values. `sweep` returns it. Print it for a summary.

    Attributes
    ----------
    points : tuple of dict of str to float
        The values of the varied parameters at each point. The other tuples are in the same order.
    results : tuple of Result or None
        The result at each point, or None where it failed.
    errors : tuple of str or None
        Why a point failed, or None where it did not.
    labels : tuple of tuple of str
        `labels[k]` names the macrostates of `results[k]`, in their order. Unlike a result's own names, they are chosen
        so that a phenotype keeps its name from point to point.
    seed : int or None
        The seed that repeats the sweep, or None if it is exact.
    notices : tuple of tuple of Notice
        The warnings of each result, or of the model at a point that failed.
    parameters : tuple of str
        The names that were varied.
    reliable : bool
        Whether every point has a result, and a reliable one.
    warnings : tuple of Notice
        Each of `notices` once. One that not all points share starts by saying where it holds.
    """

    points: tuple[dict[str, float], ...]
    results: tuple[Any, ...]
    errors: tuple[str | None, ...]
    labels: tuple[tuple[str, ...], ...]
    seed: int | None
    notices: tuple[tuple[Notice, ...], ...] = ()

    def __post_init__(self) -> None:
        if not self.notices:
            object.__setattr__(self, "notices", tuple(result.warnings if result else () for result in self.results))

    @property
    def reliable(self) -> bool:
        """Whether every point has a result, and a reliable one."""
        return all(result is not None and result.reliable for result in self.results)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Each point's warnings, once. One that not all points share starts by saying where it holds."""
        places: dict[Notice, list[str]] = {}
        for point, notices in zip(self.points, self.notices, strict=True):
            for notice in dict.fromkeys(notices):
                places.setdefault(notice, []).append(", ".join(f"{name}={value:g}" for name, value in point.items()))
        return tuple(
            notice if len(where) == len(self.points) else Notice(notice.code, f"At {_some(where)}: {notice.message}")
            for notice, where in places.items()
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that were varied."""
        return tuple(self.points[0])

    def to_pandas(self) -> pd.DataFrame:
        """The sweep as a long table, with a row for each number at each point.

        Returns
        -------
        pandas.DataFrame
            A column for each varied parameter, then `quantity`, `macrostate`, `value`, `low` and `high` (the 95%
            interval), `reliable`, `error`, and `warnings` (their codes). The quantities are "macrostates" (how many),
            "t2", "t3", ..., "probability", "lifetime", and "mean a" for each protein a; a `Response` has only
            "probability". A failed point has one row. A parameter named like another column gets a trailing underscore.
        """
        import pandas as pd

        names = [name + "_" * (name in _COLUMNS) for name in self.parameters]
        rows: list[tuple[Any, ...]] = []
        for point, result, error, labels, notices in self._rows():
            numbers = [("macrostates", None, *[math.nan] * 3)] if result is None else self._numbers(result, labels)
            verdict = (result is not None and result.reliable, error, _codes(notices))
            rows += [(*point.values(), *row, *verdict) for row in numbers]
        return pd.DataFrame(rows, columns=[*names, *_COLUMNS])

    def to_dict(self) -> dict[str, Any]:
        """The sweep in plain types, as `grnmsm sweep --json` prints it.

        Returns
        -------
        dict
            With the keys "parameters", "seed", "points", "reliable" and "warnings". Each point has its whole result.
        """
        points = [
            {"values": point, "labels": labels, "result": result and result.to_dict(), "error": error}
            | _verdict(result is not None and result.reliable, notices)
            for point, result, error, labels, notices in self._rows()
        ]
        whole = {"parameters": self.parameters, "seed": self.seed, "points": points}
        return strict_json(whole | _verdict(self.reliable, self.warnings))

    def _rows(self) -> Iterator[tuple[dict[str, float], Result | None, str | None, tuple[str, ...], Sequence[Notice]]]:
        return zip(self.points, self.results, self.errors, self.labels, self.notices, strict=True)

    def _numbers(self, result: Any, labels: tuple[str, ...]) -> list[tuple[Any, ...]]:
        """A point's rows of `to_pandas`: the quantity, the macrostate, the value and its interval."""
        layout, count = result.layout, len(labels)
        rows: list[tuple[Any, ...]] = [("macrostates", None, count, count, count)]
        rows += [(f"t{number}", None, t.value, t.low, t.high) for number, t in enumerate(result.timescales[:count], 2)]
        for label, state in zip(labels, result.macrostates, strict=True):
            for quantity, number in (("probability", state.probability), ("lifetime", state.lifetime)):
                rows.append((quantity, label, number.value, number.low, number.high))
            rows += [
                (f"mean {layout.labels[column]}", label, state.mean[layout.species[column]], math.nan, math.nan)
                for column in layout.proteins
            ]
        return rows

    def _summary(self, result: Any, labels: tuple[str, ...]) -> dict[str, str]:
        """A point's entries in the printed table, by heading."""
        states = zip(labels, result.macrostates if result else (), strict=True)
        slowest = f"{result.timescales[0]}" if result and result.timescales else "-"
        return {"t2": slowest} | {f"P({name})": f"{state.probability:.3g}" for name, state in states}

    def __repr__(self) -> str:
        summaries = [self._summary(result, labels) for result, labels in zip(self.results, self.labels, strict=True)]
        names = sorted({name for summary in summaries for name in summary}, key=lambda name: (name != "t2", name))
        table, notes = [[*self.parameters, *names]], [""]
        for (point, result, error, _, notices), summary in zip(self._rows(), summaries, strict=True):
            table.append([*(f"{value:g}" for value in point.values()), *(summary.get(name, "-") for name in names)])
            verdict = f"failed: {error}" if result is None else "" if result.reliable else "unreliable"
            notes.append(f"{verdict} [{_codes(notices)}]".lstrip() if notices else verdict)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ("  ".join([*map(str.ljust, row, widths), note]) for row, note in zip(table, notes, strict=True))
        return "\n".join(line.rstrip() for line in lines)


def _codes(notices: Sequence[Notice]) -> str:
    return " ".join(dict.fromkeys(notice.code for notice in notices))


def _verdict(reliable: bool, notices: Sequence[Notice]) -> dict[str, Any]:
    return {"reliable": reliable, "warnings": [vars(notice) for notice in notices]}


def _some(places: list[str], most: int = 4) -> str:
    return "; ".join(places[:most]) + (f" and {len(places) - most} more" if len(places) > most else "")


def follow_phenotypes(
    points: Sequence[dict[str, float]], results: Sequence[Result | None]
) -> tuple[tuple[str, ...], ...]:
    """Names for each result's macrostates, such that a phenotype keeps its name from point to point.

    It starts from the result with the most macrostates, preferring a reliable one. Each other result, nearest first,
    then takes its names from the nearest that has them.
    """
    solved = {index: result for index, result in enumerate(results) if result is not None}
    labels: dict[int, tuple[str, ...]] = {}
    table = np.array([list(point.values()) for point in points])
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in table.T])
    distance, neighbour = np.full(len(points), np.inf), np.zeros(len(points), int)
    while pending := [index for index in solved if index not in labels]:
        if labels:
            index = pending[distance[pending].argmin()]
            labels[index] = _inherit(solved[index], solved[neighbour[index]], labels[neighbour[index]])
        else:
            index = max(pending, key=lambda index: (solved[index].reliable, len(solved[index].names)))
            labels[index] = solved[index].names
        steps = abs(ranks - ranks[index]).sum(axis=1) - 1e-3 * len(labels[index])
        neighbour[steps < distance] = index
        distance = np.minimum(distance, steps)
    return tuple(labels.get(index, ()) for index in range(len(points)))


def _inherit(result: Result, neighbour: Result, known: tuple[str, ...]) -> tuple[str, ...]:
    """Names for `result`'s macrostates: the neighbour's `known` one where there is a clear match, else their own."""
    distances, labels = macrostate_distances(result, neighbour), {}
    for ours, theirs in match_macrostates(result, neighbour):
        mutual = distances[ours, theirs] <= min(distances[ours].min(), distances[:, theirs].min())
        if mutual or result.names[ours] == neighbour.names[theirs]:
            labels[ours] = known[theirs]
    for index, name in enumerate(result.names):
        while index not in labels and name in labels.values():
            name += "'"
        labels.setdefault(index, name)
    return tuple(labels[index] for index in range(len(result.names)))
