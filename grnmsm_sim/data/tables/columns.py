"""Cuts a table into tracks, its recorded trajectories: checks the species' columns, and groups the rows by run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grnmsm_sim.data.tables import headings
from grnmsm_sim.data.tables.cells import counts_of, has_no_numbers
from grnmsm_sim.data.tables.patterns import is_even
from grnmsm_sim.data.tables.roles import Roles
from grnmsm_sim.data.tables.table import Choices, RawTable
from grnmsm_sim.data.tables.time_grid import Track
from grnmsm_sim.models.drafts.draft import listed
from ssa.errors import InputError, Notice, did_you_mean
from ssa.model.network import MAX_SPECIES

_WHOLE = (
    "Give whole counts from a stochastic run, not concentrations or means. "
    "If the column is no species, name the species with --species, or the time with --time-column."
)
_AMOUNTS = "Save amounts instead: S in libroadrunner, particle numbers in COPASI."
_LEAST_LEVELS = 10  # With fewer distinct counts than this, a common factor may be chance.
_SHARED_TIMES = 10  # Rounded event times do not repeat equally often for this many times in a row.


def tracks_of(table: RawTable, choices: Choices, notices: list[Notice]) -> list[Track]:
    if not table.columns or not len(table.columns[0]):
        raise InputError(f"{table.source} has no rows of numbers. Check that it is the right one.")
    if len(table.columns) > MAX_SPECIES + 3:
        raise InputError(f"{table.source} has {len(table.columns):,} columns. Put time down and species across.")
    roles = Roles(table, choices, notices)
    names, wanted = roles.names, choices.species
    choosing = wanted is not None and roles.listing is None
    remarks = [
        column for column in roles.free if table.names and not choosing and has_no_numbers(table.columns[column])
    ]
    if remarks:
        message = f"The column {listed(names[column] for column in remarks)} holds no numbers, and was left out."
        notices.append(Notice("skipped-column", message + " If it tells runs apart, give --run-column."))
    others = [column for column in roles.free if column not in remarks]
    if roles.listing is not None:
        return list(_long_tracks(roles, roles.listing, others))
    headed = [names[column] for column in others]
    if headed and all(map(headings.is_one_run, headed)) and not set(headed) & set(wanted or ()):
        species = _chosen(replace(table, names=None), names, others[:1], wanted)
        return [track for column in others for track in _tracks(roles, dict.fromkeys(species, column))]
    return _tracks(roles, _chosen(table, names, others, wanted))


def _tracks(roles: Roles, chosen: dict[str, int]) -> list[Track]:
    table = roles.table
    counts = np.empty((len(table.columns[0]), len(chosen)), dtype=np.int32)
    for place, (name, column) in enumerate(chosen.items()):
        counts[:, place] = _counts(roles, table.columns[column], roles.names[column] or name)
    parts = [part for rows in roles.runs.rows() for part in _in_time(roles, rows, counts)]
    return [_track(roles, counts[rows], tuple(chosen), rows) for rows in parts]


def _track(roles: Roles, counts: NDArray[Any], species: tuple[str, ...], rows: NDArray[np.intp]) -> Track:
    times = None if roles.times is None else roles.times[rows]
    return Track(counts, species, times, roles.table.source, roles.in_frames)


def _long_tracks(roles: Roles, listing: int, others: list[int]) -> Iterator[Track]:
    """The tracks of a long table, which has a row for each time and species. Column `listing` names the species."""
    import pandas as pd

    table, names = roles.table, roles.names
    values = others if len(others) == 1 else [column for column in others if headings.is_value(names[column])]
    if len(values) != 1:
        raise InputError(
            f"{table.source} lists species in {names[listing]!r}, so it needs one column of counts, and has "
            f"{len(others)}. Call that one `count`, or give each species a column of its own."
        )
    if rest := [names[column] for column in others if column not in values]:
        message = f"The counts were read from {names[values[0]]!r}, and {listed(rest)} was left out."
        roles.notices.append(Notice("skipped-column", message + " If it tells runs apart, give --run-column."))
    codes, labels = pd.factorize(table.columns[listing])
    if (codes < 0).any():
        raise table.error(codes.argmin(), f"{names[listing]!r} is empty. Fill it in on every row.")
    merged, labels = pd.factorize(np.array([str(label).strip() for label in labels], dtype=object))
    codes = merged[codes]
    chosen = _chosen(table, list(labels), list(range(len(labels))), roles.choices.species)
    counts = np.zeros((len(codes), 1), dtype=np.int32)
    for code in chosen.values():
        own = np.flatnonzero(codes == code)
        counts[own, 0] = _counts(roles, table.columns[values[0]][own], labels[code], own)
    for rows in roles.runs.rows():
        series = [_in_time(roles, rows[codes[rows] == code], counts) for code in chosen.values()]
        _check_same_times(roles, dict(zip(chosen, series, strict=True)), rows[0])
        for parts in zip(*series, strict=True):
            yield _track(roles, np.hstack([counts[part] for part in parts]), tuple(chosen), parts[0])


def _check_same_times(roles: Roles, series: dict[str, list[NDArray[np.intp]]], start: np.intp) -> None:
    joined = {name: np.concatenate([np.empty(0, np.intp), *parts]) for name, parts in series.items()}
    fullest = max(joined.values(), key=len)
    for name, rows in joined.items():
        differs = np.arange(len(fullest)) >= len(rows)
        if roles.times is not None:
            differs[: len(rows)] = roles.times[rows] != roles.times[fullest[: len(rows)]]
        if differs.any() or not len(rows):
            raise roles.table.error(
                fullest[differs.argmax()] if len(fullest) else start,
                f"{name!r} has no count to go with this row. Give every species once at every time of a run.",
            )


def _chosen(table: RawTable, headed: list[str], others: list[int], wanted: Sequence[str] | None) -> dict[str, int]:
    """The column of each species. `wanted` chooses among named columns, and names unnamed ones."""
    if table.names is None:
        given = list(wanted or (f"S{number}" for number in range(1, len(others) + 1)))
        if len(given) != len(others) or not others:
            raise InputError(
                f"{table.source} has {len(others)} column(s) of counts, but {len(given)} species are named. "
                "Name each column; time runs down the rows."
            )
        return dict(zip(given, others, strict=True))
    names = [headings.plain(name) for name in headed]
    amounts = {names[column] for column in others if not headings.is_concentration(headed[column])}
    others = [c for c in others if not (headings.is_concentration(headed[c]) and names[c] in amounts)]
    for column in others:
        if not names[column] and wanted is None:
            raise InputError(f"{table.source}: column {column + 1} has no name. Name it in the header, or remove it.")
    found = {names[column]: column for column in others if names[column]}
    for name, uses in Counter(names[column] for column in others).items():
        if name and uses > 1 and (wanted is None or name in wanted):
            raise InputError(f"{table.source} has {uses} columns called {name!r}. Give each its own name.")
    for name in wanted or ():
        if name not in found:
            raise InputError(f"{table.source} has no species {name!r}. {did_you_mean(name, found)}")
    if not found:
        raise InputError(f"{table.source} has only the column(s) {listed(names)}. Add one for each species.")
    return found if wanted is None else {name: found[name] for name in wanted}


def _counts(roles: Roles, values: NDArray[Any], name: str, rows: NDArray[np.intp] | None = None) -> NDArray[Any]:
    whole = roles.table
    table = whole if rows is None else replace(whole, place=lambda row: whole.place(rows[row]))
    if not headings.is_concentration(name):
        return counts_of(table, values, name, _WHOLE)
    cause = "A column so named is a concentration, which is a count only at volume 1."
    counts = counts_of(table, values, name, f"{cause} {_AMOUNTS}")
    levels = np.unique(counts).astype(np.int64)
    if len(levels) >= _LEAST_LEVELS and (factor := np.gcd.reduce(levels)) > 1:
        raise InputError(f"{table.source}: {name!r} is always a multiple of {factor}. {cause} {_AMOUNTS}")
    message = "Columns named like [S] or S (nM) are concentrations. They were read as counts, as is right at volume 1."
    roles.notices.append(Notice("concentration-columns", f"{message} {_AMOUNTS}"))
    return counts


def _in_time(roles: Roles, rows: NDArray[np.intp], counts: NDArray[np.int32]) -> list[NDArray[np.intp]]:
    """One run's `rows` in order of time, cut into several trajectories where the time goes back to its first value."""
    table, times = roles.table, roles.times
    if times is None or not len(rows):
        return [rows]
    back = np.flatnonzero(times[rows][1:] < times[rows][:-1]) + 1
    if len(back) and (roles.runs.count > 1 or roles.choices.run_column or len(back) == len(rows) - 1):
        ordered = rows[np.argsort(times[rows])]  # Cell trackers save frames in any order.
        with np.errstate(invalid="ignore"):
            steps = np.diff(times[ordered])
        if (steps > 0).all() and steps[-1] < np.inf and is_even(steps):
            return [ordered]
    for row in rows[back[times[rows[back]] != times[rows[:1]]]][:1]:
        raise table.error(row, f"the time goes back to {times[row]:g}. Sort by time, or give --run-column.")
    if len(back):
        message = "The time starts again within a table, and each start was taken for a new trajectory."
        roles.notices.append(Notice("stacked-runs", message + " Add a column `trajectory` to say so outright."))
    # rebop ends a run that can go no further at infinity.
    parts = [finite for part in np.split(rows, back) if len(finite := part[times[part] < np.inf])]
    for part in parts:
        _check_one_run(table, times, part, counts)
    return parts


def _check_one_run(
    table: RawTable, times: NDArray[np.float64], rows: NDArray[np.intp], counts: NDArray[np.int32]
) -> None:
    """Raises if the rows look like several runs interleaved: evenly spaced times, each with several different rows."""
    if len(rows) < 2 or times[rows[0]] != times[rows[1]]:
        return
    instants, firsts, repeats = np.unique(times[rows], return_index=True, return_counts=True)
    instants, firsts, repeats = instants[:_SHARED_TIMES], firsts[:_SHARED_TIMES], repeats[:_SHARED_TIMES]
    if len(instants) < 3 or np.ptp(repeats) or not is_even(np.diff(instants)):
        return
    if (counts[rows[firsts]] != counts[rows[firsts + 1]]).any():
        problem = f"each time has {repeats[0]} rows with different counts."
        raise table.error(rows[1], problem + " Give --run-column, the column that tells runs apart.")
