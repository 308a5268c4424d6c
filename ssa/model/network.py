"""A reaction network: species, parameters and reactions, checked as it is built."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import InputError, Notice, did_you_mean
from ssa.model.checks import MAX_COUNT as MAX_COUNT
from ssa.model.checks import MAX_SPECIES as MAX_SPECIES
from ssa.model.checks import (
    check_definitions,
    check_names,
    check_size,
    checked_amount,
    in_order,
    nearest_count,
    require_known,
    same_amount,
)
from ssa.model.events import Event, Value
from ssa.model.expression import Expr, Number, Symbol, evaluate, substitute, symbols, to_text
from ssa.model.parser import as_expression, parse
from ssa.model.reaction import Reaction
from ssa.model.rounding import Rounding

CLOCK = "time"
_MANY = 50  # From here on n(n-1) is within 2% of n².


class Network:
    """A stochastic reaction network. Treat it as immutable: `with_values` and `replace` return new ones.

    Amounts are numbers of molecules. A species that no reaction changes is an *input*, and may have any real value. A
    *treatment* is the `events`, and rates that read the time; `laws` and `propensities` are as before it begins.

    Parameters
    ----------
    reactions : iterable of Reaction
        The reactions, which are numbered from 0 in this order.
    species : mapping of str to float or str, optional
        Initial counts, in the order of every state vector. A species that only the reactions name comes after these,
        and starts at 0. A value may be an expression of parameters and initial counts, and then follows them when they
        are changed.
    parameters : mapping of str to float or str, optional
        Named constants. They may be such expressions too.
    observables : mapping of str to str, optional
        Named expressions of the state, such as {"total": "a + 2*a2"}, for rate laws, conditions and output.
    fixed : iterable of str, default ()
        Species that the reactions do not change, even if their equations say so.
    name : str, default "network"
        What output calls the model.
    time_unit : str, default "time units"
        A label for output. Nothing is converted.
    notices : iterable of Notice, default ()
        Warnings for the network to carry, such as those from reading a file.
    derived_species : iterable of str, default ()
        The observables that a model file calls species. A store holds them too, rounded to counts.
    counted : iterable of str, default ()
        Inputs that are rounded to whole molecules all the same.
    events : iterable of Event, default ()
        Changes of parameters or counts during a simulation.
    clock : str, optional
        The name by which formulas read the time. By default "time", if something reads that and nothing defines it.
    set_once : iterable of str, default ()
        Parameters whose expressions are evaluated at the start only. The others follow what the treatment changes.

    Attributes
    ----------
    species : tuple of str
        The names, in the order of a state vector.
    index : dict of str to int
        Each species' position in a state vector.
    initial_state : ndarray of int64, shape (species,)
        The initial counts, rounded.
    parameters : dict of str to float
        Each parameter's value.
    inputs : dict of str to float
        The inputs whose values are not whole counts. Rate laws read these values; state vectors hold the nearest count.
    laws : tuple of Expr
        Each reaction's propensity, as an expression tree.

    Raises
    ------
    InputError
        If a name is unknown or used twice, definitions form a circle, an amount is negative, or there are more than
        5,000 species or 20,000 reactions.

    See Also
    --------
    grnmsm_sim.load : Reads a network from a file, from text or by a built-in's name.
    gene_network : Builds one from genes and binding sites.

    Examples
    --------
    >>> network = Network([Reaction("-> a", rate="g"), Reaction("a ->", rate=1)], parameters={"g": 10})
    >>> network.with_values(g=20).propensities([5]).tolist()
    [20.0, 5.0]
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
        counted: Iterable[str] = (),
        events: Iterable[Event] = (),
        clock: str | None = None,
        set_once: Iterable[str] = (),
    ) -> None:
        self.reactions, self.events = tuple(reactions), tuple(events)
        self.name, self.time_unit = name, time_unit
        counts = dict(species or {})
        for reaction in self.reactions:
            if not isinstance(reaction, Reaction):
                raise InputError(f"Expected a Reaction, such as Reaction('a ->', rate=1), not {reaction!r}.")
            for member in (*reaction.reactants, *reaction.products, *reaction.copies[0], *reaction.copies[1]):
                counts.setdefault(member, 0)
        if not counts:
            raise InputError("The model has no species. Add at least one reaction.")
        check_size(len(counts), len(self.reactions))
        for event in self.events:
            if not isinstance(event, Event):
                raise InputError(f"Expected an Event, such as Event('time >= 4', {{'I': 0}}), not {event!r}.")
        named = {**counts, **(parameters or {}), **(observables or {})}
        if clock is None and CLOCK not in named:
            formulas = [*(reaction.law for reaction in self.reactions), *self._event_formulas, *named.values()]
            clock = CLOCK if any(CLOCK in symbols(as_expression(formula)) for formula in formulas) else None
        self.clock = clock
        parameters = parameters if clock is None else {**(parameters or {}), clock: 0}
        check_names(counts, parameters or {}, observables or {})
        self.species = tuple(counts)
        self.index = {member: column for column, member in enumerate(self.species)}
        self.fixed = tuple(dict.fromkeys(fixed))
        require_known(self.fixed, self.index, "The list of fixed species")

        #: Initial counts and parameters as they were given, before evaluation.
        self.definitions = {key: as_expression(value) for key, value in {**counts, **(parameters or {})}.items()}
        self._counted = frozenset(counted)
        self._whole = self._counted | (_changed(self.reactions) - set(self.fixed))
        #: Initial amounts and parameters as they would be if no count were rounded.
        self.written_values, values = self._evaluated()
        self.parameters = {key: values[key] for key in parameters or {}}
        self.inputs = {key: values[key] for key in self.species if values[key] != nearest_count(values[key])}
        self.initial_state = np.array([nearest_count(values[key]) for key in self.species], dtype=np.int64)
        self.initial_state.flags.writeable = False
        self._bound: dict[str, Expr] = {key: Number(value) for key, value in self.inputs.items()}
        for reaction in self.reactions:
            require_known(_copy_names([reaction]), self.parameters, f"The stoichiometry of {reaction.name!r}")
        self.reactions = tuple(reaction.at(self.parameters, self.fixed) for reaction in self.reactions)

        #: In terms of species and parameters alone.
        self.observables = {key: as_expression(value) for key, value in (observables or {}).items()}
        check_definitions(self.observables, self.names)
        for key in in_order(self.observables):
            self.observables[key] = substitute(self.observables[key], self.observables)
        self.derived_species = tuple(derived_species)
        require_known(self.derived_species, self.observables, "The list of derived species")
        known = set(self.names)
        for reaction in self.reactions:
            require_known(symbols(reaction.law), known, f"The rate law of {reaction.name!r}")
        #: Each reaction's whole propensity, in terms of species and parameters alone.
        self.written_laws = tuple(substitute(reaction.law, self.observables) for reaction in self.reactions)
        #: The same, with the values of `inputs` in place: these are the laws to evaluate in a state.
        self.laws = tuple(map(self._bound_law, self.reactions, self.written_laws)) if self.inputs else self.written_laws
        for key in self._sources(self.laws) & self.parameters.keys():
            if not math.isfinite(values[key]):
                raise InputError(
                    f"Parameter {key!r} is {values[key]}, and a rate law reads it. Give it a finite value."
                )
        self.given_notices = tuple(notices)
        self.set_once = tuple(key for key in set_once if key in self.parameters and symbols(self.definitions[key]))
        self._check_events()

    @property
    def treated(self) -> bool:
        """Whether it has events, or reads the time."""
        return bool(self.events) or self.clock is not None

    def require_untreated(self, reader: str) -> None:
        """Refuses a network whose rates change during a simulation.

        Parameters
        ----------
        reader : str
            What needs constant rates, as the subject of the error's first sentence.

        Raises
        ------
        InputError
            If the network has events, or reads the time.
        """
        if self.treated:
            raise InputError(
                f"{reader} needs rates that stay as they are, but {self.name!r} has events or reads the time. "
                "Use `simulate` or `fates`, or give it `after_treatment(network)`."
            )

    @cached_property
    def initial_values(self) -> dict[str, float]:
        """Each species' initial count, or its real value if it is among the `inputs`."""
        return dict(zip(self.species, self.initial_state.tolist(), strict=True)) | self.inputs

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
        found = [*self.given_notices, *self._rounding_notices(), *self._pairing_notices()]
        if self.reactions and not self.treated and not self.propensities(self.initial_state).any():
            message = "No reaction can fire in the initial state, so nothing ever happens. Check the initial counts."
            found.append(Notice("nothing-fires", message + " Change them with --set NAME=VALUE."))
        return tuple(dict.fromkeys(found))

    def propensities(self, states: ArrayLike) -> NDArray[np.float64]:
        """How often each reaction fires in given states.

        Parameters
        ----------
        states : array_like, shape (..., species)
            Counts, in the order of `species`.

        Returns
        -------
        ndarray of float, shape (..., reactions)
            Events per unit time. They are not checked: a faulty law may give a negative number or nan.
        """
        columns = np.ascontiguousarray(np.moveaxis(np.asarray(states), -1, 0), dtype=np.float64)
        values = {**self.parameters, **dict(zip(self.species, columns, strict=True))}
        out = np.empty((len(self.laws), *columns.shape[1:]))
        for row, law in enumerate(self.laws):
            out[row] = evaluate(law, values)
        return np.moveaxis(out, 0, -1)

    def expression(self, text: Value) -> Expr:
        """Reads a formula in the network's names.

        Parameters
        ----------
        text : str, float or Expr
            A condition or a coordinate, such as "a - b >= 100".

        Returns
        -------
        Expr
            A tree over species and parameters, with the observables written out.

        Raises
        ------
        InputError
            If it cannot be read, or names something unknown.
        """
        expr = parse(text, names=self.names) if isinstance(text, str) else as_expression(text)
        if unknown := symbols(expr).difference(self.names):
            require_known(unknown, self.names, f"The expression {to_text(expr)!r}")
        return substitute(substitute(expr, self.observables), {} if self.treated else self._bound)

    def evaluate(self, text: Value, states: ArrayLike) -> NDArray[np.float64]:
        """The value of a formula in given states.

        Parameters
        ----------
        text : str, float or Expr
            A formula of species, parameters and observables, such as "a + 2*a2" or "a > b".
        states : array_like, shape (..., species)
            Counts, in the order of `species`.

        Returns
        -------
        ndarray of float, shape (...)
            Read-only. True is 1, and false is 0.
        """
        expr = self.expression(text)
        states = np.asarray(states)
        columns = {name: states[..., self.index[name]] for name in symbols(expr) & self.index.keys()}
        return np.broadcast_to(evaluate(expr, {**self.parameters, **columns}), states.shape[:-1])

    def describe_state(self, state: ArrayLike) -> str:
        """A state as text for messages, such as "a=3, b=0".

        Parameters
        ----------
        state : array_like, shape (species,)
            Counts, in the order of `species`.

        Returns
        -------
        str
            With more than eight species, it lists only those that are present.
        """
        counts = dict(zip(self.species, np.asarray(state).tolist(), strict=True)) | self.inputs
        pairs = zip(self.labels, counts.values(), strict=True)
        return ", ".join(f"{name}={count}" for name, count in pairs if count or len(self.species) <= 8) or "all zero"

    def with_values(self, values: Mapping[str, float] | None = None, /, **more: float) -> Network:
        """A copy with other parameter values or initial counts. Values that are defined by them follow.

        Parameters
        ----------
        values : mapping of str to float, optional
            New values by name. Use it for names that cannot be Python keywords.
        **more : float
            New values as keywords, as in `with_values(g=20, a=0)`.

        Returns
        -------
        Network
            It carries a notice for each of these parameters that no rate depends on.

        Raises
        ------
        InputError
            If a name is unknown, is the time, or is computed from the state.
        """
        species = {name: self.definitions[name] for name in self.species}
        parameters = {name: self.definitions[name] for name in self.parameters}
        aliases = {key: expr.name for key, expr in self.observables.items() if isinstance(expr, Symbol)}
        changed = []
        for given, value in {**(values or {}), **more}.items():
            name = aliases.get(given, given)
            if name not in self.definitions or name == self.clock:
                if name == self.clock:
                    raise InputError(f"{given!r} is the time, and cannot be set. Give --time for how long to run.")
                if given in self.observables:
                    raise InputError(f"{given!r} is computed from other values and cannot be set. Set those instead.")
                hint = did_you_mean(given, [*self.parameters, *self.labels])
                raise InputError(f"Model {self.name!r} has no parameter or species {given!r}. {hint}")
            (species if name in species else parameters)[name] = as_expression(value)
            changed.append(name)
        network = self.replace(species=species, parameters=parameters, counted=())
        readers = [*network.written_laws, *species.values(), *map(Symbol, _copy_names(self.reactions))]
        used = network._sources([*readers, *(substitute(expr, self.observables) for expr in self._event_formulas)])
        network.given_notices += tuple(
            Notice("unused-setting", f"No rate depends on {name!r}, so setting it changes nothing. See `grnmsm info`.")
            for name in changed
            if name in parameters and name not in used
        )
        return network

    def replace(self, **changes: Any) -> Network:
        """A copy that is built with some other arguments.

        Parameters
        ----------
        **changes
            Arguments of `Network`. Each replaces the old one whole: `parameters=` must list every parameter.

        Returns
        -------
        Network

        See Also
        --------
        with_values : Changes single values.
        """
        arguments: dict[str, Any] = {
            "reactions": self.reactions,
            "species": {name: self.definitions[name] for name in self.species},
            "parameters": {name: self.definitions[name] for name in self.parameters},
            "observables": self.observables,
            "fixed": self.fixed,
            "name": self.name,
            "time_unit": self.time_unit,
            "notices": self.given_notices,
            "derived_species": self.derived_species,
            # A network of some of the reactions must round the same species, since it is given this one's states.
            "counted": self._whole if "reactions" in changes else self._counted,
            "events": self.events,
            "clock": self.clock,
            "set_once": self.set_once,
        }
        return Network(**{**arguments, **changes})

    def differences(self, other: Network) -> list[str]:
        """What keeps a run of this network from being continued with another.

        Parameters
        ----------
        other : Network
            The network to compare with.

        Returns
        -------
        list of str
            The parameters and species whose values differ; else ["the treatment"] or ["the reactions"] if those do;
            else nothing.
        """
        other = other.replace(counted=self._counted) if self._counted else other
        ours, theirs = ({**network.parameters, **network.initial_values} for network in (self, other))
        if changed := [name for name in ours if ours[name] != theirs.get(name)]:
            return changed
        if [event.to_dict() for event in self.events] != [event.to_dict() for event in other.events]:
            return ["the treatment"]
        # A store of format version 1 has numbers where a stoichiometry's parameters stood.
        numbers = {name: Number(value) for name, value in other.parameters.items() if name not in ours}
        same = self.laws == tuple(substitute(law, numbers) for law in other.laws)
        return [] if same and np.array_equal(self.stoichiometry, other.stoichiometry) else ["the reactions"]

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
            "notices": [[notice.code, notice.message] for notice in self.given_notices],
            **({"inputs": list(self.inputs)} if self.inputs else {}),
            **({"events": [event.to_dict() for event in self.events], "clock": self.clock} if self.treated else {}),
            **({"set_once": list(self.set_once)} if self.set_once else {}),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Network:
        """Builds a network from its plain JSON.

        Parameters
        ----------
        data : mapping
            As from `to_dict`. An input that the dynamics reads is rounded unless "inputs" lists it, so that data from
            before real-valued inputs keeps its meaning.

        Returns
        -------
        Network
        """
        network = cls(
            [Reaction(**reaction) for reaction in data["reactions"]],
            species=dict(data["species"]),
            parameters=dict(data["parameters"]),
            observables=dict(data["observables"]),
            fixed=data["fixed"],
            derived_species=data.get("derived_species", ()),
            name=data["name"],
            time_unit=data["time_unit"],
            notices=[Notice(*pair) for pair in data["notices"]],
            events=[Event(**event) for event in data.get("events", ())],
            clock=data.get("clock"),
            set_once=data.get("set_once", ()),
        )
        unlisted = network.inputs.keys() - set(data.get("inputs", ()))
        read = network._sources([*network.written_laws, *network.definitions.values()]) if unlisted else set()
        return network.replace(counted=unlisted & read) if unlisted & read else network

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.species)} species, {len(self.reactions)} reactions>"

    @property
    def _event_formulas(self) -> list[Expr]:
        return [formula for event in self.events for formula in event.formulas]

    def _check_events(self) -> None:
        copies = self._sources(map(Symbol, _copy_names(self.reactions))) if self.treated else set()
        for event in self.events:
            require_known(set().union(*map(symbols, event.formulas)), self.names, f"Event {event.name!r}")
            for name in event.assignments:
                if name in self.observables or name == self.clock:
                    raise InputError(f"Event {event.name!r} sets {name!r}, which is computed. Set what it comes from.")
                if name not in self.definitions:
                    hint = did_you_mean(name, [*self.parameters, *self.species])
                    raise InputError(f"Event {event.name!r} sets {name!r}, which is no parameter or species. {hint}")
        for name in copies & {self.clock, *(name for event in self.events for name in event.assignments)}:
            raise InputError(
                f"A stoichiometry depends on {name!r}, which the treatment changes. "
                "Write a reaction for each of its values, and switch their rates."
            )

    def _evaluated(self) -> tuple[dict[str, float], dict[str, float]]:
        """The value of each definition as it was written, and with counts rounded to whole molecules."""
        written: dict[str, float] = {}
        used: dict[str, float] = {}
        check_definitions(self.definitions, self.definitions)
        for key in in_order(self.definitions):
            written[key], used[key] = (float(evaluate(self.definitions[key], values)) for values in (written, used))
            if key in self.index:
                used[key] = checked_amount(key, used[key], whole=key in self._whole)
                written[key] = used[key] if same_amount(written[key], used[key]) else written[key]
        return written, used

    def _bound_law(self, reaction: Reaction, law: Expr) -> Expr:
        """`law` with the inputs as numbers. Mass action is 0 if an input is so scarce that n(n-1)... could be < 0."""
        lacking = any(self.inputs.get(name, copies) < copies - 1 for name, copies in reaction.reactants.items())
        return Number(0.0) if lacking and reaction.rate is not None else substitute(law, self._bound)

    def _rounding_notices(self) -> list[Notice]:
        used = self.parameters | self.initial_values
        rounded = [name for name in self.species if name in self._whole and self.written_values[name] != used[name]]
        if not rounded:
            return []
        return Rounding(self.species, self.laws, self.stoichiometry, self.written_values, used).notices(rounded)

    def _pairing_notices(self) -> list[Notice]:
        return [
            Notice(
                "changed-model",
                f"Reaction {reaction.name!r} takes {copies} of {name!r} by mass action, at n(n-1)..., which has no "
                f"meaning for n = {self.inputs[name]:g}. Give a whole count, or write the propensity in full.",
            )
            for reaction in self.reactions
            for name, copies in reaction.reactants.items()
            if reaction.rate is not None and copies > 1 and self.inputs.get(name, _MANY) < _MANY
        ]

    def _sources(self, expressions: Iterable[Expr]) -> set[str]:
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


def _changed(reactions: Iterable[Reaction]) -> set[str]:
    """The species that the reactions change, or would with other values of their parameters."""
    return {
        name
        for reaction in reactions
        for name in (*reaction.reactants, *reaction.products)
        if reaction.reactants.get(name) != reaction.products.get(name)
    }.union(*(side for reaction in reactions for side in reaction.copies))


def _copy_names(reactions: Iterable[Reaction]) -> set[str]:
    return {name for r in reactions for side in r.copies for formula in side.values() for name in symbols(formula)}
