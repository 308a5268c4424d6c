"""What a user asks of the samplers, checked before any work is done."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from grnmsm_sim.inference.options import Options
from grnmsm_sim.models.layout import Layout
from grnmsm_sim.planning.job import check_precision, check_sampler
from grnmsm_sim.sampling.weighted.options import EnsembleOptions
from ssa.errors import InputError
from ssa.model.network import Network


@dataclass(frozen=True)
class Request:
    network: Network
    sampler: str | None
    precision: float | None
    options: Options
    ensemble: EnsembleOptions
    time: float | None = None
    reduce: bool = False  # Whether fast reversible reactions may be reduced.
    meanwhile: Callable[[], object] = lambda: None  # Work for Python, which is idle while the kernels sample.

    def __post_init__(self) -> None:
        check_sampler(self.sampler, exact=False)
        given = [name for name, value in vars(self.ensemble).items() if value is not None]
        if self.sampler == "ssa" and given:
            raise InputError(f"--{given[0]} is for weighted ensemble. Leave it out, or use --sampler we.")
        check_precision(self.precision)
        self.options.columns(Layout.of(self.network), self.network)
        self.ensemble.check(self.network)
