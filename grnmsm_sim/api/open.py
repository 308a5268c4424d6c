"""`open`: what an earlier command left behind."""

from grnmsm_sim.data.stores import find_result, find_store
from grnmsm_sim.results.result import Result
from ssa.storage.store import Location, Store


def open(location: Location) -> Store | Result:
    """A store, the store in a run's folder, or the result saved in a file: at a path or an fsspec URL.

    A run's own result is `open("run/result.npz")`.
    """
    return find_result(location) or Store(find_store(location) or location)
