"""One reaction: what it takes, what it makes and how often it fires."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import cached_property

from ssa.errors import InputError
from ssa.expression import IDENTIFIER, Expr, Symbol, call, quote, to_text
from ssa.parser import as_expression

MAX_ORDER = 50
MAX_COEFFICIENT = 1_000_000

Side = Mapping[str, int]

_NAME = rf"(?:`(?P<quoted>(?:[^`]|``)+)`|(?P<plain>{IDENTIFIER.pattern}))"
_TERM = re.compile(rf"\s*(?:(?P<copies>[0-9]{{1,9}})\s*\*?\s*)?{_NAME}\s*(?P<plus>\+)?")
_NOTHING = re.compile(r"\s*(?:[0∅]\s*(?=$|->|=>|→))?")
_ARROW = re.compile(r"->|=>|→")


class Reaction:
    """A one-way reaction, such as `Reaction("2 a -> a2", rate="h")` or `Reaction("-> a", propensity="g/(1+b^2)")`.

    `rate` is mass action: the propensity is the rate times the number of distinct combinations of
    reactants, so h·n(n-1)/2 for "2 a". `propensity` is the whole law, in events per unit time.
    Either is a number or an expression. `equation` may also be a pair of mappings, species to copies.
    """

    def __init__(
        self,
        equation: str | tuple[Side, Side],
        *,
        rate: Expr | str | float | None = None,
        propensity: Expr | str | float | None = None,
        name: str | None = None,
    ) -> None:
        sides = _read_equation(equation) if isinstance(equation, str) else equation
        self.reactants, self.products = (_checked(side, name or str(equation)) for side in sides)
        self.name = name or self.equation
        if (rate is None) == (propensity is None):
            raise InputError(f"Reaction {self.name!r} needs either rate= (mass action) or propensity= (the whole law).")
        self.rate = None if rate is None else as_expression(rate)
        self.propensity = None if propensity is None else as_expression(propensity)
        if self.rate is not None and sum(self.reactants.values()) > MAX_ORDER:
            raise InputError(f"Reaction {self.name!r} is of order above {MAX_ORDER}. Give its propensity instead.")

    @cached_property
    def law(self) -> Expr:
        """The whole propensity, however it was given."""
        if self.propensity is not None:
            return self.propensity
        assert self.rate is not None
        factors, symmetry = [self.rate], 1
        for name, copies in self.reactants.items():
            factors += [Symbol(name), *(call("+", Symbol(name), call("neg", i)) for i in range(1, copies))]
            symmetry *= math.factorial(copies)
        product = call("*", *factors)
        return product if symmetry == 1 else call("/", product, symmetry)

    @property
    def equation(self) -> str:
        left, right = (
            " + ".join(quote(name) if copies == 1 else f"{copies} {quote(name)}" for name, copies in side.items())
            for side in (self.reactants, self.products)
        )
        return f"{left} -> {right}".strip()

    def to_dict(self) -> dict[str, str]:
        """The constructor's arguments, as plain JSON."""
        law = {"propensity": to_text(self.law)} if self.rate is None else {"rate": to_text(self.rate)}
        return {"equation": self.equation, **law, "name": self.name}

    def __repr__(self) -> str:
        keyword = "propensity" if self.rate is None else "rate"
        return f"Reaction({self.equation!r}, {keyword}={self.to_dict()[keyword]!r})"


def _checked(side: Side, reaction: str) -> dict[str, int]:
    for name, copies in side.items():
        if not 0 <= copies <= MAX_COEFFICIENT or copies != int(copies):
            raise InputError(
                f"Reaction {reaction!r} has {copies} copies of {name!r}. "
                f"Use a whole number from 0 to {MAX_COEFFICIENT:,}."
            )
    return {name: int(copies) for name, copies in side.items() if copies}


def _read_equation(text: str) -> tuple[Side, Side]:
    reactants, position = _read_side(text, 0)
    arrow = _ARROW.match(text, position)
    if arrow:
        products, position = _read_side(text, arrow.end())
        if position == len(text):
            return reactants, products
    advice = "Write each direction as its own reaction." if "<" in text else "Write it like 'a + 2 b -> c' or '-> a'."
    raise InputError(f"Cannot read the reaction {text!r} at character {position + 1}. {advice}")


def _read_side(text: str, position: int) -> tuple[Side, int]:
    side: dict[str, int] = {}
    while term := _TERM.match(text, position):
        name = term["plain"] or term["quoted"].replace("``", "`")
        side[name] = side.get(name, 0) + int(term["copies"] or 1)
        position = term.end()
        if not term["plus"]:
            return side, position
    if side:  # A "+" with nothing after it.
        return side, position - 1
    nothing = _NOTHING.match(text, position)
    return side, nothing.end() if nothing else position
