"""Independent weighted-ensemble replicas, written by the workers straight into a store."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssa.aliases import Floats, Integers
from ssa.errors import InputError
from ssa.parallel.cluster import Cluster, Stop
from ssa.parallel.trajectories import StoredModel
from ssa.simulator import Simulator
from ssa.storage.arrays import StoredArray
from ssa.storage.store import Store
from ssa.streams import stream_keys
from ssa.weighted.compiled import CompiledEnsemble, can_compile
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers

_EMPTY = (0, 0, -1, 0, 0)  # What each field of `Walkers` holds in a place without a walker.

#: Takes walkers through iterations, into rows of the arrays; None if it was stopped.
#: An iteration's random numbers depend on the seed, the replica and its number alone.
_Run = Callable[[Walkers, range, list[np.ndarray]], Walkers | None]


def fill_replicas(
    store: Store,
    cluster: Cluster,
    scheme: Scheme,
    first: Walkers,
    iterations: range,
    stop: Stop,
    *,
    mend: bool = False,
    done: Callable[[], None] | None = None,
) -> int:
    """Runs `iterations`, whole chunks of them, of every replica. Iteration 0 is `first`.

    With `mend`, chunks that are already whole are kept. Returns the iteration that all reached before `stop`.
    """
    replicas, model = store.settings["replicas"], StoredModel.of(store)
    arrays = [store.array(name, extent=(replicas, iterations.stop)) for name in store.array_names]
    start = first if iterations.start == 0 else None
    calls = [(model, arrays, scheme, start, store.seed, replica, iterations, stop, mend) for replica in range(replicas)]
    return min(cluster.map(_fill_replica, calls, done))


def _fill_replica(
    model: StoredModel,
    arrays: list[StoredArray],
    scheme: Scheme,
    walkers: Walkers | None,
    seed: int,
    replica: int,
    iterations: range,
    stop: Stop,
    mend: bool,
) -> int:
    simulator = model.dynamics()
    assert isinstance(simulator, Simulator)
    run = (_compiled if can_compile(scheme) else _stepwise)(simulator, scheme, seed, replica, stop)
    network, length = simulator.network, arrays[0].chunks[1]
    chunk = [np.empty((length, scheme.capacity), array.dtype) for array in arrays[1:]]
    chunk.insert(0, np.empty((length, scheme.capacity, len(network.species)), np.int32))
    for first in range(iterations.start, iterations.stop, length):
        span = replica, slice(first, first + length)
        if mend and all(array.read_if_whole(span) is not None for array in arrays):
            walkers = None
            continue
        if walkers is None:
            walkers = _read_walkers(arrays, replica, first - 1, len(network.species))
        if not first:
            _record(walkers, chunk, 0)
        given = int(not first)
        if not (walkers := run(walkers, range(first + given, first + length), [part[given:] for part in chunk])):
            return first
        counts = simulator.to_stored(chunk[0], range(first, first + length), scheme.dt)
        for array, part in zip(arrays, [*counts, *chunk[1:]], strict=True):
            array[span] = part
    return iterations.stop


def _compiled(simulator: Simulator, scheme: Scheme, seed: int, replica: int, stop: Stop) -> _Run:
    ensemble = CompiledEnsemble(simulator, scheme)
    return lambda walkers, span, rows: ensemble.run(walkers, stream_keys(seed, replica, np.array(span)), rows, stop)


def _stepwise(simulator: Simulator, scheme: Scheme, seed: int, replica: int, stop: Stop) -> _Run:
    ensemble = Ensemble(simulator, scheme)

    def run(walkers: Walkers, span: range, rows: list[np.ndarray]) -> Walkers | None:
        for row, iteration in enumerate(span):
            if stop():
                return None
            walkers = ensemble.step(walkers, np.random.default_rng([seed, replica, iteration]))
            _record(walkers, rows, row)
        return walkers

    return run


def _record(walkers: Walkers, rows: list[np.ndarray], row: int) -> None:
    for part, values, empty in zip(rows, vars(walkers).values(), _EMPTY, strict=True):
        part[row, : len(values)], part[row, len(values) :] = values, empty


def _read_walkers(arrays: list[StoredArray], replica: int, iteration: int, species: int) -> Walkers:
    states, weights, parents, origins, ages = (array[replica, iteration] for array in arrays)
    used = weights > 0
    return Walkers(states[used, :species], weights[used], parents[used], origins[used], ages[used])


@dataclass(frozen=True, eq=False)
class Lineage:
    """One walker's whole past, which is a true trajectory of the network.

    Attributes
    ----------
    times : ndarray of float, shape (iterations,)
        From 0, in the network's time unit.
    states : ndarray of int, shape (iterations, species)
        The counts, in the order of the store's `species`.
    weights : ndarray of float, shape (iterations,)
        The probability that each ancestor carried.
    origins : ndarray of int, shape (iterations,)
        The number of the basin whose core each ancestor had last visited.
    """

    times: Floats
    states: Integers
    weights: Floats
    origins: Integers


def trace(store: Store, replica: int, iteration: int, walker: int) -> Lineage:
    """Follows one walker of a weighted ensemble back through its ancestors to iteration 0.

    Parameters
    ----------
    store : Store
        Of a weighted ensemble.
    replica, iteration, walker : int
        The walker's index in the store's `weight` array. Each counts from 0.

    Returns
    -------
    Lineage
        With `times`, `states`, `weights` and `origins`, each with a row for every iteration from 0 to `iteration`.

    Raises
    ------
    InputError
        If the store holds plain trajectories, or there is no walker at that index.

    See Also
    --------
    switching_trajectories : Picks walkers that have just switched.
    """
    _require_weighted(store)
    shape = store.array("weight").shape
    if not all(0 <= index < size for index, size in zip((replica, iteration, walker), shape, strict=True)):
        raise InputError(
            f"There is no walker {walker} in iteration {iteration} of replica {replica}; the shape is {shape}."
        )
    arrays, rows = [store.array(name) for name in store.array_names[:4]], []
    length = arrays[0].chunks[1]
    for first in range(iteration - iteration % length, -1, -length):
        span = slice(first, min(first + length, iteration + 1))
        states, weights, parents, origins = (array[replica, span] for array in arrays)
        for row in range(len(weights) - 1, -1, -1):
            if weights[row, walker] == 0:
                raise InputError(f"Place {walker} of iteration {iteration} holds no walker: its weight is 0.")
            rows.append((states[row, walker].copy(), weights[row, walker], origins[row, walker]))
            walker = parents[row, walker]
    return Lineage(store.times[: iteration + 1], *(np.array(column[::-1]) for column in zip(*rows, strict=True)))


def switching_trajectories(store: Store, count: int = 5) -> list[Lineage]:
    """Whole trajectories of a weighted ensemble that end just as they reach another basin.

    The last four chunks of iterations are searched, replica by replica. Each replica gives its heaviest walker for each
    pair of basins. These are examples of switches, not an unbiased sample.

    Parameters
    ----------
    store : Store
        Of a weighted ensemble.
    count : int, default 5
        The most trajectories to return, and the most replicas to search.

    Returns
    -------
    list of Lineage
        As from `trace`. It is empty if no walker switched there.

    Raises
    ------
    InputError
        If the store holds plain trajectories.

    See Also
    --------
    trace : The past of any one walker.
    """
    _require_weighted(store)
    weights, origins, ages, parents = (store.array(name) for name in ("weight", "origin", "age", "parent"))
    found = []
    for replica in range(min(store.committed[0], count)):
        first = max(0, store.committed[1] - 4 * weights.chunks[1])
        weight, origin, age, parent = (array[replica, first:] for array in (weights, origins, ages, parents))
        rows, places = np.nonzero((age[1:] == 0) & (weight[1:] > 0))
        pairs = origin[rows, parent[rows + 1, places]].astype(int) * 128 + origin[rows + 1, places]
        for pair in np.unique(pairs):
            best = np.where(pairs == pair, weight[rows + 1, places], -1).argmax()
            found.append((replica, first + 1 + int(rows[best]), int(places[best])))
    return [trace(store, *place) for place in found[:count]]


def _require_weighted(store: Store) -> None:
    if store.method != "we":
        raise InputError(f"{store.location} holds plain trajectories, which have no ancestry to trace.")
