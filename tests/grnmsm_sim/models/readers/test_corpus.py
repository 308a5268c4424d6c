"""Public model files, against libroadrunner, each other and the built-ins. They are found by $GRNMSM_CORPUS."""

from importlib.util import find_spec

import numpy as np
import pytest

from grnmsm_sim.models.loader import load
from grnmsm_sim.models.readers.detection import read_model_text
from grnmsm_sim.models.writers import to_antimony, to_sbml
from ssa.errors import InputError
from ssa.model.structure import find_structure
from support.model_files import assert_same_generator, codes, corpus, sbml

NOTICES = {
    "CaOscillate_Sat.net": {"rounded-count"},
    "Ex_MISA.net": set(),
    "cao_toggle_BIOMD483.xml": {"moles-as-counts", "dummy-source", "nothing-fires"},
    "dimer_decay_stochkit.xml": set(),
    "eSC_f10.net": set(),
    "exclusive_switch_I.net": set(),
    "gardner_toggle_BIOMD507.ant": {"moles-as-counts"},
    "gardner_toggle_BIOMD507.xml": {"moles-as-counts"},
    "gene_expression_if.net": set(),
    "genetic_switch.net": set(),
    "repressilator_BIOMD012.xml": set(),
    "schlogl.net": set(),
    "schlogl_BIOMD485.xml": {"moles-as-counts", "dummy-source"},
    "schlogl_stochkit.xml": set(),
    "stem_cell_BIOMD203.xml": {"split-reversible", "rounded-count"},
    "toggle_stochss.sbml": {"moles-as-counts"},
}


def model(name, **values):
    return load(corpus("models") / name, values)


@pytest.mark.parametrize("name", NOTICES)
def test_each_loads_and_survives_both_writers(name):
    network = model(name)
    assert set(codes(network)) == NOTICES[name]
    for write in (to_sbml, to_antimony):
        back = read_model_text(write(network))
        assert_same_generator(network, back)
        assert back.initial_state.tolist() == network.initial_state.tolist()


def test_the_real_cause_is_named():
    with pytest.raises(InputError, match="C_A_x, which has no value"):
        model("modular_bistable_antimony.txt")
    assert len(model("modular_bistable_antimony.txt", C_A_x=0).reactions) == 15
    assert codes(model("schlogl.net", k1=1)) == ["unused-setting"]
    assert "nothing-fires" not in codes(model("cao_toggle_BIOMD483.xml", Da=1, Db=1))


def test_twins():
    assert_same_generator(model("schlogl.net"), model("schlogl_stochkit.xml"), {"X": "S1"})
    assert_same_generator(model("gardner_toggle_BIOMD507.xml"), model("gardner_toggle_BIOMD507.ant"))
    names = {"R1": "species_1", "R2": "species_2"}
    assert_same_generator(model("genetic_switch.net"), model("gardner_toggle_BIOMD507.xml"), names)


def promoter_names(prefix):
    """The .net file writes the repressor's digit first."""
    return {f"Gene{gene}_{sites}": prefix.format(gene) + sites[::-1] for gene in "AB" for sites in ("00", "01", "10")}


def test_exmisa():
    assert_same_generator(model("Ex_MISA.net"), load("exmisa"), promoter_names("{}") | {"A": "a", "B": "b"})


@pytest.mark.skipif(find_spec("bionetgen") is None, reason="Needs the bngl extra.")
def test_the_bngl_twin():
    names = promoter_names("Gene{}_") | {"A": "A", "B": "B"}
    assert_same_generator(model("Ex_MISA.net"), model("exmisa_webng.bngl"), names)


def bound_proteins(network):
    """Each species under a name that the two files share: a protein's label, or a gene and what is bound to it."""
    found = find_structure(network)
    names = {column: network.labels[column] for column in found.proteins}
    change = network.stoichiometry
    for group in found.promoter_groups:
        members = list(group.species)
        making = [row for row, r in enumerate(network.reactions) if r.reactants == {network.species[members[0]]: 1}]
        gene = next(network.labels[change[row].argmax()] for row in making if change[row].min() == 0)
        pending = [column for column in members if network.initial_state[column]]
        names[pending[0]] = (gene, frozenset())
        for column in pending:
            for step in change[(change[:, column] < 0) & (change[:, found.proteins] < 0).any(axis=1)]:
                if (bound := step.argmax()) not in names:
                    taken = frozenset(network.labels[protein] for protein in found.proteins if step[protein])
                    names[bound] = (gene, names[column][1] | {taken})
                    pending.append(bound)
    return {name: network.species[column] for column, name in names.items()}


def test_pluripotency():
    theirs, ours = model("eSC_f10.net"), load("pluripotency")
    left, right = bound_proteins(theirs), bound_proteins(ours)
    assert len(left) == len(right) == 88
    assert_same_generator(theirs, ours, {left[name]: right[name] for name in left})


@pytest.mark.verify
def test_propensities_are_roadrunners():
    roadrunner = pytest.importorskip("roadrunner")
    files = [path for path in corpus("models").iterdir() if "BIOMD" in path.name or path.suffix == ".sbml"]
    files += [path for path in corpus("dsmts").glob("*.xml") if "<event" not in path.read_text()]
    assert len(files) > 40
    random = np.random.default_rng(0)
    for path in files:
        network, text = load(path), path.read_text(encoding="utf-8")
        runner = roadrunner.RoadRunner(sbml(text) if path.suffix == ".ant" else text)
        written = [network.written_values[name] for name in network.species]
        assert [runner[name] for name in network.species] == pytest.approx(written), path.name
        names = runner.model.getReactionIds()
        for state in random.integers(0, 50, (5, len(network.species))):
            for name, count in zip(network.species, state, strict=True):
                runner[name] = network.inputs.get(name, float(count))
            ours = dict(
                zip((reaction.name for reaction in network.reactions), network.propensities(state), strict=True)
            )
            net = [ours.pop(name) - ours.pop(f"{name}_reverse", 0) for name in names]
            assert not ours, path.name
            np.testing.assert_allclose(net, [runner[name] for name in names], rtol=1e-12, err_msg=path.name)
