"""The examples in the docstrings of `ssa` give what they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import ssa

ROOT = Path(ssa.__file__).parent
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    outcome = doctest.testmod(import_module(name))
    assert outcome.attempted and not outcome.failed
