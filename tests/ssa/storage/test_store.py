"""The store: its format, its independence of the workers, and what happens when it is damaged."""

import errno
import json
import shutil
import warnings

import numpy as np
import pytest
import xarray
import zarr
from distributed import LocalCluster

import grnmsm_sim as gm
from ssa.storage.chunk_files import ChunkFiles
from ssa.storage.store import claim
from support.clusters import LOOPBACK
from support.commands import chunks
from support.switches import slow_gene

SETTINGS = {"trajectories": 40, "time": 300, "dt": 0.5, "seed": 7}


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr("grnmsm_sim.api.simulate.CHUNK_VALUES", 600)  # Chunks of 2 trajectories and 100 frames.
    return gm.simulate(slow_gene(), **SETTINGS, out=tmp_path / "gene.zarr")


def test_xarray_opens_it_as_it_is(store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xarray.open_zarr(store.location)
    counts = data["copy_number"]
    assert (counts.dims, counts.shape, counts.dtype.kind) == (("trajectory", "time", "species"), (40, 601, 3), "i")
    assert (counts[:, 0] == [2, 1, 0]).all()
    assert data["time"].values[[0, -1]].tolist() == [0, 300]
    assert (data.attrs["species"], data.attrs["seed"], data.attrs["format_version"]) == (["a", "off", "on"], 7, 2)
    assert gm.Network.from_dict(data.attrs["network"]).laws == slow_gene().laws
    assert (store.to_xarray()["copy_number"] == counts).all()


def test_workers_and_chunks_change_nothing(store, monkeypatch):
    expected = store.array()[:]
    monkeypatch.undo()
    for workers in (1, 2):
        other = gm.simulate(slow_gene(), **SETTINGS, workers=workers)
        assert other.array().chunks != store.array().chunks
        assert (other.array()[:] == expected).all()
    fewer, reseeded = (gm.simulate(slow_gene(), **SETTINGS | change) for change in ({"trajectories": 3}, {"seed": 8}))
    assert (fewer.array()[:] == expected[:3]).all()
    assert (reseeded.array()[:] != expected).any()


@pytest.mark.verify
def test_a_distributed_cluster_gives_the_same_store_and_result(store, tmp_path):
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        other = gm.simulate(slow_gene(), **SETTINGS, out=tmp_path / "other.zarr", scheduler=cluster.scheduler_address)
        there = gm.analyze(other, scheduler=cluster.scheduler_address)
    assert chunks(other.location) == chunks(store.location)
    assert there.timescales == gm.analyze(store).timescales


def test_a_moved_store_and_a_url_work(store, tmp_path):
    expected = store.array()[:]
    moved = shutil.move(store.location, tmp_path / "another name é.zarr")
    assert (gm.open(moved).array()[:] == expected).all()
    gm.simulate(slow_gene(), **SETTINGS, out="memory://tests/gene.zarr")
    assert (gm.open("memory://tests/gene.zarr").array()[:] == expected).all()
    with pytest.raises(gm.StoreError, match="already exists"):
        gm.simulate(slow_gene(), **SETTINGS, out="memory://tests/gene.zarr")


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "corrupt": lambda path: path.write_bytes(path.read_bytes()[:40] + b"\xff\x00\xff" + path.read_bytes()[43:]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_chunk_is_named_and_resume_mends_it(store, tmp_path, damage):
    whole = chunks(store.location)
    DAMAGE[damage](tmp_path / "gene.zarr/copy_number/c/3/2/0")
    with pytest.raises(gm.StoreError, match=r"copy_number/c/3/2/0 .* missing or damaged"):
        gm.analyze(store.location)
    gm.simulate(slow_gene(), **SETTINGS, out=store.location, resume=True)
    assert chunks(store.location) == whole


def test_a_newer_or_foreign_or_broken_store_is_refused(store, tmp_path):
    header = tmp_path / "gene.zarr/zarr.json"
    content = json.loads(header.read_text())
    content["attributes"]["format_version"] = 99
    header.write_text(json.dumps(content))
    with pytest.raises(gm.StoreError, match="newer"):
        gm.open(store.location)
    header.write_text("{")
    with pytest.raises(gm.StoreError, match="damaged"):
        gm.open(store.location)
    zarr.open_group(tmp_path / "foreign.zarr", mode="w")
    with pytest.raises(gm.StoreError, match="not written by"):
        gm.open(tmp_path / "foreign.zarr")


def test_nothing_is_overwritten(store, tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.txt").write_text("mine")
    for place, resume in ((store.location, False), (tmp_path / "notes", True), (tmp_path / "notes/thesis.txt", False)):
        with pytest.raises(gm.StoreError, match="already exists"):
            gm.simulate(slow_gene(), **SETTINGS, out=place, resume=resume)
    assert (tmp_path / "notes/thesis.txt").read_text() == "mine"


def test_two_runs_cannot_share_an_output(store):
    with claim(store.location), pytest.raises(gm.StoreError, match="Another run"):
        gm.simulate(slow_gene(), **SETTINGS, out=store.location, resume=True)


@pytest.mark.parametrize(
    ("network", "change", "named"),
    [
        (slow_gene(), {"seed": 8}, "seed"),
        (slow_gene(), {"dt": 1}, "dt"),
        (slow_gene(0.5), {}, "reactions"),
        (slow_gene().with_values(a=9), {}, "a changed"),
    ],
)
def test_resume_with_other_settings_is_refused(store, network, change, named):
    with pytest.raises(gm.InputError, match=named):
        gm.simulate(network, **SETTINGS | change, out=store.location, resume=True)


def test_a_full_disk_keeps_finished_work(store, tmp_path, monkeypatch):
    write, room = ChunkFiles.write, iter(range(10**6))

    def filling(array, index, data):
        if next(room) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(array, index, data)

    with monkeypatch.context() as patch:
        patch.setattr(ChunkFiles, "write", filling)
        with pytest.raises(gm.StoreError, match=r"No space left.*--resume"):
            gm.simulate(slow_gene(), **SETTINGS, out=tmp_path / "full.zarr", workers=1)
    unfinished = gm.open(tmp_path / "full.zarr")
    assert not unfinished.complete and unfinished.committed == (40, 200)
    assert "unfinished-store" in [notice.code for notice in gm.analyze(unfinished).warnings]
    gm.simulate(slow_gene(), **SETTINGS, out=unfinished.location, resume=True)
    assert chunks(unfinished.location) == chunks(store.location)


def test_a_task_that_runs_twice_does_no_harm(store, tmp_path, monkeypatch):
    monkeypatch.setattr("ssa.parallel.cluster._run", lambda task: [task(), task()][1])
    assert chunks(gm.simulate(slow_gene(), **SETTINGS, out=tmp_path / "twice.zarr").location) == chunks(store.location)


def test_a_population_that_explodes_is_named(tmp_path):
    network = gm.Network([gm.Reaction("cells -> 2 cells", rate=1)], species={"cells": 10})
    with pytest.raises(gm.SimulationError, match="cells"):
        gm.simulate(network, trajectories=2, time=100, dt=1, seed=1, out=tmp_path / "boom.zarr")
    assert not gm.open(tmp_path / "boom.zarr").complete
    assert np.all(gm.open(tmp_path / "boom.zarr").array()[:] >= 10)
