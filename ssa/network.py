"""A reaction network: species, parameters and reactions, checked at the door."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import InputError, Notice, did_you_mean
from ssa.expression import Expr, Number, Symbol, evaluate, substitute, symbols, to_text
from ssa.parser import as_expression, parse
from ssa.reaction import Reaction

MAX_COUNT = 2**31 - 1
MAX_SPECIES = 5_000
MAX_REACTIONS = 20_000

Value = Expr | str | float


class Network:
    """A stochastic reaction network. Treat it as immutable: `with_values` and `replace` return new ones.

    `species` maps names to initial copy numbers, in the order of every state vector; a species that
    only the reactions name starts at 0. `parameters` maps names to values. Either value may be an
    expression of parameters and initial counts, and then follows them when they are changed.
    `observables` names expressions of the state, for rate laws, conditions and output.
    Reactions do not change the `fixed` species. `derived_species` are the observables that a model file
    calls species; a store holds them too, rounded to counts.
    """

    def __init__(
        self,
        reactions: Iterable[Reaction],
        *,
        species: Mapping[str, Value] | None = None,
        parameters: Mapping[str, Value] | None = None,
        observables: Mapping[str, Value] | None = None,
        fixed: Iterable[str] = (),
        name: str = "network",
        time_unit: str = "time units",
        notices: Iterable[Notice] = (),
        derived_species: Iterable[str] = (),
    ) -> None:
        self.reactions = tuple(reactions)
        self.name, self.time_unit = name, time_unit
        counts = dict(species or {})
        for reaction in self.reactions:
            if not isinstance(reaction, Reaction):
                raise InputError(f"Expected a Reaction, such as Reaction('a ->', rate=1), not {reaction!r}.")
            for member in (*reaction.reactants, *reaction.products):
                counts.setdefault(member, 0)
        _check_size(len(counts), len(self.reactions))
        _check_names(counts, parameters or {}, observables or {})
        self.species = tuple(counts)
        self.index = {member: column for column, member in enumerate(self.species)}
        self.fixed = tuple(dict.fromkeys(fixed))
        _require_known(self.fixed, self.species, "The list of fixed species")

        #: Initial counts and parameters as they were given, before evaluation.
        self.definitions = {key: as_expression(value) for key, value in {**counts, **(parameters or {})}.items()}
        found: list[Notice] = []
        values: dict[str, float] = {}
        for key in _in_order(self.definitions, self.definitions):
            value = float(evaluate(self.definitions[key], values))
            values[key] = _whole_count(key, value, found) if key in self.index else value
        self.parameters = {key: values[key] for key in parameters or {}}
        self.initial_state = np.array([values[key] for key in self.species], dtype=np.int64)
        self.initial_state.flags.writeable = False

        #: In terms of species and parameters alone.
        self.observables = {key: as_expression(value) for key, value in (observables or {}).items()}
        for key in _in_order(self.observables, self.names):
            self.observables[key] = substitute(self.observables[key], self.observables)
        self.derived_species = tuple(derived_species)
        _require_known(self.derived_species, self.observables, "The list of derived species")
        known = set(self.names)
        for reaction in self.reactions:
            _require_known(symbols(reaction.law), known, f"The rate law of {reaction.name!r}")
        #: Each reaction's whole propensity, in terms of species and parameters alone.
        self.laws = tuple(substitute(reaction.law, self.observables) for reaction in self.reactions)
        for key in self._inputs(self.laws) & self.parameters.keys():
            if not math.isfinite(values[key]):
                raise InputError(
                    f"Parameter {key!r} is {values[key]}, and a rate law reads it. Give it a finite value."
                )
        self._given_notices = tuple(notices)
        self._found_notices = tuple(found)

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that an expression may name."""
        return (*self.species, *self.parameters, *self.observables)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """What to call each species in output: the observable that counts it alone, or else its own name."""
        aliases = {expr.name: key for key, expr in reversed(self.observables.items()) if isinstance(expr, Symbol)}
        return tuple(aliases.get(name, name) for name in self.species)

    @cached_property
    def stoichiometry(self) -> NDArray[np.int64]:
        """The change that each reaction makes, shape (reactions, species)."""
        change = np.zeros((len(self.reactions), len(self.species)), dtype=np.int64)
        for row, reaction in enumerate(self.reactions):
            for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
                for name, copies in side.items():
                    change[row, self.index[name]] += sign * copies
        change[:, [self.index[name] for name in self.fixed]] = 0
        change.flags.writeable = False
        return change

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        """What the user should know about how this model was understood."""
        found = [*self._given_notices, *self._found_notices]
        if self.reactions and not self.propensities(self.initial_state).any():
            message = "No reaction can fire in the initial state, so nothing ever happens. Check the initial counts."
            found.append(Notice("nothing-fires", message + " Change them with --set NAME=VALUE."))
        return tuple(dict.fromkeys(found))

    def propensities(self, states: ArrayLike) -> NDArray[np.float64]:
        """Events per unit time, shape (..., reactions), in `states` of shape (..., species). Not checked for sign."""
        values, shape = self._values(states)
        out = np.empty((len(self.laws), *shape))
        for row, law in enumerate(self.laws):
            out[row] = evaluate(law, values)
        return np.moveaxis(out, 0, -1)

    def expression(self, text: Value) -> Expr:
        """A user's condition or coordinate, like "a-b>=100", as a tree over species and parameters."""
        expr = parse(text, names=self.names) if isinstance(text, str) else as_expression(text)
        _require_known(symbols(expr), self.names, f"The expression {to_text(expr)!r}")
        return substitute(expr, self.observables)

    def evaluate(self, text: Value, states: ArrayLike) -> NDArray[np.float64]:
        """The value of an expression in each of `states`, shape (..., species). True is 1 and false is 0."""
        expr = self.expression(text)
        states = np.asarray(states)
        columns = {name: states[..., self.index[name]] for name in symbols(expr) & self.index.keys()}
        return np.broadcast_to(evaluate(expr, {**self.parameters, **columns}), states.shape[:-1])

    def describe_state(self, state: ArrayLike) -> str:
        """A state as "a=3, b=0", for messages. Of a large network only the species that are present."""
        pairs = zip(self.labels, np.asarray(state).tolist(), strict=True)
        return ", ".join(f"{name}={count}" for name, count in pairs if count or len(self.species) <= 8) or "all zero"

    def with_values(self, values: Mapping[str, float] | None = None, /, **more: float) -> Network:
        """A copy with other parameter values or initial counts."""
        species = {name: self.definitions[name] for name in self.species}
        parameters = {name: self.definitions[name] for name in self.parameters}
        aliases = {key: expr.name for key, expr in self.observables.items() if isinstance(expr, Symbol)}
        changed = []
        for given, value in {**(values or {}), **more}.items():
            name = aliases.get(given, given)
            if name not in self.definitions:
                if given in self.observables:
                    raise InputError(f"{given!r} is computed from other values and cannot be set. Set those instead.")
                hint = did_you_mean(given, [*self.parameters, *self.labels])
                raise InputError(f"Model {self.name!r} has no parameter or species {given!r}. {hint}")
            (species if name in species else parameters)[name] = as_expression(value)
            changed.append(name)
        network = self.replace(species=species, parameters=parameters)
        used = network._inputs([*network.laws, *species.values()])
        network._given_notices += tuple(
            Notice("unused-setting", f"No rate depends on {name!r}, so setting it changes nothing. See `grnmsm info`.")
            for name in changed
            if name in parameters and name not in used
        )
        return network

    def replace(self, **changes: Any) -> Network:
        """A copy with some of the constructor's arguments replaced."""
        arguments: dict[str, Any] = {
            "reactions": self.reactions,
            "species": {name: self.definitions[name] for name in self.species},
            "parameters": {name: self.definitions[name] for name in self.parameters},
            "observables": self.observables,
            "fixed": self.fixed,
            "name": self.name,
            "time_unit": self.time_unit,
            "notices": self._given_notices,
            "derived_species": self.derived_species,
        }
        return Network(**{**arguments, **changes})

    def to_dict(self) -> dict[str, Any]:
        """The whole network as plain JSON. Lists of pairs keep their order in any JSON reader."""

        def pairs(names: Iterable[str], source: Mapping[str, Expr]) -> list[list[Any]]:
            return [[name, _plain(source[name])] for name in names]

        return {
            "name": self.name,
            "time_unit": self.time_unit,
            "species": pairs(self.species, self.definitions),
            "parameters": pairs(self.parameters, self.definitions),
            "observables": pairs(self.observables, self.observables),
            "fixed": list(self.fixed),
            "derived_species": list(self.derived_species),
            "reactions": [reaction.to_dict() for reaction in self.reactions],
            "notices": [[notice.code, notice.message] for notice in self._given_notices],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Network:
        return cls(
            [Reaction(**reaction) for reaction in data["reactions"]],
            species=dict(data["species"]),
            parameters=dict(data["parameters"]),
            observables=dict(data["observables"]),
            fixed=data["fixed"],
            derived_species=data.get("derived_species", ()),
            name=data["name"],
            time_unit=data["time_unit"],
            notices=[Notice(*pair) for pair in data["notices"]],
        )

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.species)} species, {len(self.reactions)} reactions>"

    def _values(self, states: ArrayLike) -> tuple[dict[str, Any], tuple[int, ...]]:
        columns = np.ascontiguousarray(np.moveaxis(np.asarray(states), -1, 0), dtype=np.float64)
        return {**self.parameters, **dict(zip(self.species, columns, strict=True))}, columns.shape[1:]

    def _inputs(self, expressions: Iterable[Expr]) -> set[str]:
        """The names that `expressions` read, directly or through derived parameters."""
        found = set().union(*map(symbols, expressions))
        pending = list(found)
        while pending:
            name = pending.pop()
            if name in self.parameters:
                new = symbols(self.definitions[name]) - found
                found |= new
                pending += new
        return found


