"""Small model files for the readers' tests, and ways to compare what was read."""

import os
from pathlib import Path

import numpy as np
import pytest

ANTIMONY = """// A gene that represses itself as a dimer (café)
model dimer
  make: => a; g*free
  decay: a => ; k*a
  bind: free + 2 a => bound; h*free*a*(a - 1)/2
  unbind: bound => free + a + a; f*bound
  a = 5; free = 1; bound = 0
  g = 20; k = 1; h = 0.01; f = 2*k
end
"""

NET = """# The same gene (café)
begin parameters
    1 g  20  # Constant
    2 k  1
    3 h  0.01
    4 f  2*k  # ConstantExpression
end parameters
begin species
    1 a() 5
    2 free() 1
    3 bound() 0
end species
begin reactions
    1 0 1 synthesis #_R1
    2 1 0 k
    3 1,1,2 3 0.5*h
    4 3 1,1,2 f
end reactions
begin functions
    1 synthesis() g*open
end functions
begin groups
    1 open   2
    2 total  1,2*3
end groups
"""

BNGL = """begin model
begin parameters
  g 20
  k 1
  h 0.01
  f 2*k
end parameters
begin seed species  # café
  a() 5
  free() 1
end seed species
begin reaction rules
  free() -> free() + a()  g
  a() -> 0  k
  free() + a() + a() <-> \\
     bound()  h, f
end reaction rules
end model
"""


def _stochkit_reaction(name, kind, law, reactants, products):
    left, right = (
        "".join(f'<SpeciesReference id="{species}" stoichiometry="{copies}"/>' for species, copies in side.items())
        for side in (reactants, products)
    )
    tag = "Rate" if kind == "mass-action" else "PropensityFunction"
    return (
        f"<Reaction><Id>{name}</Id><Type>{kind}</Type><{tag}>{law}</{tag}>\n"
        f"<Reactants>{left}</Reactants><Products>{right}</Products></Reaction>\n"
    )


STOCHKIT = (
    "<Model><Description>café</Description><NumberOfReactions>4</NumberOfReactions>\n<ParametersList>\n"
    + "".join(
        f"<Parameter><Id>{name}</Id><Expression>{value}</Expression></Parameter>\n"
        for name, value in {"g": 20, "k": 1, "h": "pow(10, -2)", "f": "2*k"}.items()
    )
    + "</ParametersList>\n<ReactionsList>\n"
    + _stochkit_reaction("make", "customized", "g*free", {}, {"a": 1})
    + _stochkit_reaction("decay", "mass-action", "k", {"a": 1}, {})
    + _stochkit_reaction("bind", "mass-action", "h", {"free": 1, "a": 2}, {"bound": 1})
    + _stochkit_reaction("unbind", "mass-action", "f", {"bound": 1}, {"free": 1, "a": 2})
    + "</ReactionsList>\n<SpeciesList>\n"
    + "".join(
        f"<Species><Id>{name}</Id><InitialPopulation>{count}</InitialPopulation></Species>\n"
        for name, count in {"a": 5, "free": 1, "bound": 0}.items()
    )
    + "</SpeciesList></Model>\n"
)


def sbml(antimony_text, level=3, version=2):
    """SBML that the antimony package and libsbml write, so that no writer of ours is involved."""
    import antimony
    import libsbml

    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(antimony_text) >= 0, antimony.getLastError()
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    assert document.setLevelAndVersion(level, version, False)
    return libsbml.writeSBMLToString(document)


def corpus(name):
    if "GRNMSM_CORPUS" not in os.environ:
        pytest.skip("Set GRNMSM_CORPUS to the folder of public model files.")
    return Path(os.environ["GRNMSM_CORPUS"], name)


def codes(thing):
    return [notice.code for notice in (thing.warnings if hasattr(thing, "warnings") else thing.notices)]


def rates(network, **counts):
    """The propensities with the given counts, and the other species as they start."""
    state = [counts.get(name, start) for name, start in zip(network.species, network.initial_state, strict=True)]
    return network.propensities(state).tolist()


def jumps(network, species, states):
    """The total rate of each change of `species`, in `states` of them. Other species stay as they start."""
    columns = [network.index[name] for name in species]
    full = np.tile(network.initial_state, (len(states), 1))
    full[:, columns] = states
    found = {}
    for change, rate in zip(network.stoichiometry[:, columns], network.propensities(full).T, strict=True):
        found[tuple(change)] = found.get(tuple(change), 0) + rate
    return found


def assert_same_generator(first, second, names=None, rtol=1e-12):
    """`names` maps the first's species to the second's, by default in order."""
    names = names or dict(zip(first.species, second.species, strict=True))
    states = np.random.default_rng(0).integers(0, 40, (60, len(names)))
    ours, theirs = jumps(first, names, states), jumps(second, names.values(), states)
    assert ours.keys() == theirs.keys()
    for change, rate in ours.items():
        np.testing.assert_allclose(rate, theirs[change], rtol=rtol)
