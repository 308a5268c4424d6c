"""Splits a net rate, such as kf·a - kr·b, into a forward and a reverse reaction, since each is a jump of its own.

A law can also be a difference without being a net rate. In k·(N - x), the factor counts the vacancies among N places,
such as free binding sites, and the reaction runs one way only.
"""

from collections.abc import Collection
from functools import cache

import numpy as np

from grnmsm_sim.models.drafts.algebra import ONE, distributed, factors, product, times
from grnmsm_sim.models.drafts.draft import listed, unique
from grnmsm_sim.models.drafts.probes import probe, random_walks
from ssa.errors import InputError, Notice
from ssa.model.conservation import MAX_GENE_COPIES
from ssa.model.expression import Call, Expr, Number, Symbol, call, evaluate, symbols, to_text
from ssa.model.network import Network
from ssa.model.reaction import Reaction

_ZERO = Number(0.0)


def split_net_rates(network: Network, reversible: Collection[str]) -> tuple[list[Reaction], list[Notice]]:
    """The reactions with net rates split, and notices. `reversible` names those that the file lets run backwards.

    Many files mark a net rate as one-way. Such a law is split too, unless it reads as a count of vacancies or as an
    inhibition, and is not found to go negative.
    """
    reactions: list[Reaction] = []
    split: dict[bool, list[str]] = {True: [], False: []}  # By whether the file calls them reversible.
    capped, doubtful = [], []
    names = {reaction.name for reaction in network.reactions}
    reached = cache(lambda: random_walks(network).negative)
    for row, (reaction, law) in enumerate(zip(network.reactions, network.written_laws, strict=True)):
        parts, marked = None, reaction.name in reversible
        if reaction.rate is None and (probe(law, network) < 0).any():
            if marked and _counts_vacancies(row, network):
                capped.append(reaction.name)
            else:
                parts = _directions(row, network)
            if parts and not marked:
                places = _places(row, network)
                if (places is not None or _only_hinders(parts[1], reaction, network)) and row not in reached():
                    parts = None
                    capped += [reaction.name] * (places is not None and places > MAX_GENE_COPIES)
            if parts is None:
                doubtful.append(len(reactions))
        if parts is None:
            reactions.append(reaction)
            continue
        split[marked].append(reaction.name)
        reactions.append(reaction.with_law(propensity=parts[0]))
        reactions.append(reaction.backwards(parts[1], unique(reaction.name + "_reverse", names)))

    notices = []
    for marked, group in split.items():
        if group:
            message = f"The net rate of {listed(group)} was split into a forward and a reverse reaction"
            message += "." if marked else ", though it is marked irreversible."
            notices.append(Notice("split-reversible", message + " If it runs one way only, write max(0, LAW)."))
    if capped:
        message = f"The law of {listed(capped)} has a factor (total - count), which was read as free places to fill."
        notices.append(Notice("kept-one-way", message + " If it is a net rate, write each direction as a reaction."))
    negative = random_walks(network.replace(reactions=reactions)).negative if doubtful else {}
    for row in (row for row in doubtful if row in negative):
        name = reactions[row].name
        problem = f"{to_text(reactions[row].law)}, is negative at {network.describe_state(negative[row])}"
        remedy = "Write each direction as its own reaction, with a rate that is never negative."
        if name in reversible:
            raise InputError(
                f"The rate of the reversible reaction {name!r}, {problem}, "
                f"and cannot be split into a forward and a reverse rate. {remedy}"
            )
        message = f"The rate of the one-way reaction {name!r}, {problem}. A run that gets there stops. {remedy}"
        notices.append(Notice("negative-rate", message))
    return reactions, notices


def _directions(row: int, network: Network) -> tuple[Expr, Expr] | None:
    """The forward and reverse laws of reaction `row`, or None if its law is not the difference of two such.

    The reverse law must be 0 without a product, which it uses up, and must not need a reactant.
    """
    parts = _signed_parts(network.written_laws[row], network)
    if parts is None or any((probe(part, network) < 0).any() for part in parts):
        return None
    reaction = network.reactions[row]
    for name in (*reaction.reactants, *reaction.products):
        change = network.stoichiometry[row, network.index[name]]
        without = probe(parts[1], network, {name: 0})
        if change > 0 and without.any():
            return None
        # In k·a·(1 - b) the second term needs `a`, which a reverse reaction would not: it blocks, and undoes nothing.
        if change < 0 and name not in reaction.products and len(without) and not without.any():
            return None
    return parts


