import numpy as np

import grnmsm_sim as gm
from grnmsm_sim.sampling.weighted.rare_reactions import branching_step


def test_a_binding_is_rare_by_weight_although_walkers_gather_where_it_is_not():
    reactions = [gm.Reaction("free + 2 a -> bound", propensity="1e-5*free*a*(a-1)"), gm.Reaction("a ->", rate=2)]
    network = gm.Network(reactions, species={"free": 1, "bound": 0, "a": 3})
    states, origins = np.array([[1, 0, 3], [1, 0, 30], [0, 1, 190]]), np.array([0, 0, 1])
    assert branching_step(network, states, origins, np.array([1, 1e-15, 1]), 0.5, 0.16) == 0.08
    assert branching_step(network, states, origins, np.ones(3), 0.5, 0.16) == 0.16
