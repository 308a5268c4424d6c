"""Sweeps of a telegraph gene, whose answers are known at every point."""

import json

import pytest

from grnmsm_sim.api.sweep import sweep
from ssa.errors import InputError
from ssa.model.network import Network
from ssa.model.reaction import Reaction
from support.clusters import LOOPBACK

LAWS = {"off -> on": "up", "on -> off": "down", "on -> on + a": "g1", "off -> off + a": "g0", "a ->": 1}
GENE = Network(
    [Reaction(equation, rate=rate) for equation, rate in LAWS.items()],
    species={"off": 1},
    parameters={"up": 0.01, "down": 0.03, "g0": 2, "g1": 20},
)


def test_a_grid_gives_a_tidy_table():
    table = sweep(GENE, {"up": [0.01, 0.02], "down": [0.01, 0.03, 0.05]}).to_pandas()
    high = table.query("quantity == 'probability' and macrostate == 'Hi'")
    assert len(high) == 6
    assert list(high.value) == pytest.approx(list(high.up / (high.up + high.down)))


def test_a_failing_value_loses_nothing_else():
    swept = sweep(GENE, {"up": [0.01, -1, 0.03], "down": [0.01, 1, 0.02]}, together=True, workers=1)
    assert [result and result.timescales[0].value for result in swept.results] == pytest.approx([50, None, 20])
    assert "propensity -1" in swept.errors[1]
    assert "failed" in repr(swept)
    assert json.loads(json.dumps(swept.to_dict(), allow_nan=False))["points"][1]["result"] is None
    assert swept.to_pandas().error.notna().sum() == 1


def test_a_phenotype_keeps_its_label_when_it_is_left_alone():
    swept = sweep(GENE, {"up": [0.01, 50]})
    assert (swept.results[1].names, swept.labels) == (("All",), (("Hi", "Lo"), ("Hi",)))


def test_a_distributed_cluster_gives_the_same():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 1, "processes": False, "protocol": "tcp", **LOOPBACK}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        there = sweep(GENE, {"up": [0.01, 0.02]}, scheduler=client)
    assert there.to_dict() == sweep(GENE, {"up": [0.01, 0.02]}).to_dict()


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ({"upp": [1]}, {}),
        ({}, {}),
        ({"up": []}, {}),
        ({"up": ["x"]}, {}),
        ({"up": [1], "down": [1, 2]}, {"together": True}),
        ({"up": [1]}, {"method": "guess"}),
        ({"up": [1]}, {"budget": 5}),
    ],
)
def test_bad_requests_are_refused_at_once(values, options):
    with pytest.raises(InputError):
        sweep(GENE, values, **options)
