"""`fates`, `rate --within` and their sweeps, against answers that are known in closed form or from another solver."""

import json
import re

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import binom, poisson

import grnmsm_sim as gm
from grnmsm_sim.problems.steady import methods as steady
from grnmsm_sim.sampling.weighted import treated as weighted
from support.commands import grnmsm
from support.model_files import corpus

QUICK = {"seed": 1, "workers": 1, "precision": 0.15}
#: A promoter that switches slowly, and the quick protein that it makes. Its phenotypes are the promoter's two states.
GENE = gm.Network(
    [
        gm.Reaction("off -> on", rate="up"),
        gm.Reaction("on -> off", rate="down"),
        gm.Reaction("on -> on + a", rate=10),
        gm.Reaction("a ->", rate=1),
    ],
    species={"off": 1, "on": 0, "a": 0},
    parameters={"up": 0.002, "down": 0.01},
    name="gene",
)
PULSE = ["1:up=0.5", "2.5:up=0.002"]
TOGGLE = """
    => a; 1 + 66 / (1 + (b / 16)^2); => b; 1 + 65 / (1 + (a / (16 * (1 + I)))^2); a => ; a; b => ; b
    a = 60; b = 5; I = 0
"""
#: The share in Lo/Hi at time 30, by the length of a pulse of I = 2, from an independent solver.
SWITCHED = {0: 0.01881, 1: 0.1231, 2: 0.5773, 4: 0.9494}
FUTILE_CYCLE = """
    E + S => ES; E*S; ES => E + S; ES; ES => E + P; 0.1*ES; F + P => FP; F*P; FP => F + P; FP; FP => F + S; 0.1*FP
    E = 1; S = 50; ES = 0; F = 1; P = 50; FP = 0
"""


def births(law, **options):
    return gm.Network([gm.Reaction("-> a", propensity=law)], **options)


def promoter_on(stages, start=0):
    """The chance that it is on after `stages`, each a rate of switching on and a duration."""
    law = np.eye(2)[start]
    for up, duration in stages:
        law = law @ expm(duration * np.array([[-up, up], [0.01, -0.01]]))
    return law[1]


def agrees(estimate, truth, precision=0.2):
    """Within four standard errors, which must be small."""
    assert estimate.precision < precision
    return abs(np.log(estimate.value / truth)) <= max(2.05 * estimate.precision, 1e-6)


def codes(answer):
    return [notice.code for notice in answer.warnings]


def by(sampler):
    return {"sampler": sampler, **QUICK, **({"walkers": 256} if sampler == "we" else {})}


@pytest.mark.parametrize("sampler", ["exact", "ssa", "we"])
def test_fates_after_a_pulse(sampler):
    answer = gm.fates(GENE, 10, at=PULSE, **by(sampler))
    assert (answer.method, answer.reliable, answer.times[0], answer.times[-1]) == (sampler, True, 0, 10)
    shares = answer["Hi"].probability
    assert agrees(shares[-1], promoter_on([(0.002, 1), (0.5, 1.5), (0.002, 7.5)]))
    assert agrees(shares[10], promoter_on([(0.002, 1), (0.5, 1)]))
    assert not agrees(shares[-1], promoter_on([(0.002, 1), (0.5, 1.8), (0.002, 7.2)]))
    assert [a.value + b.value for a, b in zip(shares, answer["Lo"].probability, strict=True)] == pytest.approx([1] * 51)


def test_cells_start_in_a_phenotype_of_the_untreated_network():
    answer = gm.fates(GENE, 10, start="Hi", at="5:up=0.02")
    assert answer.method == "exact"
    assert agrees(answer["Hi"].probability[-1], promoter_on([(0.002, 5), (0.02, 5)], start=1))
    assert answer["Hi"].mean["a"] == pytest.approx(10, rel=0.03)


def test_a_fate_that_only_the_treatment_leads_to():
    answer = gm.fates(GENE.with_values(up=0, down=0), 10, at=["1:up=0.5", "2:up=0"], start="Lo")
    assert answer.reliable
    assert agrees(answer["Hi"].probability[-1], 1 - np.exp(-0.5))
    memory = gm.Network(
        [gm.Reaction("-> a", propensity="I + 60*a^2/(400 + a^2)"), gm.Reaction("a ->", rate=1)], parameters={"I": 0}
    )
    answer = gm.fates(memory, 20, at=["0:I=4", "1:I=0"])
    on = gm.simulate(memory, at=["0:I=4", "1:I=0"], trajectories=10_000, time=20, dt=20, seed=1).states()[:, -1, 0] > 10
    assert abs(answer["Hi"].probability[-1].value - on.mean()) < 4 * on.std() / np.sqrt(len(on)) < 0.2 * on.mean()


def test_a_cell_that_has_yet_to_commit_is_in_no_phenotype():
    choice = gm.Network([gm.Reaction("stem -> A", rate=3), gm.Reaction("stem -> B", rate=1)], species={"stem": 1})
    answer = gm.fates(choice, 0.25)
    assert [fate.probability[-1].value for fate in answer.fates] == pytest.approx(
        np.array([0.75, 0.25]) * (1 - 1 / np.e)
    )
    assert codes(answer) == ["no-phenotype"]


