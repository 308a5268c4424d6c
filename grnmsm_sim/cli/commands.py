"""What each command does: results to standard output, progress and warnings to standard error."""

from __future__ import annotations

import inspect
import json
import math
import os
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import grnmsm_sim as gm
from estimation.errors import EstimationError
from grnmsm_sim.models.treatments import with_treatment
from grnmsm_sim.views.terminal import printable, table
from ssa.errors import InputError, Notice

if TYPE_CHECKING:
    from grnmsm_sim.results.result import Result
    from ssa.model.network import Network

T = TypeVar("T")
_SIZE = ("system_size", "cell_volume")


def execute(options: Namespace) -> int:
    options.notices = ()  # The model's warnings, once it is loaded. They often explain a later error.
    try:
        return _COMMANDS[options.command](options) or 0
    except (InputError, EstimationError) as error:
        message = str(error)
    except MemoryError:
        message = "Out of memory. Use fewer --workers or --microstates, or a smaller --max-count."
    for notice in options.notices:
        message += f" Also, of the model [{notice.code}]: {notice.message}"
    print(f"grnmsm: error: {printable(message)}", file=sys.stderr)
    return 2


def _run(options: Namespace) -> None:
    network = _network(options)
    options.out = options.out or _default_folder(network.name, options.resume)
    result = _call(gm.run, options, model=network)
    _saved(options, "trajectories.zarr, " * ("store" in result.provenance) + "result.json, report.html")
    _show_result(options, result)


def _simulate(options: Namespace) -> None:
    from grnmsm_sim.cli.information import store_information, store_notices

    network = _network(options)
    if options.sampler == "we":
        treated = with_treatment(network, options.at)
        store = _call(gm.weighted_ensemble, options, model=treated, replicas=options.trajectories)
    elif options.bins or options.walkers or options.cores:
        raise InputError("--bins, --cores and --walkers are for weighted ensemble. Drop them, or add --sampler we.")
    else:
        store = _call(gm.simulate, options, model=network)
    _show(options, *store_information(store), store_notices(store))


def _analyze(options: Namespace) -> None:
    from grnmsm_sim.inference.options import split_names

    data = options.data[0] if len(options.data) == 1 else options.data
    species = options.species and split_names(options.species)
    _analyze_and_save(gm.analyze, options, data=data, species=species)


def _exact(options: Namespace) -> None:
    _analyze_and_save(gm.exact, options, model=_network(options))


def _check(options: Namespace) -> int:
    network = _network(options)
    _note(options, "Solving the master equation ...")
    exact = _call(gm.exact, options, model=network.with_values(_values(options.set_exact)))
    lag = exact.lag if options.paths else options.lag  # Pathways can be compared only at the same lag.
    sampled = _call(gm.run, options, model=network, lag=lag, paths=None, command=None)
    comparison = gm.compare(sampled, exact)
    data = comparison.to_dict() | {"estimate": sampled.to_dict(options.paths), "exact": exact.to_dict(options.paths)}
    _show(options, data, repr(comparison), dict.fromkeys((*sampled.warnings, *exact.warnings)))
    return 0 if comparison.agree else 1


def _rate(options: Namespace) -> None:
    _show_answer(options, _call(gm.rate, options, model=_network(options)))


def _screen(options: Namespace) -> None:
    _show_answer(options, _call(gm.screen, options, model=_network(options)), "screen.csv")


def _fates(options: Namespace) -> None:
    _show_answer(options, _call(gm.fates, options, model=_network(options), start=options.source), "fates.csv")


def _sensitivity(options: Namespace) -> None:
    from grnmsm_sim.api.sensitivity import is_run

    if (finished := is_run(options.model)) and (options.set or options.system_size or options.cell_volume):
        raise InputError(
            "A run has its own values. Leave out --set, --system-size and --cell-volume, or give the model."
        )
    model = options.model if finished else _network(options)
    _show_answer(options, _call(gm.sensitivity, options, model=model), "sensitivities.csv")


