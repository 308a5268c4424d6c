"""A model as a reader found it, before it is checked and made a network."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from ssa.errors import Notice
from ssa.model.checks import in_order
from ssa.model.events import Event
from ssa.model.expression import Expr, Symbol, substitute, symbols
from ssa.model.network import Network
from ssa.model.reaction import Reaction

JUMPS_ONLY = "The model must be a jump process without memory."
THE_TIME = "the time"  # A placeholder, until it is known whether a rate or an event reads the time.
IMPLIED_COMPARTMENT = "default_compartment"  # Antimony's name for the one that a model gets if it declares none.
STOICHIOMETRY_SUFFIX = "_stoich"  # Ends the names that Antimony and our writers make up for stoichiometries.
SECONDS = {
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
}


@dataclass
class Draft:
    """The arguments of `Network` as a reader found them, and what is yet to be settled.

    `unusable` maps a name to the reason why it cannot be simulated, such as "has no value". An output that depends on
    such a name is dropped, and a rate, event or initial count that does is an error.
    `unset_counts` are the species that the file gives no initial count.
    `reversible` names the reactions that the file lets run backwards, and `modifiers` has those listed for each.
    `system_size` is the number of molecules in one unit of amount, if the file says that it is not 1.
    `density` names the cell's compartment, and gives the molecules per m³ that one unit of amount per unit of its size
    stands for. If the file's units do not tell, it is the reason in words.
    """

    reactions: list[Reaction] = field(default_factory=list)
    species: dict[str, Expr] = field(default_factory=dict)
    parameters: dict[str, Expr] = field(default_factory=dict)
    observables: dict[str, Expr] = field(default_factory=dict)
    fixed: list[str] = field(default_factory=list)
    name: str = ""
    time_unit: str = "time units"
    notices: list[Notice] = field(default_factory=list)
    unusable: dict[str, str] = field(default_factory=dict)
    unset_counts: list[str] = field(default_factory=list)
    reversible: set[str] = field(default_factory=set)
    modifiers: dict[str, list[str]] = field(default_factory=dict)
    derived_species: list[str] = field(default_factory=list)
    system_size: float | None = None
    events: list[Event] = field(default_factory=list)
    clock: str | None = None
    set_once: list[str] = field(default_factory=list)
    density: tuple[str, float] | str = "this model declares none"

    @classmethod
    def of(cls, network: Network) -> Draft:
        return cls(
            list(network.reactions),
            {name: network.definitions[name] for name in network.species},
            {name: network.definitions[name] for name in network.parameters},
            dict(network.observables),
            list(network.fixed),
            network.name,
            network.time_unit,
            list(network.given_notices),
            derived_species=list(network.derived_species),
            events=list(network.events),
            clock=network.clock,
            set_once=list(network.set_once),
        )

    def network(self) -> Network:
        return Network(
            self.reactions,
            species=self.species,
            parameters=self.parameters,
            observables=self.observables,
            fixed=self.fixed,
            name=self.name or "network",
            time_unit=self.time_unit,
            notices=self.notices,
            derived_species=[name for name in self.derived_species if name in self.observables],
            events=self.events,
            clock=self.clock,
            set_once=self.set_once,
        )

    def forbid(self, name: str, reason: str) -> Expr:
        """A placeholder for something that cannot be simulated. It is an error only if a simulation needs it."""
        self.unusable[name] = reason
        return Symbol(name)

    def time(self) -> Expr:
        return self.forbid(THE_TIME, "only rates and events may read. Use a constant instead.")

    def add_formulas(self, formulas: Mapping[str, Expr]) -> None:
        """Adds each named formula as an observable if it depends on a count, and else as a derived parameter."""
        for name in in_order(formulas):
            varies = any(read in self.species or read in self.observables for read in symbols(formulas[name]))
            (self.observables if varies else self.parameters)[name] = formulas[name]

    def inlined_observables(self) -> dict[str, Expr]:
        done: dict[str, Expr] = {}
        for name in in_order(self.observables):
            done[name] = substitute(self.observables[name], done)
        return {name: done[name] for name in self.observables}


def unique(name: str, taken: Container[str]) -> str:
    """`name`, with a number after it if it is taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def listed(names: Iterable[str]) -> str:
    """Names for a message: the first few, and how many more."""
    names = list(names)
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
