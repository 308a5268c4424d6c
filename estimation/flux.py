"""Whether weight crosses between basins steadily, or in rare bursts that a short run would miss."""

import numpy as np

from estimation import compiled
from estimation.counting import Runner, over_groups
from estimation.linear import Floats
from estimation.microstates import as_states
from estimation.sources import WeightedSource

_MOST_BLOCKS = 1024  # Of each replica. A longer run gets longer blocks, which bounds the memory.
_MANY_BURSTS = 100  # A flux spread over this many bursts of like size is sparse, not heavy-tailed, and counts as even.


def relevance(flux: Floats) -> Floats:
    """How much each steady flux between basins matters, from 0 to 1.

    It is the flux over that of the widest path with the same ends, so it is 1 unless a detour carries more.
    """
    widest = flux.copy()  # Over all paths, the greatest flux of the narrowest link.
    for middle in range(len(flux)):
        widest = np.maximum(widest, np.minimum.outer(widest[:, middle], widest[middle]))
    return flux / np.where(widest > 0, widest, 1)


def crossing_flux(source: WeightedSource, block: int, run: Runner) -> Floats:
    """The weight that went from one origin (rows) to another, shape (blocks, origins, origins).

    The whole run of each replica is cut into blocks of about `block` iterations, or into `_MOST_BLOCKS` longer ones.
    """
    block = max(block, -(-source.length // _MOST_BLOCKS))
    parts = over_groups(run, _crossings, source, max(source.length // block, 1))
    return np.concatenate([_padded(part, max(other.shape[1] for other in parts)) for part in parts])


def kept_part(flux: Floats, exits: Floats) -> float:
    """For the route that has lost most: its share of its origin's exits in `flux`, over the share in `exits`.

    `flux` is from `crossing_flux`, and `exits` has shape (origins, origins). An origin that is never left gives 0.
    """
    found = _padded(flux, len(exits)).sum(axis=0)[: len(exits), : len(exits)]
    shares = found / np.maximum(found.sum(axis=1, keepdims=True), 1e-300)
    return float((shares[exits > 0] / exits[exits > 0]).min(initial=1))


def evenness(flux: Floats, into: int | None = None) -> float:
    """The median over the mean of the blocks of `crossing_flux`, for the worst route that matters.

    It is near 1 in a good ensemble. Where it is small the flux has a heavy tail: the replicas all miss the rarest
    bursts, and so agree with each other on too low a rate. With `into`, only the whole flux into that origin counts.
    If one of several origins is never left, or `into` is never reached, it is 0.
    """
    if into is not None:
        routes = flux[:, :, into : into + 1].sum(axis=(1, 2))[:, None]
    elif flux.shape[1] > 1 and not flux.any(axis=(0, 2)).all():
        return 0.0
    else:
        routes = flux[:, relevance(flux.mean(axis=0)) == 1]
    if not routes.any(axis=0).all():
        return 0.0
    routes = routes / routes.mean(axis=0)
    few = len(routes) / np.square(routes).mean(axis=0) < _MANY_BURSTS
    return float(np.median(routes, axis=0)[few].min(initial=1))


def _crossings(source: WeightedSource, blocks: int) -> Floats:
    """`crossing_flux` of one replica. Its first iteration has no parents within `source`, and so no crossings."""
    replica, start, flux = source.replicas[0], source.iterations.start, np.zeros((blocks, 1, 1))
    for span in source.spans():
        first = max(span.start, start + 1)
        origins = as_states(source.origins[replica, first - 1 : span.stop])
        weights, parents = (array[replica, first : span.stop] for array in (source.weights, source.parents))
        moved = compiled.changed_rows(origins, as_states(parents))
        steps, walkers = np.divmod(moved[weights.take(moved) > 0], parents.shape[1])
        routes = origins[steps, parents[steps, walkers]], origins[steps + 1, walkers]
        occupied = origins[1:2][weights[:1] > 0]  # An origin with no crossings needs its row too.
        flux = _padded(flux, 1 + np.concatenate([*routes, occupied]).max(initial=0))
        np.add.at(flux, ((first + steps - start) * blocks // source.length, *routes), weights[steps, walkers])
    return flux


def _padded(flux: Floats, origins: int) -> Floats:
    """With room for at least so many `origins`."""
    return np.pad(flux, [(0, 0), *[(0, max(origins - flux.shape[1], 0))] * 2])
