"""The rates into one macrostate, and how they answer to a change of the jump rates, from a sample of states.

A smooth membership h is sought for which K h = Σ k_i 1_i, with K the generator and 1_i the macrostates. Its logit
lies in a `Basis`, and the equation must hold on average over the sample, against each function of that basis.
This is a Galerkin method, so the error of the rates is of second order: a product of the error of the basis with
itself, or with the error of the sample's weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from estimation.linear import Floats, Indices
from estimation.smooth import Table

_ROUNDS = 25
_SETTLED = 0.02  # Newton's method has ended when a step moves the logits this little, in the mean square.
_LONGEST = 1.5  # The most that one step may move them.
_RANK = 1e-13  # Combinations of the basis that the sample sees this much less than the others are left out.
_ANCHOR = 1e-4  # Times the relaxation rate: a pull towards the first guess, which fixes what the sample leaves open.
_BEYOND = 1.0  # How far the logit of a state outside the sample may exceed the range of those within it.


@dataclass(frozen=True, eq=False)
class Sample:
    """n weighted states, which are the first n places of `table`.

    From state x the jump r has the rate `rates[x, r]`, and leads to the place `ends[x, r]`. `weights` is the
    stationary law, and `homes` has each state's macrostate. `emphasis` evens out switches of very different flux.
    """

    table: Table
    ends: Indices
    rates: Floats
    weights: Floats
    homes: Indices
    emphasis: Floats


@dataclass(frozen=True, eq=False)
class Escape:
    """`outputs` has the C rates k, and then the mean of h in each of the C macrostates.

    If the jump rates change by δ[x, r], the outputs change by Σ_x `adjoints`[x] Σ_r δ[x, r] `gains`[x, r].
    The law within each macrostate moves too, which adds the sum of δ[x, r] `drifts`[x, r] over its states to its mean.
    """

    coefficients: Floats
    outputs: Floats
    adjoints: Floats
    gains: Floats
    drifts: Floats
    settled: bool


def solve_escape(sample: Sample, guess: Floats, levels: Floats, relaxation: float, check: Callable[[], None]) -> Escape:
    """Solves for h and the rates by Newton's method, on the scale of the relaxation time `relaxation`.

    `guess` has the logit of h in each state, and `levels` its mean in each macrostate, which is held fixed.
    `check` is called before each round, and may end the work by raising.
    """
    table, size, count = sample.table, len(guess), len(levels)
    own = np.arange(size)[:, None]
    members, local = np.hstack([own, sample.ends]), (sample.homes[:, None] == np.arange(count)) * 1.0
    laws = local * sample.weights[:, None] / np.maximum(sample.weights @ local, 1e-300)
    spreads = _spread(levels)  # The size of each rate, per relaxation time.
    functions, weights = table.sums(own, np.ones((size, 1))), _test_weights(sample, guess)
    frame = _orthonormal(sample, functions, weights)
    functions = functions @ frame
    rank, means = frame.shape[1], laws.T @ functions
    gram = functions.T @ (weights[:, None] * functions)
    start = np.linalg.solve(gram + _ANCHOR * np.eye(rank), functions.T @ (weights * guess))
    point, scaled, moved = start, np.zeros(count), np.inf
    for _ in range(_ROUNDS):
        check()
        logits, free = _bounded(table.values(frame @ point), table.places.families, size)
        here = logits[:size]
        # All is divided by h(1 - h), which leaves terms of one size however rare the switch.
        rises, falls = (_ratios(log_expit(sign * logits), sample.ends) for sign in (1, -1))
        gains = rises - falls
        feeds = local * spreads / (relaxation * _spread(here))[:, None]
        residuals = (sample.rates * gains).sum(axis=1) - feeds @ scaled
        pulls = sample.rates * rises * falls * free[sample.ends]
        diagonal = -sample.rates.sum(axis=1) + residuals * np.tanh(here / 2)
        if moved < _LONGEST:
            weights = _test_weights(sample, here)
        tests = functions.T * weights
        jacobian = np.zeros((rank + count, rank + count))
        jacobian[:rank, :rank] = tests @ table.sums(members, np.column_stack([diagonal, pulls])) @ frame
        jacobian[:rank, :rank] -= _ANCHOR / relaxation * np.eye(rank)
        jacobian[:rank, rank:], jacobian[rank:, :rank] = -tests @ feeds, means
        errors = np.append(tests @ residuals - _ANCHOR / relaxation * (point - start), means @ point - levels)
        step = -np.linalg.solve(jacobian, errors)
        moved = float(np.sqrt(weights @ np.square(functions @ step[:rank])))
        step *= min(1, _LONGEST / max(moved, 1e-300))
        point, scaled = point + step[:rank], scaled + step[rank:]
        if not moved > _SETTLED:
            break
    wanted = np.zeros((rank + count, 2 * count))
    wanted[rank:, :count] = np.diag(spreads / relaxation)
    wanted[:rank, count:] = functions.T @ (laws * _spread(here)[:, None])
    adjoints = -tests.T @ np.linalg.solve(jacobian.T, wanted)[:rank]
    outputs = np.append(scaled * spreads / relaxation, expit(functions @ point) @ laws)
    # With K F = h - its mean in a macrostate, a change δK of the generator moves that mean by the mean of -δK F.
    signs = np.where(levels > 0, -1.0, 1.0)[sample.homes]
    small = expit(signs * here)
    excess = signs * (small - (small @ laws)[sample.homes]) / _spread(here)
    potentials = np.linalg.solve(jacobian, np.vstack([tests @ (local * excess[:, None]), np.zeros((count, count))]))
    drifts, sizes = np.zeros(gains.shape), _spread(logits) * free
    for law, potential in zip(laws.T, potentials[:rank].T, strict=True):
        values, rows = sizes * table.values(frame @ potential), np.flatnonzero(law)
        drifts[rows] = law[rows, None] * (values[rows, None] - values[sample.ends[rows]])
    return Escape(frame @ point, outputs, adjoints, gains, drifts, moved <= _SETTLED)


def reactive_weights(weights: Floats, logits: Floats) -> Floats:
    """`weights` times h(1 - h), summing to 1: about the law of the states through which switches pass."""
    reactive = weights * _spread(logits)
    return reactive / reactive.sum()


def _bounded(logits: Floats, families: Indices, size: int) -> tuple[Floats, np.ndarray]:
    """`logits`, clipped to near the range that their family has in the first `size`; and a mask of those unclipped.

    A slow promoter flips into states that no frame shows, and there a spline can be anything.
    """
    lowest, highest = np.full(families.max() + 1, np.inf), np.full(families.max() + 1, -np.inf)
    np.minimum.at(lowest, families[:size], logits[:size])
    np.maximum.at(highest, families[:size], logits[:size])
    unseen = lowest > highest
    lowest[unseen], highest[unseen] = lowest.min(), highest.max()
    held = np.clip(logits, lowest[families] - _BEYOND, highest[families] + _BEYOND)
    return held, held == logits


def _ratios(logs: Floats, ends: Indices) -> Floats:
    """A function's value after each jump over its value before, from its logarithms."""
    return np.exp(np.minimum(logs[ends] - logs[: len(ends), None], 300))


def _spread(logits: Floats) -> Floats:
    """h(1 - h)."""
    return np.maximum(expit(logits) * expit(-logits), 1e-280)


def _test_weights(sample: Sample, logits: Floats) -> Floats:
    return reactive_weights(sample.weights * sample.emphasis, logits)


def _orthonormal(sample: Sample, functions: Floats, weights: Floats) -> Floats:
    """Combinations of the basis, as columns, that are of unit size over the states and one neighbour of each."""
    chances = np.sqrt(sample.rates) / np.random.default_rng(0).exponential(size=sample.rates.shape)
    ends = np.take_along_axis(sample.ends, chances.argmax(axis=1)[:, None], axis=1)
    roots = np.sqrt(weights)[:, None]
    both = np.vstack([functions * roots, sample.table.sums(ends, roots)])
    gram = both.T @ both / 2
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > _RANK * values[-1]
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
