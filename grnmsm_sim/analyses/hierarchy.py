"""Macrostates at several resolutions, the cycles among them, and reactive flux between any two sets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from estimation import tpt
from estimation.coarse import Kinetics, Partition
from estimation.linear import Floats
from estimation.uncertainty import Estimate
from grnmsm_sim.analyses.landscapes import observe
from grnmsm_sim.results.result import Result
from ssa.errors import InputError

_BALANCED = 1e-6  # A net current below this share of the flow on its link is rounding error.


@dataclass(frozen=True, eq=False)
class Nesting:
    """How fine macrostates lie within coarse ones. `nesting` returns it.

    Attributes
    ----------
    fine, coarse : tuple of str
        The names of the macrostates in each result.
    shares : ndarray, shape (fine, coarse)
        The share of the row's probability that lies in the column's macrostate. A row sums to less than 1 if some of
        its states are outside the coarse model.
    parents : dict of str to str
        For each fine macrostate, the coarse one that holds most of it.
    groups : dict of str to tuple of str
        For each coarse macrostate, the fine ones whose parent it is.
    purity : float
        The least share that any fine macrostate has in its parent: 1 if they nest perfectly.
    """

    fine: tuple[str, ...]
    coarse: tuple[str, ...]
    shares: Floats

    @property
    def parents(self) -> dict[str, str]:
        """For each fine macrostate, the coarse one that holds most of it."""
        return {name: self.coarse[row.argmax()] for name, row in zip(self.fine, self.shares, strict=True)}

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """For each coarse macrostate, the fine ones that it is the parent of."""
        return {name: tuple(child for child, parent in self.parents.items() if parent == name) for name in self.coarse}

    @property
    def purity(self) -> float:
        """The least share that a fine macrostate has in its parent: 1 if they nest perfectly."""
        return float(self.shares.max(axis=1).min())


@dataclass(frozen=True)
class Cycle:
    """A loop of macrostates with a net current around it. `cycles` returns a list of them.

    Attributes
    ----------
    states : tuple of str
        The macrostates, in the direction of the current. The last leads back to the first.
    current : float
        Net turns of one cell per unit of the model's time.
    affinity : Estimate
        The natural logarithm of how much likelier a turn is forwards than backwards. Detailed balance makes it 0, so an
        interval that holds 0 is no evidence of a cycle.
    """

    states: tuple[str, ...]
    current: float
    affinity: Estimate


def nesting(fine: Result, coarse: Result) -> Nesting:
    """Finds how the macrostates of one result lie within the fewer macrostates of another.

    Parameters
    ----------
    fine : Result
        The result with more macrostates.
    coarse : Result
        A result of the same network with fewer, as from `coarse_grain`.

    Returns
    -------
    Nesting
        The share of each fine macrostate that lies in each coarse one, and the `groups` that follow.

    Raises
    ------
    InputError
        If the results have different species.
    """
    if fine.layout.species != coarse.layout.species:
        raise InputError("The two results have different species. Give two results of one network.")
    cloud = fine.micro.cloud
    table = np.zeros((len(fine.names), len(coarse.names) + 1))  # The last column is for states outside `coarse`.
    np.add.at(table, (fine.micro.assignments[cloud.microstates], coarse.label(cloud.states)), cloud.weights)
    return Nesting(fine.names, coarse.names, table[:, :-1] / np.maximum(table.sum(axis=1, keepdims=True), 1e-300))


def cycles(result: Result, *, limit: int = 100) -> list[Cycle]:
    """Finds the loops of macrostates around which cells, in the steady state, go one way more often than the other.

    The net currents between macrostates are split into loops. A network in detailed balance has none.

    Parameters
    ----------
    result : Result
        A loop needs at least three macrostates.
    limit : int, default 100
        The most loops to return.

    Returns
    -------
    list of Cycle
        Strongest current first. Sampling noise also makes loops, so see whether the interval of `affinity` excludes 0.
    """
    best = result.kinetics.best
    flow = best.probabilities[:, None] * best.transition_matrix / result.lag
    net = np.where(flow - flow.T > _BALANCED * flow, flow - flow.T, 0)
    found: list[Cycle] = []
    while len(found) < limit and (loop := _widest_loop(net)):
        links = loop, np.roll(loop, -1)
        current = net[links].min()
        net[links] -= current
        net[net < _BALANCED * flow] = 0

        def affinity(kinetics: Kinetics, links: Any = links) -> float:
            logs = np.log(np.maximum(kinetics.transition_matrix, 1e-300))
            return (logs - logs.T)[links].sum()

        names = tuple(result.names[state] for state in np.roll(loop, -np.argmin(loop)))
        found.append(Cycle(names, float(current), result.kinetics.estimates(affinity, "linear")[0]))
    return found


def _widest_loop(net: Floats) -> list[int]:
    """The loop whose weakest link is strongest: the first to close as links are added, strongest first."""
    from scipy.sparse.csgraph import shortest_path

    reaches, added = np.eye(len(net), dtype=bool), np.zeros(net.shape)
    for link in np.argsort(-net, axis=None, kind="stable")[: np.count_nonzero(net)]:
        start, end = divmod(int(link), len(net))
        if reaches[end, start]:
            before = shortest_path(sparse.csr_array(added), indices=end, return_predecessors=True)[1]
            loop = [start]
            while loop[-1] != end:
                loop.append(int(before[loop[-1]]))
            return loop[::-1]
        added[start, end] = 1
        reaches |= np.outer(reaches[:, start], reaches[end])
    return []


def reactive_flux(result: Result, source: Any, target: Any) -> tpt.ReactiveFlux:
    """Transition path theory between two sets of microstates: committors, fluxes and the rate.

    Parameters
    ----------
    result : Result
        Its microstate model, `result.micro`, is used.
    source, target : str, sequence of int, or ndarray of bool
        Each is a macrostate's name, a condition such as "a-b>=10", microstate numbers, or a mask of shape
        (microstates,). A name stands for the macrostate's core, the half of its probability with the highest
        membership, since wavering across a border is not a switch. A condition is tested on each microstate's
        mean counts.

    Returns
    -------
    ReactiveFlux
        `forward_committor`, shape (microstates,), is the chance of reaching the target before the source, and
        `backward_committor` that of having come from the source. `gross_flux` and `net_flux` are sparse matrices, from
        row to column. They, `total_flux` and `rate` are per unit of the model's time. `pathways()` ranks the routes.

    Raises
    ------
    InputError
        If a set is empty, or the two overlap.

    See Also
    --------
    Result.pathways : Routes from macrostate to macrostate, with intervals.
    """
    start, end = _microstates(result, source), _microstates(result, target)
    for which, mask, other in ((source, start, end), (target, end, start)):
        # A core defined by promoter states has tails in the protein counts, so a slight overlap is cut from it.
        stationary = result.micro.stationary
        if _is_name(result, which) and stationary @ (mask & other) < 0.01 * (stationary @ mask):
            mask &= ~other
    if (start & end).any():
        raise InputError(f"The source and the target share {(start & end).sum():,} microstates. Keep them apart.")
    return tpt.reactive_flux(result.micro.chain, start, end)


def _is_name(result: Result, which: Any) -> bool:
    """Whether `which` is meant as a macrostate: any text but a comparison or a species."""
    if not isinstance(which, str):
        return False
    return which in result.names or not (
        set(which) & set("<>=") or which in result.layout.labels + result.layout.species
    )


def _microstates(result: Result, which: Any) -> np.ndarray:
    micro = result.micro
    if _is_name(result, which):
        mask = Partition(micro.memberships).cores(micro.stationary)[:, result.index(which)]
    elif isinstance(which, str):
        mask = observe(result, which, micro.states) != 0
    else:
        mask = np.zeros(micro.chain.size, bool)
        try:
            mask[np.asarray(sorted(which) if isinstance(which, set | frozenset) else which)] = True
        except IndexError:
            raise InputError(f"Give microstate numbers below {len(mask):,}, or a mask of that length.") from None
    if not mask.any():
        raise InputError(f"No microstate is in {which if isinstance(which, str) else 'the set'!r}. Widen it.")
    return mask
