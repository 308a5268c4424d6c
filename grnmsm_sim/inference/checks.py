"""The checks of a sampled result: from its evidence to a verdict."""

import math
from collections.abc import Iterator

import numpy as np

from estimation.assessment import Assessment
from estimation.coarse import Partition
from estimation.counting import Runner
from estimation.evidence import Evidence
from estimation.spectrum import MAX_MACROSTATES
from grnmsm_sim.inference.background import unmixed_background
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.inference.options import Options
from grnmsm_sim.inference.spectrum_warnings import crispness_notices, spectrum_notices
from grnmsm_sim.inference.steadiness import uneven_flux, unsteadiness
from grnmsm_sim.results.codes import GO_ON, Check, warn
from grnmsm_sim.results.verdict import Verdict, checked, needs
from ssa.errors import Notice

LEAST_CROSSINGS = 20
MOST_DRIFT = 0.03
_MOST_WEIGHTED_DRIFT = 0.1  # A weighted run's times do not come from the slope, whose drift only widens the intervals.
_LEAST_GROUPS = 5
_MOST_CORRECTION = 0.3
_MOST_DROPPED = 0.01
_MOST_MEMORY = 0.25
_WIDEST = 0.5

#: The warnings that more of the same data would end.
CURED_BY_DATA = {"few-crossings", "few-groups", "not-connected", "not-steady", "too-little-data", "wide-interval"}


def judge(fit: Fit, assessment: Assessment, names: tuple[str, ...], partition: Partition, run: Runner) -> Verdict:
    """The checks that the frames alone allow. Once one has failed, those that would only echo its noise are not run."""
    evidence, weighted = assessment.evidence, fit.source.weighted
    verdict = needs(Check.DATA, Check.MARKOV, Check.INTERVALS, Check.MACROSTATES, *[Check.FLUX] * weighted)
    if fit.data.network is not None:
        verdict += needs(Check.BASINS) + checked(_absorbing(fit), Check.STEADY_STATE)
    verdict += checked(_switches(fit, evidence, names), Check.CROSSINGS) + _amount(fit, evidence)
    if not verdict.failed:
        verdict += checked([*_bias(fit, evidence), *unmixed_background(fit)], Check.MARKOV)
    if not verdict.failed:
        verdict += checked(_too_wide(assessment, len(names)), Check.INTERVALS)
        if weighted and verdict.failed:  # Bursts of flux may be why the intervals are wide, and have another remedy.
            verdict += checked(uneven_flux(fit, run))
        elif weighted:
            verdict += checked(uneven_flux(fit, run) or unsteadiness(assessment), Check.FLUX)
    if not verdict.codes & {"absorbing", "not-connected", "too-little-data"}:
        spectrum = fit.scan.spectra[0 if len(names) == 1 else fit.lag_index]
        found = spectrum_notices(spectrum, partition, fit.options.macrostates)
        verdict += checked(found + crispness_notices(names, partition, assessment.stationary), Check.MACROSTATES)
    return verdict + checked(unreached_gap(fit))


def unreached_gap(fit: Fit) -> list[Notice]:
    """A warning if the gap that should count the macrostates may lie beyond the most that there can be."""
    beyond = fit.scan.too_many_macrostates if fit.microstates.kind == "exact" else fit.scan.gap_out_of_reach
    cause = f"Over {MAX_MACROSTATES} modes are slow, so there may be more phenotypes than can be told apart."
    return [warn("gap-not-reached", cause)] if beyond and not fit.options.macrostates else []