def _sweep(options: Namespace) -> None:
    from grnmsm_sim.api.sweep import load_to_vary
    from grnmsm_sim.views.tables import write_csv

    for flag, path in (("--out", options.out), ("--plot", options.plot)):
        if path and Path(path).exists():
            raise InputError(f"{path} already exists. Choose another {flag}.")
    if (options.plot or options.source) and options.time is None and options.within is None:
        raise InputError("--plot and --from are for the response to a treatment. Add --time or --within.")
    if options.plot and Path(options.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot tell a format from {options.plot!r}. End it in .png, .svg or .pdf.")
    values = {name: [_number(name, text) for text in texts.split(",")] for name, texts in _pairs(options.vary)}
    network = load_to_vary(options.model, values, _values(options.set), **_pick(options, *_SIZE))
    options.notices = network.notices
    picked = _pick(options, "max_count", "lag", "macrostates", "precision", "budget", "seed", "workers", "scheduler")
    picked |= _pick(options, "at", "time", "within", "target")
    picked["reduce"] = None if options.reduce else False
    picked["start" if options.within is None else "source"] = options.source
    given = {key: value for key, value in picked.items() if value is not None}
    sweep = gm.sweep(network, values, method=options.sampler, together=options.together, **given)
    if options.out:
        write_csv(sweep.to_pandas(), Path(options.out))
    if options.plot:
        from grnmsm_sim.views.plots.shares import save_response

        save_response(sweep, Path(options.plot))
    _show_answer(options, sweep)


def _models(options: Namespace) -> None:
    from grnmsm_sim.models.builtin import BUILT_IN

    rows = [[name, model.description] for name, model in BUILT_IN.items()]
    _show(options, {"models": [{"name": name, "description": text} for name, text in rows]}, table(["Model", ""], rows))


def _info(options: Namespace) -> None:
    from grnmsm_sim.cli.information import network_information, store_information, store_notices

    if "://" in options.model or Path(options.model).is_dir():
        from grnmsm_sim.data.stores import find_store

        if (location := find_store(options.model)) or options.model.rstrip("/").endswith(".zarr"):
            store = gm.Store(location or options.model)
            (data, text), (model_data, model_text) = store_information(store), network_information(store.network)
            _show(options, {**data, "network": model_data}, f"{text}\n\n{model_text}", store_notices(store))
            return
    network = with_treatment(_network(options), options.at)
    _show(options, *network_information(network), network.notices)


def _export(options: Namespace) -> None:
    network = with_treatment(_network(options), options.at)
    gm.write_model(network, options.out)
    _warn(network.notices)
    _note(options, f"Wrote {options.out}")


_COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    function.__name__[1:]: function
    for function in (
        *(_run, _simulate, _analyze, _exact, _check, _rate, _screen, _sensitivity, _fates, _sweep),
        *(_models, _info, _export),
    )
}


def _pick(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _call(verb: Callable[..., T], options: Namespace, **own: Any) -> T:
    """Calls `verb` with each option that its signature names. `own` adds arguments, or replaces options."""
    offered = vars(options) | {"progress": not options.quiet, "command": options.words}
    return verb(**{name: offered[name] for name in inspect.signature(verb).parameters if name in offered} | own)


def _network(options: Namespace) -> Network:
    network = gm.load(options.model, _values(options.set), **_pick(options, *_SIZE))
    options.notices = network.notices
    return network


def _pairs(settings: Sequence[str]) -> list[tuple[str, str]]:
    for setting in settings:
        if not setting.rpartition("=")[0].strip():
            raise InputError(f"Cannot read {setting!r}. Write it as NAME=VALUE, like fr=1e-3.")
    return [(name.strip(), value) for name, _, value in (setting.rpartition("=") for setting in settings)]


def _values(settings: Sequence[str]) -> dict[str, float]:
    return {name: _number(name, text) for name, text in _pairs(settings)}


def _number(name: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"The value of {name} is {text!r}. Give a finite number, like 0.5 or 1e-3.")


def _default_folder(model: str, resume: bool) -> str | None:
    """MODEL-run, or MODEL-run-2 and so on if that is taken; the last of those when resuming."""
    stem = (re.sub(r"[^\w-]+", "_", model).strip("_-")[:60] or "model") + "-run"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    last = stem
    for name in names:
        if not Path(name).exists():
            break
        last = name
    if not os.access(".", os.W_OK):
        _warn([Notice("not-saved", "This folder cannot be written to, so nothing is saved. Give --out.")])
        return None
    return last if resume else name


def _analyze_and_save(verb: Callable[..., Result], options: Namespace, **own: Any) -> None:
    """For the verbs that have no `out` of their own."""
    from grnmsm_sim.views.run_folder import run_folder, save_run

    with run_folder(options.out or None):
        result = _call(verb, options, **own)
        result = replace(result, provenance={**result.provenance, "command": options.words})
        if options.out:
            save_run(result, options.out, paths=options.paths)
        _saved(options, "result.json, report.html")
        _show_result(options, result)


def _saved(options: Namespace, files: str) -> None:
    if options.out:
        _note(options, f"Saved in {options.out}: {files}")


def _show_answer(options: Namespace, answer: Any, csv: str | None = None) -> None:
    """`csv` names the table that the verb has saved in --out, beside its JSON and its report."""
    if csv:
        _saved(options, f"result.json, {csv}, report.html")
    _show(options, answer.to_dict(), repr(answer), answer.warnings)


def _show_result(options: Namespace, result: Result) -> None:
    from grnmsm_sim.views.text import result_text

    paths = options.paths and tuple(options.paths)
    data, text = (result.to_dict(paths), "") if options.json else ({}, result_text(result, paths))
    _show(options, data, text, result.warnings)


def _show(options: Namespace, data: dict[str, Any], text: str, notices: Iterable[Notice] = ()) -> None:
    print(json.dumps(data, allow_nan=False) if options.json else printable(text), flush=True)
    _warn(notices)


def _warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        print(printable(f"warning [{notice.code}]: {notice.message}"), file=sys.stderr)


def _note(options: Namespace, text: str) -> None:
    if not options.quiet:
        print(printable(text), file=sys.stderr, flush=True)
