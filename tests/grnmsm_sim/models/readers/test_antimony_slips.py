"""Antimony as people type and paste it: read as it was meant, or refused with its line."""

import json
from pathlib import Path

import pytest

import grnmsm_sim as gm
from grnmsm_sim.models.readers.antimony import _Staging
from grnmsm_sim.models.readers.detection import read_model_text
from ssa.errors import InputError
from ssa.model.network import Network
from support.model_files import codes, rates, sbml

MODELS = Path(__file__).parents[3] / "fixtures" / "models"


@pytest.fixture
def read(tmp_path):
    """As `load`, but with libantimony in this process, which is quicker."""
    return lambda text: read_model_text(sbml(_Staging(tmp_path).prepared(text, tmp_path) + "\n"))


def mean(network):
    return gm.exact(network).macrostates[0].mean["P"]


@pytest.mark.parametrize(
    ("name", "values", "expected", "notices"),
    [
        ("repeated_label.ant", {}, 22, ["renamed"]),
        ("superscript.ant", {}, 1000, []),
        ("pasted_signs.ant", {}, 200, []),
        ("fixed_inducer.ant", {"I": 1.5}, 28, []),
        ("burst_size_unset.ant", {"n": 10}, 20, []),
    ],
)
def test_the_mean_is_the_one_that_was_meant(name, values, expected, notices):
    network = gm.load(MODELS / name, values)
    assert (mean(network), codes(network)) == (pytest.approx(expected, rel=1e-4), notices)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unit_after_number.ant", r"line 4, 'k = 0.001 s\^-1'.*comment"),
        ("burst_size_unset.ant", "n, which has no value"),
    ],
)
def test_refused_files(name, message):
    with pytest.raises(InputError, match=message):
        gm.load(MODELS / name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("=> P; 2·10⁻³ + P² + 4 ÷ 2 + 2**2", [15.002]),
        ("=> P;\u20095\u00ad0 – 3 ⋅ 2", [44]),
        ("Ø ⟶ P; 1\nP --> 0; P\n2×P ⇒ ⌀; P*(P - 1)", [1, 3, 6]),
        ("P ⇌ Q; 2*P - Q; Q = 1", [6, 1]),
        ("=> P; piecewise(1, P ≥ 3, 2)\nP is “my → protein³”", [1]),
        ("=> P; k*K; k = 2 per_min; K = 10 nM", [20]),
        ("unit rate = 1/second; => P; k*2 dimensionless; k = 2 rate; P has item", [4]),
        ("R: => P; 1\nR: => P; 2\nR_2: => P; 4\nR: => P; 8", [1, 2, 4, 8]),
        ("model a(x)\n R: => x; 1\nend\nmodel b(x)\n R: => x; 2\nend\nA: a(P); B: b(P)", [1, 2]),
        ("R: => P;\nR = 5", [5]),
        ("model a(x)\n R: => x; 1\nend\nA: a(P)\nA.R: => P; 7", [7]),
        ("=> P; 1\n_J0: => P; 2", [1, 2]),
        ("=> P; 1 + \\\n 2\nP notes ```a → b;\n k = 3 h-1```", [3]),
    ],
)
def test_what_is_certain_is_read(text, expected, read):
    assert rates(read(text + "\nP = 3")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *((f"k = {value}", "follows the number") for value in ("3.6 h-1", "2 s⁻¹", "2x10^3", "1d-3", "1_000", "2 pi")),
        *((f"k = {value}", "follows the number") for value in ("2 e-3", "3 second^-1", "5 nM/min", "2k", "0x10")),
        *((f"k = {value}", "power of ten") for value in ("2×10-3", "10-3", "2×103", "5–10")),
        ("=> P; 0.1 min-1 * P", "follows the number"),
        ("k = 2 per_min; j = 3 per_hour", "not converted"),
        ("k = 0·5", "decimal"),
        ("k = 5 ± 1", "'±'.*plus-minus"),
        ("k = 2½", "'½'"),
        ("Ca²⁺ => P; 1", "superscript"),
        ("k = 0.1 % make", "remainder"),
        ("P <-> Q; P", "both ways"),
        ("P → Q → R; P", "more than one arrow"),
        ("P + ∅ => Q; P", "whole side"),
        ("make: => P; k", "also labelled 'make'"),
        ("make: => P; 2; flux := make", "also labelled 'make'"),
        ("make = 5", "labels a reaction"),
        ("Q -| P", "changes no rate"),
        ('P is "one', "quotation mark"),
    ],
)
def test_what_is_not_certain_is_refused_with_its_line(line, message):
    with pytest.raises(InputError, match=f"line 3, .*{message}"):
        gm.load(f"/* one\ntwo */ make: => P; k\n{line}")


@pytest.mark.parametrize("outside", ["k = 5", "P => ; P"])
@pytest.mark.parametrize("star", ["", "*"])
def test_a_line_outside_the_model_is_not_dropped(outside, star):
    with pytest.raises(InputError, match=r"line 4.*outside the model 'm'"):
        gm.load(f"model {star}m()\n=> P; k; k = 1\nend\n{outside}")


def test_what_antimony_passes_over_is_told():
    network = gm.load("model a\n=> Q; 1\nend\nmodel b\n=> P; k; k = 1; P = 0\nk = 2\nend")
    assert (rates(network), codes(network)) == ([2], ["repeated-value", "several-models"])


def test_a_named_stoichiometry_is_a_parameter(read):
    network = read("=> n P; n; => n Q + Q; 1; m P -> Q; P - Q; n = 3; m = n - 1; P = 5; Q = 0")
    stored = Network.from_dict(json.loads(json.dumps(network.to_dict())))
    for each in (network, stored, read_model_text(gm.to_sbml(network)), read(gm.to_antimony(network))):
        assert each.parameters == {"n": 3, "m": 2}
        assert each.stoichiometry.tolist() == [[3, 0], [0, 4], [-2, 1], [2, -1]]
        changed = each.with_values(n=1).with_values(n=5)
        assert (changed.stoichiometry.tolist(), rates(changed)[0]) == ([[5, 0], [0, 6], [-4, 1], [4, -1]], 5)
    with pytest.raises(InputError, match=r"n = 2\.5 molecules"):
        network.with_values(n=2.5)


def test_a_sweep_over_a_burst_size(read):
    swept = gm.sweep(read("=> n P; 2; P => ; P; P = 0; n = 1"), {"n": [2, 5]}, workers=1)
    assert [result.macrostates[0].mean["P"] for result in swept.results] == pytest.approx([4, 10], rel=1e-4)
    assert not any("unused-setting" in codes(result) for result in swept.results)
