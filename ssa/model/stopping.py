"""A network that stops where a condition holds."""

from collections.abc import Container

from ssa.model.expression import Expr, call
from ssa.model.network import Network
from ssa.model.reaction import Reaction


def frozen_in(network: Network, target: Expr, spared: Container[int] = ()) -> Network:
    """The network in which nothing fires once `target` holds, so that no visit between two frames is missed.

    The reactions numbered in `spared` go on.
    """
    reactions = list(network.reactions)
    for row, (reaction, law) in enumerate(zip(network.reactions, network.laws, strict=True)):
        if row not in spared:
            sides = reaction.reactants, reaction.products
            reactions[row] = Reaction(sides, propensity=call("*", law, call("not", target)), name=reaction.name)
    return network.replace(reactions=reactions)
