"""The slowest modes of a chain, and how many of them stand apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import eig, eigvals
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from estimation.anchors import excursions, find_anchors, find_basins
from estimation.errors import EstimationError
from estimation.linear import Floats, Indices, Solver, row_sums, small_stationary, unit_columns

Complexes = NDArray[np.complex128]

#: Slow modes must be this many times slower than the rest to count as phenotypes.
#: The harmonics of a single basin are at most 2 apart.
GAP = 3.0
MAX_MACROSTATES = 64

_FEW_STATES = 100  # Up to so many, a dense eigensolver is the quicker one.
_MAX_DENSE_STATES = 1000  # Up to so many it is still affordable, at about a second.
_MANY_STATES = 5_000  # Above this, the stationary law is found by iteration, which saves a second factorization.
_SHIFT = 1e-8  # Times the fastest exit rate: added to the diagonal, so that the generator can be inverted.
_APART = 1e-5  # Modes that are this much slower than all others can be solved for on anchors alone.
_UNRESOLVED = 1e-11  # An eigenvalue this far below the fastest exit rate has lost all but five digits.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Modes in order of decay, the stationary one first. The two of a complex pair are neighbours.

    `eigenvalues` are those of the generator, or of T(lag) - I. `vectors` has the right eigenvectors
    as columns, of unit norm under `stationary`.
    """

    eigenvalues: Complexes
    vectors: Complexes
    stationary: Floats
    lag: float | None

    @property
    def rates(self) -> Complexes:
        """Eigenvalues per unit time: minus the decay rate, plus i times the angular frequency."""
        return self.eigenvalues if self.lag is None else log1p(self.eigenvalues) / self.lag

    @property
    def timescales(self) -> Floats:
        """t2, t3, ..."""
        return timescales(self.rates[1:])

    def splits_pair(self, count: int) -> bool:
        """Whether the first `count` modes hold just one of a complex pair."""
        return bool(np.sign(self.eigenvalues[:count].imag).sum() != 0)

    def basis(self, count: int) -> Floats:
        """A real basis of the subspace of the first `count` modes. Its first column is 1."""
        if not 1 <= count <= len(self.eigenvalues):
            raise EstimationError(f"{count} macrostates were asked for, but only {len(self.eigenvalues)} modes exist.")
        vectors = self.vectors[:, :count]
        return np.where(self.eigenvalues[:count].imag < 0, vectors.imag, vectors.real)

    def real_form(self, values: Complexes) -> Floats:
        """The matrix that multiplies each mode by its entry of `values`, in the coordinates of `basis`."""
        matrix = np.diag(values.real)
        for first in np.flatnonzero(self.eigenvalues[: len(values) - 1].imag > 0):
            matrix[first, first + 1], matrix[first + 1, first] = -values[first].imag, values[first].imag
        return matrix


def log1p(values: Complexes) -> Complexes:
    """log(1 + z). NumPy's own forms 1 + z for complex z, which rounds a switch rarer than 1e-16 away."""
    squared = np.maximum(2 * values.real + np.abs(values) ** 2, -1 + 1e-15)
    return 0.5 * np.log1p(squared) + 1j * np.arctan2(values.imag, 1 + values.real)


def timescales(rates: Complexes) -> Floats:
    return 1 / np.maximum(-rates.real, 1e-300)


def gaps(rates: Complexes) -> Floats:
    """For C = 2, 3, ...: how many times slower the first C modes are than the next one.

    A slow mode counts by its modulus: a cycle that turns quickly holds no state for long, however slowly it fades.
    """
    return -rates[2:].real / np.maximum(np.maximum.accumulate(np.abs(rates[1:-1])), 1e-300)


def count_macrostates(rates: Complexes, resolved: float = np.inf) -> int:
    """The number of modes before the last clear gap: the finest division into long-lived states.

    Several basins can have timescales with no clear gap. But within a single basin the sum of two rates is also a
    rate, so a next rate well above the sum of the slowest and the last one still shows that there are several. The
    widest such step is then taken. In that test, rates above `resolved` may be noise, and count as `resolved`.
    """
    ratios = gaps(rates)[: MAX_MACROSTATES - 1]
    if (ratios >= GAP).any():
        return int(np.flatnonzero(ratios >= GAP)[-1]) + 2
    sums = np.maximum.accumulate(np.abs(rates[1:-1])) + np.abs(rates[1:2])
    beyond = (np.minimum(-rates[2:].real, resolved) > GAP / 2 * sums)[: len(ratios)]
    return int((ratios * beyond).argmax()) + 2 if beyond.any() else 1


