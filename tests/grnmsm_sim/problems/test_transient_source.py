"""`rate` from a source that is left for good."""

import numpy as np
import pytest

from grnmsm_sim import InputError, rate
from support.networks import network


def harmonic(count):
    return float(np.sum(1 / np.arange(1, count + 1)))


COMMITMENT = ("stem -> primed", 1), ("primed -> done", 1)
CASES = {
    "commitment": (network(*COMMITMENT, stem=1), "stem>=1", "done>=1", 2),
    "washout": (network(("P ->", 1), P=10), "P>=10", "P<=0", harmonic(10)),
    "wide source": (network(("P ->", 1), P=400), "P>=10", "P<=0", harmonic(400)),
    "target on the way": (network(("P ->", 1), P=20), "P>=10", "P==5", harmonic(20) - harmonic(5)),
    "source on the way": (network(("P ->", 1), P=20), "P<=10 and P>=5", "P==0", harmonic(10)),
    "extinction": (network(("N -> 2 N", 1), ("N ->", 2), N=1), "N>=1", "N==0", np.log(2)),
    "unread product": (network(("A -> B", 1), A=10), "A>=10", "B>=10", harmonic(10)),
    "accumulation": (network(("-> P", 2), P=0), "P==0", "P>=10", 5),
    "beside a gene": (network(*COMMITMENT, ("done -> done + a", 20), ("a ->", 1), stem=1), "stem==1", "done==1", 2),
}
QUICK = {("commitment", "ssa"), ("washout", "ssa"), ("source on the way", "ssa")}


@pytest.mark.parametrize(
    ("case", "sampler"),
    [
        pytest.param(case, sampler, marks=[] if sampler == "exact" or (case, sampler) in QUICK else pytest.mark.verify)
        for case in CASES
        for sampler in ("exact", "ssa", "we")
    ],
)
def test_the_passage_is_timed_from_the_initial_state(case, sampler):
    model, source, target, truth = CASES[case]
    found = rate(model, source, target, sampler=sampler, seed=1, workers=1, budget=20)
    assert found.reliable, found.warnings
    assert any(notice.code == "transient-start" and "initial state" in notice.message for notice in found.warnings)
    assert found.mfpt.precision < 0.05
    assert found.mfpt.value == pytest.approx(truth, rel=max(2 * found.mfpt.precision, 1e-4))


@pytest.mark.parametrize("sampler", ["exact", "ssa", "we"])
def test_a_fate_that_is_not_certain_has_no_mean_time(sampler):
    fates = network(("stem -> nerve", 1), ("stem -> skin", 1), stem=1)
    with pytest.raises(InputError, match=r"not always reached.*skin=1"):
        rate(fates, "stem==1", "nerve==1", sampler=sampler, seed=1, workers=1)


def test_a_source_that_is_only_very_seldom_entered_again_starts_from_the_initial_state_too():
    leaky = network(("-> P", 0.01), ("P ->", 1), P=400)
    found = rate(leaky, "P>=50", "P<=10", sampler="ssa", seed=1, workers=1)
    assert found.mfpt.value == pytest.approx(harmonic(400) - harmonic(10), rel=2 * found.mfpt.precision)
