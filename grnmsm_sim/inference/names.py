"""Names for macrostates, from the genes that tell them apart."""

from __future__ import annotations

from collections import Counter

import numpy as np

from estimation.coarse import Partition, local_equilibria
from estimation.linear import Floats
from grnmsm_sim.models.layout import Layout
from ssa.model.influence import regulators
from ssa.model.network import Network

_MAX_NAMED_GENES = 6


def name_macrostates(
    layout: Layout, states: Floats, stationary: Floats, partition: Partition, network: Network | None = None
) -> tuple[tuple[str, ...], Partition]:
    """Unique names, sorted, and the partition in that order. `states` has each microstate's mean counts."""
    if partition.count == 1:
        return ("All",), partition
    laws = local_equilibria(stationary, partition.assignments, partition.count)
    roots = np.sqrt(states[:, list(layout.proteins)])
    levels = laws.T @ roots
    spread = np.sqrt(np.maximum(laws.T @ roots**2 - levels**2, 0)).mean(axis=0)
    labels = [layout.labels[column] for column in layout.proteins]
    names = _expression_names(labels, levels, spread, short=len(labels) <= 2)
    if network is not None and len(labels) > 2:
        main = np.flatnonzero(np.isin(layout.proteins, regulators(network)))
        plain = _expression_names([labels[gene] for gene in main], levels[:, main], spread[main], short=False)
        names = plain if any(plain) else names
    means = laws.T @ states
    if len(set(names)) < len(names):
        promoters = [
            _promoter_name(layout, mean, means[np.equal(names, name)]) for mean, name in zip(means, names, strict=True)
        ]
        names = [
            ":".join(filter(None, (name, promoter))) if names.count(name) > 1 else name
            for name, promoter in zip(names, promoters, strict=True)
        ]
    totals, seen = Counter(names), Counter[str]()
    for index in np.argsort(-levels.sum(axis=1), kind="stable"):
        name = names[index]
        if totals[name] > 1 or not name:
            seen[name] += 1
            names[index] = f"{name or 'State'}-{seen[name]}"
    order = sorted(range(len(names)), key=names.__getitem__)
    return tuple(names[index] for index in order), Partition(partition.memberships[:, order], partition.adjustment)


def _expression_names(proteins: list[str], levels: Floats, spread: Floats, *, short: bool) -> list[str]:
    """Hi/Lo if `short`; or else those of the distinguishing genes that are high, as in "OCT4+SOX2"."""
    contrast = np.ptp(levels, axis=0) / np.maximum(spread, 0.25)
    telling = contrast > 1
    if not telling.any():
        return [""] * len(levels)
    middle = (levels.min(axis=0) + levels.max(axis=0)) / 2
    high = levels > np.where(telling, middle, middle[telling].mean())
    if short:
        names = ["/".join("Hi" if flag else "Lo" for flag in row) for row in high]
        position = np.where(telling, (levels - levels.min(axis=0)) / np.maximum(np.ptp(levels, axis=0), 1e-9), high)
        thirds = ["/".join(("Lo", "Mid", "Hi")[min(int(3 * x), 2)] for x in row) for row in position]
        return thirds if len(set(names)) < len(set(thirds)) == len(names) else names
    chosen: list[int] = []
    for gene in np.argsort(-contrast, kind="stable")[: telling.sum()]:
        patterns = [len(np.unique(high[:, genes], axis=0)) for genes in ([*chosen, gene], chosen or [gene])]
        if len(chosen) < _MAX_NAMED_GENES or patterns[0] > patterns[1]:
            chosen.append(gene)
    return ["+".join(proteins[gene] for gene in sorted(chosen) if row[gene]) or "all-low" for row in high]


def _promoter_name(layout: Layout, mean: Floats, means: Floats) -> str:
    """The likeliest state of each promoter; of many promoters, only those in which the rows of `means` differ."""
    groups = [list(group) for group in layout.promoter_groups]
    telling = [group for group in groups if np.ptp(means[:, group], axis=0).max() > 0.5]
    return "".join(layout.labels[g[mean[g].argmax()]] for g in (groups if telling and len(groups) <= 2 else telling))
