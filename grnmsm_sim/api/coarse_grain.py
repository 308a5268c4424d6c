"""`coarse_grain`: a result again, with another number of macrostates."""

from __future__ import annotations

from grnmsm_sim.api.analyze import analyze
from grnmsm_sim.cme.phenotypes import regroup
from grnmsm_sim.data.stores import result_store
from grnmsm_sim.results.result import Result
from ssa.errors import InputError


def coarse_grain(result: Result, macrostates: int) -> Result:
    """Divides the states of a result into another number of phenotypes.

    An exact result is solved again within the same limits on the counts. A sampled result's store is analyzed again,
    with the lag and the microstates chosen afresh for that number.

    Parameters
    ----------
    result : Result
        It is not changed.
    macrostates : int
        The number of phenotypes, from 1 to 64.

    Returns
    -------
    Result
        The new division, with a verdict of its own.

    Raises
    ------
    InputError
        If the number is out of range, or the trajectories of a sampled result are not at hand.

    See Also
    --------
    nesting : How the phenotypes of two divisions contain each other.

    Examples
    --------
    >>> import grnmsm_sim as gm
    >>> gm.coarse_grain(gm.exact("ets"), 2).names
    ('Hi/Lo', 'Lo/Hi')
    """
    if result.method == "exact":
        return regroup(result, macrostates)

    if (store := result_store(result)) is None:
        raise InputError(
            f"This result's trajectories were not kept, or are no longer beside it. Run again with "
            f"macrostates={macrostates}, or with out=... so that they can be analyzed again."
        )
    return analyze(store, macrostates=macrostates)
