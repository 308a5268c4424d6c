"""`load`, telling formats apart, and files as people save them."""

import gzip
import subprocess
import sys
from functools import cache

import pytest

from grnmsm_sim.files.text import decode
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.readers.detection import read_model
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from support.model_files import ANTIMONY, NET, STOCHKIT, assert_same_generator, codes, rates, sbml

DIMER = Network(
    [
        Reaction("-> a", propensity="g*free"),
        Reaction("a ->", rate="k"),
        Reaction("free + 2 a -> bound", rate="h"),
        Reaction("bound -> free + 2 a", rate="f"),
    ],
    species={"a": 5, "free": 1, "bound": 0},
    parameters={"g": 20, "k": 1, "h": 0.01, "f": "2*k"},
)
SAME_NAMES = {name: name for name in DIMER.species}


@cache
def text_of(kind):
    known = {"antimony": ANTIMONY, "net": NET, "stochkit": STOCHKIT}
    return known.get(kind) or sbml(ANTIMONY, *{"level2": (2, 4), "level3": (3, 1)}[kind])


@pytest.mark.parametrize("kind", ["antimony", "net", "stochkit", "level2", "level3"])
def test_each_format_is_told_from_its_content_and_settings_propagate(kind, tmp_path):
    path = tmp_path / "model.dat"
    path.write_text(text_of(kind), encoding="utf-8")
    network = load(path, k=3)
    assert_same_generator(DIMER.with_values(k=3), network, SAME_NAMES)
    assert network.parameters["f"] == 6
    assert rates(network) == pytest.approx([20, 15, 0.1, 0])
    with pytest.raises(AssertionError):
        assert_same_generator(DIMER.with_values(k=3, h=0.02), network, SAME_NAMES)


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").replace("  ", "\t").encode("cp1252"),
    "old mac, pasted": lambda text: ("\n" + text).replace("\n", "\r").replace("  ", "\u00a0").encode(),
}


def test_one_stray_byte_spoils_no_other_accent():
    assert decode("gène protéine ".encode() + b"\xe9") == "gène protéine \ufffd"
    assert decode("gène protéine".encode("cp1252")) == "gène protéine"


@pytest.mark.parametrize("kind", ["antimony", "net", "stochkit", "level3"])
@pytest.mark.parametrize("way", SAVED)
def test_encodings_read_like_the_clean_file(kind, way, tmp_path):
    path = tmp_path / "mon modèle.XML"
    path.write_bytes(SAVED[way](text_of(kind)))
    assert_same_generator(DIMER, load(str(path)), SAME_NAMES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (gzip.compress(b"a -> b; k", mtime=0), "gzip"),
        (b"PK\x03\x04", "COMBINE"),
        (b"time,a\n0,1\n", "does not look like a model"),
        (b"<!DOCTYPE html><html><br></html>", "web page"),
        (b"<COPASI/>", "Export SBML"),
        (b"<sbml><model>", "cut short"),
        (b'<!DOCTYPE sbml [<!ENTITY x SYSTEM "note.txt">]><sbml>&x;</sbml>', "entities"),
        (b"<sbml>" + b"<a>" * 1000, "nested"),
    ],
)
def test_what_is_no_model_is_named(content, message, tmp_path):
    (tmp_path / "model.xml").write_bytes(content)
    with pytest.raises(InputError, match=rf"model\.xml: .*{message}"):
        load(tmp_path / "model.xml")


def test_a_file_beyond_the_limit_is_not_read(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(60_000_000)
    with pytest.raises(InputError, match="50 MB"):
        read_model(tmp_path / "big")


def test_unknown_names_get_a_suggestion(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "switch.net").write_text(NET, encoding="utf-8")
    for model, hint in {"missa": "'misa'", "switch": "'switch.net'", "swich.net": "'switch.net'"}.items():
        with pytest.raises(InputError, match=f"Did you mean {hint}"):
            load(model)
    with pytest.raises(InputError, match="Did you mean 'bound'"):
        load("switch.net", bund=1)
    with pytest.raises(InputError, match="folder"):
        load(tmp_path)
    with pytest.raises(InputError, match="not int"):
        load(3)
    assert load("switch.net").name == "switch"


def test_a_network_is_passed_through():
    assert load(DIMER) is DIMER
    assert load(DIMER, {"g": 1}, a=2).initial_state[0] == 2


def test_a_built_in_needs_no_format_library():
    code = "import sys; from grnmsm_sim.models.loader import load; load('misa', fr=1); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"libsbml", "antimony"} & set(modules)


def test_system_size_converts_each_order():
    text = (
        "=> x; v; x => ; k*x; 2 x => y; h*x^2; y => ; k/(1 + x)*y; x = 0.25; y = 0; v = 2; k = 3; h = 5; s := x + 2*y"
    )
    network = load(text, system_size=100)
    assert network.initial_state.tolist() == [25, 0]
    assert rates(network, x=10, y=7) == pytest.approx([200, 30, 5 * 10 * 9 / 100, 3 * 7 / 1.1])
    assert network.evaluate("s", [10, 7]) == 24
    assert codes(network) == []
    assert network.with_values(system_size=1000).initial_state[0] == 250
    assert load(text, system_size=100, x=3).initial_state[0] == 3


def test_system_size_converts_mass_action():
    assert rates(load(DIMER, system_size=10), a=4) == pytest.approx([200, 4, 0.01 * 10 * 6 / 100, 0])
    with pytest.raises(InputError, match="system size"):
        load(DIMER, system_size=0)
