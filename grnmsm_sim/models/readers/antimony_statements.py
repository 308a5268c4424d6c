"""Goes through Antimony statement by statement, to mend or refuse what libantimony would take for something else."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import count

from grnmsm_sim.models.antimony_words import BASE_UNITS, UNIT_WORDS
from grnmsm_sim.models.drafts.draft import listed, unique
from grnmsm_sim.models.readers.antimony_signs import EMPTY, line_error
from ssa.errors import InputError, Notice

_NUMBER = r"(?<![\w.])(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
_NAME = r"[^\W\d]\w*"
_STATEMENT = re.compile(r"(?:[^;\n\\]|\\[ \t]*\n?)+")
_ARROW = re.compile(r"<->|<=>|-->|->|=>")
_LABEL = re.compile(rf"\s*(?:(?:reaction|gene)\s+)?({_NAME}(?:\.{_NAME})*)(?:\s+in\s+[\w.]+)?\s*:(?!=)")
_OPENING = re.compile(rf"\s*(model|module|function)\s+\*?\s*({_NAME})\s*(?:\([^()]*\)|(?=\s*$))")
_VALUE = re.compile(
    rf"(?:^|,|\b(?:species|compartment|formula|const|var)\s)\s*\$?({_NAME})(?:\s+in\s+[\w.]+)?\s*:?=(?!=)"
)
_NOTHING = re.compile(rf"\s*[0{EMPTY}Øø]\s*")
_SUFFIXED = re.compile(rf"({_NUMBER})([ \t]*)({_NAME})")
_INTERACTION = re.compile(rf"(?:\s*{_NAME}\s*:)?[\w\s+.$]+-[|o(]\s*({_NAME})\s*")
_SLIPS = {
    rf"=\s*(?:{_NUMBER}\s*\*\s*)?10-[0-9]+\s*$": "it looks like a power of ten that lost its ^. Write it like 1e-3",
    rf"=\s*{_NUMBER}\s+%\s*{_NAME}": "% takes a remainder. Start a comment with // or #",
}


@dataclass
class _Statement:
    line: int
    start: int
    end: int
    text: str


@dataclass
class _Scope:
    """A model, a function, or what stands outside them all."""

    name: str
    main: bool = False
    reactions: list[tuple[_Statement, str]] = field(default_factory=list)  # With the law.
    others: list[_Statement] = field(default_factory=list)


def reviewed(code: str, lines: list[str]) -> tuple[str, list[Notice]]:
    """The mended `code`, and notices. It must have plain signs and no comments or strings.

    `lines` are the user's own, for messages.
    """
    review = _Review(code, lines)
    for scope in review.scopes:
        review.mend_reactions(scope)
        review.check_values(scope)
    review.check_units()
    review.check_scopes()
    return review.mended(), review.notices


class _Review:
    def __init__(self, code: str, lines: list[str]) -> None:
        self.code, self.lines = code, lines
        self.notices: list[Notice] = []
        self.words = Counter(re.findall(_NAME, code))
        self.statements: list[_Statement] = []
        self.scopes = [scope := _Scope("")]
        line, position = 1, 0
        for match in _STATEMENT.finditer(code):
            line, position = line + code.count("\n", position, match.start()), match.start()
            statement = _Statement(line, match.start(), match.end(), match[0])
            if opening := _OPENING.match(statement.text):
                self.scopes.append(scope := _Scope(opening[2], main="*" in opening[0]))
                statement.start, statement.text = statement.start + opening.end(), statement.text[opening.end() :]
            if closing := re.search(r"\bend\s*$", statement.text):
                statement.end, statement.text = statement.start + closing.start(), statement.text[: closing.start()]
            last = self.statements[-1] if self.statements else None
            if _ARROW.search(statement.text):
                scope.reactions.append((statement, ""))
            elif (
                scope.reactions and scope.reactions[-1][0] is last and last and code[last.end : statement.start] == ";"
            ):
                scope.reactions[-1] = last, statement.text.strip()
            else:
                scope.others.append(statement)
            self.statements.append(statement)
            scope = self.scopes[0] if closing else scope

    def error(self, statement: _Statement, problem: str) -> InputError:
        return line_error(statement.line, self.lines[statement.line - 1], problem)

    def mended(self) -> str:
        parts, position = [], 0
        for statement in self.statements:
            if EMPTY in statement.text:
                raise self.error(statement, f"{EMPTY} may only be a whole side of a reaction. Leave it out")
            parts += [self.code[position : statement.start], statement.text]
            position = statement.end
        return "".join(parts) + self.code[position:]

    def mend_reactions(self, scope: _Scope) -> None:
        """Gives each reaction a label of its own: of those that share one, libantimony silently keeps only the last."""
        labels: dict[str, set[str]] = {}
        texts = [*(statement.text for statement in scope.others), *(law for _, law in scope.reactions)]
        mentioned = {word for text in texts if '"' not in text for word in re.findall(_NAME, text)}
        renamed = []
        taken = {label[1] for statement, _ in scope.reactions if (label := _LABEL.match(statement.text))}
        free = (f"_J{number}" for number in count() if f"_J{number}" not in taken)
        for statement, law in scope.reactions:
            label = _LABEL.match(statement.text)
            head, equation = (label[0], statement.text[label.end() :]) if label else ("", statement.text)
            if label:
                name, whole = label[1], "".join(f"{equation};{law}".split())
                if name in labels and (name in mentioned or whole in labels[name]):
                    raise self.error(statement, f"an earlier reaction is also labelled {name!r}. Relabel or remove one")
                if name in labels:
                    self.words[new := unique(name, self.words)] = 1
                    head = head[: label.start(1)] + new + head[label.end(1) :]
                    renamed.append(new)
                labels.setdefault(name, set()).add(whole)
            elif ":" not in equation:
                head = f"{next(free)}: "
            statement.text = head + self.plain_equation(statement, equation, law)
        if renamed:
            message = f"Reactions share a label. All of them count, and the later ones are called {listed(renamed)}."
            self.notices.append(Notice("renamed", message))

    def plain_equation(self, statement: _Statement, equation: str, law: str) -> str:
        left, *rest = _ARROW.split(equation)
        if len(rest) != 1:
            raise self.error(statement, "it has more than one arrow. Give each reaction its own line and rate")
        arrow = _ARROW.findall(equation)[0]
        if arrow.startswith("<") and "-" not in re.sub(_NUMBER, "", law):
            problem = "the arrow points both ways, but there is one rate"
            raise self.error(statement, problem + ". Write each direction as a reaction, or `a -> b; kf*a - kr*b`")
        sides = [
            "" if _NOTHING.fullmatch(side) else re.sub(rf"({_NUMBER})\s*\*", r"\1 ", side) for side in (left, *rest)
        ]
        return f" {'=>' if arrow == '=>' else '->'} ".join(sides)

    def check_values(self, scope: _Scope) -> None:
        laws = {label[1]: law for statement, law in scope.reactions if (label := _LABEL.match(statement.text))}
        sides = (_LABEL.sub("", statement.text, count=1) for statement, _ in scope.reactions)
        species = {word for side in sides for word in re.findall(_NAME, side)}
        values: dict[str, str] = {}
        repeated = {}
        for statement in scope.others:
            if (interaction := _INTERACTION.fullmatch(statement.text)) and interaction[1] in species:
                raise self.error(statement, "such an arrow changes no rate. Put the regulator in a reaction's rate law")
            for pattern, problem in _SLIPS.items():
                if re.search(pattern, statement.text):
                    raise self.error(statement, problem)
            if re.search(r"\bat\b", statement.text):  # An event's assignments.
                continue
            for value in _VALUE.finditer(statement.text):
                name, text = value[1], "".join(statement.text[value.end() :].split())
                if laws.get(name):
                    raise self.error(
                        statement, f"{name!r} labels a reaction, whose rate this would replace. Rename one"
                    )
                if values.setdefault(name, text) != text:
                    repeated[name] = statement.line
        for name, line in repeated.items():
            message = f"{name!r} is given more than one value. The last, at line {line}, holds throughout the model."
            self.notices.append(Notice("repeated-value", message + " Remove the others."))

    def check_units(self) -> None:
        """Refuses `2 k` for `2*k`, and mixed units. libantimony ignores a name after a number, as a unit."""
        declared = BASE_UNITS | set(re.findall(rf"\b(?:unit|has)\s+({_NAME})", self.code))
        formulas = [s for s in self.statements if not _ARROW.search(s.text) and not re.match(r"\s*unit\s", s.text)]
        suffixes = [(s, found) for s in formulas for found in _SUFFIXED.finditer(re.sub(r"\bhas\s[^,=]*", "", s.text))]
        as_units = Counter(found[3] for _, found in suffixes)
        chosen: dict[str, str] = {}  # By dimension.
        for statement, found in suffixes:
            number, space, word = found.groups()
            after = found.string[found.end() :]
            if word in ("in", "at", "after"):
                continue
            if word in declared and not re.match(r"\s*(?:\^|-[0-9])", after):
                continue
            parts = [UNIT_WORDS.get(part) for part in word.split("_") if part != "per"]
            alone = space and not after.strip() and "=" in statement.text
            if not alone or not all(parts) or self.words[word] > as_units[word]:
                problem = f"{word!r} follows the number {number}. If it is a factor, write {number}*{word}"
                raise self.error(
                    statement, problem + ". If it is a unit, move it to a comment, and use one unit of time"
                )
            for dimension, unit in filter(None, parts):
                if chosen.setdefault(dimension, unit) != unit:
                    problem = f"it is in {unit}, another value is in {chosen[dimension]}, and units are not converted"
                    raise self.error(statement, problem + ". Convert the values to one unit")

    def check_scopes(self) -> None:
        """Reports reactions that would be lost: libantimony reads one model, and drops what that does not use."""
        outside, *inner = self.scopes
        called = set(re.findall(rf"\b({_NAME})\s*\(", " ".join(statement.text for statement in self.statements)))
        unused = [scope for scope in inner if scope.reactions and scope.name not in called]
        marked = [scope for scope in inner if scope.main]
        loose = [s for s, _ in outside.reactions] + [s for s in outside.others if _VALUE.search(s.text)]
        built = any(re.search(rf"^\s*(?:{_NAME}\s*:\s*)?{_NAME}\s*\(", s.text) for s in outside.others)
        if loose and (marked or (unused and not built)):
            problem = f"it stands outside the model {(marked or unused)[-1].name!r}, so the two are not joined"
            raise self.error(min(loose, key=lambda statement: statement.line), problem + ". Move it before `end`")
        if not marked and not built and len(unused) > 1:
            message = (
                f"The file holds several models, and only the last is read, not {listed(s.name for s in unused[:-1])}."
            )
            self.notices.append(Notice("several-models", message + " Mark the one to read like `model *name()`."))
