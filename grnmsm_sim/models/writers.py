"""Writes a network as SBML or Antimony, in molecule counts, with each law the whole propensity."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import reduce
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from grnmsm_sim.models.antimony_words import is_reserved
from grnmsm_sim.models.drafts.draft import IMPLIED_COMPARTMENT, SECONDS, STOICHIOMETRY_SUFFIX, unique
from ssa.errors import InputError
from ssa.model.events import Event
from ssa.model.expression import COMPARISONS, Call, Expr, Number, Symbol, call, evaluate, symbols
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.model.treatment import Treatment

_TIME = Symbol("the time")  # No identifier can be this.
_LOGICAL = ("and", "or", "not")
_MATHML = {
    "+": "plus", "*": "times", "neg": "minus", "/": "divide", "^": "power", "log": "ln", "log10": "log", "sqrt": "root",
    "<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq", "ceil": "ceiling",
    "asin": "arcsin", "acos": "arccos", "atan": "arctan",
}  # fmt: skip
_INFIX = {"+": " + ", "*": "*", "/": "/", "^": "^", "and": " && ", "or": " || "} | {op: f" {op} " for op in COMPARISONS}


def write_model(network: Network, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Writes a network to an SBML or Antimony file, which `load` and other simulators read.

    Parameters
    ----------
    network : Network
        The model to write.
    path : str or path
        Its ending chooses the format: .xml or .sbml for SBML, and .ant, .antimony or .txt for Antimony.
    overwrite : bool, default False
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the ending is none of those, the file exists, or it cannot be written.

    See Also
    --------
    to_sbml, to_antimony : The same as text.
    """
    file = Path(path)
    writers = {".xml": to_sbml, ".sbml": to_sbml, ".ant": to_antimony, ".antimony": to_antimony, ".txt": to_antimony}
    if file.suffix.lower() not in writers:
        raise InputError(f"Cannot tell a format from {file.name!r}. End it in .xml for SBML or .ant for Antimony.")
    text = writers[file.suffix.lower()](network)
    try:
        with file.open("w" if overwrite else "x", encoding="utf-8") as out:
            out.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or ask to overwrite it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Check the folder and its permissions.") from None


