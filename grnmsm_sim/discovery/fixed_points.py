"""The first part of the search for basins: the fixed points of the rate equations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimation.spectrum import MAX_MACROSTATES
from grnmsm_sim.discovery.settling import Settling, round_number
from grnmsm_sim.models.rate_equations import FixedPoint, search_cost, search_fixed_points
from grnmsm_sim.planning.budget import GRACE, USUAL_CORES
from grnmsm_sim.results.codes import warn
from ssa.aliases import Counts
from ssa.errors import Notice, SimulationError
from ssa.model.network import MAX_COUNT, Network
from ssa.model.structure import find_structure

_SHARE = 1 / 6  # Of the budget's capacity, for each part of the search that cannot be made smaller.
_ABUNDANT = 3000  # Copies from which a species' own events, and not only fast reactions, can make a model costly.
_MOST_COPIES = MAX_COUNT / 20  # At which trajectories are started, so that they have room to fluctuate.


def allowance(capacity: float) -> float:
    """The nominal seconds that a part of the search may take, of a budget with this `capacity`."""
    return max(_SHARE * capacity, GRACE)


def unaffordable(part: str, cost: float) -> Notice:
    """Says that a `part` of the search did not run, and which budget would do."""
    remedy = f"Start again with --budget {round_number(2 * cost / _SHARE / USUAL_CORES):g} or more."
    return not_searched(f"{part} would take about {cost:.2g} s, which is too much of this budget", remedy)


def not_searched(why: str, remedy: str | None = None) -> Notice:
    return warn("basins-not-searched", f"{why}, so a phenotype may be missing.", remedy)


@dataclass(frozen=True, eq=False)
class FixedPoints:
    """The fixed `points` of a network, the stable ones first. `skipped` says why they may not be all."""

    network: Network
    points: tuple[FixedPoint, ...]
    skipped: tuple[Notice, ...]

    @classmethod
    def of(cls, network: Network, capacity: float) -> FixedPoints:
        if (cost := search_cost(network)) > allowance(capacity):
            return cls(network, (), (unaffordable("The search for the rate equations' stable states", cost),))
        points, complete = search_fixed_points(network)
        if (stable := sum(point.stable for point in points)) <= MAX_MACROSTATES and complete:
            return cls(network, points, ())
        why = f"The rate equations have {stable} stable states or more, which are too many to try"
        return cls(network, points, (not_searched(why, "Analyze a part of the network."),))

    @property
    def untried(self) -> tuple[Notice, ...]:
        """`skipped`, and a further warning if a stable point has too many copies to start trajectories at."""
        top = max((point.state.max() for point in self.points if point.stable), default=0)
        why = f"The rate equations have a stable state with {top:.2g} copies, which are too many to simulate"
        too_many = not_searched(why, "Give a smaller --system-size or --cell-volume.")
        return (*self.skipped, too_many) if top >= _MOST_COPIES else self.skipped

    @property
    def stable(self) -> Counts:
        """The stable points at which trajectories can be started, as counts of shape (points, species)."""
        return self._counts([point for point in self.points if point.stable and point.state.max() < _MOST_COPIES])

    @property
    def abundant(self) -> Counts:
        """The stable points, or the unstable ones if there are no others; but none if all their counts are low."""
        counts = self._counts([point for point in self.points if point.stable] or list(self.points))
        dynamic = list(find_structure(self.network).dynamic)
        return counts if counts[:, dynamic].max(initial=0) >= _ABUNDANT else counts[:0]

    def refuse_growth(self, settling: Settling) -> None:
        """Raises if a count was still rising, with no fixed point or conserved total to stop it."""
        network, points = self.network, np.vstack([self.stable, self.abundant])
        for column in settling.growing:
            count = settling.states[:, column].min()
            if not (points[:, column] > count).any() and math.isinf(find_structure(network).bounds[column]):
                raise SimulationError(
                    f"{network.labels[column]!r} grows without end: it has reached {count:,} copies and is still "
                    "rising, so there is no steady state. Add or speed up a reaction that removes it."
                )

    def _counts(self, points: list[FixedPoint]) -> Counts:
        states = np.round([point.state for point in points[:MAX_MACROSTATES]])
        return states.astype(np.int64).reshape(-1, len(self.network.species))
