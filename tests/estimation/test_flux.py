import numpy as np
import pytest

from estimation.compiled import add_departures
from estimation.flux import crossing_flux, evenness, relevance
from estimation.sources import WeightedSource


def crossing(weights, into=None):
    """Two walkers stay in their basins, and each sends a child of the given weight to the other in every iteration."""
    shape = (*weights.shape[:2], 4)
    origins, parents = np.broadcast_to([0, 1, 1, 0], shape), np.broadcast_to([0, 1, 0, 1], shape)
    weights = np.concatenate([np.ones_like(weights), weights], axis=2)
    source = WeightedSource(np.zeros((*shape, 1)), weights, parents, origins, 1.0, range(shape[0]), range(shape[1]))
    return evenness(crossing_flux(source, 2, lambda function, calls: [function(*call) for call in calls]), into)


def test_bursts_show_in_either_direction_however_small_the_flux():
    steady = np.ones((5, 100, 2)) * [1e-3, 1e-40]
    assert crossing(steady) == pytest.approx(1, abs=0.02)
    for direction in (0, 1):
        bursts = steady.copy()
        bursts[0, 50, direction] *= 4500
        assert crossing(bursts) == pytest.approx(0.1, abs=0.01)
        assert crossing(bursts, into=1 - direction) < 0.11 < 0.9 < crossing(bursts, into=direction)


def test_a_flux_that_is_only_sparse_is_even():
    sparse = np.random.default_rng(0).poisson(0.2, (10, 128, 2)) + 1e-30
    assert crossing(sparse * 1e-9) == 1
    assert crossing(sparse * np.random.default_rng(1).lognormal(0, 2, sparse.shape) * 1e-9) < 0.01


def test_a_route_matters_unless_there_is_a_wider_way_round():
    flux = np.array([[0, 1e-9, 1e-12], [1e-9, 0, 1e-3], [1e-12, 1e-3, 0]])
    np.testing.assert_allclose(relevance(flux), [[0, 1, 1e-3], [1, 0, 1], [1e-3, 1, 0]])


def test_departures_are_credited_to_the_parents_origin():
    origins, parents = np.array([[0, 1, 0], [1, 1, 0]], np.int32), np.array([[-1, -1, -1], [0, 1, -1]], np.int32)
    add_departures(sums := np.zeros((1, 2, 2)), origins, parents, np.array([[0.3, 0.7, 0], [0.3, 0.7, 0]]))
    assert sums.tolist() == [[[0.3, 0.7], [0.3, 0]]]
