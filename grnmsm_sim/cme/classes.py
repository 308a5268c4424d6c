"""Chains in which not every state leads to every other: what remains of them in the long run."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from estimation.chain import Chain
from estimation.linear import Floats, Indices, Solver, off_diagonal, row_sums
from estimation.spectrum import GAP, MAX_MACROSTATES, count_macrostates
from grnmsm_sim.cme.enumeration import StateSpace
from ssa.errors import Notice
from ssa.model.network import Network
from ssa.model.structure import find_structure

MAX_CLASSES = 32
_UNLIKELY = 1e-12  # A closed class with less chance than this is left out.
_LONG_LIVED = 10  # A transient class is kept if it lasts this many times its own relaxation.
_FEW, _MOST_TESTED = 8, 256  # Transient classes: the longest-lived few are always tested, and never more than this.
_RESTART = 1e-10  # The rate at which a closed class leads back to the start, as a part of the slowest true rate.


@dataclass(frozen=True, eq=False)
class LongRun:
    """An irreducible `chain` on the `kept` states of a space: its closed classes and its long-lived transient ones.

    If there are several such `parts`, each closed class leads back to the start, far more slowly than anything
    else happens. That weights each class by the chance of ending in it, and leaves every true timescale as it
    is. Times beyond `horizon` stand for "never".
    """

    chain: Chain
    kept: Indices
    closed: np.ndarray  # A mask over `kept`.
    parts: int = 1
    horizon: float = np.inf
    notices: tuple[Notice, ...] = ()
    lost: float = 0.0  # The chance of ending in a closed class that was left out.
    escapes: Floats | float = 0.0  # For each species, the chance of meeting its wall on the way to the kept states.
    crowded: bool = False  # Whether transient classes that last, or may last, were left out.


def downstream(jumps: sparse.csr_array, sources: np.ndarray) -> np.ndarray:
    """The mask of the states that the mask `sources` leads to, itself included."""
    return np.isfinite(dijkstra(jumps, indices=np.flatnonzero(sources), unweighted=True, min_only=True))


def fast_rate(network: Network, states: np.ndarray, without: Collection[int] = ()) -> float:
    """The decay rate up to which a spectrum on `states` must be searched for a gap, ignoring the columns `without`.

    From the turnover of the slowest protein on, its harmonics fill the spectrum and leave no gap.
    """
    structure, states = find_structure(network), states[:: 1 + len(states) // 2000]
    steady = ~network.stoichiometry[:, list(structure.promoters)].any(axis=1)
    losses = network.propensities(states)[:, steady] @ np.maximum(-network.stoichiometry[steady], 0)
    rates = [
        np.median(losses[present, column] / states[present, column])
        for column in structure.proteins
        if column not in without and (present := losses[:, column] > 0).any() and np.ptp(states[:, column]) > 4
    ]
    return float(min(rates, default=np.inf)) / GAP


def long_run(space: StateSpace) -> LongRun:
    jumps, size = space.chain.jumps, space.chain.size
    count, labels = connected_components(jumps, connection="strong")
    if count == 1:
        notices = _notices(space, labels, np.zeros(1, int), np.ones(1), 0.0, False) if size == 1 else ()
        return LongRun(space.chain, np.arange(size), np.ones(size, bool), notices=notices)
    links = jumps.tocoo()
    leaks = np.bincount(links.row, links.data * (labels[links.row] != labels[links.col]), size).astype(float)
    is_closed = np.bincount(labels, leaks) == 0
    closed = is_closed[labels]
    waits = space.chain.passage_times(closed)
    visits, arrivals = first_arrival(jumps, closed)
    chances = np.bincount(labels, arrivals).astype(float)
    ends = np.flatnonzero(is_closed)[np.argsort(-chances[is_closed], kind="stable")]
    shown = ends[chances[ends] > _UNLIKELY][:MAX_CLASSES]
    inner = {end: _Class(space, labels == end) for end in shown}
    lasting, crowded = _lasting(space, labels, leaks, max(end.fast for end in inner.values()), len(inner))
    notices = _notices(space, labels, ends, chances[ends], float(waits[0]), bool(lasting))
    inside = downstream(jumps, np.isin(labels, [*inner, *lasting])) & (~closed | np.isin(labels, list(inner)))
    if len(ends) > len(shown):
        inside &= downstream(sparse.csr_array(jumps.T), np.isin(labels, list(inner)))
    kept, parts = np.flatnonzero(inside), len(inner) + len(lasting)
    visits, entry = first_arrival(jumps, inside | closed) if lasting else (visits, arrivals)
    escapes = np.minimum(visits @ space.outflow, 1)
    if parts == 1:
        return LongRun(
            Chain(jumps[kept][:, kept]), kept, closed[kept], notices=notices, escapes=escapes, crowded=crowded
        )
    slowest = max(waits.max(), *(part.slow for part in inner.values()))
    rate = max(_RESTART / slowest, 1e-290)
    leaving = np.zeros(size)
    for part in inner.values():
        leaving[part.mode] = rate / part.stationary.max()
    restart = sparse.csr_array(leaving[:, None]) @ sparse.csr_array(entry[None])
    chain = Chain(off_diagonal((jumps + restart)[kept][:, kept]))
    lost = float(chances[ends[len(shown) :]].sum())
    return LongRun(chain, kept, closed[kept], parts, 1e-3 / rate, notices, lost, escapes, crowded)


def _lasting(space: StateSpace, labels: Indices, leaks: Floats, fast: float, closed: int) -> tuple[list[int], bool]:
    """The transient classes that far outlast their own relaxation, and whether some had to be left out.

    `leaks` is the rate at which each state leaves its class. `fast`, the relaxation time of the `closed` classes
    that are shown, stands in for that of a class with one state.
    """
    transient = np.flatnonzero(np.bincount(labels, leaks)[labels] > 0)
    links = space.chain.jumps[transient][:, transient].tocoo()
    links.data *= labels[transient][links.row] == labels[transient][links.col]
    stays = Solver(space.chain.exits[transient] * (1 + 1e-14), off_diagonal(links)).solve(np.ones(len(transient)))
    longest = np.zeros(labels.max() + 1)  # The mean stay in each class, from its best state: a bound on its lifetime.
    np.maximum.at(longest, labels[transient], stays)
    longest[(np.bincount(labels) == 1) & (longest <= _LONG_LIVED * (fast or np.inf))] = 0
    lasting, quickest = list[int](), np.inf
    for tested, label in enumerate(np.argsort(-longest, kind="stable")[: np.count_nonzero(longest)]):
        if tested >= _FEW and longest[label] < GAP * quickest:
            break  # The rest end about as soon as the others relax, so they add no slow mode.
        if tested == _MOST_TESTED:
            return lasting[:_FEW], True
        part = _Class(space, labels == label)
        quickest = min(quickest, relaxation := part.fast or fast or np.inf)
        if 1 / max(float(part.stationary @ leaks[part.states]), 1e-300) > _LONG_LIVED * relaxation:
            lasting.append(label)
        if closed + len(lasting) > MAX_MACROSTATES:
            return lasting[:_FEW], True
    return lasting, False


class _Class:
    """One strongly connected class on its own: its law, its slowest timescale and its first fast one."""

    def __init__(self, space: StateSpace, members: np.ndarray) -> None:
        self.states = np.flatnonzero(members)
        reach = fast_rate(space.network, space.states[self.states])
        spectrum = Chain(space.chain.jumps[self.states][:, self.states]).spectrum(6, reach=reach)
        times = [*spectrum.timescales, 0.0]
        self.stationary, self.mode = spectrum.stationary, self.states[spectrum.stationary.argmax()]
        self.slow, self.fast = times[0], times[count_macrostates(spectrum.rates) - 1]


def first_arrival(jumps: sparse.csr_array, target: np.ndarray) -> tuple[Floats, Floats]:
    """From state 0: the time spent in each state before the mask `target` is met, and the chance of each arrival."""
    visits, arrivals = np.zeros((2, len(target)))
    if target[0]:
        arrivals[0] = 1
        return visits, arrivals
    outside = np.flatnonzero(~target)
    rows = jumps[outside]
    exits = row_sums(rows)
    start = np.eye(1, len(outside))
    times = Solver(exits * (1 + 1e-14), rows[:, outside]).solve(start[0], transposed=True)
    # Over so many jumps, rounding loses probability. Sending each arrival back to the start gives a closed chain,
    # whose stationary law is proportional to the times and is accurate.
    if times @ exits > 1e8:
        back = sparse.csr_array((rows @ (target * 1.0))[:, None]) @ sparse.csr_array(start)
        times = Chain(off_diagonal(rows[:, outside] + back)).stationary
    arrivals = (times @ rows) * target
    total = max(arrivals.sum(), 1e-300)
    visits[outside] = times / total
    return visits, arrivals / total


def _notices(
    space: StateSpace, labels: Indices, ends: Indices, chances: Floats, wait: float, lasting: bool
) -> tuple[Notice, ...]:
    def describe(end: int) -> str:
        members = space.states[labels == end]
        constant = [column for column in moving if np.ptp(members[:, column]) == 0]
        counts = ", ".join(f"{space.network.labels[column]}={members[0, column]}" for column in constant[:8])
        if len(members) == 1:
            return f"the absorbing state {counts or space.network.describe_state(members[0])}"
        return f"a closed set of {len(members):,} states" + (f" with {counts}" if counts else "")

    moving = np.flatnonzero(np.ptp(space.states, axis=0))
    if len(labels) == 1 and not space.moved_start:
        if space.outflow.nnz or any(notice.code == "nothing-fires" for notice in space.network.notices):
            return ()
        return (Notice("one-state", "No reaction changes a species that a rate depends on, so there is one state."),)
    when = "" if space.moved_start else f" after a mean time of {wait:.4g}"
    until = " Phenotypes that it passes through before then have probability 0." if lasting else ""
    if len(ends) > 1:
        listed = "; ".join(f"{describe(e)} (chance {p:.3g})" for e, p in zip(ends[:4], chances, strict=False))
        message = (
            f"The network ends{when} in one of {len(ends):,} classes that it never leaves: {listed}"
            f"{'; ...' if len(ends) > 4 else ''}. Probabilities are the chances from the initial state.{until}"
        )
        return (Notice("disconnected", message),)
    if space.outflow[labels == ends[0]].nnz and (labels == ends[0]).sum() == 1:
        return ()  # It is the wall that stops the network, which the truncation error reports.
    if (labels == ends[0]).sum() == 1 or lasting:
        message = (
            f"The network ends{when} in {describe(ends[0])}, and never leaves.{until} "
            "Use `grnmsm rate` for the time to get there, or `grnmsm simulate` for the way."
        )
        return (Notice("absorbing", message),)
    message = f"The network leaves its initial state for good{when}. The results describe {describe(ends[0])}."
    return (Notice("transient-start", message),)
