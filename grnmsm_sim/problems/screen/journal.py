"""The folder in which each task of a screen leaves its answer, so that the screen can be resumed."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from estimation.uncertainty import Estimate
from grnmsm_sim.files.atomic import new_file
from grnmsm_sim.problems.screen.pilot import VariantPilot
from grnmsm_sim.results.screen import Perturbation
from ssa.errors import InputError, Notice, StoreError
from ssa.model.network import Network
from ssa.storage.locations import Location, file_system, is_url, resolve
from ssa.storage.locks import claim

VERSION = 1
OUTPUTS = ("result.json", "screen.csv", "report.html")
_SETTINGS = "tasks/screen.json"


@dataclass(frozen=True)
class Journal:
    """With no `folder`, nothing is kept. `seed` is that of the screen which is being resumed."""

    folder: str | None = None
    seed: int | None = None

    def begin(self, network: Network, settings: dict[str, Any], seed: int) -> None:
        if self.seed is None:
            asked = {"version": VERSION, "settings": settings, "seed": seed, "model": network.to_dict()}
            self.put(_SETTINGS, json.dumps(asked).encode())

    def keep(self, task: str, seconds: float, answer: Perturbation | VariantPilot) -> None:
        """`seconds` is the time that the task was given."""
        self.put(f"tasks/{task}.json", json.dumps({"seconds": seconds, "answer": asdict(answer)}).encode())

    def recall(self, task: str) -> tuple[float, Any] | None:
        """The seconds and the answer that `keep` was given. None if the file is missing or damaged."""
        try:
            record = self._read(f"tasks/{task}.json")
            data = record["answer"]
            answer = VariantPilot(**data | {"row": _row(data["row"])}) if "row" in data else _row(data)
            return float(record["seconds"]), answer
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, name: str, content: bytes) -> None:
        if self.folder is None:
            return
        if is_url(self.folder):
            files, path = file_system(self.folder)
            files.pipe_file(f"{path}/{name}", content)
        else:
            with new_file(Path(self.folder, name), overwrite=True) as file:
                file.write(content)

    def _read(self, name: str) -> Any:
        if self.folder is None:
            raise FileNotFoundError(name)
        files, path = file_system(self.folder)
        return json.loads(files.cat_file(f"{path}/{name}"))


def _row(data: dict[str, Any]) -> Perturbation:
    findings, warnings = (tuple(Notice(**notice) for notice in data[key]) for key in ("findings", "warnings"))
    return Perturbation(data["changes"], Estimate(**data["mfpt"]), data["reliable"], data["method"], findings, warnings)


@contextmanager
def open_journal(
    out: Location | None, resume: bool, network: Network, settings: dict[str, Any], seed: int | None
) -> Iterator[Journal]:
    """Locks `out` for this screen. Raises if it holds anything but a screen with these `settings` to resume."""
    if out is None:
        if resume:
            raise InputError("--resume needs --out, to say which screen to continue.")
        yield Journal()
        return
    with claim(out):
        (files, path), journal = file_system(out), Journal(resolve(out))
        begun = files.exists(f"{path}/{_SETTINGS}")
        if begun and resume:
            journal = Journal(journal.folder, _same_seed(journal, network, settings, seed))
        elif any(files.exists(f"{path}/{name}") for name in (*OUTPUTS, "tasks", "zarr.json", "trajectories.zarr")):
            advice = ", or continue it with --resume" if begun else ""
            raise InputError(f"{out} already exists and holds a result. Choose another --out{advice}.")
        yield journal


def _same_seed(journal: Journal, network: Network, settings: dict[str, Any], seed: int | None) -> int:
    """The seed of the saved screen. Raises if that screen is not the one that is asked for now."""
    try:
        asked = journal._read(_SETTINGS)
        if asked["version"] > VERSION:
            raise StoreError(f"{journal.folder} is from a later grnmsm-sim. Upgrade, or choose another --out.")
        changed = [flag for flag, value in settings.items() if asked["settings"][flag] != value]
        changed += ["--seed"] * (seed not in (None, asked["seed"]))
        changed += ["the model"] * bool(Network.from_dict(asked["model"]).differences(network))
        first = int(asked["seed"])
    except StoreError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise StoreError(f"{journal.folder}/{_SETTINGS} is damaged. Choose another --out.") from None
    if changed:
        raise InputError(
            f"--resume needs the same screen, but {changed[0]} has changed. Repeat the first command, or choose "
            "another --out."
        )
    return first
