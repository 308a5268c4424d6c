"""Reads SBML Levels 2 and 3. A kinetic law is the whole propensity, and an amount is a number of molecules."""

import math
from collections import ChainMap, Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from grnmsm_sim.files.text import naming
from grnmsm_sim.models.drafts.algebra import ONE, cancel, times
from grnmsm_sim.models.drafts.draft import IMPLIED_COMPARTMENT, STOICHIOMETRY_SUFFIX, THE_TIME, Draft, listed, unique
from grnmsm_sim.models.readers.mathml import Formulas
from grnmsm_sim.models.readers.sbml_document import open_document
from grnmsm_sim.models.readers.sbml_events import read_events
from grnmsm_sim.models.readers.sbml_units import Units
from ssa.errors import InputError, Notice
from ssa.model.events import Event
from ssa.model.expression import Expr, Number, Symbol, call, evaluate, substitute, symbols
from ssa.model.reaction import Reaction

_ANTIMONY_MODEL = "__main"


def read_sbml(text: str, names: Mapping[str, str] | None = None) -> Draft:
    """A draft of SBML `text`. `names` maps the Antimony reader's stand-in names back to what the user wrote."""
    document = open_document(text)  # It owns the model, so it must outlive the reader.
    return _SbmlReader(document.getModel(), names or {}).read()


def _scaled(expr: Expr, factor: float) -> Expr:
    return expr if factor == 1 else call("*", expr, factor)


