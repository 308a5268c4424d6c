"""Results as plain text."""

from grnmsm_sim.result import Result
from grnmsm_sim.terminal import printable, table

METHODS = {"ssa": "plain simulation", "we": "weighted ensemble", "exact": "the exact master equation"}

_SHOWN_PROTEINS = 8
_SHOWN_PATHS = 10


def result_text(result: Result, paths: tuple[str, str] | None = None) -> str:
    layout, count = result.layout, len(result.names)
    name = "trajectories" if result.network is None else result.network.name
    verdict = "reliable" if result.reliable else "NOT RELIABLE, see the warnings"
    proteins = layout.proteins[:_SHOWN_PROTEINS]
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
        printable(f"{name}: {count} phenotype{'s' * (count != 1)}, by {METHODS[result.method]} ({verdict})"),
        table(header, rows),
        table(["", "Timescale", ""], times) if times else "",
        _paths_text(result, *paths) if paths else "",
        printable(f"Times in {result.time_unit}{intervals}. Lag {result.lag:g}, {result.microstates:,} microstates")
        + (f", seed {result.provenance['seed']}." if "seed" in result.provenance else "."),
    ]
    return "\n\n".join(filter(None, parts))


def _paths_text(result: Result, source: str, target: str) -> str:
    paths = result.pathways(source, target)
    rows = [[" -> ".join(p.states), f"{p.probability:.3g}", ", ".join(p.switches)] for p in paths[:_SHOWN_PATHS]]
    more = f"\nand {len(paths) - _SHOWN_PATHS} more" if len(paths) > _SHOWN_PATHS else ""
    passage = printable(f"Mean passage time from {result[source].name} to {result[target].name}: ")
    return f"{table(['Pathway', 'Share', 'Genes switch'], rows)}{more}\n{passage}{result.passage_time(source, target)}"
