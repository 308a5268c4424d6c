"""`sensitivity`: solved and fitted, against known values; its verdict, its ranges, and what it writes."""

import csv
import json
import math
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.analyses.control.answer import find_sensitivities
from grnmsm_sim.planning.job import Job
from support import control, networks
from support.commands import grnmsm
from support.results import HOSTILE
from support.seeds import over_seeds


@cache
def solved():
    return gm.sensitivity(control.model("toggle"), rate_error="0.5%")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("control") / "run"
    gm.run(control.model("toggle"), sampler="ssa", precision=0.1, seed=1, out=out, workers=1)
    return out


def codes(answer):
    return {notice.code for notice in answer.warnings}


def test_solved_values_are_the_known_ones():
    answer = solved()
    assert (answer.method, answer.provenance["derivatives"], answer.reliable) == ("exact", "solved", True)
    assert control.error(answer, control.KNOWN["toggle"]) < 0.01
    assert all(rule.holds and abs(rule.found - rule.expected) < 1e-3 for rule in answer.sum_rule.values())
    assert answer["t2"]["I"].value == 0 and "zero-parameter" in codes(answer)


def test_bare_rates_of_a_gene_that_flips():
    answer = gm.sensitivity(networks.telegraph())
    assert answer["t2"]["off -> on"].value == pytest.approx(-0.25, abs=1e-4)
    assert answer["t2"]["on -> off"].value == pytest.approx(-0.75, abs=1e-4)
    assert answer["t2"]["a ->"].value == pytest.approx(0, abs=1e-4)


def test_sensitivities_of_a_thousand_are_solved_too():
    network = gm.load("=> a; b + v * a^2.5 / (K^2.5 + a^2.5); a => ; a; a = 910; b = 598; v = 3500; K = 2310")
    answer = gm.sensitivity(network, sampler="exact")
    up, down = (gm.exact(network.with_values(K=2310 * math.exp(step))).timescales[0].value for step in (1e-5, -1e-5))
    assert answer.reliable and max(abs(answer[f"lifetime {name}"]["K"].value) for name in answer.result.names) > 500
    assert answer["t2"]["K"].value == pytest.approx(math.log(up / down) / 2e-5, rel=0.01)


def test_a_plain_run_gives_them_too(folder):
    answer, truth = gm.sensitivity(folder, workers=1), control.values(solved())
    assert (answer.method, answer.provenance["derivatives"], answer.reliable) == ("ssa", "splines", True)
    assert control.error(answer, truth) < 0.05
    assert all(control.covered(answer, truth).values())
    wrong = {name: {key: 1.15 * value for key, value in row.items()} for name, row in truth.items()}
    assert not all(control.covered(answer, wrong).values())


@pytest.mark.verify
def test_a_weighted_run_gives_them_too():
    network = networks.schloegl()
    truth = control.values(gm.sensitivity(network, sampler="exact"))
    answer = gm.sensitivity(network, sampler="we", precision=0.2, seed=1, workers=1)
    assert (answer.method, answer.reliable) == ("we", True)
    assert control.error(answer, truth) < 0.05
    assert all(control.covered(answer, truth).values())


def test_frames_of_another_network_miss_the_sum_rule(folder):
    result = gm.open(folder / "result.npz")
    answer = gm.sensitivity(replace(result, network=result.network.with_values(K=15)), workers=1)
    assert not answer.reliable and "sum-rule" in codes(answer)
    assert not answer.sum_rule["t2"].holds and answer.sum_rule["t2"].found < -1.2


def test_doubts_of_the_run_stay(folder):
    result = replace(gm.open(folder / "result.npz"), reliable=False, warnings=(gm.Notice("few-crossings", "Few."),))
    answer = gm.sensitivity(result, workers=1)
    assert not answer.reliable and "few-crossings" in codes(answer)


def test_without_time_there_is_no_number(folder):
    answer = find_sensitivities(gm.open(folder / "result.npz"), Job.local, 0)
    assert (answer.reliable, answer.sensitivities, codes(answer)) == (False, {}, {"out-of-time"})
    assert "none to give" in repr(answer)


def test_a_range_ends_where_the_worst_error_of_that_size_leads():
    answer, name = solved(), "lifetime Hi/Lo"
    slopes, network = control.values(answer)[name], control.model("toggle")
    size = math.log(1.005) / math.hypot(*slopes.values())
    moved = network.with_values({key: network.parameters[key] * math.exp(size * s) for key, s in slopes.items()})
    assert answer.ranges[name].first_order and "beyond-first-order" not in codes(answer)
    assert answer.ranges[name].high == pytest.approx(gm.exact(moved)["Hi/Lo"].lifetime.value, rel=0.01)
    assert answer.ranges[name].high > 1.2 * answer.ranges[name].value


