"""The compiled loop of the table kernel, and the propensities that it shares with the thinning kernel."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ssa.aliases import Floats
from ssa.kernels.batch import DONE, FAULT, PAUSED, Batch
from ssa.kernels.compiled import cached, inlined
from ssa.kernels.tables import BEGUN, CULPRIT, FRAME, TRAJECTORY, Lists, Tables
from ssa.kernels.variates import Generator, seed, uniform
from ssa.model.network import MAX_COUNT


@intrinsic
def call_form(_: Any, address: Any, form: Any, values: Any, slots: Any, first_slot: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        floats, integers = (context.make_array(signature.args[i])(context, builder, given[i]).data for i in (2, 3))
        kind = ir.FunctionType(ir.DoubleType(), [given[1].type, floats.type, integers.type])
        function = builder.inttoptr(given[0], kind.as_pointer())
        return builder.call(function, [given[1], floats, builder.gep(integers, [given[4]])])

    return types.float64(types.int64, types.int64, values, slots, types.int64), emit


@inlined
def propensity(tables: Tables, reaction: int, values: Floats) -> float:
    """A reaction's propensity, or nan if that is negative, so that the fault shows in any sum."""
    row = tables.reactions[reaction]
    rate = row.coefficient
    for factor in range(3):
        rate *= values[row.columns[factor]] - row.offsets[factor]
    if row.form >= 0:
        rate *= call_form(tables.forms, row.form, values, tables.slots, row.first_slot)  # type: ignore[call-arg]
    return abs(rate) if rate >= 0 else math.nan


@inlined
def begin_frame(batch: Batch, cursor: NDArray[np.int64], values: Floats, generator: Generator) -> None:
    trajectory, frame = cursor[TRAJECTORY], cursor[FRAME]
    if frame == 0:
        for column in range(batch.starts.shape[1]):
            values[column] = batch.starts[trajectory, column]
    seed(generator, batch.keys[trajectory], batch.first_frame + frame)
    cursor[BEGUN] = 1


@inlined
def end_frame(batch: Batch, cursor: NDArray[np.int64], values: Floats) -> bool:
    """Records the counts and moves the cursor on. False if one is too large."""
    trajectory, frame, fits = cursor[TRAJECTORY], cursor[FRAME], True
    for column in range(batch.out.shape[2]):
        fits &= values[column] <= MAX_COUNT
        batch.out[trajectory, frame, column] = np.int32(values[column])
    last = frame + 1 == batch.out.shape[1]
    cursor[TRAJECTORY], cursor[FRAME], cursor[BEGUN] = trajectory + last, 0 if last else frame + 1, 0
    return fits


@inlined
def pick(tree: Floats, target: float) -> int:
    """The leaf on which `target` falls. Whatever the rounding, never one that is zero."""
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        left = tree[np.uint64(2 * node)]
        right = (target >= left) & (tree[np.uint64(2 * node + 1)] > 0)
        target -= left * right
        node = 2 * node + right
    return node - leaves


@inlined
def set_leaf(tree: Floats, leaf: int, total: float) -> None:
    """Sets one leaf and adds up the sums above it anew. Correcting them instead would let rounding errors build up."""
    node = len(tree) // 2 + leaf
    if tree[np.uint64(node)] != total:
        while node:
            tree[np.uint64(node)] = total
            total += tree[np.uint64(node ^ 1)]
            node >>= 1


@cached
def advance(
    tables: Tables,
    readers: Lists,
    batch: Batch,
    cursor: NDArray[np.int64],
    time_left: Floats,
    values: Floats,
    generator: Generator,
    tree: Floats,
    effort: int,
) -> int:
    """Goes on from `cursor` until about `effort` propensities have been worked out. Node 1 of `tree` is its root."""
    leaves = len(tree) // 2
    while cursor[TRAJECTORY] < len(batch.keys):
        if effort <= 0:
            return PAUSED
        if not cursor[BEGUN]:
            begin_frame(batch, cursor, values, generator)
            time_left[0] = batch.intervals[cursor[TRAJECTORY]]
            if cursor[FRAME] == 0:
                for reaction in range(len(tables.reactions)):
                    tree[leaves + reaction] = propensity(tables, reaction, values)
                for node in range(leaves - 1, 0, -1):
                    tree[node] = tree[2 * node] + tree[2 * node + 1]
                effort -= leaves
        if not tree[1] < math.inf:
            return FAULT
        effort -= 10
        time_left[0] += math.log(uniform(generator)) / tree[1]
        if not time_left[0] > 0:
            if not end_frame(batch, cursor, values):
                return FAULT
            effort -= batch.out.shape[2] // 4
            continue
        reaction = pick(tree, uniform(generator) * tree[1])
        row, overdrawn = tables.reactions[reaction], False
        for entry in range(row.first_change, row.end_change):
            change = tables.changes[entry]
            values[change.column] += change.difference
            overdrawn |= values[change.column] < 0
        if overdrawn:
            cursor[CULPRIT] = reaction
            return FAULT
        for entry in range(row.first_change, row.end_change):
            column = tables.changes[entry].column
            for place in range(readers.starts[column], readers.starts[column + 1]):
                set_leaf(tree, readers.items[place], propensity(tables, readers.items[place], values))
                effort -= 1
    return DONE
