"""How many states a box holds, and what they cost to solve."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ssa.aliases import Counts
from ssa.model.network import Network
from ssa.model.structure import find_structure

# Nominal CPU seconds of each job on one box: for each state, and that again for each state of a slice.
STEADY_STATE = 1e-4, 0.0  # With the growth of the box. It holds for slices of up to `NARROW` states.
PASSAGE_TIME = 1.5e-5, 1e-7
LATTICE_FIT = 4e-5, 1e-7
NEARBY_MODES = 1e-6, 6e-8  # The slow modes again, after a small change of the rates.

NARROW, MAX_SLICE, MAX_STATES = 1_000, 5_000, 1_000_000


class Size(NamedTuple):
    """The `states` of a box, and the `width` of a slice across its longest side. Factorizing costs the cube of that."""

    states: float
    width: float

    def within(self, most: Size) -> bool:
        return self.states <= most.states and self.width <= most.width

    def cost(self, job: tuple[float, float], most: Size | None = None) -> float:
        """Nominal CPU seconds; inf beyond the size `most`."""
        return self.states * (job[0] + job[1] * self.width) if most is None or self.within(most) else math.inf


LARGEST = Size(MAX_STATES, MAX_SLICE)


def estimate_size(network: Network, box: Counts) -> Size:
    """An estimate that lists no state, and so counts some that cannot be reached."""
    structure = find_structure(network)
    # Conserved totals fix some species, given the others. The widest are taken to be the fixed ones.
    order = [*structure.promoters, *sorted(structure.proteins, key=lambda column: box[column])]
    free = [column for column in independent(network, order) if column in structure.proteins]
    size = math.prod(float(box[column] + 1) for column in free)
    counted: set[int] = set()
    for law in (*structure.promoter_groups, *structure.conservations):
        members = set(law.species) - counted
        if law in structure.promoter_groups:
            size *= math.comb(int(law.total) + max(len(members) - 1, 0), int(law.total))
        else:  # These fill a simplex, not a cube.
            members = {column for column in members & set(free) if box[column] == structure.bounds[column]}
            total = int(min((box[column] for column in members), default=0))
            size *= math.comb(total + len(members), total) / (total + 1) ** len(members)
        counted |= members
    return Size(size, size / max([1, *(box[free] + 1)]))


def fits(network: Network, box: Counts) -> bool:
    return estimate_size(network, box).within(LARGEST)


def independent(network: Network, columns: list[int]) -> list[int]:
    """Those of `columns` whose changes do not follow from the changes of the ones before."""
    basis = np.zeros((len(network.reactions), 0))
    found = []
    for column in columns:
        change = network.stoichiometry[:, column].astype(float)
        rest = change - basis @ (change @ basis)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(change):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            found.append(column)
    return found
