"""The exact mean first-passage time between two conditions on the copy numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from estimation.linear import Floats, row_sums
from estimation.passage import passage_times
from grnmsm_sim.cme.box import first_box, grow_box, missed_basins, waking_box, widened
from grnmsm_sim.cme.classes import downstream, first_arrival, long_run
from grnmsm_sim.cme.enumeration import MaxCount, StateSpace, enumerate_box, given_limits, make_box
from grnmsm_sim.cme.size import MAX_STATES, fits
from grnmsm_sim.cme.solution import NOTABLE, UNRELIABLE
from grnmsm_sim.models.conditions import never_reached, start_notice, with_sinks_watched
from grnmsm_sim.planning.estimator import Declined
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.verdict import Verdict, checked, graded
from ssa.aliases import Counts
from ssa.errors import InputError
from ssa.model.expression import evaluate, symbols, to_text
from ssa.model.network import Network
from ssa.model.structure import find_structure

_CONVERGED = 1e-4
_MAX_GROWTHS = 12


@dataclass(frozen=True)
class ExactPassage:
    """A mean first-passage time. `relative_error` is by how much a larger box may change it."""

    value: float
    verdict: Verdict
    max_count: dict[str, int]
    relative_error: float


def exact_passage_time(
    network: Network,
    source: str,
    target: str,
    *,
    max_count: MaxCount | None = None,
    before_solving: Callable[[Counts], None] = lambda box: None,
) -> ExactPassage:
    """The mean time until the condition `target` first holds, from the stationary law within `source`.

    A source that the network leaves for good has no stationary law. The passage then starts from the initial
    state, or if that is outside the source, from where it is first entered.
    `before_solving` is given each box as it grows, and may raise to give up.
    """
    limits, network = given_limits(network, max_count), with_sinks_watched(network, source, target)
    space = enumerate_box(network, first_box(network, limits))
    for condition in (source, target):
        space = _reaching(space, condition, limits)
    if space.moved_start and _stationary_start(space, _holds(space, source), _holds(space, target)) is None:
        space = _with_initial_state(space, limits)
    times: list[tuple[float, bool]] = []

    def solved(box: Counts) -> StateSpace:
        before_solving(box)
        listed = enumerate_box(network, box) if times else space
        times.append(_mean_time(listed, source, target))
        return listed

    def wider(last: StateSpace) -> Counts:
        if ((box := waking_box(last, limits)) != last.box).any() and fits(network, box):
            return box
        box, converged = widened(last, 1.15, limits), len(times) > 1 and _error(times) < _CONVERGED
        return last.box if converged or not fits(network, box) else box

    space, _ = grow_box(solved(space.box), solved, wider, _MAX_GROWTHS)
    (value, transient), error = times[-1], _error(times)
    if space.outflow.nnz and (limits or len(times) == 1):
        error = max(error, _wall_effect(space, source, target, value))
    verdict = checked(missed_basins(space), Check.BASINS, Check.BOX)
    if error > NOTABLE:
        cause = f"The passage time changes by {error:.1%} with the size of the box, so it has not converged."
        remedy = "Raise --max-count or leave it out; if the box is then too large, use --sampler we."
        verdict += graded(warn("truncation", cause, remedy), fails=error > UNRELIABLE)
    if transient:
        verdict += checked([start_notice(source, at_once=bool(_holds(space, source)[0]))])
    return ExactPassage(value, verdict, space.max_count, error)


def _error(times: list[tuple[float, bool]]) -> float:
    """The relative error of the last of these results of `_mean_time`, which come from ever larger boxes.

    It is the last change. If that is not yet small, the changes still to come are summed as a geometric series.
    """
    before, last = [0.0, 0.0, *(abs(old[0] / new[0] - 1) for old, new in pairwise(times))][-2:]
    if last < _CONVERGED or not before:
        return last
    return max(last, min(last**2 / max(before - last, 1e-300), 1))


def _holds(space: StateSpace, condition: str) -> np.ndarray:
    return np.nan_to_num(space.network.evaluate(condition, space.states)) != 0


def _reaching(space: StateSpace, condition: str, limits: Mapping[int, int]) -> StateSpace:
    """`space`, grown if need be until `condition` holds somewhere in it."""
    network = space.network
    impossible = InputError(f"No state that the network can reach has {condition!r}. Check the condition.")
    named = [network.index[name] for name in symbols(network.expression(condition)) if name in network.index]
    if not _holds(space, condition).any() and not _conceivable(network, condition, named):
        raise impossible
    wider = space
    while not (found := _holds(wider, condition)).any():
        box = widened(wider, 2, limits)
        if wider.moved_start:
            box = make_box(network, np.maximum(box, 2 * wider.box), limits)
        if (box[named] > wider.box[named]).any():
            box = np.where(np.isin(np.arange(len(box)), named), box, wider.box)
        if not fits(network, box):
            box = np.minimum(box, widened(wider, 1.2, limits))
        if (box == wider.box).all() or not fits(network, box):
            within = ", ".join(f"{name} up to {count:,}" for name, count in wider.max_count.items())
            if not wider.outflow.nnz and not wider.moved_start:
                raise impossible
            remedy = "raise --max-count" if limits else "use --sampler we"
            raise Declined(f"No reachable state with {within} has {condition!r}. Check the condition, or {remedy}.")
        wider = enumerate_box(network, box)
    if wider is space:
        return space
    hits = wider.states[found]
    nearest = hits[(np.maximum(hits - space.box, 0) / (space.box + 1)).sum(axis=1).argmin()]
    box = np.minimum(np.maximum(space.box, nearest + 2), wider.box)
    snug = enumerate_box(network, box)
    return snug if _holds(snug, condition).any() else wider


def _with_initial_state(space: StateSpace, limits: Mapping[int, int]) -> StateSpace:
    network = space.network
    if any(network.initial_state[column] > limit for column, limit in limits.items()):
        raise InputError("The passage starts from the initial state, which is beyond --max-count. Raise it.")
    return enumerate_box(network, np.maximum(space.box, network.initial_state))


def _conceivable(network: Network, condition: str, named: list[int]) -> bool:
    """Whether any counts of the `named` species meet `condition`, on a grid wider than any box that could be solved."""
    if len(named) > 3:
        return True
    bounds, side = find_structure(network).bounds, (1, MAX_STATES, 1500, 120)[len(named)]
    numbers = [float(text) for text in re.findall(r"\d+", to_text(network.expression(condition)))]
    far = [*np.geomspace(side, 1e7, 30), *numbers, *network.parameters.values()]
    counts = np.unique(np.concatenate([np.arange(side), np.nan_to_num(far).clip(0, 1e9).round()]))
    axes = np.meshgrid(*(counts[counts <= bounds[column]] for column in named), indexing="ij", sparse=True)
    values = {**network.parameters, **{network.species[column]: axis for column, axis in zip(named, axes, strict=True)}}
    return bool(np.nan_to_num(evaluate(network.expression(condition), values)).any())


def _wall_effect(space: StateSpace, source: str, target: str, value: float) -> float:
    """The relative change of the passage time in a box a little larger, or failing that a little smaller."""
    for factor in (1.15, 0.9):
        try:
            if fits(space.network, box := widened(space, factor, {})):
                return abs(_mean_time(enumerate_box(space.network, box), source, target)[0] / value - 1)
        except InputError:
            continue
    return 1.0


def _mean_time(space: StateSpace, source: str, target: str) -> tuple[float, bool]:
    """The passage time in one box, and whether the source is transient."""
    start, end = _holds(space, source), _holds(space, target)
    if (start & end).any():
        state = space.network.describe_state(space.states[(start & end).argmax()])
        raise InputError(f"{source!r} and {target!r} overlap, as at {state}. Choose conditions that share no state.")
    if not start.any() or not end.any():
        raise InputError(f"No reachable state has {target if start.any() else source!r}. Check the condition.")
    stationary = _stationary_start(space, start, end)
    law = _first_entry(space, start) if stationary is None else stationary
    stopped = sparse.csr_array(sparse.diags_array(~end * 1.0) @ space.chain.jumps)
    stopped.eliminate_zeros()
    visited = downstream(stopped, law > 0)
    stuck = visited & ~downstream(sparse.csr_array(stopped.T), end)
    if stuck.any():
        ends = stuck & (row_sums(stopped) == 0)
        state = space.states[(ends if ends.any() else stuck).argmax()]
        raise never_reached(space.network, source, target, state, sometimes=bool((visited & end).any()))
    kept = np.flatnonzero(visited)
    return float(law[kept] @ passage_times(stopped[kept][:, kept], end[kept])), stationary is None


def _first_entry(space: StateSpace, start: np.ndarray) -> Floats:
    """Where the mask `start` is first entered from state 0, given that it is."""
    hopeless = ~downstream(sparse.csr_array(space.chain.jumps.T), start)
    arrivals = first_arrival(space.chain.jumps, start | hopeless)[1] * start
    return np.asarray(arrivals / arrivals.sum())


def _stationary_start(space: StateSpace, start: np.ndarray, end: np.ndarray) -> Floats | None:
    """The equilibrium within the mask `start`, or None if it is left for good.

    A long-lived phenotype that the target leads back to has one, even if the network dies out in the end.
    """
    run, law = long_run(space), np.zeros(len(start))
    inside = start[run.kept]
    if (inside & run.closed).any():
        inside = inside & run.closed
    elif not inside.any() or not (downstream(space.chain.jumps, end) & start).any():
        return None
    law[run.kept] = run.chain.stationary * inside
    return law / law.sum()
