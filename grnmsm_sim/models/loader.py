"""Turns whatever a user calls a model into a network."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from grnmsm_sim.models.builtin import BUILT_IN
from grnmsm_sim.models.drafts.cell_volume import CellVolume
from grnmsm_sim.models.readers.antimony_signs import ARROWS, BOTH_WAYS
from ssa.errors import InputError, did_you_mean
from ssa.model.network import Network

_ARROW = re.compile(rf"[-–−]>|=>|[{ARROWS}{BOTH_WAYS}]")


def load(
    model: str | os.PathLike[str] | Network,
    values: Mapping[str, float] | None = None,
    /,
    *,
    system_size: float | None = None,
    cell_volume: str | float | None = None,
    **more: float,
) -> Network:
    """The network of a built-in name, a model file or Antimony text. A `Network` is passed through.

    `values` and keywords set parameters or initial counts. `system_size` is the number of molecules
    in one unit of a model that is written in concentrations; counts that are set are molecules. `cell_volume`, such
    as "1fL", works that number out from the file's units; a bare number sets a parameter of that name.
    A built-in name wins over a file of the same name, which is read as "./misa".
    """
    settings = {**(values or {}), **more}
    if not isinstance(cell_volume, str):
        return _load(model, settings if cell_volume is None else {**settings, "cell_volume": cell_volume}, system_size)
    if system_size is not None:
        raise InputError("--cell-volume and --system-size both say how many molecules there are. Give only one.")
    return _load(model, settings, CellVolume.read(cell_volume))


def _load(
    model: str | os.PathLike[str] | Network, settings: Mapping[str, float], system_size: float | CellVolume | None
) -> Network:
    if isinstance(model, str) and model in BUILT_IN:
        model = BUILT_IN[model].build(model)
    if isinstance(model, Network):
        if system_size is not None:
            from grnmsm_sim.models.drafts.completion import finish
            from grnmsm_sim.models.drafts.draft import Draft

            return finish(Draft.of(model), settings, system_size)
        return model.with_values(settings) if settings else model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a built-in name, a file or a Network, not {type(model).__name__}.")

    from grnmsm_sim.models.readers.detection import read_model, read_model_text

    if isinstance(model, str) and not os.path.exists(model):  # noqa: PTH110 - Path.exists raises on long text
        if _ARROW.search(model) or "\n" in model.strip():
            return read_model_text(model, values=settings, system_size=system_size)
        if model.lower() in BUILT_IN:
            return _load(model.lower(), settings, system_size)
        if re.fullmatch(r"[\w -]*", model):
            nearby = [path.name for path in Path().iterdir() if path.stem == model]
            hint = did_you_mean(nearby[0], nearby) if nearby else did_you_mean(model, BUILT_IN)
            raise InputError(f"{model!r} is neither a built-in model nor a file. {hint}")
    return read_model(model, values=settings, system_size=system_size)
