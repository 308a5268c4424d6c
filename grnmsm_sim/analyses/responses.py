"""Dose-response curves: the fates of treated cells, or one chance, over many parameter values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from estimation.uncertainty import Estimate
from grnmsm_sim.analyses.sweeps import Sweep
from grnmsm_sim.results.fates import Chance, Fates


@dataclass(frozen=True, eq=False, repr=False)
class Response(Sweep):
    """A dose-response curve: the `Sweep` that `sweep` returns when it is given `time` or `within`.

    `curves()` and `to_pandas()` give the final shares of cells, and `plot_response` draws them.

    Attributes
    ----------
    points : tuple of dict of str to float
        The values of the varied parameters at each point. The other tuples are in the same order.
    results : tuple of Fates, Chance or None
        At each point the `Fates` up to `time`, or the `Chance` of arriving `within` a time; None where it failed.
    errors : tuple of str or None
        Why a point failed, or None where it did not.
    labels : tuple of tuple of str
        `labels[k]` names the fates of `results[k]`, so that a phenotype keeps its name from point to point.
    seed : int or None
        The seed that repeats the sweep, or None if the exact method was asked for.
    notices : tuple of tuple of Notice
        The warnings of each result, or of the model at a point that failed.
    """

    def curves(self) -> dict[str, list[Estimate]]:
        """The final share of cells in each fate, or the chance of having reached the target, at every point.

        Returns
        -------
        dict of str to list of Estimate
            By the name of the fate, or by the target's condition, one estimate for each of `points`. It is nan at a
            point that failed or lacks that fate.
        """
        found = [_finals(result, labels) for result, labels in zip(self.results, self.labels, strict=True)]
        names = sorted({name for shares in found for name in shares})
        return {name: [shares.get(name, Estimate.exact(math.nan)) for shares in found] for name in names}

    def _numbers(self, result: Any, labels: tuple[str, ...]) -> list[tuple[Any, ...]]:
        return [("probability", name, *vars(share).values()) for name, share in _finals(result, labels).items()]

    def _summary(self, result: Any, labels: tuple[str, ...]) -> dict[str, str]:
        return {f"P({name})": str(share) for name, share in _finals(result, labels).items()}


def _finals(result: Any, labels: tuple[str, ...]) -> dict[str, Estimate]:
    if isinstance(result, Chance):
        return {result.target: result.probability}
    fates = result.fates if isinstance(result, Fates) else ()
    return {label: fate.probability[-1] for label, fate in zip(labels, fates, strict=True)}
