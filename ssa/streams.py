"""Keys of random streams: one for each seed and tuple of indices, whoever computes it and in whatever order."""

from enum import IntEnum
from hashlib import blake2b
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssa.errors import InputError

#: The increment and the (shift, multiplier) rounds of SplitMix64, by Steele, Lea and Flood.
GOLDEN = 0x9E3779B97F4A7C15
MIX_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
MIX_LAST_SHIFT = 31


class Stream(IntEnum):
    """The first index of each stage's random streams. Stored trajectories use their own numbers, which are smaller.

    A new stage takes a new value. The last five are aliases, so that a seed keeps giving the released numbers.
    They do no harm, since no command draws two estimates from one value.
    """

    SETTLING = 1 << 40
    SCATTERED_STARTS = (1 << 40) + 1
    PILOT = 1 << 41
    PLAIN_STARTS = 1 << 42
    TRAINING = 1 << 43
    REGIONS = 1 << 44
    WAITS = 1 << 45
    LOCAL_EQUILIBRIUM = 1 << 46
    PLANTING = 1 << 47
    HOLDING = 1 << 48
    TWIN = 1 << 49
    TRAPS = 1 << 50
    BASELINE_CELLS = 1 << 51
    SURVEY = 1 << 52
    TRANSIENT_SOURCE = TREATED_PILOT = PLANTING
    TREATED_CELLS = HOLDING
    TREATED_WALKERS = TWIN
    VARIANT_PILOT = SURVEY


def stream_keys(seed: int, *indices: ArrayLike) -> NDArray[np.uint64]:
    """Keys of independent random streams, as `Simulator.advance` takes them.

    A key is a hash of `seed` and the `indices`. Keys that differ in just one index are never equal; any other two are
    equal with probability 2^-64.

    Parameters
    ----------
    seed : int
        0 or more, of any size.
    *indices : int or array_like of int
        What tells the streams apart, such as the trajectories' numbers. They are broadcast against each other.

    Returns
    -------
    ndarray of uint64
        In the shape to which `indices` broadcast.

    Raises
    ------
    InputError
        If `seed` is negative, or it or an index is not an integer.

    Examples
    --------
    >>> stream_keys(1, range(32)).shape
    (32,)
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Use a whole number, 0 or more.")
    digest = blake2b(hex(int(seed)).encode(), digest_size=8).digest()
    keys = np.array(int.from_bytes(digest, "little"), dtype=np.uint64)
    with np.errstate(over="ignore"):
        for index in map(np.asarray, indices):
            if index.size and index.dtype.kind not in "iu":
                raise InputError(f"Streams are numbered by integers of at most 64 bits, not by {index.dtype}.")
            keys = mix(keys + mix((index.astype(np.uint64) + np.uint64(1)) * np.uint64(GOLDEN)))
    return np.asarray(keys)


def mix(word: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's hash. The numba kernels compile this same function, for one word."""
    for shift, multiplier in MIX_ROUNDS:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(multiplier)
    return word ^ (word >> np.uint64(MIX_LAST_SHIFT))
