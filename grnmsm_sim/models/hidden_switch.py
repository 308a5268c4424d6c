"""Slow promoters whose switching a still slower, unrelated species would hide."""

import numpy as np

from estimation.linear import Floats
from grnmsm_sim.models.rate_equations import MAX_CONFIGURATIONS, frozen_points
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.relaxation import relaxation_time
from ssa.model.structure import find_structure

CONTRAST = 1.0  # A protein switches if its square root differs this much between points: twice the Poisson noise.
SLOWER = 4  # A species this much slower than those that switch is a background to them.


def hidden_promoter_switch(network: Network, lasting: float) -> tuple[Floats, list[int]]:
    """The points under each promoter state, and the proteins that tell them apart; or neither.

    They are given if the states last for `lasting` relaxation times of those proteins, but not of all proteins.
    """
    points, ending, _ = frozen_points(network, MAX_CONFIGURATIONS)
    states, proteins = points.clip(0, 1e9).round().astype(np.int64), find_structure(network).proteins
    switching = [column for column in proteins if len(points) and np.ptp(np.sqrt(states[:, column])) > CONTRAST]
    if switching := [column for column in switching if column not in followers(network)] or switching:
        quick, slow = relaxation_time(network, states, switching), relaxation_time(network, states)
        held = lasting * quick * ending < 1
        apart = held.any() and np.ptp(np.sqrt(states[held][:, switching]), axis=0).max() > CONTRAST
        if apart and slow > SLOWER * quick and lasting * slow * ending[held].max() > 1:
            return np.unique(states[held], axis=0).astype(float), switching
    return points[:0], []
