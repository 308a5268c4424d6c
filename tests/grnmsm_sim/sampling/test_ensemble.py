"""Weighted ensemble and rates, end to end, against exact answers."""

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.sampling.weighted.bins import stored_bins
from support import control
from support.model_files import codes
from support.switches import product, slow_gene, toggle, within

RARE = toggle(64, 61, 9, 3)


@pytest.fixture(scope="module")
def rare():
    return gm.run(RARE, seed=1, precision=0.15)


@pytest.fixture(scope="module")
def exact():
    return gm.exact(RARE)


def test_run_moves_to_weighted_ensemble_by_itself_and_is_right(rare, exact):
    assert exact.timescales[0].value > 1e7
    assert (rare.method, rare.reliable, rare.names) == ("we", True, exact.names)
    assert "weighted-ensemble" in codes(rare)
    assert within(rare.timescales[0], exact.timescales[0].value, 0.2)
    assert within(rare["Lo/Hi"].probability, exact["Lo/Hi"].probability.value, 0.3)
    assert within(rare["Hi/Lo"].lifetime, exact["Hi/Lo"].lifetime.value, 0.3)


def test_longer_lags_follow_the_ancestry(rare, exact):
    np.testing.assert_allclose(rare.evidence.implied_timescales.plain.value[:, 0], exact.timescales[0].value, rtol=0.35)
    again = gm.analyze(rare.provenance["store"], lag=3 * rare.lag)
    assert again.lag == pytest.approx(3 * rare.lag)
    assert within(again.plain_timescales[0], exact.timescales[0].value, 0.3)


def test_its_sensitivities_are_the_solved_ones(rare):
    answer, truth = gm.sensitivity(rare, workers=1), control.values(gm.sensitivity(RARE, sampler="exact"))
    assert (answer.method, answer.reliable) == ("we", True)
    assert control.error(answer, truth) < 0.05
    wrong = {name: {key: 1.15 * value for key, value in row.items()} for name, row in truth.items()}
    assert control.error(answer, wrong) > 0.05


def test_the_store_conserves_weight_and_traces_whole_switches(rare):
    store = gm.open(rare.provenance["store"])
    data = store.to_xarray().isel(replica=0)
    np.testing.assert_allclose(data["weight"].sum("walker"), 1, rtol=1e-9)
    lineage = gm.switching_trajectories(store, 1)[0]
    assert lineage.origins[-1] != lineage.origins[-2]
    assert len(lineage.times) == len(lineage.states)
    assert np.abs(np.diff(lineage.states, axis=0)).max() < 30  # One trajectory, not a splice of several.


@pytest.mark.verify
def test_a_slow_reaction_is_branched_on():
    result = gm.run(slow_gene(3e-12, 1e-12), seed=2, precision=0.1)
    assert result.reliable and result.provenance["settings"]["slow_reactions"] == [0, 1]
    assert within(result.timescales[0], 2.5e11, 0.1)
    assert within(result["Lo"].probability, 0.25, 0.1)


@pytest.mark.parametrize(
    "bins", [pytest.param("a-b", marks=pytest.mark.verify), {"a": [3, 6, 9, 12, 15, 20, 25, 30, 40], "b": 20}]
)
def test_users_own_bins(exact, bins):
    store = gm.weighted_ensemble(RARE, bins=bins, walkers=1000, replicas=6, time=60, seed=3)
    assert store.committed[0] == 6 and store.times[-1] >= 60
    assert abs(np.log(gm.analyze(store).timescales[0].value / exact.timescales[0].value)) < np.log(2)


@pytest.mark.parametrize(
    ("network", "source", "target", "sampler", "method"),
    [
        (slow_gene(), "a<=4", "a>=20", None, "ssa"),
        (slow_gene(0, 0), "a<=3", "a>=8", "ssa", "ssa"),  # A brief touch, which frames alone would miss.
        pytest.param(slow_gene(0, 0), "a<=3", "a>=18", None, "we", marks=pytest.mark.verify),
        (RARE, "a-b>=30", "b-a>=30", "we", "we"),
    ],
)
def test_rates_agree_with_the_master_equation(network, source, target, sampler, method):
    truth = gm.rate(network, source, target, sampler="exact").mfpt
    found = gm.rate(network, source, target, sampler=sampler, precision=0.12, seed=4)
    assert truth.low == truth.high
    assert (found.method, found.reliable) == (method, True)
    assert within(found.mfpt, truth.value, 0.2)
    assert not within(found.mfpt, 2 * truth.value, 0.2)


@pytest.mark.parametrize(("source", "known"), [("off==1", True), ("idle==1", False)])
def test_a_source_of_two_phenotypes_needs_switches_between_those_two_only(source, known):
    frozen = slow_gene(1e-12, 1e-12)
    steps = [("idle -> busy", 0.02), ("busy -> idle", 0.02), ("busy -> busy + b", 20), ("-> b", 2), ("b ->", 1)]
    reactions = [*frozen.reactions, *(gm.Reaction(text, rate=rate) for text, rate in steps)]
    network = gm.Network(reactions, species={"a": 2, "off": 1, "idle": 1})
    target = "on==1" if known else "busy==1"
    found = gm.rate(network, source, target, sampler="ssa", budget=2, precision=0.2, seed=5)
    assert ("uncertain-source" not in codes(found)) == known


@pytest.mark.verify
def test_bins_among_many_species_resolve_the_rare_switch():
    network, _ = product((64, 61, 9, 3), (36, 35, 9, 2))
    store = gm.weighted_ensemble(network, walkers=1500, replicas=1, time=5, seed=1, budget=30)
    mapper = stored_bins(store)
    assert store.dt <= 0.2
    origin = mapper.sorter()(np.array([[64, 1, 35, 2]]), np.array([0]))[1]
    climb = np.array([[64 - 5 * step, 1 + step, 35, 2] for step in range(10)])
    values = mapper.values[mapper.sorter()(climb, origin.repeat(10))]
    assert values.max() > 1e3 * values[0]
    easy_top = np.array([[64, 1, 12, 12]] * 4)  # It is in no core.
    assert mapper.sorter()(easy_top, np.arange(4))[1].tolist() == [0, 1, 2, 3]


def test_a_rate_takes_a_number_of_walkers(tmp_path):
    gm.rate(slow_gene(), "off==1", "on==1", walkers=123, precision=0.5, budget=3, seed=1, out=tmp_path / "rate.zarr")
    assert gm.open(tmp_path / "rate.zarr").settings["walkers"] == 123
    with pytest.raises(gm.InputError, match="--walkers are for weighted"):
        gm.rate(slow_gene(), "off==1", "on==1", walkers=123, sampler="ssa")


def test_no_passage_gives_a_bound():
    found = gm.rate(slow_gene(1e-12, 1e-12), "off==1", "on==1", sampler="ssa", budget=0.5, seed=5)
    assert not found.reliable and "few-passages" in codes(found)
    assert found.mfpt.covers(1e12) and found.mfpt.low > 100


@pytest.mark.parametrize("sampler", ["ssa", "we", "exact"])
@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("a>=5", "a>=10", "overlap"),
        ("a<0", "a>20", "empty|no state"),
        ("a<5", "on>=2", "reach|empty"),
        ("a", "a>9", "not a condition"),
        ("aa<3", "a>9", "Did you mean"),
    ],
)
def test_bad_sets_are_errors(sampler, source, target, cause):
    with pytest.raises(gm.InputError, match=f"(?i){cause}"):
        gm.rate(slow_gene(), source, target, sampler=sampler, seed=6, budget=1)
