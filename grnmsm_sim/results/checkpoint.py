"""One point in the history of a run's convergence."""

from __future__ import annotations

from dataclasses import dataclass

from estimation.uncertainty import Estimate


@dataclass(frozen=True)
class Checkpoint:
    """A run's estimates after one round of sampling.

    Attributes
    ----------
    simulated_time : float
        The time simulated so far in the model's unit, summed over trajectories or walkers.
    timescales : tuple of Estimate
        The slow timescales as they then stood.
    """

    simulated_time: float
    timescales: tuple[Estimate, ...]
