"""Repeating a run over many seeds, one process for each core."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import permutations
from multiprocessing import get_context

import grnmsm_sim as gm


def over_seeds(function, count, **options):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(partial(function, **options), range(count)))


def quantities(result):
    """Every estimate of a result, by its kind and what it belongs to."""
    found = {("timescales", i): t for i, t in enumerate(result.timescales[: len(result.names) - 1])}
    for state in result.macrostates:
        found |= {("probabilities", state.name): state.probability, ("lifetimes", state.name): state.lifetime}
    for pair in permutations(result.names, 2):
        found["passage times", pair] = result.passage_time(*pair)
        if result.method != "we":  # Over one short iteration, a crisp border is mostly recrossed.
            found["transition probabilities", pair] = result.transition_probability(*pair)
    if len(result.names) > 2:
        found |= {("pathway shares", p.states): p.probability for p in result.pathways("Hi/Lo", "Lo/Hi")}
    return found


def sample(seed, model, **options):
    result = gm.run(model, seed=seed, workers=1, **options)
    return result.lag, result.reliable, quantities(result)


def passage(seed, **options):
    found = gm.rate(seed=seed, workers=1, **options)
    return found.reliable, found.mfpt
