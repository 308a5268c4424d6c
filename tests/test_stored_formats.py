"""What was stored in each format version still opens, whole. The fixtures are never rewritten: add a new version's."""

import json
import shutil
from pathlib import Path

import pytest

import grnmsm_sim as gm
from grnmsm_sim.problems.screen import journal
from grnmsm_sim.results import npz as saving
from ssa.storage import store
from support.switches import slow_gene, within

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=range(1, store.FORMAT_VERSION + 1))
def folder(request, tmp_path):
    return shutil.copytree(FIXTURES / f"store-v{request.param}", tmp_path / "copy")


@pytest.mark.parametrize("name", ["plain", "weighted"])
def test_every_array_is_as_it_was_written(folder, name):
    opened, sums = gm.open(folder / f"{name}.zarr"), json.loads((folder / "sums.json").read_text())[name]
    assert opened.complete and opened.network.laws == slow_gene(*sums.pop("rates")).laws
    assert {key: float(array.sum()) for key, array in opened.to_xarray().items()} == pytest.approx(sums, rel=1e-12)


def test_plain_trajectories_are_analyzed(folder):
    assert within(gm.analyze(folder / "plain.zarr").timescales[0], 1 / 0.03, 0.3)


def test_a_weighted_ensemble_is_continued_and_analyzed(folder):
    before = gm.open(folder / "weighted.zarr")
    weights = before.array("weight")[:]
    after = gm.weighted_ensemble(before.network, time=100, out=before.location, resume=True)
    assert after.committed[1] > weights.shape[1]
    assert (after.array("weight")[:, : weights.shape[1]] == weights).all()
    assert within(gm.analyze(after).timescales[0], 1 / 4e-9, 0.3)


@pytest.mark.parametrize("version", range(1, saving.FORMAT_VERSION + 1))
def test_a_saved_result_gives_the_numbers_it_had(version, tmp_path):
    result = gm.open(FIXTURES / f"result-v{version}/result.npz")
    then, now = json.loads((FIXTURES / f"result-v{version}/result.json").read_text()), result.to_dict()
    for key in ("lag", "microstates", "reliable", "warnings", "transition_matrix", "history"):
        assert now[key] == then[key]
    assert now["timescales"] == [pytest.approx(estimate) for estimate in then["timescales"]]
    assert [state["mean"] for state in now["macrostates"]] == [state["mean"] for state in then["macrostates"]]
    assert "could not be drawn" not in result.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("sampler", ["exact", "ssa"])
@pytest.mark.parametrize("version", range(1, journal.VERSION + 1))
def test_a_saved_screen_resumes_with_the_answers_that_it_had(version, sampler, tmp_path):
    """One saved answer is doubled, which no task that ran again would find, and one is lost."""
    folder = shutil.copytree(FIXTURES / f"screen-v{version}", tmp_path / "copy")
    out, stage = folder / sampler, "solve" if sampler == "exact" else "measure0"
    then, task = json.loads((out / "result.json").read_text()), out / f"tasks/{stage}-2.json"
    record = json.loads(task.read_text())
    record["answer"]["mfpt"] = doubled = {key: 2 * value for key, value in record["answer"]["mfpt"].items()}
    task.write_text(json.dumps(record))
    (out / f"tasks/{stage}-1.json").unlink()
    asked = {"fold": 1.25, "genes": "a", "sampler": sampler, "precision": 0.2, "out": out, "resume": True}
    now = gm.screen(folder / "toggle.ant", "a-b>=12", "b-a>=12", **asked)
    assert now.reliable and now.to_dict()["unperturbed"] == then["unperturbed"]
    assert now.to_dict()["perturbations"][1] == then["perturbations"][1] | {"mfpt": doubled}
    assert now.perturbations[0].mfpt.value == pytest.approx(then["perturbations"][0]["mfpt"]["value"], rel=0.3)
