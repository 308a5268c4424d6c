"""Networks written as genes."""

import pytest

from ssa.errors import InputError
from ssa.model.genes import Gene, Promoter, Site, gene_network

SITES = [Site("up", "2 a", bind=0.1, unbind=2), Site("down", "a + b", bind=0.5, unbind=3)]


def build(sites=SITES, on="up and not down", exclusive=False, **options):
    promoter = Promoter("P", sites, exclusive=exclusive)
    genes = [Gene("a", promoter, on=on, on_rate=20, off_rate=1), Gene("b", promoter, on="down", on_rate=7, decay=2)]
    return gene_network(genes, **options)


def firing(network):
    rates = network.propensities(network.initial_state)
    return {reaction.equation: rate for reaction, rate in zip(network.reactions, rates, strict=True) if rate}


def test_the_reactions_of_a_state():
    assert firing(build(species={"a": 4, "b": 3, "P10": 1})) == {
        "P10 -> P10 + a": 20, "a ->": 4, "b ->": 6, "P10 -> P00 + 2 a": 2, "P10 + a + b -> P11": 6
    }  # fmt: skip
    assert firing(build(species={"a": 5}))["P00 + 2 a -> P10"] == pytest.approx(0.1 * 5 * 4 / 2)


def test_exclusive_sites():
    assert build().species == ("a", "b", "P00", "P01", "P10", "P11")
    network = build(exclusive=True, species={"a": 4, "b": 3, "P01": 1})
    assert "P11" not in network.species
    assert firing(network) == {"P01 -> P01 + a": 1, "P01 -> P01 + b": 7, "a ->": 4, "b ->": 6, "P01 -> P00 + a + b": 3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "upp"}, "Did you mean 'up'"),
        ({"sites": [*SITES, Site("third", "c", bind=1, unbind=1)]}, "nothing makes"),
        ({"sites": [*SITES, SITES[0]]}, "its own name"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        build(**options)
