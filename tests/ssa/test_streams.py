"""Keys of random streams."""

import numpy as np
import pytest

from ssa.errors import InputError
from ssa.streams import stream_keys


def test_a_key_depends_on_its_own_indices_alone():
    grid = stream_keys(7, np.arange(5)[:, None], np.arange(3))
    assert grid.shape == (5, 3)
    assert grid.dtype == np.uint64
    assert grid[4, 2] == stream_keys(7, 4, 2) == stream_keys(np.int32(7), np.uint8(4), [2])[0]


def test_keys_differ_across_seeds_indices_and_their_order():
    numbers = np.arange(100)
    keys = [stream_keys(seed, numbers[:, None], numbers).ravel() for seed in (0, 1, 2**64, 2**200)]
    keys = np.concatenate([*keys, stream_keys(0, numbers), [stream_keys(0)]])
    assert len(np.unique(keys)) == len(keys)


def test_neighbouring_keys_differ_in_half_of_their_bits():
    keys = stream_keys(0, np.arange(40_001))
    flips = ((keys[1:] ^ keys[:-1])[:, None] >> np.arange(64, dtype=np.uint64)) & 1
    assert abs(flips.mean(axis=0) - 0.5).max() < 4.5 * 0.5 / 200


@pytest.mark.parametrize("arguments", [(-1, 0), (1.5, 0), (1, [0.5])])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        stream_keys(*arguments)
