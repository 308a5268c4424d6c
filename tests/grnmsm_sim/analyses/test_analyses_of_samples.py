"""The analyses on a sampled result give what they give on the exact one."""

import numpy as np
import pytest

import grnmsm_sim as gm
from support.networks import network, telegraph


@pytest.fixture(scope="module")
def results():
    return gm.run(telegraph(), seed=1), gm.exact(telegraph())


def test_the_comparison_tells_right_from_wrong(results):
    assert gm.compare(*results).agree
    faster = network(("off -> on", 0.01), ("on -> off", 0.036), ("on -> on + a", 20), ("-> a", 2), ("a ->", 1), off=1)
    assert not gm.compare(results[0], gm.exact(faster)).agree


def test_landscapes_and_eigenvectors(results):
    edges = np.arange(-0.5, 60, 4)
    sampled, exact = (gm.landscape(result, "a", bins=edges).probability for result in results)
    np.testing.assert_allclose(sampled, exact, atol=0.02)
    sampled, exact = (abs(gm.project_eigenvector(result, 1, bins=edges).values) for result in results)
    np.testing.assert_allclose(sampled, exact, atol=0.03)


def test_relaxation_autocorrelation_and_flux(results):
    curves = gm.relaxation(results[0], {"on": 1, "a": 20}, trajectories=0)
    np.testing.assert_allclose(curves.full[:, 0], 0.25 + 0.75 * np.exp(-0.04 * curves.times), atol=0.02)
    assert gm.autocorrelation(results[0], "on", trajectories=0).relaxation_times["full"] == pytest.approx(25, rel=0.06)
    assert gm.reactive_flux(results[0], "on==1", "off==1").rate == pytest.approx(0.03, rel=0.1)


def test_another_resolution_comes_from_the_store(results):
    assert gm.nesting(results[0], gm.coarse_grain(results[0], 1)).groups == {"All": ("Hi", "Lo")}


@pytest.mark.verify
def test_a_sampled_sweep_repeats_with_its_seed():
    first, second = (gm.sweep("ets", {"f": [0.01, 0.02]}, method="ssa", seed=1, workers=n) for n in (1, 2))
    assert first.to_pandas().equals(second.to_pandas())
    for sampled in first.results:
        assert gm.compare(sampled, gm.exact(sampled.network)).agree
