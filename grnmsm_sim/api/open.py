"""`open`: what an earlier command left behind."""

from grnmsm_sim.data.stores import find_result, find_store
from grnmsm_sim.results.result import Result
from ssa.storage.store import Location, Store


def open(location: Location) -> Store | Result:
    """Opens what an earlier call or command has saved.

    Parameters
    ----------
    location : str or path
        The path or fsspec URL of a store, of a run's folder, or of a saved result such as "ets-run/result.npz".

    Returns
    -------
    Store or Result
        A `Result` for a result's file. Otherwise the `Store`, also for a run's folder.

    Raises
    ------
    InputError
        If there is neither, or it is damaged or was written by a newer version.

    See Also
    --------
    analyze : The result of a store.

    Examples
    --------
    >>> import tempfile
    >>> import grnmsm_sim as gm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gm.open(gm.exact("ets").save(f"{folder}/ets.npz")).names
    ('Hi/Hi', 'Hi/Lo', 'Lo/Hi')
    """
    return find_result(location) or Store(find_store(location) or location)
