"""Which kernel a network gets."""

from functools import lru_cache

from ssa.kernels.batch import Kernel
from ssa.kernels.lanes import Lanes
from ssa.kernels.laws import find_laws
from ssa.network import Network


def choose_kernel(network: Network) -> str:
    return "lanes"


@lru_cache(maxsize=32)
def build_kernel(name: str, network: Network, muted: tuple[int, ...] = ()) -> Kernel:
    return Lanes(network, find_laws(network).muting(muted))
