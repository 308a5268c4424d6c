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
    """Measures the mean time to get from one set of states to another, or the chance of arriving within a time.

    No microstates enter into the answer, so this is the way to check one rate of a large model.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    source : str, optional
        A condition on the counts, such as "a-b>=15". Cells start in equilibrium where it holds; but if they leave it
        for good, the mean time is counted from the initial state. It may be left out only with `within`, and cells then
        start in the initial state.
    target : str
        The condition whose first holding ends the wait. It must be given.
    within : float, optional
        A time, in the model's unit. It asks for the chance that `target` has held by then, in place of a mean time.
    at : str, tuple, or a list of these, optional
        Steps of a treatment, each "TIME:NAME=VALUE" or (time, name, value), which set a parameter or a count: for
        example ["0:I=2", "4:I=0"]. The model's own events are followed too. It needs `within`.
    sampler : {"ssa", "we", "exact"}, optional
        Plain simulation, weighted ensemble, or the master equation. By default weighted ensemble is used if arrivals
        are too rare to wait for, or if `bins` or `walkers` is given. With `within`, the master equation is preferred if
        it is quick.
    precision : float, default 0.04
        Sampling ends when the 95% interval is within this fraction of the value.
    budget : float, default 60
        Wall seconds to spend at most on sampling. The call ends within about 1.25 times this and 10 s.
    bins : str or mapping, optional
        The bins of a weighted ensemble: a progress coordinate such as "a-b", or a grid such as {"a": [10, 20, 40], "b":
        16}, which gives each expression its edges or its number of bins. By default they are learnt. With `within`,
        only a progress coordinate.
    walkers : int, optional
        The walkers in each replica of a weighted ensemble, from 20 to a million. By default up to some thousands, as
        the barrier needs and the budget allows.
    max_count : int, optional
        With `sampler="exact"`, the most copies of each protein that the master equation allows. By default the limit
        grows until it no longer matters.
    reduce : bool, default True
        Whether fast reversible reactions may be averaged or slowed where the exact network would take too long. The
        error of that is measured and corrected. With `within` they never are.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        For a mean time, where to keep the store of a weighted ensemble, which is then the sampler. With `within`, a
        folder for result.json.
    resume : bool, default False
        Whether to continue the weighted ensemble at `out`. Not with `within`.
    cores : int, optional
        The number of cores to plan the work for, up to 1000. By default $GRNMSM_CORES, or else all that there are.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Rate or Chance
        A `Rate`, with the mean time in `mfpt`. With `within` a `Chance`, with `probability`.

    Raises
    ------
    InputError
        If the model, a condition or an option is wrong, or if for a mean time the two sets overlap or one has no
        reachable state.

    See Also
    --------
    Result.passage_time : The mean time between two phenotypes of a result.
    screen : This time under each knock-down and over-expression.
    fates : The shares of all phenotypes over time.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> gm.rate("ets", "a-b>=15", "b-a>=15", sampler="exact").reliable
    True
    >>> chance = gm.rate("ets", target="a>=60", within=20).probability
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
