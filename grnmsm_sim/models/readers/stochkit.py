"""Reads StochKit2 XML. Its mass action is ours: c·n(n-1)/2 for two of a kind."""

from collections import Counter
from xml.etree.ElementTree import Element, ParseError, fromstring

from grnmsm_sim.files.text import naming
from grnmsm_sim.models.drafts.draft import Draft, listed, unique
from grnmsm_sim.models.readers.functions import FUNCTIONS
from ssa.errors import InputError, did_you_mean
from ssa.model.checks import check_size
from ssa.model.expression import Expr, substitute
from ssa.model.parser import parse
from ssa.model.reaction import Reaction


def read_stochkit(text: str) -> Draft:
    """`text` has passed `checked_xml`."""
    try:
        root = fromstring(text)
    except ParseError as error:
        raise InputError(f"The XML is damaged ({error}). Mend it, or export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if events := [event.findtext("id", "unnamed").strip() for event in root.iterfind("eventslist/event")]:
        raise InputError(
            f"The model has events ({listed(events)}), which are not read from StochKit. "
            "Remove them and give --at, or write the model in SBML or Antimony."
        )
    species, reactions = _members(root, "Species", "Species"), _members(root, "Reactions", "Reaction")
    check_size(len(species), len(reactions))
    parameters = _members(root, "Parameters", "Parameter")
    title = " ".join((root.findtext("name") or root.findtext("description") or "").split())
    draft = Draft(name=title if len(title) <= 60 else "")
    names = Counter(_text(element, "Id") for element in species + parameters)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"{listed(twice)} is defined twice. Rename one.")
    clock = {name: draft.time() for name in ("t", "time") if name not in names}

    def expression(element: Element, tag: str) -> Expr:
        return substitute(parse(_text(element, tag), names=names, functions=FUNCTIONS), clock)

    for elements, table, tag in (
        (parameters, draft.parameters, "Expression"),
        (species, draft.species, "InitialPopulation"),
    ):
        for element in elements:
            with naming(f"The value of {_text(element, 'Id')!r}"):
                table[_text(element, "Id")] = expression(element, tag)
    taken: set[str] = set()
    for number, element in enumerate(reactions, 1):
        name = unique(element.findtext("id", "").strip() or f"R{number}", taken)
        taken.add(name)
        with naming(f"Reaction {name!r}"):
            sides = _side(element, "reactants", draft), _side(element, "products", draft)
            kind = _text(element, "Type").lower()
            if kind == "mass-action":
                draft.reactions.append(Reaction(sides, rate=expression(element, "Rate"), name=name))
            elif kind == "customized":
                draft.reactions.append(Reaction(sides, propensity=expression(element, "PropensityFunction"), name=name))
            else:
                raise InputError(f"The type {kind!r} is not known. Use mass-action or customized.")
    return draft


def _members(root: Element, plural: str, singular: str) -> list[Element]:
    found = root.findall(f"{plural}List/{singular}".lower())
    stated = root.findtext(f"numberof{plural.lower()}", "").strip()
    if stated and stated.lstrip("0") != str(len(found)).lstrip("0"):
        raise InputError(f"<NumberOf{plural}> is {stated[:20]}, but {len(found)} are listed. Make them agree.")
    return found


def _text(element: Element, tag: str) -> str:
    text = element.findtext(tag.lower(), "").strip()
    if not text:
        raise InputError(f"A <{element.tag.title()}> has no <{tag}>. Add it.")
    return text


def _side(reaction: Element, tag: str, draft: Draft) -> Counter[str]:
    side: Counter[str] = Counter()
    for reference in reaction.iterfind(f"{tag}/*"):
        name, copies = reference.get("id", "").strip(), reference.get("stoichiometry", "1")
        if name not in draft.species:
            raise InputError(f"{name!r} takes part, but is not a species. {did_you_mean(name, draft.species)}")
        try:
            whole = float(copies).is_integer() and float(copies) >= 0
        except ValueError:
            whole = False
        if not whole:
            raise InputError(f"The stoichiometry of {name!r} is {copies[:20]!r}. Give a whole number.")
        side[name] += int(float(copies))
    return side