def _signed_parts(expr: Expr, network: Network) -> tuple[Expr, Expr] | None:
    """(gain, loss), with expr = gain - loss, found by multiplying out the one factor that changes sign."""
    values = probe(expr, network)
    if not (values < 0).any():
        return expr, _ZERO
    match expr:
        case Call("neg", (inner,)):
            parts = _signed_parts(inner, network)
            return parts and (parts[1], parts[0])
        case Call("+", terms):
            each = [_signed_parts(term, network) for term in terms]
            if None in each:
                return None
            gain, loss = ([part[side] for part in each if part and part[side] != _ZERO] or [_ZERO] for side in (0, 1))
            return call("+", *gain), call("+", *loss)
        case Call("if", (test, yes, no)):
            first, second = _signed_parts(yes, network), _signed_parts(no, network)
            return first and second and (call("if", test, first[0], second[0]), call("if", test, first[1], second[1]))
        case Call("*" | "/"):
            for base, power in factors(expr).items():
                others = factors(expr)
                others[base] -= 1
                rest = product(others)
                if power != 1 or (probe(rest, network) < 0).any():
                    continue
                if isinstance(base, Call) and base.op == "+":  # A term like n - 2 may keep its sign only with the rest.
                    return _signed_parts(call("+", *(distributed(term, rest) for term in base.args)), network)
                if parts := _signed_parts(base, network):
                    forward, reverse = (_ZERO if part == _ZERO else times(rest, part) for part in parts)
                    return forward, reverse
    return None if (values > 0).any() else (_ZERO, call("neg", expr))


def _counts_vacancies(row: int, network: Network) -> bool:
    """Whether the law is like k·(1 - on): it fills vacancies, and another reaction empties them again."""
    change = network.stoichiometry
    for base, power in factors(network.written_laws[row]).items():
        if power != 1 or not isinstance(base, Call) or base.op != "+" or base == network.written_laws[row]:
            continue
        total, *taken = base.args
        names = [_whole_multiple(term.args[0]) if isinstance(term, Call) and term.op == "neg" else "" for term in taken]
        if all(names) and not symbols(total) & network.index.keys():
            columns = [network.index[name] for name in names if name in network.index]
            if any(change[row, column] > 0 and (change[:, column] < 0).any() for column in columns):
                return True
    return False


def _only_hinders(loss: Expr, reaction: Reaction, network: Network) -> bool:
    """Whether the subtracted term reads only species outside the reaction, and so cannot be its reverse."""
    read = {
        name for name in symbols(loss) & network.index.keys() if network.stoichiometry[:, network.index[name]].any()
    }
    return bool(read) and not read & {*reaction.reactants, *reaction.products}


def _places(row: int, network: Network) -> float | None:
    """The capacity N, if the law counts vacancies as k·(N - x), k·N - k·x and r·x·(1 - x/N) do. None for k0 - k·x.

    That reading also needs another reaction that lowers x, or N = 1, or a reactant that starts at N - x molecules.
    """
    law, change = network.written_laws[row], network.stoichiometry
    start = network.parameters | network.initial_values
    taken_up = {network.species[column] for column in np.flatnonzero(change[row] < 0)}
    for base, power in factors(law).items():
        if power != 1 or not isinstance(base, Call) or base.op != "+":
            continue
        losses = [term.args[0] for term in base.args if isinstance(term, Call) and term.op == "neg"]
        totals = [term for term in base.args if not (isinstance(term, Call) and term.op == "neg")]
        if len(totals) != 1 or symbols(totals[0]) & taken_up:
            continue
        for loss in losses:
            shared = factors(totals[0]) & factors(loss)
            rest = factors(loss)
            rest.subtract(shared)
            for name in sorted(symbols(loss) & network.index.keys()):
                column = network.index[name]
                empty, one = (float(evaluate(base, start | {name: count})) for count in (0, 1))
                if change[row, column] <= 0 or not one < empty:
                    continue
                places = empty / (empty - one)
                counts = _whole_multiple(product(rest)) == name and (base != law or bool(shared) or places == 1)
                left = any(start[reactant] == places - start[name] for reactant in taken_up)
                emptied = (change[:, column] < 0).any()
                if (counts or (totals[0] == ONE and base != law)) and (emptied or places == 1 or left):
                    return places
    return None


def _whole_multiple(expr: Expr) -> str:
    """The name x if `expr` is x or a whole multiple such as 2*x, and else ""."""
    match expr:
        case Symbol(name):
            return name
        case Call("*", (Number(copies), Symbol(name))) if float(copies).is_integer():
            return name
    return ""
