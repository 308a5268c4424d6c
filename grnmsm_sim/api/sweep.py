"""`sweep`: one analysis for each of many parameter values."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

import numpy as np

import grnmsm_sim as gm
from estimation.errors import EstimationError
from grnmsm_sim.analyses.responses import Response
from grnmsm_sim.analyses.sweeps import Sweep, follow_phenotypes
from grnmsm_sim.cme import TooManyStates
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import Steps, with_treatment
from grnmsm_sim.planning.budget import USUAL_CORES
from grnmsm_sim.results.codes import internal_error
from grnmsm_sim.results.result import Result
from ssa.errors import InputError, Notice
from ssa.model.network import Network

METHODS = ("exact", "ssa", "we", "auto")
MAX_POINTS = 10_000

Point = dict[str, float]
Verb = Callable[..., Any]


def sweep(
    model: str | PathLike[str] | Network,
    values: Mapping[str, Sequence[float]],
    *,
    method: str | None = None,
    at: Steps = None,
    time: float | None = None,
    within: float | None = None,
    together: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    **options: Any,
) -> Sweep:
    """Repeats an analysis over values of parameters: that of the steady state, or of the response to a treatment.

    A point that fails does not stop the others. Its reason is in the answer's `errors`.

    Parameters
    ----------
    model : str, path or Network
        A network, a built-in name such as "misa", a model file, or Antimony text: whatever `load` reads.
    values : mapping of str to sequence of float
        The values of each parameter or initial count to vary. Every combination is a point, up to 10,000.
    method : {"exact", "ssa", "we", "auto"}, optional
        The master equation, plain simulation, weighted ensemble, or the first where it fits and sampling elsewhere. By
        default "exact", or "auto" with `time` or `within`.
    at : str, tuple, or a list of these, optional
        Steps of a treatment, each "TIME:NAME=VALUE" or (time, name, value), which set a parameter or a count: for
        example ["0:I=2", "4:I=0"]. The model's own events are followed too. A time or a value may name what is varied,
        as in ["0:I=dose", "length:I=0"]. It needs `time` or `within`.
    time : float, optional
        Asks at each point for the `fates` of cells up to this time, in the model's unit.
    within : float, optional
        Asks at each point for the chance that the condition `target=` has held by this time, as `rate` does.
    together : bool, default False
        Whether the lists in `values` are taken side by side, in place of every combination. They must be of one length.
    workers : int, optional
        The number of local threads, by default one for each core. It does not change the answer.
    scheduler : str or distributed.Client, optional
        A dask cluster to work on, or its address. By default the work is done in this process.
    seed : int, optional
        The seed from which each point's own is drawn. By default one is drawn, and recorded in the answer.
    **options
        Keywords for each point's call of `exact`, `run`, `fates` or `rate`, such as `macrostates`, `precision` or
        `budget`, which is for each point. Not `out`, `resume` or `sampler`.

    Returns
    -------
    Sweep or Response
        With `points`, a result for each in `results`, and `to_pandas()`. It is a `Response` with `time` or `within`.

    Raises
    ------
    InputError
        If the model, a name in `values`, a step or an option is wrong.

    See Also
    --------
    plot_response : Draws a dose-response curve.
    sensitivity : The effect of a small change in every parameter, from one analysis.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> found = gm.sweep("ets", {"f": [0.01, 0.02]})
    >>> [len(result.names) for result in found.results]
    [3, 3]
    """
    from ssa.parallel.cluster import Cluster

    treated = time is not None or within is not None
    method = method or ("auto" if treated else "exact")
    if method not in METHODS:
        raise InputError(f"The method is {method!r}. Use one of {', '.join(METHODS)}.")
    points = _points(values, together)
    if (at and not treated) or (time is not None and within is not None):
        raise InputError("A sweep follows a treatment either up to --time, for fates, or --within a time. Give one.")
    network = with_treatment(load_to_vary(model, values), at, points[0])
    network.with_values({name: network.parameters.get(name, 1) for name in values})  # Raises on an unknown name.
    if treated:
        verbs = [_treated_verb(network, at, points, time, within, options.get("target"))]
    else:
        verbs = [gm.exact] if method == "exact" else [gm.exact, gm.run] if method == "auto" else [gm.run]
    for name in options:
        if name in ("out", "resume", "sampler") or not any(_taken(verb, {name: None}) for verb in verbs):
            raise InputError(f"A sweep by the method {method!r} has no option {name!r}. Leave it out.")
    if seed is not None and (seed < 0 or seed % 1):
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    seeds = np.random.default_rng(seed).integers(2**53, size=len(points)).tolist()
    sampler = None if method == "auto" else method
    shared = {"cores": USUAL_CORES, **options, "sampler": sampler, "time": time, "within": within, "workers": 1}
    calls = [(verbs, network, point, shared | {"seed": own}) for point, own in zip(points, seeds, strict=True)]
    with Cluster(workers, scheduler) as cluster:
        outcomes = cluster.map(_analyze_point, calls)
    results, errors, notices = zip(*outcomes, strict=True)
    labels = follow_phenotypes(points, [_phenotypes(result) for result in results])
    kind = Response if treated else Sweep
    return kind(points, results, errors, labels, None if method == "exact" else seed, notices)


def _treated_verb(
    network: Network, at: Steps, points: Sequence[Point], time: float | None, within: float | None, target: str | None
) -> Verb:
    """`fates` or `rate`. Raises before any work is done if the question is wrong at some point."""
    from grnmsm_sim.api.fates import checked_course

    if within is not None and not target:
        raise InputError("--within needs --to, the condition whose chance is asked for.")
    flag, end = ("time", time) if within is None else ("within", within)
    for point in points:
        checked_course(network.with_values(point), at, end, flag, target=target)
    return gm.fates if within is None else gm.rate


def _phenotypes(result: Any) -> Result | None:
    return result if isinstance(result, Result) else getattr(result, "phenotypes", None)


def load_to_vary(
    model: str | PathLike[str] | Network,
    values: Mapping[str, Sequence[float]],
    settings: Mapping[str, float] | None = None,
    **size: Any,
) -> Network:
    """As `load`, whose keywords `size` holds, but the file need not give a value to what is varied."""
    try:
        return load(model, settings, **size)
    except InputError:
        with suppress(InputError, TypeError, ValueError):  # The largest value, since at 0 no reaction may fire.
            largest = {name: float(np.max(axis)) for name, axis in values.items()}
            return load(model, {**(settings or {}), **largest}, **size)
        raise


def _points(values: Mapping[str, Sequence[float]], together: bool) -> tuple[Point, ...]:
    try:
        axes = [np.atleast_1d(np.asarray(axis, dtype=np.float64)) for axis in values.values()]
    except (AttributeError, TypeError, ValueError):
        axes = []
    if not axes or any(axis.ndim != 1 or not len(axis) for axis in axes):
        raise InputError("A sweep needs a list of numbers for each parameter, as in {'fr': [0.001, 0.01]}.")
    lengths = [len(axis) for axis in axes]
    if together and len(set(lengths)) > 1:
        raise InputError(f"Values that change together need lists of one length, not {lengths}.")
    if (count := lengths[0] if together else math.prod(lengths)) > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points; the limit is {MAX_POINTS:,}. Give fewer values.")
    rows = zip(*axes, strict=True) if together else itertools.product(*axes)
    return tuple(dict(zip(values, map(float, row), strict=True)) for row in rows)


def _analyze_point(
    verbs: Sequence[Verb], network: Network, point: Point, options: dict[str, Any]
) -> tuple[Result | None, str | None, tuple[Notice, ...]]:
    """The result or the reason for having none, and the warnings."""
    notices: tuple[Notice, ...] = ()
    try:
        network = network.with_values(point)
        notices = network.notices
        result = _solve(verbs, network, options)
    except (InputError, EstimationError) as error:
        return None, str(error), notices
    except Exception as error:  # A fault at one point must not lose the others.
        return None, f"{type(error).__name__}: {error}", (*notices, internal_error(error))
    return result, None, result.warnings


def _solve(verbs: Sequence[Verb], network: Network, options: dict[str, Any]) -> Any:
    """The answer of the first of `verbs` for which the network does not have too many states."""
    for verb in verbs[:-1]:
        with suppress(TooManyStates):
            return verb(network, **_taken(verb, options))
    return verbs[-1](network, **_taken(verbs[-1], options))


def _taken(verb: Verb, options: dict[str, Any]) -> dict[str, Any]:
    """Those of `options` that the signature of `verb` names."""
    return {name: options[name] for name in inspect.signature(verb).parameters if name in options}
