"""The one way from a `Result` to its views. Those that need matplotlib or zarr are imported on first use."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from grnmsm_sim.results.result import Result
from grnmsm_sim.views.fates import FateViews
from grnmsm_sim.views.sensitivities import SensitivityViews
from grnmsm_sim.views.tables import to_pandas, write_csv
from grnmsm_sim.views.text import result_text

if TYPE_CHECKING:
    import pandas as pd

    from grnmsm_sim.results.fates import Fates
    from grnmsm_sim.results.sensitivities import Sensitivities
    from grnmsm_sim.views.plots import Plots


@dataclass(frozen=True)
class Views:
    result: Result

    def text(self) -> str:
        return result_text(self.result)

    def html(self) -> str:
        from grnmsm_sim.views.report import result_html

        return result_html(self.result)

    def of_fates(self, answer: Fates) -> FateViews:
        """The views of `answer`, whose phenotypes are this result's macrostates."""
        return FateViews(answer)

    def of_sensitivities(self, answer: Sensitivities) -> SensitivityViews:
        return SensitivityViews(answer)

    def plots(self) -> Plots:
        from grnmsm_sim.views.plots import Plots

        return Plots(self.result)

    def report(self, path: Path, paths: tuple[str, str] | None, overwrite: bool) -> Path:
        from grnmsm_sim.views.report import write_report

        return write_report(self.result, path, paths=paths, overwrite=overwrite)

    def table(self, name: str) -> pd.DataFrame:
        return to_pandas(self.result, name)

    def csv(self, path: Path, name: str, overwrite: bool) -> Path:
        return write_csv(self.table(name), path, overwrite=overwrite)

    def deeptime(self, trajectories: Any) -> Any:
        from grnmsm_sim.views.exports import to_deeptime

        return to_deeptime(self.result, trajectories)

    def pyemma(self, trajectories: Any) -> Any:
        from grnmsm_sim.views.exports import to_pyemma

        return to_pyemma(self.result, trajectories)
