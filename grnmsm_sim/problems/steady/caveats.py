"""What sets a survey's result apart: wider intervals where it leaped, and warnings that say what it rests on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from estimation.alternatives import scaled
from grnmsm_sim.inference.checks import CURED_BY_DATA, unlinked_pairs
from grnmsm_sim.inference.fit import Fit
from grnmsm_sim.inference.spectrum_warnings import spectrum_notices
from grnmsm_sim.models.drafts.draft import listed
from grnmsm_sim.results.codes import Check, warn
from grnmsm_sim.results.macrostates import describe_macrostates
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.verdict import Verdict, checked, needs
from grnmsm_sim.sampling.leaping import Trajectories
from ssa.errors import Notice, cause_of
from ssa.leaping import MOST_COUNTED
from ssa.model.network import Network

_SAFETY = 10  # Leaping rounds off the tails of the noise, so a bound from it is lowered by this factor.
_STEP_BIAS = 0.04  # Allowed for in every timescale from leaping: that of its steps, and of its uneven frames.
_LINEAR = 0.01  # Where the noise is linear, the means are this near the fixed point.
#: The warnings whose usual remedy is to add to a store.
_WANT_DATA = {*CURED_BY_DATA, "dropped-weight", "short-trajectories", "start-memory"}


def with_caveats(result: Result, model: Fit, network: Network, sample: Trajectories) -> Result:
    """With wider intervals where they rest on leaping, and with remedies that suit a run that has no store."""
    spectral = spectrum_notices(model.scan.spectra[0], model.partition, None, blurred=True)
    cycle, before = [notice for notice in spectral if notice.code == "oscillator"], Verdict.of(result)
    # No amount of data would outlast the memory of an oscillator's phase.
    kept = [n for n in before.warnings if not cycle or n.code not in ("oscillator", "too-little-data")]
    notices = [*(_for_survey(notice, result, sample) for notice in kept), *cycle]
    notices.append(Notice("many-molecules", _why_surveyed(network, sample)))
    verdict = needs(*before.needed) + checked(notices, *before.ran)
    if sample.leaper is not None:
        result = _widened(result, oscillates=bool(cycle))
        verdict += checked(_leaping_doubts(result, network, sample, oscillates=bool(cycle)), Check.APPROXIMATION)
    return verdict.given_to(result)


def _for_survey(notice: Notice, result: Result, sample: Trajectories) -> Notice:
    if notice.code != "not-connected":
        return warn(notice.code, cause_of(notice.message), "Raise --budget.") if notice.code in _WANT_DATA else notice
    assert result.evidence is not None
    trajectories, length, _ = sample.frames.shape
    basis = f"leaped trajectories, divided by {_SAFETY} for their error" if sample.leaper else "exact trajectories"
    cause = (
        f"No crossing was seen {unlinked_pairs(result.evidence, result.names)} in {trajectories} trajectories of "
        f"{length * sample.dt:.3g} {result.time_unit}. What depends on it is only bounded, by the time spent without "
        f"one in those {basis}. The true lifetimes may be longer by any factor."
    )
    return warn("not-connected", cause, "To measure them, use fewer molecules.")


def _why_surveyed(network: Network, sample: Trajectories) -> str:
    """Which species make the model costly: each event is shared among the species that it changes."""
    states = sample.frames[:, -1]
    rates, changed = network.propensities(states).clip(0).mean(axis=0), network.stoichiometry != 0
    shares = rates @ (changed / np.maximum(changed.sum(axis=1, keepdims=True), 1)) / max(rates.sum(), 1e-300)
    tops = sample.frames.max(axis=(0, 1))
    busiest = [column for column in np.argsort(-shares, kind="stable")[:4] if shares[column] >= shares.max() / 20]
    species = ", ".join(f"{network.labels[c]!r} ({shares[c]:.0%}, up to {tops[c]:.2g} copies)" for c in busiest)
    outcome = (
        "That is too many to simulate exactly within the budget, so abundant species were advanced in leaps"
        if sample.leaper
        else "With so many molecules weighted ensemble could not join the basins, so it was not tried"
    )
    return (
        f"One relaxation time, {sample.settling.time:.2g} {network.time_unit}, takes "
        f"{rates.sum() * sample.settling.time:.1g} reaction events, of {species}. {outcome}. No store is kept."
    )


def _widened(result: Result, *, oscillates: bool) -> Result:
    assert result.evidence is not None
    best, alternatives = result.kinetics.best, list(result.kinetics.alternatives)
    if result.evidence.unlinked:
        alternatives += [scaled(alternative, best, 1 / _SAFETY) for alternative in alternatives]
    for factor in (1 - _STEP_BIAS, 1 + _STEP_BIAS):
        alternatives.append(replace(best, timescales=best.timescales * factor))
    if oscillates:
        alternatives.append(replace(best, timescales=np.full_like(best.timescales, np.inf)))
    kinetics = replace(result.kinetics, alternatives=alternatives)
    macrostates = describe_macrostates(result.names, kinetics, result.micro, result.layout, result.network)
    return replace(result, kinetics=kinetics, macrostates=macrostates)


def _leaping_doubts(result: Result, network: Network, sample: Trajectories, *, oscillates: bool) -> list[Notice]:
    """A warning, unless the noise is that of a linear system, for which the error of leaping is known."""
    assert sample.leaper is not None
    means = sample.frames.mean(axis=1)
    counts, points = (states[:, list(result.layout.dynamic)] for states in (means, sample.settling.states))
    one_point = len(result.names) == len(points) == 1 and not oscillates
    scarce = ((counts > 0) & (counts < MOST_COUNTED)).any()
    if one_point and not scarce and np.allclose(counts.mean(axis=0), points[0], rtol=_LINEAR, atol=1):
        return []
    message = "Leaping is approximate, and its error on this model was not measured."
    if averaged := sample.leaper.averaged(means):
        message += (
            f" {listed(network.labels[column] for column in averaged)} had few copies but changed too fast to be "
            "followed one event at a time. If the phenotypes hang on single events of those, even the bounds may fail."
        )
    return [warn("leaped", message)]
