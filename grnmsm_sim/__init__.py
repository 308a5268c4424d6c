"""Phenotypes, lifetimes and switching paths of stochastic gene networks.

    import grnmsm_sim as gm

    result = gm.run("misa", seed=1)
    print(result)

Names are imported on first use, which keeps `grnmsm --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from grnmsm_sim.shadowing import check_packages

check_packages()

if TYPE_CHECKING:
    from estimation.chain import Chain as Chain
    from estimation.counting import count_transitions as count_transitions
    from estimation.errors import EstimationError as EstimationError
    from estimation.microstates import Microstates as Microstates
    from estimation.pcca import pcca as pcca
    from estimation.uncertainty import Estimate as Estimate
    from grnmsm_sim.analyses.comparison import compare as compare
    from grnmsm_sim.analyses.hierarchy import cycles as cycles
    from grnmsm_sim.analyses.hierarchy import nesting as nesting
    from grnmsm_sim.analyses.hierarchy import reactive_flux as reactive_flux
    from grnmsm_sim.analyses.landscapes import landscape as landscape
    from grnmsm_sim.analyses.landscapes import project_eigenvector as project_eigenvector
    from grnmsm_sim.analyses.relaxation import autocorrelation as autocorrelation
    from grnmsm_sim.analyses.relaxation import relaxation as relaxation
    from grnmsm_sim.api.analyze import analyze as analyze
    from grnmsm_sim.api.coarse_grain import coarse_grain as coarse_grain
    from grnmsm_sim.api.fates import fates as fates
    from grnmsm_sim.api.open import open as open
    from grnmsm_sim.api.rate import rate as rate
    from grnmsm_sim.api.run import run as run
    from grnmsm_sim.api.run import weighted_ensemble as weighted_ensemble
    from grnmsm_sim.api.screen import screen as screen
    from grnmsm_sim.api.sensitivity import sensitivity as sensitivity
    from grnmsm_sim.api.simulate import simulate as simulate
    from grnmsm_sim.api.sweep import sweep as sweep
    from grnmsm_sim.cme import enumerate_states as enumerate_states
    from grnmsm_sim.cme import exact as exact
    from grnmsm_sim.data.tables.trajectories import read_trajectories as read_trajectories
    from grnmsm_sim.models.loader import load as load
    from grnmsm_sim.models.perturbations import perturbed as perturbed
    from grnmsm_sim.models.rate_equations import fixed_points as fixed_points
    from grnmsm_sim.models.rate_equations import nullclines as nullclines
    from grnmsm_sim.models.treatments import after_treatment as after_treatment
    from grnmsm_sim.models.treatments import with_treatment as with_treatment
    from grnmsm_sim.models.writers import to_antimony as to_antimony
    from grnmsm_sim.models.writers import to_sbml as to_sbml
    from grnmsm_sim.models.writers import write_model as write_model
    from grnmsm_sim.results.fates import Chance as Chance
    from grnmsm_sim.results.fates import Fates as Fates
    from grnmsm_sim.results.rate import Rate as Rate
    from grnmsm_sim.results.result import Result as Result
    from grnmsm_sim.results.screen import Screen as Screen
    from grnmsm_sim.results.sensitivities import Sensitivities as Sensitivities
    from grnmsm_sim.views.plots.screen import plot_screen as plot_screen
    from grnmsm_sim.views.plots.shares import plot_response as plot_response
    from ssa.errors import InputError as InputError
    from ssa.errors import Notice as Notice
    from ssa.errors import SimulationError as SimulationError
    from ssa.errors import StoreError as StoreError
    from ssa.model.events import Event as Event
    from ssa.model.genes import Gene as Gene
    from ssa.model.genes import Promoter as Promoter
    from ssa.model.genes import Site as Site
    from ssa.model.genes import gene_network as gene_network
    from ssa.model.network import Network as Network
    from ssa.model.reaction import Reaction as Reaction
    from ssa.model.structure import find_structure as find_structure
    from ssa.parallel.replicas import switching_trajectories as switching_trajectories
    from ssa.parallel.replicas import trace as trace
    from ssa.simulator import Simulator as Simulator
    from ssa.storage.store import Store as Store
    from ssa.streams import stream_keys as stream_keys

_MODULES = {
    "estimation.chain": "Chain",
    "estimation.counting": "count_transitions",
    "estimation.errors": "EstimationError",
    "estimation.microstates": "Microstates",
    "estimation.pcca": "pcca",
    "estimation.uncertainty": "Estimate",
    "grnmsm_sim.analyses.comparison": "compare",
    "grnmsm_sim.analyses.hierarchy": "cycles nesting reactive_flux",
    "grnmsm_sim.analyses.landscapes": "landscape project_eigenvector",
    "grnmsm_sim.analyses.relaxation": "autocorrelation relaxation",
    "grnmsm_sim.api.analyze": "analyze",
    "grnmsm_sim.api.coarse_grain": "coarse_grain",
    "grnmsm_sim.api.fates": "fates",
    "grnmsm_sim.api.open": "open",
    "grnmsm_sim.api.rate": "rate",
    "grnmsm_sim.api.run": "run weighted_ensemble",
    "grnmsm_sim.api.screen": "screen",
    "grnmsm_sim.api.sensitivity": "sensitivity",
    "grnmsm_sim.api.simulate": "simulate",
    "grnmsm_sim.api.sweep": "sweep",
    "grnmsm_sim.cme": "enumerate_states exact",
    "grnmsm_sim.data.tables.trajectories": "read_trajectories",
    "grnmsm_sim.models.loader": "load",
    "grnmsm_sim.models.perturbations": "perturbed",
    "grnmsm_sim.models.rate_equations": "fixed_points nullclines",
    "grnmsm_sim.models.treatments": "after_treatment with_treatment",
    "grnmsm_sim.models.writers": "to_antimony to_sbml write_model",
    "grnmsm_sim.results.fates": "Chance Fates",
    "grnmsm_sim.results.rate": "Rate",
    "grnmsm_sim.results.result": "Result",
    "grnmsm_sim.results.screen": "Screen",
    "grnmsm_sim.views.plots.screen": "plot_screen",
    "grnmsm_sim.results.sensitivities": "Sensitivities",
    "grnmsm_sim.views.plots.shares": "plot_response",
    "ssa.errors": "InputError Notice SimulationError StoreError",
    "ssa.model.events": "Event",
    "ssa.model.genes": "Gene Promoter Site gene_network",
    "ssa.model.network": "Network",
    "ssa.model.reaction": "Reaction",
    "ssa.parallel.replicas": "switching_trajectories trace",
    "ssa.simulator": "Simulator",
    "ssa.storage.store": "Store",
    "ssa.streams": "stream_keys",
    "ssa.model.structure": "find_structure",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("grnmsm-sim")
    if name not in _HOMES:
        raise AttributeError(f"module 'grnmsm_sim' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
