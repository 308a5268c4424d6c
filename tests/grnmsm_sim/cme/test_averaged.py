"""The averaged master equation, against the whole one."""

from pathlib import Path

import numpy as np
import pytest

import grnmsm_sim as gm
from grnmsm_sim.cme import TooManyStates, phenotypes
from grnmsm_sim.cme.solution import ExactSettings
from support.model_files import codes
from support.stiff import dimer_and_slow_gene, dimer_switch, exclusive_toggle

STIFF = Path(__file__).parents[2] / "fixtures" / "hard" / "seconds_and_hours.ant"


@pytest.mark.parametrize(
    "network",
    [
        exclusive_toggle(1000, 40),
        pytest.param(dimer_switch(300), marks=pytest.mark.verify),
        pytest.param(dimer_and_slow_gene(200), marks=pytest.mark.verify),
    ],
)
def test_the_first_order_is_nearly_all_of_the_error(network):
    whole = gm.exact(network)
    averaged = phenotypes._averaged(network, {}, ExactSettings())
    record = averaged.provenance["reduction"]
    assert averaged.reliable and averaged.names == whole.names and averaged.microstates < whole.microstates / 2
    errors = np.log(averaged.kinetics.best.lifetimes / whole.kinetics.best.lifetimes)
    assert np.abs(errors).max() < abs(record["correction"]) / 4
    for ours, exact in zip(averaged.macrostates, whole.macrostates, strict=True):
        assert ours.lifetime.covers(exact.lifetime.value) and ours.probability.covers(exact.probability.value)
        assert ours.mean == pytest.approx(exact.mean, rel=0.03, abs=0.02)


def test_a_network_that_is_too_large_is_averaged_and_speaks_of_its_own_species(tmp_path):
    result = gm.exact(STIFF)
    assert result.reliable and "reduced" in codes(result)
    assert result.timescales[0].value == pytest.approx(1.064e6, rel=1e-3)
    assert result["A"].mean["A2"] == pytest.approx(8.1, rel=0.01) and result["A"].promoter_states[0][0] == "OA2"
    state = [{"A": 12, "A2": 8, "B": 1, "OA2": 1}.get(name, 0) for name in result.layout.species]
    assert gm.open(result.save(tmp_path / "result.npz")).label(state) == result.index("A")
    assert gm.coarse_grain(result, 3).microstates == result.microstates


def test_that_can_be_forbidden():
    with pytest.raises(TooManyStates):
        gm.exact(gm.load(STIFF, g=0.03), reduce=False)
