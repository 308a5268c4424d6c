"""BioNetGen's .net files, old and new, and .bngl through BioNetGen."""

import math
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grnmsm_sim.models.loader import load
from grnmsm_sim.models.readers import bngl
from grnmsm_sim.models.readers.detection import read_model_text
from ssa.errors import InputError
from ssa.model.expression import to_text
from ssa.model.treatment import Treatment
from support.model_files import BNGL, NET, assert_same_generator, codes, rates


def net(reactions="1 1 0 k", species="1 A() 6\n2 B() 4", parameters="1 k 2\n2 K 3", **blocks):
    blocks = {"parameters": parameters, "species": species, "reactions": reactions, **blocks}
    return read_model_text("".join(f"begin {name}\n{lines}\nend {name}\n" for name, lines in blocks.items()))


FREE = (6 - 3 - 4 + math.sqrt((6 - 3 - 4) ** 2 + 4 * 6 * 3)) / 2  # Substrate that no enzyme holds.


@pytest.mark.parametrize(
    ("reaction", "rate"),
    [
        ("0 1 k", 2),
        ("1,1 2 k", 60),
        ("1,2,1 2 0.5*k", 120),
        ("1,1,1 0 1e-1*k", 24),
        ("1,2 2 Sat k K", 2 * 6 * 4 / 9),
        ("1,2 2 0.5*Sat k K K", 6 * 4 / 9 / 7),
        ("1,2 2 Hill k K 2", 2 * 4 * 36 / 45),
        ("1,2 2 MM k K", 2 * 4 * FREE / (3 + FREE)),
        ("1,1 \\\n 2 f #rule", 30 * 2 * 14),
        ("0 1 3*g()", 3 * 29),
        ("0 1 if(T>5&&T~=3,rint(2.6),0)*_pi/_pi()+avg(1,3)", 5),
    ],
)
def test_rate_laws(reaction, rate):
    network = net("1 " + reaction, functions="1 g() f()+1\n2 f() k*T", groups="1 T 1,2*2\n2 Nothing")
    assert rates(network) == [pytest.approx(rate)]


def test_names():
    network = net(
        species="1 A() 6\n2 B() 4\n3 k() 1\n4 C(x~0,y~1) 2\n5 $I 1\n6 @in::$D() 0\n7 @in::E() 0\n8 @out::E() 0",
        groups="1 A 1\n2 B 1,2\n3 Active 4\n4 K 2",
    )
    assert network.species == ("A", "B()", "k()", "C(x~0,y~1)", "I", "D", "@in::E()", "@out::E()")
    assert network.fixed == ("I", "D")
    assert network.evaluate("B + C(x~0,y~1) + Active + B() + K_parameter", network.initial_state) == 21
    assert network.labels[3] == "Active"
    assert network.with_values(Active=9).initial_state[3] == 9
    assert codes(network) == ["renamed"]


def test_a_compartment_follows_its_volume():
    network = net("1 1,2 0 0.33333333*k #_R1 unit_conversion=1/K")
    assert rates(network) == [16]
    assert rates(network.with_values(K=6)) == [8]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"reactions": "1 3 0 k"}, "Line 10: '3' is not the index"),
        ({"reactions": "1 1 0"}, "Line 10"),
        ({"reactions": "1 1 0 kk"}, "Did you mean 'k'"),
        ({"reactions": "1 1 0 MM k K"}, "substrate and an enzyme"),
        ({"reactions": "1 0 1 f", "functions": "1 f() tfun('a.tfun',time)"}, "table function"),
        ({"reactions": "1 1 0 k\nend species"}, "`end reactions`"),
        ({"parameters": "1 k K\n2 K k"}, "circle"),
        ({"parameters": "1 k 1\n2 k 2"}, "twice"),
        ({"parameters": "1 k __import__('os')"}, "Line 2"),
        ({"reactions": "1 1 0 k\n" * 20_001}, "limits"),
    ],
)
def test_refusals(blocks, message):
    with pytest.raises(InputError, match=message):
        net(**blocks)


def test_a_file_cut_short_is_refused():
    with pytest.raises(InputError, match="cut short"):
        read_model_text(NET[: NET.index("    3 1,1,2")])


SIDE = st.lists(st.integers(1, 3), max_size=4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(SIDE, SIDE, st.floats(1e-9, 1e9), st.sampled_from([1, 0.5, 3])), min_size=1, max_size=5),
    st.lists(st.integers(0, 50), min_size=3, max_size=3),
)
def test_any_elementary_network(reactions, counts):
    def side(indices):
        return ",".join(map(str, indices)) or "0"

    network = net(
        "\n".join(f"{n} {side(left)} {side(right)} {f}*k{n}" for n, (left, right, _, f) in enumerate(reactions, 1)),
        "\n".join(f"{n} S(x~{n}) {count}" for n, count in enumerate(counts, 1)),
        "\n".join(f"{n} k{n} {reaction[2]!r}" for n, reaction in enumerate(reactions, 1)),
    )
    for row, (left, right, rate, factor) in enumerate(reactions):
        ways = math.prod(math.perm(count, left.count(n)) for n, count in enumerate(counts, 1))
        assert rates(network)[row] == pytest.approx(factor * rate * ways, rel=1e-12, abs=0)
        assert network.stoichiometry[row].tolist() == [right.count(n) - left.count(n) for n in (1, 2, 3)]


