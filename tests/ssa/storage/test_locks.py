"""A folder that one command holds is refused to every other, however it is named."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import grnmsm_sim as gm
from ssa.storage import locks
from ssa.storage.store import Store, claim, discard
from support.commands import chunks, grnmsm
from support.switches import slow_gene

SETTINGS = {"trajectories": 4, "time": 30, "dt": 0.5, "seed": 7, "workers": 1}
HOLD = """import sys
from ssa.storage.locks import claim
with claim(sys.argv[1]):
    print(flush=True)
    sys.stdin.read()"""


@pytest.fixture
def holder(tmp_path):
    """Another process, which holds `busy`."""
    command = [sys.executable, "-c", HOLD, tmp_path / "busy"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline()
        yield child


def is_held(folder):
    """As another process would find it."""
    done = subprocess.run([sys.executable, "-c", HOLD, folder], input="", capture_output=True, text=True, check=False)
    assert not done.returncode or "Another run" in done.stderr
    return bool(done.returncode)


@pytest.mark.parametrize("command", ["run ets", "run ets --resume", "simulate ets", "exact ets", "analyze x.csv"])
def test_every_command_is_refused_by_every_name(holder, tmp_path, monkeypatch, command):
    busy = tmp_path / "busy"
    (tmp_path / "link").symlink_to(busy)
    monkeypatch.chdir(busy)
    names = [".", "../busy/", tmp_path / "link", busy.as_uri(), f"local://{busy}", f"simplecache::file://{busy}"]
    for name in names:
        outcome = grnmsm(*command.split(), "--out", name)
        assert outcome.status == 2 and "Another run" in outcome.err, name
    assert [entry.name for entry in busy.iterdir()] == [locks.LOCK_NAME]


def test_a_killed_run_blocks_nothing(holder, tmp_path):
    holder.kill()
    holder.wait()
    assert gm.simulate(slow_gene(), **SETTINGS, out=tmp_path / "busy").complete
    assert not (tmp_path / "busy" / locks.LOCK_NAME).exists()


def test_a_run_holds_its_folder_from_before_the_store_until_after_the_report(tmp_path, monkeypatch):
    found = []

    def watched(function):
        def call(*arguments, **options):
            found.append(is_held(tmp_path / "run"))
            value = function(*arguments, **options)
            found.append(is_held(tmp_path / "run/trajectories.zarr"))
            return value

        return call

    monkeypatch.setattr(Store, "create", watched(Store.create))
    monkeypatch.setattr("grnmsm_sim.views.report.write_report", watched(lambda _, path, **__: Path(path).touch()))
    gm.run(slow_gene(), sampler="ssa", precision=0.5, seed=1, workers=1, out=tmp_path / "run")
    assert len(found) >= 4 and all(found) and not is_held(tmp_path / "run")


def test_a_result_is_not_put_beside_a_store_that_is_being_written(tmp_path):
    with claim(tmp_path / "trajectories.zarr"):
        assert "Another run" in grnmsm("exact", "ets", "--out", tmp_path).err


@pytest.mark.parametrize("name", [".", "../link", "../dangling", "local://{}", "file://{}", "a::b", "[a] 100%"])
def test_a_store_can_be_made_and_resumed_by_any_name(tmp_path, monkeypatch, name):
    (folder := tmp_path / "here").mkdir()
    (tmp_path / "link").symlink_to(folder)
    (tmp_path / "dangling").symlink_to(tmp_path / "later")
    monkeypatch.chdir(folder)
    store = gm.simulate(slow_gene(), **SETTINGS, out=name.format(folder))
    assert Path(store.location).samefile(folder if "{" in name else name)
    assert gm.simulate(slow_gene(), **SETTINGS, out=name.format(folder), resume=True).array()[:].shape == (4, 61, 3)


def test_a_store_is_replaced_under_one_claim_wherever_that_is_cut_short(tmp_path, monkeypatch):
    folder = tmp_path / "[store]"
    first = gm.simulate(slow_gene(), **SETTINGS, out=folder)
    whole = chunks(folder)

    def killed(path):
        next(Path(path).rglob("zarr.json")).unlink()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("shutil.rmtree", killed)
        discard(folder)
    with pytest.raises(gm.StoreError, match="no store"):
        gm.open(folder)
    gm.simulate(slow_gene(), **SETTINGS, out=folder, resume=True)
    assert chunks(folder) == whole
    with claim(folder):
        discard(folder)
        assert [entry.name for entry in folder.iterdir()] == [locks.LOCK_NAME]
        second = Store.create(folder, first.network, "we", (1, 8, 10), seed=1, dt=2, kernel="lanes", settings={})
        assert (second.method, second.committed) == ("we", (0, 0)) and is_held(folder)


def test_only_a_store_is_discarded(tmp_path):
    (tmp_path / "time").mkdir()
    discard(tmp_path)
    assert (tmp_path / "time").exists()
    gm.simulate(slow_gene(), **SETTINGS, out="memory://locks/gene.zarr")
    discard("memory://locks/gene.zarr")
    assert gm.simulate(slow_gene(), **SETTINGS, out="memory://locks/gene.zarr").complete


@pytest.mark.skipif(os.name != "posix", reason="stands in for Windows with flock")
def test_the_windows_branch_takes_a_lock(tmp_path, monkeypatch):
    import fcntl

    def locking(handle, _mode, _size):
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", SimpleNamespace(platform="win32"))
    with claim(tmp_path / "new"):
        monkeypatch.setattr(locks, "_held", set())
        with pytest.raises(gm.StoreError, match="Another run"), claim(tmp_path / "new"):
            pass
    assert not (tmp_path / "new").exists()
