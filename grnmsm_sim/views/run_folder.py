"""The folder that a command leaves behind: result.json, result.npz and report.html."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from grnmsm_sim.data.stores import STORE_NAME
from grnmsm_sim.files.atomic import new_file, remove_leftovers, staged
from grnmsm_sim.results.fates import Chance, Fates
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.sensitivities import Sensitivities
from grnmsm_sim.views.tables import write_csv
from ssa.errors import InputError
from ssa.storage.locations import Location, file_system, is_url, resolve
from ssa.storage.locks import LOCK_NAME, claim
from ssa.storage.store import is_store

FILES = ("result.json", "result.npz", "report.html")
_TABLE = "fates.csv"


@contextmanager
def run_folder(out: Location | None, resume: bool = False) -> Iterator[None]:
    """Locks the folder `out`, if given, against other commands. Raises at once if a result would be overwritten."""
    if out is None:
        yield
        return
    with claim(out):
        if Path(folder := resolve(out), STORE_NAME, LOCK_NAME).exists():
            with claim(f"{folder}/{STORE_NAME}"):  # Raises if `simulate` is writing there.
                pass
        _check(out, resume)
        if not is_url(folder):
            for name in (*FILES, _TABLE):
                remove_leftovers(Path(folder, name))
        yield


def _check(out: Location, resume: bool) -> None:
    files, path = file_system(out)
    if files.isfile(path):
        raise InputError(f"{out} already exists and is a file. Choose another --out.")
    if is_store(out):
        raise InputError(f"{out} is a store, not the folder of a run. Choose another --out, or use `grnmsm analyze`.")
    resumable = is_store(f"{resolve(out)}/{STORE_NAME}")
    if not (resume and resumable) and any(files.exists(f"{path}/{name}") for name in (*FILES, _TABLE)):
        advice = ", or continue it with --resume" if resumable else ""
        raise InputError(f"{out} already exists and holds a result. Choose another --out{advice}.")


def _are_macrostates(result: Result, paths: tuple[str, str]) -> bool:
    try:
        return result.index(paths[0]) != result.index(paths[1])
    except InputError:
        return False


def prepare_report() -> None:
    """Imports the plotting libraries ahead of time, which saves about a third of the wait for a report."""
    for module in ("grnmsm_sim.views.report", "scipy.ndimage"):
        import_module(module)


def save_run(
    result: Result,
    out: Location,
    *,
    paths: tuple[str, str] | None = None,
    overwrite: bool = False,
    control: Sensitivities | None = None,
) -> None:
    """Writes all three files, or none. The caller holds `run_folder`."""
    if paths and not _are_macrostates(result, paths):
        paths = None  # A mistyped name must not cost the run. The caller reports it.
    with _all_or_none(out, FILES, overwrite) as (summary, arrays, report):
        _write_json(summary, result.to_dict(paths))
        result.save(arrays)
        from grnmsm_sim.views.report import write_report  # matplotlib takes a while to import.

        write_report(result, report, paths=paths, control=control)


def save_answer(answer: Fates | Chance | Sensitivities, out: Location) -> None:
    """As `save_run`: result.json, and for all but a `Chance` also a table and a report."""
    table = _TABLE if isinstance(answer, Fates) else "sensitivities.csv"
    names = FILES[:1] if isinstance(answer, Chance) else (FILES[0], table, FILES[2])
    with _all_or_none(out, names, False) as (summary, *others):
        _write_json(summary, answer.to_dict())
        if not isinstance(answer, Chance):
            write_csv(answer.to_pandas(), others[0])
            answer.report(others[1])


@contextmanager
def _all_or_none(out: Location, names: Sequence[str], overwrite: bool) -> Iterator[list[Path]]:
    """Local paths to write to, which become `names` in `out` once the block has ended without error."""
    if is_url(resolve(out)):
        files, path = file_system(out)
        with tempfile.TemporaryDirectory() as folder:
            yield [Path(folder, name) for name in names]
            for name in names:
                files.put_file(f"{folder}/{name}", f"{path}/{name}")
        return
    with ExitStack() as stack:
        yield [stack.enter_context(staged(Path(resolve(out), name), overwrite)) for name in names]


def _write_json(path: Path, data: dict[str, Any]) -> None:
    with new_file(path) as file:
        file.write(json.dumps(data, indent=1, allow_nan=False).encode())
