"""`fates` and `rate --within`: what becomes of cells by a given time, under a treatment."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from grnmsm_sim.discovery.treatment import final_network, pilot_treatment, with_stopped_reactions_traced
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.conditions import read_condition
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import Steps, check_steps, with_treatment
from grnmsm_sim.planning.job import Job, check_positive, start_job
from grnmsm_sim.problems.transient.methods import find_shares
from grnmsm_sim.problems.transient.phenotypes import (
    InitialLaw,
    SameRates,
    find_phenotypes,
    partition_verdict,
    start_in_phenotype,
    start_where,
)
from grnmsm_sim.problems.transient.problem import TransientOptions, TransientProblem
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.experiment import Experiment, Shares
from grnmsm_sim.results.fates import Chance, Fate, Fates
from grnmsm_sim.results.outcomes import BEST, Arrival, Phenotypes
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Answer, Verdict, checked, model_verdict, needs
from grnmsm_sim.views.run_folder import run_folder, save_answer
from ssa.course import Course, frame_times
from ssa.errors import Notice
from ssa.model.network import Network
from ssa.storage.store import Location

_FRAMES = 50
_MISSING = 1e-3  # A larger share of cells that are in no phenotype gets a warning.
_CONTESTED = 0.1  # So does a fate if, at the end, cells that may belong to another are this large a part of it.


def fates(
    model: Any,
    time: float,
    *,
    at: Steps = None,
    start: str | None = None,
    sampler: str | None = None,
    precision: float | None = None,
    budget: float | None = None,
    macrostates: int | None = None,
    bins: str | None = None,
    walkers: int | None = None,
    max_count: int | None = None,
    seed: int | None = None,
    out: Location | None = None,
    cores: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    command: Sequence[str] | None = None,
) -> Fates:
    """Follows cells through a treatment, and gives the share of them in each phenotype over time.

    The phenotypes are those of the network as it stands at `time`.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    time : float
        How long to follow the cells, in the model's time unit. Shares are given at 51 even times from 0 to this.
    at : str, tuple, or a list of these, optional
        Steps of a treatment, each "TIME:NAME=VALUE" or (time, name, value), which set a parameter or a count: for
        example ["0:I=2", "4:I=0"]. The model's own events are followed too.
    start : str, optional
        A phenotype of the untreated network, such as "Hi/Lo", in whose equilibrium the cells begin. By default they
        begin in the initial state.
    sampler : {"ssa", "we", "exact"}, optional
        Plain simulation, weighted ensemble, or the master equation. By default the master equation is solved if that is
        quick. Otherwise cells are simulated, with a weighted ensemble for each fate that is rare.
    precision : float, default 0.04
        Sampling ends when the 95% interval of each final share is within this fraction of it.
    budget : float, default 60
        Wall seconds to spend at most on sampling. The call ends within about 1.25 times this and 10 s.
    macrostates : int, optional
        The number of phenotypes, from 1 to 64. By default it is read from the gap in the timescales.
    bins : str, optional
        A progress coordinate such as "a-b" for a weighted ensemble, which is then the sampler. By default walkers are
        binned by their distance from the fate.
    walkers : int, optional
        The walkers in each replica of a weighted ensemble, which is then the sampler. By default 256 to 4096, as the
        budget allows.
    max_count : int, optional
        With `sampler="exact"`, the most copies of each protein that the master equation allows. By default the limit
        grows until it no longer matters.
    seed : int, optional
        Makes the answer repeatable, given the same `budget` and `cores`, unless the budget runs out. By default one is
        drawn, and recorded in the answer.
    out : str or path, optional
        A folder for result.json, fates.csv and report.html. By default nothing is saved.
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
    Fates
        `answer["Lo/Hi"].probability` has that phenotype's share at each of `answer.times`.

    Raises
    ------
    InputError
        If the model, a step or an option is wrong, `start` names no phenotype, or `out` holds a result.

    See Also
    --------
    rate : With `within`, the chance of meeting a condition by a given time.
    sweep : With `time`, the fates over doses or lengths of a treatment.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> pulse = gm.fates("ets", 20, start="Hi/Lo", at=["0:f=1", "4:f=0.01"])
    >>> switched = pulse["Lo/Hi"].probability[-1]
    """
    method = TransientOptions(sampler, precision, max_count, walkers, bins)
    course = checked_course(with_treatment(load(model), at), at, time, "time", bins=bins)
    Options(macrostates=macrostates)
    with run_folder(out), start_job(seed, budget, workers, scheduler, progress, cores) as job:
        job.progress.stage("Finding the phenotypes")
        found: dict[SameRates, Result] = {}

        def phenotypes_of(network: Network, count: int | None) -> Result:
            if (dynamics := SameRates.of(network)) not in found:
                found[dynamics] = find_phenotypes(job, network, count, exactly=sampler == "exact")
            return found[dynamics]

        initial = InitialLaw.initial(course.network)
        pilot = pilot_treatment(job, course, initial.states, initial.weights)
        final, remarks = final_network(course, pilot)
        phenotypes = phenotypes_of(final, macrostates)
        if start is not None:
            untreated = with_stopped_reactions_traced(_untreated(course), course, pilot)
            initial = start_in_phenotype(job, phenotypes_of(untreated, None), start)
            pilot = pilot_treatment(job, course, initial.states, initial.weights)
        times = np.append(frame_times(range(_FRAMES), time / _FRAMES), time)
        experiment = Experiment(course, initial.states, initial.weights, times, Phenotypes(phenotypes))
        shares = _shares(TransientProblem(job, experiment, pilot, method, list(phenotypes.names)), initial)
        verdict = needs(Check.BASINS, Check.MACROSTATES) + shares.verdict + partition_verdict(job, phenotypes)
        verdict = checked(remarks) + verdict + checked(_about_phenotypes(phenotypes, shares, time))
        steps = tuple(round(stage.start, 20) for stage in (course.stages or [])[1:])
        rows = tuple(Fate(each.name, each.mean, shares.estimates(i)) for i, each in enumerate(phenotypes.macrostates))
        provenance = job.provenance | dict(shares.provenance)
        provenance |= {"phenotypes": phenotypes.method, "command": command and list(command)}
        answer = Fates(
            shares.method, course.network, start, tuple(times.tolist()), steps, rows, phenotypes, False, (), provenance
        )
        return _judged_and_saved(answer, course.network, verdict, out)


def chance_within(
    model: Any,
    source: str | None,
    target: str,
    within: float,
    at: Steps,
    method: TransientOptions,
    out: Location | None,
    starting: AbstractContextManager[Job],
) -> Chance:
    """`rate` with `within`. `starting` is what `start_job` returned; it is entered once the question is checked."""
    course = checked_course(with_treatment(load(model), at), at, within, "within", bins=method.bins, target=target)
    if source is not None:
        read_condition(course.network, source)
    with run_folder(out), starting as job:
        initial = InitialLaw.initial(course.network)
        if source is not None:
            job.progress.stage("Finding the equilibrium")
            steady = find_phenotypes(job, _untreated(course), None, exactly=method.sampler == "exact")
            initial = start_where(steady, source)
        pilot = pilot_treatment(job, course, initial.states, initial.weights)
        times = np.array([0.0, within])
        experiment = Experiment(course, initial.states, initial.weights, times, Arrival.of(course.treatment))
        shares = _shares(TransientProblem(job, experiment, pilot, method, [target]), initial)
        verdict = shares.verdict
        if shares.bounds[0, BEST, 0] > 0:
            cause = f"{target!r} holds from the start in {shares.bounds[0, BEST, 0]:.3g} of the cells, which count."
            verdict += checked([warn("met-at-start", cause)])
        chance, provenance = shares.estimates(0)[-1], job.provenance | dict(shares.provenance)
        answer = Chance(shares.method, source, target, within, chance, False, (), course.network.time_unit, provenance)
        return _judged_and_saved(answer, course.network, verdict, out)


def checked_course(
    network: Network, at: Steps, end: Any, flag: str, *, bins: str | None = None, target: str | None = None
) -> Course:
    """Raises on whatever is wrong with the question. `network` has the steps `at`, and `flag` gave the `end`."""
    check_positive(**{flag: end or 0.0})
    check_steps(network, at, end, f"--{flag}")
    if bins:
        network.expression(bins)
    course = Course(network, float(end), None if target is None else read_condition(network, target))
    course.check_rates()
    return course


def _untreated(course: Course) -> Network:
    return course.treatment.frozen(course.treatment.cells(course.network.initial_state[None])[0], 0.0)


def _shares(problem: TransientProblem, initial: InitialLaw) -> Shares:
    """The shares of cells, with the sampling error and the warnings of the law that they start from."""
    shares = find_shares(problem)
    value, low, high = shares.bounds.transpose(1, 0, 2)
    error = 4 * value * (1 - value) / np.sqrt(max(initial.frames, 1))  # Two binomial errors, for a share of 1/2.
    if error.any():
        low, high = value - np.hypot(value - low, error), value + np.hypot(high - value, error)
    bounds = np.stack([value, low, high], axis=1).clip(0, 1)
    return replace(shares, bounds=bounds, verdict=initial.verdict + shares.verdict)


def _about_phenotypes(phenotypes: Result, shares: Shares, time: float) -> Iterator[Notice]:
    when = f"At time {time:g}"
    if len(phenotypes.names) == 1:
        remedy = "To see a switch, end the treatment earlier, or name the fate by a condition, with "
        remedy += "`grnmsm rate --to COND --within T`."
        yield warn("one-phenotype", f"{when} the network has one phenotype, which holds every cell.", remedy)
        return
    if (shares.contested > _CONTESTED * shares.bounds[-1, BEST]).any():
        cause = f"{when} a share {shares.contested.max():.2g} of the cells lies between phenotypes"
        yield warn("between-phenotypes", f"{cause}, and the intervals allow for either.")
    if (rest := 1 - shares.bounds[-1, BEST].sum()) > _MISSING and Check.BOX not in shares.verdict.failed:
        cause = f"{when} a share {rest:.3g} of the cells is in no phenotype"
        yield warn("no-phenotype", f"{cause}, so the shares sum to less than 1: none has their promoter states.")


def _judged_and_saved(answer: Answer, network: Network, verdict: Verdict, out: Location | None) -> Answer:
    """The warnings that make the answer unreliable come first, then those of the model, and then the rest."""
    answer = (needs(Check.SOURCE) + Verdict(tuple(verdict.doubts)) + model_verdict(network) + verdict).given_to(answer)
    if out is not None:
        save_answer(answer, out)
    return answer
