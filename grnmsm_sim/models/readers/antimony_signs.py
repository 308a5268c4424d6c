"""Turns the signs that come with text pasted from a paper or a slide into Antimony's own."""

import re
import unicodedata

from ssa.errors import InputError

ARROWS = "→⟶➔➜➝➞⭢⇒⟹⇨"
BOTH_WAYS = "⇌⇋⇄⇆↔⟷⇔⟺"
EMPTY = "∅"

_SIGNS = str.maketrans(
    {
        **dict.fromkeys(ARROWS, "=>"),
        **dict.fromkeys(BOTH_WAYS, "<->"),
        **dict.fromkeys("×✕⨯·⋅∙∗", "*"),
        **dict.fromkeys("−–‐‑‒﹣", "-"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("⌀⦰", EMPTY),
        **{"≤": "<=", "≥": ">=", "≠": "!=", "ˆ": "^", "≔": ":="},
        **{chr(code): chr(code - 0xFEE0) for code in range(0xFF04, 0xFF5F)},  # Full-width ASCII, from $ on.
    }
)
_RAISED = re.compile(r"([⁺⁻]?[⁰¹²³⁴-⁹]+|ⁿ)(?![⁺⁻⁰¹²³⁴-⁹ⁿ·˙])")
_DOUBTFUL = {
    r"(?<![\w.])[0-9.]+[–‒][0-9.]+": "looks like a range, or a power of ten that lost its ^. Give one number",
    r"[×✕⨯·⋅]\s*10[1-9][0-9]?(?![\w.⁰¹²³⁴-⁹])": "looks like a power of ten that lost its ^. Write it like 2e3",
    r"(?<![\w.])[0-9]+·(?!10\b|10[⁺⁻⁰¹²³⁴-⁹])[0-9]+": "may be a decimal or a product. Write it with . or *",
}


def line_error(number: int, line: str, problem: str) -> InputError:
    return InputError(f"The Antimony cannot be read at line {number}, {line.strip()[:120]!r}: {problem}.")


def plain_signs(line: str, number: int, shown: str) -> str:
    """`line`, which has no comment or string, with ASCII operators. Only names and `EMPTY` may still be non-ASCII.

    `number` and `shown` are the line's number and the user's own text of it, for messages.
    """
    if line.isascii():
        return line.replace("**", "^")
    line = "".join(" " if c.isspace() else c for c in line if unicodedata.category(c) != "Cf")
    for pattern, problem in _DOUBTFUL.items():
        if found := re.search(pattern, line):
            raise line_error(number, shown, f"{found[0]!r} {problem}")
    line = _RAISED.sub(lambda raised: f"^({unicodedata.normalize('NFKC', raised[0])})", line)
    line = unicodedata.normalize("NFC", line).translate(_SIGNS).replace("**", "^")
    for sign in line:
        name = unicodedata.name(sign, "unnamed").lower()
        if not sign.isascii() and sign != EMPTY and (not sign.isalnum() or re.search("superscript|fraction", name)):
            problem = f"the character {sign!r} ({name}) has no meaning here"
            raise line_error(number, shown, problem + ". Write the line with letters, digits and + - * / ^ =>")
    return line
