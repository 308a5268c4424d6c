"""The package installs on the usual platforms, and works with the oldest libraries that it allows."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = ROOT / "pyproject.toml"
REQUIRED = list(map(Requirement, tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]))

#: Each platform's Pythons, and the packages that it has to build from source.
PLATFORMS = {
    "x86_64-manylinux_2_28": (["3.11", "3.14"], set()),
    "aarch64-manylinux_2_28": (["3.11", "3.14"], set()),
    "x86_64-apple-darwin": (["3.11", "3.13"], set()),
    "aarch64-apple-darwin": (["3.11", "3.14"], set()),
    "x86_64-pc-windows-msvc": (["3.11", "3.14"], set()),
    "aarch64-pc-windows-msvc": (["3.13", "3.14"], {"google-crc32c", "numcodecs"}),
}
#: Between them, these use every library.
SAMPLE = (
    "ssa/storage/test_store.py",
    "ssa/test_kernel_contract.py",
    "grnmsm_sim/api/test_sweep.py",
    "grnmsm_sim/cli/test_commands.py",
    "grnmsm_sim/data/tables",
    "grnmsm_sim/models/readers/test_antimony.py",
    "grnmsm_sim/models/readers/test_sbml.py",
    "grnmsm_sim/models/test_writers.py",
    "grnmsm_sim/views/test_exports.py",
    "grnmsm_sim/views/test_report.py",
    "test_stored_formats.py",
)


def output(*command, text=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, input=text, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-8_000:] + done.stderr[-4_000:]
    return done.stdout


def uv(*words, text=None):
    return output(pytest.importorskip("uv").find_uv_bin(), "--no-python-downloads", *words, text=text)


@pytest.mark.parametrize(
    ("system", "machine", "release", "has_wheel"),
    [
        ("linux", "x86_64", "6.8.0-45-generic", True),
        ("linux", "aarch64", "6.8.0-45-generic", False),
        ("darwin", "arm64", "22.6.0", False),
        ("darwin", "arm64", "23.0.0", True),
        ("darwin", "x86_64", "24.6.0", True),
        ("win32", "AMD64", "11", True),
        ("win32", "ARM64", "11", False),
    ],
)
def test_antimony_is_required_only_where_it_has_a_wheel(system, machine, release, has_wheel):
    there = {"sys_platform": system, "platform_machine": machine, "platform_release": release}
    assert any(r.marker.evaluate(there) for r in REQUIRED if r.name == "antimony") == has_wheel


@pytest.mark.verify
@pytest.mark.parametrize(("platform", "python"), [(name, v) for name, (some, _) in PLATFORMS.items() for v in some])
def test_what_an_installer_picks_has_wheels(platform, python):
    compile_ = ("pip", "compile", "--python-platform", platform, "--python-version", python)
    pins = re.findall(r"(?m)^[\w.-]+==\S+", uv(*compile_, PROJECT))
    assert any(pin.startswith("numba==") for pin in pins)
    wheels = [pin for pin in pins if pin.partition("==")[0] not in PLATFORMS[platform][1]]
    uv(*compile_, "-", "--no-deps", "--only-binary", ":all:", text="\n".join(wheels))


@pytest.mark.verify
def test_the_oldest_libraries_work(tmp_path):
    """On the oldest Python, since old releases have no wheels for a new one."""
    uv("venv", "--python", "3.11", tmp_path)
    python = tmp_path / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    floors = [
        f"{r.name}[{','.join(r.extras)}]=={bound.version}"
        for r in REQUIRED
        for bound in r.specifier
        if bound.operator == ">=" and (r.marker is None or r.marker.evaluate())
    ]
    uv("pip", "install", "--python", python, *floors, "hypothesis", "pytest", "--editable", ROOT)
    output(python, "-m", "pytest", "-q", "--tb=short", *(f"tests/{name}" for name in SAMPLE))
