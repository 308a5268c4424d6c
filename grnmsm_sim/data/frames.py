"""Frames from any source, with what is known about them."""

from __future__ import annotations

from dataclasses import dataclass

from estimation.connected import LEAST_STAY
from estimation.linear import Floats
from estimation.microstates import Columns, Microstates
from estimation.sources import Source
from grnmsm_sim.models.layout import Layout
from ssa.model.network import Network


@dataclass(frozen=True, eq=False)
class Data:
    """Frames, and what is known about them. Weighted frames end in a column that holds each walker's origin."""

    source: Source
    layout: Layout
    network: Network | None
    burn_in: int | None = None  # Frames to drop from each trajectory.
    bins: Microstates | None = None  # The bins that weighted walkers were resampled in.
    basins: int | None = None  # How many basins those walkers were led between.
    relaxation: float = 0.0  # The slowest within those basins, as the pilot run found it.
    least_stay: float = LEAST_STAY  # Frames for which a set that is never re-entered must hold visitors, to be kept.
    parts: Columns | None = None  # What each species is made of, if fast binding was reduced.
    exits: Floats | None = None  # The part of each origin's exits that walkers should take to each other one.
