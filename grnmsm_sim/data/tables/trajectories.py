"""Takes trajectories that were simulated elsewhere, in memory or in files."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from grnmsm_sim.data.tables.columns import tracks_of
from grnmsm_sim.data.tables.headings import is_time_or_unit
from grnmsm_sim.data.tables.table import Choices, RawTable
from grnmsm_sim.data.tables.time_grid import Imported, on_grid
from grnmsm_sim.files.text import existing
from ssa.errors import InputError, Notice

#: Of a folder, the files of the first kind that it has are read: BioNetGen writes each run as .gdat and as .cdat.
_KINDS = (
    (".gdat",),
    (".cdat",),
    (".csv", ".tsv", ".tab"),
    (".npy",),
    (".nc", ".cdf", ".nc4"),
    (".xlsx", ".xlsm"),
    (".txt", ".dat"),
)
_PACKED = (".gz", ".bz2", ".xz")
_SPECIES_DIMENSIONS = ("species", "variable")


def read_trajectories(
    source: Any,
    *,
    species: Sequence[str] | None = None,
    dt: float | None = None,
    time_column: str | None = None,
    run_column: str | None = None,
) -> Imported:
    """Reads molecule counts that were simulated or measured elsewhere, and puts them on a grid of equal time steps.

    `analyze` does this by itself. Call it to see how a table was understood.

    Parameters
    ----------
    source : array, table, path, or a list of these
        An array of shape (time,), (time, species) or (trajectory, time, species), with no column of times; an xarray
        Dataset or DataArray; a DataFrame or a mapping of columns; GillesPy2 results; a text table such as CSV, or an
        .xlsx, .npy or netCDF file; or a folder of files. Counts must be whole numbers.
    species : sequence of str, optional
        The columns to use, or if the columns have no names, a name for each. By default all columns of counts are used,
        and unnamed ones are called S1, S2, ...
    dt : float, optional
        The time between frames, in the data's own unit. For data without times it says what that is; by default time is
        counted in frames. Evenly spaced data is thinned to it, so it must be a multiple of their spacing, which is the
        default. Unevenly spaced rows are taken as events and sampled every `dt`, by default about every ten events at
        most.
    time_column : str, optional
        The column of times: its name, its number counted from 1, or "none". For xarray data, a dimension. By default it
        is found from the columns' names and values.
    run_column : str, optional
        Likewise, the column that tells trajectories apart, or several with commas between.

    Returns
    -------
    Imported
        With `trajectories`, a list of arrays of shape (frames, species); `species`; `dt`; and `notices`.

    Raises
    ------
    InputError
        If a row cannot be read, a value is no count, or it is unclear which column is which. The message names the
        row, or the option that settles it.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> data = gm.read_trajectories({"time": [0, 0.3, 1.9, 3.2], "a": [5, 6, 7, 6]}, dt=1)
    >>> data.trajectories[0][:, 0].tolist()
    [5, 6, 7, 7]
    """
    wanted = None if species is None else [species] if isinstance(species, str) else list(species)
    if wanted is not None and (not wanted or len(set(wanted)) < len(wanted)):
        raise InputError(f"The species are given as {wanted}. Name one or more, each once.")
    notices: list[Notice] = []
    clock, run = (None if column is None else str(column).strip() for column in (time_column, run_column))
    choices = Choices(wanted, clock, run, dt)
    tables = _tables(source, "The data", choices, notices)
    tracks = [track for table in tables for track in tracks_of(table, choices, notices)]
    return on_grid(tracks, dt, notices)


def _is(source: Any, module: str, *kinds: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(source, tuple(getattr(sys.modules[module], kind) for kind in kinds))


def _tables(source: Any, label: str, choices: Choices, notices: list[Notice]) -> Iterator[RawTable]:
    if isinstance(source, str | os.PathLike):
        for path in _files(existing(source), notices):
            yield from _file_tables(path, choices, notices)
    elif _is(source, "xarray", "Dataset", "DataArray"):
        yield from _xarray_tables(source, label, choices)
    elif _is(source, "pandas", "DataFrame", "Series"):
        yield _frame_table(source, label)
    elif isinstance(source, Mapping):
        columns = [_array(column, label) for column in source.values()]
        if len({column.shape for column in columns}) > 1 or any(column.ndim != 1 for column in columns):
            raise InputError(f"{label} has columns of different shapes. Give each one value for each time.")
        yield RawTable(columns, list(map(str, source)), label, may_hide_time=False)
    elif isinstance(source, Sequence | Iterator) and not isinstance(source, bytes):
        items = list(source)
        row = items[0] if items and isinstance(items[0], list | tuple) else items
        if row and isinstance(row[0], Number):  # Nested lists of numbers are one array.
            yield from _array_tables(items, label)
        else:
            for number, item in enumerate(items):
                yield from _tables(item, f"Trajectory {number}", choices, notices)
    else:
        yield from _array_tables(source, label)


def _array(source: Any, label: str) -> Any:
    if np.ma.is_masked(source):
        return source.astype(float).filled(np.nan)
    try:
        return np.asarray(source)
    except ValueError:
        raise InputError(f"{label} has rows of different lengths. Give a list of arrays, one a trajectory.") from None


def _array_tables(source: Any, label: str) -> Iterator[RawTable]:
    array = _array(source, label)
    names = list(getattr(source, "colnames", ())) or None  # libroadrunner's arrays carry their header.
    if array.dtype.names and array.ndim == 1:
        yield RawTable([array[name] for name in array.dtype.names], list(array.dtype.names), label, may_hide_time=False)
        return
    if array.dtype.kind not in "iubf" or not 1 <= array.ndim <= 3:
        raise InputError(
            f"{label} ({type(source).__name__}, shape {array.shape}) cannot be read as trajectories. "
            "Give counts of shape (time,), (time, species) or (trajectory, time, species), a table or a file."
        )
    if array.ndim == 3:
        for number, run in enumerate(array):
            yield RawTable(list(run.T), names, f"{label}, trajectory {number}", may_hide_time=False)
    else:
        yield RawTable(list(np.atleast_2d(array.T)), names, label, may_hide_time=False)


def _frame_table(frame: Any, label: str) -> RawTable:
    frame = frame.to_frame() if frame.ndim == 1 else frame
    names = list(map(str, frame.columns))
    columns = [frame.iloc[:, place].to_numpy() for place in range(len(names))]
    if all(isinstance(name, int) for name in frame.columns) and frame.index.names == [None]:
        return RawTable(columns, None, label)
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level).to_numpy()
        if name is None and level < frame.index.nlevels - 1:
            name = "trajectory"  # As pandas.concat(runs, keys=...) leaves it.
        elif name is None and values.dtype.kind in "fmM" and not any(map(is_time_or_unit, names)):
            name = "time"
        if name is not None and str(name) not in names:
            names, columns = [str(name), *names], [values, *columns]
    return RawTable(columns, names, label)


def _xarray_tables(data: Any, label: str, choices: Choices) -> Iterator[RawTable]:
    def is_clock(dimension: object) -> bool:
        return is_time_or_unit(str(dimension)) if choices.time_column is None else str(dimension) == choices.time_column

    if choices.run_column not in (None, "none", *map(str, data.dims)):
        raise InputError(f"{label} has no dimension {choices.run_column!r}. Leave out --run-column.")
    if hasattr(data, "data_vars"):
        whole = [name for name, array in data.data_vars.items() if set(array.dims) & set(_SPECIES_DIMENSIONS)]
        if not data.data_vars:
            raise InputError(f"{label} has no variables. Give one for each species.")
        if "species" in data.attrs and whole and "species" not in data.coords:
            data = data.assign_coords(species=data.attrs["species"])
        timed = [name for name, array in data.data_vars.items() if any(map(is_clock, array.dims))]
        whole = ["copy_number"] if "copy_number" in whole else whole
        data = data[whole[0]] if whole else data[timed or list(data)].to_array()
    clock = next((dim for dim in data.dims if is_clock(dim)), None)
    if clock is None:
        problem = f"{label} has the dimensions {data.dims}, and none is `{choices.time_column or 'time'}`."
        raise InputError(problem + " Name the time with --time-column.")
    across = next((dim for dim in data.dims if dim in _SPECIES_DIMENSIONS), None)
    if across is None:
        labelled = [dim for dim in data.dims if dim in data.coords and data[dim].dtype.kind in "OUST" and dim != clock]
        if labelled or data.ndim > 2:
            raise InputError(f"{label} has the dimensions {data.dims}, and none is `species`. Rename the one that is.")
        data, across = data.expand_dims(species=[str(data.name or "S1")]), "species"
    names = list(map(str, data[across].values)) if across in data.coords else None
    times = data[clock].values if clock in data.coords else None
    values = data.transpose(..., clock, across).values
    for number, run in enumerate(values.reshape(-1, *values.shape[-2:]) if values.size else ()):
        # Runs that were joined on different times are padded with nan at each other's.
        rows = np.flatnonzero(~np.isnan(run).all(axis=1)) if run.dtype.kind == "f" else slice(None)
        where = f"{label}, trajectory {number}" if values.ndim > 2 else label
        yield RawTable(
            list(run[rows].T), names, where, may_hide_time=False, times=None if times is None else times[rows]
        )


def _files(path: Path, notices: list[Notice]) -> list[Path]:
    if not path.is_dir():
        return [path]
    if (path / "trajectories").is_dir():  # StochKit's output folder, whose other files are statistics.
        path = path / "trajectories"
    try:
        files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith((".", "~$"))]
    except OSError as error:
        raise InputError(f"{path} cannot be listed: {error.strerror}. Check its permissions.") from None
    kinds = [found for kind in _KINDS if (found := [file for file in files if _suffix(file) in kind])]
    if not kinds:
        raise InputError(
            f"{path} holds no .csv, .tsv, .gdat, .cdat, .txt, .xlsx, .npy or .nc files. "
            "Give the folder of the trajectories; StochKit saves them only with --keep-trajectories."
        )
    if len(kinds) > 1:
        message = f"Of {path} only the {_suffix(kinds[0][0])} files were read, not the {_suffix(kinds[1][0])} files."
        notices.append(Notice("skipped-files", message + " To read others, list them."))
    chosen = set(kinds[0])
    once = [file for file in chosen if file.suffix.lower() not in _PACKED or file.with_suffix("") not in chosen]
    return sorted(once, key=lambda file: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name), file.name))


def _suffix(file: Path) -> str:
    return (file.with_suffix("") if file.suffix.lower() in _PACKED else file).suffix.lower()


def _file_tables(path: Path, choices: Choices, notices: list[Notice]) -> Iterator[RawTable]:
    try:
        with path.open("rb") as file:
            start = file.read(6) if path.is_file() else b""
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    if start == b"\x93NUMPY":
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, OSError, EOFError, SyntaxError) as error:
            raise InputError(f"{path} is cut short or holds pickled objects. Save a plain array of numbers.") from error
        yield from _array_tables(array, str(path))
    elif start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        import xarray

        try:
            data = xarray.load_dataset(path, decode_times=False, decode_timedelta=False)
        except (ValueError, OSError, ImportError, IndexError, TypeError) as error:
            raise InputError(f"xarray cannot open {path}. If it is whole, `pip install netCDF4`.") from error
        yield from _xarray_tables(data, str(path), choices)
    elif start.startswith(b"PK\x03\x04"):
        from grnmsm_sim.data.tables.workbook import read_workbook

        yield from read_workbook(path, choices.time_column, notices)
    else:
        from grnmsm_sim.data.tables.delimited import read_table

        yield read_table(path, notices)
