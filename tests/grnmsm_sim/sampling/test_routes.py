import numpy as np
import pytest

from estimation.flux import kept_part
from grnmsm_sim.sampling.weighted.routes import TrainingRates


def square(rare=1e-12):
    """Two independent switches, and the unused last origin. `rare` is the rate of the slow one from origin 0."""
    rates = np.zeros((5, 5))
    rates[[0, 1, 2, 3], [1, 0, 3, 2]], rates[[2, 1, 3], [0, 3, 1]], rates[0, 2] = 1e-6, 1e-12, rare
    return rates


def after(*history):
    return TrainingRates(history, np.arange(5) < 4, linked=True)


def test_a_route_that_one_training_run_loses_still_matters():
    routes = after(square(), square(), square(1e-20))
    assert routes.relevance[0, 2] == pytest.approx(1)
    assert routes.collapsed.tolist() == [True, False, False, False, False]
    assert not routes.agreed


def test_a_route_that_never_mattered_is_let_go():
    routes = after(square(1e-17), square(1e-18), square(1e-25))
    assert routes.agreed
    assert not routes.collapsed.any()
    assert routes.exits[0, 2] == 0


@pytest.mark.parametrize("rare, kept", [(1e-12, 1), (5e-13, 0.5), (1e-19, 1e-7), (0, 0)])
def test_the_run_is_held_to_the_routes_of_its_training_runs(rare, kept):
    flux = (square(rare) * [[1e-9], [1], [0.3], [1e-4], [0]])[None, None, :4, :4]
    assert kept_part(flux, after(square(), square(), square()).exits) == pytest.approx(kept, rel=1e-3, abs=1e-12)