class _Export:
    """A network prepared for either format: with legal identifiers, and only operations that every SBML tool has."""

    def __init__(self, network: Network, reserved: Callable[[str], bool]) -> None:
        def legal(name: str) -> str:
            plain = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
            if not re.fullmatch(r"[A-Za-z_]\w*", plain, re.A):
                plain = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W+", "_", plain, flags=re.A).strip("_"))
            return plain + "_" * (reserved(plain) or plain == IMPLIED_COMPARTMENT)

        taken = {name for name in network.names if legal(name) == name and name != network.clock}

        def fresh(name: str) -> str:
            taken.add(identifier := unique(legal(name), taken))
            return identifier

        self.ids = {
            name: name if legal(name) == name else fresh(name) for name in network.names if name != network.clock
        }
        self.parameters = {name: value for name, value in network.parameters.items() if name != network.clock}
        self.clock = network.clock
        self.reactions = [
            fresh(f"R{number}" if reaction.name == reaction.equation else reaction.name)
            for number, reaction in enumerate(network.reactions, 1)
        ]
        self.model = fresh(network.name)
        self.values = network.parameters | network.initial_values
        # Counts are written as rounded, unless a notice says that reading changed the model. Then the originals are.
        if any(notice.code == "changed-model" for notice in network.notices):
            self.values = network.written_values
        treatment = Treatment(network)
        #: What events set, and the parameters that follow the treatment.
        self.targets = treatment.targets
        following = {
            name: network.definitions[name]
            for name in self.parameters
            if name not in self.targets and symbols(treatment.live(Symbol(name)))
        }
        #: Initial values that follow others.
        self.derived = {
            name: self.number(expr)
            for name, expr in network.definitions.items()
            if name not in following
            and symbols(expr)
            and math.isclose(evaluate(expr, self.values), self.values[name], rel_tol=1e-12)
        }
        self.rules = {name: self.number(expr) for name, expr in (following | network.observables).items()}
        self.parameters = {name: value for name, value in self.parameters.items() if name not in following}
        self.events = [
            event.rewritten(
                self.number,
                trigger=self.truth(event.trigger),
                assignments={self.ids[name]: self.number(value) for name, value in event.assignments.items()},
                name=fresh(event.name if legal(event.name) == event.name else f"E{number}"),
            )
            for number, event in enumerate(network.events, 1)
        ]
        self.laws = [self.number(law) for law in network.written_laws]
        #: By reaction, side and species: a name for each stoichiometry that follows parameters, and its formula.
        self.copies = {
            (row, side, name): (fresh(f"{self.reactions[row]}_{side}_{name}{STOICHIOMETRY_SUFFIX}"), self.number(expr))
            for row, reaction in enumerate(network.reactions)
            for side, formulas in enumerate(reaction.copies)
            for name, expr in formulas.items()
        }

    def number(self, expr: Expr) -> Expr:
        """`expr` as a numeric formula. SBML L3V1 keeps numbers and truth values apart, and lacks min, max and mod."""
        if isinstance(expr, Number):
            return expr
        if isinstance(expr, Symbol):
            return _TIME if expr.name == self.clock else Symbol(self.ids[expr.name])
        if expr.op in COMPARISONS or expr.op in _LOGICAL:
            return call("if", self.truth(expr), 1, 0)
        if expr.op == "if":
            return call("if", self.truth(expr.args[0]), *map(self.number, expr.args[1:]))
        args = [self.number(arg) for arg in expr.args]
        if expr.op in ("min", "max"):
            return reduce(lambda a, b: call("if", call("<" if expr.op == "min" else ">", a, b), a, b), args)
        if expr.op == "mod":
            ratio = call("/", *args)
            whole = call("if", call("<", ratio, 0), call("ceil", ratio), call("floor", ratio))
            return call("+", args[0], call("neg", call("*", args[1], whole)))
        if expr.op == "log2":
            return call("/", call("log", *args), math.log(2))
        return call(expr.op, *args)

    def truth(self, expr: Expr) -> Expr:
        if isinstance(expr, Call) and expr.op in COMPARISONS:
            return call(expr.op, *map(self.number, expr.args))
        if isinstance(expr, Call) and expr.op in _LOGICAL:
            tests = [self.truth(arg) for arg in expr.args]
            return tests[0] if expr.op != "not" and len(tests) == 1 else call(expr.op, *tests)
        return call("!=", self.number(expr), 0)


def _sides(reaction: Reaction) -> list[dict[str, int]]:
    """The reactants and the products, including species whose stoichiometry is a formula that is now 0."""
    sides = reaction.reactants, reaction.products
    return [dict.fromkeys(formulas, 0) | side for side, formulas in zip(sides, reaction.copies, strict=True)]


