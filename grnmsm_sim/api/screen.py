"""`screen`: the knock-downs and over-expressions of a network, ranked by the passage time that they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from grnmsm_sim.inference.options import split_names
from grnmsm_sim.models.conditions import read_condition, with_sinks_watched
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.perturbations import choose_genes, list_changes
from grnmsm_sim.models.treatments import after_treatment
from grnmsm_sim.planning.job import check_precision, check_sampler, start_job
from grnmsm_sim.problems.screen.journal import OUTPUTS, open_journal
from grnmsm_sim.problems.screen.methods import screen_rows
from grnmsm_sim.problems.screen.problem import ScreenProblem
from grnmsm_sim.problems.screen.ranking import ranking_verdict
from grnmsm_sim.problems.screen.variant import Variant
from grnmsm_sim.results.screen import Screen
from grnmsm_sim.results.verdict import model_verdict
from ssa.model.expression import symbols
from ssa.storage.store import Location

DEFAULT_PRECISION = 0.05


def screen(
    model: Any,
    source: str,
    target: str,
    *,
    fold: float = 4.0,
    pairs: bool = False,
    genes: str | Sequence[str] | None = None,
    sampler: str | None = None,
    precision: float | None = None,
    budget: float | None = None,
    reduce: bool = True,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    cores: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    command: Sequence[str] | None = None,
) -> Screen:
    """The passage time from `source` to `target`, as in `rate`, with each gene `fold` times weaker or stronger.

    `pairs` adds every two changes together, and `genes` names the products to change. `sampler` is "ssa", "we" or
    "exact"; by default the master equation is solved wherever the budget allows. Contenders are sampled to
    ±`precision` (5%), and clear losers may get only a bound. All of it takes `budget` seconds (60) at most.
    `out` is a folder for result.json, screen.csv and report.html, and for the finished tasks, which `resume` keeps.
    `cores` is as for `run`.
    """
    network = after_treatment(load(model))
    check_sampler(sampler)
    check_precision(precision)
    precision = precision or DEFAULT_PRECISION
    watched = {name for text in (source, target) for name in symbols(read_condition(network, text))}
    with_sinks_watched(network, source, target)
    chosen = choose_genes(network, split_names(genes) if isinstance(genes, str) else genes, watched)
    changes = [{}, *list_changes(chosen, fold, bool(pairs))]
    settings = {"--from": source, "--to": target, "--fold": float(fold), "--pairs": bool(pairs)}
    settings |= {"--genes": list(chosen), "--sampler": sampler, "--precision": precision, "--no-reduce": not reduce}
    with (
        open_journal(out, resume, network, settings, seed) as journal,
        start_job(seed if journal.seed is None else journal.seed, budget, workers, scheduler, progress, cores) as job,
    ):
        seeds = np.random.default_rng(job.seed).integers(2**52, size=len(changes)).tolist()
        variants = [Variant(network, source, target, *each) for each in zip(changes, seeds, strict=True)]
        begin = partial(journal.begin, network, settings, job.seed)
        rows = screen_rows(ScreenProblem(job, variants, sampler, precision, reduce, journal, begin))
        rows[1:] = sorted(
            rows[1:], key=lambda row: (row.mfpt.value, any(f.code == "target-removed" for f in row.findings))
        )
        read = model_verdict(network)
        verdict = read + ranking_verdict(rows)
        baseline, *rows = (replace(row, reliable=row.reliable and read.reliable) for row in rows)
        scaled = {name: tuple(network.reactions[row].name for row in made.reactions) for name, made in chosen.items()}
        answer = Screen(
            network.name, source, target, float(fold), scaled, baseline, tuple(rows), False, (), network.time_unit,
            job.provenance | {"command": command and list(command)},
        )  # fmt: skip
        answer = verdict.given_to(answer)
        if out is not None:
            from grnmsm_sim.views.report.screen import screen_files

            for name, content in zip(OUTPUTS, screen_files(answer), strict=True):
                journal.put(name, content)
    return answer
