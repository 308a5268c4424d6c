"""Runs with no options on networks that are large, or whose switches are rare, against exact answers."""

from collections import Counter

import pytest

import grnmsm_sim as gm
from support.model_files import codes
from support.switches import product, random_switches, toggle, within

pytestmark = pytest.mark.verify


def check_timescales(result, truths, precision):
    print(result, truths, sep="\n")
    assert result.reliable and len(result.names) == len(truths) + 1
    for found, truth in zip(result.timescales, truths, strict=False):
        assert within(found, truth, precision)
        assert not within(found, truth * (1 + 6 * precision), precision)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_product_of_three_switches(seed):
    network, truths = product(*random_switches(3, seed))
    check_timescales(gm.run(network, seed=seed, budget=120), truths, 0.08)


def test_a_product_with_a_switch_that_needs_weighted_ensemble():
    network, truths = product((64, 61, 9, 3), (36, 35, 9, 2))
    result = gm.run(network, seed=3, budget=120)
    assert result.method == "we" and truths[0] > 1e7
    check_timescales(result, truths, 0.2)


def test_slow_coordinates_agree_with_the_exact_path_on_three_coupled_genes():
    genes = [(*"abc", 18), (*"bca", 17.5), (*"cab", 17)]
    laws = [f"=> {x}; 0.5 + {top}/(1 + ({y}/4)^3 + ({z}/4)^3); {x} => ; {x}" for x, y, z, top in genes]
    network = gm.load("\n".join([*laws, "a = 18; b = 1; c = 1"]))
    result, exact = gm.run(network, seed=4, discretization="slow"), gm.exact(network, max_count=38)
    assert result.provenance["discretization"] == "slow coordinates"
    check_timescales(result, [t.value for t in exact.timescales[:2]], 0.04)
    assert gm.compare(result, exact).agree


@pytest.mark.parametrize(
    ("switch", "budget"), [((90, 88, 30, 4), 60), ((440, 430, 25, 1.5), 60), ((300, 295, 25, 2), 180)]
)
def test_rare_toggles_of_other_shapes(switch, budget):
    network = toggle(*switch)
    result, truth = gm.run(network, seed=5, budget=budget), gm.exact(network).timescales[0].value
    assert result.method == "we"
    check_timescales(result, [truth], 0.1)


def test_a_step_too_long_for_the_barrier_is_not_called_reliable():
    store = gm.weighted_ensemble(toggle(90, 88, 30, 4), dt=0.25, walkers=800, time=1000, seed=5)
    result = gm.analyze(store)
    assert not result.reliable and "uneven-flux" in codes(result)


def test_slow_promoters_by_weighted_ensemble():
    network = gm.load("exmisa", ha=1e-8, fa=1e-8)
    result = gm.run(network, seed=6, sampler="we", budget=120)
    check_timescales(result, [6.8254e7, 4.1615e7, 1.0049e7], 0.1)
    assert gm.compare(result, gm.exact(network)).agree


@pytest.mark.parametrize("fr", [5e-4, 1e-3, 5e-3, 1e-2, 1.5e-2])
def test_sampling_gives_the_papers_figure_7(fr):
    network = gm.load("misa", fr=fr)
    result, exact = gm.run(network, lag=5, seed=7, precision=0.007, budget=300), gm.exact(network, lag=5)
    shares = {path.states: path.probability for path in result.pathways("Hi/Lo", "Lo/Hi")}
    assert result.reliable
    for path in exact.pathways("Hi/Lo", "Lo/Hi"):
        print(path.states, path.probability, shares[path.states])
        assert within(shares[path.states], path.probability.value, 0.2)
    for state in exact.macrostates:
        assert within(result[state.name].probability, state.probability.value, 0.1)


def test_misa_simulated_by_rebop():
    rebop = pytest.importorskip("rebop")
    network, peer = gm.load("misa"), rebop.Gillespie()
    for index, reaction in enumerate(network.reactions):
        reactants, products = (list(Counter(side).elements()) for side in (reaction.reactants, reaction.products))
        least = [reactants.count(name) for name in network.species]
        rate = network.propensities(least)[index] / max(least)  # rebop does not halve a dimer's n(n - 1).
        peer.add_reaction(float(rate), reactants, products)
    start = dict(zip(network.species, network.initial_state.tolist(), strict=True))
    runs = [peer.run(start, tmax=1e5, nb_steps=50_000, rng=seed) for seed in range(20)]
    check_timescales(gm.analyze(runs), [95.472, 49.438, 30.762], 0.08)
