"""Whether two results agree: a sampled one with the exact one, as a rule."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.linear import Floats
from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import strict_json
from grnmsm_sim.results.result import Result
from ssa.errors import InputError

#: Intervals are widened this many times: about four standard errors, since a dozen numbers are compared at once.
WIDENING = 2.0
_ROUNDING = 1e-3
_MAX_TRUNCATION = 0.02  # The most that is allowed for the error of an exact result's limit on copy numbers.
_MEAN_SHIFT = 0.2  # In standard deviations: how far the means of a single phenotype may differ.


@dataclass(frozen=True)
class Row:
    """One number of a `Comparison`, as each of the two results gives it.

    Attributes
    ----------
    quantity : str
        "t2", "t3", ..., "probability", "lifetime", or "mean a" for a species a.
    macrostate : str or None
        For a probability or a lifetime, the macrostate's name in the reference.
    estimate : Estimate
        The number in the result that was checked.
    exact : Estimate
        The number in the reference.
    allowed : (float, float)
        The range in which `exact.value` must lie.
    agree : bool
        Whether it does. An estimate with an unbounded interval never agrees, since it shows nothing.
    """

    quantity: str
    macrostate: str | None
    estimate: Estimate
    exact: Estimate
    allowed: tuple[float, float]
    agree: bool

    def to_dict(self) -> dict[str, Any]:
        """The fields in plain types, with None for a number that is not finite."""
        return strict_json({**vars(self), "estimate": self.estimate.to_dict(), "exact": self.exact.to_dict()})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two results side by side, and whether they agree. `compare` returns it.

    Attributes
    ----------
    estimate : Result
        The result that was checked.
    exact : Result
        The reference, which need not be exact.
    matches : tuple of (str, str)
        The names of paired macrostates, that in `estimate` first.
    rows : tuple of Row
        Each number that was compared.
    reasons : tuple of str
        What disagrees, in words. Empty if nothing does.
    agree : bool
        Whether there are as many macrostates on both sides, and every row agrees.
    """

    estimate: Result
    exact: Result
    matches: tuple[tuple[str, str], ...]
    rows: tuple[Row, ...]
    reasons: tuple[str, ...]

    @property
    def agree(self) -> bool:
        """Whether there are as many macrostates on both sides, and every row agrees."""
        return not self.reasons

    def to_dict(self, paths: tuple[str, str] | None = None) -> dict[str, Any]:
        """The comparison in plain types, as `grnmsm check --json` prints it.

        Parameters
        ----------
        paths : (str, str), optional
            Two macrostates. The pathways from the first to the second are then included, for both results.

        Returns
        -------
        dict
            With the keys "agree", "estimate", "exact", "matches", "rows" and "reasons".
        """
        return {
            "agree": self.agree,
            "estimate": self.estimate.to_dict(paths),
            "exact": self.exact.to_dict(paths),
            "matches": [list(pair) for pair in self.matches],
            "rows": [row.to_dict() for row in self.rows],
            "reasons": list(self.reasons),
        }

    def __repr__(self) -> str:
        table = [("", self.estimate.method, self.exact.method, "")]
        table += [(_title(r), f"{r.estimate}", f"{r.exact}", "ok" if r.agree else "DIFFERS") for r in self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
        return "\n".join([*lines, "", "They agree." if self.agree else "They disagree.", *self.reasons])


def compare(estimate: Result, reference: Result) -> Comparison:
    """Tests whether two results agree within their errors: usually a sampled result and the exact one.

    Macrostates are paired by their mean counts. The slow timescales, probabilities and lifetimes are then compared. Two
    numbers agree if they differ by no more than twice their combined 95% margin, which is about four standard errors,
    plus a small allowance for rounding and for an exact result's limit on copy numbers. With a single macrostate, the
    slowest timescale and the mean counts are compared instead.

    Parameters
    ----------
    estimate : Result
        The result to be checked.
    reference : Result
        The result to check it against, of a network with the same species. It may be exact or sampled.

    Returns
    -------
    Comparison
        Its `agree` is the verdict. Print it for a table of every number.

    Raises
    ------
    InputError
        If either is not a `Result`, or they share no species.
    """
    if not isinstance(estimate, Result) or not isinstance(reference, Result):
        raise InputError("compare takes two results, as in compare(run(model), exact(model)).")
    count, other = len(estimate.names), len(reference.names)
    slack = _ROUNDING + sum(
        min(3 * result.provenance.get("relative_error", 0.0), _MAX_TRUNCATION) for result in (estimate, reference)
    )
    pairs = match_macrostates(estimate, reference)
    slow = zip(estimate.timescales, reference.timescales[: max(other - 1, 1)], strict=False)
    rows = [_row(f"t{number}", None, *sides, slack) for number, sides in enumerate(slow, 2)]
    reasons = []
    if count != other:
        reasons.append(f"The numbers of macrostates differ: {count} against {other}.")
    elif count == 1:
        rows += _mean_rows(estimate, reference)
    else:
        for quantity in ("probability", "lifetime"):
            for ours, theirs in pairs:
                sides = getattr(estimate.macrostates[ours], quantity), getattr(reference.macrostates[theirs], quantity)
                rows.append(_row(quantity, reference.names[theirs], *sides, slack))
    for row in rows:
        if not row.agree:
            unbounded = row.allowed[0] <= row.exact.value <= row.allowed[1]
            how = "is not bounded, which shows nothing; sample for longer" if unbounded else f"is not {row.exact}"
            reasons.append(f"{_title(row)}: {row.estimate} {how}.")
    matches = tuple((estimate.names[ours], reference.names[theirs]) for ours, theirs in pairs)
    return Comparison(estimate, reference, matches, tuple(rows), tuple(reasons))


def macrostate_distances(first: Result, second: Result) -> Floats:
    """Distances between the two results' macrostates, shape (first's, second's).

    They are taken between the square roots of the mean counts, on which Poisson noise is the same at every level.
    """
    sides = [
        [{r.layout.labels[c]: state.mean[r.layout.species[c]] for c in r.layout.dynamic} for state in r.macrostates]
        for r in (first, second)
    ]
    shared = sorted(sides[0][0].keys() & sides[1][0].keys())
    if not shared and (sides[0][0] or sides[1][0]):
        raise InputError("The two results share no species. Compare results of the same network.")
    ours, theirs = (np.sqrt([[max(mean[name], 0) for name in shared] for mean in side]) for side in sides)
    return np.linalg.norm(ours[:, None] - theirs[None], axis=2)


def far_pair(result: Result) -> tuple[str, str]:
    """The ends of the main switch: the likely macrostates, on either side of the slowest mode, that differ most."""
    probabilities = result.kinetics.best.probabilities
    values, vectors = np.linalg.eig(np.nan_to_num(result.kinetics.best.generator))
    slowest = max(vectors.real.T[np.argsort(np.abs(values))[:2]], key=np.ptp)  # The other one is constant.
    side = slowest > (slowest.min() + slowest.max()) / 2
    tops = np.array([probabilities[side == own].max(initial=0) for own in side])
    likely = probabilities >= 0.3 * tops
    # Of equally distant pairs, as in a symmetric network, the likelier one wins.
    scores = (macrostate_distances(result, result) + 1e-6) * (np.outer(probabilities, probabilities) + 1e-300) ** 0.05
    scores = np.where(np.outer(likely, likely) & (side[:, None] != side), scores, 0)
    scores = np.where(np.tri(len(side), dtype=bool), -1, scores)
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    return result.names[first], result.names[second]


def match_macrostates(first: Result, second: Result) -> list[tuple[int, int]]:
    """Pairs (position in `first`, position in `second`), in the order of `second`, whose means are closest overall."""
    from scipy.optimize import linear_sum_assignment

    theirs, ours = linear_sum_assignment(macrostate_distances(first, second).T ** 2)
    return list(zip(ours.tolist(), theirs.tolist(), strict=True))


def _row(quantity: str, macrostate: str | None, ours: Estimate, theirs: Estimate, slack: float) -> Row:
    from scipy.special import expit, logit

    forward, back = (logit, expit) if quantity == "probability" else (np.log, np.exp)
    with np.errstate(all="ignore"):
        (centre, low, high), (other, below, above) = (forward([e.value, e.low, e.high]) for e in (ours, theirs))
        widths = [
            [0.0 if end == middle else abs(end - middle) for end, middle in side]
            for side in (((low, centre), (above, other)), ((high, centre), (below, other)))
        ]
        down, up = (WIDENING * math.hypot(*side) + slack for side in widths)
        allowed = np.nan_to_num(back([centre - down, centre + up]), nan=ours.value, posinf=np.inf)
    agree = math.isfinite(down + up) and bool(centre - down <= other <= centre + up)
    return Row(quantity, macrostate, ours, theirs, (float(allowed[0]), float(allowed[1])), agree)


def _mean_rows(estimate: Result, reference: Result) -> list[Row]:
    layout, cloud, rows = reference.layout, reference.micro.cloud, []
    for column in layout.dynamic:
        name = layout.species[column]
        if name in estimate.macrostates[0].mean:
            ours, theirs = (result.macrostates[0].mean[name] for result in (estimate, reference))
            margin = _MEAN_SHIFT * math.sqrt(cloud.weights @ (cloud.states[:, column] - theirs) ** 2) + _ROUNDING
            sides, allowed = (Estimate.exact(ours), Estimate.exact(theirs)), (ours - margin, ours + margin)
            rows.append(Row(f"mean {layout.labels[column]}", None, *sides, allowed, abs(ours - theirs) <= margin))
    return rows


def _title(row: Row) -> str:
    return row.quantity if row.macrostate is None else f"{row.quantity} of {row.macrostate}"
