"""Runs whose folders are on S3, against moto's server on the loopback interface."""

import json
import os
import subprocess
import sys

import pytest

import grnmsm_sim as gm
from support import control
from support.clusters import LOOPBACK

pytestmark = pytest.mark.verify
s3fs, moto = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")

RUN = ("--precision", 0.1, "--budget", 300, "--seed", 1)


@pytest.fixture(scope="module")
def bucket():
    server = moto.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("cells")
        yield files
    server.stop()


@pytest.fixture(scope="module")
def address(bucket):
    """Of a cluster whose workers are processes, so that none sees what another has cached."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


def grnmsm(*words, status=0):
    done = subprocess.run([sys.executable, "-m", "grnmsm_sim", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr and "Warning:" not in done.stderr, done.stderr
    return json.loads(done.stdout) if "--json" in words and not status else done.stderr


def test_a_plain_run_is_the_same_and_can_be_read_and_continued(bucket, address):
    there = grnmsm("run", "misa", *RUN, "--out", "s3://cells/plain", "--scheduler", address, "--json")
    assert there["timescales"] == gm.run("misa", precision=0.1, budget=300, seed=1).to_dict()["timescales"]
    assert b"Hi/Lo" in bucket.cat("cells/plain/report.html")
    assert gm.open("s3://cells/plain/result.npz").to_dict()["timescales"] == there["timescales"]
    assert grnmsm("analyze", "s3://cells/plain/trajectories.zarr", "--json")["reliable"]
    assert grnmsm("sensitivity", "s3://cells/plain", "--json")["reliable"]
    assert "--resume" in grnmsm("run", "misa", *RUN, "--out", "s3://cells/plain", status=2)
    more = ("--precision", 0.03, "--budget", 300, "--resume", "--scheduler", address, "--json")
    finer = grnmsm("run", "misa", "--out", "s3://cells/plain", *more)["timescales"][0]
    assert finer["high"] - finer["low"] < there["timescales"][0]["high"] - there["timescales"][0]["low"]


def test_a_weighted_run_is_the_same(bucket, address, tmp_path):
    (model := tmp_path / "toggle.ant").write_text(control.TOGGLE)
    words = ("run", model, "--sampler", "we", *RUN, "--json")
    there = grnmsm(*words, "--out", "s3://cells/weighted", "--scheduler", address)
    assert there["reliable"] and there["timescales"] == grnmsm(*words, "--out", tmp_path / "here")["timescales"]


def test_a_screen_keeps_its_tasks(bucket, address):
    words = ("screen", "ets", "--from", "a-b>=15", "--to", "b-a>=15", "--genes", "a", "--fold", 1.25, "--json")
    first = grnmsm(*words, "--out", "s3://cells/screen", "--scheduler", address)
    assert len(bucket.ls("cells/screen/tasks")) > len(first["perturbations"])
    assert grnmsm(*words, "--out", "s3://cells/screen", "--resume")["perturbations"] == first["perturbations"]


def test_a_missing_bucket_is_named(bucket):
    assert "s3://absent/run" in grnmsm("run", "misa", *RUN, "--out", "s3://absent/run", status=2)
