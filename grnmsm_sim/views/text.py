"""Results as plain text."""

import math

import numpy as np

from estimation.errors import EstimationError
from grnmsm_sim.analyses.comparison import far_pair
from grnmsm_sim.results.answer import verdict_words
from grnmsm_sim.results.pathways import coarse_flux
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.terminal import printable, table

METHODS = {
    "ssa": "plain simulation",
    "we": "weighted ensemble",
    "exact": "the exact master equation",
    "leap": "leaping",
}

SHOWN_PROTEINS = 8
_SHOWN_PATHS = 10


def headline(title: str, method: str, reliable: bool) -> str:
    return printable(f"{title}, by {METHODS[method]} ({verdict_words(reliable)})")


def result_text(result: Result, paths: tuple[str, str] | None = None) -> str:
    layout, count = result.layout, len(result.names)
    name = "trajectories" if result.network is None else result.network.name
    proteins = layout.proteins[:SHOWN_PROTEINS]
    promoters = 0 < len(layout.promoter_groups) <= 3
    rows = [
        [
            state.name,
            f"{state.probability:.3g}" if state.probability.value < 0.1 else f"{state.probability:.4g}",
            f"{state.lifetime}",
            *(f"{state.mean[layout.species[column]]:.3g}".replace("e+0", "e") for column in proteins),
            *(f"{text} ({share:.0%})" for text, share in state.promoter_states[: int(promoters)]),
        ]
        for state in result.macrostates
    ]
    header = ["Phenotype", "Probability", "Lifetime", *(layout.labels[c] for c in proteins), *["Promoters"] * promoters]
    times = [
        [f"t{i + 2}", f"{t}", "" if i < count - 1 else "fast"] for i, t in enumerate(result.timescales[: count + 1])
    ]
    intervals = "" if result.method == "exact" else "; 95% intervals in brackets"
    parts = [
        headline(f"{name}: {count} phenotype{'s' * (count != 1)}", result.method, result.reliable),
        table(header, rows),
        table(["", "Timescale", ""], times) if times else "",
        _paths_text(result, *paths) if paths else _switches_text(result),
        printable(f"Times in {result.time_unit}{intervals}. Lag {result.lag:g}, {result.microstates:,} microstates")
        + (f", seed {result.provenance['seed']}." if "seed" in result.provenance else "."),
    ]
    return "\n\n".join(filter(None, parts))


def _switches_text(result: Result) -> str:
    """The passage times, in both directions, between the two main phenotypes."""
    if len(result.names) < 2:
        return ""
    first, second = far_pair(result)
    rows = [
        [f"{source} -> {target}", f"{result.passage_time(source, target)}", _likeliest_route(result, source, target)]
        for source, target in ((first, second), (second, first))
    ]
    return table(["Switch", "Mean passage time", "Likeliest route" if any(row[2] for row in rows) else ""], rows)


def _likeliest_route(result: Result, source: str, target: str) -> str:
    if len(result.names) == 2 or not result.reliable or not math.isfinite(result.passage_time(source, target).high):
        return ""
    try:
        flux = coarse_flux(result.kinetics.best, result.lag, result.index(source), result.index(target))
    except (EstimationError, np.linalg.LinAlgError):
        return ""
    for path, width in flux.pathways(limit=1):
        stops = ", ".join(result.names[state] for state in path[1:-1])
        return f"{'via ' + stops if stops else 'direct'} ({width / flux.total_flux:.0%})"
    return ""


def _paths_text(result: Result, source: str, target: str) -> str:
    paths = result.pathways(source, target)
    rows = [[" -> ".join(p.states), f"{p.probability:.3g}", ", ".join(p.switches)] for p in paths[:_SHOWN_PATHS]]
    more = f"\nand {len(paths) - _SHOWN_PATHS} more" if len(paths) > _SHOWN_PATHS else ""
    passage = printable(f"Mean passage time from {result[source].name} to {result[target].name}: ")
    return f"{table(['Pathway', 'Share', 'Genes switch'], rows)}{more}\n{passage}{result.passage_time(source, target)}"