def solve_spectrum(
    jumps: sparse.csr_array, lag: float | None, count: int, near: Spectrum | None = None, reach: float = 0.0
) -> Spectrum:
    """See `Chain.spectrum`. One mode more than `count` is returned where the last would split a pair."""
    size = jumps.shape[0]
    if size == 1:
        return Spectrum(np.zeros(1, complex), np.ones((1, 1), complex), np.ones(1), lag)
    exits = row_sums(jumps)
    fastest = exits.max()
    resolvent = Solver(exits + _SHIFT * fastest, jumps)
    # One more mode shows if the last is half of a complex pair. It is slow to find, so skipped if `near` has no pair.
    wanted = count + (near is None or len(near.eigenvalues) < count or bool(near.eigenvalues.imag.any()))
    while True:
        values, vectors = _nearest_modes(jumps, resolvent, wanted, near)
        if reach and np.abs(values[:count]).max() < reach and count < min(size, MAX_MACROSTATES + 2):
            count = min(2 * count + 4, MAX_MACROSTATES + 2)
            wanted = max(wanted, count + 1)
            continue
        # All the modes that are lost in rounding must be found, and one that is not.
        if np.abs(values).max() > 1e3 * _UNRESOLVED * fastest or wanted >= min(size, 4 * MAX_MACROSTATES):
            break
        wanted *= 2
    deep = _count_deep(np.abs(values) / fastest)
    # Among basins that last longer than 1/shift, a shared anchor may fall in the rare one, and the escape from a far
    # deeper one is then lost in rounding. So for the stationary law each such basin gets an anchor of its own.
    lasting = max(deep, int((np.abs(values) < 10 * _SHIFT * fastest).sum()))

    def anchors(modes: int) -> Indices:
        return find_anchors(_real_span(values[:modes], vectors[:, :modes]), resolvent)

    stationary = None
    if len(values) > 1 and abs(values[1]) > 30 * _SHIFT * fastest and (near or size > _MANY_STATES):
        stationary = _iterated_stationary(resolvent, near.stationary if near else np.eye(1, size, anchors(1)[0])[0])
    kept = None if stationary is None else resolvent
    if stationary is None:
        for_modes, for_law = anchors(deep), anchors(lasting)
        del resolvent  # Two factorizations at once would double the memory.
        if deep > 1 or lasting == deep:
            stationary, values[:deep], vectors[:, :deep] = _deep_modes(jumps, for_modes)
        if stationary is None or lasting > deep:
            stationary = _deep_modes(jumps, for_law)[0]
    if lag is not None and len(values) < size and (near is None or _has_turning_modes(near)):
        values, vectors = _with_turning_modes(jumps, values, vectors, count)
    spectrum = _ordered(values, vectors, stationary, lag, count)
    return spectrum if lag is not None or size <= 2 * count + 8 else _reweighted(jumps, spectrum, deep, kept)


def all_rates(jumps: sparse.csr_array, lag: float) -> Complexes:
    """`Spectrum.rates` of every mode of T(lag). Of a large chain, only of the first `MAX_MACROSTATES` + 3."""
    if jumps.shape[0] > _MAX_DENSE_STATES:
        return solve_spectrum(jumps, lag, MAX_MACROSTATES + 3).rates
    return np.sort(log1p(eigvals(jumps.toarray() - np.diag(row_sums(jumps)))) / lag)[::-1]


def resampled_spectrum(jumps: sparse.csr_array, count: int, whole: Spectrum) -> Spectrum:
    """The first `count` modes of a chain that differs from that of `whole` by noise alone."""
    sizes = np.abs(whole.eigenvalues)
    if not (1 < count < len(sizes) and sizes[count - 1] < _APART * sizes[count]):
        first = replace(whole, eigenvalues=whole.eigenvalues[:count], vectors=whole.vectors[:, :count])
        return solve_spectrum(jumps, whole.lag, count, first)
    basins = find_basins(unit_columns(whole.basis(count)))
    stationary, values, vectors = _deep_modes(jumps, np.where(basins, whole.stationary[:, None], -1).argmax(axis=0))
    order = np.argsort(np.abs(values), kind="stable")
    return _ordered(values[order].astype(complex), vectors[:, order].astype(complex), stationary, whole.lag, count)


