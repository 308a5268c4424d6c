"""Chains: construction, and propagation against the dense exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

from estimation.chain import Chain
from estimation.errors import EstimationError


def random_generator(size, seed=0):
    rng = np.random.default_rng(seed)
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.2) + np.roll(np.eye(size), 1, axis=1)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def test_the_stationary_law_balances_the_generator():
    generator = random_generator(30)
    law = Chain.from_generator(generator).stationary
    assert law.sum() == pytest.approx(1)
    assert np.abs(law @ generator).max() < 1e-13


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(("stiffness", "tolerance"), [(0, 1e-11), (1e7, 0.1 / 16**3)])
def test_propagation_matches_the_exponential(backward, stiffness, tolerance):
    generator = random_generator(30)
    generator[:2, :2] += stiffness * np.array([[-1, 1], [1, -1]])
    steps = Chain.from_generator(generator).evolve(np.eye(30), 0.4, backward=backward)
    for time in (0.4, 0.8):
        expected = expm(time * generator)
        np.testing.assert_allclose(next(steps), expected if backward else expected.T, atol=tolerance)


def test_counts_are_not_symmetrised_and_step_by_whole_lags():
    counts = np.array([[8, 2, 0], [0, 5, 5], [1, 0, 9]])
    matrix = counts / 10
    chain = Chain.from_transitions(counts, lag=0.5)
    np.testing.assert_allclose(chain.matrix.toarray(), matrix)
    np.testing.assert_allclose(chain.propagate(np.eye(3), 1.5, backward=True), matrix @ matrix @ matrix)
    with pytest.raises(EstimationError, match="multiple of the lag"):
        chain.propagate(np.eye(3), 0.7)


def test_bad_matrices_are_refused():
    with pytest.raises(EstimationError, match="negative"):
        Chain.from_generator([[1, -1], [1, -1]])
    with pytest.raises(EstimationError, match="no transitions"):
        Chain.from_transitions([[1, 1], [0, 0]])
    with pytest.raises(EstimationError, match="reach"):
        Chain.from_generator([[-1, 1], [0, 0]]).spectrum(2)
