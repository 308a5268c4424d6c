"""Which reactions count as fast."""

import pytest

import grnmsm_sim as gm
from grnmsm_sim.models.stiffness import SLOWED_WORTH, find_fast
from ssa.model.expression import call
from support.stiff import dimer_and_slow_gene, dimer_switch, exclusive_toggle, unsequestered
from support.switches import slow_gene


def equations(fast):
    return [pair.equation(fast.network) for pair in fast.pairs]


@pytest.mark.parametrize("model", ["misa", "ets", "exmisa", slow_gene(), exclusive_toggle(100), dimer_switch(10)])
def test_ordinary_networks_have_nothing_fast(model):
    assert find_fast(gm.load(model)) is None


def test_an_operator_is_worth_the_proteins_that_it_holds_back_while_bound():
    fast = find_fast(exclusive_toggle(1e4))
    assert fast.worths == pytest.approx([30 / 1e4] * 2, rel=0.3) and fast.reduction.averages
    assert fast.exaggerated(fast.reduction, 1).slowing * fast.worths == pytest.approx([SLOWED_WORTH] * 2)


def test_the_unit_of_time_changes_nothing():
    network = dimer_switch(1e4)
    reactions = [reaction.with_law(propensity=call("*", 1e-7, reaction.law)) for reaction in network.reactions]
    assert find_fast(network.replace(reactions=reactions)).worths == pytest.approx(find_fast(network).worths, rel=1e-3)


def test_a_slow_promoter_stays_beside_a_fast_dimer():
    assert equations(find_fast(dimer_and_slow_gene(1e5))) == ["2 A <-> A2"]


def test_a_promoter_that_is_fast_only_where_the_network_starts_is_not_fast():
    text = """off => on; off*(1e5*a^4/(60^4 + a^4) + basal); on => off; on*(1e5*a^4/(60^4 + a^4) + basal)
              => a; 1 + 200*on; a => ; a; off = 1; on = 0; a = 100; basal = 0.01"""
    assert find_fast(gm.load(text)) is None
    assert find_fast(gm.load(text, basal=1e4)) is not None


def test_pairs_with_no_detailed_balance_are_slowed_alike():
    slowing = find_fast(unsequestered(1e5)).reduction.slowing
    assert slowing[0] == slowing[1] > 50
