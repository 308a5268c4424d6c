"""The compiled bins and cores are those that their definitions give."""

import numpy as np

from ssa.weighted.bin_mapper import LEVELS, BinMapper, Cores, Tessellation

RANDOM = np.random.default_rng(0)
CORES = Cores(
    columns=np.array([0, 2]),
    centres=np.array([[2.0, 7.0], [7.0, 2.0]]),
    axes=RANDOM.normal(size=(2, 2, 2)),
    radii=np.array([3.0, 3.0]),
    walls=RANDOM.normal(size=(2, 2, 2)),
    limits=np.ones((2, 2)),
)


def tessellation(cells):
    centres, slopes = RANDOM.uniform(0, 9, (cells, 2)), RANDOM.normal(size=(cells, 2))
    return Tessellation(
        np.array([[1, 0.2], [0, 0.8]]), centres, slopes, np.full(cells, 5.0), RANDOM.random((cells, LEVELS))
    )


GUIDE = BinMapper(CORES, (tessellation(7), tessellation(4)), np.array([3.0, 1.0]))
STATES, ORIGINS = RANDOM.integers(80, size=(3000, 3)).astype(np.int32), RANDOM.integers(3, size=3000)


def test_origins_change_in_cores_and_bins_are_levels_of_the_nearest_cell():
    bins, origins = GUIDE.sorter()(STATES, ORIGINS)
    assert 20 < (origins != ORIGINS).sum() < 1000
    for roots, before, after, found in zip(np.sqrt(STATES[:, [0, 2]]), ORIGINS, origins, bins, strict=True):
        if before == 2:  # It waits to be recycled.
            assert (after, found) == (2, 0)
            continue
        point = CORES.axes[1 - before] @ (roots - CORES.centres[1 - before])
        assert (after != before) == (point @ point <= 3 and (CORES.walls[1 - before] @ point <= 1).all())
        own, cell = GUIDE.tessellations[after], found // LEVELS
        distances = np.square(roots @ own.projection - own.centres).sum(axis=1)
        assert distances[cell] <= 1.001 * distances.min()
        assert found % LEVELS == int(np.clip(own.slopes[cell] @ roots + own.intercepts[cell], 0, LEVELS - 1))


def test_an_origin_gets_its_share_however_light_and_a_heavier_bin_more_of_it():
    slots, parts = np.array([0, 3, 1, 4]), np.ones(4)  # Bins 0 and 1, of origins 0 and 1.
    before = GUIDE.demand(slots, np.array([1, 1, 1e-200, 1e-200]), parts)
    after = GUIDE.demand(slots, np.array([1, 9, 1e-200, 1e-200]), parts)
    np.testing.assert_allclose([before[:2].sum(), before[2:].sum(), after[:2].sum()], [3, 1, 3])
    assert after[1] > before[1]


def test_a_guide_comes_back_from_its_arrays():
    again = BinMapper.from_arrays(GUIDE.arrays().__getitem__)
    np.testing.assert_array_equal(again.sorter()(STATES, ORIGINS), GUIDE.sorter()(STATES, ORIGINS))
    np.testing.assert_array_equal(again.values, GUIDE.values)
