"""A limit on size or effort must not drop a check in silence."""

import pytest

from grnmsm_sim.cme import box, exact, exact_passage_time
from grnmsm_sim.models.rate_equations import search_fixed_points
from support.model_files import codes
from support.networks import network
from support.stiff import dimer_switch

PROTEIN = ("-> a", 2), ("a ->", 1)
FEEDBACK = ("-> a", "1 + 2*a/(5 + a)"), ("a ->", 1)
SLOW_REPORTER = ("a -> a + r", 1e-5), ("r ->", 2e-5)


def switches(count, *others, speed=1e-4, **start):
    """Independent promoters with two states each."""
    on = [(f"u{i} -> v{i}", speed * (1 + i / 20)) for i in range(count)]
    off = [(f"v{i} -> u{i}", speed) for i in range(count)]
    return network(*on, *off, *others, **{f"u{i}": 1 for i in range(count)}, **start)


def test_every_long_lived_stage_is_a_phenotype():
    locks = [(f"u{i} -> v{i}", 1e-4 * (1 + i / 10)) for i in range(4)]
    making = [(f"v{i} -> v{i} + a", 0.1) for i in range(4)]
    result = exact(network(*locks, *making, *PROTEIN, **{f"u{i}": 1 for i in range(4)}))
    assert len(result.names) == 16 and result.reliable


@pytest.mark.parametrize(("rate", "crowded"), [(1e-6, True), (0.1, False)])
def test_too_many_stages_are_flagged_only_if_they_last(rate, crowded):
    result = exact(network(("x ->", rate), *PROTEIN, x=300), max_count={"a": 14, "x": 300})
    assert ("many-classes" in codes(result)) == crowded
    assert result.reliable != crowded


def test_a_stage_with_many_phenotypes_of_its_own_is_kept():
    making = [(f"v{i} -> v{i} + a", 0.1) for i in range(3)]
    result = exact(switches(3, *making, *PROTEIN, ("g -> x", 1e-3), ("x -> x + a", 1), g=1))
    assert len(result.names) == 16


@pytest.mark.parametrize("others", [(), PROTEIN], ids=["alone", "with a protein"])
def test_more_slow_modes_than_are_computed_are_flagged(others):
    model = switches(7, *others, *[(f"v{i} -> v{i} + a", 0.01) for i in range(7) if others])
    result = exact(model, max_count=10)
    assert "gap-not-reached" in codes(result) and not result.reliable


def test_without_proteins_a_gap_shows_which_modes_are_fast():
    result = exact(switches(6, ("g -> x", 1e-8), ("x -> g", 1e-8), g=1))
    assert len(result.names) == 2 and result.reliable


def test_a_given_number_of_macrostates_needs_no_gap():
    assert "gap-not-reached" not in codes(exact(switches(7), macrostates=2))


@pytest.mark.parametrize(
    "model",
    [network(*FEEDBACK, *SLOW_REPORTER), dimer_switch(1e4, law="0"), switches(7, *PROTEIN, speed=10)],
    ids=["slow reporter", "fast binding", "fast promoters"],
)
def test_harmonics_are_not_taken_for_slow_modes(model):
    assert "gap-not-reached" not in codes(exact(model, max_count=10))


def test_a_slow_reporter_does_not_hide_many_phenotypes():
    making = [(f"v{i} -> v{i} + a", 0.1) for i in range(3)]
    assert len(exact(switches(3, *FEEDBACK, *making, *SLOW_REPORTER), max_count=12).names) == 8


def test_a_box_that_cuts_off_the_basin_of_a_promoter_state_is_unreliable():
    law = "5 + on*190*a^8/(60^8 + a^8)"
    model = network(("-> a", law), ("a ->", 1), ("off -> on", 1e-4), ("on -> off", 1e-2), off=1)
    result = exact(model, max_count=30)
    assert "basin-outside-box" in codes(result) and not result.reliable


def test_a_brief_burst_is_no_basin():
    model = network(("on -> on + a", 100), ("a ->", 1), ("off -> on", 0.01), ("on -> off", 8), off=1)
    assert "basin-outside-box" not in codes(exact(model, max_count=90))


def test_the_basin_of_one_among_hundreds_of_promoter_states_is_found():
    law = "2 + " + "*".join(f"v{i}" for i in range(8)) + "*190*a^8/(60^8 + a^8)"
    result = exact(switches(8, ("-> a", law), ("a ->", 1)), max_count=3, macrostates=1)
    assert "basin-outside-box" in codes(result)


def test_an_incomplete_search_for_basins_is_flagged(monkeypatch):
    monkeypatch.setattr(box, "search_fixed_points", lambda model: (search_fixed_points(model)[0], False))
    result = exact(network(*PROTEIN))
    assert "basins-not-searched" in codes(result) and not result.reliable


def test_a_passage_time_that_converges_slowly_is_not_judged_by_its_last_change():
    """The stationary chance of a is 2/((a + 1)(a + 2)) times that of 0, so the passage from 1 to 0 takes 1."""
    model = network(("-> a", 1), ("a ->", "(a > 0)*(a + 2)/max(a, 1)"))
    passage = exact_passage_time(model, "a==1", "a==0")
    assert abs(passage.value - 1) / 2 < passage.relative_error
    assert "truncation" in passage.verdict.codes
