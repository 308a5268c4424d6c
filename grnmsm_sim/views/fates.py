"""The fates of treated cells as text, a table, a figure and a report."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from grnmsm_sim.results.fates import Fates
from grnmsm_sim.views.terminal import printable, table
from grnmsm_sim.views.text import SHOWN_PROTEINS, headline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN_TIMES = 5  # Not counting time 0.


@dataclass(frozen=True)
class FateViews:
    answer: Fates

    @property
    def title(self) -> str:
        start = self.answer.start or "the initial state"
        return f"{self.answer.network.name}: fates up to time {self.answer.times[-1]:g}, from {start}"

    @property
    def shown(self) -> range:
        """The positions in `answer.times` of the few times that a summary lists."""
        return range(0, len(self.answer.times), len(self.answer.times) // _SHOWN_TIMES)

    def expression(self) -> tuple[list[str], list[list[str]]]:
        """The header and rows of a table of each phenotype's mean counts."""
        layout = self.answer.phenotypes.layout
        columns = layout.proteins[:SHOWN_PROTEINS]
        rows = [[fate.name, *(f"{fate.mean[layout.species[c]]:.3g}" for c in columns)] for fate in self.answer.fates]
        return ["Phenotype", *(layout.labels[column] for column in columns)], rows

    def text(self) -> str:
        answer = self.answer
        rows = [[f"{answer.times[i]:g}", *(str(fate.probability[i]) for fate in answer.fates)] for i in self.shown]
        intervals = "" if answer.method == "exact" else f"; 95% intervals in brackets. Seed {answer.provenance['seed']}"
        parts = [
            headline(self.title, answer.method, answer.reliable),
            table(["Time", *answer.phenotypes.names], rows),
            table(*self.expression()),
            printable(f"Shares of cells; times in {answer.network.time_unit}{intervals}."),
        ]
        return "\n\n".join(parts)

    def table(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            (time, fate.name, *vars(fate.probability[row]).values(), self.answer.reliable)
            for row, time in enumerate(self.answer.times)
            for fate in self.answer.fates
        ]
        return pd.DataFrame(rows, columns=["time", "fate", "probability", "low", "high", "reliable"])

    def plot(self, ax: Axes | None) -> Axes:
        from grnmsm_sim.views.plots.shares import plot_fates

        return plot_fates(self.answer, ax)

    def report(self, path: Path, overwrite: bool) -> Path:
        from grnmsm_sim.views.report.fates import write_fates_report

        return write_fates_report(self.answer, self.title, self.shown, self.expression(), path, overwrite)
