"""The modes of the species that feed back, without those that only follow them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from estimation.chain import Chain
from estimation.linear import Indices, off_diagonal
from estimation.microstates import distinct_rows
from estimation.spectrum import Spectrum
from grnmsm_sim.cme.classes import fast_rate
from ssa.model.influence import followers
from ssa.model.network import Network
from ssa.model.structure import find_structure


def feedback_spectrum(network: Network, states: Indices, chain: Chain, whole: Spectrum, modes: int) -> Spectrum | None:
    """At least so many `modes` of `chain` that do not depend on any follower; None if there is no follower.

    The other species are a Markov process of their own, so its eigenvectors are exactly some of the whole chain's.
    """
    if not followers(network):
        return None
    columns = sorted(set(find_structure(network).dynamic) - set(followers(network)))
    groups = distinct_rows(states.astype(np.int32), columns)[1]
    rows, within = np.arange(len(groups)), whole.stationary / np.bincount(groups, whole.stationary)[groups]
    lumped = (
        sparse.csr_array((within, (groups, rows))) @ chain.jumps @ sparse.csr_array((rows * 0 + 1.0, (rows, groups)))
    )
    spectrum = Chain(off_diagonal(lumped)).spectrum(modes, reach=fast_rate(network, states, followers(network)))
    return replace(spectrum, vectors=spectrum.vectors[groups], stationary=whole.stationary)
