"""`rate`: the mean first-passage time between two sets of states, by any of the three methods."""

from __future__ import annotations

from typing import Any

from grnmsm_sim.api.fates import chance_within
from grnmsm_sim.data.destination import destination
from grnmsm_sim.data.settings import EnsembleSettings
from grnmsm_sim.models.conditions import read_condition, with_sinks_watched
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import Steps, after_treatment
from grnmsm_sim.planning.job import check_precision, check_sampler, start_job
from grnmsm_sim.problems.passage.methods import passage_time
from grnmsm_sim.problems.passage.problem import PassageProblem
from grnmsm_sim.problems.transient.problem import TransientOptions
from grnmsm_sim.results.rate import Rate
from grnmsm_sim.results.verdict import model_verdict
from grnmsm_sim.sampling.weighted.bins import BinChoice
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import InputError
from ssa.storage.store import Location

DEFAULT_PRECISION = 0.04


def rate(
    model: Any,
    source: str | None = None,
    target: str | None = None,
    *,
    within: float | None = None,
    at: Steps = None,
    sampler: str | None = None,
    precision: float | None = None,
    budget: float | None = None,
    bins: BinChoice | None = None,
    walkers: int | None = None,
    max_count: int | None = None,
    reduce: bool = True,
    seed: int | None = None,
    out: Location | None = None,
    resume: bool = False,
    cores: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Any:
    """The mean first-passage time from the local equilibrium within `source` to `target`.

    From a source that is left for good, the time is counted from the initial state.
    Both are conditions on copy numbers, like "a-b>=100". `sampler` is "ssa", "we" or "exact"; by default
    weighted ensemble is used if passages are too rare to wait for. Sampling ends at ±`precision` (4%) or after
    `budget` seconds (60). `out` keeps a weighted ensemble's store, which `resume` continues. `cores` is as for `run`.
    Fast reversible reactions are reduced where exact sampling would take too long, unless `reduce` is false.

    With `within`, the answer is no `Rate` but a `Chance`: that `target` has held by that time, under the model's events
    and the steps `at`. Without `source`, cells then start in the initial state. The options are as for `fates`.
    """
    if target is None or (within is None and (source is None or at)):
        raise InputError(
            "Give --from and --to for a mean time; or --to and --within for a chance, which may have --at."
        )
    starting = start_job(seed, budget, workers, scheduler, progress, cores)  # It starts only when it is entered.
    if within is not None:
        if resume:
            raise InputError("--resume is for a mean time. With --within, give a larger --budget.")
        asked = TransientOptions(sampler, precision, max_count, walkers, bins)  # type: ignore[arg-type]
        return chance_within(model, source, target, within, at, asked, out, starting)
    assert source is not None
    network = after_treatment(load(model))
    check_sampler(sampler)
    check_precision(precision)
    for text in (source, target):
        read_condition(network, text)
    with_sinks_watched(network, source, target)
    options = EnsembleOptions(bins, walkers)
    options.check(network)
    weighted_only = any(option is not None for option in (out, bins, walkers))
    if weighted_only and sampler in ("ssa", "exact"):
        raise InputError("--out, --bins and --walkers are for weighted ensemble. Leave them out, or use --sampler we.")
    if max_count is not None and sampler != "exact":
        raise InputError("--max-count is for the master equation. Leave it out, or use --sampler exact.")
    sampler = "we" if weighted_only else sampler
    with destination(out, resume) as place, starting as job:
        problem = PassageProblem(
            job, network, source, target, place.location, precision or DEFAULT_PRECISION, sampler, reduce, options,
            max_count, place.previous,
        )  # fmt: skip
        found = passage_time(problem, seed)
    provenance = job.provenance if sampler != "exact" else {"version": job.provenance["version"]}
    if place.previous is not None:
        provenance |= {"seed": place.previous.seed, "cores": EnsembleSettings.of(place.previous.settings).cores}
    provenance |= {"reduction": found.reduction} if found.reduction else {}
    answer = Rate(found.method, source, target, found.mfpt, False, (), network.time_unit, provenance)
    return (model_verdict(network) + found.verdict).given_to(answer)
