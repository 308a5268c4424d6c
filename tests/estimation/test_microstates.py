"""Placing cells, assigning states, and finding slow coordinates."""

import numpy as np

from estimation.clustering import place_microstates
from estimation.coordinates import slow_coordinates
from estimation.microstates import Microstates
from estimation.sources import PlainSource, WeightedSource


def sample(size=20_000):
    random = np.random.default_rng(0)
    promoter = random.integers(2, size=size)
    return np.column_stack([random.poisson(30 + 60 * promoter), random.poisson(50, size), promoter]).astype(np.int32)


def test_few_states_are_kept_exact():
    states = np.random.default_rng(0).integers(5, size=(5000, 2), dtype=np.int32)
    cells = place_microstates(states, 100, features=[0, 1])
    assert (cells.kind, cells.size) == ("exact", 25)
    assert len(np.unique(np.column_stack([states, cells.assign(states)]), axis=0)) == 25


def test_bins_keep_promoter_states_apart_and_take_the_nearest_centre():
    states = sample()
    cells = place_microstates(states, 60, features=[0, 1], keys=[2], least_frames=30)
    labels = cells.assign(states)
    assert cells.kind == "bins"
    assert np.bincount(labels).min() >= 30
    promoter = np.repeat(cells.keys[:, 0], np.diff(cells.offsets))
    assert (promoter[labels] == states[:, 2]).all()
    distances = np.square(cells.coordinates(states)[:, None] - cells.centres).sum(axis=2)
    distances[promoter != states[:, 2:]] = np.inf
    np.testing.assert_allclose(distances[np.arange(len(states)), labels], distances.min(axis=1), rtol=1e-3, atol=1e-5)
    assert cells.assign([[30, 50, 2]]).tolist() == [-1]


def test_a_rare_region_gets_more_cells_than_its_share_of_the_frames():
    random = np.random.default_rng(0)
    states = np.vstack([random.poisson(400, (99_000, 2)), random.poisson(1600, (1000, 2))]).astype(np.int32)
    cells = place_microstates(states, 100, features=[0, 1])
    assert len(np.unique(cells.assign(states[-1000:]))) >= 8


def test_dropping_the_last_key_keeps_each_centre():
    cells = place_microstates(sample(), 40, features=[0, 1], keys=[2])
    merged, numbers = cells.without_last_key()
    assert (merged.centres[numbers] == cells.centres).all()
    assert merged.assign([[30, 50]])[0] >= 0


def hidden_switch(random, shape, chance=0.01):
    """Column 0 follows a slow switch. Column 1 is louder, but noise; column 2 is constant."""
    switch = np.cumsum(random.random(shape) < chance, axis=1) % 2
    noise = random.poisson(random.integers(1, 900, shape))
    return np.stack([random.poisson(20 + 20 * switch), noise, np.full(shape, 7)], -1).astype(np.int32)


def test_slow_coordinates_find_the_slow_gene_and_not_the_loud_one():
    found = slow_coordinates(PlainSource.of([hidden_switch(np.random.default_rng(0), (20, 3000))], 1.0), [0, 1, 2], 2)
    assert found.directions.shape == (3, 2)
    assert found.correlations[0] > 0.6 > 0.05 > found.correlations[1]
    assert abs(found.directions[0, 0]) > 100 * np.abs(found.directions[1:, 0]).max()


def test_slow_coordinates_honour_walker_weights():
    random = np.random.default_rng(0)
    real = hidden_switch(random, (20, 2000))
    states = np.concatenate([real, real[..., [1, 0, 2]]]).transpose(1, 0, 2)[None]  # Half have the genes swapped.
    parents = np.broadcast_to(np.arange(40, dtype=np.int32), (1, 2000, 40))
    one_cell = Microstates.of_states([[0, 0, 7]], [2])
    for heavy, gene in ((slice(0, 20), 0), (slice(20, 40), 1)):
        weights = np.full((1, 2000, 40), 1e-9)
        weights[..., heavy] = 1
        source = WeightedSource(states, weights, parents, np.zeros((1, 2000, 40), np.int8), 1.0, [0], range(2000))
        assert np.abs(slow_coordinates(source, [0, 1], 2, strata=one_cell).directions[:, 0]).argmax() == gene
