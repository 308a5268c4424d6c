"""help() on a public name lists every argument and field, and what comes back, in numpydoc sections."""

import dataclasses
import inspect
import re
from itertools import pairwise

import pytest

import grnmsm_sim as gm
from grnmsm_sim.analyses.comparison import Comparison, Row
from grnmsm_sim.analyses.hierarchy import Cycle, Nesting
from grnmsm_sim.analyses.landscapes import Landscape, Projection
from grnmsm_sim.analyses.relaxation import Autocorrelation, Relaxation
from grnmsm_sim.analyses.responses import Response
from grnmsm_sim.analyses.sweeps import Sweep
from grnmsm_sim.data.tables.time_grid import Imported
from grnmsm_sim.views.plots import Plots

#: Classes that a user meets only as what a function returns.
RETURNED = (
    Autocorrelation, Comparison, Cycle, Imported, Landscape, Nesting, Plots, Projection, Relaxation, Response, Row,
    Sweep,
)  # fmt: skip


def sections(text):
    """The unindented lines under each underlined heading."""
    found, entries = {}, []
    for line, below in pairwise([*text.splitlines(), ""]):
        if line and below == "-" * len(line):
            entries = found.setdefault(line, [])
        elif line.strip("-") and not line[0].isspace():
            entries.append(line)
    return found


def names(entries):
    """The names in lines like `source, target : str` and `**options`."""
    return {name.strip(" *\\") for entry in entries for name in entry.partition(" :")[0].split(",")}


def arguments(function):
    return {name for name in inspect.signature(function).parameters if name not in ("self", "cls")}


def has_attribute(kind, name):
    """Whether the class has it, declares it, or sets it on its instances."""
    return hasattr(kind, name) or any(
        name in inspect.get_annotations(base) or re.search(rf"\bself\.{name}\b", inspect.getsource(base))
        for base in kind.__mro__
        if base.__module__ != "builtins"
    )


def faults(thing):
    """What is wrong with the docstring of a function or a class."""
    is_class = inspect.isclass(thing)
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{thing.__name__}("):  # The second is what a dataclass writes for itself.
        return ["no summary"]
    if is_class and issubclass(thing, BaseException):
        return []
    found, wanted = sections(text), arguments(thing)
    listed = names(found.get("Parameters", []) + found.get("Other Parameters", []))
    attributes = names(found.get("Attributes", [])) if is_class else set()
    if dataclasses.is_dataclass(thing):
        wanted |= {field.name for field in dataclasses.fields(thing)}
    problems = [f"{name} is not documented" for name in sorted(wanted - listed - attributes) if name[0] != "_"]
    problems += [f"{name} is no parameter" for name in sorted(listed - wanted)]
    problems += [f"{name} is no attribute" for name in sorted(attributes) if not has_attribute(thing, name)]
    returns = not is_class and inspect.signature(thing).return_annotation not in (None, "None")
    if returns and not (found.get("Returns") or found.get("Yields")):
        problems.append("no Returns")
    return problems


def public():
    """Each public name, and each public method of a class that takes arguments."""
    things = {name: getattr(gm, name) for name in gm.__all__} | {kind.__name__: kind for kind in RETURNED}
    for name, thing in things.items():
        yield pytest.param(thing, id=name)
        if inspect.isclass(thing) and not issubclass(thing, BaseException):
            for key, method in inspect.getmembers(thing, lambda m: inspect.isfunction(m) or inspect.ismethod(m)):
                if not key.startswith("_") and arguments(method):
                    yield pytest.param(method, id=f"{name}.{key}")


@pytest.mark.parametrize("thing", list(public()))
def test_help_lists_every_argument_and_what_is_returned(thing):
    assert faults(thing) == []


def test_a_docstring_that_has_drifted_from_its_code_is_noticed():
    def function(lag, seed, **options) -> int:
        """A summary, which mentions `seed`.

        Parameters
        ----------
        lag, steps : float
            seed : in a description, this does not count.
        **options
            More.
        """

    @dataclasses.dataclass
    class Record:
        """A summary.

        Attributes
        ----------
        value, width : float
        """

        value: float
        low: float

    @dataclasses.dataclass
    class Bare:
        value: float

    assert faults(function) == ["seed is not documented", "steps is no parameter", "no Returns"]
    assert faults(Record) == ["low is not documented", "width is no attribute"]
    assert faults(Bare) == ["no summary"]
