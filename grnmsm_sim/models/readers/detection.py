"""Tells a model's format from its content, and hands it to that format's reader."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from grnmsm_sim.files.text import MAX_MODEL_BYTES, existing, naming, read_text, tidy
from grnmsm_sim.models.drafts.cell_volume import CellVolume
from grnmsm_sim.models.drafts.completion import finish
from grnmsm_sim.models.drafts.draft import Draft
from grnmsm_sim.models.readers.antimony_signs import ARROWS, BOTH_WAYS
from grnmsm_sim.models.readers.libraries import require_antimony, require_libsbml
from grnmsm_sim.models.readers.xml import checked_xml
from ssa.errors import InputError
from ssa.model.network import Network

_BLOCK = re.compile(r"^[ \t]*begin[ \t]+(model|parameters|species|seed|molecule|reactions?)\b", re.M | re.I)
_FORMATS = "The formats are SBML, Antimony, BioNetGen (.net, .bngl) and StochKit XML."


def read_model(
    path: str | os.PathLike[str],
    *,
    system_size: float | CellVolume | None = None,
    values: Mapping[str, float] | None = None,
) -> Network:
    """The network in a file. `values` sets parameters or initial counts, also those that the file leaves unset."""
    file = existing(path)
    with naming(file):
        draft = _draft(read_text(file), file.parent)
        draft.name = draft.name or file.stem
        return finish(draft, values or {}, system_size)


def read_model_text(
    text: str, *, system_size: float | CellVolume | None = None, values: Mapping[str, float] | None = None
) -> Network:
    """As `read_model`, from what the file would hold."""
    if len(text) > MAX_MODEL_BYTES:
        raise InputError(f"The model's text is longer than the limit of {MAX_MODEL_BYTES:,} characters. Reduce it.")
    return finish(_draft(tidy(text), Path()), values or {}, system_size)


def _draft(text: str, folder: Path) -> Draft:
    if text.lstrip().startswith("<"):
        root, text = checked_xml(text)
        if root == "sbml":
            require_libsbml()
            from grnmsm_sim.models.readers.sbml import read_sbml

            return read_sbml(text)
        if root.lower() == "model" and "ReactionsList" in text:
            from grnmsm_sim.models.readers.stochkit import read_stochkit

            return read_stochkit(text)
        advice = "In COPASI, choose File > Export SBML." if root == "COPASI" else _FORMATS
        raise InputError(f"This XML, with the root element <{root}>, is neither SBML nor StochKit. {advice}")
    if blocks := {name.lower() for name in _BLOCK.findall(text)}:
        if "reactions" in blocks or "reaction" not in blocks:
            from grnmsm_sim.models.readers.net import read_net

            return read_net(text)
        from grnmsm_sim.models.readers.bngl import read_bngl

        return read_bngl(text)
    if not re.search(rf"[-–]>|=>|[{ARROWS}{BOTH_WAYS}]|\bimport\b|'\s*=", text):
        raise InputError(f"No reactions were found, so this does not look like a model. {_FORMATS}")
    require_antimony()
    from grnmsm_sim.models.readers.antimony import read_antimony

    return read_antimony(text, folder)
