"""Other exact simulators behind one interface, each in every exact mode that might be its fastest."""

import math
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grnmsm_sim.models.writers import to_sbml
from ssa.model.expression import Expr, Number, Symbol, evaluate, substitute, to_text
from ssa.model.network import Network
from ssa.model.reaction import Reaction

#: (trajectories, frames, dt, seed) to counts of shape (trajectories, frames, species), without the start.
Run = Callable[[int, int, float, int], NDArray[np.float64]]
Modes = Iterator[tuple[str, Run]]


def plain(network: Network) -> Network:
    """The same process with names that every peer reads, numbers for parameters, and no fixed species."""
    names = {name: f"s{network.index[name]}x" for name in network.species if name not in network.fixed}
    values: dict[str, Expr] = {name: Number(value) for name, value in network.parameters.items()}
    values |= {name: Number(float(network.initial_state[network.index[name]])) for name in network.fixed}
    values |= {old: Symbol(new) for old, new in names.items()}
    reactions = []
    for reaction, law in zip(network.reactions, network.laws, strict=True):
        left, right = (
            {names[name]: copies for name, copies in side.items() if name in names}
            for side in (reaction.reactants, reaction.products)
        )
        if reaction.rate is not None and len(left) == len(reaction.reactants):
            reactions.append(Reaction((left, right), rate=float(evaluate(reaction.rate, network.parameters))))
        else:
            reactions.append(Reaction((left, right), propensity=substitute(law, values)))
    species = {new: int(network.initial_state[network.index[old]]) for old, new in names.items()}
    return Network(reactions, species=species, name="model")


def _per_ordered_tuple(reaction: Reaction) -> float:
    """The rate constant for a propensity of k·n·(n-1), where ours is per combination."""
    assert reaction.rate is not None
    return float(evaluate(reaction.rate, {})) / math.prod(map(math.factorial, reaction.reactants.values()))


def _listed(side: dict[str, int]) -> list[str]:
    return [name for name, copies in side.items() for _ in range(copies)]


def _start(network: Network) -> dict[str, int]:
    return dict(zip(network.species, network.initial_state.tolist(), strict=True))


def rebop(network: Network) -> Modes:
    from rebop import Gillespie

    model = Gillespie()
    for reaction in network.reactions:
        rate = to_text(reaction.law) if reaction.rate is None else _per_ordered_tuple(reaction)
        model.add_reaction(rate, _listed(reaction.reactants), _listed(reaction.products))

    def runner(sparse: bool) -> Run:
        def one(frames: int, dt: float, seed: int) -> NDArray[np.float64]:
            model.gillespie.set_init(_start(network))  # Below the layer that builds an xarray for each trajectory.
            _, counts = model.gillespie.run(frames * dt, frames, params={}, seed=seed, sparse=sparse, var_names=None)
            return np.array([counts[name] for name in network.species]).T[1:]

        return lambda count, frames, dt, seed: np.array([one(frames, dt, seed + i) for i in range(count)])

    yield "sparse", runner(True)
    if len(network.species) < 10:
        yield "dense", runner(False)


def gillespy2(network: Network) -> Modes:
    import gillespy2 as peer

    model = peer.Model(name="model")
    model.add_species([peer.Species(name, count, mode="discrete") for name, count in _start(network).items()])
    for number, reaction in enumerate(network.reactions):
        # Counts are integers in its C++, so whole numbers are written as floats: b/25 would be rounded down.
        law = re.sub(r"(?<![\w.])(?<!e[-+])\d+(?![\w.])", r"\g<0>.0", to_text(reaction.law)).replace("^", "**")
        sides = {"reactants": dict(reaction.reactants), "products": dict(reaction.products)}
        if reaction.rate is not None:  # As a parameter, which is a double: 1/2 in C++ is 0.
            model.add_parameter(peer.Parameter(f"k{number}x", repr(_per_ordered_tuple(reaction))))
            factors = [f"({name}-{i}.0)" for name, copies in reaction.reactants.items() for i in range(copies)]
            law = "*".join([f"k{number}x", *factors])
        model.add_reaction(peer.Reaction(f"r{number}x", propensity_function=law, **sides))
    solver = peer.SSACSolver(model=model)

    def run(count: int, frames: int, dt: float, seed: int) -> NDArray[np.float64]:
        solver.model.timespan(np.arange(frames + 1) * dt)
        results = solver.run(number_of_trajectories=count, seed=seed)
        return np.array([[result[name][1 : frames + 1] for name in network.species] for result in results]).mT

    yield "C++ SSA", run


def roadrunner(network: Network) -> Modes:
    from roadrunner import RoadRunner

    model = RoadRunner(to_sbml(network))
    model.setIntegrator("gillespie")
    model.integrator.variable_step_size = False
    model.integrator.setValue("max_output_rows", 2**31 - 1)

    def one(frames: int, dt: float, seed: int) -> NDArray[np.float64]:
        model.reset()
        model.integrator.seed = seed
        return np.array(model.simulate(0, frames * dt, frames + 1, list(network.species)))[1:]

    yield "gillespie", lambda count, frames, dt, seed: np.array([one(frames, dt, seed + i) for i in range(count)])


