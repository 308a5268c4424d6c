"""Turns a draft into a network, with a notice for each thing that had to be assumed."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from grnmsm_sim.models.drafts.cell_volume import CellVolume
from grnmsm_sim.models.drafts.draft import THE_TIME, Draft, listed, unique
from grnmsm_sim.models.drafts.probes import probe, random_walks
from grnmsm_sim.models.drafts.reversible import split_net_rates
from grnmsm_sim.models.drafts.system_size import scaled, with_distinct_molecules
from ssa.errors import InputError, Notice
from ssa.model.checks import in_order
from ssa.model.expression import Expr, Number, Symbol, substitute, symbols
from ssa.model.network import CLOCK, Network
from ssa.model.parser import as_expression
from ssa.model.structure import find_structure

_UNITS = ("moles-as-counts", "scaled-units")
#: Notices that may be the cause of an error, and whose remedy is then the one to try.
_HINTS = (*_UNITS, "cell-volume", "default-size", "ignored-actions")


def finish(draft: Draft, values: Mapping[str, float], system_size: float | CellVolume | None) -> Network:
    if isinstance(system_size, CellVolume):
        system_size, notice = system_size.system_size(draft, values)
        draft.notices.append(notice)
    if system_size is not None:  # That settles the doubts about units.
        draft.notices = [notice for notice in draft.notices if notice.code not in _UNITS]
    try:
        return _finished(draft, values, draft.system_size if system_size is None else system_size)
    except InputError as error:
        hints = [notice.message for notice in draft.notices if notice.code in _HINTS]
        raise InputError(" ".join([str(error), *hints])) from error.__cause__


def _finished(draft: Draft, values: Mapping[str, float], system_size: float | None) -> Network:
    if not draft.reactions:
        raise InputError("The model has no reactions, so there is nothing to simulate. Add them.")
    observables = draft.inlined_observables()
    for table in (draft.species, draft.parameters):  # An initial value that reads a rule reads it at the start.
        table.update({name: substitute(expr, observables) for name, expr in table.items()})
    if system_size is not None:
        draft = scaled(draft, system_size)
    for name, value in values.items():  # First, since a setting may be what makes the model usable.
        if name in draft.species:
            draft.species[name] = as_expression(value)
        elif name in draft.parameters or name in draft.unusable:
            draft.unusable.pop(name, "")
            draft.parameters[name] = as_expression(value)
    _start_clock(draft)
    _drop_unusable(draft)
    draft.notices += _defaulted_counts(draft, values)

    network = draft.network().with_values(values) if values else draft.network()
    unused = _unused_modifiers(network, draft.modifiers)
    reactions, notices = split_net_rates(network, draft.reversible)
    if system_size is not None:
        reactions = [with_distinct_molecules(reaction, network.fixed) for reaction in reactions]
    draft = Draft.of(network)
    draft.notices += unused + notices
    if reactions != draft.reactions:
        draft.reactions = reactions
        network = draft.network()
    _settle_shortages(network, draft)
    return draft.network()


def _defaulted_counts(draft: Draft, values: Mapping[str, float]) -> list[Notice]:
    unset = [name for name in draft.unset_counts if name not in values]
    message = f"No initial count is given for {listed(unset)}, so 0 is used. Give one, or use --set NAME=VALUE."
    return [Notice("default-count", message)] if unset else []


def _causes(draft: Draft, sources: Iterable[str]) -> dict[str, str]:
    """Maps each name in `sources`, and each formula that depends on one, to that source."""
    causes = {name: name for name in sources}
    formulas = {**draft.parameters, **draft.observables}
    for name in in_order(formulas) if causes else ():
        if bad := symbols(formulas[name]) & causes.keys():
            causes[name] = causes[min(bad)]
    return causes


def _dynamics(draft: Draft) -> list[tuple[str, Expr]]:
    """The formulas that a simulation evaluates, in rate laws and events, each with a description for messages."""
    return [(f"The rate of reaction {reaction.name!r}", reaction.law) for reaction in draft.reactions] + [
        (f"Event {event.name!r}", expr)
        for event in draft.events
        for expr in (*event.formulas, *map(Symbol, event.assignments))
    ]


def _start_clock(draft: Draft) -> None:
    """If a rate or an event reads the time, adds the parameter that stands for it: the network's `clock`."""
    timed = _causes(draft, draft.unusable.keys() & {THE_TIME})
    if not any(symbols(expr) & timed.keys() for _, expr in _dynamics(draft)):
        return
    del draft.unusable[THE_TIME]
    draft.clock = unique(CLOCK, {*draft.species, *draft.parameters, *draft.observables, *draft.unusable})
    change = partial(substitute, replacements={THE_TIME: Symbol(draft.clock)})
    for table in (draft.species, draft.parameters, draft.observables):
        table.update({name: change(expr) for name, expr in table.items()})
    draft.parameters[draft.clock] = Number(0.0)
    draft.events = [event.rewritten(change) for event in draft.events]
    draft.reactions = [
        old.with_law(rate=old.rate and change(old.rate), propensity=old.propensity and change(old.propensity))
        for old in draft.reactions
    ]


