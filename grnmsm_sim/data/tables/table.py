"""A table as it was found, and what the user said of its columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.errors import InputError


@dataclass
class RawTable:
    """Columns of numbers or text. `names` is None without a header. `place` names a row, for messages."""

    columns: list[NDArray[Any]]
    names: list[str] | None
    source: str
    place: Callable[[int], str] = lambda row: f"row {row}"
    may_hide_time: bool = True  # Whether a column may be the time or a row number, whatever it is called.
    comma_separated: bool = False
    times: NDArray[Any] | None = None  # Where they are kept apart from the columns.

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(int(row))}: {problem}")


@dataclass(frozen=True)
class Choices:
    """None leaves it to the table. A column is given by its name, by its number from 1, or as "none"."""

    species: list[str] | None = None
    time_column: str | None = None
    run_column: str | None = None
    dt: float | None = None