needs_bionetgen = pytest.mark.skipif(find_spec("bionetgen") is None, reason="Needs the bngl extra.")
POLYMER = """begin seed species
A(l,r) 10
end seed species
begin reaction rules
A(r) + A(l) -> A(r!1).A(l!1) 1
end reaction rules
"""


def test_without_the_extra_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(bngl, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"grnmsm-sim\[bngl\]"):
        read_model_text(BNGL)


@needs_bionetgen
def test_bngl_gives_its_network_and_runs_no_action(tmp_path):
    mark = tmp_path / "ran"
    actions = f"setOption('a', mkdir('{mark}'))\nsetParameter('g', mkdir('{mark}'))\nwriteSBML({{prefix=>'{mark}'}})\n"
    network = read_model_text(BNGL + actions, values={"k": 2})
    assert_same_generator(read_model_text(NET, values={"k": 2}), network)
    assert codes(network) == ["ignored-actions"]
    assert not list(tmp_path.iterdir())


@needs_bionetgen
def test_bngl_keeps_the_bounds_of_the_network():
    network = read_model_text(POLYMER + "generate_network({overwrite=>1, max_stoich=>{'A'=>3}})")
    assert (len(network.species), codes(network)) == (3, [])
    assert codes(read_model_text(POLYMER + "generate_network({max_iter=>2})")) == ["truncated-network"]


@needs_bionetgen
def test_an_endless_network_is_stopped(monkeypatch):
    monkeypatch.setattr(bngl, "TIME_LIMIT", 0.5)
    with pytest.raises(InputError, match="max_stoich"):
        read_model_text(POLYMER)


@needs_bionetgen
def test_bionetgen_complaints_have_the_users_line():
    with pytest.raises(InputError, match="line 14"):
        read_model_text(BNGL.replace("a() -> 0", "a( -> 0"))


@needs_bionetgen
def test_bngl_compartments_follow_their_volume():
    text = (
        "begin parameters\nV 3\nk 2\nend parameters\nbegin compartments\ncell 3 V\nend compartments\n"
        "begin species\nA()@cell 6\nend species\n"
        "begin reaction rules\nA()@cell + A()@cell -> 0 k\n0 -> A()@cell k\nend reaction rules\n"
    )
    assert sorted(rates(read_model_text(text, values={"V": 5}))) == pytest.approx([2 * 15 / 5, 2 * 5])


@pytest.mark.parametrize(
    ("reaction", "rate"),
    [
        ("1,1 2 k", 2 * 600 * 599 / 100),
        ("1,1 2 f", 2 * 4 * 600 * 599 / 100),
        ("1,1 2 own", 6 * 600 * 599 / 100),
        ("1,1,1 2 f", 2 * 4 * 600 * 599 * 598 / 100**2),
        ("1,1 2 Sat k K", 2 * 600 * 599 / 100 / 9),
    ],
)
def test_like_reactants_lose_one_molecule_at_any_system_size(reaction, rate):
    network = net("1 " + reaction, functions="1 f() k*T\n2 own() U", groups="1 T 2\n2 U 1")
    assert rates(load(network, system_size=100)) == [pytest.approx(rate)]


def test_like_reactants_with_a_function_in_a_file():
    network = load(Path(__file__).parents[3] / "fixtures/models/like_reactants_function.net", system_size=100)
    assert (network.initial_state[0], rates(network)) == (200, [pytest.approx(398)])


def test_declared_concentrations_are_told():
    assert codes(read_model_text('substanceUnits("Concentration");\n' + NET)) == ["moles-as-counts"]


PAIRS = """begin parameters\nV 1e-15\nk 6e8\nend parameters\nbegin compartments\ncell 3 V\nend compartments
begin species\nA()@cell 6\nB()@cell 2\nend species\nbegin reaction rules\nA()@cell + B()@cell -> 0 k\nend reaction rules
"""
OPTIONS = [
    'setOption("SpeciesLabel", "HNauty", "NumberPerQuantityUnit", 6e23)',
    "setOption(NumberPerQuantityUnit => '6e+23', 'SpeciesLabel' => 'Auto',);",
    'setOption("NumberPerQuantityUnit", 6*10**23)',
]


@pytest.mark.parametrize("line", OPTIONS)
def test_every_pair_of_an_option_is_passed_on(line):
    assert re.search(r'"NumberPerQuantityUnit","(6e\+?23|5\.9{12}\d*e\+23)"', bngl._options([(1, line, "")])[1])


@needs_bionetgen
@pytest.mark.parametrize("line", OPTIONS)
def test_the_number_per_unit_reaches_the_rate(line):
    network = read_model_text(line + "\n" + PAIRS)
    assert rates(network) + rates(network.with_values(V=2e-15)) == pytest.approx([12, 6])


@pytest.mark.parametrize("arguments", ['"NumberPerQuantityUnit"', '"NumberPerQuantityUnit", exp($x)'])
def test_an_option_that_matters_is_never_dropped(arguments):
    with pytest.raises(InputError, match="setOption at line 1"):
        read_model_text(f"setOption({arguments})\n" + PAIRS)


def test_a_value_set_before_the_first_simulation_is_a_doubt():
    actions = ['setParameter("k", 2)', "simulate({t_end=>1})"]
    assert [notice.code for notice in bngl._action_notices(actions)] == ["ignored-actions", "changed-model"]
    assert [notice.code for notice in bngl._action_notices(actions[::-1])] == ["ignored-actions"]


def test_a_law_may_read_the_time():
    assert to_text(Treatment(net("1 0 1 f", functions="1 f() k*time()")).laws[0]) == "2*time"
