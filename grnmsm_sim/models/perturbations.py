"""A network's genes, and the network with some of them knocked down or over-expressed."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ssa.errors import InputError, did_you_mean
from ssa.model.expression import Call, Expr, Symbol, call, symbols
from ssa.model.network import Network
from ssa.model.structure import find_structure

MAX_PERTURBATIONS = 10_000

#: The factor by which each gene's synthesis is multiplied.
Changes = Mapping[str, float]


@dataclass(frozen=True)
class Product:
    """The species in `column`, and the `reactions` that make it from nothing or from a template, by number."""

    column: int
    reactions: tuple[int, ...]


def find_products(network: Network) -> dict[str, Product]:
    """Every species that some reaction makes without using anything up, by its label."""
    change = network.stoichiometry
    made = (change > 0) & (change >= 0).all(axis=1, keepdims=True)
    return {
        network.labels[column]: Product(column, tuple(np.flatnonzero(made[:, column]).tolist()))
        for column in np.flatnonzero(made.any(axis=0)).tolist()
    }


def choose_genes(network: Network, names: Sequence[str] | None, watched: Collection[str] = ()) -> dict[str, Product]:
    """The products called `names`, or by default one for each gene.

    The default leaves out a transcript, which stands for the same gene as its protein. It also leaves out a species
    that no rate reads, unless it is among `watched`, the species that the source and target conditions read.
    """
    products = find_products(network)
    if not products:
        raise InputError(
            f"No reaction of {network.name!r} makes a species from nothing or from a template, so it has no gene to "
            "change. To vary its rates, use `grnmsm sweep`."
        )
    if names is not None:
        return _named(network, products, names)
    idle = {column for column in find_structure(network).sinks if network.species[column] not in watched}
    read = {name: made for name, made in products.items() if made.column not in idle} or products
    readers = [symbols(law) for law in network.laws]
    kept = {name: made for name, made in read.items() if not _is_transcript(network, readers, made, read)} or read
    first = {made.reactions: name for name, made in reversed(kept.items())}  # Products made together are one gene's.
    return {name: made for name, made in kept.items() if first[made.reactions] == name}


def _named(network: Network, products: dict[str, Product], names: Sequence[str]) -> dict[str, Product]:
    labels = {network.species[made.column]: label for label, made in products.items()}
    if not names:
        raise InputError(f"--genes names no gene. Leave it out, or choose among {', '.join(products)}.")
    for name in names:
        if name not in products and name not in labels:
            known = name in network.index or name in network.labels
            cause = "no reaction makes from nothing or from a template" if known else "is no species of the model"
            raise InputError(f"--genes names {name!r}, which {cause}. {did_you_mean(name, products)}")
    return {label: products[label] for label in (name if name in products else labels[name] for name in names)}


def _is_transcript(network: Network, readers: list[set[str]], made: Product, products: dict[str, Product]) -> bool:
    """Whether `made` acts like an mRNA: it only decays, and is the sole source of other products, at a linear rate."""
    name, change = network.species[made.column], network.stoichiometry
    uses = {row for row, read in enumerate(readers) if name in read}
    uses -= {row for row in uses if change[row, made.column] < 0 and np.count_nonzero(change[row]) == 1}
    translated = [other.reactions for other in products.values() if other != made and uses.issuperset(other.reactions)]
    return (
        bool(uses) and uses == set().union(*translated) and all(_proportional(network.laws[row], name) for row in uses)
    )


def _proportional(law: Expr, name: str) -> bool:
    if not isinstance(law, Call):
        return law == Symbol(name)
    reading = [argument for argument in law.args if name in symbols(argument)]
    linear = law.op == "*" or (law.op == "/" and reading == [law.args[0]])
    return linear and len(reading) == 1 and _proportional(reading[0], name)


def list_changes(genes: Collection[str], fold: float, pairs: bool) -> list[dict[str, float]]:
    """Each gene down and up by `fold`, and with `pairs` every two of them in all four ways."""
    if not 1 < fold < math.inf:
        raise InputError(f"--fold is {fold:g}. Give a number above 1: each gene is both divided and multiplied by it.")
    if (count := 2 * len(genes) + 4 * math.comb(len(genes), 2) * pairs) > MAX_PERTURBATIONS:
        raise InputError(f"The screen has {count:,} changes; the limit is {MAX_PERTURBATIONS:,}. Name fewer --genes.")
    return [
        dict(zip(some, factors, strict=True))
        for size in range(1, 2 + pairs)
        for some in combinations(genes, size)
        for factors in product((1 / fold, float(fold)), repeat=size)
    ]


def perturbed(network: Network, changes: Changes) -> Network:
    """Knocks genes down or over-expresses them, as `screen` does, by multiplying their rates of synthesis.

    Parameters
    ----------
    network : Network
        It is not changed.
    changes : mapping of str to float
        A factor for each gene, which is named by its product: 0 is a knock-out, 0.25 a fourfold knock-down and 4 a
        fourfold over-expression. It multiplies every reaction that makes the product without using anything up.

    Returns
    -------
    Network
        The network with those rates.

    Raises
    ------
    InputError
        If no such reaction makes a named species, or a factor is negative or not finite.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> knocked_down = gm.perturbed(gm.load("ets"), {"a": 0.25})
    """
    if not changes:
        return network
    reactions, products = list(network.reactions), find_products(network)
    for name, factor in changes.items():
        (made,) = _named(network, products, [name]).values()
        if not 0 <= factor < math.inf:
            raise InputError(f"The factor for {name!r} is {factor:g}. Give a finite number, 0 or more.")
        for row in made.reactions:
            reaction = reactions[row]
            if reaction.rate is None:
                reactions[row] = reaction.with_law(propensity=call("*", factor, reaction.law))
            else:
                reactions[row] = reaction.with_law(rate=call("*", factor, reaction.rate))
    return network.replace(reactions=reactions)
