"""Routes between macrostates, their shares, and the order in which genes switch along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from estimation.chain import Chain
from estimation.coarse import Kinetics
from estimation.linear import Floats
from estimation.tpt import Path, ReactiveFlux, reactive_flux
from estimation.uncertainty import Estimate, UncertainKinetics
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.results.answer import strict_json
from grnmsm_sim.results.macrostates import Macrostate
from grnmsm_sim.results.microscopic import Microscopic
from ssa.errors import InputError

_PROGRESS_BINS = 20


class Model(Protocol):
    """What ranking pathways needs of a `Result`."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def lag(self) -> float: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def macrostates(self) -> tuple[Macrostate, ...]: ...

    @property
    def kinetics(self) -> UncertainKinetics: ...

    @property
    def micro(self) -> Microscopic: ...


@dataclass(frozen=True)
class Pathway:
    """A route from one phenotype to another.

    Attributes
    ----------
    states : tuple of str
        The phenotypes along it, with both ends.
    probability : Estimate
        Its share of all passages between those ends.
    switches : tuple of str
        The genes that change along it, in order, such as ("a down", "b up").
    """

    states: tuple[str, ...]
    probability: Estimate
    switches: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return strict_json(self)


def coarse_flux(kinetics: Kinetics, lag: float, source: int, target: int) -> ReactiveFlux:
    """The reactive flux of transition path theory, on the transition matrix between the macrostates."""
    # A link too weak for the solver to resolve must not cut the chain in two.
    chain = Chain.from_transitions(np.maximum(kinetics.transition_matrix, 1e-100), lag)
    return reactive_flux(chain, [source], [target])


def rank_pathways(result: Model, source: int, target: int, limit: int) -> list[Pathway]:
    if source == target:
        raise InputError(f"A pathway needs two different macrostates, not {result.names[source]!r} twice.")

    @cache
    def shares(kinetics: Kinetics) -> dict[Path, float]:
        flux = coarse_flux(kinetics, result.lag, source, target)
        return {path: width / flux.total_flux for path, width in flux.pathways(limit=2 * limit)}

    @cache
    def step(start: int, end: int) -> tuple[str, ...]:
        return _switching_order(result, start, end)

    paths = [path for path, share in shares(result.kinetics.best).items() if share > 1e-30][:limit]
    probabilities = result.kinetics.estimates(lambda k: [shares(k).get(path, 0.0) for path in paths], "linear")
    return [
        Pathway(
            tuple(result.names[state] for state in path),
            Estimate(*np.clip([share.value, share.low, share.high], 0, 1).tolist()),
            tuple(switch for link in pairwise(path) for switch in step(*link)),
        )
        for path, share in zip(paths, probabilities, strict=True)
    ]


def _switching_order(result: Model, start: int, end: int) -> tuple[str, ...]:
    """The proteins that differ twofold between two macrostates, those that change earliest in the passage first."""
    layout = result.layout
    before, after = (
        np.array([result.macrostates[index].mean[layout.species[column]] for column in layout.proteins])
        for index in (start, end)
    )
    moved = np.abs(np.sqrt(after) - np.sqrt(before)) > 0.5
    changed = np.flatnonzero(moved & (np.maximum(before, after) > 2 * np.minimum(before, after)))
    columns = [layout.proteins[gene] for gene in changed]
    done = _progress(result, start, end, columns, before[changed], after[changed])
    return tuple(
        f"{layout.labels[columns[gene]]} {'up' if after[changed[gene]] > before[changed[gene]] else 'down'}"
        for gene in np.argsort(-done, kind="stable")
    )


def _progress(result: Model, start: int, end: int, columns: Sequence[int], before: Floats, after: Floats) -> Floats:
    """How much of its change each gene has made, averaged over the stages of the passage.

    Microstates are weighted by their density of reactive paths, with the fuzzy memberships as committors.
    """
    micro = result.micro
    leaving, arriving = micro.memberships[:, start], micro.memberships[:, end]
    inside = np.flatnonzero(leaving + arriving > 0.8)
    stage = arriving[inside] / (leaving + arriving)[inside]
    weights = micro.stationary[inside] * stage * (1 - stage)
    bins = np.minimum((stage * _PROGRESS_BINS).astype(int), _PROGRESS_BINS - 1)
    weights = weights / np.maximum(np.bincount(bins, weights), 1e-300)[bins]
    return weights @ np.clip((micro.states[inside][:, list(columns)] - before) / (after - before), 0, 1)