@pytest.mark.verify
def test_sampled_phenotypes_give_the_same_fates(monkeypatch):
    monkeypatch.setattr(steady, "NARROW", 0)
    answer = gm.fates(GENE, 10, start="Lo", at=PULSE, sampler="ssa", budget=20, **QUICK)
    assert (answer.phenotypes.method, answer.reliable) == ("ssa", True)
    assert agrees(answer["Hi"].probability[-1], promoter_on([(0.002, 1), (0.5, 1.5), (0.002, 7.5)]))


@pytest.mark.parametrize(
    ("sampler", "count"), [("exact", 30), ("ssa", 9), pytest.param("we", 16, marks=pytest.mark.verify)]
)
def test_the_chance_of_arriving_under_a_sine_wave(sampler, count):
    answer = gm.rate(births("1 + sin(2*time)"), target=f"a>={count}", within=5, **by(sampler))
    mean = 5 + (1 - np.cos(10)) / 2
    assert (answer.method, answer.reliable) == (sampler, True)
    assert agrees(answer.probability, poisson.sf(count - 1, mean))
    assert not agrees(answer.probability, poisson.sf(count - 1, 5))


def test_a_narrow_peak_is_not_stepped_over():
    answer = gm.rate(births("100*exp(-((time - 2.2)/0.01)^2)"), target="a>=2", within=50, sampler="exact")
    assert agrees(answer.probability, poisson.sf(1, np.sqrt(np.pi)))


@pytest.mark.parametrize("sampler", ["exact", "ssa"])
def test_a_visit_counts_even_if_an_event_undoes_it(sampler):
    options = {"target": "a>=4", "within": 4, "sampler": sampler, **QUICK}
    reset = gm.rate(births("1"), at="2:a=0", **options)
    assert agrees(reset.probability, 1 - poisson.cdf(3, 2) ** 2)
    slowed = births("k", parameters={"k": 2}, events=[gm.Event("a >= 2", {"k": 0.5})])
    stages = np.diag([-2, -2, -0.5, -0.5, 0]) + np.diag([2, 2, 0.5, 0.5], 1)
    assert agrees(gm.rate(slowed, **options).probability, expm(4 * stages)[0, -1])


def test_a_chance_from_equilibrium_and_from_a_start_that_is_left_for_good():
    assert agrees(gm.rate(GENE, "on>=1", "off>=1", within=20).probability, 1 - np.exp(-0.2))
    decay = gm.Network([gm.Reaction("P ->", rate=1)], species={"P": 10})
    answer = gm.rate(decay, "P>=10", "P<=0", within=2)
    assert agrees(answer.probability, (1 - np.exp(-2)) ** 10)
    assert "transient-start" in codes(answer)


@pytest.mark.verify
def test_one_slow_reaction_is_branched_on(monkeypatch):
    network = GENE.with_values(up=1e-12)
    truth = gm.rate(network, target="a>=12", within=5, sampler="exact").probability.value
    assert agrees(gm.rate(network, target="a>=12", within=5, **by("we")).probability, truth)
    monkeypatch.setattr(weighted, "_SLOW", 0)
    blind = gm.rate(network, target="a>=12", within=5, walkers=64, **QUICK)
    assert (blind.reliable, codes(blind), blind.probability.value) == (False, ["few-passages"], 0)
    assert blind.probability.high > truth


def test_a_box_that_is_too_small_is_not_reliable():
    answer = gm.rate(births("1"), target="a>=9", within=5, sampler="exact", max_count=5)
    assert (answer.reliable, codes(answer)) == (False, ["truncation"])
    assert answer.probability.covers(poisson.sf(8, 5))


def test_the_futile_cycle_to_six_digits():
    answer = gm.rate(FUTILE_CYCLE, target="P<=25", within=100, sampler="exact")
    assert answer.probability.value == pytest.approx(1.738153e-7, rel=1e-6)


def test_a_seed_repeats_whatever_the_workers():
    one, two = (gm.fates(GENE, 10, at=PULSE, sampler="ssa", seed=3, precision=0.1, workers=n) for n in (1, 2))
    assert one.fates == two.fates


def test_the_command_saves_a_table_and_a_report(tmp_path):
    gm.write_model(GENE.replace(name="<b>gene"), model := tmp_path / "gene.xml")
    words = "fates", model, "--time", 10, *(f"--at={step}" for step in PULSE), "--out", tmp_path / "out"
    data = grnmsm(*words, "--json").json
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == data
    assert [len(fate["probability"]) for fate in data["fates"]] == [len(data["times"])] * 2
    assert len((tmp_path / "out" / "fates.csv").read_text().splitlines()) == 1 + 2 * len(data["times"])
    page = (tmp_path / "out" / "report.html").read_text()
    assert ("<img" in page, "<b>gene" in page, "up = 0.5" in page) == (True, False, True)
    assert "already exists" in grnmsm(*words).err


