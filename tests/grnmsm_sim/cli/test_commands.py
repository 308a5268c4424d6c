"""The command line, as a user meets it."""

import json

import pytest

import grnmsm_sim as gm
from support.commands import grnmsm

GENE = """model gene
  off -> on; kon * off
  on -> off; koff * on
  => a; 2 + 20 * on
  a => ; a
  off = 1; on = 0; a = 2; kon = 0.02; koff = 0.01
end
"""
QUICK = ("--seed", 1, "--precision", 0.05)
COMMANDS = ["run", "simulate", "analyze", "exact", "check", "rate", "sweep", "models", "info", "export"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gene.ant").write_text(GENE.replace("->", "=>"))
    return tmp_path


def test_run_leaves_its_three_files_and_never_overwrites_them(folder):
    outcome = grnmsm("run", "gene.ant", *QUICK, "--paths", "Lo", "Hi", "--json", "--quiet")
    data = outcome.json
    assert (outcome.status, outcome.err) == (0, "")
    assert {"method", "lag", "microstates", "timescales", "macrostates", "transition_matrix", "warnings"} <= data.keys()
    assert data["reliable"] is True and len(data["timescales"]) >= len(data["macrostates"]) == 2
    assert data["macrostates"][0].keys() >= {"name", "probability", "lifetime", "mean"}
    assert data["timescales"][0].keys() == {"value", "low", "high"}
    assert data["pathways"][0]["states"] == ["Lo", "Hi"]
    assert json.loads((folder / "gene-run/result.json").read_text()) == data
    assert "grnmsm run gene.ant" in (folder / "gene-run/report.html").read_text("utf-8")

    refused = grnmsm("run", "gene.ant", "--out", "gene-run")
    assert refused.status == 2 and "--resume" in refused.err
    assert grnmsm("analyze", "gene-run", "--json").json["timescales"] == data["timescales"]
    assert grnmsm("info", "gene-run", "--json").json["seed"] == 1

    mistyped = grnmsm("run", "gene.ant", *QUICK, "--paths", "Lo", "High")
    assert mistyped.status == 2 and "Did you mean 'Hi'" in mistyped.err
    assert (folder / "gene-run-2/result.json").exists()


def test_check_agrees_and_is_able_to_disagree():
    same, other = (grnmsm("check", "gene.ant", *QUICK, "--json", *more) for more in ((), ("--set-exact", "koff=0.015")))
    assert (same.status, same.json["agree"], other.status, other.json["agree"]) == (0, True, 1, False)
    assert (same.json["estimate"]["method"], same.json["exact"]["method"]) == ("ssa", "exact")


def test_simulate_then_analyze_prints_a_table():
    assert (
        grnmsm(
            "simulate", "gene.ant", "--trajectories", 20, "--time", 3000, "--dt", 1, "--seed", 2, "--out", "s.zarr"
        ).status
        == 0
    )
    outcome = grnmsm("analyze", "s.zarr", "--out", "again")
    assert "2 phenotypes" in outcome.out and "Lifetime" in outcome.out
    assert "Analyzing" in outcome.err and "Analyzing" not in outcome.out
    assert "Try --lag 2" in grnmsm("analyze", "s.zarr", "--lag", 2.3).err


def test_exact_rate_and_sweep():
    exact = grnmsm("exact", "gene.ant", "--set", "koff=0.03", "--json").json
    assert exact["timescales"][0] == dict.fromkeys(("value", "low", "high"), pytest.approx(20))
    rate = grnmsm("rate", "gene.ant", "--from", "off==1", "--to", "on==1", "--sampler", "exact", "--json").json
    assert (rate["mfpt"]["value"], rate["reliable"], rate["warnings"]) == (pytest.approx(50), True, [])
    assert grnmsm("sweep", "gene.ant", "--vary", "koff=0.01,0.03", "--out", "sweep.csv").status == 0


def test_info_shows_each_propensity_and_export_keeps_it():
    assert "ha*A00*a*(a - 1)/2" in grnmsm("info", "misa").out
    assert [model["name"] for model in grnmsm("models", "--json").json["models"]][:2] == ["misa", "ets"]
    assert grnmsm("export", "ets", "--out", "ets.xml").status == 0
    assert gm.load("ets.xml").species == gm.load("ets").species


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run mias", "Did you mean 'misa'"),
        ("run missing.xml", "missing.xml"),
        ("run misa --set frr=1", "Did you mean 'fr'"),
        ("run misa --set fr", "NAME=VALUE"),
        ("run misa --set fr=fast", "finite number"),
        ("run misa --set a=-3", "initial count"),
        ("run gene.ant --set kon=-1", "negative"),
        ("run misa --lag 0", "positive"),
        ("run misa --macrostates 0", "1 to"),
        ("run misa --observe a,c", "no species 'c'"),
        ("run misa --budget -1", "positive"),
        ("run misa --precision 2", "fraction"),
        ("run misa --workers 0", "at least 1"),
        ("run misa --seed -1", "whole number"),
        ("run misa --bins a-c", "'c'"),
        ("run misa --sampler tau", "invalid choice"),
        ("run misa --out gene.ant", "is a file"),
        ("run misa --scheduler nonsense://x", "scheduler"),
        ("simulate misa --out s.zarr --time 1 --dt 2", "longer than"),
        ("simulate misa --out s.zarr --time 1e30 --dt 1", "more than"),
        ("analyze nowhere.zarr", "no store"),
        pytest.param("exact pluripotency", "grnmsm run", marks=pytest.mark.verify),
        ("rate misa --from a>3", "--to"),
        ("rate misa --from a>>3 --to b>3", "Cannot read"),
    ],
)
def test_bad_input_is_one_message_that_names_the_cause(folder, words, cause):
    outcome = grnmsm(*words.split(), "--quiet")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err and outcome.err.count("\n") == 1
    assert [path.name for path in folder.iterdir()] == ["gene.ant"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(command):
    assert f"example:\n  grnmsm {command}" in grnmsm(command, "--help").out
