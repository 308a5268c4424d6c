"""Results as one .npz file: arrays, and a JSON tree that refers to them. Nothing is pickled."""

import dataclasses
import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from estimation.chain import Chain
from estimation.coarse import Kinetics
from estimation.evidence import Band, ChapmanKolmogorov, Cut, Evidence, ImpliedTimescales
from estimation.microstates import CustomMicrostates, Microstates
from estimation.spectrum import Spectrum
from estimation.uncertainty import Estimate, UncertainKinetics
from grnmsm_sim.files.atomic import new_file
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.results.checkpoint import Checkpoint
from grnmsm_sim.results.macrostates import Macrostate
from grnmsm_sim.results.microscopic import Cloud, Microscopic
from ssa.errors import InputError, Notice
from ssa.model.network import Network

FORMAT_VERSION = 2

T = TypeVar("T")

# The names of these classes and of their fields are the file format. A new field needs a default.
# The class of the whole, `Result`, is given to `load`.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Band, Chain, ChapmanKolmogorov, Checkpoint, Cloud, Cut, Estimate, Evidence, ImpliedTimescales, Kinetics),
        *(Layout, Macrostate, Microscopic, Microstates, Notice, Spectrum, UncertainKinetics),
    )
}


def save(value: Any, path: Path, *, overwrite: bool = False) -> Path:
    arrays: dict[str, Any] = {}
    header = json.dumps({"format_version": FORMAT_VERSION, "content": _encode(value, arrays)})
    with new_file(path, overwrite=overwrite) as file:
        np.savez_compressed(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
    return path


def load(path: Path, kind: type[T], name: str | None = None) -> T:
    """`name` is what messages call the file, if it is a copy."""
    name = name or str(path)
    try:
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            newer = header["format_version"] > FORMAT_VERSION
            value = None if newer else _decode(header["content"], arrays, {**_CLASSES, kind.__name__: kind})
    except FileNotFoundError:
        raise InputError(f"There is no file {name}.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or is not a saved {kind.__name__}. Save it again.") from error
    if newer:
        raise InputError(f"{name} was saved by a newer version of grnmsm-sim. Upgrade to open it.")
    if not isinstance(value, kind):
        raise InputError(f"{name} holds a {type(value).__name__}, not a {kind.__name__}.")
    return value


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        if value.size <= 256 and value.dtype == np.float64:  # A zip entry costs more than these.
            return {"floats": value.ravel().tolist(), "shape": value.shape}
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if sparse.issparse(value):
        return {"sparse": _encode((value.data, value.indices, value.indptr), arrays), "shape": value.shape}
    if isinstance(value, Network):
        return {"network": value.to_dict()}
    if isinstance(value, CustomMicrostates):
        return None
    if dataclasses.is_dataclass(value):
        fields = {field.name: _encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: Any, classes: dict[str, Any]) -> Any:
    match node:
        case {"floats": values, "shape": shape}:
            return np.array(values, dtype=np.float64).reshape(shape)
        case {"array": name}:
            return arrays[name]
        case {"sparse": parts, "shape": shape}:
            matrix = sparse.csr_array(_decode(parts, arrays, classes), shape=tuple(shape))
            matrix.check_format()
            return matrix
        case {"network": data}:
            return Network.from_dict(data)
        case {"class": name, "fields": fields}:
            return classes[name](**{key: _decode(item, arrays, classes) for key, item in fields.items()})
        case {"dict": items}:
            return {key: _decode(item, arrays, classes) for key, item in items.items()}
        case {"tuple": items}:
            return tuple(_decode(items, arrays, classes))
        case list():
            return [_decode(item, arrays, classes) for item in node]
    return node
