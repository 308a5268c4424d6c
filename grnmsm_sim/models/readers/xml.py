"""Checks XML before any other library sees it: well formed, of bounded depth, and with no entities."""

import re
from typing import Any
from xml.parsers import expat

from ssa.errors import InputError

MAX_NESTING = 400
MAX_OPERANDS = 5_000  # libsbml nests the terms of a sum, and then walks them by recursion.

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")


def checked_xml(text: str) -> tuple[str, str]:
    """The root element's name, and the text without its declaration, whose encoding no longer applies."""
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    parser = expat.ParserCreate()
    roots: list[str] = []
    children: list[int] = []  # For each open element, its children so far, or -1 if it is no MathML operation.
    operands: list[int] = []  # The same, summed over the open MathML operations.

    def start(tag: str, _: Any) -> None:
        if not children:
            roots.append(tag.rpartition(":")[2])
        elif children[-1] >= 0:
            children[-1] += 1
            operands[-1] += 1
        children.append(0 if tag.endswith("apply") else -1)
        operands.append(operands[-1] if operands else 0)
        if len(children) > MAX_NESTING or operands[-1] > MAX_OPERANDS:
            raise InputError(
                f"Line {parser.CurrentLineNumber} is nested more than {MAX_NESTING} levels deep, "
                f"or in a formula of more than {MAX_OPERANDS:,} terms. Simplify it."
            )

    def end(_: str) -> None:
        children.pop()
        operands.pop()

    def doctype(name: str, system: str | None, public: str | None, internal: bool) -> None:
        if name.lower() == "html":
            raise InputError("This is a web page, not a model. Download the raw file.")
        if system or public or internal:
            raise InputError("The XML has a DOCTYPE with entities or an outside DTD, which are not read. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"The XML is damaged or cut short ({error}). Mend it, or export it again.") from None
    return roots[0], text
