"""What is written reads back the same, here and in other simulators."""

import libsbml
import numpy as np
import pytest

from grnmsm_sim.models.antimony_words import CONSTANT_NAMES, FUNCTION_NAMES, KEYWORDS, NOUNS
from grnmsm_sim.models.builtin import BUILT_IN
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.readers.detection import read_model_text
from grnmsm_sim.models.writers import to_antimony, to_sbml, write_model
from ssa.errors import InputError
from ssa.model.expression import OPERATIONS, Symbol, call
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from support.model_files import assert_same_generator, rates

WRITERS = pytest.mark.parametrize("write", [to_sbml, to_antimony])
LAWS = [
    "a - (b - 1) + 50", "a/(b + 1)/2*3", "(-2)^2*a^b^0.1", "-(-a)^2 + 2e20", "1e-300*(a > b) + (a and not b)",
    "if(a, 1, 2) + min(a, b, 7) + max(a, 3)", "5 + mod(a - 20, 3)", "(a < b) == (b < 9) or a",
]  # fmt: skip
ODD = Network(
    [Reaction("-> a + b", propensity=law) for law in LAWS]
    + [
        Reaction(({}, {"b": copies}), propensity=call("+", 9, call(op, call("/", call("+", Symbol("a"), 1), 50))))
        for copies, op in enumerate((op for op, operation in OPERATIONS.items() if operation.arity == 1), 1)
    ]
    + [Reaction("2 `A(x~0,y~1)` + gamma -> `2<b>&`", rate="λ*total", name='bind "it"')],
    species={"a": "2*time", "b": 3, "A(x~0,y~1)": 4, "gamma": 1},
    parameters={"time": 2, "λ": "time/3"},
    observables={"total": "a + 2*b"},
    fixed=["gamma"],
    name='odd "one"',
    time_unit="minutes",
)


@WRITERS
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_ins_come_back(write, name):
    network = load(name)
    back = read_model_text(write(network))
    assert_same_generator(network, back)
    assert (back.species, back.parameters, back.name) == (network.species, network.parameters, name)
    assert back.initial_state.tolist() == network.initial_state.tolist()
    assert not back.notices


@WRITERS
def test_every_operation_and_odd_names_come_back(write):
    back = read_model_text(write(ODD))
    assert_same_generator(ODD, back)
    assert rates(back) == pytest.approx(rates(ODD), rel=1e-12)
    assert (back.time_unit, len(back.fixed)) == ("minutes", 1)
    clock = next(name for name in back.parameters if name.startswith("time"))
    assert rates(back.with_values({clock: 5})) == pytest.approx(rates(ODD.with_values(time=5)), rel=1e-12)


def test_antimony_takes_any_name():
    names = sorted({*CONSTANT_NAMES, *FUNCTION_NAMES, *KEYWORDS, *NOUNS, "default_compartment", "pi_", "R1"})
    network = Network([Reaction(({name: 1}, {}), rate=rate) for rate, name in enumerate(names, 1)])
    assert_same_generator(network, read_model_text(to_antimony(network)))


@pytest.mark.parametrize("network", [ODD, load("misa")])
def test_the_sbml_is_valid(network):
    document = libsbml.readSBMLFromString(to_sbml(network))
    document.checkConsistency()
    problems = [document.getError(number) for number in range(document.getNumErrors())]
    assert [problem.getMessage() for problem in problems if problem.isError() or problem.isFatal()] == []


def test_files_are_not_overwritten_unasked(tmp_path):
    path = tmp_path / "model.ANT"
    write_model(load("ets"), path)
    with pytest.raises(InputError, match="exists"):
        write_model(load("misa"), path)
    assert load(path).name == "ets"
    write_model(load("misa"), path, overwrite=True)
    assert load(path).name == "misa"
    with pytest.raises(InputError, match=r"\.xml for SBML"):
        write_model(load("misa"), tmp_path / "model.pdf")


@pytest.mark.verify
@WRITERS
def test_roadrunner_reads_the_same_rates(write):
    roadrunner = pytest.importorskip("roadrunner")
    from support.model_files import sbml

    text = write(ODD)
    runner = roadrunner.RoadRunner(text if write is to_sbml else sbml(text))
    ours = np.array(rates(ODD))
    whole = [row for row, reaction in enumerate(ODD.reactions) if "factorial" not in repr(reaction)]
    np.testing.assert_allclose(runner.getReactionRates()[whole], ours[whole], rtol=1e-12)


@pytest.mark.verify
def test_copasi_simulates_the_same_dimers(tmp_path):
    basico = pytest.importorskip("basico")
    network = Network([Reaction("2 a -> b", rate=1), Reaction("b -> 2 a", rate=1)], species={"a": 2})
    write_model(network, tmp_path / "dimer.xml")
    basico.load_model(str(tmp_path / "dimer.xml"))
    run = basico.run_time_course(duration=20_000, intervals=5_000, method="directMethod", use_numbers=True)
    # Half of the time is spent bound. A law "corrected" a second time would give 1/3, and n² for n(n-1) 2/3.
    assert abs(run["b"].mean() - 0.5) < 5 * 0.5 / np.sqrt(5_000)
