"""Reads the sheets of an Excel workbook, each as a text table would be read."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grnmsm_sim.data.tables import headings
from grnmsm_sim.data.tables.delimited import NoRows, parse_table
from grnmsm_sim.data.tables.table import RawTable
from grnmsm_sim.files.text import tidy
from grnmsm_sim.models.drafts.draft import listed
from ssa.errors import InputError, Notice

MAX_WORKBOOK_BYTES = 500_000_000  # Unpacked.
_MAX_CELLS = 20_000_000


def read_workbook(path: Path, time_column: str | None, notices: list[Notice]) -> list[RawTable]:
    """A table for each visible sheet of numbers. If some sheets have a time column, the others are left out."""
    tables, skipped = {}, []
    for title, text in _sheets(path):
        try:
            tables[title] = parse_table(tidy(text), f"{path}, sheet {title!r}", delimiter="\t", line_word="row")
        except NoRows:
            skipped.append(title)
    if not tables:
        raise InputError(f"{path} has no sheet with rows of numbers. Give a row for each time and a header of names.")
    timed = {
        title: table
        for title, table in tables.items()
        if any(name == time_column or headings.is_time_or_unit(name) for name in table.names or ())
    }
    read = timed or tables
    skipped += [title for title in tables if title not in read]
    if skipped or len(read) > 1:
        message = f"Of {path}, trajectories were read from the sheet(s) {listed(read)}"
        message += f", and not from {listed(skipped)}." if skipped else "."
        notices.append(Notice("several-sheets", message + " To read others or fewer, save them as files of their own."))
    return list(read.values())


def _sheets(path: Path) -> list[tuple[str, str]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{path} is a zip archive, but no .xlsx workbook. Unpack it, or save the sheet as CSV."
                )
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_WORKBOOK_BYTES // 10**6} MB. Save the sheet as CSV.")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it drops.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [(sheet.title, _text(sheet, path)) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile, zlib, the XML parser or its own checks raise.
        raise InputError(f"{path} is cut short or damaged. Save it again, or save the sheet as CSV.") from error
    return [(title, text) for title, text in sheets if text.strip()]


def _text(sheet: Any, path: Path) -> str:
    def rows() -> Iterator[list[str]]:
        cells = width = 0
        for row in sheet.iter_rows(values_only=True):
            width = max(width, len(row))
            if (cells := cells + width + 1) > _MAX_CELLS:
                raise InputError(f"{path} has a sheet of over {_MAX_CELLS:,} cells. Save it as CSV.")
            yield ["" if cell is None else " ".join(str(cell).split()) for cell in row] + [""] * (width - len(row))

    sheet.reset_dimensions()  # Some programs record the sheet's size wrongly.
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows())
    return text.getvalue()
