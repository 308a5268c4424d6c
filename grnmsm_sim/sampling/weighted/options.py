"""What a user may choose for a weighted ensemble."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from grnmsm_sim.planning.job import check_positive
from grnmsm_sim.sampling.weighted.bins import BinChoice, Grid
from ssa.errors import InputError
from ssa.model.network import Network


@dataclass(frozen=True)
class EnsembleOptions:
    """The user's choices for a weighted ensemble. None leaves the choice to the model."""

    bins: BinChoice | None = None
    walkers: int | None = None
    replicas: int | None = None
    dt: float | None = None

    def check(self, network: Network) -> None:
        check_positive(dt=self.dt)
        for name, value, allowed in (
            ("walkers", self.walkers, range(20, 10**6 + 1)),
            ("replicas", self.replicas, range(1, 10**4 + 1)),
        ):
            if value is not None and value not in allowed:
                raise InputError(f"--{name} is {value}. Give a whole number from {allowed[0]} to {allowed[-1]:,}.")
        if self.bins is not None:
            Grid.of(self.bins, network, np.ones((1, len(network.species)), np.int32))

    def to_dict(self) -> dict[str, Any]:
        if self.bins is None or isinstance(self.bins, str):
            return {**vars(self)}
        return {**vars(self), "bins": {name: np.asarray(edges).tolist() for name, edges in self.bins.items()}}
