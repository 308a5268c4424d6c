"""A distributed cluster whose workers leave, or have other code."""

import subprocess
import sys

import pytest
from distributed import Client, LocalCluster

import grnmsm_sim as gm
from ssa.parallel.cluster import Cluster
from support.clusters import LOOPBACK
from support.commands import chunks
from support.switches import slow_gene


@pytest.fixture
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster) as client:
        yield client


def test_a_run_ends_once_all_workers_have_left_and_can_be_resumed(client, tmp_path, monkeypatch):
    settings = {"trajectories": 40, "time": 300, "dt": 0.5, "seed": 7}
    commit = gm.Store.commit

    def commit_and_leave(store, *extent):
        commit(store, *extent)
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)

    monkeypatch.setenv("GRNMSM_WORKER_WAIT", "0.1")
    monkeypatch.setattr("grnmsm_sim.api.simulate.CHUNK_VALUES", 600)
    with monkeypatch.context() as patch, pytest.raises(gm.InputError, match=r"no workers.*--resume"):
        patch.setattr(gm.Store, "commit", commit_and_leave)
        gm.simulate(slow_gene(), **settings, out=tmp_path / "left", scheduler=client)
    assert gm.open(tmp_path / "left").committed == (40, 100)
    gm.simulate(slow_gene(), **settings, out=tmp_path / "left", resume=True)
    gm.simulate(slow_gene(), **settings, out=tmp_path / "whole")
    assert chunks(tmp_path / "left") == chunks(tmp_path / "whole")


def test_other_code_is_noticed_at_the_start_and_in_every_task(client, monkeypatch):
    with Cluster(scheduler=client) as cluster:
        assert cluster.map(abs, [(-1,), (2,)]) == [1, 2]
        monkeypatch.setattr(
            "ssa.parallel.fingerprint.fingerprint", lambda: "other"
        )  # The worker's; the client has its own.
        with pytest.raises(gm.InputError, match=r"worker at tcp.* another version"):
            cluster.map(abs, [(-1,)])
    with pytest.raises(gm.InputError, match="another version"), Cluster(scheduler=client):
        pass


@pytest.mark.verify
def test_a_worker_without_the_package_is_noticed(client, tmp_path):
    hide = "import sys; sys.modules.update(ssa=None, grnmsm_sim=None); from distributed.cli.dask_worker import main"
    words = [client.scheduler.address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    with subprocess.Popen([sys.executable, "-c", hide + "; main()", *words], cwd=tmp_path) as worker:
        try:
            client.wait_for_workers(2, timeout=120)
            with pytest.raises(gm.InputError, match="has no grnmsm-sim"):
                gm.simulate(slow_gene(), scheduler=client)
        finally:
            worker.kill()
