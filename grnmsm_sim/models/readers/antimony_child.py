"""Run as a script: converts the Antimony file argv[1] to SBML in argv[2], or leaves the complaint there and exits 3.

libantimony keeps global state, prints, and can crash or loop on bad input, so it gets a process of its own.
"""

import sys
from pathlib import Path

REFUSED = 3


def main(source: str, target: str, *search_path: str) -> int:
    sys.path[:] = search_path
    import antimony

    try:
        loaded = antimony.loadAntimonyString(Path(source).read_text(encoding="utf-8")) >= 0
        sbml = antimony.getSBMLString(antimony.getMainModuleName()) if loaded else None
        text = sbml or antimony.getLastError() or ""
    except UnicodeDecodeError as error:  # libantimony's message was cut in the middle of a character.
        sbml, text = None, error.object.decode(errors="replace")
    Path(target).write_text(text, encoding="utf-8")
    return 0 if sbml else REFUSED


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
