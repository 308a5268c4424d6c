"""Everything that a program can rely on, as flat lines of text.

`python tests/support/interface.py > tests/fixtures/releases/COMMIT.txt` records a release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import tempfile
from importlib import import_module
from pathlib import Path

import grnmsm_sim as gm
from grnmsm_sim.cli import main
from grnmsm_sim.cli.arguments import build_parser

DOCUMENTED = (
    "grnmsm_sim.builtin:BUILT_IN grnmsm_sim.tables:write_csv ssa.simulator:Simulator ssa.streams:stream_keys "
    "ssa.kernels.native:assembly ssa.kernels.choice:build_kernel estimation.chain:Chain estimation.sources:Source "
    "ssa.cluster:Cluster ssa.course:Course"
)
#: Classes that a program meets only as what a verb returns, or as a part of that.
RETURNED = "Sweep Response Comparison Macrostate Pathway Microscopic Fate Perturbation SumRule Range StateSpace Plots"
TOGGLE = """=> a; 1 + g/(1 + (b/K)^2); => b; 1 + g/(1 + (a/(K*(1 + I)))^2); a => ; a; b => ; b
a = 30; b = 1; I = 0; g = 28; K = 7"""
COMMANDS = (
    "run ets --seed 1 --precision 0.1 --paths Hi/Lo Lo/Hi --out {0}/run",
    "analyze {0}/run",
    "simulate ets --seed 1 --trajectories 4 --time 50 --dt 1 --out {0}/ets.zarr",
    "exact ets --max-count 50",
    "check ets --seed 1 --precision 0.1 --max-count 60",
    "rate ets --from a-b>=20 --to b-a>=20 --seed 1 --precision 0.2",
    "sweep ets --vary f=0.01,0.02 --max-count 50",
    "models",
    "info ets",
    "info {0}/ets.zarr",
    "info {1} --at 1:I=2",
    "run {1} --sampler we --precision 0.5 --replicas 5 --walkers 200 --budget 20 --seed 1 --out {0}/we",
    "rate {1} --from a-b>=12 --to b-a>=12 --sampler exact",
    "rate {1} --from a-b>=12 --to b-a>=12 --within 5",
    "rate {1} --to b-a>=12 --within 5 --sampler ssa --precision 0.5 --seed 1",
    "fates {1} --from Hi/Lo --at 0:I=2 --at 2:I=0 --time 5",
    "fates {1} --at 0:I=2 --at 2:I=0 --time 5 --sampler ssa --precision 0.5 --seed 1",
    "sensitivity {1} --rate-error 50%",
    "sensitivity {0}/run",
    "screen {1} --from a-b>=12 --to b-a>=12 --fold 2 --genes a",
    "sweep {1} --at 0:I=dose --at 2:I=0 --time 5 --vary dose=1,2",
    "sweep {1} --at 0:I=dose --to b-a>=12 --within 5 --vary dose=1,2",
)


def arguments(name, function):
    """The function, and each argument with its place. A required one is also listed as such, with "!"."""
    yield name
    with contextlib.suppress(TypeError, ValueError):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            positional = parameter.kind < parameter.VAR_POSITIONAL
            yield f"{name}({parameter.name})"
            if positional:
                yield f"{name}({parameter.name} at {place})"
            if parameter.default is parameter.empty and (positional or parameter.kind is parameter.KEYWORD_ONLY):
                yield f"!{name}({parameter.name})"


def names():
    found = {name: getattr(gm, name) for name in gm.__all__}
    found |= {path: getattr(import_module(path.split(":")[0]), path.split(":")[1]) for path in DOCUMENTED.split()}
    for module in pkgutil.walk_packages(gm.__path__, "grnmsm_sim."):
        if module.name.split(".")[1] in ("analyses", "cme", "results", "views"):
            own = vars(import_module(module.name))
            found |= {name: own[name] for name in RETURNED.split() if name in own}
    for name, value in found.items():
        yield from [name] if name in RETURNED.split() else arguments(name, value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            if dataclasses.is_dataclass(value):
                yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
            for member in dir(value):
                if not member.startswith("_"):
                    yield from arguments(f"{name}.{member}", getattr(value, member))


def flags():
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"grnmsm {command} {flag}"
                yield from (f"grnmsm {command} {flag} {choice}" for choice in action.choices or ())


def keys(node, path):
    if isinstance(node, dict):
        for key, value in node.items():
            yield f"{path}.{key}"
            yield from keys(value, f"{path}.{key}")
    elif isinstance(node, list):
        for item in node:
            yield from keys(item, f"{path}[]")


def json_keys():
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "toggle.ant")).write_text(TOGGLE, encoding="utf-8")
        for command in COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                main([*(word.format(folder, model) for word in command.split()), "--json", "--quiet"])
            yield from keys(json.loads(printed.getvalue()), f"json {command.split()[0]} ")


if __name__ == "__main__":
    print(*sorted({*names(), *flags(), *json_keys()}), sep="\n")