def _spelled(character: str) -> str:
    """A character for use in an identifier: a Greek letter becomes its name, and an accent is dropped."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and "LETTER" in name:
        return name.split()[-1].title() if "CAPITAL" in name else name.split()[-1].lower()
    return "" if unicodedata.combining(character) else character


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _digits(value: float) -> str:
    return {"inf": "INF", "-inf": "-INF", "nan": "NaN"}.get(text := repr(float(value)), text.removesuffix(".0"))


def to_sbml(network: Network) -> str:
    """A network as SBML Level 3 Version 1.

    Amounts are molecules, and each kinetic law is the reaction's whole propensity. A name that is not a legal SBML
    identifier is replaced by one that is, and kept in the `name` attribute.

    Parameters
    ----------
    network : Network
        The model to write, with any events.

    Returns
    -------
    str
        The XML document.

    See Also
    --------
    write_model : Writes it to a file.
    """
    export = _Export(network, lambda name: False)
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version1/core", level="3", version="1")
    model = SubElement(root, "model", id=export.model, name=_printable(network.name))
    # COPASI takes a model in items for a stochastic one, and then does not "correct" n(n-1) a second time.
    model.attrib |= {"substanceUnits": "substance", "extentUnits": "substance"}

    def add(parent: Element, tag: str, group: str = "", **attributes: str) -> Element:
        group = "listOf" + (group or tag[0].upper() + tag[1:] + "s")
        if not len(parent) or parent[-1].tag != group:
            SubElement(parent, group)
        return SubElement(parent[-1], tag, attributes)

    def add_math(parent: Element, expr: Expr) -> None:
        SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML").append(_mathml(expr))

    units = [("substance", "item", 1.0)]
    if network.time_unit in SECONDS:
        units.append(("time", "second", SECONDS[network.time_unit]))
        model.set("timeUnits", "time")
    for name, kind, size in units:
        add(add(model, "unitDefinition", id=name), "unit", kind=kind, exponent="1", scale="0", multiplier=_digits(size))
    add(model, "compartment", id=IMPLIED_COMPARTMENT, spatialDimensions="3", size="1", constant="true")
    for name in network.species:
        species = add(model, "species", "Species", id=export.ids[name], name=_printable(name), constant="false")
        species.attrib |= {
            "compartment": IMPLIED_COMPARTMENT,
            "initialAmount": _digits(export.values[name]),
            "hasOnlySubstanceUnits": "true",
            "boundaryCondition": str(name in network.fixed).lower(),
        }
    for name, value in export.parameters.items():
        constant = str(name not in export.targets).lower()
        add(model, "parameter", id=export.ids[name], name=_printable(name), value=_digits(value), constant=constant)
    for name in export.rules:
        add(model, "parameter", id=export.ids[name], name=_printable(name), constant="false")
    for name, expr in export.derived.items():
        add_math(add(model, "initialAssignment", symbol=export.ids[name]), expr)
    for identifier, expr in export.copies.values():
        add_math(add(model, "initialAssignment", symbol=identifier), expr)
    for name, expr in export.rules.items():
        add_math(add(model, "assignmentRule", "Rules", variable=export.ids[name]), expr)
    for row, reaction in enumerate(network.reactions):
        element = add(model, "reaction", id=export.reactions[row], reversible="false", fast="false")
        for side, (group, members) in enumerate(zip(("Reactants", "Products"), _sides(reaction), strict=True)):
            for name, copies in members.items():
                reference = add(element, "speciesReference", group, species=export.ids[name], stoichiometry=str(copies))
                reference.set("constant", "true")
                if (row, side, name) in export.copies:
                    reference.set("id", export.copies[row, side, name][0])
        read = symbols(network.written_laws[row]) - {*reaction.reactants, *reaction.products}
        for name in sorted(name for name in read if name in network.index):
            add(element, "modifierSpeciesReference", "Modifiers", species=export.ids[name])
        add_math(SubElement(element, "kineticLaw"), export.laws[row])
    for event in export.events:
        element = add(model, "event", id=event.name, useValuesFromTriggerTime=str(event.values_from_trigger).lower())
        flags = {"initialValue": str(event.initially_true).lower(), "persistent": str(event.persistent).lower()}
        add_math(SubElement(element, "trigger", flags), event.trigger)
        if event.priority is not None:
            add_math(SubElement(element, "priority"), event.priority)
        for name, expr in event.assignments.items():
            add_math(add(element, "eventAssignment", variable=name), expr)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _element(tag: str, children: Iterable[Element] = (), text: str | None = None, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.extend(children)
    element.text = text
    return element


def _mathml(expr: Expr) -> Element:
    if expr == _TIME:
        return _element("csymbol", text="time", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
    if isinstance(expr, Symbol):
        return _element("ci", text=expr.name)
    if isinstance(expr, Number):
        if expr.value == -math.inf:
            return _mathml(call("neg", math.inf))
        if not math.isfinite(expr.value):
            return _element("notanumber" if math.isnan(expr.value) else "infinity")
        mantissa, _, exponent = _digits(expr.value).partition("e")
        number = _element("cn", text=mantissa)
        if exponent:
            number.set("type", "e-notation")
            SubElement(number, "sep").tail = str(int(exponent))
        return number
    args = list(map(_mathml, expr.args))
    if expr.op == "if":
        return _element("piecewise", [_element("piece", [args[1], args[0]]), _element("otherwise", args[2:])])
    return _element("apply", [_element(_MATHML.get(expr.op, expr.op)), *args])


def to_antimony(network: Network) -> str:
    """A network as Antimony text.

    Amounts are molecules, and each rate law is the reaction's whole propensity. A name that Antimony does not allow is
    replaced by one that it does, and kept as the display name.

    Parameters
    ----------
    network : Network
        The model to write, with any events.

    Returns
    -------
    str
        The text, which `load` accepts as it is.

    See Also
    --------
    write_model : Writes it to a file.
    """
    export = _Export(network, is_reserved)

    def side(row: int, which: int) -> str:
        members = _sides(network.reactions[row])[which]
        numbers = {name: export.copies.get((row, which, name), [copies])[0] for name, copies in members.items()}
        return " + ".join(f"{copies} {export.ids[name]}".removeprefix("1 ") for name, copies in numbers.items())

    def value(name: str) -> str:
        return _infix(export.derived[name]) if name in export.derived else _digits(export.values[name])

    sections = [
        [f"substanceOnly species {'$' * (name in network.fixed)}{export.ids[name]}" for name in network.species],
        [
            f"{name}: {side(row, 0)} => {side(row, 1)}; {_infix(law)}".replace(":  ", ": ")
            for row, (name, law) in enumerate(zip(export.reactions, export.laws, strict=True))
        ],
        [f"{export.ids[name]} = {value(name)}" for name in network.species],
        [f"{export.ids[name]} = {value(name)}" for name in export.parameters],
        [_event_line(event) for event in export.events if event.assignments],
        [f"{identifier} = {_infix(expr)}" for identifier, expr in export.copies.values()],
        [f"{export.ids[name]} := {_infix(expr)}" for name, expr in export.rules.items()],
        [f"{new} is {_quoted(name)}" for name, new in export.ids.items() if new != name],
        ["unit substance = item"]
        + [f"unit time_unit = {_digits(size)} second" for unit, size in SECONDS.items() if unit == network.time_unit],
    ]
    body = "\n".join("".join(f"  {line};\n" for line in lines) for lines in sections if lines)
    title = f"{export.model} is {_quoted(network.name)}\n" * (export.model != network.name)
    return (
        f"// Amounts are molecules, and each law is the whole propensity.\nmodel *{export.model}()\n{body}end\n{title}"
    )


def _event_line(event: Event) -> str:
    flags = {"t0": event.initially_true, "persistent": event.persistent, "fromTrigger": event.values_from_trigger}
    options = [f"priority = {_infix(event.priority)}"] if event.priority is not None else []
    options += [f"{flag} = false" for flag, value in flags.items() if not value]
    effect = ", ".join(f"{name} = {_infix(value)}" for name, value in event.assignments.items())
    return f"{event.name}: at {', '.join([f'({_infix(event.trigger)})', *options])}: {effect}"


def _quoted(name: str) -> str:
    return '"' + re.sub(r'["\\]', "'", _printable(name)) + '"'


def _infix(expr: Expr, within: str = "") -> str:
    """`expr` as Antimony text, bracketed wherever parsers might disagree. `within` is the enclosing operation."""
    if isinstance(expr, Symbol):
        return "time" if expr == _TIME else expr.name
    if isinstance(expr, Number):
        return f"({_digits(expr.value)})" if within and math.copysign(1, expr.value) < 0 else _digits(expr.value)
    op, args = expr.op, expr.args
    if op == "if":
        return f"piecewise({_infix(args[1])}, {_infix(args[0])}, {_infix(args[2])})"
    if op in ("neg", "not"):
        text = ("-" if op == "neg" else "!") + _infix(args[0], op)
    elif op in _INFIX:
        text = _infix(args[0], "+" if op == "/" and isinstance(args[0], Call) and args[0].op == "*" else op)
        for arg in args[1:]:
            minus = op == "+" and isinstance(arg, Call) and arg.op == "neg"
            text += f" - {_infix(arg.args[0], op)}" if minus and isinstance(arg, Call) else _INFIX[op] + _infix(arg, op)
    else:
        return f"{'ln' if op == 'log' else op}({_infix(args[0])})"
    bare = not within or (within == "+" and op in ("*", "/", "^")) or (within in ("*", "/") and op == "^")
    return text if bare else f"({text})"
