"""The compiled ensemble takes the very steps of the plain one, whose exactness test_ensemble.py shows."""

import numpy as np
import pytest

from ssa.errors import SimulationError
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
from ssa.streams import GOLDEN, mix, stream_keys
from ssa.weighted.bin_mapper import LEVELS, BinMapper, Cores, Tessellation
from ssa.weighted.compiled import CompiledEnsemble
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers

SIZE = 50
KEYS = stream_keys(1, np.arange(40))
START = Walkers.start(np.full((SIZE, 2), 9), np.geomspace(1, 1e-200, SIZE), np.zeros(SIZE, int))


def mapper():
    """Two cores on the count of a, so near that walkers often change origin."""
    centres, axes = np.array([[2.6], [3.6]]), np.ones((2, 1, 1))
    cores = Cores(np.array([0]), centres, axes, np.full(2, 0.04), np.zeros((2, 1, 1)), np.ones((2, 1)))
    values = np.arange(2.0 * LEVELS).reshape(2, LEVELS)
    tessellation = Tessellation(np.eye(1), centres, np.full((2, 1), 4.0), np.array([-6.0, -9.0]), values)
    return BinMapper(cores, (tessellation, tessellation), np.array([1.0, 2.0]))


def network(*more):
    reactions = [Reaction("-> a", rate=10), Reaction("a ->", rate=1), Reaction("a -> a + b", rate=1)]
    return Network([*reactions, Reaction("b ->", rate=1), *more], species={"a": 9, "b": 9})


class Counter:
    """The compiled ensemble's random numbers, in the guise of a generator."""

    def __init__(self, key):
        self.last, self.bit_generator = key, self

    def random_raw(self, count):
        words = self.last + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(GOLDEN)
        self.last = words[-1]
        return words

    def random(self, count):
        return (mix(self.random_raw(count)) >> np.uint64(11)) * 2.0**-53


def empty_rows(length):
    others = [np.zeros((length, SIZE), kind) for kind in (np.float64, np.int32, np.int8, np.int8)]
    return [np.zeros((length, SIZE, 2), np.int32), *others]


@pytest.mark.parametrize(("kernel", "dt", "length"), [("lanes", 0.2, 40), ("table", 0.2, 40), ("lanes", 5000, 2)])
def test_it_takes_the_steps_of_the_plain_ensemble(kernel, dt, length):
    simulator, scheme, rows = Simulator(network(), kernel=kernel), Scheme(dt, SIZE, mapper()), empty_rows(length)
    walkers = START
    for span in (slice(length // 2), slice(length // 2, length)):  # As a run that is resumed.
        walkers = CompiledEnsemble(simulator, scheme).run(
            walkers, KEYS[span], [part[span] for part in rows], lambda: False
        )
    plain, walkers = Ensemble(simulator, scheme), START
    for row in range(length):
        walkers = plain.step(walkers, Counter(KEYS[row]))
        for part, values in zip(rows, vars(walkers).values(), strict=True):
            np.testing.assert_array_equal(part[row], values)
    assert set(rows[3].ravel()) == {0, 1}


def test_a_fault_is_explained():
    ensemble = CompiledEnsemble(
        Simulator(network(Reaction("b ->", propensity="50", name="drain"))), Scheme(1, SIZE, mapper())
    )
    with pytest.raises(SimulationError, match="negative"):
        ensemble.run(START, KEYS, empty_rows(40), lambda: False)


def test_it_can_be_stopped_between_long_steps():
    answers, rows = iter([False, False, True]), empty_rows(40)
    ensemble = CompiledEnsemble(Simulator(network(), kernel="lanes"), Scheme(5000, SIZE, mapper()))
    assert ensemble.run(START, KEYS, rows, lambda: next(answers)) is None
    assert rows[1].any(axis=1).sum() == 1
