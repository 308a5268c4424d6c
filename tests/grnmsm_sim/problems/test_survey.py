"""Networks with too many molecules to sample get their phenotypes, and bounds that say what they rest on."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import grnmsm_sim as gm
from grnmsm_sim.discovery.barriers import barriers, is_hopeless
from grnmsm_sim.planning.budget import Budget
from grnmsm_sim.sampling import leaping as trajectories
from ssa.errors import InputError
from support.switches import within

TOGGLE = "=> a; 0.1 + 5/(1 + b^3); => b; 0.1 + 4/(1 + a^3); a => ; a; b => ; b; a = 0; b = 0"
ACTIVATOR = "=> x; 0.05 + 2.2*x^2/(1 + x^2); x => ; x; x = 0"
PROMOTER = (
    "off => on; 0.02*off; on => off; 0.01*on; => p; 1e6*off + 1e8*on; p => ; p + 1e-9*p^2; off = 1; on = 0; p = 0"
)
RING = "=> a; 20/(1 + c^3); => b; 20/(1 + a^3); => c; 20/(1 + b^3); a => ; a; b => ; b; c => ; c; a = 0; b = 1; c = 0"


@pytest.fixture(autouse=True)
def _few_frames(monkeypatch):
    monkeypatch.setattr(trajectories, "_MOST_FRAMES", 25_000)


def messages(result):
    return {notice.code: notice.message for notice in result.warnings}


def test_a_toggle_of_1e9_molecules_has_its_phenotypes_and_only_bounds(tmp_path):
    result = gm.run(gm.load(TOGGLE, system_size=2e8), seed=1, out=tmp_path)
    assert (result.method, result.names, result.reliable) == ("leap", ("Hi/Lo", "Lo/Hi"), False)
    for state, start in zip(result.macrostates, ([5, 0], [0, 4]), strict=True):
        rest = solve_ivp(lambda _, x: 0.1 + np.array([5, 4]) / (1 + x[::-1] ** 3) - x, (0, 50), start, rtol=1e-8).y[
            :, -1
        ]
        assert [state.mean["a"], state.mean["b"]] == pytest.approx(2e8 * rest, rel=1e-4)
        assert 10 < state.lifetime.low < result.provenance["simulated_time"] / 30
        assert (state.lifetime.high, str(state.probability)) == (math.inf, "unknown")
    assert "'a' (" in messages(result)["many-molecules"]
    assert "--resume" not in " ".join(messages(result).values())
    assert json.loads((tmp_path / "result.json").read_text())["macrostates"][0]["lifetime"]["high"] is None
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
    assert gm.Result.load(tmp_path / "result.npz").names == result.names


@pytest.mark.verify
def test_a_crowded_basin_is_found_from_a_start_with_few_molecules():
    result = gm.run("=> x; 20 + 1e9*x^2/(4e8^2 + x^2); x => ; x; x = 0", seed=1)
    assert [state.mean["x"] for state in result.macrostates] == pytest.approx([8e8, 20], rel=0.02)


def test_a_hopeless_switch_is_surveyed_in_overtime(monkeypatch):
    monkeypatch.setattr(Budget, "left", 0.0)
    assert gm.run(gm.load(TOGGLE, system_size=2e8), seed=1).names == ("Hi/Lo", "Lo/Hi")


def test_one_stable_point_is_a_reliable_answer():
    result = gm.run("=> p; 2e8/(1 + p/1e8); p => ; p; p = 0", seed=1)
    assert result.reliable
    assert result.macrostates[0].mean["p"] == pytest.approx(1e8, rel=1e-5)
    assert result.timescales[0].covers(2 / 3)
    assert not result.timescales[0].covers(1)  # As it would be without the feedback.


@pytest.mark.verify
def test_a_slow_promoter_among_many_proteins_is_seen_to_switch(monkeypatch):
    monkeypatch.undo()  # The few frames of the other tests hold only some 70 switches each way.
    result = gm.run(PROMOTER, seed=1)
    for name, lifetime in (("Lo", 50), ("Hi", 100)):
        estimate = result[name].lifetime
        assert abs(math.log(estimate.value / lifetime)) < 2 * estimate.precision < math.log(2)
    assert "leaped" in messages(result)
    assert "oscillator" not in messages(result) and within(result.timescales[0], 1 / 0.03, 0.2)


def test_the_barrier_is_guessed_to_within_a_third_and_decides_the_route():
    network = gm.load(ACTIVATOR, system_size=200)
    exact = math.log(min(state.lifetime.value for state in gm.exact(network).macrostates))
    assert barriers(network).min() == pytest.approx(exact, rel=1 / 3)
    assert [is_hopeless(gm.load(ACTIVATOR, system_size=size), 120, reduce=True) for size in (200, 1e4)] == [False, True]


@pytest.mark.verify
def test_a_hopeless_switch_that_can_be_afforded_is_surveyed_exactly():
    result = gm.run(gm.load(TOGGLE, system_size=700), seed=1)
    assert (result.method, result.names) == ("ssa", ("Hi/Lo", "Lo/Hi"))
    assert "exact trajectories" in messages(result)["not-connected"]


@pytest.mark.verify
def test_the_exit_from_a_shallow_basin_is_measured_and_not_bounded_too_high(monkeypatch):
    monkeypatch.setattr(trajectories, "_MOST_FRAMES", 100_000)
    size = 1e6
    network = gm.load("=> x; 0.1 + 2.603*x^2/(1 + x^2); x => ; x; x = 0.1", system_size=size)
    counts = np.arange(1, 300_000)  # To well past the saddle.
    births = network.propensities(counts[:, None])[:, 0]
    logs = np.cumsum(np.log(np.append(0.1 * size, births[:-1]) / counts))
    exact = np.exp(np.logaddexp.accumulate(logs) - logs) @ (1 / births)
    result = gm.run(network, seed=1, budget=20)
    lifetime = result["Lo"].lifetime
    assert abs(math.log(lifetime.value / exact)) < 2 * lifetime.precision < math.log(3)


def test_starts_that_run_away_are_left_out():
    result = gm.run("=> p; 2e7 + p^2/1e8; p => ; p; p = 0", seed=1)
    assert result.macrostates[0].mean["p"] == pytest.approx(1e8 * (1 - 0.2**0.5) / 2, rel=1e-4)


def test_a_named_sampler_is_not_overruled():
    with pytest.raises(InputError, match=r"too costly.*names no sampler"):
        gm.run(gm.load(TOGGLE, system_size=1e8), sampler="we")


def test_more_molecules_than_can_be_counted_are_refused():
    with pytest.raises(InputError, match=r"'a' reaches .* smaller --system-size"):
        gm.run(gm.load(TOGGLE, system_size=1e10))


@pytest.mark.verify
def test_a_cycle_with_no_noise_is_one_phenotype_with_its_period():
    result = gm.run(gm.load(RING, system_size=1e7), seed=1)
    path = solve_ivp(
        lambda _, x: 20 / (1 + np.roll(x, 1) ** 3) - x, (0, 60), [0, 1, 0], events=lambda _, x: x[0] - 4, rtol=1e-8
    )
    period = float(messages(result)["oscillator"].split("period ")[1].split(";")[0])
    assert period == pytest.approx(np.diff(path.t_events[0][::2])[-1], rel=0.02)
    assert (len(result.names), result.timescales[0].high) == (1, math.inf)
