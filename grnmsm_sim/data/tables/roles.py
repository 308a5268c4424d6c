"""Decides which columns are the time, the run, a row number or a list of species, and asks where it cannot tell."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from grnmsm_sim.data.tables import headings
from grnmsm_sim.data.tables.cells import is_calendar, is_text, numbers_of, times_of
from grnmsm_sim.data.tables.patterns import Groups, is_even, is_staircase, is_whole, numbers_rows, rises, separates_runs
from grnmsm_sim.data.tables.table import Choices, RawTable
from grnmsm_sim.models.drafts.draft import listed
from ssa.errors import InputError, Notice, did_you_mean

_MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "None", "NULL", "#N/A", "#DIV/0!", "#VALUE!", "#REF!")
_LEAST_EVEN_ROWS = 5  # In fewer rows, a species may rise in equal steps by chance.
_LEAST_COUNTED_ROWS = 20  # In fewer rows, a species may go up by one on every row by chance.


class Roles:
    """The roles of one table's columns. Those that remain `free` hold the species."""

    def __init__(self, table: RawTable, choices: Choices, notices: list[Notice]) -> None:
        self.table, self.choices, self.notices = table, choices, notices
        self.names = [name.strip() for name in table.names] if table.names else [""] * len(table.columns)
        self.free = list(range(len(self.names)))
        self.runs = Groups(np.zeros(len(table.columns[0]), dtype=np.intp))
        self.series = self.runs  # As `runs`, but in a long table also split by species.
        self.run_names: list[str] = []
        self.clock: int | None = None  # The column of times.
        self.times: NDArray[np.float64] | None = None
        self.in_frames = False  # Whether `times` only number the frames.
        self.guessed = ""  # The name of the column of times, if it was guessed from its values alone.
        self.listing: int | None = None  # In a long table, the column that names each row's species.
        if table.times is not None:
            self.times = times_of(table, table.times, "time")
            return
        self._take_given()
        self._take_named_time()
        self._take_named_runs()
        self._take_listing()
        if self.clock is None and choices.time_column is None:
            self._find_time()
        self._drop_counters()
        self._find_runs()

    def _called(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    def _open(self) -> list[int]:
        """The columns that may yet get a role: those that have none, and that the user has not named as species."""
        wanted = self.choices.species or ()
        if self.table.names is None:
            return [] if len(wanted) == len(self.free) else list(self.free)
        return [column for column in self.free if headings.plain(self.names[column]) not in wanted]

    def _ask(self, question: str) -> InputError:
        return InputError(f"{self.table.source}: {question}")

    def _set_clock(self, column: int, *, counts_frames: bool = False) -> None:
        values = self.table.columns[column]
        self.clock, self.times = column, times_of(self.table, values, self._called(column))
        self.in_frames = counts_frames and is_whole(self.times) and not is_calendar(values)
        self.free.remove(column)
        if is_calendar(values):
            message = f"The column {self._called(column)!r} holds dates or durations, so time is counted in seconds."
            self.notices.append(Notice("time-in-seconds", message + " For another unit, give plain numbers."))

    def _add_run(self, column: int) -> None:
        import pandas as pd

        values = self.table.columns[column]
        empty = pd.isna(values)
        if values.dtype.kind in "OU":
            empty |= pd.Series(values).isin(_MISSING).to_numpy()
        if empty.any():
            raise self.table.error(
                empty.argmax(), f"{self._called(column)!r} names no run. Fill it in, or remove the row."
            )
        self.runs = self.runs.split_by(values)
        self.run_names.append(self._called(column))
        self.series = self.runs if self.listing is None else self.series.split_by(values)
        self.free.remove(column)

    def _given(self, word: str, flag: str) -> list[int]:
        """The columns that the user means by `word`, the value of the option `flag`."""
        found = [column for column, name in enumerate(self.names) if word and name == word]
        found = found or [column for column, name in enumerate(self.names) if word and name.lower() == word.lower()]
        if not found and word.lower() == "none":
            return []
        if not found and word.isdecimal() and len(word) < 9 and 1 <= int(word) <= len(self.names):
            found = [int(word) - 1]
        if not found and flag == "--run-column" and "," in word:
            return [column for part in word.split(",") for column in self._given(part.strip(), flag)]
        if len(found) != 1:
            hint = f" {did_you_mean(word, filter(None, self.names))}" if self.table.names and not found else ""
            problem = "several columns are" if found else "no column is"
            raise self._ask(f"{problem} called {word!r}. Give {flag} a name, or a number counted from 1.{hint}")
        if found[0] not in self.free or headings.plain(self.names[found[0]]) in (self.choices.species or ()):
            raise self._ask(f"the column {word!r} is given two roles. Give {flag} another.")
        return found

    def _take_given(self) -> None:
        if self.choices.time_column is not None:
            for column in self._given(self.choices.time_column, "--time-column"):
                self._set_clock(column)
        if self.choices.run_column is not None:
            for column in dict.fromkeys(self._given(self.choices.run_column, "--run-column")):
                self._add_run(column)

    def _take_named_time(self) -> None:
        names, columns = self.names, self.table.columns
        named = [c for c in self._open() if headings.is_time_or_unit(names[c])]
        sure = [column for column in named if names[column] != "t"]
        if self.choices.time_column is None and named:
            rivals = [c for c in sure if (columns[c] != columns[c][0]).any() and not is_text(columns[c])]
            rivals = rivals or [column for column in named if column not in sure] or sure[:1]
            if any(not np.array_equal(columns[rivals[0]], columns[column]) for column in rivals[1:]):
                raise self._which_time(rivals)
            self._set_clock(rivals[0])
        self.free = [column for column in self.free if column not in sure]

    def _which_time(self, rivals: list[int]) -> InputError:
        return self._ask(f"each of {listed(map(self._called, rivals))} could be the time. Choose with --time-column.")

    def _take_named_runs(self) -> None:
        named = [column for column in self._open() if headings.is_run(self.names[column])]
        for column in self._open():
            values = self.table.columns[column]
            labelled = is_text(values) and (
                headings.may_be_run(self.names[column])
                or all(headings.may_be_one_run(str(label)) for label in set(values.tolist()))
            )
            if column not in named and not labelled:
                continue
            only = named == [column]
            if only and self.choices.run_column is None and self._is_one_series_without(column):
                raise self._ask(
                    f"the column {self.names[column]!r} is named like a run, but changes like a species. "
                    f"Give --run-column {self.names[column]}, or name the species with --species."
                )
            # A second such column may be unique to each row. Splitting by it would leave runs of one frame.
            if self.choices.run_column is None and (only or self.runs.split_by(values).within.any()):
                self._add_run(column)
            else:
                self.free.remove(column)

    def _is_one_series_without(self, column: int) -> bool:
        """Whether the times rise evenly without splitting by `column`, whose values are not laid out as runs."""
        if self.times is None or not ((steps := self.runs.steps(self.times)) > 0).all() or not is_even(steps):
            return False
        finer = self.runs.split_by(self.table.columns[column])
        return finer.count > 1 and not finer.are_laid_out_as_runs(self.runs)

    def _take_listing(self) -> None:
        """Finds the column that names each row's species, if this is a long table."""
        names, columns = self.names, self.table.columns
        valued = any(headings.is_value(names[column]) for column in self.free)
        for column in self._open():
            sure = headings.lists_species(names[column])
            if is_text(columns[column]):
                found = sure or (valued and headings.may_list_species(names[column]))
            else:  # Species may be numbered, but a column `protein` of numbers is a count.
                found = valued and names[column].lower() in ("species", "variable")
            if found and (valued or self.runs.split_by(columns[column]).count > self.runs.count):
                self.listing, self.series = column, self.runs.split_by(columns[column])
                self.free.remove(column)
                return

    def _numbers(self, column: int) -> NDArray[np.float64] | None:
        try:
            return numbers_of(self.table, self.table.columns[column], "")
        except InputError:
            return None

    def _find_time(self) -> None:
        """Looks for the time by the columns' values, when no name settles it."""
        names, columns = self.names, self.table.columns
        if len(self.free) < 2 or not (self.table.names or self.table.may_hide_time):
            return
        perhaps = [column for column in self._open() if headings.may_be_run(names[column])]
        groupings = [self.series, *(self.series.split_by(columns[column]) for column in perhaps)]
        frames = [column for column in self._open() if headings.is_frame(names[column])]
        clocks: list[int] = []
        indices: list[int] = []
        doubtful: list[int] = []
        for place, column in enumerate(c for c in self._open() if c not in perhaps and c not in frames):
            named = headings.may_be_time(names[column])
            if named and is_calendar(columns[column]):
                clocks.append(column)
            if not (named or self.table.may_hide_time) or (values := self._numbers(column)) is None:
                continue
            groups = next((g for g in groupings if g.are_large and rises(values, g)), None)
            leading = place == len(indices)
            if groups is None:
                doubtful += [column] * (place < len(indices) + 2 and is_staircase(values))
            elif self._is_index(column) and is_whole(values):
                indices.append(column)
            elif not is_whole(values) or (is_even(groups.steps(values)) and (leading or named or self._is_long)):
                clocks.append(column)
            elif leading or named:
                doubtful.append(column)
        if len(clocks) > 1:
            raise self._which_time(clocks)
        if clocks:
            self._guess_time(clocks[0])
        elif frames:
            self._set_clock(frames[0], counts_frames=True)
        elif doubtful:
            name = self._called(doubtful[0])
            raise self._ask(
                f"the column {name!r} only rises, so it may be the time, the run or a species. Say which: "
                f"--time-column {name}, --run-column {name}, or --time-column none."
            )
        elif indices:
            self._time_from_index(indices[-1])

    def _time_from_index(self, column: int) -> None:
        values = numbers_of(self.table, self.table.columns[column], "")
        if (np.diff(values) == 1).all():
            return
        steps = self.series.steps(values)
        if (steps[steps > 0] == 1).all():
            self._set_clock(column, counts_frames=True)  # Row numbers that start again mark a new run.
        elif is_even(steps) and self.choices.dt in (None, np.median(steps)):
            self._guess_time(column)  # pandas saves an index of times without a heading, too.
        else:
            raise self._time_or_rows(column)

    def _time_or_rows(self, column: int) -> InputError:
        name = self._called(column)
        return self._ask(
            f"the column {name!r} may be the time or a row number. "
            f"Give --time-column {name} if it is the time, and --time-column none if not."
        )

    @property
    def _is_long(self) -> bool:
        return len(self.runs.labels) >= _LEAST_EVEN_ROWS

    def _is_index(self, column: int) -> bool:
        name = self.names[column]
        if self.table.names and headings.is_index(name) and (name or not any(self.names[:column])):
            return True
        if not headings.may_be_index(name):
            return False
        values = self.table.columns[column]
        if column < (self.clock or 0) and len(values) >= _LEAST_COUNTED_ROWS:
            return not self.runs.split_by(values).within.any() or numbers_rows(values, self.series)
        return column < 2 and numbers_rows(values, self.series)

    def _guess_time(self, column: int) -> None:
        name = self._called(column)
        if not headings.may_be_time(name):
            if self.choices.dt not in (None, 1) and numbers_rows(self.table.columns[column], self.series):
                raise self._time_or_rows(column)
            self.guessed = name
            message = f"No column is called time, so the rising column {name!r} was taken for it."
            self.notices.append(Notice("guessed-time", message + " Name the right one with --time-column."))
        self._set_clock(column)

    def _drop_counters(self) -> None:
        """Leaves out row and frame numbers, which add nothing to the time or the order of the rows."""
        for column in self._open():
            name, values = self.names[column], self.table.columns[column]
            if len(self.free) == 1 or column not in self._open():
                return
            if self._is_index(column) or headings.is_frame(name):
                if self.times is not None and separates_runs(values, self.series, self.times):
                    self._add_run(column)  # As pandas.concat(runs, keys=...) is saved; and `iteration` may mean a run.
                else:
                    self.free.remove(column)
            elif headings.may_be_time(name) and self.times is not None and self._follows_clock(values):
                self.free.remove(column)
            elif self.table.may_hide_time and numbers_rows(values, self.series):
                if column < (self.clock if self.clock is not None else self.choices.time_column is not None):
                    self.free.remove(column)
                    message = f"The column {self._called(column)!r} only numbers the rows, and was left out."
                    self.notices.append(
                        Notice("skipped-column", message + " If it is a species, name it in --species.")
                    )
                elif len(values) >= _LEAST_COUNTED_ROWS and self.choices.species is None:
                    raise self._ask(
                        f"the column {self._called(column)!r} goes up by one on every row, so it may be a row number "
                        "or a species. Name the species with --species."
                    )

    def _follows_clock(self, values: NDArray[Any]) -> bool:
        """Whether `values` are the time over again, in another unit."""
        if self.times is None or values.dtype.kind not in "iuf" or not self._is_long or not values[-1] > 0:
            return False
        return bool(np.allclose(values * self.times[-1], self.times * values[-1], rtol=1e-3, atol=0))

    def _find_runs(self) -> None:
        """Looks by their values for columns that tell runs apart, and raises if one might as well be a species."""
        if self.choices.run_column is not None or not (self.table.names or self.table.may_hide_time):
            return
        for column in self._open():
            if len(self.free) > 1 and headings.may_be_run(self.names[column]) and self._labels_runs(column):
                self._add_run(column)
        for column in self._open() if len(self.free) > 1 else ():
            values, name = self.table.columns[column], self._called(column)
            if self.times is not None and separates_runs(values, self.series, self.times):
                raise self._run_or_species(column, f"the times repeat, once for each value of the column {name!r}")
            if self.times is None and self._may_part_untimed(column):
                raise self._run_or_species(column, f"the column {name!r} parts the rows as the names of runs would")

    def _may_part_untimed(self, column: int) -> bool:
        values = self.table.columns[column]
        if self.choices.time_column is not None and not is_text(values):
            return False
        suspect = is_text(values) or (column == self.free[0] and len(values) >= _LEAST_COUNTED_ROWS)
        return suspect and self.series.split_by(values).are_laid_out_as_runs(self.series)

    def _run_or_species(self, column: int, cause: str) -> InputError:
        advice = f"If it tells runs apart, give --run-column {','.join([*self.run_names, self._called(column)])}."
        if is_text(self.table.columns[column]):
            advice += " If it lists species, call it `species`."
        else:
            advice += " If it is a species, name it with the others in --species."
        if self.guessed:
            advice += f" The time was taken to be {self.guessed!r}; if it is not, give --time-column too."
        return self._ask(f"{cause}. {advice}")

    def _labels_runs(self, column: int) -> bool:
        """Whether a column with an ambiguous name, such as `Rep` (replicate or repressor), tells runs apart."""
        values = self.table.columns[column]
        if self.times is not None and separates_runs(values, self.series, self.times):
            return True
        finer = self.series.split_by(values)
        several = finer.count > self.series.count
        if self.times is not None and several:
            starts = self.times[np.unique(finer.labels, return_index=True)[1]]
            if np.ptp(starts) == 0 or (column < (self.clock or 0) and self._is_shuffled_by(finer)):
                return True
        if self.runs.count > 1 and not several:  # It says the same as the run's number, as a seed does.
            return len(set(values[np.unique(self.runs.labels, return_index=True)[1]].tolist())) == self.runs.count
        if self.clock is not None:
            return column < self.clock and finer.are_blocks_of(self.series)
        return column == self.free[0] and finer.are_laid_out_as_runs(self.series)

    def _is_shuffled_by(self, finer: Groups) -> bool:
        """Whether many times are repeated in the table, but none within a group of `finer`."""
        assert self.times is not None
        return self.series.split_by(self.times).within.mean() > 0.25 and not finer.split_by(self.times).within.any()
