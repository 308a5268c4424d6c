"""A run is planned for the cores that there are, and repeats anywhere with the same plan."""

import json
import threading

import pytest
from distributed import Client, LocalCluster
from scipy.stats import poisson

import grnmsm_sim as gm
from grnmsm_sim.cli import main
from grnmsm_sim.discovery.pilot import run_pilot
from grnmsm_sim.planning.job import start_job
from grnmsm_sim.problems.screen.journal import Journal
from grnmsm_sim.problems.screen.methods import SampledScreen
from grnmsm_sim.problems.screen.problem import ScreenProblem
from grnmsm_sim.problems.steady.problem import SteadyProblem
from grnmsm_sim.views.report.methods import repeat
from ssa.parallel import replicas
from support.clusters import LOOPBACK
from support.commands import chunks
from support.switches import slow_gene, toggle, within


def planned(cores=None, workers=None):
    with start_job(1, 10, workers, None, False, cores) as job:
        return job.budget.cores


def test_the_plan_follows_the_machine_and_not_the_workers(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 24)
    assert (planned(), planned(5)) == (2, 5)  # The tests' own GRNMSM_CORES.
    monkeypatch.delenv("GRNMSM_CORES")
    assert planned() == planned(workers=3) == 24


@pytest.mark.parametrize(("cores", "budget", "told"), [(8, 1e-9, True), (2, 1e-9, False), (8, 1e6, False)])
def test_a_plan_for_cores_that_were_not_there_is_pointed_out(cores, budget, told):
    with start_job(1, budget, 1, None, False, cores) as job:
        assert ["--cores 1" in notice.message for notice in job.shortfall()] == [True] * told


def test_a_pilot_that_saw_no_switch_looks_longer_only_if_there_are_cores_to_wait_with():
    with start_job(1, None, None, None, False, 2) as few, start_job(1, None, None, None, False, 100) as many:
        pilot = run_pilot(few, network := toggle(170, 165, 25))
        waits = [SteadyProblem(job, network, "").might_wait(pilot) for job in (few, many)]
        assert (pilot.crossings, *waits) == (0, False, True)


@pytest.mark.parametrize("cores", [0, -1, 2.5, 1001, 10**30])
def test_a_number_of_cores_that_cannot_be_is_refused(cores):
    with pytest.raises(gm.InputError, match="--cores is"):
        planned(cores)


def test_a_run_for_many_cores_is_right_and_records_its_plan(tmp_path, capsys):
    gm.write_model(slow_gene(), tmp_path / "gene.xml")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRNMSM_CORES", "60")
        words = ["run", str(tmp_path / "gene.xml"), "--precision", "0.05", "--seed", "1", "--json"]
        assert main([*words, "--out", str(tmp_path / "run")]) == 0
    assert json.loads(capsys.readouterr().out)["reliable"]
    result = gm.Result.load(tmp_path / "run" / "result.npz")
    assert within(result.timescales[0], 1 / 0.03, 0.05)
    assert repeat(result)[0].endswith("--cores 60")
    assert result.evidence.groups == 30


@pytest.mark.verify
def test_each_core_gets_replicas_and_another_machine_resumes_them(tmp_path):
    options = {"walkers": 150, "dt": 0.5, "budget": 30, "seed": 2}
    whole = gm.weighted_ensemble(slow_gene(), time=100, cores=4, workers=1, out=tmp_path / "whole", **options)
    assert whole.committed[0] == 12
    gm.weighted_ensemble(slow_gene(), time=20, cores=4, out=tmp_path / "parts", **options)
    gm.weighted_ensemble(slow_gene(), time=100, out=tmp_path / "parts", resume=True, **options)
    assert chunks(tmp_path / "parts") == chunks(tmp_path / "whole")


def test_each_core_gets_a_replica_of_a_rare_chance():
    births = gm.Network([gm.Reaction("-> a", rate=1)])
    found = gm.rate(births, target="a>=8", within=1, sampler="we", walkers=256, precision=0.5, seed=1, cores=40)
    assert found.provenance["cores"] == found.provenance["replicas"] == 40
    assert within(found.probability, poisson.sf(7, 1), 0.5)


def test_more_cores_give_a_screen_longer_tasks_but_none_beyond_the_budget():
    def seconds(cores):
        with start_job(1, 600, None, None, False, cores) as job:
            schedule = SampledScreen(ScreenProblem(job, [], None, 0.05, True, Journal(), print))
            return [schedule.seconds(share) for share in (0.05, 0.3)]

    (loser, baseline), many = seconds(2), seconds(1000)
    assert loser < many[0] <= many[1] == baseline < 600


@pytest.mark.verify
def test_sixteen_workers_each_have_a_replica_at_once(monkeypatch, tmp_path):
    meeting, can_compile = threading.Barrier(16, timeout=60), replicas.can_compile  # Each task asks that first.

    def once_all_are_here(*arguments):
        meeting.wait()
        return can_compile(*arguments)

    monkeypatch.delenv("GRNMSM_CORES")
    monkeypatch.setattr(replicas, "can_compile", once_all_are_here)
    options = {"n_workers": 16, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster) as client:
        result = gm.run(slow_gene(3e-9, 1e-9), seed=3, scheduler=client, out=tmp_path / "run")
    assert result.method == "we" and result.reliable and result.evidence.groups == 16
    assert within(result.timescales[0], 2.5e8, 0.2)
