"""Varied starts respect what the network conserves, and find its basins in any unit of time."""

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.discovery.settling import round_number, settle, varied_states
from ssa.model.steering import steer
from support.networks import schloegl
from support.switches import slow_gene


def test_steering_keeps_totals_parity_and_ceilings():
    reactions = [
        gm.Reaction("-> 2 even", rate=1),
        gm.Reaction("2 even ->", rate=1),
        gm.Reaction("x -> y", rate=1),
        gm.Reaction("y -> x", rate=1),
        gm.Reaction("-> capped", propensity="30 - capped"),
        gm.Reaction("capped ->", rate=1),
    ]
    network, random = gm.Network(reactions, species={"even": 0, "x": 50, "y": 0, "capped": 0}), np.random.default_rng(0)
    targets = random.integers(100, size=(200, 4))
    even, x, y, capped = steer(network, np.tile(network.initial_state, (200, 1)), targets, random, shuffle=True).T
    assert (even % 2 == 0).all() and (x + y == 50).all() and capped.max() <= 30
    assert np.median(np.abs(even - targets[:, 0])) <= 1
    assert np.ptp(x) == 50


@pytest.mark.parametrize("speed", [1e-3, 1, 1e3])
def test_the_relaxation_time_ignores_slow_promoters_and_follows_the_unit(speed):
    settling = settle(gm.Simulator(slow_gene(1e-7, 1e-7, speed)), seed=0)
    assert settling.settled and settling.time == pytest.approx(1 / speed)


@pytest.mark.parametrize(("network", "threshold"), [(slow_gene(1e-9, 1e-9), 12), (schloegl(), 300)])
def test_varied_starts_find_the_basin_that_the_initial_state_never_sees(network, threshold):
    simulator = gm.Simulator(network)
    counts = varied_states(simulator, settle(simulator, 0), 0, np.zeros((0, len(network.species)), int), 16)[0][:, 0]
    assert (counts < threshold).any() and (counts > threshold).any()


def test_round_numbers():
    assert [round_number(value) for value in (0.0013, 0.3, 0.33, 8, 1.5e7)] == [0.001, 0.2, 0.5, 10, 2e7]