def _reweighted(jumps: sparse.csr_array, spectrum: Spectrum, deep: int, resolvent: Solver | None) -> Spectrum:
    """Solves again, in a norm that weighs states by probability, for modes that are huge in the far tails.

    In the plain norm the tails swamp the rest: a box ten times too wide gave spurious complex pairs.
    """
    sizes, stationary = np.abs(spectrum.vectors), spectrum.stationary
    peaks = (np.sqrt(stationary)[:, None] * sizes).argmax(axis=0)
    growth = sizes.max(axis=0) / sizes[peaks, np.arange(len(peaks))]
    tame = (growth < 1e5) | (np.arange(len(growth)) < deep)
    if tame.all():
        return spectrum
    sound = int(tame.argmin())
    sound += spectrum.splits_pair(sound)
    # The well-behaved modes are large in rare basins and on barriers, and so give those states their full weight.
    weights = np.sqrt(stationary) * sizes[:, tame].max(axis=1)
    exits, count = row_sums(jumps), len(spectrum.eigenvalues)
    shift = _SHIFT * exits.max()
    solve = (resolvent or Solver(exits + shift, jumps)).solve
    start = weights * np.random.default_rng(1).standard_normal(len(exits))
    inverse, vectors = _arnoldi(lambda v: weights * solve(v / weights), len(exits), count + 1, start, 0.0)
    if len(inverse) < count:
        return spectrum
    rest = np.argsort(np.abs(shift - 1 / inverse), kind="stable")[sound:]
    values = np.concatenate([spectrum.eigenvalues[:sound], shift - 1 / inverse[rest]])
    vectors = np.hstack([spectrum.vectors[:, :sound], vectors[:, rest] / weights[:, None]])
    return _ordered(values, vectors, stationary, None, count - spectrum.splits_pair(count - 1))


def left_eigenvectors(jumps: sparse.csr_array, spectrum: Spectrum, count: int) -> Floats:
    """The left partners of `spectrum.basis(count)`, as columns: their product with it is the identity."""
    count += spectrum.splits_pair(count)
    exits = row_sums(jumps)
    right = spectrum.basis(count)
    left = right * spectrum.stationary[:, None]
    if count > 1:
        solver = Solver(exits + max(0.1 * np.abs(spectrum.eigenvalues[count - 1]), _SHIFT * exits.max()), jumps)
        for _ in range(300):  # Inverse iteration; the right subspace keeps the columns apart.
            previous, left = left, solver.solve(left, transposed=True)
            left = left @ np.linalg.inv(right.T @ left)
            if (np.abs(left - previous).sum(axis=0) < 1e-9 * np.abs(left).sum(axis=0)).all():
                break
    return left


def _arnoldi(
    apply: Callable[[Floats], Floats], size: int, count: int, start: Floats | None = None, jitter: float = 1e-3
) -> tuple[Complexes, Complexes]:
    """The `count` eigenpairs of `apply` that are largest in magnitude, or those of them that converged."""
    noise = np.random.default_rng(0).standard_normal(size)
    spare = 16 if start is None or not jitter else 8  # Fewer steps do from a start that is nearly right.
    start = noise if start is None else start + jitter * noise
    operator = LinearOperator((size, size), matvec=apply, dtype=np.float64)
    try:
        return eigs(operator, count, v0=start, ncv=min(size, 2 * count + spare), tol=1e-9, maxiter=60)
    except ArpackNoConvergence as partial:  # The last modes may be crowded together by sampling noise.
        return partial.eigenvalues, partial.eigenvectors


def _nearest_modes(
    jumps: sparse.csr_array, resolvent: Solver, count: int, near: Spectrum | None
) -> tuple[Complexes, Complexes]:
    """At least `count` eigenpairs, in order of distance from zero.

    A small chain is solved densely, and so is a moderate one on which ARPACK stalls. Only a large one can give fewer.
    """
    size, exits = jumps.shape[0], row_sums(jumps)
    values = np.empty(0, complex)
    if size > max(_FEW_STATES, 2 * count + 2):
        start = None if near is None else unit_columns(near.basis(len(near.eigenvalues))).sum(axis=1)
        inverse, vectors = _arnoldi(resolvent.solve, size, count, start)
        values = _SHIFT * exits.max() - 1 / inverse
    if len(values) < count and size <= max(_MAX_DENSE_STATES, 2 * count + 2):
        values, vectors = eig(jumps.toarray() - np.diag(exits))
    if not len(values):
        raise EstimationError("The eigenvalue solver did not converge. Try another lag or other microstates.")
    order = np.argsort(np.abs(values), kind="stable")
    return values[order].astype(complex), vectors[:, order].astype(complex)


