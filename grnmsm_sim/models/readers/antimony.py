"""Reads Antimony, by having the antimony package turn it into SBML."""

import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from grnmsm_sim.files.text import existing, naming, read_text
from grnmsm_sim.models.antimony_words import CONSTANT_NAMES, FUNCTION_NAMES, NOUNS, UNIT_NAMES
from grnmsm_sim.models.drafts.draft import Draft
from grnmsm_sim.models.readers import antimony_child
from grnmsm_sim.models.readers.antimony_signs import line_error, plain_signs
from grnmsm_sim.models.readers.antimony_statements import reviewed
from grnmsm_sim.models.readers.sbml import read_sbml
from grnmsm_sim.models.readers.sbml_document import check_packages
from grnmsm_sim.models.readers.xml import checked_xml
from ssa.errors import InputError, Notice
from ssa.model.checks import check_size

TIME_LIMIT = 60
MAX_IMPORTS = 50

_FREE_TEXT = re.compile(
    r"""(?P<comment>(?://|\#)[^\n]*|/\*.*?(?:\*/|\Z))|(?P<notes>```.*?(?:```|\Z))"""
    r"""|\b(?i:import)\s*["“](?P<file>[^"”\n]*)["”]|"[^"\n]*"|“(?P<curly>[^"”\n]*)”""",
    re.S,
)
_KEPT = re.compile(r'"([0-9]+)(?:\\\n)*"')  # A numbered placeholder for a string or import, over as many lines.
_WORD = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)")
_CALLED = re.compile(r"[ \t]*\(")
_DECLARES = re.compile(r"[ \t]+(?!(?:in|is|has)\b)[$\w]")


def read_antimony(text: str, folder: Path) -> Draft:
    """`folder` is where imported files are looked for."""
    with TemporaryDirectory(prefix="grnmsm-") as scratch:
        staging = _Staging(Path(scratch))
        source, target = staging.add(text, folder, imported=False), Path(scratch, "result")
        search_path = [str(Path(entry).resolve()) for entry in sys.path if entry]
        command = [sys.executable, "-I", "-S", antimony_child.__file__, source, str(target), *search_path]
        try:
            done = subprocess.run(
                command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIME_LIMIT
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"Antimony did not finish reading within {TIME_LIMIT} s. Reduce the model.") from None
        if done.returncode == antimony_child.REFUSED:
            raise staging.refusal(target.read_text(encoding="utf-8"), text)
        if done.returncode:
            detail = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise InputError(
                f"The antimony library failed on this text ({detail or f'exit status {done.returncode}'}). "
                "Look for a module that contains itself, or a formula nested very deeply."
            )
        sbml = target.read_text(encoding="utf-8")
    draft = read_sbml(checked_xml(sbml)[1], staging.originals)
    draft.notices += staging.notices
    return draft


