"""The commands and their options."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn


def _option(text: str, metavar: Any = None, kind: type | None = None, **more: Any) -> dict[str, Any]:
    """The keywords of `add_argument`. A flag without a value, such as --json, must be given no metavar or type."""
    return {key: value for key, value in {"help": text, "metavar": metavar, "type": kind}.items() if value} | more


# The options that several commands share. A command lists the flags that it takes.
_OPTIONS = {
    "--set": _option("change a parameter or an initial count; repeatable", "NAME=VALUE", action="append", default=[]),
    "--system-size": _option("molecules per unit of amount, for a model written in concentrations", "N", float),
    "--at": _option("set a parameter or a count at that time; repeatable", "TIME:NAME=VALUE", action="append"),
    "--cell-volume": _option(
        "a volume such as 1fL or 40um3, from which the file's units give the system size", "VOLUME"
    ),
    "--within": _option("ask for the chance that --to has held by this time", "T", float),
    "--sampler": _option(
        "plain simulation or weighted ensemble (default: chosen from the model)", choices=["ssa", "we"]
    ),
    "--precision": _option("sample until the 95%% intervals are within this fraction, e.g. 0.02", "P", float),
    "--budget": _option("wall time for sampling, at most (default: 60; none for simulate)", "SECONDS", float),
    "--bins": _option('a progress coordinate for weighted ensemble, e.g. "a-b" (default: learnt bins)', "EXPR"),
    "--walkers": _option("in each replica of a weighted ensemble (default: by cost)", "N", int),
    "--replicas": _option("independent weighted ensembles, a task each (default: 10)", "N", int),
    "--lag": _option("lag of the transition matrix (default: from the implied timescales)", "TIME", float),
    "--macrostates": _option("number of phenotypes (default: from the spectral gap)", "C", int),
    "--observe": _option("discretize on these species only", "A,B"),
    "--microstates": _option("about this many microstates (default: by a held-out score)", "N", int),
    "--discretization": _option(
        "bins of counts, or cells in the slow coordinates", choices=["auto", "bins", "slow"], default="auto"
    ),
    "--paths": _option("rank the pathways between two phenotypes", ("FROM", "TO"), nargs=2),
    "--max-count": _option("hold each protein to 0..N (default: grown until the error is small)", "N", int),
    "--trajectories": _option("how many (default: 64; or 10 replicas)", "N", int),
    "--time": _option("length of each (default: a few seconds' worth)", "T", float),
    "--dt": _option("time between frames (default: from the model, or from the table's times)", "DT", float),
    "--species": _option("names of the columns of a table that has none, or the columns to use", "A,B"),
    "--time-column": _option("a table's time: a name, a number from 1, or none (default: by name)", "NAME"),
    "--run-column": _option("the column that tells a table's runs apart, likewise; or several, A,B", "NAME"),
    "--no-reduce": _option("never average or slow fast reversible reactions", dest="reduce", action="store_false"),
    "--reduce": _option("average or slow fast reversible reactions (default: exact)", action="store_true"),
    "--seed": _option("makes the run repeatable (default: drawn, and reported)", kind=int),
    "--cores": _option("plan for so many cores (default: all there are)", "N", int),
    "--workers": _option("local threads (default: all cores)", "N", int),
    "--scheduler": _option("run on this dask.distributed cluster", "ADDRESS"),
    "--resume": _option("continue the run in --out", action="store_true"),
    "--json": _option("print one JSON object", action="store_true"),
    "--quiet": _option("show no progress", action="store_true"),
}
_MODEL = "--set --system-size --cell-volume"
_ANALYSIS = "--lag --macrostates --observe --microstates --discretization --paths"
_COMPUTE = "--workers --scheduler --json --quiet"
_SAMPLING = f"{_MODEL} --sampler --precision --budget --bins {_ANALYSIS} --no-reduce --seed --resume --cores {_COMPUTE}"


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"grnmsm: error: {message}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"grnmsm-sim {version('grnmsm-sim')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _CommandParser(
        prog="grnmsm",
        description="Phenotypes, lifetimes and switching paths of a stochastic gene network.",
        epilog="example:\n  grnmsm run misa",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(
        name: str, summary: str, flags: str, examples: Sequence[str], *, model: bool = True
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog="example:\n" + "\n".join(f"  grnmsm {name} {example}".rstrip() for example in examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if model:
            command.add_argument(
                "model", metavar="MODEL", help="a built-in name, or an SBML, Antimony, BioNetGen or StochKit file"
            )
        for flag in flags.split():
            command.add_argument(flag, **_OPTIONS[flag])
        return command

    run = add(
        "run",
        "sample a network and find its phenotypes",
        f"{_SAMPLING} --walkers --replicas",
        ["misa --paths Hi/Lo Lo/Hi", "toggle.ant --budget 300 --out toggle-run"],
    )
    run.add_argument(
        "--out", metavar="DIR", help="folder for the store, result.json and report.html (default: MODEL-run)"
    )

    flags = f"{_MODEL} --at --sampler --trajectories --time --dt --bins --walkers --reduce --budget --seed --resume"
    flags += f" --cores {_COMPUTE}"
    simulate = add(
        "simulate", "write trajectories to a store", flags, ["ets --trajectories 100 --time 5000 --dt 1 --out ets.zarr"]
    )
    simulate.add_argument("--out", metavar="STORE", required=True, help="a path or an fsspec URL")

    analyze = add(
        "analyze",
        "analyze stored or imported trajectories",
        f"{_ANALYSIS} --species --dt --time-column --run-column --seed {_COMPUTE}",
        ["misa-run --macrostates 2", "run1.csv run2.csv", "cells.xlsx --time-column age --run-column embryo"],
        model=False,
    )
    analyze.add_argument(
        "data", nargs="+", metavar="STORE", help="a store, a run's folder, or tables of counts over time"
    )

    exact = add(
        "exact",
        "the same analysis from the enumerated master equation",
        f"{_MODEL} --max-count --lag --macrostates --paths --no-reduce --json --quiet",
        ["misa --max-count 30"],
    )
    for command in (analyze, exact):
        command.add_argument("--out", metavar="DIR", help="folder for result.json and report.html")

    check = add(
        "check",
        "compare sampling with the master equation; exit 1 if they disagree",
        f"{_SAMPLING} --max-count",
        ["misa", "misa --set-exact fr=0.02"],
    )
    check.add_argument("--set-exact", **{**_OPTIONS["--set"], "help": "as --set, for the exact side only"})
    check.add_argument("--out", metavar="DIR", help="folder to keep the sampled run in")

    rate = add(
        "rate",
        "mean first-passage time between two sets of states, or the chance of arriving in time",
        f"{_MODEL} --at --within --precision --budget --bins --walkers --max-count --no-reduce --seed --resume "
        f"--cores {_COMPUTE}",
        ['ets --from "a>=20 and b<=5" --to "b>=20 and a<=5"', 'ets --to "a>=50" --within 100'],
    )
    rate.add_argument("--from", dest="source", metavar="COND", help="start in equilibrium where this holds")
    rate.add_argument("--to", dest="target", metavar="COND", required=True, help="stop when this first holds")
    rate.add_argument("--sampler", choices=["ssa", "we", "exact"], help="default: chosen from the model")
    rate.add_argument("--out", metavar="STORE", help="keep the weighted ensemble here, so that it can be resumed")

    screen = add(
        "screen",
        "rank knock-downs and over-expressions by how fast they make a switch",
        f"{_MODEL} --precision --budget --no-reduce --seed --resume --cores {_COMPUTE}",
        ['ets --from "a-b>=15" --to "b-a>=15" --fold 2 --pairs --out ets-screen'],
    )
    screen.add_argument("--from", dest="source", metavar="COND", required=True, help="start where this holds")
    screen.add_argument("--to", dest="target", metavar="COND", required=True, help="stop when this first holds")
    screen.add_argument("--fold", type=float, default=4.0, metavar="F", help="size of each change (default: 4)")
    screen.add_argument("--pairs", action="store_true", help="also change every two genes together")
    screen.add_argument("--genes", metavar="A,B", help="the products to change (default: one for each gene)")
    screen.add_argument("--sampler", choices=["ssa", "we", "exact"], help="default: exact where the network fits")
    screen.add_argument("--out", metavar="DIR", help="folder for result.json, screen.csv and report.html")

    fates = add(
        "fates",
        "the share of cells in each phenotype over time, under a treatment",
        f"{_MODEL} --at --macrostates --precision --budget --bins --walkers --max-count --seed --cores {_COMPUTE}",
        ["ets --from Hi/Lo --at 0:h=0 --at 4:h=1e-4 --time 30"],
    )
    fates.add_argument("--time", type=float, metavar="T", required=True, help="follow the cells up to this time")
    fates.add_argument("--from", dest="source", metavar="NAME", help="start in this phenotype, not the initial state")
    fates.add_argument("--sampler", choices=["ssa", "we", "exact"], help="default: chosen from the model")
    fates.add_argument("--out", metavar="DIR", help="folder for result.json, fates.csv and report.html")

    sensitivity = add(
        "sensitivity",
        "which parameters control each timescale, lifetime and probability",
        f"{_MODEL} --macrostates --precision --budget --max-count --no-reduce --seed --cores {_COMPUTE}",
        ["ets --rate-error 10%", "misa-run --json"],
        model=False,
    )
    sensitivity.add_argument(
        "model", metavar="MODEL|RUN", help="a model, or a run's folder, which is not sampled again"
    )
    sensitivity.add_argument("--rate-error", metavar="E", help="add the ranges if each parameter is this far off: 10%%")
    sensitivity.add_argument("--sampler", choices=["ssa", "we", "exact"], help="default: chosen from the model")
    sensitivity.add_argument("--out", metavar="DIR", help="folder for result.json, sensitivities.csv and report.html")

    sweep = add(
        "sweep",
        "repeat the analysis over values of parameters",
        f"{_MODEL} --at --within --max-count --lag --macrostates --precision --budget --no-reduce --seed {_COMPUTE}",
        [
            "misa --vary fr=1e-3,5e-3,1e-2 --out fr.csv",
            "toggle.ant --at 0:I=2 --at length:I=0 --time 30 --vary length=0,1,2,4 --plot response.png",
        ],
    )
    sweep.add_argument(
        "--vary", action="append", required=True, metavar="NAME=V1,V2", help="the values; repeat for a grid"
    )
    sweep.add_argument("--together", action="store_true", help="take the --vary lists side by side, not as a grid")
    sweep.add_argument(
        "--sampler", choices=["exact", "ssa", "we", "auto"], help="default: exact; auto with --time or --within"
    )
    sweep.add_argument("--time", type=float, metavar="T", help="give the fates at this time, not the steady state")
    sweep.add_argument("--from", dest="source", metavar="START", help="as for `fates`, or for `rate --within`")
    sweep.add_argument("--to", dest="target", metavar="COND", help="the condition of --within")
    sweep.add_argument("--plot", metavar="FILE", help="draw the dose-response curve, as .png, .svg or .pdf")
    sweep.add_argument("--out", metavar="FILE", help="write the table as CSV")

    add("models", "list the built-in networks", "--json --quiet", [""], model=False)
    info = add(
        "info",
        "what a model or a store holds, as it was understood",
        f"{_MODEL} --at --json --quiet",
        ["misa", "misa-run"],
        model=False,
    )
    info.add_argument("model", metavar="MODEL|STORE")
    export = add(
        "export", "write a model as SBML (.xml) or Antimony (.ant)", f"{_MODEL} --at --quiet", ["misa --out misa.xml"]
    )
    export.add_argument("--out", metavar="FILE", required=True)
    return parser
