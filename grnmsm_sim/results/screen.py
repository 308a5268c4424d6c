"""The answer of `screen`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from estimation.uncertainty import Estimate
from grnmsm_sim.results.answer import BaseAnswer, strict_json, verdict_words
from ssa.errors import Notice

if TYPE_CHECKING:
    import pandas as pd

UNKNOWN = Estimate(math.inf, 0.0, math.inf)
#: The codes of the findings, and their gist.
FINDINGS = {"start-removed": "removes the starting phenotype", "target-removed": "removes the target phenotype"}


def describe(changes: Mapping[str, float]) -> str:
    """Like "a x0.25, b x4"."""
    return ", ".join(f"{gene} x{factor:.4g}" for gene, factor in changes.items()) or "no change"


@dataclass(frozen=True)
class Perturbation:
    """One row of a screen: a change of one or two genes, and the passage time that it gives.

    Attributes
    ----------
    changes : dict of str to float
        The factor on the synthesis of each gene's product. It is empty for the baseline.
    name : str
        The same in words, such as "a x0.25, b x4".
    mfpt : Estimate
        The mean first-passage time in the model's unit, with its 95% interval.
    bound : bool
        Whether only `mfpt.low` is known.
    reliable : bool
        Whether this row can be quoted.
    method : {"ssa", "we", "exact"} or None
        Plain simulation, weighted ensemble or the master equation; None if it was not measured.
    findings : tuple of Notice
        Whether the change removes the phenotype at the start or at the target. `remark` has them in a few words.
    warnings : tuple of Notice
        What else should be known of this row, such as why it is not reliable.
    """

    changes: dict[str, float]
    mfpt: Estimate = UNKNOWN
    reliable: bool = False
    method: str | None = None
    findings: tuple[Notice, ...] = ()
    warnings: tuple[Notice, ...] = ()

    @property
    def name(self) -> str:
        return describe(self.changes)

    @property
    def bound(self) -> bool:
        """Whether only `mfpt.low` is known. Its `value` is then a guess, which serves to order the list."""
        return self.mfpt.low > 0 and math.isinf(self.mfpt.high)

    @property
    def remark(self) -> str:
        return "; ".join(FINDINGS[finding.code] for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        """The row in plain Python types, as `--json` prints it. An unbounded number is None."""
        return strict_json({**vars(self), "bound": self.bound})


@dataclass(frozen=True, repr=False)
class Screen(BaseAnswer):
    """Knock-downs and over-expressions, ranked by the time that a switch takes. `screen` returns it.

    Print it for the ranking. Rows whose intervals overlap may be in either order.

    Attributes
    ----------
    perturbations : tuple of Perturbation
        Fastest first, each with its `changes`, its time `mfpt`, and a verdict of its own in `reliable`.
    unperturbed : Perturbation
        The same for the network with no change.
    baseline : Estimate
        The time of `unperturbed`.
    model : str
        The network's name.
    source, target : str
        The conditions between which the times are measured.
    fold : float
        The factor by which each gene's synthesis was divided and multiplied.
    genes : dict of str to tuple of str
        For each product that was changed, the names of the reactions whose rates were multiplied.
    exact : bool
        Whether every time that was measured comes from the master equation.
    time_unit : str
        The name of the model's time unit, in which all times are given.
    reliable : bool
        Whether the answer can be quoted, which needs every one of `checks` to have passed. If not, `warnings` say why.
    checks : dict of str to str
        Each check that this answer needs, with "passed", "failed" or "not run".
    warnings : tuple of Notice
        Each has a `code`, and a `message` that says what to do. A reliable answer may have some too, as remarks.
    provenance : dict
        Plain JSON on how the answer was made: the version, the "checks", and for a sampled answer the seed.

    See Also
    --------
    plot_screen : Draws the ranking, or the heat map of pairs.
    """

    model: str
    source: str
    target: str
    fold: float
    genes: dict[str, tuple[str, ...]]
    unperturbed: Perturbation
    perturbations: tuple[Perturbation, ...]
    reliable: bool
    warnings: tuple[Notice, ...]
    time_unit: str
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def baseline(self) -> Estimate:
        return self.unperturbed.mfpt

    @property
    def title(self) -> str:
        return f"{self.model}: mean passage time from {self.source} to {self.target}"

    @property
    def exact(self) -> bool:
        return all(row.method in ("exact", None) for row in (self.unperturbed, *self.perturbations))

    def speedup(self, row: Perturbation) -> float:
        """How many times faster a change makes the switch.

        Parameters
        ----------
        row : Perturbation
            One of `perturbations`.

        Returns
        -------
        float
            The baseline over the row's time. It is nan unless both are reliable, and more than a bound.
        """
        known = all(each.reliable and not each.bound for each in (self.unperturbed, row)) and row.mfpt.value > 0
        return self.baseline.value / row.mfpt.value if known else math.nan

    def effect(self, row: Perturbation) -> str:
        """The speedup in words.

        Parameters
        ----------
        row : Perturbation
            One of `perturbations`.

        Returns
        -------
        str
            Such as "3.2 times faster", or "no clear change" if the two intervals overlap. It is empty if nothing can be
            said.
        """
        if not (row.changes and row.reliable and self.unperturbed.reliable):
            return ""
        faster, slower = row.mfpt.high < 0.999 * self.baseline.low, row.mfpt.low > 1.001 * self.baseline.high
        if math.isnan(ratio := self.speedup(row)):
            return "faster" if faster else "slower" if slower else ""
        if faster or slower:
            return f"{float(f'{max(ratio, 1 / ratio):.3g}'):g} times {'faster' if faster else 'slower'}"
        return "no clear change"

    def to_dict(self) -> dict[str, Any]:
        """The answer in plain Python types, as `--json` prints it. An unbounded number is None."""
        rows = {"unperturbed": self.unperturbed.to_dict(), "perturbations": [p.to_dict() for p in self.perturbations]}
        return strict_json({"baseline": self.baseline, **vars(self), **rows})

    def to_pandas(self) -> pd.DataFrame:
        """A row for the baseline and for each perturbation, with a column of factors for each gene."""
        import pandas as pd

        header = ["change", *(f"factor_{gene}" for gene in self.genes), "mfpt", "mfpt_low", "mfpt_high", "speedup"]
        rows = [
            [
                row.name,
                *(row.changes.get(gene, 1.0) for gene in self.genes),
                *(row.mfpt.value if math.isfinite(row.mfpt.high) else math.nan, row.mfpt.low, row.mfpt.high),
                *(self.speedup(row), row.reliable, row.method, row.remark),
            ]
            for row in (self.unperturbed, *self.perturbations)
        ]
        return pd.DataFrame(rows, columns=[*header, "reliable", "method", "finding"])

    def __repr__(self) -> str:
        lines = [["", "Change", "Time", "Effect", "By", ""]]
        for rank, row in enumerate((self.unperturbed, *self.perturbations)):
            remarks = "; ".join(filter(None, ["NOT RELIABLE" * (not row.reliable), row.remark]))
            lines.append([str(rank or ""), row.name, str(row.mfpt), self.effect(row), row.method or "", remarks])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        intervals = "" if self.exact else f"; 95% intervals in brackets. Seed {self.provenance['seed']}"
        return f"{self.title} ({verdict_words(self.reliable)})\n\n{table}\n\nTimes are in {self.time_unit}{intervals}."
