"""The share of a round's starts that each macrostate gets."""

from dataclasses import replace

import numpy as np
import pytest

from estimation.coarse import small_kinetics
from grnmsm_sim.sampling.direct.starts import start_shares

#: Two macrostates that flicker into each other and are seldom left, and a third that outlasts either by far.
FLICKERING = np.array([[0, 1e-2, 1e-6], [1e-1, 0, 1e-6], [1e-4, 1e-9, 0]])


def shares(rates, duration, sampled=0.0, coming=1e7):
    return start_shares(small_kinetics(np.array(rates, float)), duration, np.ones(len(rates)) * sampled, coming)


def test_starts_go_to_the_set_that_is_left_least_though_its_members_are_brief():
    found = shares(FLICKERING, 500)
    assert found.sum() == pytest.approx(1)
    assert found[:2].sum() > 0.8


def test_what_has_been_sampled_counts():
    assert shares(FLICKERING, 500, sampled=np.array([1e9, 1e8, 1e6]))[2] > 0.8


def test_a_rare_macrostate_gets_most_where_trajectories_outlast_the_others():
    assert shares([[0, 1, 0.05], [1, 0, 0.05], [1, 1, 0]], 5).argmax() == 2


def test_the_unit_of_time_changes_nothing():
    assert shares(FLICKERING * 1e12, 500e-12, coming=1e-5) == pytest.approx(shares(FLICKERING, 500), abs=0.01)


def test_a_macrostate_that_was_never_left_gets_most():
    kinetics = small_kinetics(np.array([[0, 1.0], [1, 0]]))
    kinetics = replace(kinetics, lifetimes=np.array([np.inf, 1]), generator=np.array([[0, 0], [1, -1.0]]))
    assert start_shares(kinetics, 3, np.array([np.nan, 5]), 100) == pytest.approx([0.875, 0.125])