def _count_deep(magnitudes: Floats) -> int:
    """How many modes to solve for on anchors: those lost in rounding, and any others before the next wide gap."""
    unresolved = max(1, int((magnitudes < _UNRESOLVED).sum()))
    if unresolved in (1, len(magnitudes)):
        return unresolved
    ratios = magnitudes[unresolved:] / np.maximum(magnitudes[unresolved - 1 : -1], 1e-15)
    wide = np.flatnonzero(ratios > 1e3)
    return unresolved + int(wide[0] if len(wide) else ratios.argmax())


def _real_span(values: Complexes, vectors: Complexes) -> Floats:
    return np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)[0][:, : len(values)]


def _iterated_stationary(resolvent: Solver, law: Floats) -> Floats | None:
    """The stationary law by inverse iteration from `law`, if every entry converges, however small."""
    for _ in range(20):
        previous, law = law, resolvent.solve(law, transposed=True)
        law /= law.sum()
        if (np.abs(law - previous) <= 1e-9 * law + 1e-290).all():
            return np.maximum(law, 1e-300)
    return None


def _deep_modes(jumps: sparse.csr_array, anchors: Indices) -> tuple[Floats, Complexes, Complexes]:
    """The stationary law, and one eigenpair for each anchor, to second order in the gap above them."""
    seen = excursions(jumps, anchors)
    durations = seen.occupation.sum(axis=0)
    occupation, rates = seen.occupation / durations, seen.rates / durations[:, None]
    stationary = np.maximum(occupation @ small_stationary(rates), 1e-300)
    overlap = occupation.T @ seen.committors
    generator = np.linalg.solve(overlap, rates - np.diag(rates.sum(axis=1)))
    # Taking differences from the first anchor removes the stationary mode exactly.
    values, differences = np.linalg.eig(generator[1:, 1:] - generator[0, 1:])
    vectors = np.column_stack([np.ones(len(stationary)), seen.committors[:, 1:] @ differences])
    lost = np.flatnonzero(np.abs(values) < 1e-9 * np.abs(values).max(initial=0))
    if len(lost):  # Some basins are far deeper than the rest, so the chain on the anchors needs anchors of its own.
        deeper = solve_spectrum(sparse.csr_array(rates), None, len(anchors))
        values, vectors = values.astype(complex), vectors.astype(complex)
        values[lost] = deeper.eigenvalues[1 : len(lost) + 1]
        vectors[:, 1 + lost] = seen.committors @ deeper.vectors[:, 1 : len(lost) + 1]
    return stationary / stationary.sum(), np.concatenate([[0], values]), vectors


def _has_turning_modes(spectrum: Spectrum) -> bool:
    return bool((np.abs(np.angle(1 + spectrum.eigenvalues)) > 0.3).any())


def _with_turning_modes(
    jumps: sparse.csr_array, values: Complexes, vectors: Complexes, count: int
) -> tuple[Complexes, Complexes]:
    """Adds the eigenvalues of T that are large but far from 1: cycles that turn much within a lag."""
    stay = 1 - row_sums(jumps)
    large, more = _arnoldi(lambda vector: jumps @ vector + stay * vector, len(stay), min(count, 12) + 1)
    new = np.abs(large - 1) > 1.001 * np.abs(values).max()
    return np.concatenate([values, large[new] - 1]), np.hstack([vectors, more[:, new]])


def _ordered(values: Complexes, vectors: Complexes, stationary: Floats, lag: float | None, count: int) -> Spectrum:
    # A solver may return one member of a pair, so each pair is rebuilt from one member.
    lone = ~(np.abs(values - values.conj()[:, None]) <= 1e-9 * np.abs(values)[:, None]).any(axis=1)
    values, vectors = values.copy(), vectors.copy()
    flip = lone & (values.imag < 0)
    values[flip], vectors[:, flip] = values[flip].conj(), vectors[:, flip].conj()
    decay = -(values if lag is None else log1p(values)).real
    kept: list[tuple[complex, Complexes]] = [(0j, np.ones(len(stationary), complex))]
    for mode in 1 + np.argsort(decay[1:], kind="stable"):
        if len(kept) < count and values[mode].imag >= 0:
            vector = vectors[:, mode]
            for _ in range(2):  # The second pass keeps the digits of a basin of tiny probability.
                vector = vector - stationary @ vector
            peak = vector[np.argmax(stationary * np.abs(vector))]
            vector = vector * np.exp(-1j * np.angle(peak)) / max(np.linalg.norm(np.sqrt(stationary) * vector), 1e-300)
            kept.append((values[mode], vector))
            if values[mode].imag > 0:
                kept.append((values[mode].conjugate(), vector.conj()))
    eigenvalues, columns = zip(*kept, strict=True)
    return Spectrum(np.array(eigenvalues), np.column_stack(columns), stationary, lag)
