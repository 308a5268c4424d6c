"""Opens SBML with libsbml, and refuses what it would misread or what is no jump process."""

import re
from contextlib import suppress
from typing import Any
from xml.parsers import expat

import libsbml

from grnmsm_sim.models.drafts.draft import JUMPS_ONLY, listed
from ssa.errors import InputError
from ssa.model.checks import check_size

# libsbml reads on after these, but with a formula or a number other than the file's.
_BAD_MATH = (libsbml.InvalidMathElement, libsbml.DisallowedMathMLSymbol, libsbml.BadCsymbolDefinitionURLValue)
_BAD_VALUE = re.compile(
    r"\b(?:value|size|stoichiometry|initialAmount|initialConcentration|boundaryCondition|hasOnlySubstanceUnits"
    r"|reversible|constant|fast)(?= attribute must)"
)
_CONSTANT = re.compile(r"<(?:\w+:)?cn\b[^>]*>([^<]*)<")
_NUMBER = re.compile(r"\s*[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|INF|NaN)\s*")
_PACKAGE = re.compile(r"https?://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_OTHER_DYNAMICS = ("qual", "multi", "spatial", "arrays", "dyn")
#: These are read, or leave the dynamics alone, or add only functions, which are refused where a rate calls them.
_HARMLESS = ("comp", "distrib", "l3v2extendedmath", "layout", "render", "groups", "fbc", "req")


def open_document(text: str) -> Any:
    """The libsbml document of text that `checked_xml` has passed, with any submodels written out."""
    check_size(*(len(re.findall(rf"<{tag}\s", text)) for tag in ("species", "reaction")))
    has_submodels = check_packages(text)
    for constant in _CONSTANT.finditer(text):  # libsbml would take 1,5 for 1 without a word.
        if not _NUMBER.fullmatch(constant[1]):
            line = text.count("\n", 0, constant.start()) + 1
            raise InputError(
                f"The SBML is not valid at line {line}: {constant[1][:40]!r} is no number. Write it like 1.5."
            )
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    errors = [document.getError(number) for number in range(document.getNumErrors())]
    for error in errors:
        if harm := _harm(error):
            raise InputError(f"The SBML is not valid at line {error.getLine()}: {harm} Mend it there.")
    if document.getModel() is None:
        reason = f" ({_summary(errors[0])})" if errors else ""
        raise InputError(f"The SBML holds no model that can be read{reason}. Export it again as Level 2 or 3.")
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 1, False):  # Later versions drop law units.
        raise InputError("This SBML Level 1 model cannot be converted. Export it as Level 2 or 3.")
    if has_submodels:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError("The submodels of this SBML cannot be joined. Export it as one flat model.")
    _refuse_other_dynamics(document.getModel())
    laws = [reaction.getKineticLaw() for reaction in document.getModel().getListOfReactions()]
    own_units = re.search(r"<(?:\w+:)?kineticLaw\s[^>]*\b(timeUnits|substanceUnits)\s*=", text)
    if own_units and not any(law and (law.getTimeUnits() or law.getSubstanceUnits()) for law in laws):
        raise InputError(
            f"A kinetic law has {own_units[1]}, which this version of SBML does not have. "
            "Remove it, and write the law in the model's units."
        )
    return document


def check_packages(text: str) -> bool:
    """Refuses SBML packages whose dynamics would be silently ignored. Returns whether there are submodels.

    A package is known by its namespace, since its prefix is arbitrary.
    """
    tags: set[str] = set()
    required: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not tags:
            flags = (key for key, value in attributes.items() if value.strip() in ("true", "1"))
            required.extend(key.removesuffix(" required") for key in flags if key.endswith(" required"))
        tags.add(tag)

    def package(namespace: str) -> str:
        return found[1] if (found := _PACKAGE.fullmatch(namespace)) else namespace

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = start
    with suppress(expat.ExpatError):  # An undeclared prefix, which libsbml refuses with its line.
        parser.Parse(text.encode(errors="replace"), True)
    used = {package(tag.rpartition(" ")[0]) for tag in tags}
    unknown = [name for name in map(package, required) if name not in (*_HARMLESS, *_OTHER_DYNAMICS)]
    for name in [*(name for name in _OTHER_DYNAMICS if name in used), *unknown]:
        raise InputError(f"The model uses the SBML package {name[:200]!r}. Export it as plain reactions (SBML core).")
    if re.search(r"<([^\s<>:]+:)?externalModelDefinition\b", text):
        raise InputError("The SBML takes a model from another file or a URL, which is not read. Export it flattened.")
    return any(tag.endswith(" submodel") for tag in tags)


def _harm(error: Any) -> str | None:
    """What is wrong, if this libsbml error means that it has misread the model. None if the error is harmless."""
    if error.getPackage() not in ("", "core") or not (error.isError() or error.isFatal()):
        return None
    if error.getErrorId() == libsbml.XMLAttributeTypeMismatch and (attribute := _BAD_VALUE.search(error.getMessage())):
        return f"the attribute {attribute[0]!r} cannot be read. Write numbers like 1.5, and truth as true or false."
    skipped = re.search(r"Element '(\w+)' is not part of", error.getMessage())  # Such as a misspelt list of reactants.
    lost = skipped and not re.search(r"(?i)notes|annotation|layout|render|Types$", skipped[1])
    return _summary(error) if lost or error.isFatal() or error.getErrorId() in _BAD_MATH else None


def _summary(error: Any) -> str:
    lines = [line.strip() for line in error.getMessage().splitlines() if line.strip()]
    detail = lines[-1] if lines and not lines[-1].startswith("Reference") else error.getShortMessage()
    return str(detail[:300].rstrip(".") + ".")


def _refuse_other_dynamics(model: Any) -> None:
    rules = list(model.getListOfRules())
    found = {
        "rate rules": [rule.getVariable() for rule in rules if rule.isRate()],
        "algebraic rules": [f"0 = {rule.getFormula()}" for rule in rules if rule.isAlgebraic()],
        "fast reactions": [r.getId() for r in model.getListOfReactions() if r.isSetFast() and r.getFast()],
    }
    if parts := [f"{kind} ({listed(names)})" for kind, names in found.items() if names]:
        raise InputError(
            f"The model has {' and '.join(parts)}, which are not supported. {JUMPS_ONLY} "
            "Remove them, or write them as reactions with finite rates."
        )
