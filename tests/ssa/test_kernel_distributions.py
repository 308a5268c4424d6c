"""Every kernel against closed forms, the master equation and the plain direct method."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from grnmsm_sim.models.builtin import BUILT_IN
from ssa.kernels.birth_death import find_pools
from ssa.kernels.choice import KERNELS
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from ssa.simulator import Simulator
from ssa.streams import stream_keys
from support.direct_method import direct_method, fit, master_equation

every_kernel = pytest.mark.parametrize("kernel", KERNELS)
RIGHT, WRONG = 1e-4, 1e-8  # The p-values above and below which a fit is taken for one or the other.


def sample(network, kernel, duration, count=40_000, frames=1, **options):
    simulator = Simulator(network, kernel=kernel, **options)
    starts = np.tile(network.initial_state, (count, 1))
    return simulator.advance(starts, stream_keys(1, np.arange(count)), duration / frames, frames=frames)[:, -1]


def mass_action(rates, **arguments):
    return Network([Reaction(equation, rate=rate) for equation, rate in rates.items()], **arguments)


@every_kernel
@pytest.mark.parametrize(("start", "births", "duration"), [(0, 3, 0.05), (5, 10, 1), (200, 60, 0.3), (60, 25, 2)])
def test_birth_and_death(kernel, start, births, duration):
    network = mass_action({"-> x": births, "x -> trash": "k"}, species={"x": start}, parameters={"k": 1})
    counts, survival = np.arange(400), np.exp(-duration)
    law = np.convolve(stats.binom.pmf(counts, start, survival), stats.poisson.pmf(counts, births * (1 - survival)))
    states = sample(network, kernel, duration)
    assert fit(states[:, 0], counts, law[:400]) > RIGHT
    assert fit(states.sum(axis=1) - start, counts, stats.poisson.pmf(counts, births * duration)) > RIGHT
    if start:
        assert fit(sample(network.with_values(k=1.05), kernel, duration)[:, 0], counts, law[:400]) < WRONG


@pytest.mark.parametrize(("start", "births"), [(0, 11), (0, 1e3), (0, 1e9), (30, 0), (5_000, 0), (2_000_000_000, 0)])
def test_bulk_draws_of_any_size(start, births):
    network = mass_action({"-> x": births, "x ->": 0.6 * (start > 0)}, species={"x": start})
    law = stats.binom(start, np.exp(-0.6)) if start else stats.poisson(births)
    edges = np.unique(law.ppf(stats.norm.cdf(np.linspace(-4, 4, 60))))
    bins = np.searchsorted(edges, sample(network, "thinning", 1.0, 300_000)[:, 0])
    assert fit(bins, np.arange(len(edges) + 1), np.diff([0, *law.cdf(edges), 1])) > RIGHT


@every_kernel
def test_telegraph(kernel):
    rates = {"off -> on": "a", "on -> off": 1.5, "on -> on + m": 20, "m ->": 1}
    network = mass_action(rates, species={"m": 0, "off": 1}, parameters={"a": 0.7})
    n = np.arange(70)  # Peccoud and Ycart's stationary law.
    law = 20.0**n / special.factorial(n) * special.poch(0.7, n) / special.poch(2.2, n)
    law *= special.hyp1f1(0.7 + n, 2.2 + n, -20)
    assert fit(sample(network, kernel, 15, 20_000, frames=3)[:, 0], n, law) > RIGHT
    assert fit(sample(network.with_values(a=0.8), kernel, 15, 20_000)[:, 0], n, law) < WRONG


@every_kernel
def test_dimerisation(kernel):
    network = mass_action({"2 a -> d": 0.2, "d -> 2 a": 1}, species={"d": 0, "a": 20})
    dimers = np.arange(11)
    law = 0.1**dimers / special.factorial(dimers) / special.factorial(20 - 2 * dimers)  # By detailed balance.
    assert fit(sample(network, kernel, 8)[:, 0], dimers, law) > RIGHT
    squared = network.replace(reactions=[Reaction("2 a -> d", propensity="0.1*a*a*(a>1)"), network.reactions[1]])
    assert fit(sample(squared, kernel, 8)[:, 0], dimers, law) < WRONG


def _gene(*reactions, start, **species):
    common = [Reaction("off -> off + p", rate=20), Reaction("on -> on + p", rate=300), Reaction("p ->", rate=1)]
    return Network([*common, *reactions], species={"p": start, "off": 1, "on": 0, **species}, parameters={"h": 1})


# Name: the network, with a parameter h to get wrong; its greatest count; and how many pools it has.
SMALL = {
    "dimer binds": (
        _gene(Reaction("off + 2 p -> on", rate="h*1e-3"), Reaction("on -> off + 2 p", rate=4), start=60),
        400,
        1,
    ),
    "hill switches": (
        _gene(
            Reaction("off -> on", propensity="h*6*off/(1 + (p/150)^2.5)"),
            Reaction("on -> off", propensity="5*on*p^2/(150^2 + p^2)"),
            start=330,
        ),
        480,
        1,
    ),
    "bursts and regulated decay": (
        _gene(
            Reaction("off + 4 p -> on + 3 p", rate="h*1e-6"),
            Reaction("on -> off + 18 p", rate=3),
            Reaction("on + p -> on", rate=6),
            start=100,
        ),
        400,
        1,
    ),
    "messenger": (
        Network(
            [
                Reaction("-> m", propensity="h*3*(m<3)/(1 + m)"),
                *mass_action({"m ->": 2, "m -> m + p": 30, "p ->": 1}).reactions,
            ],
            parameters={"h": 1},
        ),
        150,
        1,
    ),
    "heterodimer": (
        mass_action(
            {"free -> free + a": 12, "-> b": 8, "a ->": 1, "b ->": 2}
            | {"free + a + b -> bound": "h*0.2", "bound -> free + a + b": 3},
            species={"free": 1, "b": 6},
            parameters={"h": 1},
        ),
        40,
        2,
    ),
}


@cache
def exact(name):
    return master_equation(SMALL[name][0], 1.5, SMALL[name][1])


@every_kernel
@pytest.mark.parametrize("name", SMALL)
def test_master_equation(kernel, name):
    network, _, pools = SMALL[name]
    assert len(find_pools(network)) == pools
    assert fit(sample(network, kernel, 1.5, 20_000), *exact(name)) > RIGHT
    assert fit(sample(network.with_values(h=1.3), kernel, 1.5, 20_000), *exact(name)) < WRONG


@pytest.mark.verify
@every_kernel
@pytest.mark.parametrize("name", SMALL)
def test_master_equation_closely(kernel, name):
    assert fit(sample(SMALL[name][0], kernel, 1.5, 500_000, frames=2), *exact(name)) > RIGHT


def differ(one, other):
    """The least p-value of any species, allowing for their number."""
    return stats.ks_2samp(one, other, method="asymp").pvalue.min() * one.shape[1]


@pytest.fixture(scope="module")
def misa():
    """The network, and its states by the direct method."""
    network = BUILT_IN["misa"].build("misa").with_values(hr=1e-2, fr=0.5)
    return network, direct_method(network, 3, 20_000, seed=1)


@every_kernel
def test_misa_against_the_direct_method(kernel, misa):
    network, reference = misa
    assert differ(sample(network, kernel, 3, 20_000), reference) > RIGHT
    assert differ(sample(network.with_values(g1=18), kernel, 3, 20_000), reference) < WRONG


@pytest.mark.parametrize("count", [1_000, pytest.param(20_000, marks=pytest.mark.verify)])
def test_pluripotency_by_thinning_against_every_event(count):
    network = BUILT_IN["pluripotency"].build("pluripotency").with_values(OCT4=1500, SOX2=1500, NANOG=800)
    reference = sample(network, "table", 0.4, count)
    assert differ(sample(network, "thinning", 0.4, 10_000), reference) > RIGHT
    assert differ(sample(network.with_values(h=2e-5), "thinning", 0.4, 10_000), reference) < WRONG


@every_kernel
def test_many_species_and_large_steps(kernel):
    steps = [1, 2, 7, 1_000, 1_000_000] * 4
    reactions = [Reaction(({}, {f"s{i}": step}), rate=0.2 * (i + 1)) for i, step in enumerate(steps)]
    events, left_over = np.divmod(sample(Network(reactions), kernel, 1, 10_000), steps)
    means = 0.2 * np.arange(1, 21)
    assert not left_over.any()
    assert (abs(events.mean(axis=0) - means) < 4.5 * np.sqrt(means / 10_000)).all()


@every_kernel
@pytest.mark.parametrize("place", [pytest.param(0, marks=pytest.mark.verify), 2])
def test_a_rare_reaction_fires_at_its_rate(kernel, place):
    """At 1e-6 of the total, where single precision would be far off. Finer than that cannot be sampled here."""
    reactions = [Reaction("a -> b", rate=1), Reaction("b -> a", rate=1)]
    reactions.insert(place, Reaction("a -> a + 2 rare", rate=2e-6))
    duration = 1e6 if kernel == "lanes" else 2e5
    fired = sample(Network(reactions, species={"rare": 0, "a": 1}), kernel, duration, 100)[:, 0].sum() / 2
    assert abs(fired - 1e-4 * duration) < 4 * np.sqrt(1e-4 * duration)


@every_kernel
def test_muted_reactions_never_fire(kernel):
    network = mass_action({"-> x": 5, "x ->": 1, "x -> y": 2}, species={"x": 0, "y": 0})
    states, counts = sample(network, kernel, 1, muted=[2]), np.arange(40)
    assert not states[:, 1].any()
    assert fit(states[:, 0], counts, stats.poisson.pmf(counts, 5 * (1 - np.exp(-1)))) > RIGHT
