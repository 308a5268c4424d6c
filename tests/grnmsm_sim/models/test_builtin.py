"""The built-in networks, against propensities worked out from their descriptions."""

import pytest

from grnmsm_sim.models.loader import load
from ssa.model.structure import find_structure


def firing(name, **counts):
    network = load(name, counts)
    rates = network.propensities(network.initial_state)
    return {reaction.equation: rate for reaction, rate in zip(network.reactions, rates, strict=True) if rate}


@pytest.mark.parametrize(
    ("name", "proteins", "promoters", "states"),
    [("misa", 2, 2, 8), ("ets", 2, 1, 3), ("ets-monomer", 2, 1, 3), ("exmisa", 2, 2, 6), ("pluripotency", 8, 8, 80)],
)
def test_shape(name, proteins, promoters, states):
    network = load(name)
    found = find_structure(network)
    assert (len(found.proteins), len(found.promoter_groups), len(found.promoters)) == (proteins, promoters, states)
    assert (network.name, network.notices) == (name, ())


def test_misa():
    assert firing("misa", a=10, b=4, A00=0, A10=1, B00=0, B11=1) == pytest.approx(
        {
            "A10 -> A10 + a": 16,
            "B11 -> B11 + b": 4,
            "a ->": 10,
            "b ->": 4,
            "A10 -> A00 + 2 a": 1,
            "A10 + 2 b -> A11": 1e-4 * 6,
            "B11 -> B01 + 2 b": 1,
            "B11 -> B10 + 2 a": 1e-2,
        }
    )


def test_exmisa_holds_one_dimer():
    found = firing("exmisa", a=10, b=4, A00=0, A10=1)
    assert (found["A10 -> A10 + a"], found["A10 -> A00 + 2 a"], found["B00 + 2 a -> B01"]) == (18, 1e-5, 4.5)
    assert not any(equation.startswith("A10 +") for equation in found)


def test_ets():
    assert firing("ets", P00=0, P10=1) == {"P10 -> P10 + a": 30, "P10 -> P10 + b": 1, "P10 -> P00 + 2 a": 1e-2}
    assert firing("ets", a=10)["P00 + 2 a -> P10"] == pytest.approx(45e-4)
    assert firing("ets-monomer", a=10)["P00 + a -> P10"] == pytest.approx(10e-4)


@pytest.mark.parametrize(
    ("gene", "sites", "rate"),
    [("NANOG", "11100", 3900), ("NANOG", "11000", 100), ("NANOG", "11101", 100), ("GATA6", "0100", 3900)],
)
def test_pluripotency_rules(gene, sites, rate):
    state = f"p{gene}_{sites}"
    assert firing("pluripotency", **{state: 1})[f"{state} -> {state} + {gene}"] == rate
