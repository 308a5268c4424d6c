"""The phenotypes by which fates are told, and the equilibrium that cells start from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.cme import TooManyStates, exact
from grnmsm_sim.cme.box import first_box
from grnmsm_sim.cme.enumeration import Counts, estimate_size, make_box
from grnmsm_sim.data.destination import destination
from grnmsm_sim.discovery.barriers import is_hopeless
from grnmsm_sim.discovery.basins import TooCostly
from grnmsm_sim.inference.analysis import analyze_store
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.conditions import start_notice
from grnmsm_sim.models.rate_equations import fixed_points
from grnmsm_sim.planning.budget import Budget
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.steady.problem import Request
from grnmsm_sim.problems.steady.sampled import SAMPLERS, Choice
from grnmsm_sim.problems.steady.survey import survey
from grnmsm_sim.results.result import Result
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import InputError, Notice
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.model.treatment import Treatment

_SHARE = 0.3  # Of the budget, for sampling one network's phenotypes.
_STATES, _STATES_A_SECOND, _SLICE = 30_000, 1_000, 1_000  # A master equation up to this size is solved instead.
_LEAST_FRAMES = 200
_FRAMES_A_DRAW, _MOST_DRAWS = 10, 20_000  # Frames are correlated, and a result keeps only a sample of them.
#: The doubts of a sampled result that bear on what its phenotypes are. The others are about their lifetimes.
_OF_THE_PARTITION = frozenset(
    {
        *("absorbing", "degenerate", "dropped-weight", "fuzzy"),
        *("lost-basin", "not-settled", "too-little-data", "unvisited-basin"),
    }
)
_LEFT_FOR_GOOD = frozenset({"absorbing", "disconnected", "transient-start", "not-settled", "unbounded"})


@dataclass(frozen=True)
class Dynamics:
    """A network without a treatment, which equals any other with the same rates and start."""

    network: Network = field(compare=False)
    identity: object

    @classmethod
    def of(cls, network: Network) -> Dynamics:
        treatment = Treatment(network)
        shown = tuple(map(treatment.live, network.observables.values()))
        start = tuple(network.initial_values.items())
        return cls(network, (treatment.laws, shown, network.labels, start, network.stoichiometry.tobytes()))


@dataclass(frozen=True, eq=False)
class InitialLaw:
    """States and their chances. They stand for an equilibrium as well as `frames` independent draws would."""

    states: Indices
    weights: Floats
    frames: float = math.inf
    doubts: tuple[Notice, ...] = ()
    remarks: tuple[Notice, ...] = ()

    @classmethod
    def initial(cls, network: Network, *remarks: Notice) -> InitialLaw:
        return cls(network.initial_state[None], np.ones(1), remarks=remarks)


def find_phenotypes(job: Job, network: Network, macrostates: int | None, *, exactly: bool) -> Result:
    """From the master equation if that is quick or asked for, and else from a survey or one round of sampling."""
    if exactly or is_small(job, network):
        try:
            return _exact(Dynamics.of(network), macrostates)
        except TooManyStates as error:
            if exactly:
                cause = str(error).partition(". Use ")[0].partition(" Lower ")[0].rstrip(".")
                raise TooManyStates(f"{cause}. Leave out --sampler exact.") from None
    try:
        return _sampled(
            replace(job, budget=Budget(_SHARE * job.budget.seconds, job.budget.last_call)), network, macrostates
        )
    except TooCostly:
        raise InputError(
            f"The phenotypes of {network.name!r} cannot be found in their part of the budget, {_SHARE:.0%}. Raise "
            "--budget several times over; or use `grnmsm rate --to COND --within T`, which without --from needs none."
        ) from None


def _sampled(job: Job, network: Network, macrostates: int | None) -> Result:
    request = Request(network, None, None, Options(macrostates=macrostates), EnsembleOptions())
    if is_hopeless(network, job.budget.capacity, reduce=False):
        return survey(job, request)
    with destination(None, False) as place:
        store = Choice(job, request, place.location).open(None, job.seed)
        with job.budget.sampling():
            SAMPLERS[store.method](store).sample(job, mend=False)
        result = analyze_store(store, request.options, job.cluster.map)[0]
        # With too little data, a slow drift within one basin passes for switching. The rate equations then decide.
        doubtful = macrostates is None and not result.reliable and not result.layout.promoters
        if doubtful and partition_doubts(result) and 1 < len(basins := _basins(network)) <= len(result.names):
            merged = analyze_store(store, Options(macrostates=len(basins)), job.cluster.map)[0]
            if sorted(merged.label(basins)) == list(range(len(basins))):
                return merged
        return result


def is_small(job: Job, network: Network) -> bool:
    def fits(box: Counts) -> bool:
        size, width = estimate_size(network, box)
        return size <= _STATES + _STATES_A_SECOND * job.budget.capacity and width <= _SLICE

    least = make_box(network, dict.fromkeys(find_structure(network).proteins, 3))
    return fits(least) and fits(first_box(network, {}))  # Finding the true box of a large network takes seconds.


@lru_cache(maxsize=2)  # The points of a dose-response curve share theirs.
def _exact(dynamics: Dynamics, macrostates: int | None) -> Result:
    return exact(dynamics.network.replace(notices=()), macrostates=macrostates, reduce=False)


def _basins(network: Network) -> Counts:
    return np.array([point.state for point in fixed_points(network) if point.stable]).round().astype(np.int64)


def partition_doubts(result: Result) -> list[Notice]:
    if result.method == "exact":
        causes = [] if result.reliable else [notice for notice in result.warnings if notice.code != "changed-model"]
    else:
        causes = [notice for notice in result.warnings if notice.code in _OF_THE_PARTITION]
        assert result.network is not None
        chosen = result.reliable or result.provenance["analysis"]["macrostates"]
        if not (causes or chosen) and len(result.names) != len(_basins(result.network)):
            causes = [Notice("few-crossings", "too few switches were seen to tell how many phenotypes there are")]
    if not causes:
        return []
    message = (
        f"The phenotypes are in doubt ({', '.join(notice.code for notice in causes)}): "
        f"{causes[0].message.partition('. ')[0].rstrip('.')}. Raise --budget, give --macrostates, or name the fate "
        "by a condition, with `grnmsm rate --to COND --within T`."
    )
    return [Notice("uncertain-phenotypes", message)]


def start_in_phenotype(result: Result, name: str) -> InitialLaw:
    cloud = result.micro.cloud
    start = _equilibrium(result, result.micro.assignments[cloud.microstates] == result.index(name), name)
    return replace(start, doubts=(*start.doubts, *partition_doubts(result)))


def start_where(result: Result, condition: str) -> InitialLaw:
    """In equilibrium within `condition`; or if the network leaves that for good, in its initial state."""
    network, cloud = result.network, result.micro.cloud
    assert network is not None
    inside = (network.evaluate(condition, cloud.states) > 0) & (cloud.weights > 0)
    lasting = np.array([state.probability.value > 0 for state in result.macrostates])
    owners = result.micro.assignments[cloud.microstates]
    passing = not (inside & lasting[owners]).any() or any(w.code in _LEFT_FOR_GOOD for w in result.warnings)
    if passing and network.evaluate(condition, network.initial_state):
        return InitialLaw.initial(network, start_notice(condition, at_once=True))
    if not inside.any():
        raise InputError(
            f"--from {condition!r} was not met by the untreated network in equilibrium. Widen it, or leave it out and "
            "give the initial counts with --set."
        )
    start = _equilibrium(result, inside, condition)
    shares = np.bincount(owners[inside], start.weights)
    cut = result.evidence and result.evidence.weakest_cut
    unweighed = result.evidence and (result.evidence.unlinked or (cut and cut.crossings < LEAST_CROSSINGS))
    if unweighed and np.count_nonzero(shares > 0.01 * shares.max()) > 1:
        message = f"--from {condition!r} spans phenotypes whose shares are not known. Narrow it to one of them."
        return replace(start, doubts=(Notice("uncertain-source", message),))
    if cut and np.count_nonzero(shares) > 1:  # Their shares are known only as well as their switches were counted.
        return replace(start, frames=min(start.frames, cut.crossings / max(4 * (1 - shares.max()), 1e-9) ** 2))
    return start


def _equilibrium(result: Result, inside: np.ndarray, name: str) -> InitialLaw:
    cloud = result.micro.cloud
    weights = cloud.weights[inside] / cloud.weights[inside].sum()
    states = cloud.states[inside].astype(np.int64)
    if result.method == "exact":
        return InitialLaw(states, weights)
    assert result.network is not None
    states[:, list(result.layout.sinks)] = result.network.initial_state[list(result.layout.sinks)]
    # The cloud holds a state once, however often it was seen, so its weights alone may understate the sample.
    drawn = min(result.evidence.frames / _FRAMES_A_DRAW, _MOST_DRAWS) if result.evidence else 0
    frames = max(1 / float(weights @ weights), drawn * float(cloud.weights[inside].sum()))
    message = f"The equilibrium within {name!r} was seen in only about {frames:.0f} frames. Raise --budget."
    return InitialLaw(states, weights, frames, (Notice("uncertain-source", message),) * (frames < _LEAST_FRAMES))
