"""Turns the evidence for a sampled result into warnings, and decides whether it is reliable."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from estimation.assessment import Assessment
from estimation.evidence import Evidence
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.inference.options import Options
from ssa.errors import Notice

LEAST_CROSSINGS = 20
MOST_DRIFT = 0.03

_MOST_LABELLED_DRIFT = (
    0.1  # A weighted run's times do not come from the slope, whose drift only widens their intervals.
)
_LEAST_GROUPS = 5
_MOST_CORRECTION = 0.3
_MOST_DROPPED = 0.01
_MOST_MEMORY = 0.25
_WIDEST = 0.5

#: A result with any of these warnings is not reliable.
DOUBTS = frozenset(
    {
        *("absorbing", "coarse-microstates", "degenerate", "dropped-weight", "few-crossings", "few-groups", "fuzzy"),
        *("lag-drift", "not-connected", "not-settled", "not-steady", "short-trajectories", "start-memory"),
        *("too-little-data", "unvisited-basin", "wide-interval", "few-passages", "not-exponential", "uncertain-source"),
        *("uneven-flux", "changed-model", "lost-basin", "leaped", "unmeasured-reduction"),
    }
)

_MORE = "Continue with --resume and a larger --budget"


def is_reliable(notices: Sequence[Notice]) -> bool:
    return not any(notice.code in DOUBTS for notice in notices)


def evidence_notices(fit: Fit, assessment: Assessment, names: tuple[str, ...]) -> list[Notice]:
    evidence = assessment.evidence
    notices = [*_absorbing(fit), *_switches(fit, evidence, names), *_amount(fit, evidence)]
    if not notices:  # With too few switches, these would only echo the noise.
        notices += _bias(fit, evidence)
    slow = assessment.kinetics.estimates(lambda k: [*k.timescales[: len(names) - 1], *k.lifetimes])
    if not notices and len(names) > 1 and max(estimate.precision for estimate in slow) > _WIDEST:
        message = f"Some slow timescales or lifetimes are not known within a factor {math.exp(_WIDEST):.1f}, "
        notices.append(Notice("wide-interval", message + f"and so wide an interval cannot be trusted. {_MORE}."))
    return notices


def absorbing_state(fit: Fit) -> str | None:
    """A sampled state that no reaction leaves, described."""
    network = fit.data.network
    if network is None:
        return None
    states = fit.sample[0][:: max(1, len(fit.sample[0]) // 2000), : len(network.species)]
    moves = network.stoichiometry[:, list(fit.data.layout.dynamic)].any(axis=1)
    stuck = ~network.propensities(states)[:, moves].any(axis=1)
    return network.describe_state(states[stuck][0]) if stuck.any() else None


def _absorbing(fit: Fit) -> Iterator[Notice]:
    if state := absorbing_state(fit):
        yield Notice(
            "absorbing",
            f"Trajectories end in a state that nothing leaves ({state}), so there "
            "is no switching at steady state. For the time it takes to get there use `grnmsm rate`; if it is not "
            "meant, add a reaction that leads out of it.",
        )


def _switches(fit: Fit, evidence: Evidence, names: tuple[str, ...]) -> Iterator[Notice]:
    remedy = f"{_MORE}." if fit.source.weighted else f"{_MORE}, or use --sampler we."
    if evidence.unlinked:
        if fit.source.weighted:
            remedy = "Start again with a larger --budget, or give a progress coordinate with --bins."
            if len(names) > 2:
                remedy = f"The other times may be far too long, if the walkers missed a route there too. {remedy}"
        pairs = [f"from {names[a]} to {names[b]}" for a, b in evidence.unlinked if a != b]
        which = ", ".join(pairs[:4]) + (f" and {len(pairs) - 4} more" if len(pairs) > 4 else "")
        yield Notice(
            "not-connected",
            f"No {'steady ' * fit.source.weighted}crossing was seen {which or 'between parts of one macrostate'}: "
            "the switch is too rare for this much sampling, or impossible. What depends on it is only bounded; quote "
            f"the bounds, not the values. {remedy}",
        )
    elif (cut := evidence.weakest_cut) and cut.crossings < LEAST_CROSSINGS:
        inside = " or ".join(names[index] for index in cut.inside)
        rest = [name for index, name in enumerate(names) if index not in cut.inside]
        outside = " or ".join(rest) if len(rest) < 4 else "the rest"
        yield Notice(
            "few-crossings",
            f"Only about {cut.crossings:.0f} crossings from {inside} to {outside} were seen; "
            f"{LEAST_CROSSINGS} are needed. {remedy}",
        )


def _amount(fit: Fit, evidence: Evidence) -> Iterator[Notice]:
    if evidence.groups < _LEAST_GROUPS:
        message = f"The data has only {evidence.groups} independent part(s); intervals need {_LEAST_GROUPS}."
        yield Notice("few-groups", message + " Sample more trajectories or replicas.")
    elif math.isnan(evidence.drift):
        message = "The trajectories are too short to test the model at longer lags."
        yield Notice("short-trajectories", message + " Make each at least 12 lags long, or use a shorter --lag.")
    elif evidence.frames * fit.source.dt < 200 * fit.scan.fast_time or evidence.frames < 500:
        message = f"{evidence.frames:,} frames span too few relaxation times to show what phenotypes there are."
        yield Notice("too-little-data", message + " Sample for longer.")
    if evidence.dropped_weight > _MOST_DROPPED:
        yield Notice(
            "dropped-weight",
            f"{evidence.dropped_weight:.1%} of the data lies in {evidence.dropped_microstates} microstates that were "
            "not both entered and left, and was dropped. The trajectories may still be relaxing: sample for longer.",
        )


def _bias(fit: Fit, evidence: Evidence) -> Iterator[Notice]:
    options = fit.options
    hidden = options.observe is not None and (
        sum(map(len, options.columns(fit.data.layout, fit.data.network)))
        < sum(map(len, Options().columns(fit.data.layout, fit.data.network)))
    )
    remedy = "Leave out --observe: the unobserved species hold a slow memory." if hidden else "Use more --microstates."
    if fit.data.network is None:
        remedy = "Use more --microstates, and include every species, promoter states too."
    if options.lag:
        remedy += " A longer --lag, or the default one, also helps."
    first, second = evidence.slope_lags
    if evidence.drift > (_MOST_LABELLED_DRIFT if fit.source.weighted else MOST_DRIFT):
        yield Notice(
            "lag-drift",
            f"The slow timescales still change with the lag, by over {math.expm1(evidence.drift):.0%} beyond lag "
            f"{first:g}: the microstates are too coarse to be Markovian. {remedy}",
        )
    if evidence.correction > _MOST_CORRECTION:
        yield Notice(
            "coarse-microstates",
            f"Coarse microstates bias a timescale at lag {first:g} by a factor {np.exp(evidence.correction):.2g}, "
            f"too much for the slope to lag {second:g} to remove safely. {remedy}",
        )
    if evidence.start_memory > _MOST_MEMORY and fit.microstates.kind != "exact" and not fit.source.weighted:
        message = "The trajectories still remember their start: within a macrostate they are not in equilibrium."
        yield Notice("start-memory", message + " Make each trajectory longer.")


CURED_BY_DATA = {"few-crossings", "few-groups", "not-connected", "not-steady", "too-little-data", "wide-interval"}
