"""Macrostates as a biologist reads them: names, expression and promoter states."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from estimation.coarse import local_equilibria
from estimation.linear import Floats, Indices
from estimation.uncertainty import Estimate, UncertainKinetics
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.results.microscopic import Microscopic
from ssa.model.expression import Symbol, symbols
from ssa.model.network import Network


@dataclass(frozen=True)
class Macrostate:
    """A phenotype: a set of states that a cell stays in for much longer than it takes to wander through it.

    Attributes
    ----------
    name : str
        Such as "Hi/Lo" for two proteins, or for more the genes that are high, as in "OCT4+SOX2".
    probability : Estimate
        The share of cells in it at steady state.
    lifetime : Estimate
        The mean length of a stay, in the model's time unit. Brief trips over the border do not end one.
    mean : dict of str to float
        The mean of each species and observable within it.
    promoter_states : tuple of (str, float)
        Its likeliest promoter configurations, up to three, each with its share.
    """

    name: str
    probability: Estimate
    lifetime: Estimate
    mean: dict[str, float]
    promoter_states: tuple[tuple[str, float], ...]


def describe_macrostates(
    names: tuple[str, ...], kinetics: UncertainKinetics, micro: Microscopic, layout: Layout, network: Network | None
) -> tuple[Macrostate, ...]:
    count = len(names)
    means = local_equilibria(micro.stationary, micro.assignments, count).T @ micro.states
    columns = {name: means[:, i] for i, name in enumerate(layout.species) if i not in layout.sinks}
    cloud = micro.cloud
    member = micro.assignments[cloud.microstates]
    weights = cloud.weights / np.maximum(np.bincount(member, cloud.weights, count), 1e-300)[member]
    if network is not None:
        columns |= {name: np.full(count, value) for name, value in network.inputs.items()}
        sinks = {layout.species[column] for column in layout.sinks}
        for name, expr in network.observables.items():
            if isinstance(expr, Symbol) and expr.name in columns:
                columns[name] = columns[expr.name]
            elif not symbols(expr) & sinks:
                columns[name] = np.bincount(member, weights * network.evaluate(expr, cloud.states), count).astype(float)
    probabilities = kinetics.estimates(lambda k: k.probabilities, "probability")
    lifetimes = kinetics.estimates(lambda k: k.lifetimes)
    # A probability that rounds to 1 shows no doubt of its own, but it loses whatever another may gain.
    left = [1 - sum(other.high for other in probabilities if other is not share) for share in probabilities]
    probabilities = [
        replace(share, low=max(min(share.low, rest), 0.0)) if share.value == 1 else share
        for share, rest in zip(probabilities, left, strict=True)
    ]
    if count == 1:
        probabilities, lifetimes = [Estimate.exact(1)], [Estimate.exact(np.inf)]
    return tuple(
        Macrostate(
            name,
            probabilities[index],
            lifetimes[index],
            {key: float(values[index]) for key, values in columns.items() if np.isfinite(values[index])},
            _promoter_states(layout, cloud.states[member == index], weights[member == index]),
        )
        for index, name in enumerate(names)
    )


def _promoter_states(layout: Layout, states: Indices, weights: Floats) -> tuple[tuple[str, float], ...]:
    if not layout.promoters or not len(states):
        return ()
    keys = states[:, list(layout.promoters)] @ np.random.default_rng(0).integers(2**63, size=len(layout.promoters))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    shares = np.bincount(inverse, weights)

    def text(state: Indices) -> str:
        present = [(layout.labels[column], state[column]) for column in layout.promoters if state[column]]
        return " ".join(label if copies == 1 else f"{copies}×{label}" for label, copies in present) or "none"

    return tuple((text(states[first[i]]), float(shares[i])) for i in np.argsort(-shares, kind="stable")[:3])
