"""One reaction: what it takes, what it makes and how often it fires."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any

from ssa.errors import InputError
from ssa.model.expression import IDENTIFIER, Expr, Symbol, call, evaluate, quote, to_text
from ssa.model.parser import as_expression

MAX_ORDER = 50
MAX_COEFFICIENT = 1_000_000

Side = Mapping[str, int]

_NAME = rf"(?:`(?P<quoted>(?:[^`]|``)+)`|(?P<plain>{IDENTIFIER.pattern}))"
_TERM = re.compile(rf"\s*(?:(?P<copies>[0-9]{{1,9}})\s*\*?\s*)?{_NAME}\s*(?P<plus>\+)?")
_NOTHING = re.compile(r"\s*(?:[0∅]\s*(?=$|->|=>|→))?")
_ARROW = re.compile(r"->|=>|→")


class Reaction:
    """A one-way reaction. Give either `rate` or `propensity`.

    Parameters
    ----------
    equation : str or pair of mappings
        Such as "2 a -> a2", "-> a" or "a ->". Or the reactants and the products, each as a mapping of species to
        copies.
    rate : float or str, optional
        The mass-action constant, per unit time: a number or an expression. The propensity is this times the number of
        distinct combinations of reactants, so rate·n(n-1)/2 for "2 a" with n molecules.
    propensity : float or str, optional
        The whole rate law, in events per unit time, with species as counts. It must be 0 when the reactants run out.
    name : str, optional
        What messages call it. By default the equation.
    copies : pair of mappings, optional
        Numbers of reactants and of products that are expressions of parameters, such as `({}, {"a": "burst"})`. A
        network puts their values in place of the equation's.

    Attributes
    ----------
    reactants, products : dict of str to int
        The copies of each species that it takes and makes.

    Raises
    ------
    InputError
        If the equation or a formula cannot be read, or not just one of `rate` and `propensity` is given.

    Examples
    --------
    >>> Reaction("2 a -> a2", rate="h")  # Fires at h·a(a-1)/2.
    Reaction('2 a -> a2', rate='h')
    >>> Reaction("-> a", propensity="g/(1 + b^2)")
    Reaction('-> a', propensity='g/(1 + b^2)')
    """

    def __init__(
        self,
        equation: str | tuple[Side, Side],
        *,
        rate: Expr | str | float | None = None,
        propensity: Expr | str | float | None = None,
        name: str | None = None,
        copies: Sequence[Mapping[str, Expr | str]] = ({}, {}),
    ) -> None:
        sides = _read_equation(equation) if isinstance(equation, str) else equation
        self.reactants, self.products = (_checked(side, name or str(equation)) for side in sides)
        self.name = name or self.equation
        if isinstance(copies, Mapping) or len(copies) != 2:
            raise InputError(f"Reaction {self.name!r} needs copies= as a pair, like ({{}}, {{'a': 'burst'}}).")
        self.copies = tuple({member: as_expression(value) for member, value in side.items()} for side in copies)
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
        """The reactants and products as text, such as "2 a -> a2"."""
        left, right = (
            " + ".join(quote(name) if copies == 1 else f"{copies} {quote(name)}" for name, copies in side.items())
            for side in (self.reactants, self.products)
        )
        return f"{left} -> {right}".strip()

    def with_law(self, *, rate: Expr | None = None, propensity: Expr | None = None) -> Reaction:
        """A copy that makes the same change at another rate.

        Parameters
        ----------
        rate, propensity : float, str or Expr, optional
            As for `Reaction`. Give just one.

        Returns
        -------
        Reaction
        """
        sides = self.reactants, self.products
        return Reaction(sides, rate=rate, propensity=propensity, name=self.name, copies=self.copies)

    def backwards(self, propensity: Expr, name: str) -> Reaction:
        """The reaction that undoes this one.

        Parameters
        ----------
        propensity : float, str or Expr
            Its whole rate law, in events per unit time.
        name : str
            Its name.

        Returns
        -------
        Reaction
        """
        return Reaction((self.products, self.reactants), propensity=propensity, name=name, copies=self.copies[::-1])

    def at(self, parameters: Mapping[str, float], fixed: Container[str]) -> Reaction:
        """The reaction with the values of `copies` in its equation.

        Parameters
        ----------
        parameters : mapping of str to float
            The values of the names that `copies` reads.
        fixed : container of str
            Species that no reaction changes. Their copies need not be whole numbers.

        Returns
        -------
        Reaction

        Raises
        ------
        InputError
            If any other number of copies is negative or not whole.
        """
        if not any(self.copies):
            return self
        sides = dict(self.reactants), dict(self.products)
        for side, formulas in zip(sides, self.copies, strict=True):
            for member, formula in formulas.items():
                value = float(evaluate(formula, parameters))
                whole = 0 <= value < math.inf and math.isclose(value, round(value), rel_tol=1e-9)
                if not whole and member not in fixed:
                    raise InputError(
                        f"Reaction {self.name!r} changes {member!r} by {to_text(formula)} = {value:g} molecules. "
                        "Make it a whole number, 0 or more."
                    )
                side[member] = round(value) if whole else 0
        return Reaction(sides, rate=self.rate, propensity=self.propensity, name=self.name, copies=self.copies)

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, as plain JSON."""
        law = {"propensity": to_text(self.law)} if self.rate is None else {"rate": to_text(self.rate)}
        copies = [{member: to_text(formula) for member, formula in side.items()} for side in self.copies]
        return {"equation": self.equation, **law, "name": self.name, **({"copies": copies} if any(copies) else {})}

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
