"""`screen`: its times and their order, its findings, its folder, and what it refuses."""

import csv
import json
import math
import shutil
import time

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.problems.screen import methods
from grnmsm_sim.problems.screen.pilot import least_mean
from grnmsm_sim.problems.screen.ranking import reported
from grnmsm_sim.results.screen import Perturbation
from support.clusters import LOOPBACK
from support.commands import grnmsm
from support.switches import toggle, within

ENDS = "a-b>=30", "b-a>=30"
SMALL_ENDS = "a-b>=12", "b-a>=12"
# From an independent solver, for toggle(66, 65, 16), fastest first.
TIMES = [
    ({"a": 0.8, "b": 1.25}, 8.636),
    ({"a": 0.8}, 22.55),
    ({"b": 1.25}, 51.84),
    ({"a": 0.8, "b": 0.8}, 192.1),
    ({"a": 1.25, "b": 1.25}, 21250),
    ({"b": 0.8}, 271700),
    ({"a": 1.25}, 1.108e7),
    ({"a": 1.25, "b": 0.8}, 1.95e10),
]


def small():
    return toggle(28, 28, 7)


def codes(notices):
    return {notice.code for notice in notices}


def exact_time(network, changes, ends):
    return gm.rate(gm.perturbed(network, changes), *ends, sampler="exact").mfpt.value


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("screen") / "out"
    return gm.screen(toggle(66, 65, 16), *ENDS, fold=1.25, pairs=True, budget=600, workers=1, out=out), out


def test_the_toggle_is_solved_and_ranked(solved):
    data = solved[0].to_dict()
    assert data["reliable"]
    assert data["baseline"]["value"] == pytest.approx(1240, rel=1e-3)
    assert [row["changes"] for row in data["perturbations"]] == [changes for changes, _ in TIMES]
    assert [row["mfpt"]["value"] for row in data["perturbations"]] == pytest.approx([t for _, t in TIMES], rel=1e-3)


def test_a_lost_phenotype_is_said_in_words(solved):
    rows = solved[0].perturbations
    assert [codes(rows[i].findings) for i in (0, 3, 7)] == [{"start-removed"}, set(), {"target-removed"}]
    assert "removes the starting phenotype" in repr(solved[0])


