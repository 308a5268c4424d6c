"""Runs on networks with fast binding, against the master equation of the network as written."""

import os
from pathlib import Path

import numpy as np
import pytest

import grnmsm_sim as gm
from estimation.uncertainty import Estimate
from grnmsm_sim.inference import analysis as estimator
from grnmsm_sim.inference import correction
from grnmsm_sim.inference.reduced import ReducedPairs
from grnmsm_sim.problems.passage import problem as passage
from grnmsm_sim.problems.steady import problem as steady
from grnmsm_sim.sampling import reduction
from support.commands import grnmsm
from support.model_files import codes
from support.stiff import dimer_and_slow_gene, dimer_switch, exclusive_toggle, unsequestered
from support.switches import within

STIFF = Path(__file__).parents[2] / "fixtures" / "hard" / "seconds_and_hours.ant"


def holds(result, exact, precision):
    pairs = zip(result.macrostates, exact.macrostates, strict=True)
    return result.reliable and all(within(ours.lifetime, true.lifetime.value, precision) for ours, true in pairs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("stiff") / "run"
    with pytest.MonkeyPatch.context() as patch:  # As if it were too large to enumerate.
        patch.setattr(reduction, "solve_averaging_error", lambda *_: None)
        gm.run(STIFF, seed=1, precision=0.15, out=out)
    return out


def test_a_stiff_network_is_averaged_and_says_so(folder):
    result = gm.open(folder / "result.npz")
    assert result.reliable and within(result.timescales[0], 1.064e6, 0.15)
    assert not within(result.timescales[0], 1.6e6, 0.15)
    assert result["A"].mean["A2"] == pytest.approx(8.1, rel=0.05)
    assert result.provenance["discretization"] == "bins" and result.micro.discretization.parts is not None
    [message] = [notice.message for notice in result.warnings if notice.code == "reduced"]
    assert "2 A <-> A2" in message and "averaged" in message and "largest correction" in message
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "slow-scale" in report and "2 A &lt;-&gt; A2" in report and "could not be drawn" not in report


@pytest.mark.verify
def test_its_store_is_analyzed_and_resumed_with_the_twin(folder):
    assert gm.analyze(folder).timescales == gm.open(folder / "result.npz").timescales
    with pytest.raises(gm.InputError, match="has its fast reactions reduced"):
        gm.run(STIFF, out=folder, resume=True, reduce=False)
    before = gm.open(folder / "trajectories.zarr").committed
    assert "reduced" in codes(gm.run(STIFF, out=folder, resume=True, precision=0.07))
    assert gm.open(folder / "trajectories.zarr").committed > before


def test_what_exact_sampling_can_do_is_not_reduced():
    network = exclusive_toggle(1000)
    result = gm.run(network, seed=2, precision=0.1)
    assert "reduced" not in codes(result) and holds(result, gm.exact(network), 0.15)


@pytest.mark.verify
def test_a_slow_promoter_keeps_its_phenotypes():
    network = dimer_and_slow_gene(1e6)
    result = gm.run(network, seed=3, precision=0.1)
    assert "reduced" in codes(result) and holds(result, gm.exact(network), 0.15)


@pytest.mark.verify
def test_pairs_that_cannot_be_averaged_are_slowed():
    network = unsequestered(1e6)
    result = gm.run(network, seed=4)
    assert min(result.provenance["reduction"]["slowing"]) > 100 and holds(result, gm.exact(network), 0.2)


@pytest.mark.verify
@pytest.mark.parametrize("solved", [True, False])
def test_the_correction_is_needed_and_is_right(solved, monkeypatch):
    """Binding a thousand times faster than decay still shortens these lifetimes by a quarter."""
    monkeypatch.setattr(steady, "exact_will_do", lambda *_: False)
    if not solved:
        monkeypatch.setattr(reduction, "solve_averaging_error", lambda *_: None)
    network = exclusive_toggle(1000, 60)
    result, exact = gm.run(network, seed=5, precision=0.06, budget=40), gm.exact(network)
    assert holds(result, exact, 0.13) and bool(result.provenance["reduction"]["twin"]) != solved
    monkeypatch.setattr(estimator, "with_correction", lambda result, _: result)
    assert not holds(gm.analyze(result.provenance["store"]), exact, 0.13)


@pytest.mark.parametrize(("slowing", "twin"), [(0, 20), (5, 17)])
def test_the_line_is_followed_to_the_network_as_written(slowing, twin):
    design = ReducedPairs(["x <-> y"], [0.01], [slowing], [twin], 1000, 100)
    first, second = (Estimate(*np.exp(20 - 0.07 * s + np.array([0, -0.02, 0.02]))) for s in (slowing, twin))
    time, found = correction.corrected_time(design, first, (second, True), 1.0)
    assert time.value == pytest.approx(np.exp(20 - 0.07)) and first.precision < time.precision < 0.1 and found.measured
    unknown = correction.corrected_time(design, first, (Estimate(1, 0.1, np.inf), False), 1.0)[1]
    assert [notice.code for notice in unknown.verdict.warnings] == ["unmeasured-reduction"]


@pytest.mark.parametrize(
    ("sampler", "speed"),
    [
        ("ssa", 1e4),
        pytest.param("ssa", 1e7, marks=pytest.mark.verify),
        pytest.param("we", 1e4, marks=pytest.mark.verify),
    ],
)
def test_a_passage_time_between_totals(sampler, speed, monkeypatch):
    monkeypatch.setattr(passage, "exact_will_do", lambda *_: False)
    network, target = dimer_switch(speed, "60*A2^3/(6^3 + A2^3)"), "A + 2*A2 >= 35"
    found = gm.rate(network, "A + 2*A2 <= 10", target, seed=6, precision=0.1, sampler=sampler)
    exact = gm.rate(network, "A + 2*A2 <= 10", target, sampler="exact").mfpt.value
    assert found.reliable and "reduced" in codes(found) and within(found.mfpt, exact, 0.12)
    assert not within(found.mfpt, 1.5 * exact, 0.12)


@pytest.mark.verify
def test_a_target_that_flickers_must_hold_a_phenotype():
    network, source = exclusive_toggle(1e8, 42), "a - b >= 25"
    found = gm.rate(network, source, "b - a >= 28", seed=7, precision=0.1)
    exact = gm.rate(exclusive_toggle(1e5, 42), source, "b - a >= 28", sampler="exact").mfpt.value
    assert found.reliable and "arrival-at-frames" in codes(found) and within(found.mfpt, exact, 0.15)
    with pytest.raises(gm.InputError, match="Write it in totals"):
        gm.rate(network, source, "b - a >= 0", seed=7)


def test_simulate_is_exact_unless_asked_and_info_shows_what_is_fast(tmp_path):
    assert gm.simulate(STIFF, trajectories=2, time=1, dt=0.5).reduction is None
    store = grnmsm("simulate", STIFF, "--reduce", "--time", 1e6, "--out", tmp_path / "s.zarr", "--json").json
    assert [warning["code"] for warning in store["warnings"]] == ["reduced"]
    counts = gm.open(tmp_path / "s.zarr").to_xarray().copy_number
    assert (counts.sel(species=["O", "OA2", "OB2"]).sum("species") == 1).all() and counts.sel(species="B2").max() > 8
    assert len(grnmsm("info", STIFF, "--json").json["fast"]) == 4


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize(("name", "truth"), [("seconds_and_hours.ant", 1.064e6), ("exclusive_switch_I.net", 2.775e9)])
def test_stiff_networks_with_default_options(name, truth, seed):
    path = STIFF if name == STIFF.name else Path(os.environ.get("GRNMSM_CORPUS", "")) / "models" / name
    if not path.exists():
        pytest.skip("GRNMSM_CORPUS does not name the corpus.")
    result = gm.run(path, seed=seed)
    print(result)
    assert result.reliable and within(result.timescales[0], truth, 0.1)
