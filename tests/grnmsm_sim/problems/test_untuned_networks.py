"""Kinds of network that once defeated `run`: rare basins, slow bystanders, rare exits, other units and high costs."""

from pathlib import Path

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.problems.steady.sampled import PlainRun
from support.model_files import codes
from support.switches import slow_gene, toggle, within

HARD = Path(__file__).parents[2] / "fixtures" / "hard"

#: Timescales and lifetimes, from an independent solver.
EXACT = {
    "lopsided": ([98.07], [98.07, 4.251e7]),
    "titration": ([2148], [2148, 1.065e10]),
    "permease": ([1.893e11], [1.91e11, 2.072e13]),
    "exclusive_dimers": ([5.37e5], [1.074e6, 1.074e6]),
    "tristable": ([1.049e8, 14.42], []),
    "reporter": ([416.7], [624.5, 1252]),
    "in_seconds": ([1.128e13], [1.152e13, 5.226e14]),
    "steep_hill": ([10], [20, 20]),
}


def check(result, timescales, lifetimes, precision=0.2):
    assert result.reliable and len(result.names) == len(timescales) + 1
    found = sorted((state.lifetime for state in result.macrostates), key=float)
    for estimate, truth in [*zip(result.timescales, timescales, strict=False), *zip(found, lifetimes, strict=False)]:
        assert within(estimate, truth, precision)
        assert not within(estimate, 2 * truth, precision)


def test_a_slow_reporter_neither_hides_the_switch_nor_names_it():
    result = gm.run(HARD / "reporter.ant", seed=1, precision=0.15)
    check(result, *EXACT["reporter"])
    assert result.names == ("a", "b") and "no-feedback" in codes(result)
    assert result["a"].mean["gfp"] > 2 * result["b"].mean["gfp"]


def test_nor_does_it_in_the_master_equation():
    core = "=> a; 0.5 + 14/(1 + (b/3)^3); => b; 0.5 + 13/(1 + (a/3)^3); a => ; a; b => ; b; a = 14; b = 0\n"
    alone = gm.exact(core)
    lifetime = alone.timescales[0].value / 1.5
    both = gm.exact(
        core + f"=> g; a / {20 * lifetime}; g => ; g / {lifetime}; g = 0", max_count={"a": 36, "b": 36, "g": 8}
    )
    assert both.names == ("a", "b")
    assert both.timescales[0].value == pytest.approx(alone.timescales[0].value, rel=1e-3)


@pytest.mark.verify
def test_a_slow_input_that_only_drifts_does_not_hide_the_switch():
    text = (HARD / "reporter.ant").read_text().replace("0.015 * a", "2 / 3").replace("gfp = 0", "gfp = 100")
    result = gm.run(text.replace("66 /", "66 * (0.999 + gfp / 1e5) /"), seed=2, precision=0.15)
    check(result, *EXACT["reporter"])
    assert "slow-background" in codes(result)


@pytest.mark.verify
def test_a_rare_basin_is_kept_and_its_rare_way_in_is_measured():
    result = gm.run(HARD / "lopsided.ant", seed=3, precision=0.2, budget=30)
    check(result, *EXACT["lopsided"], precision=0.3)
    assert result.method == "we" and "0.99999" in repr(result)


def test_a_basin_that_the_model_loses_makes_it_unreliable():
    whole = gm.run(slow_gene(), seed=4, precision=0.2)
    assert whole.reliable
    result = gm.analyze(whole.provenance["store"], microstates=lambda states: states[:, 0] % 3)
    assert not result.reliable and "lost-basin" in codes(result) and "one-phenotype" not in codes(result)


@pytest.mark.verify
def test_a_wrong_choice_of_sampler_is_revised(monkeypatch):
    monkeypatch.setattr(PlainRun, "cost", lambda self: 0.0)
    result = gm.run(slow_gene(3e-9, 1e-9), seed=5, precision=0.2, budget=40)
    assert result.method == "we" and any("did not join" in notice.message for notice in result.warnings)
    check(result, [2.5e8], [1e9 / 3, 1e9])


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (HARD / "no_decay.ant", {}, "'P' grows without end"),
        (HARD / "seconds_and_hours.ant", {"reduce": False}, "One relaxation time.* reaction events.*A2.*--no-reduce"),
        ("misa", {"lag": 1e5}, "--lag 100000 is far longer"),
        (slow_gene(1e-9, 1e-9), {"lag": 1e7, "sampler": "ssa"}, "--lag 1e.07 is too long for this budget"),
    ],
)
def test_what_cannot_end_within_the_budget_is_refused_with_its_cause(model, options, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.run(model, seed=6, budget=10, **options)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", EXACT)
def test_hard_networks_with_default_options(name, seed):
    check(gm.run(HARD / f"{name}.ant", seed=seed), *EXACT[name])


@pytest.mark.verify
@pytest.mark.parametrize(("unit", "order", "start"), [(1e-5, 1, (64, 1)), (1e4, -1, (0, 0)), (1, -1, (3, 400))])
def test_the_unit_the_order_the_names_and_the_start_change_no_answer(unit, order, start):
    x, y = ("zeta", "alpha")[::order]
    lines = [
        f"=> {x}; u*(1 + 64/(1 + ({y}/9)^3)); {x} => ; u*{x}",
        f"=> {y}; u*(1 + 61/(1 + ({x}/9)^3)); {y} => ; u*{y}",
    ]
    text = "\n".join([*lines[::order], f"u = {unit}; {x} = {start[0]}; {y} = {start[1]}"])
    exact = gm.exact(toggle(64, 61, 9, 3)).kinetics.best
    check(gm.run(text, seed=7, precision=0.1), exact.timescales[:1] / unit, np.sort(exact.lifetimes) / unit)


@pytest.mark.verify
def test_an_all_but_permanent_state_gets_its_way_in_and_a_bound_on_its_way_out():
    network = toggle(330, 125, 25, 3)
    result, exact = gm.run(network, seed=8), gm.exact(network)
    assert exact["Hi/Lo"].lifetime.value > 1e60
    assert within(result["Lo/Hi"].lifetime, exact["Lo/Hi"].lifetime.value, 0.2)
    assert result.timescales[0].covers(exact.timescales[0].value)
    assert result["Hi/Lo"].lifetime.covers(exact["Hi/Lo"].lifetime.value) and result["Hi/Lo"].lifetime.low > 10
    assert result["Lo/Hi"].probability.covers(exact["Lo/Hi"].probability.value)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("hill", "half", "target", "published"), [(2.4, 91, 150, 151_510), (2.3, 92.5, 156, 46_384), (2.2, 94, 162, 12_713)]
)
def test_the_published_passage_times_of_a_self_activating_gene(hill, half, target, published):
    """From Klein and Roberts, with FFPilot."""
    network = f"=> A; 10 + 190 * A^{hill} / ({half}^{hill} + A^{hill}); A => ; A; A = 10"
    found = gm.rate(network, "A==10", f"A>={target}", seed=9)
    assert found.reliable and within(found.mfpt, published, 0.08)


@pytest.mark.verify
def test_the_published_passage_time_of_the_exclusive_switch():
    found = gm.rate(HARD / "exclusive_dimers.ant", "lead>=27", "lead<=-27", seed=9)
    assert found.reliable and within(found.mfpt, 1.074e6, 0.08)
