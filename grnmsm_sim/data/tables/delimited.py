"""Reads a text table, as simulators and spreadsheets save them, keeping track of line numbers."""

import csv
import io
import re
import warnings
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from grnmsm_sim.data.tables.headings import is_time, is_time_unit
from grnmsm_sim.data.tables.table import RawTable
from grnmsm_sim.files.text import decode, guessed_code_page, naming, read_bytes, unpacked
from ssa.errors import InputError, Notice

MAX_TABLE_BYTES = 2_000_000_000
_HEAD_LINES = 200
_NUMERIC = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,'’ ]*(?:[eE][+-]?[0-9]+)?")
_COMMENT = r"[ \t]*#(?!DIV/0!|N/A|VALUE!|REF!|NAME\?|NUM!|NULL!|#+[,;\t])"  # Not a spreadsheet's error value.
_BLANKS = " "  # As a delimiter: any run of spaces and tabs.


class NoRows(InputError):
    """Text in which no line is a row of numbers."""


def read_table(path: Path, notices: list[Notice]) -> RawTable:
    with naming(path):
        data = unpacked(read_bytes(path, MAX_TABLE_BYTES), MAX_TABLE_BYTES)
        text, page = decode(data), guessed_code_page(data)
    del data
    table = parse_table(text, str(path))
    if page and (odd := [name for name in table.names or () if not name.isascii()]):
        message = f"A table is not in UTF-8, and was read as Windows-{page[2:]}, which gives the name {odd[0]!r}."
        notices.append(Notice("guessed-encoding", message + " If that is garbled, save the table as UTF-8."))
    return table


def parse_table(text: str, source: str, *, delimiter: str | None = None, line_word: str = "line") -> RawTable:
    data = text.encode()
    head = [line.decode().rstrip("\n") for line in islice(io.BytesIO(data), _HEAD_LINES)]
    with naming(source):
        delimiter = delimiter or _delimiter(head)
        layout = _layout(head, delimiter)
    if layout is None:
        raise NoRows(f"{source}: No rows of numbers were found. Give a row for each time, and a header of names.")
    start, names, width = layout
    if data.find(b"#", sum(len(line.encode()) + 1 for line in head[:start])) >= 0:
        data = re.sub(f"(?m)^{_COMMENT}.*".encode(), b"", data)
    frame = _frame(source, data, delimiter, start, width)
    # A dot may set thousands apart where commas are not the delimiter, and only the text can show that.
    if delimiter == ";" and (unsure := [column for column in range(width) if frame[column].dtype.kind == "f"]):
        frame = _frame(source, data, delimiter, start, width, as_text=unsure)
    filled = frame.notna().to_numpy()
    keep = filled.any(axis=1)
    if names and all(frame[c].dtype.kind not in "iuf" for c, name in enumerate(names) if name):
        # Files that were joined repeat their header.
        keep = keep & ~np.logical_and.reduce([(frame[c] == name).to_numpy() for c, name in enumerate(names) if name])
    lines = np.flatnonzero(keep) + start + 1
    names = names and names + [""] * (width + 1 - len(names))
    used = [column for column in frame if filled[:, column].any() or (names and names[column])]
    if width in used:
        line = filled[:, width].argmax() + start + 1
        raise InputError(f"{source}, {line_word} {line}: there are more than {width} values. Mend or remove the row.")
    return RawTable(
        [frame[column].to_numpy()[keep] for column in used],
        [names[column] for column in used] if names else None,
        source,
        lambda row: f"{line_word} {lines[row]}",
        comma_separated=delimiter == ",",
    )


def _frame(
    source: str, data: bytes, delimiter: str, start: int, width: int, as_text: list[int] | None = None
) -> pd.DataFrame:
    """A row for every line from `start` on, blank or not, and a spare column to catch rows that are too long."""
    stream = io.BytesIO(data)
    for _ in range(start):
        stream.readline()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("ignore", pd.errors.ParserWarning)
            return pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == _BLANKS else delimiter,
                header=None,
                names=range(width + 1),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                dtype=dict.fromkeys(as_text or (), object),
            )
    except (pd.errors.ParserError, OverflowError) as error:
        # pandas gives the line only in its message. A second parser might stop at another line than pandas did.
        if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            problem = f"line {int(long[1]) + start}: there are more than {width} values"
        elif quote := re.search(r"inside string starting at row (\d+)", str(error)):
            problem = f"line {int(quote[1]) + start + 1}: a quotation mark is never closed"
        else:
            problem = str(error).strip()
        raise InputError(f"{source}, {problem}. Mend or remove the row.") from error


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == _BLANKS else line
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        raise InputError("This is not a table of counts. Give one row for each time.") from None


