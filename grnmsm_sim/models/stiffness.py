"""Which reversible reactions are fast, by how little any one of their events matters to the rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np
from scipy.sparse.csgraph import connected_components

from estimation.linear import Floats, few
from grnmsm_sim.models.mean_field import MeanField, distinct_points
from grnmsm_sim.models.rate_equations import FixedPoint, fixed_points, frozen_basins, search_cost
from ssa.model.expression import symbols
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time
from ssa.reduction.complexes import find_complexes
from ssa.reduction.pairs import Pair, Reduction, probes, reversible_pairs

#: A pair's worth is the number of slow events that one of its own events adds or takes away before it is undone.
#: The relative error that a reduction makes in the height of a barrier is about half of that.
MOST_WORTH = 0.15  # A pair of more worth is not fast.
SLOWED_WORTH = 0.2  # A twin slows pairs to this worth, at which the error is still nearly proportional to it.

_BRISK = 0.5  # Pairs of less worth are near their equilibrium, so others are judged by what they do through them.
_LEAST_SLOWING = 2.5  # A twin slows every pair at least this many times, or the error would be lost in the noise.
_TILT = 7  # Turns a relative move of a saddle into a worth: a barrier grows with the cube of the distance to it.
_NEARER = 4  # A run whose pairs cannot be averaged is this many times nearer to the network as written than its twin.
_LEAST_GAIN = 3  # All events over the slow ones. Less does not pay for a second run.
_EFFORT = 4.0  # Nominal seconds for the search for fixed points, unless the caller has more.
_MOST_SPECIES = 300  # Judging takes dense solves of that size.
_MOST_POINTS, _MOST_SAMPLE = 8, 64
_MOST_VALUES = 4_000_000  # Slopes of propensities that are held at once.
_USUAL = 0.9  # Of a sample, the part in which a pair must be fast. The rest are outliers.


@dataclass(frozen=True, eq=False)
class FastPairs:
    """`pairs` of `network`, with the greatest `worths` that they have in the basins and on the barriers."""

    network: Network
    pairs: tuple[Pair, ...]
    worths: Floats
    speeds: Floats  # How many times faster than the proteins each pair relaxes, at least.
    gain: float  # All events over the slow ones.
    states: Floats  # In which the worths were worked out.
    brisk: tuple[Pair, ...]  # All the pairs that were taken to be at equilibrium for that, `pairs` among them.
    points: list[FixedPoint]  # Those of the rate equations.

    @property
    def reduction(self) -> Reduction:
        """The one to sample with: averaged if that can be done exactly, and else slowed a little."""
        from ssa.reduction.averaging import find_averaging  # numba takes a while to import.

        averaging = find_averaging(self.network, self.pairs)
        if averaging and averaging.fits(averaging.totals(np.ceil(self.states))):
            return Reduction.averaging(self.pairs)
        return Reduction(self.pairs, tuple((1 + (self._slowing(1) - 1) / _NEARER).tolist()))

    def exaggerated(self, reduction: Reduction, least: float) -> Reduction:
        """The twin's reduction: slower than `reduction`, so that the error of that shows.

        The times that the pairs take in the run, the twin and the network as written lie on one line. The exception
        is a pair that would have under `least` times `SLOWED_WORTH`, which is slowed until it has that.
        """
        slowing = self._slowing(least) if reduction.averages else 1 + _NEARER * (np.array(reduction.slowing) - 1)
        return Reduction(self.pairs, tuple(slowing.tolist()))

    def judged_in(self, sample: np.ndarray) -> FastPairs:
        """The same pairs, with the worths that they have in `sample` too."""
        worths = _judge(self.network, self.brisk, self.points, self.states, sample)[0]
        return replace(self, worths=np.maximum(self.worths, worths[[*map(self.brisk.index, self.pairs)]]))

    def _slowing(self, least: float) -> Floats:
        worths = self.worths
        if find_complexes(self.network, self.pairs) is None:  # Their balance may hang on the ratios of their speeds.
            worths = np.where(_linked(self.network, self.pairs), worths, 0).max(axis=1)
        return np.maximum(SLOWED_WORTH * np.maximum(1 / worths.max(), least / worths), _LEAST_SLOWING)


def find_fast(network: Network, sample: np.ndarray | None = None, effort: float = _EFFORT) -> FastPairs | None:
    """The pairs that are fast at every fixed point, on the ways between those, and in `sample`; None if too few are.

    If the fixed points cost over `effort` nominal seconds to find, the one that the initial state leads to serves.
    """
    pairs = reversible_pairs(network) if len(network.species) <= _MOST_SPECIES else ()
    if not pairs:
        return None
    searched = search_cost(network) <= effort
    points = fixed_points(network) if searched else []
    states = _key_states(network, points, searched)
    sample = np.zeros((0, len(network.species))) if sample is None else sample
    with np.errstate(all="ignore"):
        fires = np.count_nonzero(network.propensities(probes(network)) > 0, axis=0)
        rates = np.nan_to_num(network.propensities(states)).clip(0)
    pairs = tuple(pair for pair in pairs if fires[list(pair.forward)].any() and fires[list(pair.backward)].any())
    if pairs and _gain(rates, pairs) >= _LEAST_GAIN and searched:
        states = np.vstack([states, distinct_points(frozen_basins(network))])  # Where a promoter is slow, if anywhere.
    while pairs and _gain(rates, pairs) >= _LEAST_GAIN:
        worths, speeds = _judge(network, pairs, points, states, sample)
        if worths.max() <= _BRISK:
            kept = worths <= MOST_WORTH
            fast = tuple(compress(pairs, kept))
            if (gain := _gain(rates, fast)) < _LEAST_GAIN:
                return None
            return FastPairs(network, fast, worths[kept], speeds[kept], gain, states, pairs, points)
        # A slow pair that is taken for fast adds to the worth of others, so the worst go first.
        pairs = tuple(compress(pairs, worths < max(_BRISK, worths.max() / 3)))
    return None


def _key_states(network: Network, points: list[FixedPoint], searched: bool) -> Floats:
    """The fixed points and states between the stable ones; or, without a search, where the initial state leads."""
    initial = network.initial_state[None].astype(np.float64)
    if not searched:
        rest = MeanField(network).settle(initial, initial)
        return rest if np.isfinite(rest).all() else initial
    points = points[: 3 * _MOST_POINTS]
    stable = [point.state for point in points if point.stable][:_MOST_POINTS]
    ways = [share * a + (1 - share) * b for a, b in combinations(stable, 2) for share in (0.25, 0.5, 0.75)]
    return np.array([*(point.state for point in points), *ways]) if points else initial


def _gain(rates: Floats, pairs: tuple[Pair, ...]) -> float:
    """All events over those that `pairs` do not undo. So a complex that is used up as it forms gains nothing."""
    undone = sum(2 * np.minimum(rates[:, p.forward].sum(axis=1), rates[:, p.backward].sum(axis=1)) for p in pairs)
    return float((rates.sum(axis=1) / np.maximum(rates.sum(axis=1) - undone, 1e-300)).max())


def _judge(
    network: Network, pairs: tuple[Pair, ...], points: list[FixedPoint], states: Floats, sample: Floats
) -> tuple[Floats, Floats]:
    """Each pair's greatest worth and least speed."""
    both = np.vstack([states, few(sample, _MOST_SAMPLE)])
    relaxation = relaxation_time(network, np.round(states).astype(np.int64))
    if not np.isfinite(relaxation):  # Nothing relaxes but through binding: the time to turn all molecules over, then.
        slow = np.delete(network.propensities(states), [row for pair in pairs for row in pair.reactions], axis=1)
        relaxation = float((states.sum(axis=1) / slow.sum(axis=1).clip(1e-100)).min())
    blocks = min(len(both), 1 + both.size * len(network.reactions) // _MOST_VALUES)
    found = [_respond(network, pairs, block, relaxation) for block in np.array_split(both, blocks)]
    worths, times = (np.vstack(parts) for parts in zip(*found, strict=True))
    worths = np.nan_to_num(np.maximum(worths, times / relaxation), nan=1e9, posinf=1e9).clip(1e-300)
    usual = np.quantile(worths[len(states) :], _USUAL, axis=0) if len(sample) else 0
    most = np.maximum(worths[: len(states)].max(axis=0), _TILT * _displacements(network, pairs, points))
    return np.maximum(most, usual), relaxation / times[: len(states)].max(axis=0)


def _respond(network: Network, pairs: tuple[Pair, ...], states: Floats, relaxation: float) -> tuple[Floats, Floats]:
    """The worth of one event of each pair, and how long it lasts, to first order about each fast equilibrium."""
    fast = np.isin(np.arange(len(network.reactions)), [reaction for pair in pairs for reaction in pair.reactions])
    field = MeanField(network.replace(reactions=[network.reactions[row] for row in np.flatnonzero(fast)]))
    rests = field.settle(states, states)
    states = np.where(np.isfinite(rests), rests, states)
    changes = np.array([pair.change(network) for pair in pairs], float)
    _, sizes, axes = np.linalg.svd(changes, full_matrices=False)
    axes = axes[sizes > 1e-9]
    steps = 1e-5 * (states + 1)
    with np.errstate(all="ignore"):
        nudged = network.propensities(states[:, None] + steps[..., None] * np.eye(states.shape[1])).clip(0)
        slopes = axes @ np.nan_to_num((nudged - network.propensities(states).clip(0)[:, None]) / steps[..., None])
    decay = np.eye(len(axes)) / relaxation - slopes[..., fast] @ network.stoichiometry[fast] @ axes.T
    lasting = changes @ axes.T @ np.linalg.pinv(decay)  # The time integral of what each event displaces.
    # Slow reactions that differ only by fast ones, such as the decay of a monomer and within a dimer, are one kind.
    effects = np.round(network.stoichiometry - network.stoichiometry @ axes.T @ axes, 6) + 0.0
    kinds, members = np.unique(effects, axis=0, return_inverse=True)
    gather = (members[:, None] == np.arange(len(kinds))) * kinds.any(axis=1)
    times = np.abs((lasting * (changes @ axes.T)).sum(axis=2)) / np.square(changes).sum(axis=1)
    return np.abs(lasting @ slopes @ gather).max(axis=2), times


def _displacements(network: Network, pairs: tuple[Pair, ...], points: list[FixedPoint]) -> Floats:
    """By what part the way from a stable point to its saddle changes if a pair takes twice as long, at most.

    A complex that is used up lags behind its equilibrium. With many molecules that matters far more than its noise.
    """
    stable = np.array([point.stable for point in points], bool)
    if stable.sum() < 2 or stable.all():
        return np.zeros(len(pairs))
    field, states = MeanField(network), np.array([point.state for point in points])
    changes = np.array([pair.change(network) for pair in pairs], float)
    slow = [row for row in range(len(network.reactions)) if not any(row in pair.reactions for pair in pairs)]
    drift = MeanField(network.replace(reactions=[network.reactions[row] for row in slow])).drift(states)
    lost = drift[:, field.free] @ np.linalg.pinv(changes[:, field.free])  # Each pair's net flux, which balances it.
    inverse = np.linalg.pinv(np.nan_to_num(field.directions.T @ field.jacobian(states) @ field.directions), 1e-15)
    moves = lost[..., None] * (changes[:, field.free] @ field.directions @ inverse.swapaxes(1, 2) @ field.directions.T)
    roots = np.sqrt(states[:, field.free] + 1)
    ways = roots[~stable][None] - roots[stable][:, None]
    saddles = np.square(ways).sum(axis=2).argmin(axis=1)
    ways, moves = ways[np.arange(len(ways)), saddles], moves / (2 * roots[:, None])
    stretches = ((moves[~stable][saddles] - moves[stable]) @ ways[..., None])[..., 0]
    return np.asarray(np.abs(stretches / np.square(ways).sum(axis=1, keepdims=True)).max(axis=0))


def _linked(network: Network, pairs: tuple[Pair, ...]) -> np.ndarray:
    """The mask, shape (pairs, pairs), of those that act on each other, directly or not."""
    changed = np.array([pair.change(network) != 0 for pair in pairs])
    read = [set().union(*(symbols(network.laws[reaction]) for reaction in pair.reactions)) for pair in pairs]
    touched = changed | np.array([[name in names for name in network.species] for names in read])
    labels = connected_components(touched @ changed.T, directed=False)[1]
    return np.asarray(labels[:, None] == labels)
