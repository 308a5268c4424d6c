"""What the values of a column say of its role: whether they rise like a time, number the rows, or tell runs apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_ROWS = 2.5  # The least mean size of a run. Almost any column splits the rows into groups smaller than this.


class Groups:
    """A table's rows, grouped by the values in some columns.

    `labels` has each row's group, and `order` lists the rows group by group. `within` says of each two neighbours in
    `order` whether they are in the same group.
    """

    def __init__(self, labels: NDArray[np.intp]) -> None:
        self.labels = labels
        self.order = np.argsort(labels, kind="stable")
        self.within = np.diff(labels[self.order]) == 0
        self.count = int((~self.within).sum()) + 1

    def split_by(self, values: NDArray[Any]) -> "Groups":
        import pandas as pd

        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if values.dtype.kind in "OU":
            codes = pd.factorize(np.array([str(label).strip() for label in distinct], dtype=object))[0][codes]
        return Groups(pd.factorize(self.labels * len(distinct) + codes)[0])

    def rows(self) -> list[NDArray[np.intp]]:
        return np.split(self.order, np.flatnonzero(~self.within) + 1)

    def steps(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The change in `values` from each row to the next row of its group."""
        with np.errstate(invalid="ignore"):
            return np.diff(values[self.order].astype(np.float64))[self.within]

    @property
    def are_large(self) -> bool:
        return len(self.labels) >= _LEAST_ROWS * self.count

    def are_blocks_of(self, outer: "Groups") -> bool:
        """Whether each group's rows follow one another within the `outer` group."""
        return self.are_large and np.count_nonzero(np.diff(self.labels[outer.order])) + 1 == self.count

    def are_laid_out_as_runs(self, outer: "Groups") -> bool:
        """Whether the groups come one after another, or take turns row by row."""
        in_turn = self.are_large and (self.labels == np.arange(len(self.labels)) % self.count).all()
        return self.count > outer.count and bool(in_turn or self.are_blocks_of(outer))


def is_whole(values: NDArray[Any]) -> bool:
    return bool((values == np.rint(values)).all())


def is_even(steps: NDArray[np.float64]) -> bool:
    """Whether most of the forward steps are of one size."""
    forward = steps[steps > 0]
    return len(forward) > 0 and bool(np.isclose(forward, np.median(forward), rtol=1e-3, atol=0).mean() >= 0.8)


def rises(values: NDArray[np.float64], groups: Groups) -> bool:
    """Whether the values go up from row to row within each group, except where they go back to their first value."""
    steps = groups.steps(values)
    restarts = (steps < 0) & (values[groups.order][1:][groups.within] == values[0])
    # A column with fractions cannot be a species, so weaker evidence will do for it.
    rising, needed = (steps > 0, 0.99) if is_whole(values) else (steps >= 0, 0.9)
    return bool((steps > 0).any() and restarts.mean() <= 0.2 and (rising | restarts).mean() >= needed)


def numbers_rows(values: NDArray[Any], groups: Groups) -> bool:
    """Whether the values go up by one, through the table or through each group."""
    if values.dtype.kind not in "iuf" or len(values) < 3:
        return False
    if (np.diff(values[:100]) == 1).all() and (np.diff(values) == 1).all():
        return True
    if (np.diff(values[groups.order[:100]]) == 1).mean() < 0.5:  # Rules out most species cheaply.
        return False
    return rises(values, groups) and bool(((steps := groups.steps(values))[steps > 0] == 1).all())


def is_staircase(values: NDArray[np.float64]) -> bool:
    """Whether the values go like 0, 0, 0, 1, 1, 1, ..., as do the numbers of runs, or times that several runs share."""
    if (np.diff(values) < 0).any():
        return False
    levels, lengths = np.unique(values, return_counts=True)
    return len(values) >= 6 and is_even(np.diff(levels)) and bool(lengths.min() == lengths.max() > 1)


def separates_runs(values: NDArray[Any], groups: Groups, times: NDArray[np.float64]) -> bool:
    """Whether `values` tell runs apart: `times` repeat or go back within `groups`, but not once those are split so."""
    before = groups.steps(times)
    if (before > 0).all():
        return False
    finer = groups.split_by(values)
    after = finer.steps(times)
    if finer.count == groups.count or not finer.are_large or (after < 0).any():
        return False
    if finer.are_blocks_of(groups):
        return bool((before < 0).any())
    if (after == 0).any():
        return False
    if values.dtype.kind in "OU":
        return True
    labels, instants = finer.labels[groups.order], times[groups.order]
    first = groups.labels[groups.order] == groups.labels[0]
    if len(np.unique(labels[first & (instants == instants[0])])) == len(np.unique(labels[first])) > 1:
        return True  # Every label is there from the start.
    # A jump that is saved as two rows, before and after, also repeats a time. The first repeats the state before it.
    pairs = np.flatnonzero((instants[1:-1] == instants[2:]) & (instants[1:-1] > instants[:-2]))
    if len(pairs) and (labels[pairs] == labels[pairs + 1]).mean() >= 0.9:
        return False
    unbroken = finer.steps(np.unique(times, return_inverse=True)[1]) == 1
    return bool((before <= 0).mean() >= 0.25 and unbroken.mean() >= 0.9)