class _SbmlReader:
    """Reads one SBML model. `meanings` maps each identifier to its value in a formula, such as amount / volume."""

    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        self.model, self.names = model, names
        title = model.getName() or model.getId()
        self.units = Units(model)
        self.draft = Draft(name="" if title == _ANTIMONY_MODEL else self.name(title), time_unit=self.units.time)
        self.draft.system_size = None if self.units.per_unit == 1 else self.units.per_unit
        density = self.units.density()
        self.draft.density = density if isinstance(density, str) else (self.name(density[0]), density[1])
        self.formulas = Formulas(model, self.draft)
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.reactions = list(model.getListOfReactions())
        self.rules = self.assignments(model.getListOfRules(), "getVariable", "rule")
        self.initial = self.assignments(model.getListOfInitialAssignments(), "getSymbol", "initial assignment")
        self.values: dict[str, float] = {}  # Compartments, parameters and named stoichiometries; nan if unset.
        self.meanings: dict[str, Expr] = {}
        self.volumes: set[str] = set()
        self.read_names: set[str] = set()  # The identifiers that some formula reads.

    def name(self, identifier: str) -> str:
        for stand_in, original in self.names.items():
            identifier = identifier.replace(stand_in, original)
        return identifier

    def assignments(self, elements: Any, target: str, kind: str) -> dict[str, Expr]:
        found = {}
        for element in (element for element in elements if element.isSetMath()):
            key = getattr(element, target)()
            with naming(f"The {kind} for {self.name(key)!r}"):
                if key in found:
                    raise InputError("There are two. Remove one.")
                found[key] = self.formulas.read(element.getMath())
        return found

    def meant(self, expr: Expr) -> Expr:
        return cancel(substitute(expr, self.meanings), self.volumes)

    def read(self) -> Draft:
        draft = self.draft
        self.declare()
        laws = self.laws()
        formulas = self.constants()
        for key, species in self.species.items():
            self.add_species(key, species)
        events = read_events(self.model, self.formulas)
        draft.events = [self.event(event) for event in events]
        readers = [*laws.values(), *self.rules.values(), *self.initial.values()]
        self.read_names = set().union(*map(symbols, [*readers, *(expr for e in events for expr in e.formulas)]))
        # A reaction's id stands for its rate.
        formulas |= {self.name(key): self.meant(laws[key]) for key in laws if key in self.read_names}
        draft.add_formulas(formulas)
        for name, expr in draft.observables.items():
            if isinstance(expr, Symbol):  # A bare name would be taken for the species' label.
                draft.observables[name] = call("*", 1, expr)
        for (key, law), reaction in zip(laws.items(), self.reactions, strict=True):
            name = self.name(key)
            with naming(f"Reaction {name!r}"):
                (left, named_left), (right, named_right) = (
                    self.side(references)
                    for references in (reaction.getListOfReactants(), reaction.getListOfProducts())
                )
            copies = named_left, named_right
            draft.reactions.append(Reaction((left, right), propensity=self.meant(law), name=name, copies=copies))
            draft.modifiers[name] = [self.name(modifier.getSpecies()) for modifier in reaction.getListOfModifiers()]
            if reaction.getReversible():
                draft.reversible.add(name)
        self.add_notices()
        return draft

    def declare(self) -> None:
        model = self.model
        declared = [(c.getId(), c.getSize() if c.isSetSize() else math.nan) for c in model.getListOfCompartments()]
        self.volumes = {self.name(key) for key, _ in declared}
        declared += [(p.getId(), p.getValue() if p.isSetValue() else math.nan) for p in model.getListOfParameters()]
        for reaction in self.reactions:
            references = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
            declared += [(r.getId(), r.getStoichiometry()) for r in references if r.isSetId() and model.getLevel() > 2]
        keys = [key for key, _ in declared] + [species.getId() for species in model.getListOfSpecies()]
        for key, count in Counter(keys).items():
            if count > 1:
                raise InputError(f"The identifier {key!r} is given to {count} things. Rename all but one.")
        for key in sorted((self.rules.keys() | self.initial.keys()) - set(keys)):
            raise InputError(f"A rule or an initial assignment sets {key!r}, which is not declared. Declare it.")
        self.values = dict(declared)
        self.meanings = {key: Symbol(self.name(key)) for key in [*keys, *(r.getId() for r in self.reactions)]}
        implied = IMPLIED_COMPARTMENT  # Antimony added it, not the user, so it need not be a parameter.
        if self.values.get(implied) == 1 and implied not in self.rules and implied not in self.initial:
            self.meanings[implied] = ONE
            del self.values[implied]
        for key, species in self.species.items():
            if (size := self.size(species)) != ONE and not species.getHasOnlySubstanceUnits():
                self.meanings[key] = call("/", self.meanings[key], size)
            if (share := self.units.share(species)) != 1:
                self.meanings[key] = call("/", self.meanings[key], share)

    def size(self, species: Any) -> Expr:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InputError(f"Species {species.getId()!r} is in no declared compartment. Give it one.")
        key = compartment.getId()
        # In Level 2 a point has no size. In Level 3 the dimensions mean nothing to the mathematics.
        sized = self.model.getLevel() > 2 and (compartment.isSetSize() or key in self.rules or key in self.initial)
        if compartment.getSpatialDimensionsAsDouble() == 0 and not sized:
            return ONE
        return _scaled(self.meanings[key], self.units.size_factor(species, compartment))

    def laws(self) -> dict[str, Expr]:
        """Each reaction's kinetic law. Local parameters become global, named after the reaction if they clash."""
        kinetics = [reaction.getKineticLaw() for reaction in self.reactions]
        local = [[law.getParameter(n) for n in range(law.getNumParameters())] if law else [] for law in kinetics]
        uses = Counter(parameter.getId() for parameters in local for parameter in parameters)
        laws: dict[str, Expr] = {}
        for reaction, law, parameters in zip(self.reactions, kinetics, local, strict=True):
            key = unique(reaction.getId() or "reaction", laws)
            if law is None or not law.isSetMath():
                raise InputError(f"Reaction {self.name(key)!r} has no rate law. Give it one.")
            renamed = {}
            for parameter in parameters:
                new = old = parameter.getId()
                if uses[old] > 1 or old in self.meanings:
                    new = unique(f"{key}_{old}", ChainMap[str, Any](self.meanings, uses))
                renamed[old] = Symbol(new)
                self.meanings[new] = Symbol(self.name(new))
                self.values[new] = parameter.getValue() if parameter.isSetValue() else math.nan
            with naming(f"The rate law of {self.name(key)!r}"):
                laws[key] = _scaled(substitute(self.formulas.read(law.getMath()), renamed), self.units.law_factor(law))
        return laws

    def at_start(self, key: str) -> Expr:
        return self.meant(substitute(self.initial[key], {THE_TIME: Number(0.0)}))

    def constants(self) -> dict[str, Expr]:
        """Adds the parameters, and returns the formulas of those that a rule sets."""
        formulas = {}
        for key, value in self.values.items():
            name = self.name(key)
            if key in self.rules:
                formulas[name] = self.meant(self.rules[key])
            elif key in self.initial:
                self.draft.parameters[name] = self.at_start(key)
                self.draft.set_once.append(name)
            elif not math.isnan(value) or name in self.volumes:
                self.draft.parameters[name] = ONE if math.isnan(value) else Number(value)
            else:
                self.draft.forbid(name, f"has no value. Give it one in the file, or with --set {name}=VALUE.")
        return formulas

    def amount(self, species: Any, value: Expr, is_amount: bool) -> Expr:
        size = self.size(species)
        value = value if is_amount or size == ONE else cancel(call("*", value, size), self.volumes)
        return _scaled(value, self.units.share(species))

    def event(self, event: Event) -> Event:
        assignments = {}
        for key, formula in event.assignments.items():
            if key in self.rules:
                raise InputError(f"Both a rule and the event {event.name!r} set {self.name(key)!r}. Remove one.")
            value, species = self.meant(formula), self.species.get(key)
            assignments[self.name(key)] = (
                value if species is None else self.amount(species, value, species.getHasOnlySubstanceUnits())
            )
        return event.rewritten(self.meant, assignments=assignments, name=self.name(event.name))

    def add_species(self, key: str, species: Any) -> None:
        draft, name, amount = self.draft, self.name(key), partial(self.amount, species)
        if key in self.rules:
            draft.observables[name] = amount(self.meant(self.rules[key]), species.getHasOnlySubstanceUnits())
            draft.derived_species.append(name)
            return
        if key in self.initial:
            draft.species[name] = amount(self.at_start(key), species.getHasOnlySubstanceUnits())
        elif species.isSetInitialAmount():
            draft.species[name] = amount(Number(species.getInitialAmount()), True)
        elif species.isSetInitialConcentration():
            concentration = species.getInitialConcentration()
            draft.species[name] = amount(Number(concentration), concentration == 0)
        else:
            draft.species[name] = Number(0.0)
            draft.unset_counts.append(name)
        if species.getBoundaryCondition() or species.getConstant():
            draft.fixed.append(name)

    def side(self, references: Any) -> tuple[dict[str, int], dict[str, Expr]]:
        """The copies of each species: those that are plain numbers, and those that follow parameters."""
        terms: dict[str, list[Expr]] = {}
        for reference in references:
            key = reference.getSpecies()
            if key not in self.species:
                raise InputError(f"{key!r} takes part, but is not a declared species. Declare it.")
            if key not in self.rules:
                terms.setdefault(self.name(key), []).append(self.copies(reference))
        plain, named = {}, {}
        for name, total in ((name, call("+", *each)) for name, each in terms.items()):
            for read in sorted(symbols(total)):
                if read not in self.draft.parameters and read not in self.draft.unusable:
                    raise InputError(f"A stoichiometry depends on {read}, which is no constant. Use a number.")
            if symbols(total):
                plain[name], named[name] = 1, total  # The network puts its value in.
            elif 0 <= (copies := float(evaluate(total, {}))) < math.inf and math.isclose(copies, round(copies)):
                plain[name] = round(copies)
            elif name not in self.draft.fixed:
                raise InputError(
                    f"It changes {name!r} by {copies:g} molecules. "
                    "Make the stoichiometry, times any conversion factor, a whole number above 0."
                )
        return plain, named

    def copies(self, reference: Any) -> Expr:
        key, species = reference.getId(), self.species[reference.getSpecies()]
        made_up = key.endswith(STOICHIOMETRY_SUFFIX) and key not in self.read_names  # A tool named it.
        if reference.isSetStoichiometryMath():
            copies = self.meant(self.formulas.read(reference.getStoichiometryMath().getMath()))
        elif made_up and symbols(self.draft.parameters.get(self.name(key), ONE)):
            copies = self.draft.parameters.pop(self.name(key))
        elif key in self.values:
            copies = self.meanings[key]
        else:
            value = reference.getStoichiometry()
            copies = Number(1.0 if math.isnan(value) else value / reference.getDenominator())
        if factor := species.getConversionFactor() or self.model.getConversionFactor():
            copies = times(copies, Symbol(self.name(factor)))
        return _scaled(copies, self.units.share(species))

    def add_notices(self) -> None:
        draft = self.draft
        if any(map(self.units.is_in_moles, self.species.values())):
            message = (
                "The file's unit of amount is the mole or a part of it, but each unit is read as one molecule. "
                "If the numbers are not counts, give --cell-volume, or --system-size: the molecules in one unit."
            )
            draft.notices.append(Notice("moles-as-counts", message))
        if draft.system_size is not None:
            message = (
                f"The file's unit of amount is {draft.system_size:g} molecules, so amounts and rates were converted. "
                "If it is another number, give --system-size."
            )
            draft.notices.append(Notice("scaled-units", message))
        used = set().union(*map(symbols, [*(r.law for r in draft.reactions), *draft.species.values()]))
        unset = [key for key, value in self.values.items() if math.isnan(value)]
        unset = [self.name(key) for key in unset if key not in self.rules and key not in self.initial]
        if sizeless := [name for name in unset if name in self.volumes and name in used]:
            message = f"Compartment {listed(sizeless)} has no size, so 1 is used. Give one, or use --set NAME=VALUE."
            draft.notices.append(Notice("default-size", message))
        if self.model.getNumConstraints():
            message = "The model's constraints are not checked while it runs. They do not change its dynamics."
            draft.notices.append(Notice("ignored-constraint", message))
