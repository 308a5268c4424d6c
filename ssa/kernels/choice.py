"""Which kernel a network gets. The network alone decides, since each kernel makes other trajectories."""

from functools import lru_cache

import numpy as np

from ssa.errors import InputError
from ssa.kernels.batch import Kernel
from ssa.kernels.birth_death import find_pools, typical_states
from ssa.kernels.lanes import Lanes
from ssa.kernels.laws import Laws, calls, find_laws
from ssa.kernels.table import TableKernel
from ssa.kernels.thinning import Thinning
from ssa.model.network import Network
from ssa.model.structure import find_structure

KERNELS = ("lanes", "table", "thinning")

#: The limit on `lanes_size`. Beyond it, generated code is slow to compile, and slow to run for a single trajectory.
MAX_LANES_SIZE = 200
#: Thinning must draw every pool at each frame, so its cost depends on dt. It is judged at this many frames a lifetime.
FRAMES_PER_LIFETIME = 4


def lanes_size(laws: Laws) -> float:
    return laws.species + len(laws.terms) + len({node for term in laws.terms for node in calls(term.rest)}) / 2


@lru_cache(maxsize=32)
def choose_kernel(network: Network) -> str:
    laws = find_laws(network)
    direct = "lanes" if lanes_size(laws) <= MAX_LANES_SIZE else "table"
    pools = find_pools(network)
    if not pools:
        return direct
    states, columns = typical_states(network), [pool.column for pool in pools]
    deaths = laws.rates(states)[[death for pool in pools for death in pool.deaths]].sum(axis=0)
    frames = FRAMES_PER_LIFETIME * deaths / np.maximum(states[:, columns].sum(axis=1), 1)
    emptied = states.copy()  # In another phenotype the pools may be low, and what they repress busy.
    emptied[:, columns] = 0
    plain, thinning = (build_kernel(name, network, ()) for name in (direct, "thinning"))
    plain_cost = plain.cost(states) + frames * plain.frame_cost
    thinning_cost = np.maximum(thinning.cost(states), thinning.cost(emptied)) + frames * thinning.frame_cost
    return "thinning" if deaths.any() and thinning_cost.sum() < plain_cost.sum() else direct


@lru_cache(maxsize=32)
def build_kernel(name: str, network: Network, muted: tuple[int, ...]) -> Kernel:
    if name not in KERNELS:
        raise InputError(f"There is no kernel {name!r}. Use auto, {', '.join(KERNELS)}.")
    laws = find_laws(network).muting(muted)
    if name == "thinning":
        return Thinning(laws, find_pools(network), find_structure(network).promoters)
    if name == "table":
        return TableKernel(laws)
    return Lanes(laws, (group.species for group in find_structure(network).promoter_groups if group.total == 1))
