"""Inputs are real numbers, and a count that is rounded is judged by what that does to the network."""

import json
import re

import pytest

import grnmsm_sim as gm
from grnmsm_sim.cli.information import network_information
from grnmsm_sim.models.readers.detection import read_model_text
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from support.model_files import codes, corpus, rates, sbml

INDUCED = "=> P; 4 + 16*I; P => ; P; P = 0; "


def read(text, **options):
    return read_model_text(sbml(text), **options)


def stored(network):
    return Network.from_dict(json.loads(json.dumps(network.to_dict())))


@pytest.mark.parametrize(
    "text",
    [
        INDUCED + "species $I = 1",
        INDUCED + "const species I = 1",
        INDUCED + "species I = 1",
        "I => I + P; 4 + 16*I; P => ; P; P = 0; I = 1",
        "=> P; g; P => ; P; P = 0; species $I = 1; g := 4 + 16*I",
        "=> P; g; P => ; P; P = 0; species $I = 1; g = 4 + 16*I",
    ],
)
@pytest.mark.parametrize("level", [0.1, 1.5, 1e-10, 1e12])
def test_a_species_that_nothing_changes_is_a_real_number(text, level):
    network = read(text, values={"I": level})
    exported = read_model_text(gm.to_sbml(network))
    for each in (network, read(text).with_values(I=level), stored(network), exported):
        assert rates(each)[0] == pytest.approx(4 + 16 * level, rel=1e-14)
        assert each.evaluate("I", each.initial_state) == level
        assert "I" in each.species and not each.notices
    assert {"name": "I", "initial": level, "role": "constant"} in network_information(network)[0]["species"]


def test_a_sweep_over_an_input():
    swept = gm.sweep(read(INDUCED + "species $I = 1"), {"I": [0.5, 1, 1.5]}, workers=1)
    assert [result.macrostates[0].mean["P"] for result in swept.results] == pytest.approx([12, 20, 28], rel=1e-4)


def test_an_input_survives_antimony():
    back = gm.load(gm.to_antimony(read(INDUCED + "species $I = 0.5")))
    assert (rates(back)[0], rates(back.with_values(I=0.25))[0]) == (12, 8)


def test_a_part_of_the_reactions_still_reads_counts_from_the_state():
    network = read("=> a; 1; => b; a; a = 6.2; b = 0")
    assert rates(network.replace(reactions=network.reactions[1:]), a=40) == [40]


def test_a_network_stored_with_a_rounded_input_stays_that_network():
    network = read(INDUCED + "species $I = 0.5")
    old = {key: value for key, value in network.to_dict().items() if key != "inputs"}
    back = Network.from_dict(old)
    assert (rates(back)[0], codes(back), back.to_dict()) == (20, ["rounded-count", "changed-model"], old)
    assert back.differences(network) == []
    assert (
        back.differences(network.with_values(I=2)) == stored(network).differences(network.with_values(I=0.6)) == ["I"]
    )


def test_mass_action_in_a_fraction_of_a_molecule_is_doubted():
    network = Network([Reaction("2 I -> a", rate=1), Reaction("I -> a", rate=1)], species={"I": 0.5}, fixed=["I"])
    assert (rates(network), codes(network)) == ([0, 0.5], ["changed-model"])


GENE = "off => on; off; on => off; on; => P; 9*on + 1; P => ; P; P = 0; "


@pytest.mark.parametrize(
    ("text", "change"),
    [
        (GENE + "off = 0.5; on = 0.5", "total of off, on is 2, not 1"),
        (GENE + "off = 0.3; on = 0", "is 0, not 0.3"),
        (GENE + "off = 1e-12; on = 0", "is 0, not 1e-12"),
        ("x => 2 x; x; x => ; x*x/50; x = 0.3", "'x' is 0, not 0.3"),
        ("=> x; x*(x - 1); x => ; x; x = 1.4", "'x' is 1, not 1.4"),
        ("x => ; x; x = 2.5", "'x' is 3, not 2.5"),
        ("=> x; k; x => ; x; x = 1.4; k = 10*x", "'k'.* is 10, not 14"),
        (GENE + "off = 0.7; on = 0.3", None),
        (GENE + "off = 100.4; on = 0", None),
        ("=> x; 1 + x; x => ; 2*x; x => y; x; x = 0.01; y = 0.4", None),
        ("=> m; p; => p; m; m => ; m; p => ; p; m = 0.2; p = 5", None),
    ],
)
def test_rounding_is_a_doubt_only_if_it_changes_the_network(text, change):
    network = read(text)
    assert "rounded-count" in codes(network)
    for each in (network, stored(network), read_model_text(gm.to_sbml(network))):
        doubts = [notice.message for notice in each.notices if notice.code == "changed-model"]
        assert len(doubts) == bool(change)
        assert not change or re.search(change, doubts[0])


def test_exact_does_not_vouch_for_a_changed_network():
    network = read(GENE + "off = 0.5; on = 0.5")
    assert not gm.exact(network).reliable
    assert gm.exact(network.with_values(off=1, on=0)).reliable


def test_an_error_carries_the_hint_about_moles():
    text = "unit substance = 1e-9 mole; a => ; a; a = 1e10"
    with pytest.raises(InputError, match=r"initial count of 'a'.*--system-size"):
        read(text)
    with pytest.raises(InputError, match=r"647\.$"):
        read(text, system_size=1)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("gardner_toggle_BIOMD507.xml", {"species_3": 1e-5}),
        ("cao_toggle_BIOMD483.xml", {"Da": 1, "Db": 1}),
        ("stem_cell_BIOMD203.xml", {"A": 88}),
    ],
)
def test_published_models_are_unchanged(name, values):
    assert not {"changed-model", "negative-rate"} & set(codes(gm.load(corpus("models") / name, values)))


def test_means_and_fixed_points_have_an_inputs_real_value():
    reactions = [Reaction("I -> I + P", rate=40), Reaction("P ->", rate=1)]
    network = Network(reactions, species={"I": 0.25})
    assert gm.exact(network).macrostates[0].mean == pytest.approx({"I": 0.25, "P": 10}, rel=1e-4)
    assert gm.fixed_points(network)[0].amounts["P"] == pytest.approx(10)
