"""Compiled loops over a family's tables. A table is flat, with `strides` for the totals of the free species."""

import math

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats, Integers
from ssa.kernels.compiled import cached, inlined
from ssa.kernels.variates import GOLDEN, hashed_uniform, mix

_NEGLIGIBLE = 1e-14
_LEAST_GAP = 8  # A sum ends after this many negligible terms in a row, or more if a complex is larger.
_TOLERANCE = 1e-4  # A sum of probabilities that is further from 1 than this is an error.


@inlined
def _uniform(seed: np.uint64, column: int) -> float:
    return hashed_uniform(seed + np.uint64(column + 1) * GOLDEN)


@inlined
def _count_up(totals: Integers, shape: Integers) -> None:
    """Moves `totals` on to the next entry of a table of that `shape`, in C order."""
    for axis in range(len(shape) - 1, -1, -1):
        totals[axis] += 1
        if totals[axis] < shape[axis]:
            return
        totals[axis] = 0


@inlined
def _most_copies(totals: Integers, parts: Integers, species: int) -> int:
    """How many of `species` could be built from `totals`."""
    most = 1 << 40
    for axis in range(len(totals)):
        if parts[species, axis]:
            most = min(most, totals[axis] // parts[species, axis])
    return most


@cached
def frame_seeds(keys: NDArray[np.uint64], first_frame: int, seeds: NDArray[np.uint64]) -> None:
    """Fills `seeds` (trajectories, frames) for drawing the fast species, independently of the kernel's streams."""
    for row in range(seeds.shape[0]):
        for frame in range(seeds.shape[1]):
            seeds[row, frame] = mix(mix(~keys[row]) + np.uint64(first_frame + frame) * GOLDEN)


@cached
def fill_partition(
    parts: Integers, steps: Integers, logs: Floats, shape: Integers, totals: Integers, table: Floats
) -> None:
    """Fills `table` with log Z, the partition function, for each vector of totals T. `totals` is scratch, all 0.

    Species i is built of n = parts[i], which is steps[i] places in the table, and its constant is c = exp(logs[i]).
    On any axis a with T[a] > 0, the recursion is T[a] Z(T) = sum over the species of n[a] c Z(T - n).
    """
    table[0] = 0
    for place in range(1, len(table)):
        _count_up(totals, shape)
        axis = 0
        while not totals[axis]:
            axis += 1
        top, total = -math.inf, 0.0
        for species in range(len(parts)):
            if parts[species, axis] and _most_copies(totals, parts, species):
                term = logs[species] + table[place - steps[species]]
                if term > top:
                    top, total = term, total * math.exp(top - term) + parts[species, axis]
                elif term > -math.inf:
                    total += parts[species, axis] * math.exp(term - top)
        table[place] = top + math.log(total / totals[axis]) if total else -math.inf


@cached
def fill_means(
    parts: Integers,
    steps: Integers,
    species: int,
    poisson: Floats,
    values: Floats,
    whole: Floats,
    without: Floats,
    shape: Integers,
    totals: Integers,
    table: Floats,
) -> bool:
    """Fills `table` with the mean of values[count of `species`]. False if some entry's probabilities do not sum to 1.

    poisson[j] is log(c^j / j!). `whole` is log Z, and `without` is log Z with this species left out.
    """
    # With 10 A <-> B, only every tenth count of A is possible: the sum must reach across the gaps between them.
    step, usual_gap = steps[species], _LEAST_GAP
    for held in parts.flat:
        usual_gap = max(usual_gap, held + 1)
    for place in range(len(table)):
        most = _most_copies(totals, parts, species)
        middle = min(int(math.exp(poisson[1] + whole[place - step] - whole[place])), most) if most else 0
        rounding = 1e-9 + 1e-15 * float(totals.sum()) ** 2  # The error of log Z is about 3e-17 times this square.
        for gap in (usual_gap, most + 1):  # Outwards from the mean count; if that misses some probability, over all.
            total = covered = 0.0
            for direction in (1, -1):
                count, idle = middle + min(direction, 0), 0
                while 0 <= count <= most and idle < gap:
                    chance = math.exp(poisson[count] + without[place - count * step] - whole[place])
                    term = chance * values[count] if chance else 0.0
                    total, covered = total + term, covered + chance
                    idle = idle + 1 if chance < _NEGLIGIBLE and abs(term) <= _NEGLIGIBLE * abs(total) else 0
                    count += direction
            if abs(covered - 1) <= rounding:
                break
        if not abs(covered - 1) <= _TOLERANCE:
            return False
        table[place] = total
        _count_up(totals, shape)
    return True


@cached
def draw_complexes(
    states: NDArray[np.int32],
    seeds: NDArray[np.uint64],
    free: Integers,
    complexes: Integers,
    parts: Integers,
    strides: Integers,
    poisson: Floats,
    partial: Floats,
    totals: Integers,
) -> None:
    """Binds the `free` molecules of each state, one kind of complex after another.

    partial[k] is log Z with the first k `complexes` alone, which hold `parts`. poisson[k, j] is log(c^j / j!).
    """
    for row in range(len(states)):
        place = 0
        for axis in range(len(free)):
            totals[axis] = states[row, free[axis]]
            place += totals[axis] * strides[axis]
        for kind in range(len(complexes) - 1, -1, -1):
            most, step = _most_copies(totals, parts, kind), 0
            if not most:
                continue
            for axis in range(len(free)):
                step += parts[kind, axis] * strides[axis]
            whole, left = partial[kind + 1, place], _uniform(seeds[row], complexes[kind])
            chosen = min(int(math.exp(poisson[kind, 1] + partial[kind + 1, place - step] - whole)), most)
            count = chosen
            for tried in range(1, 2 * most + 2):  # The mean, one above, one below, two above, ...
                if 0 <= count <= most:
                    left -= math.exp(poisson[kind, count] + partial[kind, place - count * step] - whole)
                    if left < 0:
                        chosen = count
                        break
                count += tried if tried % 2 else -tried
            states[row, complexes[kind]] = chosen
            place -= chosen * step
            for axis in range(len(free)):
                totals[axis] -= chosen * parts[kind, axis]
        for axis in range(len(free)):
            states[row, free[axis]] = totals[axis]


@cached
def draw_occupancy(
    states: NDArray[np.int32], seeds: NDArray[np.uint64], salt: int, weights: Floats, changes: Integers
) -> None:
    """Adds to each state one of `changes`, with the `weights` of shape (changes, states)."""
    for row in range(len(states)):
        total = 0.0
        for choice in range(len(changes)):
            total += weights[choice, row]
        left, chosen = total * _uniform(seeds[row], salt), 0
        for choice in range(len(changes)):
            if left >= 0 and weights[choice, row] > 0:
                chosen = choice
            left -= weights[choice, row]
        for column in range(states.shape[1]):
            states[row, column] += changes[chosen, column]
