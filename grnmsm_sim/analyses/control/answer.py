"""From a result to its sensitivities: the sum rule and the verdict."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimation.counting import Runner
from estimation.uncertainty import Estimate, estimates
from grnmsm_sim.analyses.control.methods import ESTIMATORS, DerivativeProblem
from grnmsm_sim.analyses.control.quantities import Derivatives, are_times, quantities, quantity_names
from grnmsm_sim.analyses.control.rate_error import with_ranges
from grnmsm_sim.models.drafts.draft import listed
from grnmsm_sim.models.parameters import Parameters
from grnmsm_sim.planning.estimator import solve
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.sensitivities import Sensitivities, SumRule
from grnmsm_sim.results.verdict import Verdict, checked, graded, needs
from ssa.errors import InputError, Notice

_SUM = 0.01  # Of the largest sensitivity, or of 1: by how much rounding may move a sum.
_WIDEST = 0.3  # An interval whose half-width is over this part of the largest sensitivity cannot be trusted.


def find_sensitivities(
    result: Result, run: Runner, seconds: float, rate_error: float | None = None, planned: float | None = None
) -> Sensitivities:
    """Of every slow timescale, lifetime, probability and passage time, within about `seconds`.

    The method is chosen for the `planned` seconds, if those are given, so that it does not depend on the clock.
    """
    if result.network is None:
        raise InputError("These trajectories came without a model, so they have no parameters. Give the model.")
    deadline, count = time.monotonic() + seconds, len(result.names)
    answer, before = Sensitivities(result, {}, {}, {}, False, (), rate_error, {}, result.provenance), Verdict.of(result)
    if count == 1:
        nothing = warn("nothing-to-control", "With one phenotype there is no switch to control.")
        return (before + checked([nothing])).given_to(answer)
    names, parameters = quantity_names(result.names), Parameters(result.network, result.micro.cloud.states)
    with np.errstate(all="ignore"):
        found = solve(DerivativeProblem(result, parameters, run, planned or seconds, deadline), ESTIMATORS)
    how = None if isinstance(found, Notice) else found.method
    answer = replace(answer, quantities=_estimates(result, names), provenance={**result.provenance, "derivatives": how})
    if isinstance(found, Notice):
        return (needs(Check.DERIVATIVES) + checked([found]) + before).given_to(answer)
    found, remarks = _with_ties(result, found)
    known = [np.isfinite(row).all() for row in found.values]
    shown = slice(len(parameters.names))
    table = {
        name: dict(zip(parameters.names, estimates(value, value - margin, value + margin), strict=True))
        for name, value, margin, kept in zip(names, found.values[:, shown], found.margins[:, shown], known, strict=True)
        if kept
    }
    rules = {
        name: rule for name, rule in zip(names, _sum_rules(found, parameters, count), strict=True) if name in table
    }
    own = checked(_doubts(result, table, rules, remarks), Check.DERIVATIVES) + checked(remarks)
    if missing := [name for name in names if name not in table]:
        message = f"No sensitivity is given for {listed(missing)}: not every phenotype leads to every other."
        own += graded(Notice("not-differentiable", message), fails=how != "solved")
    verdict = Verdict(tuple(own.doubts)) + before + own + checked(parameters.notices)
    answer = verdict.given_to(replace(answer, sensitivities=table, sum_rule=rules))
    return answer if rate_error is None else with_ranges(answer, parameters.derived)


def _estimates(result: Result, names: list[str]) -> dict[str, Estimate]:
    times, chances = (result.kinetics.estimates(quantities, scale) for scale in ("time", "probability"))
    kinds = are_times(len(result.names))
    return {name: a if is_time else b for name, a, b, is_time in zip(names, times, chances, kinds, strict=True)}


def _with_ties(result: Result, found: Derivatives) -> tuple[Derivatives, list[Notice]]:
    """Timescales are numbered in order, so two that may be equal may trade places, or mix, at any change."""
    slow, margins = result.timescales[: len(result.names) - 1], found.margins.copy()
    swapped = [mode for mode in range(len(slow) - 1) if slow[mode].low <= slow[mode + 1].high * (1 + 1e-6)]
    tied = sorted({*swapped, *(mode + 1 for mode in swapped)})
    if not tied:
        return found, []
    # No mixture of the modes answers more strongly than the lifetimes that it is made of.
    lifetimes = slice(len(slow), 2 * len(slow) + 1)
    reach = (np.abs(found.values[lifetimes]) + found.margins[lifetimes]).max(axis=0)
    margins[tied] = np.maximum(margins[tied], np.abs(found.values[tied]) + reach)
    message = (
        f"{listed(f't{mode + 2}' for mode in tied)} may each equal another timescale, and then have no single "
        "derivative. Their intervals allow for that. Go by the lifetimes."
    )
    return replace(found, margins=margins), [Notice("equal-timescales", message)]


def _sum_rules(found: Derivatives, parameters: Parameters, count: int) -> list[SumRule]:
    """If every reaction is sped up alike, each time must have a sensitivity of -1, and each probability of 0."""
    expected, sums = 0.0 - are_times(count), found.values @ parameters.scaling
    exact = np.abs(sums - expected) <= _SUM * np.maximum(np.abs(found.values).max(axis=1), 1)
    return list(map(SumRule, expected.tolist(), (sums * found.ratios).tolist(), (exact & found.agrees).tolist()))


def _doubts(
    result: Result, table: dict[str, dict[str, Estimate]], rules: dict[str, SumRule], ties: list[Notice]
) -> Iterator[Notice]:
    remedy = (
        "Use `grnmsm sweep`." if result.method == "exact" else "Sample with a larger --budget, or use `grnmsm sweep`."
    )
    if missed := [name for name, rule in rules.items() if not rule.holds]:
        rule = rules[missed[0]]
        yield Notice(
            "sum-rule",
            f"The sum rule fails for {listed(missed)}: speeding up every reaction gives {rule.found:.3g} for "
            f"{missed[0]}, where it must give {rule.expected:g}. {remedy}",
        )
    wide = [
        name
        for name, row in table.items()
        if not (ties and name[1:].isdigit())
        and not max(e.high - e.value for e in row.values()) <= _WIDEST * max(abs(e.value) for e in row.values())
    ]
    if wide:
        message = f"The sensitivities of {listed(wide)} are not known within {_WIDEST:.0%} of their largest. {remedy}"
        yield Notice("wide-sensitivities", message)
