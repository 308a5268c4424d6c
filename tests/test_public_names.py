"""The stub that type checkers read is also the list of public names."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import grnmsm_sim as gm


def test_the_package_offers_just_what_its_stub_imports():
    stub = ast.parse(Path(gm.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = [(node.module, alias) for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names]
    assert sorted(alias.name for _, alias in imports) == gm.__all__ == dir(gm)
    for module, alias in imports:
        assert alias.asname == alias.name, "A stub exports a name only if it is imported `as` itself."
        assert getattr(gm, alias.name) is getattr(import_module(module), alias.name)


def test_the_version_is_known_and_a_misspelt_name_is_not():
    assert gm.__version__[0].isdigit()
    with pytest.raises(AttributeError, match="no attribute 'runn'"):
        _ = gm.runn
