"""Has BioNetGen generate the network of a .bngl file. It is shown the model's blocks only, never the actions."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

from grnmsm_sim.files.text import naming, read_text
from grnmsm_sim.models.drafts.draft import Draft, listed
from grnmsm_sim.models.readers.net import Line, concentration_notices, read_blocks, read_net
from ssa.errors import InputError, Notice
from ssa.model.expression import evaluate
from ssa.model.parser import parse

TIME_LIMIT = 60

_MODEL_BLOCKS = (
    "parameters", "compartments", "molecule types", "species", "seed species", "observables", "functions",
    "energy patterns", "reaction rules",
)  # fmt: skip
_OTHER_BLOCKS = ("", "actions", "protocol", "population types", "population maps")
# BioNetGen hands an action's arguments to Perl, so the few that shape the network are rebuilt from words and numbers.
_OPTIONS = re.compile(r"(?:[0-9]+\s+)?setOption\s*\((.*)\)\s*;?")
_SHAPING = re.compile(r"NumberPerQuantityUnit|SpeciesLabel|MoleculesObservables|SpeciesObservables")
_ARGUMENT = re.compile(r"""(["']?)([\w.+-]+)\1""", re.A)
_LIMIT = re.compile(r"""\b(max_iter|max_agg)["']?\s*=>\s*["']?([0-9]+(?:[eE]\+?[0-9]+)?)""")
_STOICHIOMETRY = re.compile(r"""\s*["']?(\w+)["']?\s*=>\s*["']?([0-9]+|unlimited)["']?\s*""", re.A)
_GENERATE = re.compile(r"(?:\d+\s+)?generate_network\b")
_CHANGES = ("setParameter", "setConcentration", "addConcentration", "setVolume", "readFile", "readModel")


def read_bngl(text: str) -> Draft:
    blocks = read_blocks(text)
    for name in sorted(blocks.keys() - {*_MODEL_BLOCKS, *_OTHER_BLOCKS}):
        raise InputError(f"BNGL has no block {name!r}. Check its spelling.")
    actions = sorted(blocks[""] + blocks.get("actions", []))
    source = _model_only(blocks, actions) + f"\ngenerate_network({{{_limits(actions)}}})\n"
    command = [*_bionetgen(), "model.bngl"]
    with TemporaryDirectory(prefix="grnmsm-") as scratch:
        Path(scratch, "model.bngl").write_text(source, encoding="ascii")
        environment = {key: value for key, value in os.environ.items() if key not in ("BNGPATH", "BioNetGenRoot")}
        try:
            done = subprocess.run(
                command, cwd=scratch, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIME_LIMIT
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"BioNetGen did not finish the network within {TIME_LIMIT} s; it may be endless. "
                "Bound it with max_stoich or max_agg in generate_network, or generate the .net file yourself."
            ) from None
        log = (done.stdout + done.stderr).decode(errors="replace")
        if done.returncode or not Path(scratch, "model.net").exists():
            reason = " ".join(re.split("ERROR:|ABORT:", log, maxsplit=1)[-1].split())
            reason = reason.replace(" of file 'model.bngl'", "").partition(" ABORT:")[0].partition(" ERROR:")[0]
            raise InputError(f"BioNetGen cannot generate the network: {reason[:400].rstrip('.')}. Mend the file.")
        with naming("In the network that BioNetGen generated"):
            draft = read_net(read_text(Path(scratch, "model.net")))
    sizes = re.findall(r"Iteration\s+\d+:\s+(\d+) species", log)
    if len(sizes) > 1 and sizes[-1] != sizes[-2]:
        message = f"The network was still growing when max_iter stopped it, at {sizes[-1]} species."
        draft.notices.append(Notice("truncated-network", message + " Raise max_iter, or bound it with max_stoich."))
    draft.notices += _action_notices([line for _, line, _ in actions])
    return draft


def _action_notices(actions: list[str]) -> list[Notice]:
    def changes(lines: list[str]) -> list[str]:
        return [name for name in _CHANGES if any(re.search(rf"\b{name}\s*\(", line) for line in lines)]

    notices = concentration_notices(actions)
    if ignored := changes(actions):
        message = f"The file's actions are not run, so {listed(ignored)} had no effect. Use --set NAME=VALUE instead."
        notices.append(Notice("ignored-actions", message))
    before = list(takewhile(lambda line: not re.search(r"\bsimulate\w*\s*\(", line), actions))
    if len(before) < len(actions) and (early := changes(before)):
        message = (
            f"The file calls {listed(early)} before it first simulates, so it runs another model than its blocks hold. "
            "Put those values in the blocks, and remove the calls."
        )
        notices.append(Notice("changed-model", message))
    return notices


def _options(actions: list[Line]) -> dict[int, str]:
    """The setOption calls that can shape the network, by line. Those after generate_network come too late."""
    calls = {}
    for number, line, _ in takewhile(lambda action: not _GENERATE.match(action[1]), actions):
        if "setOption" not in line or not _SHAPING.search(line):
            continue
        call = _OPTIONS.fullmatch(line)
        items = [item.strip() for item in re.split(",|=>", call[1].rstrip(", \t"))] if call else []
        arguments = [_argument(item) for item in items]
        if not arguments or len(arguments) % 2 or not all(arguments):
            raise InputError(
                f"Cannot read the setOption at line {number}. "
                'Give pairs of a name and a plain value, like setOption("NumberPerQuantityUnit", 6.022e23).'
            )
        calls[number] = "setOption(" + ",".join(f'"{argument}"' for argument in arguments) + ")"
    return calls


def _argument(text: str) -> str:
    """A word or a number, with any arithmetic done. Nothing if it is anything else."""
    if plain := _ARGUMENT.fullmatch(text):
        return plain[2]
    with suppress(InputError, KeyError):
        return "" if "^" in text else repr(float(evaluate(parse(text), {})))  # Perl's ^ is no power.
    return ""


def _model_only(blocks: dict[str, list[Line]], actions: list[Line]) -> str:
    """The model's blocks, each line where it was, so that BioNetGen's line numbers are the user's."""
    lines = _options(actions)
    for name in (name for name in _MODEL_BLOCKS if blocks.get(name)):
        for number, line, _ in blocks[name]:
            if odd := re.search(r"[^\t -~]|[\\`]", line):
                raise InputError(f"Line {number} has the character {odd[0]!r}, which BNGL does not allow. Remove it.")
            if feature := re.search(r"\bTotalRate\b|(?i:\btfun\b)", line):
                raise InputError(
                    f"Line {number} uses {feature[0]}, which a generated network cannot honour. Remove it."
                )
            lines[number] = line
        inside = {number for number, _, _ in blocks[name]}
        others = {number for key, block in blocks.items() if key != name for number, _, _ in block}
        # A block may come in several parts. Each part's own begin and end lines leave room for ours.
        order = sorted(inside | others)
        for before, number, after in zip([0, *order[:-1]], order, [*order[1:], 0], strict=True):
            if number in inside and before not in inside:
                lines[number - 1] = f"begin {name}"
            if number in inside and after not in inside:
                lines[number + 1] = f"end {name}"
    return "\n".join(lines.get(number, "") for number in range(1, max(lines, default=0) + 1))


def _limits(actions: list[Line]) -> str:
    """The bounds of the file's first generate_network, without which its network may be another one, or endless."""
    action = next((line for _, line, _ in actions if _GENERATE.match(line)), "")
    options = ["overwrite=>1", *(f"{name}=>{value.lstrip('0') or 0}" for name, value in _LIMIT.findall(action))]
    if bounds := re.search(r"max_stoich[\"']?\s*=>\s*\{([^{}]*)\}", action):
        pairs = [_STOICHIOMETRY.fullmatch(item) for item in bounds[1].split(",") if item.strip()]
        if all(pairs):
            options.append("max_stoich=>{" + ",".join(f"'{pair[1]}'=>'{pair[2]}'" for pair in pairs if pair) + "}")
    for name in ("max_iter", "max_agg", "max_stoich"):
        if name in action and not any(option.startswith(name) for option in options):
            raise InputError(f"Cannot read {name} in generate_network. Give plain numbers, like max_stoich=>{{A=>4}}.")
    return ",".join(options)


def _bionetgen() -> list[str]:
    """The command that runs BNG2.pl. The Python package that ships it is located, never imported."""
    package = find_spec("bionetgen")
    system = {"darwin": "mac", "win32": "win"}.get(sys.platform, "linux")
    folders = list(package.submodule_search_locations or ()) if package else []
    scripts = [script for folder in folders if (script := Path(folder, f"bng-{system}", "BNG2.pl")).is_file()]
    if not scripts:
        raise InputError(
            "A .bngl file needs BioNetGen. Install it with `pip install 'grnmsm-sim[bngl]'`, "
            "or give the .net file that BioNetGen's generate_network() writes."
        )
    perl = shutil.which("perl")
    if perl is None:
        raise InputError("BioNetGen needs Perl, which was not found. Install Perl, or give the generated .net file.")
    return [perl, str(scripts[0])]
