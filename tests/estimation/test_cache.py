"""The cache of the estimator's compiled loops."""

import errno
from pathlib import Path

import pytest

from estimation.compiled import _compiled


def doubled(value):
    return 2 * value


def was_loaded():
    function = _compiled(doubled)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setenv("GRNMSM_CACHE", str(tmp_path))
    assert not was_loaded() and was_loaded()
    (file,) = (path for path in tmp_path.rglob("*") if path.is_file())
    return file


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-9], lambda data: data[:400] + data[:399:-1]])
def test_a_damaged_entry_is_compiled_again_and_replaced(entry, damage):
    entry.write_bytes(damage(entry.read_bytes()))
    assert not was_loaded() and was_loaded()


def test_a_full_disk_costs_time_only(entry, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    entry.unlink()
    monkeypatch.setattr(Path, "write_bytes", full)
    assert not was_loaded() and not list(entry.parent.iterdir())


def test_an_entry_that_can_be_neither_read_nor_replaced_costs_time_only(entry):
    entry.unlink()
    entry.mkdir()
    assert not was_loaded() and not was_loaded()
