"""The phenotypes by which fates are told, and the equilibrium that cells start from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from estimation.linear import Floats, Indices
from grnmsm_sim.cme import TooManyStates, exact
from grnmsm_sim.data.destination import destination
from grnmsm_sim.data.stores import result_store
from grnmsm_sim.discovery.cost import TooCostly
from grnmsm_sim.discovery.fixed_points import FixedPoints
from grnmsm_sim.inference.analysis import analyze_store
from grnmsm_sim.inference.checks import LEAST_CROSSINGS
from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.conditions import start_notice
from grnmsm_sim.planning.budget import USUAL_CORES, OutOfTime
from grnmsm_sim.planning.job import Job
from grnmsm_sim.problems.steady.methods import quick_states, steady_state
from grnmsm_sim.problems.steady.problem import MasterEquation, SteadyProblem
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.errors import InputError, Message, Notice, cause_of
from ssa.model.network import Network
from ssa.model.treatment import Treatment

_SHARE = 0.3  # Of the budget, for sampling one network's phenotypes.
_LEAST_FRAMES = 200
_FRAMES_A_DRAW, _MOST_DRAWS = 10, 20_000  # Frames are correlated, and a result keeps only a sample of them.
#: The checks of a result that bear on what its phenotypes are. The others are about their lifetimes.
_OF_THE_PARTITION = Check.BASINS, Check.STEADY_STATE, Check.DATA, Check.MACROSTATES, Check.BOX
_LEFT_FOR_GOOD = frozenset({"absorbing", "disconnected", "transient-start", "not-settled", "unbounded"})


@dataclass(frozen=True)
class SameRates:
    """A key by which to cache phenotypes: it is equal for untreated networks with the same rates and initial state."""

    network: Network = field(compare=False)
    identity: object

    @classmethod
    def of(cls, network: Network) -> SameRates:
        treatment = Treatment(network)
        shown = tuple(map(treatment.live, network.observables.values()))
        start = tuple(network.initial_values.items())
        return cls(network, (treatment.laws, shown, network.labels, start, network.stoichiometry.tobytes()))


@dataclass(frozen=True, eq=False)
class InitialLaw:
    """States and their chances. They stand for an equilibrium as well as `frames` independent draws would."""

    states: Indices
    weights: Floats
    frames: float
    verdict: Verdict

    @classmethod
    def initial(cls, network: Network, *remarks: Notice) -> InitialLaw:
        return cls(network.initial_state[None], np.ones(1), math.inf, checked(remarks, Check.SOURCE))


def find_phenotypes(job: Job, network: Network, macrostates: int | None, *, exactly: bool) -> Result:
    """From the master equation if that is quick or asked for, and else from a survey or one round of sampling."""
    offer = MasterEquation(lambda: _exact(SameRates.of(network), macrostates), quick_states(job.budget.capacity))
    own, options = job.portion(_SHARE, USUAL_CORES), Options(macrostates=macrostates)
    sampler = "exact" if exactly else None
    try:
        with destination(None, False) as place:
            problem = SteadyProblem(own, network, place.location, options, sampler=sampler, one_round=True, exact=offer)
            result = steady_state(problem)
    except TooManyStates as error:
        raise TooManyStates(Message(cause_of(error.args[0]), "Leave out --sampler exact.")) from None
    except (TooCostly, OutOfTime):
        raise InputError(
            f"The phenotypes of {network.name!r} cannot be found in their part of the budget, {_SHARE:.0%}. Raise "
            "--budget several times over; or use `grnmsm rate --to COND --within T`, which without --from needs none."
        ) from None
    # With too little data, a slow drift within one basin passes for switching. The rate equations then decide.
    doubtful = macrostates is None and not result.layout.promoters and partition_verdict(job, result).failed
    if doubtful and (store := result_store(result)) and 1 < len(basins := _basins(job, network)) <= len(result.names):
        merged = analyze_store(store, Options(macrostates=len(basins)), job.cluster.map)[0]
        if sorted(merged.label(basins)) == list(range(len(basins))):
            return merged
    return result


@lru_cache(maxsize=2)  # The points of a dose-response curve share theirs.
def _exact(rates: SameRates, macrostates: int | None) -> Result:
    return exact(rates.network.replace(notices=()), macrostates=macrostates, reduce=False)


def _basins(job: Job, network: Network) -> np.ndarray:
    return FixedPoints.of(network, job.budget.capacity).stable


def partition_verdict(job: Job, result: Result) -> Verdict:
    """Whether `result` can be trusted for what the phenotypes are, whatever it says of their lifetimes."""
    causes = list(Verdict.of(result).about(*_OF_THE_PARTITION).warnings)
    assert result.network is not None
    chosen = result.reliable or result.method == "exact" or result.provenance["analysis"]["macrostates"]
    if not (causes or chosen) and len(result.names) != len(_basins(job, result.network)):
        causes = [Notice("few-crossings", "too few switches were seen to tell how many phenotypes there are.")]
    if not causes:
        return checked([], Check.BASINS, Check.MACROSTATES)
    codes = ", ".join(notice.code for notice in causes)
    cause = f"The phenotypes are in doubt ({codes}): {cause_of(causes[0].message)}"
    return checked([warn("uncertain-phenotypes", cause)])


def start_in_phenotype(job: Job, result: Result, name: str) -> InitialLaw:
    cloud = result.micro.cloud
    start = _equilibrium(result, result.micro.assignments[cloud.microstates] == result.index(name), name)
    return replace(start, verdict=start.verdict + partition_verdict(job, result))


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
    start = replace(start, verdict=start.verdict + Verdict.of(result).about(Check.BASINS, Check.BOX))
    shares = np.bincount(owners[inside], start.weights)
    cut = result.evidence and result.evidence.weakest_cut
    unweighed = result.evidence and (result.evidence.unlinked or (cut and cut.crossings < LEAST_CROSSINGS))
    if unweighed and np.count_nonzero(shares > 0.01 * shares.max()) > 1:
        message = f"--from {condition!r} spans phenotypes whose shares are not known. Narrow it to one of them."
        return replace(start, verdict=start.verdict + checked([Notice("uncertain-source", message)]))
    if cut and np.count_nonzero(shares) > 1:  # Their shares are known only as well as their switches were counted.
        return replace(start, frames=min(start.frames, cut.crossings / max(4 * (1 - shares.max()), 1e-9) ** 2))
    return start


def _equilibrium(result: Result, inside: np.ndarray, name: str) -> InitialLaw:
    cloud = result.micro.cloud
    weights = cloud.weights[inside] / cloud.weights[inside].sum()
    states = cloud.states[inside].astype(np.int64)
    if result.method == "exact":
        return InitialLaw(states, weights, math.inf, checked([], Check.SOURCE))
    assert result.network is not None
    states[:, list(result.layout.sinks)] = result.network.initial_state[list(result.layout.sinks)]
    # The cloud holds a state once, however often it was seen, so its weights alone may understate the sample.
    drawn = min(result.evidence.frames / _FRAMES_A_DRAW, _MOST_DRAWS) if result.evidence else 0
    frames = max(1 / float(weights @ weights), drawn * float(cloud.weights[inside].sum()))
    message = f"The equilibrium within {name!r} was seen in only about {frames:.0f} frames. Raise --budget."
    doubts = [Notice("uncertain-source", message)] if frames < _LEAST_FRAMES else []
    return InitialLaw(states, weights, frames, checked(doubts, Check.SOURCE))
