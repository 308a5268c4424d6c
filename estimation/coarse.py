"""From microstates and their slow modes to the kinetics of a few macrostates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.chain import Chain
from estimation.linear import Floats, Indices, Solver, small_stationary
from estimation.passage import small_passage_times
from estimation.pcca import pcca
from estimation.spectrum import Spectrum

_WIDE = 1e6  # Slow timescales this far apart are more than one generator can hold in floating point.


@dataclass(frozen=True, eq=False)
class SlowModes:
    """The slow subspace of a chain: d/dt E[basis] = basis @ generator. The first column of `basis` is 1."""

    stationary: Floats
    basis: Floats
    generator: Floats

    @classmethod
    def of(cls, spectrum: Spectrum, count: int) -> "SlowModes":
        return cls(spectrum.stationary, spectrum.basis(count), spectrum.real_form(spectrum.rates[:count]))


@dataclass(frozen=True, eq=False)
class Kinetics:
    """What is estimated about C macrostates. Matrices lead from the row to the column."""

    timescales: Floats  # t2, t3, ...
    probabilities: Floats
    lifetimes: Floats
    passage_times: Floats
    transition_matrix: Floats  # At the lag, between the crisp sets.
    generator: Floats  # Per unit time. Entries between macrostates with no direct link may be slightly negative.


@dataclass(frozen=True, eq=False)
class Partition:
    """Fuzzy `memberships`, shape (microstates, C).

    `adjustment` says why C is not the number asked for, if it is not: that would split a complex "pair", or leave
    a macrostate "empty".
    """

    memberships: Floats
    adjustment: str = ""

    @property
    def count(self) -> int:
        return int(self.memberships.shape[1])

    @cached_property
    def assignments(self) -> Indices:
        """Each microstate's crisp macrostate."""
        return self.memberships.argmax(axis=1)

    def crispness(self, stationary: Floats) -> Floats:
        """Each macrostate's mean membership of its own crisp set: 1 if it is sharply bounded."""
        return np.diag(local_equilibria(stationary, self.assignments, self.count).T @ self.memberships)

    def cores(self, stationary: Floats) -> np.ndarray:
        """Masks, shape (microstates, C), of the half of each macrostate's probability that belongs to it most."""
        cores = self.assignments[:, None] == np.arange(self.count)
        for own, membership in zip(cores.T, self.memberships.T, strict=True):
            median = np.quantile(membership[own], 0.5, weights=stationary[own], method="inverted_cdf")
            own &= membership >= median - 1e-5
        return cores


def find_partition(spectrum: Spectrum, count: int, *, resolved: np.ndarray | None = None) -> Partition:
    """PCCA+ into `count` macrostates: one more if that would split a complex pair, fewer if one would be empty."""
    adjustment = "empty" if count > len(spectrum.eigenvalues) else ""
    count = min(count, len(spectrum.eigenvalues))
    if spectrum.splits_pair(count):
        count, adjustment = count + 1, "pair"
    while True:
        partition = Partition(pcca(spectrum.basis(count), spectrum.stationary, resolved=resolved), adjustment)
        if len(np.unique(partition.assignments)) == count:
            return partition
        count, adjustment = count - 1 - spectrum.splits_pair(count - 1), "empty"


def local_equilibria(stationary: Floats, assignments: Indices, count: int) -> Floats:
    """The stationary law within each crisp set, as columns that sum to 1."""
    laws = np.zeros((len(stationary), count))
    laws[np.arange(len(stationary)), assignments] = stationary
    return laws / laws.sum(axis=0)


def sum_over_sets(distributions: Floats, assignments: Indices, count: int) -> Floats:
    """For each column of `distributions`, a row with its mass in each crisp set."""
    return np.array([np.bincount(assignments, column, count) for column in distributions.T])


