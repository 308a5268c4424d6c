"""The one verdict: an answer is reliable if every check that it needs has run and passed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from grnmsm_sim.results.codes import CODES, Check, Severity, check_of, warn
from ssa.errors import Notice
from ssa.model.network import Network

PASSED, FAILED, NOT_RUN = "passed", "failed", "not run"
Answer = TypeVar("Answer", bound=Any)


@dataclass(frozen=True)
class Verdict:
    """What is known of an answer's checks. Verdicts are built by `needs`, `checked` and `remarks`, and added up.

    A check that is needed has not run until some term of the sum says that it has. A failure in any term stands.
    """

    warnings: tuple[Notice, ...] = ()
    needed: frozenset[Check] = frozenset()
    ran: frozenset[Check] = frozenset()
    failed: frozenset[Check] = frozenset()

    def __add__(self, other: Verdict) -> Verdict:
        warnings = tuple(dict.fromkeys(self.warnings + other.warnings))
        return Verdict(warnings, self.needed | other.needed, self.ran | other.ran, self.failed | other.failed)

    @classmethod
    def of(cls, answer: Any) -> Verdict:
        """The verdict that `given_to` recorded in `answer`.

        An earlier release recorded only `reliable`. If that is false, the checks that its warnings name have failed.
        """
        warnings = tuple(notice for notice in answer.warnings if notice.code != "not-checked")
        recorded = answer.provenance.get("checks", {Check.MODEL: PASSED})
        states = {Check(name): state for name, state in recorded.items()}
        if not answer.reliable and set(states.values()) == {PASSED}:
            states |= dict.fromkeys([*filter(None, map(check_of, warnings))] or [Check.MODEL], FAILED)
        ran, failed = (frozenset(c for c in states if states[c] in kinds) for kinds in ((PASSED, FAILED), (FAILED,)))
        return cls(warnings, frozenset(states), ran, failed)

    @property
    def checks(self) -> dict[str, str]:
        """The state of each check that is needed or was made."""
        skipped = {check_of(notice) for notice in self.warnings if _severity(notice) is Severity.NOT_RUN}
        return {
            check.value: FAILED if check in self.failed else PASSED if check in self.ran - skipped else NOT_RUN
            for check in Check
            if check in self.needed | self.ran | self.failed | skipped
        }

    @property
    def codes(self) -> set[str]:
        return {notice.code for notice in self.warnings}

    @property
    def reliable(self) -> bool:
        return set(self.checks.values()) == {PASSED}

    @property
    def doubts(self) -> list[Notice]:
        """The warnings that say why a check has failed or not run."""
        return [notice for notice in self.warnings if self.checks.get(check_of(notice) or "", PASSED) != PASSED]

    @property
    def explained(self) -> tuple[Notice, ...]:
        """The warnings to show.

        `not-checked` is added if a check did not run and no warning says why. `one-phenotype` is left out if the
        basins or the macrostates are in doubt, since it may then be false.
        """
        if any(check_of(notice) in (Check.BASINS, Check.MACROSTATES) for notice in self.doubts):
            return tuple(notice for notice in self.warnings if notice.code != "one-phenotype")
        missing = [name for name, state in self.checks.items() if state == NOT_RUN] if self.checks else ["all"]
        if self.doubts or not missing:
            return self.warnings
        return (*self.warnings, warn("not-checked", f"These checks did not run: {', '.join(missing)}."))

    def about(self, *checks: Check) -> Verdict:
        """The part that bears on `checks`, for an answer that rests on only that part of another."""
        warnings = tuple(notice for notice in self.doubts if check_of(notice) in checks)
        return Verdict(warnings, *(part & set(checks) for part in (self.needed, self.ran, self.failed)))

    def given_to(self, answer: Answer) -> Answer:
        """A copy of `answer`, a dataclass, with this verdict in its `reliable`, `warnings` and `provenance`."""
        provenance = {**answer.provenance, "checks": self.checks}
        return replace(answer, reliable=self.reliable, warnings=self.explained, provenance=provenance)


def needs(*checks: Check) -> Verdict:
    return Verdict(needed=frozenset(checks))


def checked(found: Iterable[Notice], *checks: Check) -> Verdict:
    """`checks` were made, and gave the warnings `found`. The table of codes says which of those are failures."""
    found = tuple(found)
    failures = (check_of(notice) for notice in found if _severity(notice) in (Severity.FAILS, Severity.MAY_FAIL))
    return Verdict(found, ran=frozenset(checks), failed=frozenset(filter(None, failures)))


def remarks(found: Iterable[Notice]) -> Verdict:
    """The warnings `found`, of which those that only may fail their check are known not to."""
    found = tuple(found)
    return replace(checked(n for n in found if _severity(n) is not Severity.MAY_FAIL), warnings=found)


def graded(found: Notice, *, fails: bool | np.bool_) -> Verdict:
    """A warning that may fail its check, such as a truncation, with whether it is grave enough to."""
    return (checked if fails else remarks)([found])


def model_verdict(network: Network | None) -> Verdict:
    """The check that reading the model did not change it. Every answer needs that."""
    return checked(network.notices if network else (), Check.MODEL)


def amended(answer: Answer, verdict: Verdict) -> Answer:
    """`answer` with further checks or warnings."""
    return (Verdict.of(answer) + verdict).given_to(answer)


def _severity(notice: Notice) -> Severity:
    return CODES[notice.code].severity if notice.code in CODES else Severity.REMARK
