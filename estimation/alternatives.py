"""Alternatives: the kinetics as they would be if some suspected error were real. Intervals are widened to hold them."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from estimation.coarse import Kinetics, small_kinetics
from estimation.linear import Floats
from estimation.uncertainty import margin, margin_shortfall

_FIELDS = ("timescales", "lifetimes", "passage_times", "probabilities")
_FLOOR = 1.7  # Standard errors of counting. Under 1.96, since failed attempts to switch also inform the estimate.
_MOST_SOLVED = 8  # Macrostates, up to which the error of counting is found by a solve for each pair of them.


def scaled(bound: Kinetics, best: Kinetics, factor: float) -> Kinetics:
    """`bound`, with those of its times and odds that differ from `best` by over 5% multiplied by `factor`."""
    differs = {name: np.abs(_logs(bound, name) - _logs(best, name)) > 0.05 for name in _FIELDS}
    return _multiplied(bound, {name: np.where(differs[name], factor, 1) for name in _FIELDS})


def second_opinion(best: Kinetics, resamples: list[Kinetics], halves: list[Kinetics]) -> list[Kinetics]:
    """`best`, moved either way by as much as the replicas' `halves` show more noise than the `resamples` do.

    See `margin_shortfall`.
    """
    logs = [[_relative_logs(group, name, best) for group in ([best], resamples, halves)] for name in _FIELDS]
    return _widened(best, [margin_shortfall(value[0], *others) for value, *others in logs])


def counting_floor(best: Kinetics, resamples: list[Kinetics], times: Floats) -> list[Kinetics]:
    """`best`, moved either way by as much as the `resamples` show less noise than counted switches must have.

    About once in a hundred runs, twenty groups agree far too well by chance. But a rate that rests on n switches has
    a relative error of 1/√n whatever the groups say. `times` were spent in the macrostates.
    """
    count = len(times)
    switches = best.generator * times[:, None] * (1 - np.eye(count))
    rates = np.where(switches >= 1, best.generator, 0)
    if count == 1 or connected_components(rates > 0, connection="strong")[0] > 1:
        return []
    method = _solved_variances if count <= _MOST_SOLVED else _linear_variances
    variances = method(rates, np.maximum(switches, 1), best)
    variances[0] = np.append(variances[0], np.zeros(len(best.timescales) - count + 1))  # The fast mode has no floor.
    margins = [margin(_relative_logs(resamples, name, best)) for name in _FIELDS]
    excess = [_FLOOR * np.sqrt(variance) - found for variance, found in zip(variances, margins, strict=True)]
    return _widened(best, [np.nan_to_num(logs, neginf=0).clip(0) for logs in excess])


def _solved_variances(rates: Floats, switches: Floats, best: Kinetics) -> list[Floats]:
    """Of the `_relative_logs` of each of `_FIELDS`, from raising each of `rates` in turn by one standard error."""
    places, raised = np.arange(rates.size).reshape(rates.shape), rates * np.exp(switches**-0.5)
    solved = [small_kinetics(np.where(places == place, raised, rates)) for place in (-1, *places[rates > 0])]
    return [np.square(logs[1:] - logs[0]).sum(axis=0) for logs in (_relative_logs(solved, n, best) for n in _FIELDS)]


def _linear_variances(rates: Floats, switches: Floats, best: Kinetics) -> list[Floats]:
    """As `_solved_variances`, to first order, which needs only the chain's own passage times m and stationary law π.

    Raising the rate from i to j by δ changes ln π[b] by δ π[i] (m[i, b] - m[j, b]). It changes m[a, b] by
    δ (m[j, b] - m[i, b]) times the time spent in i on the way, which is π[i] (m[a, b] + m[b, i] - m[a, i]).
    A timescale depends on each rate by that rate's share of the mode's Dirichlet form, as under detailed balance.
    """
    small = small_kinetics(rates)
    passages, flux = small.passage_times, small.probabilities[:, None] * rates
    steps, noise = passages[:, None] - passages, flux**2 / switches  # `steps[i, j, b]` is m[i, b] - m[j, b].
    detours = passages[:, :, None] + passages - passages[:, None]  # By a, b and i.
    of_passages = np.einsum("abi,ib->ab", detours**2, np.einsum("ij,ijb->ib", noise, steps**2))
    of_odds = np.einsum("ij,ijb->b", noise, (steps - steps[..., [best.probabilities.argmax()]]) ** 2)
    of_lifetimes = (rates**2 / switches).sum(axis=1) * small.lifetimes**2
    values, modes = np.linalg.eig(small.generator)
    changes = np.abs(modes[:, None] - modes)[..., np.argsort(-values.real)[1:]] ** 2
    of_timescales = np.einsum("ij,ijk->k", noise, changes**2) / np.einsum("ij,ijk->k", flux, changes) ** 2
    return [of_timescales, of_lifetimes, of_passages / np.where(passages > 0, passages, np.inf) ** 2, of_odds]


def _widened(best: Kinetics, excess: list[Floats]) -> list[Kinetics]:
    """`best`, with the logarithms of each of `_FIELDS` moved down, and up, by its entry of `excess`."""
    return [_multiplied(best, {n: np.exp(sign * e) for n, e in zip(_FIELDS, excess, strict=True)}) for sign in (-1, 1)]


def _multiplied(kinetics: Kinetics, factors: dict[str, Floats]) -> Kinetics:
    """With its times multiplied by `factors`, and likewise the odds of each macrostate against the likeliest."""
    fields = {name: getattr(kinetics, name) * factors[name] for name in _FIELDS}
    fields["probabilities"][kinetics.probabilities.argmax()] = kinetics.probabilities.max()
    return _normalized(kinetics, fields)


def _normalized(kinetics: Kinetics, fields: dict[str, Floats]) -> Kinetics:
    """With `fields` in place of its own, and the probabilities scaled to sum to 1."""
    return replace(kinetics, **{**fields, "probabilities": fields["probabilities"] / fields["probabilities"].sum()})


def _logs(kinetics: Kinetics, name: str) -> Floats:
    return np.log(getattr(kinetics, name).clip(1e-300, 1e300))


def _relative_logs(group: list[Kinetics], name: str, best: Kinetics) -> Floats:
    """The logarithms of one field, a row for each of `group`. Probabilities are relative to the likeliest of `best`."""
    logs = [_logs(kinetics, name) for kinetics in group]
    return np.array([row - row[best.probabilities.argmax()] for row in logs] if name == "probabilities" else logs)


def mirrored(other: Kinetics, best: Kinetics) -> Kinetics:
    """As far from `best` as `other` is on a log scale, on the opposite side."""
    with np.errstate(all="ignore"):
        fields = {name: getattr(best, name) * (getattr(best, name) / getattr(other, name)) for name in _FIELDS}
    return _normalized(best, {name: np.nan_to_num(values, posinf=np.inf) for name, values in fields.items()})


def significant_change(late: Kinetics, best: Kinetics, resamples: list[Kinetics]) -> float:
    """The largest |log| of `late` over `best`, among slow timescales and lifetimes that moved by over two margins."""

    def logs(kinetics: Kinetics) -> Floats:
        return np.log(np.append(kinetics.timescales[: len(best.lifetimes) - 1], kinetics.lifetimes).clip(0, 1e300))

    change = np.abs(logs(late) - logs(best))
    return float(change[change > 2 * margin([logs(kinetics) for kinetics in resamples]) + 0.01].max(initial=0))


def unmixed(best: Kinetics, resamples: list[Kinetics]) -> Kinetics:
    """Noise pushes equal timescales apart. This is the estimate with those that may be equal drawn together."""
    logs = np.log(best.timescales)
    if len(logs) < 2 or len(resamples) < 2:
        return best
    noise = np.minimum(margin([np.log(kinetics.timescales) for kinetics in resamples]), 0.2)
    clusters = np.cumsum([0, *(-np.diff(logs) > noise[1:] + noise[:-1])])
    return replace(best, timescales=np.exp(np.bincount(clusters, logs) / np.bincount(clusters))[clusters])
