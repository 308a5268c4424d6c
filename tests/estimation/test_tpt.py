"""Transition path theory against deeptime, and on a ring that deeptime takes for reversible."""

import numpy as np
import pytest

from estimation.chain import Chain
from estimation.errors import EstimationError
from estimation.tpt import reactive_flux
from support import chains


@pytest.mark.parametrize("e", [1e-9, 1e-30])
def test_a_one_way_ring_of_rare_steps(e):
    ring = [[1 - e, e, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 1 - e, e], [0.5, 0, 0, 0.5]]
    flux = reactive_flux(Chain.from_transitions(ring), [0], [2])
    np.testing.assert_allclose(flux.backward_committor, [1, 1, 0, 0])
    assert flux.pathways() == [((0, 1, 2), pytest.approx(e / 2, rel=1e-6, abs=0))]


@pytest.mark.parametrize("matrix", [chains.blocks(0.05, size=3), chains.circulating_blocks(0.2, size=3)])
def test_agrees_with_deeptime_and_pathways_sum_to_the_total(matrix):
    from deeptime.markov import reactive_flux as oracle

    ours, theirs = reactive_flux(Chain.from_transitions(matrix), [0, 1], [8]), oracle(matrix, [0, 1], [8])
    np.testing.assert_allclose(ours.forward_committor, theirs.forward_committor, atol=1e-12)
    np.testing.assert_allclose(ours.backward_committor, theirs.backward_committor, atol=1e-12)
    np.testing.assert_allclose(ours.net_flux.toarray(), theirs.net_flux, atol=1e-14)
    assert (ours.total_flux, ours.rate) == pytest.approx((theirs.total_flux, theirs.rate))
    widths = [width for _, width in ours.pathways()]
    assert sum(widths) == pytest.approx(ours.total_flux, rel=1e-10)
    assert widths[0] == pytest.approx(max(theirs.pathways()[1]))


def test_the_sets_must_be_apart_and_not_empty():
    chain = Chain.from_transitions(chains.blocks(0.05))
    for source, target in (([0, 1], [1]), ([], [1])):
        with pytest.raises(EstimationError):
            reactive_flux(chain, source, target)