def absorbing_state(fit: Fit) -> str | None:
    """A sampled state that no reaction leaves, described."""
    network = fit.data.network
    if network is None:
        return None
    states = fit.sample[0][:: max(1, len(fit.sample[0]) // 2000), : len(network.species)]
    moves = network.stoichiometry[:, list(fit.data.layout.dynamic)].any(axis=1)
    stuck = ~network.propensities(states)[:, moves].any(axis=1)
    return network.describe_state(states[stuck][0]) if stuck.any() else None


def unlinked_pairs(evidence: Evidence, names: tuple[str, ...]) -> str:
    """Between which macrostates no crossing was seen, in words."""
    pairs = [f"from {names[a]} to {names[b]}" for a, b in evidence.unlinked if a != b]
    which = ", ".join(pairs[:4]) + (f" and {len(pairs) - 4} more" if len(pairs) > 4 else "")
    return which or "between parts of one macrostate"


def _absorbing(fit: Fit) -> Iterator[Notice]:
    if state := absorbing_state(fit):
        yield warn(
            "absorbing",
            f"Trajectories end in a state that nothing leaves ({state}), so there is no switching at steady state.",
            "For the time it takes to get there use `grnmsm rate`; if it is not meant, add a reaction that leads out "
            "of it.",
        )


def _switches(fit: Fit, evidence: Evidence, names: tuple[str, ...]) -> Iterator[Notice]:
    weighted = fit.source.weighted
    if evidence.unlinked:
        cause = (
            f"No {'steady ' * weighted}crossing was seen {unlinked_pairs(evidence, names)}: the switch is too rare for "
            "this much sampling, or impossible. What depends on it is only bounded; quote the bounds, not the values."
        )
        if weighted and len(names) > 2:
            cause += " The other times may be far too long, if the walkers missed a route there too."
        again = "Start again with a larger --budget, or give a progress coordinate with --bins."
        yield warn("not-connected", cause, again if weighted else None)
    elif (cut := evidence.weakest_cut) and cut.crossings < LEAST_CROSSINGS:
        inside = " or ".join(names[index] for index in cut.inside)
        rest = [name for index, name in enumerate(names) if index not in cut.inside]
        outside = " or ".join(rest) if len(rest) < 4 else "the rest"
        seen = f"Only about {cut.crossings:.0f} crossings from {inside} to {outside} were seen"
        yield warn("few-crossings", f"{seen}; {LEAST_CROSSINGS} are needed.", f"{GO_ON}." if weighted else None)


def _amount(fit: Fit, evidence: Evidence) -> Verdict:
    found = []
    if evidence.groups < _LEAST_GROUPS:
        cause = f"The data has only {evidence.groups} independent part(s); intervals need {_LEAST_GROUPS}."
        found.append(warn("few-groups", cause))
    elif math.isnan(evidence.drift):
        found.append(warn("short-trajectories", "The trajectories are too short to test the model at longer lags."))
    measurable = not found
    if measurable and (evidence.frames * fit.source.dt < 200 * fit.scan.fast_time or evidence.frames < 500):
        cause = f"{evidence.frames:,} frames span too few relaxation times to show what phenotypes there are."
        found.append(warn("too-little-data", cause))
    if evidence.dropped_weight > _MOST_DROPPED:
        cause = f"{evidence.dropped_weight:.1%} of the data lies in {evidence.dropped_microstates} microstates that "
        found.append(warn("dropped-weight", cause + "were not both entered and left, and was dropped."))
    return checked(found, *[Check.DATA] * measurable)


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
    if evidence.drift > (_MOST_WEIGHTED_DRIFT if fit.source.weighted else MOST_DRIFT):
        cause = f"The slow timescales still change with the lag, by over {math.expm1(evidence.drift):.0%} beyond lag "
        yield warn("lag-drift", f"{cause}{first:g}: the microstates are too coarse to be Markovian.", remedy)
    if evidence.correction > _MOST_CORRECTION:
        cause = f"Coarse microstates bias a timescale at lag {first:g} by a factor {np.exp(evidence.correction):.2g}"
        yield warn("coarse-microstates", f"{cause}, too much for the slope to lag {second:g} to remove safely.", remedy)
    if evidence.start_memory > _MOST_MEMORY and fit.microstates.kind != "exact" and not fit.source.weighted:
        cause = "The trajectories still remember their start: within a macrostate they are not in equilibrium."
        yield warn("start-memory", cause)


def _too_wide(assessment: Assessment, count: int) -> Iterator[Notice]:
    slow = assessment.kinetics.estimates(lambda k: [*k.timescales[: count - 1], *k.lifetimes])
    if assessment.failed_resamples:
        cause = f"{assessment.failed_resamples} resample(s) could not be solved, so the intervals are too narrow."
        yield warn("wide-interval", cause, "Use fewer --microstates.")
    elif count > 1 and not max(estimate.precision for estimate in slow) <= _WIDEST:
        cause = f"Some slow timescales or lifetimes are not known within a factor {math.exp(_WIDEST):.1f}, "
        yield warn("wide-interval", cause + "and so wide an interval cannot be trusted.")
