import numpy as np
import pytest

from estimation.chain import Chain
from estimation.importance import importance


@pytest.mark.parametrize("height", [10, 60])
def test_every_step_up_an_even_slope_matters_alike_however_high(height):
    """Each step towards the middle of the chain is e times less likely than the step back."""
    up, down = np.r_[np.full(height, 1 / np.e), np.ones(height)], np.r_[np.ones(height), np.full(height, 1 / np.e)]
    generator = np.diag(up, 1) + np.diag(down, -1)
    chain = Chain.from_generator(generator - np.diag(generator.sum(axis=1)))
    spectrum = chain.spectrum(2)
    shares = importance(chain, spectrum.stationary, spectrum.basis(2)[:, 1:], np.array([0, 2 * height]))
    np.testing.assert_allclose(shares[2 : height - 2], 1 / (2 * height), rtol=0.25)
