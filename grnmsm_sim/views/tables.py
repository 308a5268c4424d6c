"""A result's tables, as pandas frames and as CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from estimation.uncertainty import Estimate
from grnmsm_sim.files.atomic import new_file
from grnmsm_sim.results.pathways import Pathway
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.sensitivities import Sensitivities
from ssa.errors import InputError, did_you_mean

if TYPE_CHECKING:
    import pandas as pd

HeadedRows = tuple[list[str], list[list[Any]]]  # The header and the rows.

# Where a spreadsheet would start a formula. Some split cells at semicolons and tabs too, whatever the quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@＝＋－＠])")


def to_pandas(result: Result, table: str = "macrostates") -> pd.DataFrame:
    """One of `TABLES`. Each estimate takes three columns: its value, and the ends of its 95% interval."""
    import pandas as pd

    if table not in TABLES:
        raise InputError(f"There is no table {table!r}. Use {', '.join(TABLES)}. {did_you_mean(str(table), TABLES)}")
    header, rows = TABLES[table](result)
    keys = header[:2] if table == "transitions" else header[:1]
    return pd.DataFrame(rows, columns=header).set_index(keys)


def write_csv(frame: pd.DataFrame, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Writes any frame, with its index unless that merely numbers the rows."""
    import pandas as pd

    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    header = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in frame.columns]
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    with new_file(Path(path), overwrite=overwrite) as file:
        file.write(csv_bytes(header, rows))
    return Path(path)


def csv_bytes(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (header, *rows))
    content = text.getvalue()
    # Excel reads UTF-8 as such only after a byte order mark, which other tools would rather not see.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if value is None or isinstance(value, int | float) else _FORMULA.sub(r"\1'", str(value))


def _columns(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


def _numbers(*estimates: Estimate) -> list[float]:
    return [number for estimate in estimates for number in (estimate.value, estimate.low, estimate.high)]


def _macrostates(result: Result) -> HeadedRows:
    means = list(dict.fromkeys(name for state in result.macrostates for name in state.mean))
    header = ["macrostate", *_columns("probability", "lifetime"), "reliable", *(f"mean_{name}" for name in means)]
    return header, [
        [state.name, *_numbers(state.probability, state.lifetime), result.reliable, *map(state.mean.get, means)]
        for state in result.macrostates
    ]


def _timescales(result: Result) -> HeadedRows:
    return ["mode", *_columns("timescale"), "slow", "reliable"], [
        [f"t{number}", *_numbers(timescale), number <= len(result.names), result.reliable]
        for number, timescale in enumerate(result.timescales, 2)
    ]


def _transitions(result: Result) -> HeadedRows:
    names, count = result.names, len(result.names)
    chances = result.kinetics.estimates(lambda k: k.transition_matrix, "probability")
    times = result.kinetics.estimates(lambda k: k.passage_times)
    return ["source", "target", *_columns("probability", "passage_time"), "lag", "reliable"], [
        [names[a], names[b], *_numbers(chances[a * count + b], times[a * count + b]), result.lag, result.reliable]
        for a, b in permutations(range(count), 2)
    ]


def pathway_table(pathways: Sequence[Pathway], reliable: bool) -> HeadedRows:
    return ["pathway", *_columns("share"), "switches", "reliable"], [
        [" -> ".join(path.states), *_numbers(path.probability), ", ".join(path.switches), reliable] for path in pathways
    ]


def sensitivity_table(answer: Sensitivities) -> HeadedRows:
    return ["quantity", "parameter", *_columns("sensitivity"), "reliable"], [
        [quantity, parameter, *_numbers(estimate), answer.reliable]
        for quantity in answer.sensitivities
        for parameter, estimate in answer.ranked(quantity)
    ]


TABLES: dict[str, Callable[[Result], HeadedRows]] = {
    "macrostates": _macrostates,
    "timescales": _timescales,
    "transitions": _transitions,
}
