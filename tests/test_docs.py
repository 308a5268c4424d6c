"""The manual's examples run, its links lead somewhere, and it explains every warning."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import grnmsm_sim as gm
from grnmsm_sim.cli import main
from grnmsm_sim.cli.arguments import build_parser
from grnmsm_sim.results.codes import CODES, Check, Severity

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}

#: Examples that take seconds are run by `make notebooks`, and by `make verify`.
SLOW = pytest.mark.notebooks, pytest.mark.verify
SLOW_PYTHON = {
    "analyses",
    "api",
    "fast-reactions",
    "figures",
    "results",
    "samplers",
    "screen",
    "sensitivity",
    "store",
    "treatments",
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(text):
    lines = [line for block in blocks(text, "sh") for line in block.replace("\\\n", "").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("grnmsm ")]


def pages_with(language, slow=()):
    pages = [pytest.param(p, marks=SLOW if p.stem in slow else ()) for p in PAGES if blocks(PAGES[p], language)]
    return pytest.mark.parametrize("page", pages, ids=lambda p: p.name)


@pages_with("python", SLOW_PYTHON)
def test_python_examples_run_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    (tmp_path / "example.py").write_text("\n".join(blocks(PAGES[page], "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True, timeout=500)
    assert (done.returncode, done.stderr) == (0, "")


@pages_with("antimony")
def test_models_load_without_a_notice(page):
    assert all(gm.load(text).notices == () for text in blocks(PAGES[page], "antimony"))


def test_commands_are_understood():
    every = [words for text in PAGES.values() for words in commands(text)]
    assert len(every) > 10
    for words in every:
        assert build_parser().parse_args(words).command == words[0]


@pytest.mark.parametrize(
    "page", [pytest.param("README.md", marks=SLOW), "docs/samplers.md", pytest.param("docs/validation.md", marks=SLOW)]
)
def test_commands_run(page, tmp_path, monkeypatch):
    """Apart from the runs of pluripotency, which take many minutes."""
    monkeypatch.chdir(tmp_path)
    Path("fates.ant").write_text(blocks(PAGES[ROOT / "README.md"], "antimony")[0], encoding="utf-8")
    short = [words for words in commands(PAGES[ROOT / page]) if "stem" not in words]
    assert short
    for words in short:
        assert main(words if words[0] == "info" else [*words, "--seed", "1"]) == 0, words


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], page.name


def test_every_public_name_is_explained():
    assert [name for name in gm.__all__ if not re.search(rf"`{name}\b", PAGES[ROOT / "docs/api.md"])] == []


def test_the_page_of_warnings_agrees_with_the_table_of_codes():
    """That table has every code that the source gives: see test_verdict.py."""
    text = PAGES[ROOT / "docs/warnings.md"].replace("`", "")
    rows = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if re.match(r"\| [a-z]", line)
    ]
    assert [row[0] for row in rows[: len(Check)]] == list(Check)
    shown = {row[0]: (row[1] if len(row) == 4 else None, row[-1]) for row in rows[len(Check) :] if row[-2]}
    assert shown == {
        code: (
            None if entry.severity is Severity.REMARK else f"{entry.check or 'any'}: {entry.severity.value}",
            entry.remedy.replace("`", "").rstrip("."),
        )
        for code, entry in CODES.items()
    }
