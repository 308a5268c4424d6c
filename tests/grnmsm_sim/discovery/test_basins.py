"""The search for basins does not depend on what else is in the network, and says when a part of it did not run."""

import json
from pathlib import Path

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.discovery import basins, fixed_points, holding, settling
from grnmsm_sim.discovery.basins import find_basins
from grnmsm_sim.discovery.pilot import run_pilot
from grnmsm_sim.planning.job import start_job
from ssa.simulator import Stopped
from support.switches import slow_gene, toggle

PADDED = Path(__file__).parents[2] / "fixtures" / "cases" / "padded.ant"
SWITCH = "=> x; 2 + 1500 * x^6 / (800^6 + x^6); x => ; x; x = 0\n"


def among_genes(count, making="{level}"):
    laws = [making.format(level=5 + gene, own=f"g{gene}") for gene in range(count)]
    return gm.load(SWITCH + "".join(f"=> g{i}; {law}; g{i} => ; g{i}; g{i} = 0\n" for i, law in enumerate(laws)))


def search(network, budget=60):
    with start_job(1, budget, 1, None, False) as job:
        return find_basins(job, gm.Simulator(network))


def codes(answer):
    return {notice.code for notice in answer.warnings}


@pytest.mark.parametrize("network", [lambda: gm.load(PADDED), lambda: among_genes(40)], ids=["constants", "genes"])
def test_a_far_basin_is_found_among_many_species(network):
    with start_job(1, 10, 1, None, False) as job:
        pilot = run_pilot(job, network())
    column = pilot.simulator.network.index["x"]
    levels = sorted(np.mean(states, axis=0)[column] for states in pilot.basins.holding.landmarks)
    assert levels == pytest.approx([2, 1460], rel=0.05, abs=1.5)
    assert pilot.count == 2 and pilot.basins.verdict.reliable


@pytest.mark.verify
@pytest.mark.parametrize(
    "network",
    [lambda: gm.load(PADDED), lambda: among_genes(40), lambda: among_genes(40, "5 + {level}*{own}/(30 + {own})")],
)
def test_and_is_a_phenotype_of_the_run(network):
    result = gm.run(network(), seed=2)
    assert sorted(state.mean["x"] for state in result.macrostates) == pytest.approx([2, 1460], rel=0.05, abs=2)
    assert result.provenance["checks"]["basins"] == "passed"


def test_starts_reach_the_fixed_points_of_a_hundred_genes():
    network = among_genes(100)
    point = np.array([[1460 if name == "x" else 5 + int(name[1:]) for name in network.species]])
    with start_job(1, 10, 1, None, False) as job:
        assert (holding.plant(job, network, point) == point).all()


def stop(*_, **__):
    raise Stopped


@pytest.mark.parametrize(
    ("module", "name", "value", "said"),
    [
        (fixed_points, "search_cost", lambda network: 100.0, "stable states would take about 1e+02 s"),
        (fixed_points, "MAX_MACROSTATES", 1, "2 stable states or more"),
        (fixed_points, "_MOST_COPIES", 30, "too many to simulate"),
        (holding, "allowance", lambda capacity: 0.0, "Trying the rate equations' 2 stable states would take"),
        (holding, "_held", stop, "cut short by the budget"),
        (settling, "_follow", stop, "scattered starts could not be followed"),
    ],
)
def test_each_part_that_does_not_run_says_so(module, name, value, said, monkeypatch):
    network = toggle(40, 40, 9)
    assert search(network).verdict.checks == {"basins": "passed", "steady state": "passed"}
    monkeypatch.setattr(module, name, value)
    verdict = search(network).verdict
    assert verdict.checks["basins"] == "not run"
    assert [(notice.code, said in notice.message) for notice in verdict.warnings] == [("basins-not-searched", True)]


def test_the_budget_that_is_advised_is_enough(monkeypatch):
    monkeypatch.setattr(fixed_points, "search_cost", lambda network: 100.0)
    [notice] = search(slow_gene()).skipped
    assert "--budget 500 or more" in notice.message and not search(slow_gene(), 500).skipped


def test_starts_that_were_given_up_on_their_way_to_a_costly_basin_are_missed():
    network = gm.load("off => on; 1e-9*off; on => off; 1e-2*on; => a; 5 + 3e7*on; a => ; a; a = 5; off = 1; on = 0")
    assert [notice.code for notice in basins._unfollowed(gm.Simulator(network), network.initial_state[None], 0.5)] == [
        "basins-not-searched"
    ]


def test_no_verb_is_reliable_on_a_search_that_did_not_run(monkeypatch, tmp_path):
    network, quick = (
        gm.load("=> a; 10; a => ; a; a = 10"),
        {"seed": 1, "workers": 1, "precision": 0.3, "sampler": "ssa"},
    )
    store = gm.simulate(network, trajectories=16, time=2000, dt=0.5, seed=1)
    verbs = {
        "run": lambda: gm.run(network, **quick),
        "analyze": lambda: gm.analyze(store),
        "rate": lambda: gm.rate(network, "a<=10", "a>=17", **quick),
        "sensitivity": lambda: gm.sensitivity(network, **quick),
        "screen": lambda: gm.screen(network, "a<=10", "a>=17", fold=1.1, budget=10, **quick),
    }
    assert [name for name, verb in verbs.items() if not verb().reliable] == []
    monkeypatch.setattr(fixed_points, "search_cost", lambda network: 1e9)
    monkeypatch.setattr("grnmsm_sim.problems.steady.methods.NARROW", 0)
    for name, verb in verbs.items():
        answer = verb()
        assert not answer.reliable and "basins-not-searched" in codes(answer), name
        assert "one-phenotype" not in codes(answer)
    assert "uncertain-phenotypes" in codes(gm.fates(network, 1, seed=1, workers=1))
    assert "basins-not-searched" in codes(gm.rate(network, "a<=10", "a>=17", within=1, seed=1, workers=1))


def test_a_run_that_an_earlier_release_did_not_search_for_is_searched_when_it_is_analyzed(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(fixed_points, "search_fixed_points", lambda network: ((), True))
        blind = gm.run(PADDED, seed=1, precision=0.3, workers=1)
    assert blind.reliable and len(blind.names) == 1
    header = Path(blind.provenance["store"], "zarr.json")
    content = json.loads(header.read_text())
    del content["attributes"]["settings"]["checks"]
    header.write_text(json.dumps(content))
    again = gm.analyze(blind.provenance["store"])
    assert not again.reliable and codes(again) == {"lost-basin"}


def test_basins_are_accounted_for_whatever_is_observed_or_asked_for():
    whole = gm.run(slow_gene(), seed=4, precision=0.2, workers=1)
    blind = {"microstates": lambda states: states[:, 0] % 3}
    for options in ({"macrostates": 2}, {"observe": "a,on,off"}):
        assert gm.analyze(whole.provenance["store"], **options).reliable
    assert "lost-basin" in codes(gm.analyze(whole.provenance["store"], observe="a,on,off", **blind))
    assert "lost-basin" not in codes(gm.analyze(whole.provenance["store"], macrostates=1))
