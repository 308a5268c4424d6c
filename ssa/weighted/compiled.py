"""The compiled ensemble: a weighted ensemble that stays in compiled code from one iteration to the next.

It takes the steps of `ssa.weighted.ensemble.Ensemble`, by the same functions. Python's part in each would cost a third
as much as the reactions do, and threads would wait for the GIL.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ssa.kernels.batch import BOUND_ARGUMENTS, DONE, Batch
from ssa.kernels.compiled import cached, inlined
from ssa.kernels.variates import GOLDEN, hashed_uniform
from ssa.simulator import Simulator
from ssa.weighted.bin_mapper import BinMapper, share_demand, sort_walkers
from ssa.weighted.ensemble import Scheme, Walkers, add_age, tally_classes
from ssa.weighted.resampling import draw_parents, share_out

Arrays = tuple[NDArray[Any], ...]


def can_compile(scheme: Scheme) -> bool:
    """Branching, recycling and a user's grid evaluate expressions, which takes Python."""
    return isinstance(scheme.bins, BinMapper) and not scheme.slow and not scheme.recycling


class CompiledEnsemble:
    """For a scheme that `can_compile`, and one thread."""

    def __init__(self, simulator: Simulator, scheme: Scheme) -> None:
        assert isinstance(scheme.bins, BinMapper)
        size, species = scheme.walkers, len(simulator.network.species)
        self._simulator, self._dt, self._mapper = simulator, scheme.dt, scheme.bins
        starts, ends = np.zeros((size, species), np.int32), np.zeros((size, 1, species), np.int32)
        self._batch = Batch(starts, np.zeros(size, np.uint64), np.full(size, scheme.dt, np.float64), 0, ends)
        self._kernel = simulator.bind(self._batch)
        # States, weights, origins, ages and bins.
        self._walkers: Arrays = ends[:, 0], np.zeros(size), *np.zeros((3, size), np.int64)
        tally = np.zeros(2 * scheme.bins.values.size)
        self._scratch = tally, tally.view(np.int64), np.zeros((6, size + 1), np.int64), np.zeros((5, size))
        self._sorting = scheme.bins.sorting()

    def run(
        self, walkers: Walkers, keys: NDArray[np.uint64], rows: Sequence[NDArray[Any]], stop: Callable[[], bool]
    ) -> Walkers | None:
        """An iteration for each of `keys`, into `rows`, which are in the order of the fields of `Walkers`.

        Returns the last one's walkers, or None if `stop` came first.
        """
        states, weights, origins, ages, bins = self._walkers
        states[:], weights[:], origins[:], ages[:] = walkers.states, walkers.weights, walkers.origins, walkers.ages
        sort_walkers(states, origins.copy(), bins, self._sorting)
        batch, kernel, row, simulated = self._batch, self._kernel, 0, False
        fixed = self._walkers, (batch.starts, batch.keys), self._scratch, self._mapper.demanding(), self._sorting
        while not stop():
            row = _iterate(row, simulated, keys, tuple(rows), (kernel.call, kernel.scratch, kernel.fresh), *fixed)
            if row == len(keys):
                return Walkers(*(part[-1].copy() for part in rows))
            # Compiled code could not simulate this step: the kernel is not `lanes`, or it paused or met a fault.
            # The simulator does it instead, and the same keys give the same walkers.
            batch.out[:], simulated = self._simulator.advance(batch.starts, batch.keys, self._dt), True
            kernel.call[0] = 0
        return None


@cached
def _iterate(
    first: int,
    simulated: bool,
    keys: NDArray[np.uint64],
    rows: Arrays,
    kernel: Arrays,
    walkers: Arrays,
    batch: Arrays,
    scratch: Arrays,
    demanding: Arrays,
    sorting: tuple[Any, ...],
) -> int:
    """Runs the iterations from row `first`. Returns the row whose step it could not simulate, or else len(keys).

    The caller simulates that step, and calls again from that row with `simulated` true.
    """
    for row in range(first, len(keys)):
        if row > first or not simulated:
            _resample(keys[row], walkers, batch, scratch, demanding)
            if not _simulate(kernel):
                return row
        _settle(row, rows, walkers, scratch, sorting)
    return len(keys)


@inlined
def _resample(key: np.uint64, walkers: Arrays, batch: Arrays, scratch: Arrays, demanding: Arrays) -> None:
    states, held, origins, ages, bins = walkers
    tally, numbers, whole, real = scratch
    values, shares, sums = demanding
    size = len(held)
    parents, before, classes, slots, counts, ends = whole[0], whole[1], whole[2], whole[3], whole[4], whole[5]
    children, weights, parts, wanted, positions = real[0], real[1], real[2], real[3], real[4]
    for slot in range(len(tally)):
        tally[slot] = 0
    count = tally_classes(bins, origins, ages, held, len(shares), tally, numbers, classes, slots, weights, parts)
    share_demand(slots[:count], weights, parts, values, shares, sums, wanted)
    share_out(weights[:count], wanted, size, counts[:count])
    for own in range(count):
        key += GOLDEN
        positions[own] = hashed_uniform(key)
    draw_parents(classes[:size], held, weights, counts[:count], ends, positions, parents, children)
    starts, keys = batch
    for walker in range(size):
        key += GOLDEN  # The kernel mixes its keys.
        parent = np.uint64(parents[walker])
        keys[walker], before[walker] = key, origins[parent]
        for column in range(starts.shape[1]):
            starts[walker, column] = states[parent, column]


@inlined
def _simulate(kernel: Arrays) -> bool:
    call, scratch, fresh = kernel
    if not call[0]:
        return False
    for place in range(len(fresh)):
        scratch[place] = fresh[place]
    return bool(_call(call) == DONE)  # type: ignore[call-arg]


@inlined
def _settle(row: int, rows: Arrays, walkers: Arrays, scratch: Arrays, sorting: tuple[Any, ...]) -> None:
    states, held, origins, ages, bins = walkers
    whole, size = scratch[2], len(held)
    parents, before, older, children = whole[0][:size], whole[1], whole[2], scratch[3][0]
    _copy(before, origins)
    sort_walkers(states, origins, bins, sorting)
    add_age(ages, parents, before, origins, older)
    _copy(older, ages)
    _copy(children, held)
    _copy(states.reshape(states.size), rows[0][row].reshape(states.size))
    _copy(held, rows[1][row])
    _copy(parents, rows[2][row])
    _copy(origins, rows[3][row])
    _copy(ages, rows[4][row])


@inlined
def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for place in range(len(target)):
        target[place] = source[place]


@intrinsic
def _call(_: Any, call: Any) -> Any:
    """Calls the address `call[0]` with the other words as its arguments."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, data = ir.IntType(64), context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address, *words = (builder.load(builder.gep(data, [word(place)])) for place in range(1 + BOUND_ARGUMENTS))
        return builder.call(builder.inttoptr(address, ir.FunctionType(word, [word] * len(words)).as_pointer()), words)

    return types.int64(call), write