class _Staging:
    """Writes checked copies of a model and its imports to a scratch folder, for libantimony to read.

    A name that libantimony would refuse is replaced by a stand-in, and each import points to another such copy.
    """

    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.files = 0
        self.stand_ins: dict[str, str] = {}
        self.notices: list[Notice] = []

    @property
    def originals(self) -> dict[str, str]:
        return {stand_in: name for name, stand_in in self.stand_ins.items()}

    def add(self, text: str, folder: Path, *, imported: bool) -> str:
        self.files += 1
        if self.files > MAX_IMPORTS + 1:
            raise InputError(f"More than {MAX_IMPORTS} files are imported. Look for a file that imports itself.")
        name = f"file{self.files}.txt"
        if imported and text.lstrip().startswith("<"):
            text = '<?xml version="1.0" encoding="UTF-8"?>' + checked_xml(text)[1]
            check_packages(text)
        else:
            text = self.prepared(text, folder) + "\n"
        (self.scratch / name).write_text(text, encoding="utf-8", errors="replace")
        return name

    def prepared(self, text: str, folder: Path) -> str:
        """`text` as libantimony can take it. No line moves, so that its line numbers are still the user's."""
        kept: list[str] = []

        def set_aside(piece: re.Match[str]) -> str:
            breaks = piece[0].count("\n")
            if piece.lastgroup == "comment":
                return " " + "\n" * breaks
            if piece.lastgroup == "file":
                kept.append(f'import "{self.imported(piece["file"], folder)}"' + "\n" * breaks)
            else:  # Free text must not be able to pass for an import.
                words = f'"{piece["curly"]}"' if piece.lastgroup == "curly" else piece[0]
                kept.append(re.sub(r"(?i)(i)mport\b", r"\1 mport", words))
            return f'"{len(kept) - 1}' + "\\\n" * breaks + '"'

        text = re.sub("[\u2028\u2029\x85\v\f]", "\n", text)
        lines, code = text.split("\n"), _FREE_TEXT.sub(set_aside, text)
        if code.lstrip().startswith("<"):  # libantimony would read it as XML that nobody has checked.
            raise InputError("A comment stands before the XML. Remove it.")
        code = "\n".join(plain_signs(line, row + 1, lines[row]) for row, line in enumerate(code.split("\n")))
        for row, line in enumerate(_KEPT.sub(lambda mark: "\n" * mark[0].count("\n"), code).split("\n")):
            if re.search(r'["#]|//|/\*|```|^\s*<[?!\w]', line):  # Pasted signs may have become a quote or comment.
                raise line_error(row + 1, lines[row], "a quotation mark or a comment sign is out of place. Retype it")
        check_size(0, code.count("->") + code.count("=>"))
        code, notices = reviewed(code, lines)
        self.notices += notices
        assigned = set(re.findall(r"(?<![\w.])(\w+)[ \t]*:?=(?![=>])", re.sub(r"\bunit\s+\w+", "", code)))
        code = _WORD.sub(lambda piece: self.rewritten(piece, assigned), code)
        return _KEPT.sub(lambda mark: kept[int(mark[1])], code)

    def rewritten(self, piece: re.Match[str], assigned: set[str]) -> str:
        kind, word = piece.lastgroup, piece[0]
        if word.lower() == "import":
            raise InputError('An import needs a file name in double quotes on the same line: import "other.ant".')
        if kind == "name" and (
            not word.isascii()
            or (word.lower() in FUNCTION_NAMES and not _CALLED.match(piece.string, piece.end()))
            or (word.lower() in CONSTANT_NAMES | UNIT_NAMES and word in assigned)
            or (word in NOUNS and not _DECLARES.match(piece.string, piece.end()))
        ):
            return self.stand_ins.setdefault(word, f"grnmsm{len(self.stand_ins)}name")
        return word

    def imported(self, name: str, folder: Path) -> str:
        if re.match(r"[A-Za-z][\w+.-]+:", name):
            raise InputError(f"The import {name!r} is a URL, and nothing is fetched. Put the file beside the model.")
        path = existing(folder / name)
        if not path.is_file() or not path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"The import {name!r} is not a file in the model's folder or below it. Put it there.")
        with naming(name) if self.files < 3 else nullcontext():
            return self.add(read_text(path), path.parent, imported=True)

    def refusal(self, message: str, text: str) -> InputError:
        """libantimony's `message` as an error of ours, with the user's own names and the line of `text` at fault."""
        for stand_in, name in self.originals.items():
            message = message.replace(stand_in, name)
        message = message.rpartition("Error message(s) from libSBML:")[2]  # Its line numbers are not the user's.
        message = " ".join(re.sub(r"(?m)^Reference:.*", "", message).split())[:400].rstrip(".")
        place = re.match(r"Error in model string, line (\d+): *(.*)", message)
        if place is None:
            return InputError(f"The Antimony cannot be read: {message}. Mend it and try again.")
        line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])])
        advice = "A reaction is written like `a + b => c; k*a*b`, and a value like `k = 0.1`"
        return line_error(int(place[1]), line, f"{place[2]}. {advice}")
