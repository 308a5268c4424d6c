"""Sensitivities as text, a table, a figure and a report."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from estimation.uncertainty import Estimate, telling_digits
from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.views.tables import sensitivity_table
from grnmsm_sim.views.terminal import table
from grnmsm_sim.views.text import headline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 6  # Parameters for each quantity.
_MOST_MACROSTATES = 4  # With more than this, the text leaves out the passage times.


@dataclass(frozen=True)
class SensitivityViews:
    answer: Sensitivities

    def text(self) -> str:
        answer, network = self.answer, self.answer.result.network
        title = headline(f"{network and network.name}: sensitivities", answer.method, answer.reliable)
        if not answer.sensitivities:
            return f"{title}\n\nThere are none to give; see the warnings."
        many = len(answer.result.names) > _MOST_MACROSTATES
        names = [name for name in answer.sensitivities if not (many and name.startswith("passage "))]
        parts = [title, self._matrix(names), *([self._ranges(names)] if answer.ranges else [])]
        few = len(answer[names[0]]) <= _SHOWN + 2
        shown = [estimate for name in names for _, estimate in answer.ranked(name)[: None if few else _SHOWN]]
        missed = sum(not rule.holds for rule in answer.sum_rule.values())
        notes = [
            "Each is d ln(quantity) / d ln(parameter): at 2, raising the parameter by 1% raises the quantity by 2%.",
            f"The sum rule {f'fails for {missed} of them' if missed else 'holds'}.",
            *(["After ± is the 95% interval."] if any(e.high - e.value for e in shown) else []),
        ]
        if many or not few:
            notes.append("--json and --out give every quantity and parameter.")
        return "\n\n".join([*parts, f"{notes[0]}\n{' '.join(notes[1:])}"])

    def table(self) -> pd.DataFrame:
        import pandas as pd

        header, rows = sensitivity_table(self.answer)
        return pd.DataFrame(rows, columns=header).set_index(header[:2])

    def plot(self, quantity: str, ax: Axes | None) -> Axes:
        from grnmsm_sim.views.plots.control import plot_control

        return plot_control(self.answer, quantity, ax)

    def report(self, path: Path, overwrite: bool) -> Path:
        from grnmsm_sim.views.report import write_report

        return write_report(self.answer.result, path, overwrite=overwrite, control=self.answer)

    def _matrix(self, names: list[str]) -> str:
        """A column for each parameter if they are few, and else each quantity's strongest."""
        answer = self.answer
        values = {name: _number(answer.quantities[name].value) for name in names}
        if len(answer[names[0]]) <= _SHOWN + 2:
            order = [parameter for parameter, _ in answer.ranked(names[0])]
            rows = [[name, values[name], *(_cell(answer[name][key]) for key in order)] for name in names]
            return table(["Quantity", "Value", *order], rows)
        rows = [
            [*([name, values[name]] if rank == 0 else ["", ""]), parameter, _cell(estimate)]
            for name in names
            for rank, (parameter, estimate) in enumerate(answer.ranked(name)[:_SHOWN])
        ]
        return table(["Quantity", "Value", "Parameter", "Sensitivity"], rows)

    def _ranges(self, names: list[str]) -> str:
        ranges = self.answer.ranges
        rows = [
            [name, f"{_number(found.low)} to {_number(found.high)}", "" if found.first_order else "beyond first order"]
            for name, found in zip(names, map(ranges.__getitem__, names), strict=True)
        ]
        return table(["Quantity", f"With each parameter off by {100 * (self.answer.rate_error or 0):g}%"], rows)


def _number(value: float) -> str:
    return f"{value:.{telling_digits(value, 4)}g}"


def _cell(estimate: Estimate) -> str:
    margin = estimate.high - estimate.value
    if not margin:
        return f"{round(estimate.value, 3) + 0:+.3f}"
    places = 2 if margin < 0.3 else 1
    return f"{round(estimate.value, places) + 0:+.{places}f} ±{max(margin, 0.01):.{places}f}"
