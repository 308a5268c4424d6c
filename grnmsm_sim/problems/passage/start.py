"""Where the walkers of a passage start, and a first guess at how long they take."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimation.microstates import States
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.inference.background import unmixed_background
from grnmsm_sim.inference.landmarks import lost_basins
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.planning.job import Job
from grnmsm_sim.results.codes import Check
from grnmsm_sim.results.verdict import Verdict, checked
from ssa.errors import Notice, cause_of
from ssa.streams import Stream

_POOL = 4000
_LEAST_SOURCE_FRAMES = 200


@dataclass(frozen=True, eq=False)
class PassageStart:
    """Equilibrium states within the source, the basin of each, and the relative error that they may bring."""

    pool: States
    origins: np.ndarray
    error: float
    notices: list[Notice]

    @property
    def verdict(self) -> Verdict:
        return checked(self.notices, Check.SOURCE)


def local_equilibrium(job: Job, pilot: Pilot, source: Region) -> PassageStart:
    """Starts drawn from the pilot's stationary law within `source`, with a warning if that law is poorly known."""
    network, random = pilot.simulator.network, np.random.default_rng([job.seed, Stream.LOCAL_EQUILIBRIUM])
    basins = BasinSample.of(pilot.fit)
    frames = int((network.evaluate(source.expr, pilot.fit.sample[0]) > 0).sum())
    inside = network.evaluate(source.expr, basins.states) > 0
    if frames < _LEAST_SOURCE_FRAMES or not inside.any():
        message = (
            f"The network is so seldom in --from {source.text!r} that its equilibrium there is not known, and the "
            "initial state or others within it were used. Widen --from to hold the body of a phenotype, or use "
            "--sampler exact."
        )
        examples = basins.states[inside] if inside.any() else source.examples
        return PassageStart(examples, np.zeros(len(examples), np.int64), 0.0, [Notice("uncertain-source", message)])
    masses = np.bincount(basins.labels, basins.weights * inside, basins.count)
    own = masses / np.bincount(basins.labels, basins.weights)
    spanned, error, notices = own > 0.01 * own.max(), 0.0, []
    exchanges = pilot.exchanges(basins.macrostates[spanned]) if spanned.sum() > 1 else math.inf
    held = [each for each in pilot.basins.holding.landmarks if network.evaluate(source.expr, np.array(each)).all()]
    if exchanges >= 20 and not (len(held) > 1 and lost_basins(pilot.fit, [held])):
        error = float(min(1, 4 * (1 - masses[spanned].max() / masses[spanned].sum())) / math.sqrt(exchanges))
    else:
        message = (
            f"--from {source.text!r} spans several phenotypes that exchange too seldom for their shares to be known. "
            "Narrow it to one of them; `grnmsm run` gives their probabilities."
        )
        notices.append(Notice("uncertain-source", message))
    for unmixed in unmixed_background(pilot.fit):
        notices.append(
            Notice("uncertain-source", f"{cause_of(unmixed.message)} Use --sampler exact, or hold it fixed.")
        )
    # Without crossings the basins' weights are arbitrary, so a basin that barely reaches into the source is left out.
    chances = basins.weights * inside * (spanned[basins.labels] | bool(pilot.crossings))
    rows = np.searchsorted(np.cumsum(chances / chances.sum()), (np.arange(_POOL) + 0.5) / _POOL)
    rows = random.permutation(rows)
    return PassageStart(basins.states[rows], basins.labels[rows], error + 0.3 / math.sqrt(frames), notices)


def pilot_passage_time(pilot: Pilot, source: Region, target: Region) -> float:
    """A rough guess from the pilot: time spent since the source, over arrivals; inf if there were under three."""
    in_source, in_target = (pilot.simulator.network.evaluate(end.expr, pilot.frames) > 0 for end in (source, target))
    marks = in_source + 2 * in_target
    latest = np.maximum.accumulate(np.where(marks > 0, np.arange(marks.shape[1]), 0), axis=1)
    waiting = np.take_along_axis(marks, latest, axis=1)[:, :-1] == 1
    arrivals = (waiting & (marks[:, 1:] == 2)).sum()
    return float(waiting.sum() * pilot.fit.source.dt / arrivals) if arrivals >= 3 else math.inf
