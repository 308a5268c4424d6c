"""A table as it was found, and what the user said of its columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.errors import InputError


@dataclass
class RawTable:
    """A table's columns of numbers or text, before their roles are known.

    `names` is None without a header. For messages, `source` names the table and `place` names a row by its number.
    """

    columns: list[NDArray[Any]]
    names: list[str] | None
    source: str
    place: Callable[[int], str] = lambda row: f"row {row}"
    may_hide_time: bool = True  # Whether a column may be the time or a row number, whatever it is called.
    comma_separated: bool = False
    times: NDArray[Any] | None = None  # Set if the source keeps its times apart from the columns, as xarray does.

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(int(row))}: {problem}")


@dataclass(frozen=True)
class Choices:
    """What the user said of the columns, or None to guess. A column is a name, a number from 1, or "none"."""

    species: list[str] | None = None
    time_column: str | None = None
    run_column: str | None = None
    dt: float | None = None