def test_the_folder_has_the_table_and_both_figures(solved):
    answer, out = solved
    assert json.loads((out / "result.json").read_text()) == answer.to_dict()
    rows = list(csv.DictReader((out / "screen.csv").read_text().splitlines()))
    assert [row["change"] for row in rows[:2]] == ["no change", "a x0.8, b x1.25"]
    assert float(rows[1]["speedup"]) == pytest.approx(1240 / 8.636, rel=1e-3)
    assert (out / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_resuming_repeats_only_what_is_missing(solved, tmp_path, monkeypatch):
    out, solve, calls = shutil.copytree(solved[1], tmp_path / "out"), methods.solve_variant, []
    (out / "tasks/solve-1.json").write_text('{"seconds": 1, "ans')
    monkeypatch.setattr(
        methods, "solve_variant", lambda variant, *more: calls.append(variant.changes) or solve(variant, *more)
    )
    network, options = toggle(66, 65, 16), {"fold": 1.25, "pairs": True, "out": out, "workers": 1}
    assert gm.screen(network, *ENDS, resume=True, **options).to_dict() == solved[0].to_dict()
    assert calls == [{"a": 0.8}]
    with pytest.raises(gm.InputError, match="continue it with --resume"):
        gm.screen(network, *ENDS, **options)
    with pytest.raises(gm.InputError, match="--fold has changed"):
        gm.screen(network, *ENDS, resume=True, **options | {"fold": 2})
    with pytest.raises(gm.InputError, match="the model has changed"):
        gm.screen(toggle(66, 64, 16), *ENDS, resume=True, **options)


def test_names_stay_text(tmp_path):
    name = "=<b>$x$"
    reactions = [gm.Reaction(({}, {name: 1}), rate=5), gm.Reaction(({name: 1}, {}), rate=1)]
    gm.screen(gm.Network(reactions), f"`{name}`<=5", f"`{name}`>=12", fold=2, out=tmp_path)
    assert "<b>" not in (page := (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "could not be drawn" not in page
    assert f"\n'{name} x2," in (tmp_path / "screen.csv").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--fold", "1"], "above 1"),
        (["--fold", "nan"], "above 1"),
        (["--genes", "c"], "no species"),
        (["--genes", "P00"], "no reaction makes"),
        (["--to", "b"], "not a condition"),
        (["--to", "a>=20"], "overlap"),
        (["--resume"], "needs --out"),
        (["--budget", "0"], "positive"),
    ],
)
def test_bad_input_gets_one_message(words, cause):
    outcome = grnmsm("screen", "ets", "--from", "a-b>=15", "--to", "b-a>=15", "--quiet", *words)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_a_network_too_large_to_solve_is_refused_with_a_remedy():
    with pytest.raises(gm.InputError, match="Leave out --sampler exact"):
        gm.screen("pluripotency", "CDX2>=2000 and OCT4<=500", "OCT4>=2000", sampler="exact")


@pytest.mark.parametrize("delay", [0, 0.9])
def test_the_bound_holds_even_after_a_delay(delay):
    waits = delay + np.random.default_rng(1).exponential(1 - delay, (1000, 16))
    for end in (0.8, 5):
        bounds = np.array([least_mean(row) for row in np.minimum(waits, end)])
        assert (bounds > 1).mean() <= 0.025
        assert np.median(bounds) > 0.2
    # The usual bound, total time over the most arrivals that chance allows, fails after a delay.
    assert not delay or (np.minimum(waits, 0.8).sum(axis=1) / 3.7 > 1).all()


def test_a_bound_is_reliable_only_for_a_clear_loser():
    def bound(low):
        return Perturbation({"a": low}, gm.Estimate(2 * low, low, math.inf), True, "ssa")

    best = Perturbation({"b": 4}, gm.Estimate(100, 90, 110), True, "ssa")
    rows = reported([None, best, None, None], [bound(500), bound(10), bound(105), bound(200)])
    assert [(row.bound, row.reliable) for row in rows] == [(True, True), (False, True), (True, False), (True, True)]
    assert codes(rows[2].warnings) == {"undecided"}


def test_sampling_measures_the_contender_and_bounds_the_loser():
    network = small()
    found = gm.screen(network, *SMALL_ENDS, genes="b", fold=3, sampler="ssa", budget=20, seed=1, workers=1)
    up, down = found.perturbations
    assert (up.changes, up.reliable, codes(up.findings)) == ({"b": 3}, True, {"start-removed"})
    assert up.mfpt.covers(exact_time(network, up.changes, SMALL_ENDS))
    assert not up.mfpt.covers(exact_time(network, {"b": 1.5}, SMALL_ENDS))
    assert (down.bound, down.reliable, codes(down.findings)) == (True, True, {"target-removed"})
    assert up.mfpt.high < down.mfpt.low < exact_time(network, down.changes, SMALL_ENDS)


@pytest.mark.verify
@pytest.mark.parametrize("sampler", ["ssa", "we"])
def test_the_sampled_toggle_has_the_exact_order_and_times(sampler):
    found = gm.screen(toggle(66, 65, 16), *ENDS, fold=1.25, pairs=True, sampler=sampler, budget=120, seed=1)
    assert within(found.baseline, 1240, 0.1)
    for row, (changes, truth) in zip(found.perturbations[:4], TIMES, strict=False):
        assert row.reliable
        assert row.changes == changes
        assert within(row.mfpt, truth, 0.3)
        # Twice the truth is over four standard errors away, by the upper side: a removed start widens only the lower.
        assert row.mfpt.value * (row.mfpt.high / row.mfpt.value) ** 2 < 2 * truth
    for row in found.perturbations[4:]:
        truth = next(time for changes, time in TIMES if changes == row.changes)
        assert not row.reliable or (row.mfpt.low < truth if row.bound else within(row.mfpt, truth, 0.5))


@pytest.mark.verify
def test_intervals_cover_over_seeds():
    network, options = small(), {"fold": 1.25, "pairs": True}
    truth = {row.name: row.mfpt.value for row in gm.screen(network, *SMALL_ENDS, **options).perturbations}
    screens = [gm.screen(network, *SMALL_ENDS, sampler="ssa", budget=30, seed=seed, **options) for seed in range(10)]
    rows = [row for found in screens for row in found.perturbations if row.reliable and not row.bound]
    assert len(rows) >= 50
    assert np.mean([row.mfpt.covers(truth[row.name]) for row in rows]) >= 0.95 - 4 * math.sqrt(0.05 * 0.95 / len(rows))
    assert np.mean([row.mfpt.covers(1.25 * truth[row.name]) for row in rows]) < 0.5


@pytest.mark.verify
@pytest.mark.parametrize("sampler", [None, "exact", "we"])
def test_a_short_budget_is_kept(sampler):
    began = time.monotonic()
    found = gm.screen(toggle(66, 65, 16), *ENDS, pairs=True, sampler=sampler, budget=5, seed=1)
    assert time.monotonic() - began < 1.25 * 5 + 10
    assert all(row.warnings for row in found.perturbations if not row.reliable)


@pytest.mark.verify
def test_a_cluster_gives_the_same_answer():
    from distributed import Client

    options = {"fold": 1.25, "genes": "a", "sampler": "ssa", "budget": 120, "seed": 1}
    with Client(n_workers=1, threads_per_worker=2, **LOOPBACK) as client:
        there = gm.screen(small(), *SMALL_ENDS, scheduler=client, **options)
    assert there.to_dict() == gm.screen(small(), *SMALL_ENDS, workers=1, **options).to_dict()


@pytest.mark.verify
def test_pluripotency_is_ranked_and_the_best_two_agree_with_rate():
    network, ends = gm.load("pluripotency"), ("CDX2>=2000 and OCT4<=500", "OCT4>=2000 and CDX2<=500")
    found = gm.screen(network, *ends, budget=570, seed=1)
    assert [row.reliable for row in found.perturbations] == [True] * 16
    for row in found.perturbations[:2]:
        alone = gm.rate(gm.perturbed(network, row.changes), *ends, seed=2).mfpt
        assert max(alone.low, row.mfpt.low) <= min(alone.high, row.mfpt.high)
        assert alone.high < found.baseline.low
