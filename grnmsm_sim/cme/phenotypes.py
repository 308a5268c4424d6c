"""`exact` and its options: the whole master equation if it fits, and else that of the totals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

from estimation.errors import EstimationError
from estimation.spectrum import MAX_MACROSTATES
from grnmsm_sim.cme.enumeration import MaxCount, TooManyStates, given_limits, make_box
from grnmsm_sim.cme.solution import ExactSettings, conclude, converge, solve
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.treatments import after_treatment
from grnmsm_sim.results.result import Result
from ssa.errors import InputError, Message
from ssa.model.network import MAX_COUNT, Network


def exact(
    model: str | PathLike[str] | Network,
    *,
    max_count: MaxCount | None = None,
    lag: float | None = None,
    macrostates: int | None = None,
    reduce: bool = True,
) -> Result:
    """The phenotypes of a network from its master equation, with no sampling error.

    Parameters
    ----------
    model : str, path or Network
        Anything that `load` reads. Of a treated network, the rates after the treatment are analyzed.
    max_count : int or mapping of str to int, optional
        The greatest count of every protein, or of each one named. By default the box of states grows until its walls
        no longer change the answer.
    lag : float, optional
        The lag of the transition matrix and the pathways, in the model's time. It changes nothing else. By default a
        round number near twice the first fast timescale.
    macrostates : int, optional
        The number of phenotypes, from 1 to 64. By default the number of modes before the last clear spectral gap.
    reduce : bool, default True
        Whether fast reversible reactions may be averaged, if there are too many states with them.

    Returns
    -------
    Result
        The phenotypes, with their probabilities, lifetimes and switches. Its intervals have no width, unless
        reactions were averaged. Its `provenance` has the box as "max_count", and the errors that the walls may cause.

    Raises
    ------
    InputError
        If the model or an option cannot be used, or there are too many states, as is usual beyond three proteins.

    See Also
    --------
    run : The same analysis from simulations, for a network of any size.
    enumerate_states : The states and the generator alone.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> result = gm.exact("ets")
    >>> len(result.names), round(result.timescales[0].value), result.reliable
    (3, 107, True)
    """
    network = after_treatment(load(model))
    if lag is not None and not (isinstance(lag, Real) and 0 < float(lag) < math.inf):
        raise InputError(f"--lag is {lag!r}. Give a positive time.")
    limits = given_limits(network, max_count)
    if max_count is not None:
        max_count = {k: int(v) for k, v in max_count.items()} if isinstance(max_count, Mapping) else int(max_count)
    count = None if macrostates is None else _checked_count(macrostates)
    settings = ExactSettings(max_count=max_count, lag=None if lag is None else float(lag), macrostates=count)
    try:
        return _solved(network, limits, settings, reduce)
    except EstimationError as error:
        raise InputError(str(error)) from error
    except MemoryError:
        message = f"The master equation of {network.name!r} does not fit in memory."
        raise TooManyStates(Message(message, "Lower --max-count, or use `grnmsm run`.")) from None


def regroup(result: Result, macrostates: int) -> Result:
    """An exact result again, in the same box, with another number of macrostates."""
    assert result.network is not None
    settings = replace(ExactSettings.of(result.provenance["settings"]), macrostates=_checked_count(macrostates))
    limits = {result.layout.column(name): count for name, count in result.provenance["max_count"].items()}
    if "reduction" in result.provenance and (averaged := _averaged(result.network, limits, settings)):
        return averaged
    solution = solve(result.network, make_box(result.network, MAX_COUNT, limits), int(macrostates))
    return conclude(replace(solution, unbounded=any(w.code == "unbounded" for w in result.warnings)), settings)


def _checked_count(macrostates: Any) -> int:
    if not (isinstance(macrostates, Integral) and 1 <= int(macrostates) <= MAX_MACROSTATES):
        raise InputError(f"--macrostates is {macrostates!r}. Give a whole number from 1 to {MAX_MACROSTATES}.")
    return int(macrostates)


def _solved(network: Network, limits: Mapping[int, int], settings: ExactSettings, reduce: bool) -> Result:
    try:
        return conclude(converge(network, limits, settings.macrostates or 1), settings)
    except TooManyStates:
        if not reduce or (result := _averaged(network, limits, settings)) is None:
            raise
        return result


def _averaged(network: Network, limits: Mapping[int, int], settings: ExactSettings) -> Result | None:
    from grnmsm_sim.cme.averaged import solve_averaged  # numba takes a while to import.

    return solve_averaged(network, limits, settings)
