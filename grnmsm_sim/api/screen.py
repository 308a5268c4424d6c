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
    """Knocks each gene down and over-expresses it, and ranks the changes by how fast they make a switch.

    A change multiplies the rates at which the gene's product is made. Each time is what `rate` gives for the changed
    network.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    source, target : str
        Conditions on the counts, such as "a-b>=15". The time is from the equilibrium within `source` until `target`
        first holds.
    fold : float, default 4
        Each gene's synthesis is divided by this, and multiplied by it. It must be above 1.
    pairs : bool, default False
        Whether also to change every two genes together, in all four ways.
    genes : str or sequence of str, optional
        The products to change, as a list or as "a,b". By default one for each gene.
    sampler : {"ssa", "we", "exact"}, optional
        Plain simulation, weighted ensemble, or the master equation. By default the master equation is solved for each
        change that the budget allows, and the rest are sampled.
    precision : float, default 0.05
        A change that may be among the fastest is sampled until its 95% interval is within this fraction of its time.
        One that is clearly slower may get only a lower bound.
    budget : float, default 60
        Wall seconds for the whole screen.
    reduce : bool, default True
        Whether fast reversible reactions may be averaged or slowed where the exact network would take too long. The
        error of that is measured and corrected.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        A folder for result.json, screen.csv, report.html and each finished measurement. By default nothing is saved.
    resume : bool, default False
        Whether to keep the reliable measurements in `out`, and go on with the rest. Only the budget, the cores and the
        workers may differ.
    cores : int, optional
        The number of cores to plan the work for, up to 1000. By default $GRNMSM_CORES, or else all that there are.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.
    command : sequence of str, optional
        The words of a command line, which the report shows as the way to repeat the call.

    Returns
    -------
    Screen
        Its `perturbations` are the changes, fastest first, and `baseline` is the time with no change.

    Raises
    ------
    InputError
        If the model, a condition, a gene or an option is wrong, or `out` is taken.

    See Also
    --------
    plot_screen : Draws the ranking.
    perturbed : One changed network, for further study.
    sensitivity : The effect of a small change in each parameter.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> found = gm.screen("ets", "a-b>=15", "b-a>=15", fold=1.25, genes=["a"])
    >>> found.perturbations[0].changes
    {'a': 0.8}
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
        variants = [Variant(network, (source, target), *each) for each in zip(changes, seeds, strict=True)]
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