def coarse_matrix(chain: Chain, stationary: Floats, assignments: Indices, count: int, lag: float) -> Floats:
    """The chance of being in each crisp set after `lag`, from the local equilibrium of each: D̃⁻¹ χᵀ D T χ."""
    matrix = sum_over_sets(chain.propagate(local_equilibria(stationary, assignments, count), lag), assignments, count)
    matrix = np.maximum(matrix, 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def coarse_kinetics(modes: SlowModes, assignments: Indices, timescales: Floats, transition_matrix: Floats) -> Kinetics:
    """Lifetimes and passage times from the one generator on the crisp sets that has exactly the slow modes.

    Counting crossings of a crisp boundary would count every recrossing too, and depend on the lag.
    """
    count = modes.basis.shape[1]
    probabilities = np.bincount(assignments, modes.stationary, count).astype(float)
    means = local_equilibria(modes.stationary, assignments, count).T @ modes.basis
    means[:, 1:] -= probabilities @ means[:, 1:]
    # The likeliest set's mean is tiny beside a rare set's. It is found more accurately from the overall mean being 0.
    top, others = probabilities.argmax(), np.arange(count) != probabilities.argmax()
    probabilities[top] = 1 - probabilities[others].sum()  # So that its distance from 1 is accurate.
    means[top, 1:] = -(probabilities[others] @ means[others, 1:]) / probabilities[top]
    scale = np.maximum(np.abs(means).max(axis=0), 1e-300)
    inverse = np.linalg.inv(means / scale) / scale[:, None]
    slow = modes.generator[1:, 1:]
    generator = means[:, 1:] @ slow @ inverse[1:]
    fundamental = -means[:, 1:] @ np.linalg.solve(slow, inverse[1:])
    with np.errstate(divide="ignore"):
        lifetimes = 1 / np.maximum(-np.diag(generator), 0)
    passage_times = np.maximum(np.diag(fundamental) - fundamental, 0) / probabilities
    return Kinetics(timescales, probabilities, np.abs(lifetimes), passage_times, transition_matrix, generator)


def with_wide_scales(kinetics: Kinetics, chain: Chain, stationary: Floats, partition: Partition) -> Kinetics:
    """`kinetics`, recomputed if its slow timescales lie so far apart that rounding in the fastest swamps the slowest.

    Passage times and the long lifetimes then come from the rates between the macrostates' cores, which are sums of
    positive terms.
    """
    count = partition.count
    slow = kinetics.timescales[: count - 1]
    if count < 3 or slow.max() < _WIDE * slow.min():
        return kinetics
    cores = partition.cores(stationary) * 1.0
    between = np.flatnonzero(~cores.any(axis=1))
    leaving = chain.jumps.T @ (cores * stationary[:, None])
    committors, durations = cores.copy(), stationary @ cores
    if len(between):
        rows = chain.jumps[between]
        solver = Solver(chain.exits[between], rows[:, between])
        committors[between] = solver.solve(rows @ cores)
        durations += solver.solve(leaving[between], transposed=True).sum(axis=0)
    rates = leaving.T @ committors / durations[:, None] / (chain.lag or 1.0) * (1 - np.eye(count))
    with np.errstate(all="ignore"):
        passage_times = _all_passage_times(rates)
        long = rates.sum(axis=1) * slow.min() < 1e-3
        generator = np.where(long[:, None], rates - np.diag(rates.sum(axis=1)), kinetics.generator)
        lifetimes = np.where(long, 1 / rates.sum(axis=1), kinetics.lifetimes)
    return replace(kinetics, lifetimes=lifetimes, passage_times=passage_times, generator=generator)


def small_kinetics(rates: Floats) -> Kinetics:
    """Of the chain that has the off-diagonal `rates`. Its transition matrix is that of no time at all."""
    count, generator = len(rates), rates - np.diag(rates.sum(axis=1))
    times, lifetimes = Chain(sparse.csr_array(rates)).spectrum(count).timescales, 1 / rates.sum(axis=1)
    # A slightly negative rate, times a far longer stay, would swamp a short passage. See `with_wide_scales`.
    passage_times = _all_passage_times(rates.clip(0) if count > 2 and times.max() >= _WIDE * times.min() else rates)
    return Kinetics(times, small_stationary(rates), lifetimes, passage_times, np.eye(count), generator)


def _all_passage_times(rates: Floats) -> Floats:
    passage_times = np.zeros(rates.shape)
    for target in range(len(rates)):
        order = np.roll(np.arange(len(rates)), -target)
        passage_times[order, target] = small_passage_times(rates[np.ix_(order, order)], np.ones(len(rates)))
    return passage_times
