"""One analysis for each of many parameter values, with the phenotypes followed from value to value."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from estimation.errors import EstimationError
from grnmsm_sim.cme import TooManyStates, exact
from grnmsm_sim.comparison import macrostate_distances, match_macrostates
from grnmsm_sim.loading import load
from grnmsm_sim.result import Result, strict_json
from ssa.errors import InputError
from ssa.network import Network

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("exact", "ssa", "we", "auto")
MAX_POINTS = 10_000
_COLUMNS = ("quantity", "macrostate", "value", "low", "high", "reliable", "error")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """For each of `points`, its result, or None and the reason in `errors`.

    `labels[k]` names the macrostates of `results[k]`, in their order, so that one phenotype has one name throughout.
    """

    points: tuple[dict[str, float], ...]
    results: tuple[Result | None, ...]
    errors: tuple[str | None, ...]
    labels: tuple[tuple[str, ...], ...]
    seed: int | None

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.points[0])

    def to_pandas(self) -> pd.DataFrame:
        """One row for each number: the parameters, then quantity, macrostate, value, low, high, reliable and error.

        Quantities are "macrostates", "t2", "t3", ..., "probability", "lifetime" and "mean a". A failed point has
        one row. A parameter that has the name of another column gets a trailing underscore.
        """
        import pandas as pd

        names = [name + "_" * (name in _COLUMNS) for name in self.parameters]
        rows: list[tuple[Any, ...]] = []
        for point, result, error, labels in zip(self.points, self.results, self.errors, self.labels, strict=True):
            numbers = [("macrostates", None, *[math.nan] * 3)] if result is None else _numbers(result, labels)
            rows += [(*point.values(), *row, result is not None and result.reliable, error) for row in numbers]
        return pd.DataFrame(rows, columns=[*names, *_COLUMNS])

    def to_dict(self) -> dict[str, Any]:
        """What `grnmsm sweep --json` prints."""
        points = [
            {"values": point, "labels": labels, "result": result and result.to_dict(), "error": error}
            for point, result, error, labels in zip(self.points, self.results, self.errors, self.labels, strict=True)
        ]
        return strict_json({"parameters": self.parameters, "seed": self.seed, "points": points})

    def __repr__(self) -> str:
        names = sorted({name for labels in self.labels for name in labels})
        table, notes = [[*self.parameters, "t2", *(f"P({name})" for name in names)]], [""]
        for point, result, error, labels in zip(self.points, self.results, self.errors, self.labels, strict=True):
            states = dict(zip(labels, result.macrostates if result else (), strict=True))
            slowest = f"{result.timescales[0]}" if result and result.timescales else "-"
            shares = [f"{states[name].probability:.3g}" if name in states else "-" for name in names]
            table.append([*(f"{value:g}" for value in point.values()), slowest, *shares])
            notes.append(f"failed: {error}" if result is None else "" if result.reliable else "unreliable")
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ("  ".join([*map(str.ljust, row, widths), note]) for row, note in zip(table, notes, strict=True))
        return "\n".join(line.rstrip() for line in lines)


def sweep(
    model: str | PathLike[str] | Network,
    values: Mapping[str, Sequence[float]],
    *,
    method: str = "exact",
    together: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    **options: Any,
) -> Sweep:
    """Analyzes `model` at every combination of `values`, or with `together` at their first, their second, and so on.

    `method` is "exact", "ssa", "we", or "auto": exact where that fits, and sampled elsewhere. `options` go to
    `exact` or `run`. Each point is one dask task, with a seed of its own drawn from `seed`.
    """
    from ssa.cluster import Cluster

    if method not in METHODS:
        raise InputError(f"The method is {method!r}. Use one of {', '.join(METHODS)}.")
    network, points = load(model), _points(values, together)
    network.with_values(
        {name: network.parameters.get(name, 1) for name in values}
    )  # A wrong name fails here, and once.
    takers = [exact] * (method in ("exact", "auto")) + ([_sampling()] if method != "exact" else [])
    for name in options:
        if name in ("out", "resume", "sampler") or not any(_takes(function, name) for function in takers):
            raise InputError(f"A sweep by the method {method!r} has no option {name!r}. Leave it out.")
    if seed is not None and (seed < 0 or seed % 1):
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    seeds = np.random.default_rng(seed).integers(2**53, size=len(points)).tolist()
    calls = [(network, point, method, own, options) for point, own in zip(points, seeds, strict=True)]
    with Cluster(workers, scheduler) as cluster:
        outcomes = cluster.map(_analyze_point, calls)
    results = tuple(outcome if isinstance(outcome, Result) else None for outcome in outcomes)
    errors = tuple(outcome if isinstance(outcome, str) else None for outcome in outcomes)
    return Sweep(points, results, errors, _follow(points, results), None if method == "exact" else seed)


def _points(values: Mapping[str, Sequence[float]], together: bool) -> tuple[dict[str, float], ...]:
    try:
        axes = [np.atleast_1d(np.asarray(axis, dtype=np.float64)) for axis in values.values()]
    except (AttributeError, TypeError, ValueError):
        axes = []
    if not axes or any(axis.ndim != 1 or not len(axis) for axis in axes):
        raise InputError("A sweep needs a list of numbers for each parameter, as in {'fr': [0.001, 0.01]}.")
    lengths = [len(axis) for axis in axes]
    if together and len(set(lengths)) > 1:
        raise InputError(f"Values that change together need lists of one length, not {lengths}.")
    if (count := lengths[0] if together else math.prod(lengths)) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points; the limit is {MAX_POINTS:,}. Give fewer values.")
    rows = zip(*axes, strict=True) if together else itertools.product(*axes)
    return tuple(dict(zip(values, map(float, row), strict=True)) for row in rows)


def _sampling() -> Callable[..., Result]:
    from grnmsm_sim.running import run

    return run


def _takes(function: Callable[..., Any], name: str) -> bool:
    parameters = inspect.signature(function).parameters
    return name in parameters or any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def _analyze_point(
    network: Network, point: dict[str, float], method: str, seed: int, options: dict[str, Any]
) -> Result | str:
    try:
        network = network.with_values(point)
        if method in ("exact", "auto"):
            try:
                return exact(network, **{name: value for name, value in options.items() if _takes(exact, name)})
            except TooManyStates:
                if method == "exact":
                    raise
        own = {name: value for name, value in options.items() if name != "max_count"}
        return _sampling()(network, seed=seed, workers=1, **own, **({} if method == "auto" else {"sampler": method}))
    except (InputError, EstimationError) as error:
        return str(error)
    except Exception as error:  # Whatever went wrong here, the other points are worth keeping.
        return f"{type(error).__name__}: {error}"


def _follow(points: Sequence[dict[str, float]], results: Sequence[Result | None]) -> tuple[tuple[str, ...], ...]:
    """Spreads the names of the richest result outwards, each time to the nearest point that has none yet."""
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
    """The neighbour's labels for the macrostates that are plainly its own, and new ones for the rest."""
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


def _numbers(result: Result, labels: tuple[str, ...]) -> list[tuple[Any, ...]]:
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
