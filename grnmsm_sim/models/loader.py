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
    """Reads a model: a built-in network, a file, or Antimony text.

    Parameters
    ----------
    model : str, path or Network
        A built-in name such as "misa" (`grnmsm models` lists them), the path of an SBML, Antimony, BioNetGen or
        StochKit file, Antimony text, or a `Network`. A file's format is told from its content. A built-in name wins
        over a file of the same name, which is read as "./misa".
    values : mapping of str to float, optional
        New values of parameters, and initial counts in molecules, by name. Give it by position. It serves for names
        that cannot be keywords.
    system_size : float, optional
        For a model written in concentrations, the number of molecules in one unit of amount. By default one unit is
        one molecule, unless an SBML file declares its unit to be a number of molecules.
    cell_volume : str or float, optional
        A volume with its unit, such as "1fL" or "40um3", from which the file's units give `system_size`. Give only one
        of the two. A bare number instead sets a parameter called `cell_volume`.
    **more : float
        As `values`. A keyword wins if both set the same name.

    Returns
    -------
    Network
        The model, in molecule counts. Its `notices` say what had to be assumed in reading it.

    Raises
    ------
    InputError
        If the model cannot be found or read, has something that cannot be simulated, such as a delay or a rate rule,
        or lacks a name that is set.

    See Also
    --------
    write_model : The way back, to a file.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> gm.load("ets", f=0.02).parameters["f"]
    0.02
    >>> gm.load("=> a; g; a => ; k * a; g = 10; k = 1; a = 0").species
    ('a',)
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
