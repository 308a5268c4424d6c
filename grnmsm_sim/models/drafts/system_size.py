"""Converts a model in concentrations to one in molecules."""

import math
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from numbers import Real

from grnmsm_sim.models.drafts.algebra import cancel, factors, falling, product, times
from grnmsm_sim.models.drafts.draft import Draft, unique
from ssa.errors import InputError
from ssa.model.events import Event
from ssa.model.expression import Call, Expr, Number, Symbol, call, substitute, symbols
from ssa.model.reaction import Reaction


def scaled(draft: Draft, system_size: float) -> Draft:
    """With Ω molecules to the unit, an amount x becomes the count n = Ω·x, and a rate f(x) the propensity Ω·f(n/Ω)."""
    if not isinstance(system_size, Real) or not 0 < system_size < math.inf:
        raise InputError(f"The system size is {system_size!r}. Give the number of molecules in one unit, above 0.")
    size = Symbol(unique("system_size", {*draft.species, *draft.parameters, *draft.observables}))
    amounts = {name: call("/", Symbol(name), size) for name in draft.species}
    observables = draft.inlined_observables()

    def converted(expr: Expr) -> Expr:
        return substitute(substitute(expr, observables), amounts)

    def reaction(old: Reaction) -> Reaction:
        if old.rate is None:
            law, others = _without_other_molecules(old)
            terms = [call("/", factor, size) for factor in others]  # n - 1 is one molecule fewer, not one unit less.
            return old.with_law(propensity=cancel(call("*", size, converted(law), *terms), {size.name}))
        order = sum(old.reactants.values())
        return old.with_law(rate=times(converted(old.rate), product(Counter({size: 1 - order}))))

    def event(old: Event) -> Event:
        values = {name: converted(value) for name, value in old.assignments.items()}
        counts = {name: times(size, value) for name, value in values.items() if name in draft.species}
        return old.rewritten(converted, assignments=values | counts)

    return replace(
        draft,
        events=[event(old) for old in draft.events],
        reactions=[reaction(old) for old in draft.reactions],
        species={name: times(size, converted(expr)) for name, expr in draft.species.items()},
        parameters={name: converted(expr) for name, expr in draft.parameters.items()}
        | {size.name: Number(float(system_size))},
        observables={name: expr if _is_total(expr, draft) else converted(expr) for name, expr in observables.items()},
        notices=list(draft.notices),
    )


def _without_other_molecules(reaction: Reaction) -> tuple[Expr, list[Expr]]:
    """The law without the factors n - 1, n - 2, ... of a reactant that is taken several times, and those factors."""
    powers = factors(reaction.law)
    runs = [falling(name, copies)[1:] for name, copies in reaction.reactants.items()]
    others = [factor for run in runs if all(powers[factor] > 0 for factor in run) for factor in run]
    powers.subtract(others)
    return product(powers) if others else reaction.law, others


def _is_total(expr: Expr, draft: Draft) -> bool:
    """Whether `expr` is a weighted sum of species. Such an observable becomes a count, as the species do."""
    if isinstance(expr, Call) and expr.op in ("+", "neg"):
        return all(_is_total(term, draft) for term in expr.args)
    varying = [(base, power) for base, power in factors(expr).items() if symbols(base) & draft.species.keys()]
    if len(varying) != 1 or varying[0][1] != 1:
        return False
    base = varying[0][0]
    return isinstance(base, Symbol) or (base != expr and _is_total(base, draft))


def with_distinct_molecules(reaction: Reaction, fixed: Container[str]) -> Reaction:
    """The x² of a rate equation for 2 X becomes n(n-1): a molecule does not react with itself."""
    if reaction.propensity is None:
        return reaction
    powers = factors(reaction.propensity)
    repeated = [
        name
        for name, copies in reaction.reactants.items()
        if copies > 1 and powers[Symbol(name)] == copies and not powers[falling(name, 2)[1]] and name not in fixed
    ]
    for name in repeated:
        powers[Symbol(name)] = 0
        powers.update(falling(name, reaction.reactants[name]))
    return reaction.with_law(propensity=product(powers)) if repeated else reaction
