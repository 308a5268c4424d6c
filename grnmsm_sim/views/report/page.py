"""The sections of the report, in the order in which a reader needs them."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path

import numpy as np

from estimation.errors import EstimationError
from estimation.uncertainty import Estimate
from grnmsm_sim.analyses.comparison import far_pair
from grnmsm_sim.data.stores import result_store
from grnmsm_sim.files.atomic import new_file
from grnmsm_sim.inference.checks import LEAST_CROSSINGS, MOST_DRIFT
from grnmsm_sim.results.fates import Fates
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.screen import Screen
from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.views.plots.style import colours, number, percent
from grnmsm_sim.views.report.control import control_section
from grnmsm_sim.views.report.figures import figure
from grnmsm_sim.views.report.markup import Html, data_url, join, table, tag
from grnmsm_sim.views.report.methods import methods, repeat
from grnmsm_sim.views.report.wording import answer, quote, title, verdict
from grnmsm_sim.views.tables import TABLES, HeadedRows, csv_bytes, pathway_table
from grnmsm_sim.views.text import METHODS, SHOWN_PROTEINS

_SHOWN_PATHS = 8
_OPEN_MATRIX = 8  # Passage times between more macrostates than this are folded away.

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
    'style-src \'unsafe-inline\'"><link rel="icon" href="data:,">'
)


def write_report(
    result: Result,
    path: str | PathLike[str],
    *,
    paths: tuple[str, str] | None = None,
    overwrite: bool = False,
    control: Sensitivities | None = None,
) -> Path:
    """`paths` names the ends of the pathways shown; by default two likely phenotypes that differ most."""

    def body() -> list[Html]:
        return [
            opening(result, "h1", title(result), answer(result)),
            _phenotypes(result),
            *([_switching(result, *(paths or far_pair(result)))] if len(result.names) > 1 else []),
            *([control_section(control)] if control and control.sensitivities else []),
            _evidence(result),
            _provenance(result),
        ]

    return write_page(Path(path), title(result), body, overwrite)


def write_page(path: Path, name: str, body: Callable[[], Sequence[str]], overwrite: bool) -> Path:
    """Writes an HTML page titled `name`. `body`, which is slow to draw, is called only once the file is open."""
    with new_file(path, overwrite=overwrite) as file:
        style = Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
        head = tag("head", _HEAD, tag("title", name), tag("style", style))
        file.write(f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body()), lang='en')}\n".encode())
    return path


def result_html(result: Result) -> str:
    """The answer and the phenotypes, without figures or a style sheet."""
    head = opening(result, "h4", title(result), answer(result))
    return str(tag("div", head, _phenotype_table(result), tag("p", tag("small", _units(result)))))


def _figures(result: Result, *calls: Sequence[str]) -> Html:
    """Each call is the name of a figure and its arguments."""
    return tag("div", *(figure(result, *call) for call in calls), class_="figures")


def opening(result: Result | Fates | Screen, heading: str, name: str, summary: str) -> Html:
    """The title `name` in a `heading` element, the answer in words, and the verdict with its warnings."""
    headline, meaning = verdict(result)
    warnings = [tag("li", notice.message, " ", tag("code", notice.code)) for notice in result.warnings]
    reasons = tag("p", tag("strong", headline), " ", meaning), tag("ul", *warnings) if warnings else ""
    box = tag("div", *reasons, class_="verdict" if result.reliable else "verdict doubtful")
    return join([tag(heading, name), tag("p", summary, class_="answer"), box])


def closing(result: Fates | Screen) -> Html:
    """The version, seed and command that repeat an answer."""
    settings = "grnmsm-sim {version}, seed {seed}, --cores {cores}.".format_map(result.provenance)
    command = result.provenance.get("command")
    return join([tag("h2", "Provenance"), tag("p", settings), tag("pre", shlex.join(command)) if command else ""])


def _units(result: Result) -> str:
    intervals = "" if result.method == "exact" else " Ranges are 95% intervals."
    return f"By {METHODS[result.method]}. Times are in {result.time_unit}.{intervals}"


def _estimate(result: Result, estimate: Estimate, *, share: bool = False) -> Html:
    text, interval = quote(estimate, result.reliable, share=share)
    return join([text, " ", tag("small", f"({interval})")] if interval else [text])


def _name(result: Result, index: int) -> Html:
    return join([tag("span", "● ", style=f"color:{colours(len(result.names))[index]}"), result.names[index]])


def _note(text: str, name: str, content: HeadedRows) -> Html:
    link = tag("a", "Download as CSV", download=f"{name}.csv", href=data_url(csv_bytes(*content), "text/csv"))
    return tag("p", text, " ", link, class_="note")


def _phenotype_table(result: Result) -> Html:
    layout = result.layout
    proteins, promoters = layout.proteins[:SHOWN_PROTEINS], 0 < len(layout.promoter_groups) <= 3
    header = ["Phenotype", "Probability", "Lifetime", *(layout.labels[column] for column in proteins)]
    rows = [
        [
            _name(result, index),
            _estimate(result, state.probability, share=True),
            _estimate(result, state.lifetime),
            *(number(state.mean.get(layout.species[column], math.nan)) for column in proteins),
            *(f"{text} ({share:.0%})" for text, share in state.promoter_states[: int(promoters)]),
        ]
        for index, state in enumerate(result.macrostates)
    ]
    return table(header + ["Usual promoter state"] * promoters, rows)


def _phenotypes(result: Result) -> Html:
    meaning = (
        "Probability is the share of time spent in a phenotype, and lifetime the mean length of one stay. "
        "Under each species is its mean copy number. "
    )
    return tag(
        "section",
        tag("h2", "Phenotypes"),
        _phenotype_table(result),
        _note(meaning + _units(result), "macrostates", TABLES["macrostates"](result)),
        _figures(result, ["landscape"], *[["expression"]] * (len(result.layout.proteins) > 2)),
    )


def _switching(result: Result, source: str, target: str) -> Html:
    count, ends = len(result.names), (result[source].name, result[target].name)
    times = result.kinetics.estimates(lambda k: k.passage_times)
    passable = math.isfinite(result.passage_time(*ends).high)
    rows = [
        [_name(result, a), *("" if a == b else _estimate(result, times[a * count + b]) for b in range(count))]
        for a in range(count)
    ]
    matrix = tag("div", table(["From \\ to", *(_name(result, b) for b in range(count))], rows), class_="matrix")
    if count > _OPEN_MATRIX:
        matrix = tag("details", tag("summary", f"Show all {count * (count - 1)} passage times"), matrix)
    meaning = f"The mean time, in {result.time_unit}, until a cell first reaches the column's phenotype by any route."
    return tag(
        "section",
        tag("h2", "Switching"),
        _figures(result, ["transition_graph"], *[["pathways", *ends]] * (count > 2 and passable)),
        tag("h3", f"Routes from {ends[0]} to {ends[1]}"),
        _routes(result, *ends, "pathways"),
        *([tag("h3", "The way back"), _routes(result, ends[1], ends[0], "pathways-back")] if count > 2 else []),
        tag("h3", "Passage times"),
        matrix,
        _note(meaning, "transitions", TABLES["transitions"](result)),
    )


def _routes(result: Result, source: str, target: str, file: str) -> Html:
    if not math.isfinite(result.passage_time(source, target).high):
        return tag("p", "This passage is impossible, or was seen too rarely to tell.")
    try:
        paths = result.pathways(source, target)
    except (EstimationError, np.linalg.LinAlgError):
        return tag("p", "The routes could not be computed for this model.")
    rows = [
        [" → ".join(path.states), _estimate(result, path.probability, share=True), ", ".join(path.switches)]
        for path in paths[:_SHOWN_PATHS]
    ]
    meaning = "The share of successful passages that take each route."
    if len(paths) > _SHOWN_PATHS:
        meaning += f" The file has {len(paths) - _SHOWN_PATHS} more."
    listing = tag("div", table(["Route", "Share", "Order in which genes switch"], rows), class_="routes")
    return join([listing, _note(meaning, file, pathway_table(paths, result.reliable))])


def _evidence(result: Result) -> Html:
    count = len(result.names)
    rows = [
        [f"t{index}", _estimate(result, timescale), "switching" if index <= count else "within phenotypes"]
        for index, timescale in enumerate(result.timescales[: count + 1], 2)
    ]
    meaning = f"How long each process takes to relax, in {result.time_unit}."
    figures = [["spectrum"]] * any(math.isfinite(timescale.low) for timescale in result.timescales)
    if result.evidence is not None and not result.evidence.unlinked:
        figures += [["implied_timescales"], *[["chapman_kolmogorov"]] * (count > 1)]
    figures += [["convergence"]] * (len(result.history) > 1)
    if result.method == "we" and result_store(result):
        figures.append(["convergence", "rate"])
    return tag(
        "section",
        tag("h2", "Evidence"),
        tag("ul", *(tag("li", fact) for fact in _facts(result))),
        table(["Process", "Timescale", "Kind"], rows) if rows else "",
        _note(meaning, "timescales", TABLES["timescales"](result)) if rows else "",
        _figures(result, *figures),
    )


def _facts(result: Result) -> Sequence[str]:
    evidence, provenance = result.evidence, result.provenance
    if evidence is None:
        error = provenance.get("relative_error", 0.0)
        effect = "under 0.001%" if error < 1e-5 else f"about {percent(error, 1)}"
        return [
            f"The master equation was solved on {result.microstates:,} states.",
            f"Limiting the copy numbers changes the timescales and probabilities by {effect}.",
        ]
    facts = [f"{evidence.frames:,} frames in {evidence.groups} groups fill {result.microstates:,} microstates."]
    if cut := evidence.weakest_cut:
        facts.append(
            f"The rarest switch was seen about {cut.crossings:,.0f} times; at least {LEAST_CROSSINGS} are needed."
        )
    if len(result.names) > 1 and not evidence.unlinked:
        if math.isfinite(evidence.correction):
            change = math.expm1(min(evidence.correction, 50))
            facts.append(f"Removing the bias of the lag changed the slow timescales by at most {change:.1%}.")
        if math.isfinite(evidence.drift):
            change = math.expm1(min(evidence.drift, 50))
            facts.append(f"At twice the lags they move by {change:.1%} beyond noise; {MOST_DRIFT:.0%} is allowed.")
    facts.append(f"{percent(evidence.dropped_weight, 2)} of the data lay outside the connected set and was left out.")
    return facts


def _provenance(result: Result) -> Html:
    command, remark = repeat(result)
    paragraph, references = methods(result)
    return tag(
        "section",
        tag("h2", "To repeat this"),
        tag("pre", command),
        tag("p", remark, class_="note") if remark else "",
        tag("h2", "Methods"),
        tag("p", paragraph),
        tag("ol", *(tag("li", reference) for reference in references), class_="note"),
    )
