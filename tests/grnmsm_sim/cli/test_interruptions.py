"""Runs that are killed, interrupted or lose a worker end with the same bytes as those that are not."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import grnmsm_sim as gm
from support.clusters import LOOPBACK
from support.commands import chunks, grnmsm, start, wait_for_chunks
from support.switches import slow_gene

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

RUNS = {
    "simulate": (slow_gene(), "simulate --trajectories 64 --time 2e5 --dt 4", ""),
    "ssa": (slow_gene(), "run --sampler ssa --precision 0.015", "trajectories.zarr"),
    "we": (slow_gene(3e-9, 1e-9), "simulate --sampler we --trajectories 4 --walkers 500 --time 400", ""),
}


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=() if name == "simulate" else pytest.mark.verify) for name in RUNS]
)
def case(request, tmp_path_factory):
    """The words of a command, its store's place within --out, and the chunks of an undisturbed run."""
    network, words, inner = RUNS[request.param]
    folder = tmp_path_factory.mktemp(request.param)
    gm.write_model(network, folder / "model.xml")
    words = [*words.split(), folder / "model.xml", "--seed", 1, "--quiet"]
    assert grnmsm(*words, "--out", folder / "whole", "--workers", 1).status == 0
    return words, inner, chunks(folder / "whole" / inner)


@pytest.mark.parametrize("stroke", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes_bit_for_bit(case, tmp_path, stroke):
    words, inner, whole = case
    # A child of a background job would inherit an ignored SIGINT.
    child = start(*words, "--out", tmp_path / "out", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for_chunks(tmp_path / "out" / inner, 6, lambda: child.poll() is None)
    child.send_signal(stroke)
    _, errors = child.communicate(timeout=120)
    if stroke == signal.SIGINT:
        assert child.returncode == 130 and "--resume" in errors and "Traceback" not in errors
    assert not gm.open(tmp_path / "out").complete
    assert grnmsm(*words, "--out", tmp_path / "out", "--resume").status == 0
    assert chunks(tmp_path / "out" / inner) == whole


def test_a_cluster_that_loses_a_worker_gives_the_same_store(case, tmp_path):
    words, inner, whole = case
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            child = start(*words, "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address, "--json")
            with ThreadPoolExecutor(1) as pool:
                output = pool.submit(child.communicate, timeout=300)
                wait_for_chunks(tmp_path / "out" / inner, 6, lambda: child.poll() is None)
                workers[0].kill()
                printed, errors = output.result()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert child.returncode == 0, errors
    assert json.loads(printed)
    assert chunks(tmp_path / "out" / inner) == whole
