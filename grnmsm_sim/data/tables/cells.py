"""Turns the cells of a column into numbers, times or counts, or names the cell that is none."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grnmsm_sim.data.tables.table import RawTable
from ssa.model.network import MAX_COUNT

_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ",."}
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[Ii]nf)")
_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?")
_DURATION = re.compile(r"\s*(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*")


def is_text(values: NDArray[Any]) -> bool:
    """Whether the column is text in which no cell even starts like a number."""
    if values.dtype.kind not in "OU" or any(re.match(r"\s*[-+.0-9]", str(value)) for value in values[:100]):
        return False
    return not any(re.match(r"\s*[-+.0-9]", str(value)) for value in set(values.tolist()))


def has_no_numbers(values: NDArray[Any]) -> bool:
    return is_text(values) or (values.dtype.kind == "f" and bool(np.isnan(values[0]) and np.isnan(values).all()))


def is_calendar(values: NDArray[Any]) -> bool:
    """Whether the cells are dates or durations, which `times_of` gives in seconds."""
    first = str(values[0])
    return values.dtype.kind in "mM" or bool(_DATE.fullmatch(first) or _DURATION.fullmatch(first))


def times_of(table: RawTable, values: NDArray[Any], name: str) -> NDArray[np.float64]:
    if values.dtype.kind in "OU" and is_calendar(values):
        import pandas as pd

        if _DATE.fullmatch(str(values[0])):
            dates = pd.to_datetime(values.astype(str), format="ISO8601", errors="coerce", utc=True)
            values = dates.tz_localize(None).to_numpy()
        else:
            found = [_DURATION.fullmatch(str(value)) for value in values]
            parts = np.array([match.groups("0") if match else ["nan"] * 4 for match in found], dtype=float)
            values = parts @ [86_400, 3_600, 60, 1]
    return numbers_of(table, values, name)


def counts_of(table: RawTable, values: NDArray[Any], name: str, advice: str) -> NDArray[Any]:
    if values.dtype.kind in "iub":
        whole, bad = values, (values < 0) | (values.astype(np.uint64) > MAX_COUNT)
    else:
        values = numbers_of(table, values, name)
        whole = np.rint(values)
        with np.errstate(invalid="ignore"):
            bad = ~(np.abs(values - whole) <= 1e-6 + 1e-9 * whole) | (whole < 0) | (whole > MAX_COUNT)
    if bad.any():
        problem = f"{name!r} is {values[bad.argmax()]:.10g}, which is no number of molecules."
        raise table.error(bad.argmax(), f"{problem} {advice}")
    return whole


def numbers_of(table: RawTable, values: NDArray[Any], name: str) -> NDArray[np.float64]:
    if values.dtype.kind in "mM":
        numbers = (values - values[0]) / np.timedelta64(1, "s")
    elif values.dtype.kind in "iubf":
        numbers = values.astype(np.float64, copy=False)
    else:
        numbers = _from_text(table, values, name)
    missing = np.isnan(numbers) | (numbers == -np.inf)
    if missing.any():
        raise table.error(missing.argmax(), f"{name!r} has no value. Fill it in, or remove the row.")
    return numbers


def _from_text(table: RawTable, values: NDArray[Any], name: str) -> NDArray[np.float64]:
    """Numbers as spreadsheets write them: with a decimal comma, or with thousands set apart."""
    import pandas as pd

    codes, distinct = pd.factorize(values)
    cells = [re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", str(cell).strip()) for cell in distinct]
    decimal, grouping = ".", None
    if both := next((cell for cell in cells if "," in cell and "." in cell), None):
        grouping, decimal = sorted(",.", key=both.rfind)
    else:
        for mark, pattern in _GROUPED.items():
            marked = [cell for cell in cells if mark in cell]
            if not marked:
                continue
            if not all(map(pattern.fullmatch, marked)) or (len(marked) == len(cells) and marked[0].endswith("000")):
                decimal = mark
            elif mark == "," and table.comma_separated:
                grouping = mark
            else:
                problem = f"in {marked[0]!r} the {mark!r} may mark decimals or thousands."
                row = np.argmax(codes == cells.index(marked[0]))
                raise table.error(row, problem + " Save the table with whole counts and no thousands separator.")
            break
    numbers = np.full(len(cells) + 1, np.nan)  # The last is for empty cells, whose code is -1.
    for code, cell in enumerate(cells):
        text = re.sub(rf"(?<=\d)\{grouping}(?=\d{{3}}(?!\d))", "", cell) if grouping else cell
        if _NUMBER.fullmatch(text := text.replace(decimal, ".")):
            numbers[code] = float(text)
        elif cell:
            raise table.error(
                np.argmax(codes == code), f"{name!r} is {cell[:40]!r}, not a number. Mend or remove the row."
            )
    return numbers[codes]
