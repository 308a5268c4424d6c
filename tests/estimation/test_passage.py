"""Mean first-passage times against a dense solve and closed forms."""

import numpy as np
import pytest

from estimation.chain import Chain
from support import chains


def test_matches_a_dense_solve_in_the_unit_of_the_lag():
    matrix = chains.circulating_blocks()
    expected = 0.5 * np.linalg.solve(np.eye(20) - matrix[:20, :20], np.ones(20))
    times = Chain.from_transitions(matrix, lag=0.5).passage_times(np.arange(24) >= 20)
    np.testing.assert_allclose(times, [*expected, 0, 0, 0, 0], rtol=1e-10)


@pytest.mark.parametrize("barriers", [(5,), (20,), (200,), (60, 30, 90)])
def test_stays_accurate_however_rare(barriers):
    up, down = chains.wells(*barriers)
    times = chains.scan(up, down).passage_times(np.arange(len(up) + 1) == len(up))
    expected = [chains.ladder_time(up, down, start, len(up)) for start in range(len(up) + 1)]
    np.testing.assert_allclose(times, expected, rtol=1e-6)
