"""The report's figures, drawn without a display and embedded as SVG."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib import style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from grnmsm_sim.results.codes import internal_error
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.report.markup import Html, data_url, tag
from ssa.errors import InputError

# Text stays text, which is quick, small and editable. The salt makes the same result give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "grnmsm", "font.size": 9.5}


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    grows: bool = False  # Whether it takes the page's width when there are many macrostates.


_PANELS = {
    "landscape": Panel(
        "Landscape",
        "Cells gather where it is low. A dot marks each phenotype, and a ring its likeliest half.",
        True,
    ),
    "expression": Panel("Expression", "The mean copy number of each gene in each phenotype."),
    "transition_graph": Panel(
        "Transition graph", "Larger circles are likelier, and wider arrows quicker. Minor switches are left out.", True
    ),
    "pathways": Panel("Pathways", "Wider arrows carry more of the successful passages.", True),
    "spectrum": Panel("Spectrum", "A gap between slow and fast processes is what makes phenotypes distinct."),
    "implied_timescales": Panel(
        "Implied timescales", "With the bias removed, the slow timescales should not depend on the lag."
    ),
    "chapman_kolmogorov": Panel(
        "Chapman-Kolmogorov test", "The model at one lag should predict the data at longer times."
    ),
    "convergence": Panel("Convergence", "The estimates should settle as sampling goes on."),
}


def figure(result: Result, name: str, *arguments: str) -> Html:
    """One of `result.plot`'s figures with its caption, or a sentence in its place."""
    panel = _PANELS[name]
    draw, stem = partial(getattr(result.plot, name), *arguments), "-".join([name, *arguments[: name == "convergence"]])
    return embedded(draw, panel, stem, result.reliable, wide=panel.grows and len(result.names) > 8)


def embedded(draw: Callable[..., Any], panel: Panel, stem: str, reliable: bool, *, wide: bool = False) -> Html:
    """What `draw(ax=...)` draws, with a link to it as the file `stem`.svg."""
    try:
        url = data_url(_svg(draw, (7.5, 6.0) if wide else (5.2, 3.9)), "image/svg+xml")
    except Exception as error:  # The run is over by now, and no figure is worth its result.
        reason = f" {error}" if isinstance(error, InputError) else f" {internal_error(error).message}"
        return tag("p", f"{panel.title}: this figure could not be drawn.{reason}", class_="note")
    link = tag("a", "SVG", download=f"{stem}.svg", href=url)
    doubt = "" if reliable else " Drawn from a result that is not reliable."
    caption = tag("figcaption", tag("strong", f"{panel.title}."), f" {panel.caption}{doubt} ", link)
    return tag("figure", tag("img", src=url, alt=panel.title), caption, class_="wide" if wide else "")


def _svg(draw: Callable[..., Any], size: tuple[float, float]) -> bytes:
    settings: Any = ["default", _STYLE]
    with style.context(settings), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Chiefly of glyphs that matplotlib's font lacks and the browser has.
        canvas, file = Figure(size, dpi=72, layout="constrained"), io.BytesIO()
        draw(ax=canvas.add_subplot())
        FigureCanvasSVG(canvas)
        ConstrainedLayoutEngine().execute(canvas)
        canvas.set_layout_engine(None)  # Or savefig would draw everything twice.
        canvas.savefig(file, format="svg", dpi=130, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return file.getvalue()
