"""Whether weight crosses between basins steadily, or in rare bursts that a short run would miss."""

import numpy as np

from estimation import compiled
from estimation.counting import Runner, over_groups
from estimation.linear import Floats
from estimation.microstates import as_states
from estimation.sources import WeightedSource

_MOST_BLOCKS = 64  # Of each replica, in one view of the flux.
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
    """The weight that went from one origin (rows) to another, shape (views, blocks, origins, origins).

    The last view has each replica's last `_MOST_BLOCKS` blocks of about `block` iterations, which are short enough to
    show a heavy tail. If that is not the whole run, a first view has all of it in as many longer blocks, which shows
    a large burst at any time. The diagonal marks the origins that have walkers, by their weight when the view begins.
    """
    blocks, late = int(np.clip(source.length // block, 1, _MOST_BLOCKS)), source.iterations.stop - _MOST_BLOCKS * block
    views = [source, source.after(late)] if late > source.iterations.start else [source]
    parts = [over_groups(run, _crossings, view, blocks) for view in views]
    size = max(part.shape[1] for view in parts for part in view)
    return np.array([np.concatenate([_padded(part, size) for part in view]) for view in parts])


def kept_part(flux: Floats, exits: Floats) -> float:
    """For the route that has lost most: its share of its origin's exits late in the run, over its share in `exits`.

    `flux` is from `crossing_flux`, and `exits` has shape (origins, origins). An origin that is not left gives 0.
    """
    found = _padded(flux[-1], len(exits)).sum(axis=0)[: len(exits), : len(exits)] * (1 - np.eye(len(exits)))
    shares = found / np.maximum(found.sum(axis=1, keepdims=True), 1e-300)
    return float((shares[exits > 0] / exits[exits > 0]).min(initial=1))


def evenness(flux: Floats, into: int | None = None) -> float:
    """The median over the mean of the blocks of `crossing_flux`, for the worst view and the worst route that matters.

    It is near 1 in a good ensemble. Where it is small the flux has a heavy tail: the replicas all miss the rarest
    bursts, and so agree with each other on too low a rate. With `into`, only the whole flux into that origin counts.
    It is 0 if `into` is not reached, or if several origins have walkers and one of them is not left.
    """
    return min(_evenness(view, into) for view in flux)


def _evenness(flux: Floats, into: int | None) -> float:
    occupied, flux = flux.any(axis=(0, 1)), flux * (1 - np.eye(flux.shape[1]))
    if into is None:
        if occupied.sum() > 1 and (occupied & ~flux.any(axis=(0, 2))).any():
            return 0.0
        routes = flux[:, relevance(flux.mean(axis=0)) == 1]
    else:
        routes = flux[:, :, into : into + 1].sum(axis=(1, 2))[:, None]
    if not routes.any(axis=0).all():
        return 0.0
    routes = routes / routes.mean(axis=0)
    few = len(routes) / np.square(routes).mean(axis=0) < _MANY_BURSTS
    return float(np.median(routes, axis=0)[few].min(initial=1))


def _crossings(source: WeightedSource, blocks: int) -> Floats:
    """One view of `crossing_flux`, for one replica. Its first iteration has no known parents, and so no crossings."""
    replica, start = source.replicas[0], source.iterations.start
    weights = source.weights[replica, start]
    held = np.bincount(source.origins[replica, start][weights > 0], weights[weights > 0])
    flux = np.multiply.outer(np.eye(blocks)[0], np.diag(held))
    for span in source.spans():
        first = max(span.start, start + 1)
        origins = as_states(source.origins[replica, first - 1 : span.stop])
        weights, parents = (array[replica, first : span.stop] for array in (source.weights, source.parents))
        moved = compiled.changed_rows(origins, as_states(parents))
        steps, walkers = np.divmod(moved[weights.take(moved) > 0], parents.shape[1])
        routes = origins[steps, parents[steps, walkers]], origins[steps + 1, walkers]
        flux = _padded(flux, 1 + np.max(routes, initial=0))
        np.add.at(flux, ((first + steps - start) * blocks // source.length, *routes), weights[steps, walkers])
    return flux


def _padded(flux: Floats, origins: int) -> Floats:
    """With room for at least so many `origins`."""
    return np.pad(flux, [(0, 0), *[(0, max(origins - flux.shape[1], 0))] * 2])
