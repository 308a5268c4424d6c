"""Weighted ensemble is exact: splitting, merging and branching change no average."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, poisson

from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
from ssa.weighted import ensemble as ensemble_module
from ssa.weighted.branching import Brancher, find_slow_reactions
from ssa.weighted.ensemble import Ensemble, Scheme, Walkers
from ssa.weighted.resampling import allocate, resample
from support.switches import slow_gene


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(-300, 0)), min_size=1, max_size=40), st.integers(6, 200))
def test_every_bin_keeps_its_weight_however_small(walkers, total):
    bins, weights = np.array([w[0] for w in walkers]), 10.0 ** np.array([w[1] for w in walkers])
    before = np.bincount(bins, weights, 6)
    counts = allocate(before, np.arange(6.0), total)
    parents, after = resample(bins, weights, counts, np.random.default_rng(0))
    assert len(parents) == total
    assert np.bincount(bins[parents], minlength=6).tolist() == counts.tolist()
    np.testing.assert_allclose(np.bincount(bins[parents], after, 6), before, rtol=1e-12)


def test_each_walker_passes_on_its_own_weight_on_average():
    bins, weights, random = (
        np.array([0, 1, 0, 1, 0]),
        np.array([0.5, 1e-200, 0.1, 3e-200, 0.02]),
        np.random.default_rng(0),
    )
    draws = [np.bincount(*resample(bins, weights, np.array([2, 3]), random), 5) / weights for _ in range(4000)]
    error = np.std(draws, axis=0) / np.sqrt(len(draws))
    assert (np.abs(np.mean(draws, axis=0) - 1) < 4 * error).all()
    assert error.max() < 0.07


@dataclass
class ByCount:
    """A bin for every third count of the protein, and each state of the promoter."""

    shape = (80, 1)

    def demand(self, slots, weights, parts):
        return parts

    def sorter(self):
        return lambda states, origins: (np.minimum(states[:, 0] // 3, 39) * 2 + states[:, 2], origins)


def replicas(network, start, slow, iterations, statistic):
    """The statistic's weighted mean after each iteration, shape (replicas, iterations, ...)."""
    ensemble, means = Ensemble(Simulator(network), Scheme(0.1, 600, ByCount(), slow)), []
    for replica in range(24):
        walkers, random = Walkers.start(np.array([start]), np.ones(1), np.zeros(1, int)), np.random.default_rng(replica)
        for _ in range(iterations):
            walkers = ensemble.step(walkers, random)
            means.append(walkers.weights @ statistic(walkers.states))
            assert walkers.weights.sum() == pytest.approx(1, rel=1e-12)
    return np.reshape(means, (24, iterations, -1))


def agrees(values, truth, precision):
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return bool((np.abs(values.mean(axis=0) - truth) < 4 * error).all() and (error < precision * truth).all())


def birth_death_agrees():
    """With the gene held on, the count from 10 is binomial survivors plus Poisson births, and ends Poisson(22)."""
    limits = np.array([20, 30, 40])
    tails = replicas(slow_gene(0, 0), [10, 0, 1], (), 120, lambda states: states[:, :1] >= limits)
    counts = np.arange(150)
    law = np.convolve(binom.pmf(counts, 10, np.exp(-1.5)), poisson.pmf(counts, 22 * (1 - np.exp(-1.5))))
    transient = np.array([law[limit:].sum() for limit in limits])
    return agrees(tails[:, 14], transient, 0.25), agrees(tails[:, 80:].mean(axis=1), poisson.sf(limits - 1, 22), 0.1)


def test_averages_match_the_transient_and_the_stationary_law_far_into_the_tail():
    assert birth_death_agrees() == (True, True)


def test_a_resampler_that_ignores_weights_fails_both(monkeypatch):
    def biased(bins, weights, _, counts, random):
        return resample(bins, np.ones(len(bins)), counts, random)[0], resample(bins, weights, counts, random)[1]

    monkeypatch.setattr(ensemble_module, "draw_children", biased)
    assert birth_death_agrees() == (False, False)


@pytest.mark.parametrize("rate", [1e-250, 1e-8, 0.04])
def test_branching_gives_a_slow_reaction_its_exact_chance(rate):
    network = slow_gene(rate, rate)
    assert find_slow_reactions(network, np.array([[2, 1, 0], [22, 0, 1]]), 0.1) == (0, 1)
    means = replicas(network, [2, 1, 0], (0, 1), 20, lambda states: states[:, 2:] / rate)
    truth = -np.expm1(-2 * rate * 2.0) / 2 / rate
    assert agrees(means[:, -1], truth, 0.02)
    assert not agrees(means[:, -1], 1.1 * truth, 0.02)


def test_competing_slow_reactions_each_get_their_own_chance():
    laws = [("-> y", "1e-9"), ("never -> w", "never"), ("-> z", "3e-12"), ("never -> y", "never")]
    species = {"x": 0, "y": 0, "w": 0, "z": 0, "never": 0}
    network = Network([Reaction(text, propensity=law) for text, law in laws], species=species)
    brancher, count = Brancher.of(Simulator(network), (0, 1, 2, 3)), 400_000
    states, weights, _ = brancher.advance(np.zeros((count, 5), np.int32), np.ones(count), 2.0, np.random.default_rng(0))
    np.testing.assert_allclose(weights @ states / count, [0, 2e-9, 0, 6e-12, 0], rtol=0.02)  # 4.5 standard errors.


def test_children_of_one_walker_part_ways():
    ensemble = Ensemble(Simulator(slow_gene()), Scheme(5.0, 600, ByCount()))
    walkers = ensemble.step(
        Walkers.start(np.array([[22, 0, 1]]), np.ones(1), np.zeros(1, int)), np.random.default_rng(0)
    )
    assert (walkers.parents == 0).all()
    assert len(np.unique(walkers.states[:, 0])) > 20


def test_branching_stays_exact_where_one_slow_reaction_is_too_fast_to_be_tried_evenly():
    reactions = [Reaction(f"-> {name}", rate=rate) for name, rate in (("a", 0.15), ("b", 0.01), ("c", 0.01))]
    simulator, count = Simulator(Network(reactions)), 200_000
    states, weights, _ = Brancher.of(simulator, (0, 1, 2)).advance(
        np.zeros((count, 3), np.int32), np.full(count, 1 / count), 1.0, np.random.default_rng(0)
    )
    np.testing.assert_allclose(weights @ states, [0.15, 0.01, 0.01], rtol=0.09)


def test_a_binding_is_not_slow_if_its_promoter_state_may_yet_meet_much_ligand():
    reactions = [Reaction("free + a -> bound", rate=1e-4), Reaction("bound -> free + a", rate=1e-4)]
    network = Network([*reactions, Reaction("-> a", rate=1)], species={"free": 1, "bound": 0, "a": 0})
    assert find_slow_reactions(network, np.array([[1, 0, 2], [0, 1, 3]]), 1.0) == (0, 1)
    assert find_slow_reactions(network, np.array([[1, 0, 2], [0, 1, 5000]]), 1.0) == (1,)
