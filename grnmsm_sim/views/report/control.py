"""The report's section on which parameters control the switches."""

from __future__ import annotations

from functools import partial

from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.views.plots.control import plot_control
from grnmsm_sim.views.plots.style import number
from grnmsm_sim.views.report.figures import Panel, embedded
from grnmsm_sim.views.report.markup import Html, data_url, table, tag
from grnmsm_sim.views.tables import csv_bytes, sensitivity_table

_PANEL = Panel("Sensitivities", "Raising a parameter with a bar to the right lengthens this time.")
_PHENOTYPES = 2  # The likeliest, whose lifetimes are drawn.


def control_section(answer: Sensitivities) -> Html:
    result = answer.result
    likeliest = sorted(result.macrostates, key=lambda state: -state.probability.value)
    shown = [state.name for state in likeliest if f"lifetime {state.name}" in answer.sensitivities][:_PHENOTYPES]
    figures = [
        embedded(partial(plot_control, answer, f"lifetime {name}"), _PANEL, f"sensitivities-{place}", answer.reliable)
        for place, name in enumerate(shown, 1)
    ]
    own = [tag("li", n.message, " ", tag("code", n.code)) for n in answer.warnings if n not in result.warnings]
    csv = data_url(csv_bytes(*sensitivity_table(answer)), "text/csv")
    return tag(
        "section",
        tag("h2", "What controls it"),
        tag("p", " ".join(_sentence(answer, name) for name in shown))
        if answer.reliable
        else tag("p", tag("strong", "These sensitivities are not reliable.")),
        tag("div", *figures, class_="figures"),
        _ranges(answer) if answer.ranges else "",
        tag("ul", *own, class_="note") if own else "",
        tag(
            "p",
            "Each is d ln(quantity) / d ln(parameter), and holds for small changes. A line is a 95% interval. ",
            tag("a", "Download all as CSV", download="sensitivities.csv", href=csv),
            class_="note",
        ),
    )


def _sentence(answer: Sensitivities, phenotype: str) -> str:
    parameter, estimate = answer.ranked(f"lifetime {phenotype}")[0]
    change = f"{'lengthens' if estimate.value > 0 else 'shortens'} a stay in {phenotype}"
    return f"Raising {parameter} by 1% {change} by about {number(abs(estimate.value), 2)}%."


def _ranges(answer: Sensitivities) -> Html:
    rows = [
        [name, number(span.value), f"{number(span.low)} to {number(span.high)}", "yes" if span.first_order else "no"]
        for name, span in answer.ranges.items()
    ]
    doubt = f"With each parameter off by {100 * (answer.rate_error or 0):g}%"
    return table(["Quantity", "Value", doubt, "First order is enough"], rows)
