"""What a screen leaves in its folder: the answer as JSON, as a table and as a report."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from grnmsm_sim.results.screen import Perturbation, Screen
from grnmsm_sim.views.plots.screen import plot_screen
from grnmsm_sim.views.report.figures import Panel, embedded
from grnmsm_sim.views.report.markup import table, tag
from grnmsm_sim.views.report.page import closing, opening, write_page
from grnmsm_sim.views.report.wording import quote
from grnmsm_sim.views.tables import write_csv
from grnmsm_sim.views.text import METHODS

_RANKING = Panel("Ranking", "The fastest changes. A line is a 95% interval.")
_PAIRS = Panel(
    "Pairs",
    "Single changes lie on the diagonal. Blue is faster than no change, and red slower. "
    "> marks a lower bound, and ? a time that is not reliable.",
)
_SHOWN_REACTIONS = 6
_NARROW = 4  # Up to this many genes, the heat map fits beside the ranking.


def screen_files(screen: Screen) -> tuple[bytes, bytes, bytes]:
    """The contents of result.json, screen.csv and report.html."""
    with TemporaryDirectory() as folder:
        sheet = write_csv(screen.to_pandas(), Path(folder, "screen.csv"))
        page = write_page(Path(folder, "report.html"), screen.title, partial(_body, screen), False)
        return json.dumps(screen.to_dict(), indent=1, allow_nan=False).encode(), sheet.read_bytes(), page.read_bytes()


def _body(screen: Screen) -> list[str]:
    figures = [embedded(partial(plot_screen, screen), _RANKING, "ranking", screen.reliable)]
    if any(len(row.changes) > 1 for row in screen.perturbations):
        draw = partial(plot_screen, screen, pairs=True)
        figures.append(embedded(draw, _PAIRS, "pairs", screen.reliable, wide=len(screen.genes) > _NARROW))
    ways, verdicts = {"": "", **METHODS}, ("no", "yes")
    rows = [
        [row.name, _time(row), screen.effect(row), verdicts[row.reliable], ways[row.method or ""], row.remark]
        for row in (screen.unperturbed, *screen.perturbations)
    ]
    genes = [
        [gene, "; ".join(names[:_SHOWN_REACTIONS]) + f"; of {len(names)} in all" * (len(names) > _SHOWN_REACTIONS)]
        for gene, names in screen.genes.items()
    ]
    return [
        opening(screen, "h1", screen.title, _answer(screen)),
        tag("h2", "Ranking"),
        tag("div", *figures, class_="figures"),
        table(["Change", f"Time ({screen.time_unit})", "Effect", "Reliable", "By", "Finding"], rows),
        tag("p", "Ranges are 95% intervals.", class_="note") if not screen.exact else "",
        tag("h2", "What a change multiplies"),
        table(["Gene", "Reactions"], genes),
        closing(screen),
    ]


def _time(row: Perturbation) -> str:
    text, interval = quote(row.mfpt, row.reliable)
    return f"{text} ({interval})" if interval else text


def _answer(screen: Screen) -> str:
    best, *others = screen.perturbations
    if not best.reliable or best.bound:
        return "The fastest change is not known."
    text = f"The fastest change is {best.name}, at {_time(best)} {screen.time_unit}."
    if rivals := sum(row.mfpt.low <= best.mfpt.high for row in others):
        text += f" {rivals} more may be as fast."
    return text + (f" With no change it is {_time(screen.unperturbed)}." if screen.unperturbed.reliable else "")
