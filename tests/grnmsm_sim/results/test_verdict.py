"""Only a check that has run and passed earns `reliable`."""

import ast
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

import grnmsm_sim as gm
from grnmsm_sim.problems.screen.ranking import ranking_verdict
from grnmsm_sim.results.codes import CODES, Check, Severity, internal_error, warn
from grnmsm_sim.results.screen import Perturbation
from grnmsm_sim.results.verdict import Verdict, amended, checked, graded, needs
from ssa.errors import cause_of
from ssa.streams import Stream

ROOT = Path(gm.__file__).parents[1]
SOURCES = [path for top in ("ssa", "estimation", "grnmsm_sim") for path in (ROOT / top).rglob("*.py")]
RATE = gm.Rate("ssa", "a>1", "a<1", gm.Estimate(2, 1, 3), False, (), "s")


def test_a_needed_check_that_nobody_made_is_not_passed():
    answer = (needs(Check.BASINS, Check.DATA) + checked([], Check.DATA)).given_to(RATE)
    assert not answer.reliable and answer.provenance["checks"] == {"basins": "not run", "data": "passed"}
    assert [(notice.code, "basins" in notice.message) for notice in answer.warnings] == [("not-checked", True)]
    later = amended(answer, checked([], Check.BASINS))
    assert later.reliable and later.warnings == ()
    assert not Verdict().reliable


def test_a_screen_that_fails_by_the_warning_of_a_row_reports_no_fault():
    row = Perturbation({"a": 2}, RATE.mfpt, False, "ssa", warnings=(warn("few-passages", "Only 3."),))
    answer = ranking_verdict([row]).given_to(RATE)
    assert not answer.reliable and [notice.code for notice in answer.warnings] == ["few-passages"]


@pytest.mark.parametrize("code", CODES)
def test_each_code_does_to_its_check_what_the_table_says(code):
    entry, verdict = CODES[code], checked([], *Check) + checked([warn(code, "Why.")])
    states = {name: state for name, state in verdict.checks.items() if state != "passed"}
    expected = "not run" if entry.severity is Severity.NOT_RUN else "failed"
    assert states == ({entry.check: expected} if entry.check else {})
    assert (verdict + checked([], *Check)).checks == verdict.checks == Verdict.of(verdict.given_to(RATE)).checks


def test_only_a_warning_that_may_fail_can_be_passed_on_as_a_remark():
    passed = checked([], Check.BOX, Check.MACROSTATES)
    assert (passed + graded(warn("truncation", "A little."), fails=False)).reliable
    assert not (passed + graded(warn("truncation", "A lot."), fails=True)).reliable
    assert not (passed + graded(warn("fuzzy", "They overlap."), fails=False)).reliable


@pytest.mark.parametrize("reliable", [True, False])
@pytest.mark.parametrize("warnings", [(), (gm.Notice("absorbing", "It ends."),), (gm.Notice("mine", "A note."),)])
def test_an_answer_of_an_earlier_release_keeps_its_verdict(reliable, warnings):
    answer = amended(replace(RATE, reliable=reliable, warnings=warnings), checked([], Check.DERIVATIVES))
    assert answer.reliable == reliable and answer.warnings[: len(warnings)] == warnings


def test_a_remedy_is_replaced_without_reading_the_text():
    notice = pickle.loads(pickle.dumps(warn("fuzzy", "Hi. Try it: overlaps.")))
    assert notice == gm.Notice("fuzzy", "Hi. Try it: overlaps. Try fewer --macrostates.")
    assert cause_of(notice.message) == "Hi. Try it: overlaps."


def test_an_unexpected_exception_keeps_its_traceback(monkeypatch):
    def divide_by_nothing(*_, **__):
        return 1 / 0

    monkeypatch.setattr("grnmsm_sim.cme.phenotypes.converge", divide_by_nothing)
    monkeypatch.setattr("grnmsm_sim.problems.screen.methods.pilot_variant", divide_by_nothing)
    birth = gm.load("=> a; g; a => ; a; a = 0; g = 5")
    for answer in (gm.sweep(birth, {"g": [5]}), gm.screen(birth, "a<=5", "a>=9", sampler="ssa", budget=3, seed=1)):
        assert any(n.code == "internal-error" and "in divide_by_nothing" in n.message for n in answer.warnings)
    assert "Please report" in internal_error(ValueError()).message


def test_the_table_has_every_code_that_is_given_and_no_other():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES}
    calls = [node for tree in trees.values() for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    firsts = [call.args[0] for call in calls if getattr(call.func, "id", "") in ("Notice", "warn")]
    options = [
        part for first in firsts for part in ((first.body, first.orelse) if isinstance(first, ast.IfExp) else [first])
    ]
    assert {part.value for part in options if isinstance(part, ast.Constant)} == set(CODES)


def test_no_new_stage_shares_a_random_stream():
    aliases = {name for name, stream in Stream.__members__.items() if stream.name != name}
    assert aliases == {"TRANSIENT_SOURCE", "TREATED_PILOT", "TREATED_CELLS", "TREATED_WALKERS", "VARIANT_PILOT"}
