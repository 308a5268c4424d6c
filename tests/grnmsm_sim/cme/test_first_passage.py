"""Exact passage times against sums that are known in closed form."""

import numpy as np
import pytest

from grnmsm_sim.cme import exact_passage_time
from ssa.errors import InputError
from support import chains
from support.networks import network, schloegl, telegraph, toggle

BIRTH_DEATH = network(("-> a", 10), ("a ->", 1))


@pytest.mark.parametrize("level", [20, 120])
def test_the_box_reaches_a_target_however_far(level):
    up, down = np.full(level, 10.0), np.arange(1.0, level + 1)
    law = chains.ladder_law(up, down)[:11]
    expected = law @ [chains.ladder_time(up, down, start, level) for start in range(11)] / law.sum()
    passage = exact_passage_time(BIRTH_DEATH, "a<=10", f"a>={level}")
    assert passage.value == pytest.approx(expected, rel=1e-8)
    assert (passage.verdict.reliable, passage.verdict.warnings) == (True, ())


def test_a_promoter_can_be_the_condition():
    assert exact_passage_time(telegraph(), "off==1", "on==1").value == pytest.approx(100)


@pytest.mark.verify
def test_a_rare_toggle_matches_an_independent_solver():
    model = toggle(170, 165, 25)
    assert exact_passage_time(model, "a-b>=100", "b-a>=100").value == pytest.approx(2.0e11, rel=1e-3)
    assert exact_passage_time(model, "b-a>=100", "a-b>=100").value == pytest.approx(4.698e9, rel=1e-3)


def test_a_tight_box_is_unreliable():
    assert exact_passage_time(schloegl(), "x>=400", "x<=100", max_count=900).verdict.reliable
    assert not exact_passage_time(schloegl(), "x>=400", "x<=100", max_count=580).verdict.reliable


def test_a_transient_source_starts_from_the_initial_state():
    passage = exact_passage_time(network(("a ->", 1), a=100), "a>=50", "a==0")
    assert passage.value == pytest.approx(sum(1 / np.arange(1, 101)), rel=1e-6)
    assert [notice.code for notice in passage.verdict.warnings] == ["transient-start"]


@pytest.mark.parametrize(
    ("model", "source", "target", "words"),
    [
        (BIRTH_DEATH, "a<=10", "a>=10", "overlap"),
        (BIRTH_DEATH, "a<0", "a>=10", "No state"),
        (BIRTH_DEATH, "c<0", "a>=10", "not defined"),
        (telegraph(), "a<=5", "on==2", "on==2"),
        (network(("a ->", 1), a=9), "a==0", "a==5", "cannot be reached"),
        (network(("a + b -> 2 a", 1), ("a + b -> 2 b", 1), a=3, b=7), "a==3", "a==0", "not always reached"),
        (network(("-> a", 1), ("a -> waste", 1)), "a==0", "waste>5", "no rate depends"),
    ],
)
def test_impossible_questions_are_refused(model, source, target, words):
    with pytest.raises(InputError, match=words):
        exact_passage_time(model, source, target)
