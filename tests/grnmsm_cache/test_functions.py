"""The cache of numba functions notices edits to callees, and stands aside if numba has changed."""

import logging
import subprocess
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import compiler, runtime

from grnmsm_cache.functions import with_cache


def doubled(value):
    return 2 * value


def was_loaded():
    function = with_cache(numba.njit(doubled))
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GRNMSM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


CHANGES = {
    ImportError: lambda patch: patch.delattr(runtime, "rtsys"),
    AttributeError: lambda patch: patch.delattr(compiler.CompileResult, "_rebuild"),
    TypeError: lambda patch: patch.setattr(compiler.CompileResult, "_rebuild", lambda: None),
}


@pytest.mark.parametrize("error", CHANGES)
def test_an_entry_that_numba_can_no_longer_load_is_compiled(error, monkeypatch, caplog):
    assert not was_loaded() and was_loaded()
    CHANGES[error](monkeypatch)
    with caplog.at_level(logging.DEBUG, "grnmsm_cache"):
        assert not was_loaded()
    assert [record.exc_info[0] for record in caplog.records if issubclass(record.exc_info[0], error)]


def test_a_function_that_numba_can_no_longer_save_still_runs(folder, monkeypatch):
    monkeypatch.delattr(compiler.CompileResult, "_reduce")
    assert not was_loaded() and not was_loaded() and not folder.exists()


def test_a_dispatcher_without_the_private_parts_is_left_alone():
    dispatcher = SimpleNamespace(py_func=doubled)
    assert with_cache(dispatcher) is dispatcher and vars(dispatcher) == {"py_func": doubled}


def test_hooks_that_are_called_in_another_way_find_nothing():
    assert with_cache(numba.njit(doubled))._cache.load_overload("a", "b", new_option=True) is None


def test_an_edit_to_a_callee_in_another_folder_is_noticed(tmp_path):
    for name in ("outer", "inner"):
        (tmp_path / "package" / name).mkdir(parents=True)
    (tmp_path / "package/outer/caller.py").write_text(
        "import numba\nfrom grnmsm_cache.functions import with_cache\nfrom package.inner.callee import value\n"
        "call = with_cache(numba.njit(lambda: value()))\n"
    )

    def printed(value):
        (tmp_path / "package/inner/callee.py").write_text(f"import numba\nvalue = numba.njit(lambda: {value})\n")
        script = "from package.outer.caller import call; print(call(), len(call.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path).split()

    assert [printed(1), printed(1), printed(2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]
