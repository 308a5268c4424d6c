"""A source that holds one phenotype and some brief side states, whose shares a short pilot cannot measure.

Small shares need not be measured. Each has an upper bound, and that bounds the error of the passage time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from estimation.linear import Floats
from grnmsm_sim.discovery.pilot import Pilot
from grnmsm_sim.discovery.sample import BasinSample
from grnmsm_sim.models.conditions import Region
from grnmsm_sim.problems.passage.start import PassageStart

_MOST_ERROR = 0.2
_SPANNED = 0.01  # The source spans a basin if it covers this times as much of it as of the one that it covers best.
_RISK = 0.025


def with_side_basins_bounded(start: PassageStart, pilot: Pilot, source: Region, passage: float) -> PassageStart:
    """`start` with a larger error in place of its warning about unknown shares, if those can only matter little.

    `passage` is a lower bound on the passage time.
    """
    doubts = [notice for notice in start.notices if notice.code == "uncertain-source"]
    if not doubts or not start.error:  # With no error, the source was hardly seen at all.
        return start
    basins = BasinSample.of(pilot.fit)
    inside = pilot.simulator.network.evaluate(source.expr, basins.states) > 0
    own = np.bincount(basins.labels, basins.weights * inside) / np.bincount(basins.labels, basins.weights)
    drawn = np.bincount(start.origins, minlength=basins.count) / len(start.origins)
    main = int(drawn.argmax())
    sides = [basin for basin in np.flatnonzero(own > _SPANNED * own.max()).tolist() if basin != main]
    seen = (pilot.kinetics.generator * pilot.times[:, None]).clip(0)
    error = 0.0
    for side in sides:
        share, stay = side_share(seen, pilot.times, int(basins.macrostates[main]), int(basins.macrostates[side]))
        # From a side state the passage may take no time at all, or as long as usual plus the way back.
        error += max(share * own[side] / own[main], drawn[side]) * max(1.0, stay / passage)
    if not error <= _MOST_ERROR:
        return start
    return replace(start, error=start.error + error, notices=[n for n in start.notices if n not in doubts])


def side_share(seen: Floats, times: Floats, main: int, side: int) -> tuple[float, float]:
    """Upper bounds on P(side) / P(main) and on the mean time from `side` back to `main`.

    `seen[i, j]` switches from i to j were counted in `times[i]`. The ratio is that of the rates at which each state
    reaches the other before it returns. One is at most that of leaving at all, the other at least the direct one.
    """
    if not (seen[side, main] >= 1 and times[main] > 0):
        return math.inf, math.inf
    leaving = gammaincinv(seen[main].sum() + 1, 1 - _RISK) / times[main]
    stay = times[side] / gammaincinv(seen[side, main], _RISK)
    return float(leaving * stay), float(stay)
