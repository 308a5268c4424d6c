"""What `info` says of a network and of a store, as JSON and as text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from grnmsm_sim.data.settings import EnsembleSettings, ReductionSettings
from grnmsm_sim.views.terminal import table
from ssa.errors import Notice
from ssa.model.expression import Symbol, symbols, to_text
from ssa.model.network import Network
from ssa.model.structure import find_structure
from ssa.model.treatment import Treatment

if TYPE_CHECKING:
    from ssa.storage.store import Store


def network_information(network: Network) -> tuple[dict[str, Any], str]:
    structure = find_structure(network)
    roles = dict.fromkeys(structure.proteins, "protein") | dict.fromkeys(structure.promoters, "promoter state")
    roles |= dict.fromkeys(structure.sinks, "sink") | dict.fromkeys(structure.constants, "constant")
    species = [[name, value, roles[column]] for column, (name, value) in enumerate(network.initial_values.items())]
    reactions = [
        [r.name, r.equation, to_text(law)] for r, law in zip(network.reactions, network.written_laws, strict=True)
    ]
    totals = [
        " + ".join(
            f"{weight:g} {network.species[column]}".removeprefix("1 ")
            for column, weight in zip(law.species, law.weights, strict=True)
        )
        + f" = {law.total:g}"
        for law in structure.conservations
    ]
    observables = {name: to_text(expr) for name, expr in network.observables.items()}
    parameters = {name: value for name, value in network.parameters.items() if name != network.clock}
    treatment = Treatment(network)
    timed = [name for name in parameters if name not in treatment.targets and symbols(treatment.live(Symbol(name)))]
    observables |= {name: to_text(network.definitions[name]) for name in timed}
    parameters = {name: value for name, value in parameters.items() if name not in timed}
    fast = _fast_pairs(network)
    data = {
        "name": network.name,
        "time_unit": network.time_unit,
        "species": [dict(zip(("name", "initial", "role"), row, strict=True)) for row in species],
        "parameters": {name: value if math.isfinite(value) else None for name, value in parameters.items()},
        "observables": observables,
        "conserved": totals,
        "reactions": [dict(zip(("name", "equation", "propensity"), row, strict=True)) for row in reactions],
        "events": [event.to_dict() for event in network.events],
        "fast": fast,
        "warnings": [vars(notice) for notice in network.notices],
    }
    named = any(name != equation for name, equation, _ in reactions)
    sections = [
        (["Species", "Initial", "Role"], [list(map(str, row)) for row in species]),
        (["Parameter", "Value"], [[name, f"{value:.12g}"] for name, value in parameters.items()]),
        (["Observable", "Definition"], [list(pair) for pair in observables.items()]),
        (["Conserved"], [[total] for total in totals]),
        (["Name", "Reaction", "Propensity"][not named :], [row[not named :] for row in reactions]),
        (["Event", "When", "Sets"], [[event.name, to_text(event.trigger), event.effect] for event in network.events]),
        (
            ["Fast in both directions", "Times faster than the proteins", "Where sampling needs it"],
            [[pair["equation"], f"{pair['speed']:.2g}", pair["reduction"]] for pair in fast],
        ),
    ]
    heading = f"{network.name}: {len(species)} species, {len(reactions)} reactions; time in {network.time_unit}"
    return data, "\n\n".join([heading, *(table(header, rows) for header, rows in sections if rows)])


def _fast_pairs(network: Network) -> list[dict[str, Any]]:
    from grnmsm_sim.models.stiffness import find_fast

    if network.treated or (fast := find_fast(network)) is None:
        return []
    how = "averaged" if fast.reduction.averages else "slowed"
    return [
        {"equation": pair.equation(network), "speed": float(speed), "reduction": how}
        for pair, speed in zip(fast.pairs, fast.speeds, strict=True)
    ]


def store_notices(store: Store) -> list[Notice]:
    """The warnings of the store's model, and one more if its fast reactions were reduced."""
    from grnmsm_sim.inference.reduced import ReducedPairs, uncorrected

    reduced = [uncorrected(ReducedPairs(**ReductionSettings.of(store.settings).reduction))] if store.reduction else []
    return [*store.network.notices, *reduced]


def store_information(store: Store) -> tuple[dict[str, Any], str]:
    rows, length = store.committed
    keys = ("method", "format_version", "software_version", "seed", "dt", "kernel", "complete", "species")
    data = {"store": store.location, "model": store.network.name, **{key: store.attributes[key] for key in keys}}
    data |= {"shape": list(store.array().shape), "time": max(length - 1, 0) * store.dt}
    data |= {"warnings": [vars(notice) for notice in store_notices(store)]}
    if store.method == "ssa":
        what = f"{rows:,} trajectories of {length:,} frames"
    else:
        walkers = EnsembleSettings.of(store.settings).walkers
        what = f"{rows:,} weighted-ensemble replicas of {walkers:,} walkers and {length:,} iterations"
    state = "complete" if store.complete else "unfinished; continue it with --resume"
    return data, f"{store.location}: {store.network.name}, {what}, every {store.dt:g}; seed {store.seed}; {state}"
