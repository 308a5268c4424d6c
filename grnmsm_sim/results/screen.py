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
    """The passage time with the synthesis of each gene in `changes` multiplied by its factor.

    `method` is None if it was not measured. `findings` say what became of the two phenotypes.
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
        return strict_json({**vars(self), "bound": self.bound})


@dataclass(frozen=True, repr=False)
class Screen(BaseAnswer):
    """The mean passage time from `source` to `target` under each of `perturbations`, fastest first.

    `unperturbed` is the same for the network as it is. `genes` has the reactions that each change multiplies.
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
        """The baseline over the row's time; nan unless both were measured and are reliable."""
        known = all(each.reliable and not each.bound for each in (self.unperturbed, row)) and row.mfpt.value > 0
        return self.baseline.value / row.mfpt.value if known else math.nan

    def effect(self, row: Perturbation) -> str:
        """The speedup in words. There is none to speak of while the two intervals overlap."""
        if not (row.changes and row.reliable and self.unperturbed.reliable):
            return ""
        faster, slower = row.mfpt.high < 0.999 * self.baseline.low, row.mfpt.low > 1.001 * self.baseline.high
        if math.isnan(ratio := self.speedup(row)):
            return "faster" if faster else "slower" if slower else ""
        if faster or slower:
            return f"{float(f'{max(ratio, 1 / ratio):.3g}'):g} times {'faster' if faster else 'slower'}"
        return "no clear change"

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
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