def _delimiter(head: list[str]) -> str:
    rows = [re.sub(r'"[^"]*"', "0", line) for line in head if re.search(r"\d", line) and line.lstrip()[:1] != "#"][-20:]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in row for row in rows) > len(rows):
            aligned = delimiter == "\t" and any(re.search(r"\d\t\t+\d", row) for row in rows[:1])
            return _BLANKS if aligned else delimiter
    return _BLANKS


def _is_data(fields: list[str]) -> bool:
    filled = [field for field in fields if field]
    numeric = sum(bool(_NUMERIC.fullmatch(field)) for field in filled)
    enough = 2 * numeric >= len(filled) > 0 or (numeric >= 2 and bool(_NUMERIC.fullmatch(filled[-1])))
    return enough and not re.match(_COMMENT, fields[0]) and not any(map(is_time, filled))


def _trimmed(fields: list[str]) -> list[str]:
    """Without the empty fields at the end."""
    return fields[: max((place + 1 for place, field in enumerate(fields) if field), default=0)]


def _layout(head: list[str], delimiter: str) -> tuple[int, list[str] | None, int] | None:
    """The number of lines before the data, the column names if there are any, and the number of columns."""
    rows = [_trimmed(_fields(line, delimiter)) for line in head]
    widths = [len(fields) for fields in rows if _is_data(fields)]
    if not widths:
        return None
    width = max(set(widths), key=lambda size: (widths.count(size), size))
    first = _first_data(rows, width)
    above = [line for line in range(first) if rows[line]]
    comments = {line for line in above if re.match(_COMMENT + "|%", rows[line][0])}
    names = {line: _names(head[line], delimiter, width) for line in above}
    timed = [line for line in above if len(names[line]) > 1 and any(map(is_time, names[line]))]
    headed = [line for line in above if len(names[line]) == width and line not in comments]
    above = [line for line in above if line in timed or line - 1 not in headed or not _is_units(names[line])]
    fitting = [line for line in above if len(names[line]) == width and (line not in comments or line == first - 1)]
    # A title or a comment may come first. Of the lines that could be the header, the likeliest kind wins.
    candidates = (
        [line for line in timed if len(names[line]) == width]
        or [line for line in timed if len(names[line]) == width - 1 and line not in comments]
        or [line for line in fitting if line not in comments]
        or [line for line in above if line not in comments and len(names[line]) > 1]
        or fitting
    )
    if not candidates:
        return first, None, width
    header = candidates[-1]
    found = names[header]
    if len(found) == width - 1 and _has_row_names(head[first], [row[0] for row in rows[first:] if _is_data(row)]):
        found = ["", *found]
    if width < len(found) <= len(_fields(head[first], delimiter)):  # The last columns are mostly empty, like notes.
        width = len(found)
    if len(found) != width:
        raise InputError(
            f"The header in line {header + 1} names {len(found)} columns, but the rows have {width}. Mend it."
        )
    # Lines without numbers below the header are more header. One with a number is read as data, so its faults show.
    below = [line for line in above if line > header and line not in comments]
    return min([first, *(line for line in below if any(map(_NUMERIC.fullmatch, rows[line])))]), found, width


def _is_units(fields: list[str]) -> bool:
    """Whether a line is like `hours, molecules, molecules` or `(s), (n), (n)`."""
    filled = [field for field in fields if field]
    timed = any(is_time_unit(field) or field in ("s", "min", "h") for field in filled)
    counted = any(re.fullmatch(r"(?i)molecules|counts?|copies|#|-", field) for field in filled)
    return all(field[0] == "(" for field in filled) or (timed and (len(set(filled)) < len(filled) or counted))


def _has_row_names(line: str, firsts: list[str]) -> bool:
    """Whether the first column holds R's row names, which have no heading: quoted, text, or rising numbers from 1."""
    if all(first.isdecimal() and len(first) < 19 for first in firsts):
        return line.startswith('"') or all(a < b for a, b in pairwise([0, *map(int, firsts)]))
    return line.startswith('"') or not any(map(_NUMERIC.fullmatch, firsts))


def _first_data(rows: list[list[str]], width: int) -> int:
    numbered = ["", *map(str, range(width - 1))]  # As pandas heads columns that have no names.
    for line, fields in enumerate(rows):
        is_title = len(fields) < width and not all(map(_NUMERIC.fullmatch, filter(None, fields)))  # "Run, 2024"
        if _is_data(fields) and not is_title and (fields != numbered or width == 1):
            return line
    raise AssertionError("A row of the usual width was counted.")


def _names(line: str, delimiter: str, width: int) -> list[str]:
    bare = line.strip(" ").lstrip("#%").strip(" ")
    fields = _trimmed(_fields(bare, delimiter))
    return bare.split() if len(fields) == 1 and len(bare.split()) == width else fields  # Some headers use spaces.
