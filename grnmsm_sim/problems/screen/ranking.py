"""Which perturbations may still be the fastest, and what is reported of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.screen import Perturbation
from grnmsm_sim.results.verdict import Verdict
from ssa.errors import Notice

_PODIUM = 3  # A perturbation is a contender until this many are known to be faster, or half of all if that is fewer.
_LISTED = 4


def cutoff(ceilings: Sequence[float]) -> float:
    """The time above which a perturbation is a clear loser, from the upper end of each one's interval."""
    return sorted(ceilings)[min(_PODIUM, max(len(ceilings) // 2, 1)) - 1]


def is_measured(row: Perturbation | None) -> bool:
    return row is not None and row.reliable and math.isfinite(row.mfpt.high)


def reported(measured: Sequence[Perturbation | None], bounds: Sequence[Perturbation]) -> list[Perturbation]:
    """The row to report for each variant, from what was `measured` and the `bounds` of the pilot runs.

    In order of preference: a reliable measurement, a bound that shows the variant to lose, any measurement, any bound.
    """
    best = min((row.mfpt.high for row in measured[1:] if row and is_measured(row)), default=math.inf)
    rows = []
    for row, bound in zip(measured, bounds, strict=True):
        if row and is_measured(row):
            chosen = row
        elif bound.reliable and bound.mfpt.low > best:
            chosen = bound
        elif row and row.method:
            chosen = row
        elif bound.method:
            undecided = warn("undecided", "Only a lower bound is known, and it is not above any measured time.")
            notices = (*bound.warnings, *(row.warnings if row else ()))
            notices += (undecided,) * (bound.mfpt.low <= best)
            chosen = replace(bound, reliable=False, warnings=notices)
        else:
            chosen = row or bound
        rows.append(replace(chosen, findings=chosen.findings or bound.findings))
    return rows


def ranking_verdict(rows: Sequence[Perturbation]) -> Verdict:
    """A screen is reliable if all its rows are. Each has had its own verdict, so its warnings are only passed on."""
    failed = frozenset({Check.RANKING} if not all(row.reliable for row in rows) else ())
    return Verdict(tuple(_gathered(rows)), ran=frozenset({Check.RANKING}), failed=failed)


def _gathered(rows: Sequence[Perturbation]) -> list[Notice]:
    """Each finding, and one warning of each kind, with the perturbations that it is about."""
    notices = [Notice(found.code, f"{row.name}: {found.message}") for row in rows for found in row.findings]
    kinds: dict[str, dict[str, str]] = {}
    for row in rows:
        for notice in row.warnings:
            kinds.setdefault(notice.code, {}).setdefault(row.name, notice.message)
    for code, messages in kinds.items():
        (first, message), *others = messages.items()
        names = [name for name, _ in others[:_LISTED]] + [f"{len(others) - _LISTED} more"] * (len(others) > _LISTED)
        notices.append(Notice(code, f"{first}: {message}" + f" Likewise: {'; '.join(names)}." * bool(others)))
    return notices