def _add_mass_action(model: Any, name: str, reaction: Reaction) -> None:
    """Piece by piece: COPASI takes minutes to read a few hundred reactions as text."""
    added = model.createReaction(name)
    added.setReversible(False)
    for add, side in ((added.addSubstrate, reaction.reactants), (added.addProduct, reaction.products)):
        for species, copies in side.items():
            add(model.getMetabolite(species).getKey(), copies)
    added.setFunction("Mass action (irreversible)" if reaction.reactants else "Constant flux (irreversible)")
    for species in _listed(reaction.reactants):
        added.addParameterObject("substrate", model.getMetabolite(species))
    added.setParameterValue("k1" if reaction.reactants else "v", _per_ordered_tuple(reaction))


def copasi(network: Network) -> Modes:
    import basico

    model = basico.new_model(name="model", quantity_unit="#")
    basico.add_compartment("cell", 1.0, model=model)
    for name, count in _start(network).items():
        basico.add_species(name, "cell", initial_concentration=count, model=model)
    for number, reaction in enumerate(network.reactions):
        name = f"r{number}"
        scheme = " -> ".join(" + ".join(_listed(side)) for side in (reaction.reactants, reaction.products))
        if reaction.rate is not None:  # COPASI's own mass action, which it corrects to n·(n-1), is its fastest.
            _add_mass_action(model.getModel(), name, reaction)
        else:
            law = to_text(reaction.law)
            read = [species for species in network.species if species in law]
            function = f"law {law}"
            if function not in basico.get_functions().index:
                basico.add_function(function, law, type="irreversible", mapping=dict.fromkeys(read, "modifier"))
            mapping = {species: species for species in read}
            basico.add_reaction(name, f"{scheme}; {' '.join(read)}", function=function, mapping=mapping, model=model)
    model.getModel().forceCompile()

    def runner(method: str) -> Run:
        def one(frames: int, dt: float, seed: int) -> NDArray[np.float64]:
            settings = {"method": method, "seed": seed, "use_seed": True, "max_steps": 2**31 - 1, "automatic": False}
            table = basico.run_time_course(duration=frames * dt, intervals=frames, model=model, **settings)
            return table[list(network.species)].to_numpy()[1:]

        return lambda count, frames, dt, seed: np.array([one(frames, dt, seed + i) for i in range(count)])

    yield "direct", runner("directMethod")
    yield "Gibson-Bruck", runner("stochastic")


def _as_net(network: Network) -> str:
    """A network of mass-action reactions in BioNetGen's format."""

    def side(species: dict[str, int]) -> str:
        return ",".join(str(network.index[name] + 1) for name in _listed(species)) or "0"

    blocks = {
        "parameters": [f"k{row} {_per_ordered_tuple(each)!r}" for row, each in enumerate(network.reactions)],
        "species": [f"{name}() {count}" for name, count in _start(network).items()],
        "reactions": [
            f"{side(each.reactants)} {side(each.products)} k{row}" for row, each in enumerate(network.reactions)
        ],
    }
    return "".join(
        f"begin {name}\n" + "".join(f"{number} {line}\n" for number, line in enumerate(lines, 1)) + f"end {name}\n"
        for name, lines in blocks.items()
    )


def bngsim(network: Network) -> Modes:
    import bngsim as peer

    if all(reaction.rate is not None for reaction in network.reactions):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.net").write_text(_as_net(network))
            kind, model = ".net", peer.Model.from_net(f"{folder}/model.net")
    else:
        kind, model = "SBML", peer.Model.from_sbml_string(to_sbml(network))
    columns = [[name.removesuffix("()") for name in model.species_names].index(name) for name in network.species]

    def runner(codegen: bool | None) -> Run:
        simulator = peer.Simulator(model, method="ssa", codegen=codegen)

        def one(frames: int, dt: float, seed: int) -> NDArray[np.float64]:
            found = simulator.run((0, frames * dt), frames + 1, seed=seed, start="initial")
            return np.asarray(found.species)[1:, columns]

        return lambda count, frames, dt, seed: np.array([one(frames, dt, seed + i) for i in range(count)])

    yield f"{kind}, default", runner(None)
    yield f"{kind}, no codegen", runner(False)


PEERS = {"rebop": rebop, "bngsim": bngsim, "GillesPy2": gillespy2, "libroadrunner": roadrunner, "COPASI": copasi}
DISTRIBUTIONS = {
    "rebop": "rebop",
    "bngsim": "bngsim",
    "GillesPy2": "gillespy2",
    "libroadrunner": "libroadrunner",
    "COPASI": "python-copasi",
}
