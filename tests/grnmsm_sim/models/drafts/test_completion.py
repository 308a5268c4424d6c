"""Net rates, dummy species and laws that would take what is not there."""

import pytest

from grnmsm_sim.models.readers.detection import read_model_text
from ssa.errors import InputError
from ssa.model.structure import find_structure
from support.model_files import codes, rates, sbml


def read(text, **options):
    return read_model_text(sbml(text), **options)


@pytest.mark.parametrize(
    ("reaction", "forward", "reverse"),
    [
        ("a -> b; f*a - r*b", 12, 12),
        ("a -> b; -r*b + f*a", 12, 12),
        ("a -> b; f*(a - b/r)/(1 + a + b)", 12 / 11, 8 / 33),
        ("a -> b; f*a*(1 - b/(a*r))", 12, 8 / 3),
        ("2 a -> b; f*a*(a - 1)/2 - r*b", 30, 12),
        ("a -> b; f*a - zero*b", 12, 0),
        ("a -> b; net; net := f*a - r*b", 12, 12),
        ("compartment c = 1; species a in c, b in c; a -> b; c*(f*a - r*b)", 12, 12),
        ("a -> b; piecewise(f*a - r*b, a + b > 1, 0)", 12, 12),
        ("-> b; f*(10 - b); a => ; a", 20, 8),
        ("a -> ; f*(a - b); species b", 12, 8),
        ("3 a -> 2 a; a*(a - 1)*(f*(a - 2) - r)", 240, 90),
        ("a -> $b; f*a - r*b", 12, 12),
    ],
)
def test_a_net_rate_is_split(reaction, forward, reverse):
    network = read(reaction + "; a = 6; b = 4; f = 2; r = 3; zero = 0")
    assert rates(network)[:2] == pytest.approx([forward, reverse])
    assert (network.stoichiometry[0] == -network.stoichiometry[1]).all()
    assert codes(network) == ["split-reversible"]


@pytest.mark.parametrize(
    "text",
    [
        "2 a -> b; a*(a - 1)/2",
        "2 a -> ; a^2 - a",
        "a -> c; 3*a*(1 - c); c = 0",
        "a -> ; a*(1 - on); off => on; off; on => off; on; off = 1; on = 0",
        "-> b; 5*(1 - a^2/(4 + a^2)); a => ; a",
        "-> b; (a - b)^2; a => ; a",
        "-> b; (10 - 2*b)*(9 - 2*b); a => ; a",
        "-> a; 3*(1 - on); off => on; off; on => off; on; off = 1; on = 0",
    ],
)
def test_a_one_way_law_flagged_reversible_stays(text):
    network = read(text + "; a = 6; b = 4")
    assert len(network.reactions) == text.count(">")
    assert codes(network) == []


@pytest.mark.parametrize("free", ["1 - on", "10 - 2*on"])
def test_free_places_are_no_net_rate(free):
    network = read(f"-> on; 2*({free}); on -> ; on; on = 0")
    assert (len(network.reactions), codes(network)) == (2, ["kept-one-way"])


@pytest.mark.parametrize("law", ["ln((a + 1)/(b + 1))", "tanh(a - b - 0.5)", "a - 5.5"])
def test_a_net_rate_that_cannot_be_split_is_refused(law):
    with pytest.raises(InputError, match=r"'flip'.*cannot be split"):
        read(f"flip: a -> b; {law}; a = 1001; b = 0")


@pytest.mark.parametrize(
    ("text", "forward", "reverse"),
    [
        ("a + c => b; f*a*c - r*b; c = 2", 24, 12),
        ("=> a; 30 - r*a", 30, 18),
        ("=> a; 30 - r*a; a => b; a", 30, 18),
        ("=> a; 10 - a", 10, 6),
        ("=> a; f*(10 - a)", 20, 12),
        ("=> a; f*(7.5 - a); a => ; a", 15, 12),
        ("a => ; f*a - 4", 12, 4),
        ("a => b; f*(a - b); b => a; b", 12, 8),
        ("compartment c = 1; species a in c; => a; c*(30 - r*a); a => ; a", 30, 18),
        ("=> a; 4*I - r*a; species $I = 0.5", 2, 18),
    ],
)
def test_a_net_rate_marked_irreversible_is_split(text, forward, reverse):
    network = read(text + "; a = 6; b = 4; f = 2; r = 3")
    assert rates(network)[:2] == pytest.approx([forward, reverse])
    assert (network.stoichiometry[0] == -network.stoichiometry[1]).all()
    assert codes(network) == ["split-reversible"]


@pytest.mark.parametrize(
    ("text", "notices"),
    [
        ("=> x; k*(1 - x); x => ; x", []),
        ("=> x; k - k*x; x => ; x", []),
        ("=> x; k*(1 - x)", []),
        ("a => x; k*(3 - x); a = 3", []),
        ("=> x; max(0, 7 - k*x)", []),
        ("a => ; k*(a - x); => a; 1; => a + x; 1; a + x => ; x; a = 0", []),
        ("=> x; k*(x + 1)*(1 - x/64); x => ; x", ["kept-one-way"]),
        ("=> x; k*(50 - x); x => ; x", ["kept-one-way"]),
        ("=> a; 5 - k*x; => x; 1; a = 0", ["negative-rate"]),
    ],
)
def test_an_irreversible_law_that_is_no_net_rate_stays(text, notices):
    network = read(text + "; x = 0; k = 2")
    assert (len(network.reactions), codes(network)) == (text.count("=>"), notices)


def test_system_size_reaches_both_directions():
    assert rates(read("a -> 2 b; 2*a - 3*b*b; a = 0.6; b = 0.4", system_size=10)) == pytest.approx([12, 3.6])


@pytest.mark.parametrize("start", [0, 1, 1000])
@pytest.mark.parametrize("end", ["source", "sink"])
def test_a_dummy_source_is_held(start, end):
    network = read(f"source => a; 5; a => {end}; a; source = {start}; a = 0; sink = 0")
    assert (network.fixed, codes(network)) == (("source",), ["dummy-source"])
    assert find_structure(network).dynamic == (network.index["a"],)


@pytest.mark.parametrize("text", ["=> a; 2; a => ; 1", "=> a; 2; a => b; 1; b => ; b; b = 0"])
def test_a_law_that_forgot_its_reactant_is_a_doubt(text):
    assert codes(read(text + "; a = 5")) == ["dummy-source", "changed-model"]


def test_an_unread_species_that_cannot_run_out_still_changes():
    network = read("off => on; 1 - on; on => off; on; off = 1; on = 0")
    assert (network.fixed, codes(network)) == ((), [])


def test_a_square_for_a_pair_is_kept_with_a_notice():
    network = read("=> a; 1; 2 a => ; a^2; a = 1")
    assert (rates(network), codes(network)) == ([1, 1], ["may-go-negative"])
