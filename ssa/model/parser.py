"""Reads a rate law or a condition into an expression tree. The text is never executed."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from ssa.errors import InputError, did_you_mean
from ssa.model.expression import (
    COMPARISONS,
    IDENTIFIER,
    KEYWORDS,
    MAX_DEPTH,
    OPERATIONS,
    Call,
    Expr,
    Number,
    Symbol,
    call,
)

MAX_LENGTH = 1_000_000

Functions = Mapping[str, Callable[[Sequence[Expr]], Expr]]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{IDENTIFIER.pattern})|`(?P<quoted>(?:[^`]|``)+)`"
    r"|(?P<sign>\*\*|<=|>=|==|!=|~=|&&|\|\||[-+*/^(),<>!=&|≤≥≠−×])"
)
_SPELLINGS = {
    "**": "^", "&&": "and", "&": "and", "||": "or", "|": "or", "!": "not", "~=": "!=", "=": "==",
    "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*",
}  # fmt: skip
_FUNCTIONS = {
    **{name: name for name in OPERATIONS if name.isidentifier() and name not in (*KEYWORDS, "neg")},
    "ln": "log",
    "pow": "^",
    "ceiling": "ceil",
}
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_NOT, _NEGATION = 3, 7


def parse(text: str, *, names: Iterable[str] = (), functions: Functions | None = None) -> Expr:
    """The tree of `text`, such as "g/(1 + (b/K)^2)" or "a - b >= 100 and c < 5".

    A name that is not an identifier goes in backticks, unless it is among `names`. `functions`
    maps further function names to builders, which are given the parsed arguments.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression is longer than {MAX_LENGTH:,} characters. Simplify it.")
    parser = _Parser(text, names, functions or {})
    expr = parser.expression(0)
    parser.expect("end")
    return expr


def as_expression(value: Expr | str | float) -> Expr:
    """A tree from whatever a user may write for a rate: a tree, text or a number."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value)
    try:
        return Number(float(value))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Expected a number or an expression as text, not {value!r}.") from None


class _Parser:
    """Precedence climbing, with one token of look-ahead in `kind` and `value`."""

    def __init__(self, text: str, names: Iterable[str], functions: Functions) -> None:
        self.text, self.functions = text, functions
        odd = [name for name in names if not IDENTIFIER.fullmatch(name) and name in text]
        self.odd_names = sorted(odd, key=len, reverse=True)
        self.start = self.end = self.depth = 0
        self.kind = self.value = ""
        self.advance()

    def error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 120 else f"...{self.text[max(0, self.start - 50) : self.start + 50]}..."
        return InputError(f"Cannot read the expression {shown!r}: {problem}")

    def unexpected(self, wanted: str) -> InputError:
        found = "it ends" if self.kind == "end" else f"{self.text[self.start : self.end]!r} stands"
        return self.error(f"{found} where {wanted} should be (character {self.start + 1}).")

    def advance(self) -> None:
        while self.end < len(self.text) and self.text[self.end].isspace():
            self.end += 1
        self.start = self.end
        if self.start == len(self.text):
            self.kind = "end"
            return
        for name in self.odd_names:
            if self.text.startswith(name, self.start):
                self.kind, self.value, self.end = "quoted", name, self.start + len(name)
                return
        match = _TOKEN.match(self.text, self.start)
        if match is None:
            raise self.error(f"{self.text[self.start]!r} has no meaning here (character {self.start + 1}).")
        self.kind = str(match.lastgroup)
        self.value, self.end = match[self.kind].replace("``", "`"), match.end()
        if self.kind == "sign" or (self.kind == "name" and self.value in KEYWORDS):
            self.kind = _SPELLINGS.get(self.value, self.value)

    def accept(self, kind: str) -> bool:
        found = self.kind == kind
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            raise self.unexpected("an operator" if kind == "end" else repr(kind))

    def expression(self, least: int) -> Expr:
        self.depth += 1
        if self.depth > 2 * MAX_DEPTH + 2:
            raise InputError(f"An expression is nested more than {MAX_DEPTH} levels deep. Simplify it.")
        left = self.operand()
        while (level := _BINDING.get(self.kind, -1)) >= least:
            left = self.chain(left, level)
        self.depth -= 1
        return left

    def chain(self, left: Expr, level: int) -> Expr:
        """The run of like operators after `left`, as one flat node: long sums stay shallow."""
        first = self.kind
        if first in ("^", "/"):
            self.advance()
            return call(first, left, self.expression(_NEGATION if first == "^" else level + 1))
        operators, terms = [], [left]
        while _BINDING.get(self.kind) == level and self.kind != "/":
            operators.append(self.kind)
            self.advance()
            term = self.expression(level + 1)
            terms.append(call("neg", term) if operators[-1] == "-" else term)
        if first in COMPARISONS:  # "5 < a < 9" means both.
            tests = [call(op, *terms[i : i + 2]) for i, op in enumerate(operators)]
            return tests[0] if len(tests) == 1 else call("and", *tests)
        return call("+" if first == "-" else first, *terms)

    def operand(self) -> Expr:
        kind, value = self.kind, self.value
        if kind not in ("number", "name", "quoted", "(", "-", "+", "not"):
            raise self.unexpected("a number or a name")
        self.advance()
        if kind == "number":
            return Number(float(value))
        if kind == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if kind == "not":
            return call("not", self.expression(_NOT if value == "not" else _NEGATION))
        if kind in ("-", "+"):
            inner = self.expression(_NEGATION)
            if kind == "+":
                return inner
            return Number(-inner.value) if isinstance(inner, Number) else call("neg", inner)
        return self.function(value) if kind == "name" and self.accept("(") else Symbol(value)

    def function(self, name: str) -> Expr:
        args = []
        if not self.accept(")"):
            args.append(self.expression(0))
            while self.accept(","):
                args.append(self.expression(0))
            self.expect(")")
        if name in self.functions:
            return self.functions[name](args)
        if name not in _FUNCTIONS:
            raise self.error(f"there is no function {name!r}. {did_you_mean(name, [*self.functions, *_FUNCTIONS])}")
        return Call(_FUNCTIONS[name], tuple(args))
