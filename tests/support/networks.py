"""Small networks in one line."""

from ssa.model.network import Network
from ssa.model.reaction import Reaction


def network(*reactions, **counts):
    """Each reaction is (equation, number) for mass action, or (equation, text) for a whole propensity."""
    return Network(
        [Reaction(text, **{"propensity" if isinstance(law, str) else "rate": law}) for text, law in reactions],
        species=counts,
    )


def schloegl():
    """Modes at 82 and 563 molecules; it starts in the lower."""
    return network(("2 x -> 3 x", 0.03), ("3 x -> 2 x", 1e-4), ("-> x", 200), ("x ->", 3.5), x=83)


def toggle(ga, gb, threshold):
    """Two proteins that repress each other by Hill laws."""
    laws = ("-> a", f"1 + {ga}/(1 + (b/{threshold})^2)"), ("-> b", f"1 + {gb}/(1 + (a/{threshold})^2)")
    return network(*laws, ("a ->", 1), ("b ->", 1), a=int(ga), b=5)


def telegraph():
    """A gene that switches slowly, at 0.01 on and 0.03 off."""
    return network(("off -> on", 0.01), ("on -> off", 0.03), ("on -> on + a", 20), ("-> a", 2), ("a ->", 1), off=1)
