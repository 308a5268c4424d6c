"""The report on the fates of treated cells."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from estimation.uncertainty import Estimate
from grnmsm_sim.results.fates import Fates
from grnmsm_sim.views.report.figures import Panel, embedded
from grnmsm_sim.views.report.markup import Html, table, tag
from grnmsm_sim.views.report.page import closing, opening, write_page
from grnmsm_sim.views.tables import HeadedRows
from grnmsm_sim.views.text import METHODS
from ssa.model.expression import symbols, to_text
from ssa.model.treatment import Treatment

_PANEL = Panel("Fates", "The share of cells in each phenotype. A band is a 95% interval.")


def write_fates_report(
    answer: Fates, title: str, shown: Sequence[int], expression: HeadedRows, path: Path, overwrite: bool
) -> Path:
    """`shown` are the times to list, by number, and `expression` is a table of the phenotypes."""
    end, unit = answer.times[-1], answer.network.time_unit
    finals = [f"{_share(answer, fate.probability[-1])} in {fate.name}" for fate in answer.fates]
    rows = [[f"{answer.times[i]:g}", *(_share(answer, fate.probability[i]) for fate in answer.fates)] for i in shown]
    how = f"They are those of the network as it stands at time {end:g}, found by {METHODS[answer.phenotypes.method]}."
    body = [
        opening(answer, "h1", title, f"After {end:g} {unit}, the share of cells is {'; '.join(finals)}."),
        tag("h2", "Fates"),
        tag("div", embedded(answer.plot, _PANEL, "fates", answer.reliable), class_="figures"),
        table([f"Time ({unit})", *answer.phenotypes.names], rows),
        tag("p", f"By {METHODS[answer.method]}. Ranges are 95% intervals.", class_="note"),
        tag("h2", "Treatment"),
        _treatment(answer),
        tag("h2", "Phenotypes"),
        tag("p", f"{how} These are their mean counts in equilibrium."),
        table(*expression),
        closing(answer),
    ]
    return write_page(path, title, lambda: body, overwrite)


def _share(answer: Fates, estimate: Estimate) -> str:
    return str(estimate) if answer.reliable else f"{estimate.low:.3g} to {estimate.high:.3g}"


def _treatment(answer: Fates) -> Html:
    network = answer.network
    rows = [[to_text(event.trigger), event.effect] for event in network.events] + [
        ["always", f"{reaction.equation} at the rate {to_text(law)}"]
        for reaction, law in zip(network.reactions, Treatment(network).laws, strict=True)
        if network.clock in symbols(law)
    ]
    return table(["When", "What"], rows) if rows else tag("p", "None: the rates stay as they are.")