def test_the_command_on_a_run(folder, tmp_path):
    done = grnmsm("sensitivity", folder, "--rate-error", "10%", "--json", "--workers", 1, "--out", tmp_path / "out")
    data = done.json
    assert (done.status, data["reliable"], data["rate_error"]) == (0, True, 0.1)
    assert set(data["sensitivities"]["lifetime Hi/Lo"]["ga"]) == {"value", "low", "high"}
    assert not data["ranges"]["t2"]["first_order"] and "beyond-first-order" in done.err
    assert 0 < data["ranges"]["probability Hi/Lo"]["low"] < data["ranges"]["probability Hi/Lo"]["high"] < 1
    assert json.loads((tmp_path / "out/result.json").read_text()) == data
    assert "What controls it" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    text = grnmsm("sensitivity", folder / "trajectories.zarr", "--workers", 1).out
    assert "(reliable)" in text and "The sum rule holds" in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--rate-error", "10"], "percentage"),
        (["--rate-error", "much"], "percentage"),
        (["--set", "ga=3"], "Leave out --set"),
        (["--sampler", "we"], "Leave out --sampler"),
    ],
)
def test_bad_input(folder, words, cause):
    done = grnmsm("sensitivity", folder, *words)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err


def test_what_has_no_parameters_is_refused(folder, tmp_path):
    assert "holds no run" in grnmsm("sensitivity", tmp_path).err
    with pytest.raises(gm.InputError, match="without a model"):
        gm.sensitivity(replace(gm.open(folder / "result.npz"), network=None))


def test_a_run_outlives_its_sensitivities_and_says_so(tmp_path, monkeypatch):
    def fail(*arguments):
        raise MemoryError("no room")

    module = sys.modules[gm.run.__module__]
    monkeypatch.setattr(module, "find_sensitivities", fail)
    monkeypatch.setattr(module, "_DRAWING", 0)
    result = gm.run(control.model("toggle"), sampler="ssa", precision=0.1, seed=1, out=tmp_path, workers=1)
    assert result.reliable and "no-sensitivities" in codes(result) & codes(gm.open(tmp_path / "result.npz"))
    assert "MemoryError: no room" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_phenotype_has_nothing_to_control():
    answer = gm.sensitivity(networks.network(("-> a", 5), ("a ->", 1)), rate_error=0.1)
    assert answer.reliable and not answer.sensitivities and "nothing-to-control" in codes(answer)


def test_equal_timescales_get_intervals_that_hold_both_sides():
    flips = [(f"{a}{gene} -> {b}{gene}", 0.01) for gene in "12" for a, b in (("on", "off"), ("off", "on"))]
    answer = gm.sensitivity(networks.network(*flips, ("-> a", 2), ("a ->", 1), on1=1, on2=1))
    assert "equal-timescales" in codes(answer)
    assert answer["t2"]["on1 -> off1"].covers(0) and answer["t2"]["on1 -> off1"].covers(-0.5)


def test_names_stay_text(tmp_path):
    equations = ("off -> on", "on -> off", "on -> on + a", "a ->")
    reactions = [gm.Reaction(e, rate=r, name=n) for e, r, n in zip(equations, (0.01, 0.03, 9, 1), HOSTILE, strict=True)]
    answer = gm.sensitivity(gm.Network(reactions, species={"off": 1}), out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "could not be drawn" not in page and "\x1b" not in repr(answer)
    with (tmp_path / "sensitivities.csv").open(encoding="utf-8-sig") as file:
        assert "'" + HOSTILE[2] in [row["parameter"] for row in csv.DictReader(file)]
    assert np.isfinite(answer.to_pandas()["sensitivity"]).all()


@pytest.mark.verify
@pytest.mark.parametrize("name", ["misa", "rare_toggle"])
def test_larger_networks_are_solved_to_the_known_values(name):
    answer = gm.sensitivity(control.model(name), sampler="exact", max_count=30 if name == "misa" else None, budget=300)
    print(f"{name}: {control.error(answer, control.KNOWN[name]):.2%}")
    assert answer.reliable and control.error(answer, control.KNOWN[name]) < 0.01


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "sampler", "precision", "allowed"),
    [("toggle", "ssa", 0.05, 0.05), ("misa", "ssa", 0.05, 0.05), ("rare_toggle", "we", 0.15, 0.1)],
)
def test_intervals_cover_over_30_seeds(name, sampler, precision, allowed):
    runs = over_seeds(control.sampled, 30, name=name, sampler=sampler, precision=precision)
    reliable, errors, right, wrong = map(np.array, zip(*runs, strict=True))
    print(f"{name}: {reliable.sum()} reliable; errors {np.median(errors):.1%}, at worst {errors.max():.1%}")
    print(f"{right.sum()} of {right.size} cover; {wrong.sum()} cover values that are a fifth too large")
    assert reliable.sum() >= 28 and errors[reliable].max() < allowed
    assert right.mean() >= 0.93 > wrong.mean()