def _drop_unusable(draft: Draft) -> None:
    """Drops the formulas that depend on something in `draft.unusable`, or raises if the simulation needs one."""
    causes, needed = _causes(draft, draft.unusable), _dynamics(draft)
    formulas = {**draft.parameters, **draft.observables}
    needed += [(f"The initial count of {name!r}", expr) for name, expr in draft.species.items()]
    needed += [
        (f"The stoichiometry of {name!r} in reaction {reaction.name!r}", expr)
        for reaction in draft.reactions
        for side in reaction.copies
        for name, expr in side.items()
    ]
    for reader, expr in needed if causes else ():
        if bad := symbols(expr) & causes.keys():
            cause = causes[min(bad)]
            raise InputError(f"{reader} depends on {cause}, which {draft.unusable[cause]}")
    if dropped := [name for name in formulas if name in causes]:
        reasons = ", ".join(sorted({causes[name] for name in dropped}))
        message = (
            f"{listed(dropped)} cannot be computed, for depending on {reasons}, and is left out. No rate reads it."
        )
        draft.notices.append(Notice("dropped-output", message))
    for name in dropped:
        (draft.parameters if name in draft.parameters else draft.observables).pop(name)


def _unused_modifiers(network: Network, modifiers: Mapping[str, list[str]]) -> list[Notice]:
    unused = [
        f"{name} in {reaction.name}"
        for reaction, law in zip(network.reactions, network.written_laws, strict=True)
        for name in modifiers.get(reaction.name, ())
        if name in network.index and name not in symbols(law)
    ]
    message = f"A modifier is listed that the rate law does not read, so it has no effect: {listed(unused)}."
    return [Notice("unused-modifier", message + " Check the law.")] if unused else []


def _settle_shortages(network: Network, draft: Draft) -> None:
    """Deals with reactions whose law lets them fire without enough of a reactant.

    If no rate reads that reactant, it is taken for a dummy source and held fixed. If one does, the user is warned.
    """
    change = network.stoichiometry
    read = set().union(*map(symbols, network.laws))
    suspects = [
        (row, network.index[name])
        for row, (reaction, law) in enumerate(zip(network.reactions, network.laws, strict=True))
        if reaction.rate is None
        for name in reaction.reactants
        if (taken := -change[row, network.index[name]]) > 0
        and any((probe(law, network, {name: count}) > 0).any() for count in {0, taken - 1})
    ]
    if not suspects:
        return
    seen = random_walks(network)
    conserved = {column for law in find_structure(network).conservations for column in law.species}
    dummies: dict[str, None] = {}
    short: dict[str, None] = {}
    for row, column in suspects:
        name = network.species[column]
        if name in read:
            if (row, column) in seen.overdrawn:
                short[f"{name} in {network.reactions[row].name}"] = None
        elif (row, column) in seen.overdrawn or column not in conserved or not seen.fired[row]:
            dummies[name] = None
    if dummies:
        draft.fixed += dummies
        message = f"{listed(dummies)} is used up, but no rate depends on it, so it would go negative. It is held fixed."
        draft.notices.append(Notice("dummy-source", message + " If it should run out, put it in the rate law."))
        # A dummy source has no reaction that changes it alone. One that has is a real species, left out of a law.
        alone = change[np.count_nonzero(change, axis=1) == 1].any(axis=0)
        if real := [name for name in dummies if alone[network.index[name]]]:
            message = f"Holding {listed(real)} fixed undoes a reaction that only makes or removes it."
            draft.notices.append(Notice("changed-model", message + " A law is the whole rate: write k*a, not k."))
    if short:
        message = (
            f"A rate law stays above 0 when too few molecules are left: {listed(short)}. A run that gets there stops. "
            "For two of a kind write n*(n-1), not n^2, or give --system-size if the model is in concentrations."
        )
        draft.notices.append(Notice("may-go-negative", message))
