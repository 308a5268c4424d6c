"""What Chu, Tse, Sato and Read (2017) report. Digits beyond the paper's are from an independent sparse solver."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from grnmsm_sim.analyses.hierarchy import cycles, nesting
from grnmsm_sim.analyses.landscapes import landscape, project_eigenvector
from grnmsm_sim.analyses.relaxation import relaxation
from grnmsm_sim.api.coarse_grain import coarse_grain
from grnmsm_sim.api.sweep import sweep
from grnmsm_sim.cme import exact
from grnmsm_sim.models.loader import load
from grnmsm_sim.models.rate_equations import fixed_points


@cache
def misa(**rates):
    return exact(load("misa", rates), max_count=30)


def sixteen():
    return misa(fr=1e-4, hr=1e-6, ha=1e-3, fa=1e-2)


def timescales(result):
    return [timescale.value for timescale in result.timescales]


def basins(result):
    probability = landscape(result).probability
    return int(((probability == maximum_filter(probability, size=7)) & (probability > 1e-5)).sum())


def test_misa_has_four_phenotypes():
    result = misa()
    assert (result.microstates, result.lag, result.reliable, result.warnings) == (15_376, 5, True, ())
    assert timescales(result)[:4] == pytest.approx([95.553, 49.441, 30.794, 2.6478], rel=1e-4)
    assert result.names == ("Hi/Hi", "Hi/Lo", "Lo/Hi", "Lo/Lo")
    means = [[state.mean[name] for name in "ab"] for state in result.macrostates]
    np.testing.assert_allclose(means, [[14.2, 14.2], [14.5, 4.11], [4.11, 14.5], [4.12, 4.12]], rtol=4e-3)
    assert result.provenance["truncation_error"] == pytest.approx(4.3e-4, rel=0.35)


def test_the_slowest_process_of_misa_exchanges_a_with_b():
    mode = project_eigenvector(misa(), 1).values
    np.testing.assert_allclose(mode, -mode.T, atol=1e-8)
    assert abs(mode[14, 4]) > 0.9 * abs(mode).max()


@pytest.mark.verify
def test_misa_has_one_phenotype_when_repressors_unbind_quickly():
    assert basins(misa(fr=1)) == 1
    assert timescales(misa(fr=1))[0] < 5  # The paper's lag.


@pytest.mark.parametrize(
    ("fr", "paths", "shares"),
    [
        pytest.param(5e-4, [1.01, 61.85, 36.92, 0.226], [27.36, 1.29, 43.98], marks=pytest.mark.verify),
        pytest.param(1e-3, [1.46, 44.73, 53.49, 0.326], [34.46, 3.25, 27.82], marks=pytest.mark.verify),
        pytest.param(5e-3, [2.28, 13.78, 83.45, 0.497], [37.89, 17.89, 6.34], marks=pytest.mark.verify),
        (1e-2, [2.45, 7.29, 89.74, 0.520], [32.99, 31.14, 2.88]),
        pytest.param(1.5e-2, [2.52, 4.90, 92.06, 0.519], [28.77, 40.72, 1.74], marks=pytest.mark.verify),
    ],
)
def test_figure_7(fr, paths, shares):
    result = misa() if fr == 1e-2 else exact(load("misa", fr=fr), max_count=30, lag=5)
    found = {path.states[1:-1]: 100 * path.probability.value for path in result.pathways("Hi/Lo", "Lo/Hi")}
    assert found == pytest.approx(
        dict(zip([(), ("Lo/Lo",), ("Hi/Hi",), ("Hi/Hi", "Lo/Lo")], paths, strict=True)), abs=0.2
    )
    assert [100 * result[name].probability.value for name in ("Hi/Lo", "Hi/Hi", "Lo/Lo")] == pytest.approx(
        shares, abs=0.2
    )


def configurations(result):
    return {state.promoter_states[0][0].replace(" ", ""): state.name for state in result.macrostates}


@pytest.mark.verify
def test_slow_promoters_give_one_macrostate_for_each_configuration():
    result = sixteen()
    assert timescales(result)[14:16] == pytest.approx([27.858, 0.99632], rel=1e-4)
    assert len(configurations(result)) == 16
    assert min(state.promoter_states[0][1] for state in result.macrostates) > 0.99


@pytest.mark.verify
def test_the_way_back_is_not_the_way_there():
    result = sixteen()
    ends = [configurations(result)[name] for name in ("A01B00", "A00B01")]
    there, back = result.pathways(*ends)[0].states, result.pathways(*ends[::-1])[0].states
    assert there != back[::-1]
    assert cycles(result)[0].affinity.value > 0.1


@pytest.mark.verify
def test_the_sixteen_nest_in_four():
    nested = nesting(sixteen(), coarse_grain(sixteen(), 4))
    assert [len(group) for group in nested.groups.values()] == [4, 4, 4, 4]
    assert nested.purity > 0.99


def test_the_monomer_switch_is_multistable_only_by_noise():
    assert [point.stable for point in fixed_points(load("ets-monomer"))] == [True]
    result = exact("ets-monomer")
    assert result.names == ("Hi/Hi", "Hi/Lo", "Lo/Hi")
    assert timescales(result)[:3] == pytest.approx([100.3, 62.391, 1.0016], rel=1e-4)


@pytest.mark.verify
def test_the_dimer_switch_is_quickest_at_intermediate_binding():
    rates = np.array([1e-4, 1e-2, 1, 1e2, 1e4])
    results = sweep("ets", {"f": rates, "h": rates / 100}, together=True, max_count=50).results
    slowest = [timescales(result)[0] for result in results]
    assert slowest == pytest.approx([10013, 107.27, 9.716, 19.999, 22.282], rel=1e-4)
    assert [len(result.names) for result in results] == [3, 3, 2, 2, 2]
    assert (basins(results[0]), basins(results[-1])) == (3, 2)


@pytest.mark.verify
def test_the_coarse_model_is_best_for_slow_binding_and_with_three_states():
    def error(f, count):
        result = exact(load("ets", f=f, h=f / 100), max_count=50, lag=5, macrostates=count)
        return relaxation(result, times=np.arange(0, 60, 5), trajectories=0).equilibrium_error.max()

    assert error(1e-4, 3) < error(1, 3) / 10
    fine, coarse = (exact("ets", max_count=50, macrostates=count) for count in (3, 2))
    assert relaxation(fine, trajectories=0).worst_error.max() < relaxation(coarse, trajectories=0).worst_error.max()


@pytest.mark.verify
def test_misa_relaxes_alike_three_ways():
    curves = relaxation(misa(), {"a": 15, "b": 4, "A10": 1, "B01": 1}, trajectories=4000, seed=1)
    assert curves.error.max() < 0.05
    assert abs(curves.sampled - curves.full).max() < 4.5 * 0.5 / np.sqrt(4000)
