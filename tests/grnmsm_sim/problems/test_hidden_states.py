"""Slow or rarely entered states that a short run does not show: each is accounted for, or the answer says so."""

import pytest

import grnmsm_sim as gm
from ssa.model.influence import followers, gene_states
from support.switches import within

SWITCH = "=> x; {} + 40*x^4/(20^4 + x^4); x => ; x; x = 3; "
SLOW_INPUT = "=> r; 5e-4; r => ; 1e-4*r; r = 5"
UNPAIRED = "=> P; {}*(1 - P); P => ; {}*P; P = 0; "
TRAP = "G0 => G1; {}*G0; G1 => G0; {}*G1; => x; 10*G0; x => ; x; x = 10; G0 = 1; G1 = 0"
QUICK = {"seed": 1, "workers": 1, "precision": 0.2, "budget": 10}


def codes(answer):
    return {notice.code for notice in answer.warnings}


def test_a_promoter_with_no_partner_species_is_no_reporter():
    network = gm.load(SWITCH.format(3) + UNPAIRED.format(1e-4, 1e-4) + "=> y; 1 + 30*P; y => ; y; y = 1")
    assert [[network.species[c] for c in find(network)] for find in (gene_states, followers)] == [["P"], ["y"]]
    result = gm.run(network, **QUICK)
    assert result.reliable and len(result.names) == 4
    assert sum(state.probability.value for state in result.macrostates if state.mean["P"] > 0.5) == pytest.approx(
        0.5, abs=0.1
    )


@pytest.mark.verify
def test_and_its_rare_switch_is_measured():
    result = gm.run(UNPAIRED.format(1e-9, 1e-7) + "=> y; 5 + 30*P; y => ; y; y = 1", seed=2)
    assert result.reliable and within(result.timescales[0], 1 / 1.01e-7, 0.05)


@pytest.mark.parametrize(("making", "reliable"), [("2 + 0.2*r", False), ("3 + 0.001*r", True)])
def test_a_background_that_has_not_mixed_must_hardly_act(making, reliable):
    model = SWITCH.format(making) + SLOW_INPUT
    result, passage = gm.run(model, **QUICK), gm.rate(model, "x>=35", "x<=5", **QUICK)
    assert (result.reliable, "unmixed-background" in codes(result)) == (reliable, not reliable)
    assert (passage.reliable, "uncertain-source" in codes(passage)) == (reliable, not reliable)


@pytest.mark.verify
def test_so_must_one_that_the_user_does_not_observe():
    model = SWITCH.format("3 + G1") + "G0 => G1; 1e-9*G0; G1 => G0; 1e-9*G1; G0 = 1; G1 = 0"
    assert "unmixed-background" in codes(gm.run(model, observe="x", sampler="ssa", **QUICK))


def test_an_exact_result_does_not_hide_a_switch_behind_a_slow_input():
    result = gm.exact(SWITCH.format("3 + 0.001*r") + SLOW_INPUT)
    assert not result.reliable and codes(result) == {"lost-basin"}


def test_the_box_reaches_a_reaction_that_fires_only_beyond_a_threshold():
    model = "G0 => G1; G0*piecewise(1, x >= 25, 0); G1 => G0; 1e-15*G1; => x; 3 - 2*G1; x => ; x; G0 = 1; G1 = 0; x = 3"
    result, wide = gm.exact(model), gm.exact(model, max_count=80)
    assert result.reliable and len(result.names) == 2
    assert result.timescales[0].value == pytest.approx(wide.timescales[0].value, rel=1e-3)
    assert "basin-outside-box" in codes(gm.exact(model, max_count=20))


def test_a_trap_that_no_walker_entered_is_not_left_out_of_a_mean_time():
    ends, deep, shallow = ("x<=12 and x>=8", "x>=18"), TRAP.format(1e-8, 1e-12), TRAP.format(1e-8, 1e-2)
    assert "unseen-trap" in codes(gm.rate(deep, *ends, sampler="ssa", **QUICK))
    harmless = gm.rate(shallow, *ends, sampler="ssa", **QUICK)
    assert harmless.reliable and within(harmless.mfpt, gm.rate(shallow, *ends, sampler="exact").mfpt.value, 0.25)


@pytest.mark.verify
def test_and_weighted_ensemble_takes_over_to_measure_it():
    ends, model = ("x<=12 and x>=8", "x>=18"), TRAP.format(1e-8, 1e-12)
    found = gm.rate(model, *ends, seed=3)
    assert found.reliable and within(found.mfpt, gm.rate(model, *ends, sampler="exact").mfpt.value, 0.1)


def test_the_box_holds_the_landing_of_a_rare_burst():
    model = "=> x; 5; x => ; x; => 40 x; 1e-4; x = 5"
    found = gm.rate(model, "x<=5", "x>=22", sampler="exact")
    assert found.reliable and found.mfpt.value == pytest.approx(9976, rel=1e-3)
    assert "basin-outside-box" in codes(gm.exact(model, max_count=30))


PULSES = (
    "=> x; 5 + 600*b; x => ; x; a => b; 1e-4*a; b => a; 20*b; a = 1; b = 0; x = 5; off = 1; on = 0; "
    "off => on; off*(1e-7 + 10*x^{0}/({1}^{0} + x^{0})); on => off; 1e-4*on"
)


def test_the_box_of_a_passage_reaches_a_steep_rise_that_a_leak_would_hide():
    model, ends = PULSES.format(40, 100), ("off==1", "on==1")
    found, wide = gm.rate(model, *ends, sampler="exact"), gm.rate(model, *ends, sampler="exact", max_count=700)
    assert found.reliable and found.mfpt.value == pytest.approx(wide.mfpt.value, rel=1e-3)
    assert wide.mfpt.value < 1e6  # The leak alone would take 1e7.


@pytest.mark.verify
def test_plain_waiting_takes_over_if_a_reaction_proves_too_fast_to_branch_on():
    found = gm.rate(PULSES.format(16, 60), "off==1", "on==1", seed=1, budget=8)
    assert found.reliable and within(found.mfpt, 69_162, 0.1)


def test_a_slow_bystander_does_not_hide_a_promoter_that_switches():
    model = "off => on; 0.01*off; on => off; 0.02*on; => x; 2 + 30*on; x => ; x; off = 1; on = 0; x = 2; " + SLOW_INPUT
    result = gm.run(model, **QUICK)
    assert result.reliable and "slow-background" in codes(result) and within(result.timescales[0], 1 / 0.03, 0.2)
    assert "lost-basin" in codes(gm.exact(model))


def test_states_that_only_noise_holds_apart_are_phenotypes():
    """Togashi and Kaneko's switch: the rate equations have one fixed point, where no cell stays."""
    model = "a + b => 2 a; 0.1*a*b; a + b => 2 b; 0.1*a*b; a => b; 1e-7*a; b => a; 3e-7*b; a = 10; b = 10"
    result = gm.run(model, **QUICK)
    assert result.reliable and len(result.names) == 2 and within(result.timescales[0], 1 / 4e-7, 0.25)
