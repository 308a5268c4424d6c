"""What the answers of all verbs share."""

import dataclasses
import json
import math

import pytest

import grnmsm_sim as gm
from grnmsm_sim.results.answer import strict_json

ANSWERS = {
    "Result": lambda: gm.exact("ets"),
    "Rate": lambda: gm.rate("ets", "a-b>=15", "b-a>=15", sampler="exact"),
    "Chance": lambda: gm.rate("ets", target="a>=20", within=1, sampler="exact"),
    "Fates": lambda: gm.fates("ets", 1, sampler="exact"),
    "Screen": lambda: gm.screen("ets", "a-b>=15", "b-a>=15", fold=1.1, genes="a", sampler="exact"),
    "Sensitivities": lambda: gm.sensitivity(gm.exact("=> a; 5; a => ; a; a = 0")),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_an_answer_shows_the_checks_behind_its_verdict(kind):
    answer = ANSWERS[kind]()
    assert type(answer) is getattr(gm, kind)
    assert answer.reliable
    assert set(answer.checks.values()) == {"passed"}
    assert answer.checks == json.loads(json.dumps(answer.to_dict(), allow_nan=False))["provenance"]["checks"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.checks = {}


def test_estimates_and_warnings_become_strict_json():
    found = strict_json({"time": (gm.Estimate(2.0, 1.0, math.inf),), "warning": gm.Notice("code", "Text.")})
    assert found == {
        "time": [{"value": 2.0, "low": 1.0, "high": None}],
        "warning": {"code": "code", "message": "Text."},
    }
