"""What goes wrong after a weighted ensemble has been sampled costs neither its data nor the truth of its verdict."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import grnmsm_sim as gm
from grnmsm_sim.discovery.cost import TooCostly
from grnmsm_sim.inference import checks
from grnmsm_sim.problems.passage import problem as passage
from grnmsm_sim.problems.steady.sampled import WeightedRun
from grnmsm_sim.results.codes import warn
from support.switches import slow_gene

GENE = slow_gene(1e-3, 1e-3)
QUICK = {"seed": 1, "workers": 1, "precision": 0.3, "walkers": 100}


def too_costly(*_, **__):
    raise TooCostly("The time is up.")


def codes(answer):
    return {notice.code for notice in answer.warnings}


@pytest.fixture(scope="module")
def result():
    return gm.run(GENE, sampler="we", **QUICK)


def test_the_flux_has_not_passed_where_wide_intervals_left_out_a_part_of_its_check(result, monkeypatch):
    assert result.checks["flux"] == "passed"
    monkeypatch.setattr(checks, "_WIDEST", 0)
    wide = gm.analyze(result.provenance["store"])
    assert wide.checks["flux"] == "not run" and codes(wide) == {"wide-interval"}


def test_the_tasks_of_a_screen_make_their_pilot_runs_at_the_same_time(monkeypatch):
    both = threading.Barrier(2, timeout=10)
    monkeypatch.setattr(passage.PassageProblem, "_make_plan", lambda _: both.wait())
    with ThreadPoolExecutor(2) as pool:
        plans = pool.map(lambda _: passage.PassageProblem(None, GENE, "off==1", "on==1", "", 0.1).plan, range(2))
        assert sorted(plans) == [0, 1]


def test_a_fresh_start_that_is_too_costly_leaves_the_data_in_hand(monkeypatch):
    prepare = WeightedRun.prepare
    monkeypatch.setattr(checks, "uneven_flux", lambda *_: [warn("uneven-flux", "In bursts.")])
    monkeypatch.setattr(
        WeightedRun, "prepare", lambda run, **how: too_costly() if "longest" in how else prepare(run, **how)
    )
    kept = gm.run(GENE, sampler="we", **QUICK)
    assert kept.method == "we" and "uneven-flux" in codes(kept)


def test_a_rate_of_an_earlier_release_is_resumed_even_if_its_basins_cannot_be_searched_for(tmp_path, monkeypatch):
    asked = {"out": tmp_path / "rate.zarr", "resume": True, **QUICK}
    first = gm.rate(GENE, "off==1", "on==1", **asked)
    header = tmp_path / "rate.zarr/zarr.json"
    content = json.loads(header.read_text())
    del content["attributes"]["settings"]["checks"]
    header.write_text(json.dumps(content))
    assert first.reliable and gm.rate(GENE, "off==1", "on==1", **asked).checks == first.checks
    monkeypatch.setattr(passage, "run_pilot", too_costly)
    again = gm.rate(GENE, "off==1", "on==1", **asked)
    assert again.mfpt == first.mfpt and not again.reliable and "basins-not-searched" in codes(again)