def _plain(expr: Expr) -> float | str:
    return expr.value if isinstance(expr, Number) and math.isfinite(expr.value) else to_text(expr)


def _check_size(species: int, reactions: int) -> None:
    if not species:
        raise InputError("The model has no species. Add at least one reaction.")
    if species > MAX_SPECIES or reactions > MAX_REACTIONS:
        raise InputError(
            f"The model has {species:,} species and {reactions:,} reactions; "
            f"the limits are {MAX_SPECIES:,} and {MAX_REACTIONS:,}. Reduce it."
        )


def _check_names(*kinds: Iterable[str]) -> None:
    seen = set()
    for name in (name for kind in kinds for name in kind):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{name!r} cannot be a name. Use text that is not empty.")
        if name in seen:
            raise InputError(f"{name!r} names two things among the species, parameters and observables. Rename one.")
        seen.add(name)


def _require_known(names: Iterable[str], known: Iterable[str], reader: str) -> None:
    for name in sorted(names):
        if name not in known:
            raise InputError(f"{reader} reads {name!r}, which is not defined. {did_you_mean(name, sorted(known))}")


def _in_order(definitions: Mapping[str, Expr], known: Iterable[str]) -> list[str]:
    """The defined names, each after those that it reads."""
    known = set(known)
    reads = {name: symbols(expr) for name, expr in definitions.items()}
    for name, inputs in reads.items():
        _require_known(inputs, known, f"The definition of {name!r}")
    try:
        return [name for name in TopologicalSorter(reads).static_order() if name in definitions]
    except CycleError as error:
        raise InputError(f"Definitions go round in a circle: {' -> '.join(error.args[1])}. Give one a value.") from None


def _whole_count(name: str, value: float, notices: list[Notice]) -> float:
    if not -1e-9 <= value <= MAX_COUNT:
        raise InputError(
            f"The initial count of {name!r} is {value:g}. Give a number of molecules from 0 to {MAX_COUNT:,}."
        )
    count = math.floor(value + 0.5)
    if not math.isclose(value, count, rel_tol=1e-12, abs_tol=1e-9):
        message = f"The initial count of {name!r}, {value:g}, was rounded to {count}."
        notices.append(Notice("rounded-count", message + " If it is a concentration, give --system-size."))
    return float(count)
