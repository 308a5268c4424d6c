"""The packages evaluate no text, load lazily, and notice a file that shadows them."""

import ast
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import grnmsm_sim as gm

ROOT = Path(__file__).parent.parent
PACKAGES = {"ssa", "estimation", "grnmsm_cache", "grnmsm_sim"}


@cache
def nodes(package):
    return [node for path in (ROOT / package).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_no_text_is_evaluated(package):
    called = {n.func.id for n in nodes(package) if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    assert not called & {"eval", "exec"}
    assert (ROOT / package / "py.typed").exists()


@pytest.mark.parametrize("name", ["ssa", "estimation"])
def test_a_shadowing_file_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('the file of the user was run')")
    outcome = python("import grnmsm_sim", tmp_path)
    assert f"{name}.py shadows it" in outcome.stderr


def test_help_imports_nothing_heavy(tmp_path):
    code = "import sys; from grnmsm_sim.cli import main; main([]); print({'numpy', 'numba', 'dask'} & set(sys.modules))"
    assert python(code, tmp_path).stdout.endswith("set()\n")


def test_every_public_name_resolves_to_something_documented():
    assert {"load", "run", "simulate", "weighted_ensemble", "analyze", "rate", "open", "exact"} <= set(gm.__all__)
    for name in gm.__all__:
        assert callable(getattr(gm, name)) and getattr(gm, name).__doc__, name