def test_a_sweep_gives_the_response_to_dose_and_length(tmp_path):
    gm.write_model(GENE, model := tmp_path / "gene.xml")
    words = "sweep", model, "--at=0:up=dose", "--at=length:up=0.002", "--vary=dose=0.1,1", "--vary=length=1,2"
    points = grnmsm(*words, "--time=5", "--workers=1", "--json", "--plot", tmp_path / "curve.svg").json["points"]
    for point in points:
        dose, length = point["values"].values()
        share = point["result"]["fates"][point["labels"].index("Hi")]["probability"][-1]["value"]
        assert share == pytest.approx(promoter_on([(dose, length), (0.002, 5 - length)]))
    assert "Hi, length=2" in (tmp_path / "curve.svg").read_text()
    table = gm.sweep(GENE, {"dose": [0.1, 1]}, at="0:up=dose", within=2, target="on>=1", workers=1).to_pandas()
    assert table["value"].tolist() == pytest.approx(1 - np.exp([-0.2, -2]))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fates ets --time 5 --at 9:g1=1", "after the end"),
        ("fates ets --time 5 --at 1:g1=-1", "negative"),
        ("fates ets --time 0", "--time is 0"),
        ("fates ets --time 5 --max-count 9", "--sampler exact"),
        ("rate ets --to z>5 --within 5", "'z'"),
        ("rate ets --to a>5 --within -1", "--within is -1"),
        ("rate ets --to a>5", "--from"),
        ("rate ets --from b>5 --to a>5 --at 1:g1=0", "--within"),
        ("sweep ets --vary t=1,9 --at t:g1=0 --time 5", "after the end"),
        ("sweep ets --vary t=1,2 --at t:g1=0", "--time"),
        ("sweep ets --vary f=1,2 --within 5", "--to"),
    ],
)
def test_bad_input_is_refused_before_sampling(words, message):
    done = grnmsm(*words.split())
    assert (done.status, done.out) == (2, "")
    assert re.fullmatch(f"grnmsm: error: .*{message}.*\n", done.err)


def pulse(length, **options):
    return gm.fates(TOGGLE, 30, at=["0:I=2", f"{length}:I=0"], workers=1, **options)["Lo/Hi"].probability[-1]


@pytest.mark.verify
@pytest.mark.parametrize("length", SWITCHED)
def test_the_toggle_after_a_pulse(length):
    assert pulse(length, sampler="exact").value == pytest.approx(SWITCHED[length], rel=3e-4)
    assert agrees(pulse(length, sampler="ssa", seed=1), SWITCHED[length], 0.05)
    shares = [pulse(length, sampler="ssa", seed=seed, precision=0.3) for seed in range(50)]
    print(f"pulse of {length}: {sum(share.covers(SWITCHED[length]) for share in shares)} of 50 cover")
    assert sum(share.covers(SWITCHED[length]) for share in shares) >= binom.ppf(0.005, 50, 0.95)
    assert sum(share.covers(SWITCHED[length] + 0.03) for share in shares) < 25


@pytest.mark.verify
def test_the_futile_cycle_by_weighted_ensemble():
    options = {"target": "P<=25", "within": 100, "sampler": "we", "workers": 1}
    assert agrees(gm.rate(FUTILE_CYCLE, seed=1, **options).probability, 1.738153e-7, 0.05)
    network = gm.load(FUTILE_CYCLE)
    chances = [gm.rate(network, seed=seed, walkers=512, precision=0.3, **options).probability for seed in range(30)]
    print(f"{sum(chance.covers(1.738153e-7) for chance in chances)} of 30 cover")
    assert sum(chance.covers(1.738153e-7) for chance in chances) >= binom.ppf(0.005, 30, 0.95)
    assert sum(chance.covers(1.5 * 1.738153e-7) for chance in chances) < 15


@pytest.mark.verify
def test_one_cell_in_a_million():
    network, at = gm.load(TOGGLE.replace("66", "90")), ["10:I=0.3", "14:I=0"]
    exact, sampled = (gm.fates(network, 30, at=at, start="Hi/Lo", sampler=how, **QUICK) for how in ("exact", "we"))
    assert 5e-7 < exact["Lo/Hi"].probability[-1].value < 2e-6
    assert agrees(sampled["Lo/Hi"].probability[-1], exact["Lo/Hi"].probability[-1].value)


@pytest.mark.verify
def test_the_serum_pulse_turns_cells_on():
    network = gm.load(corpus("models") / "rb_e2f_BIOMD318.xml", system_size=100)
    answer = gm.fates(network, 48, seed=2, workers=1)
    print(answer)
    on = max(answer.fates, key=lambda fate: fate.mean["EF"])
    frames = gm.simulate(network, trajectories=1000, time=48, dt=48, seed=1, workers=1).states()[:, -1]
    assert answer.reliable
    assert on.probability[0].low == 0  # Quiescent cells lie far from both phenotypes, and are not claimed for this one.
    assert on.probability[-1].value == pytest.approx((frames[:, network.index["EF"]] > 20).mean(), abs=0.02)
