"""Smooth functions of a state: cubic splines in its coordinates, and linear in further variables, its modifiers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.linear import Floats, Indices

_EVENNESS = 0.15  # Centres maximize distance times this power of the weight: far apart, but not deep in the tails.


@dataclass(frozen=True, eq=False)
class Places:
    """States as a smooth function sees them. State i lies at `coordinates[rows[i]]`, and has `modifiers[i]`.

    States of different `families` have functions of their own.
    """

    coordinates: Floats
    rows: Indices
    modifiers: Floats
    families: Indices


@dataclass(frozen=True, eq=False)
class Basis:
    """1, the coordinates and |x - centre|³ for each centre; then the first `shared` of those times each modifier."""

    centres: Floats
    shared: int

    @classmethod
    def placed(cls, places: Places, weights: Floats, centres: int, modified: int) -> Basis:
        """With up to so many `centres` among the weighted `places`, and about `modified` functions for modifiers."""
        points = places.coordinates
        pull = np.bincount(places.rows, weights, len(points)) ** (2 * _EVENNESS)
        chosen, gaps = [int(pull.argmax())], np.full(len(points), np.inf)
        while True:  # Each is the farthest from those before, so that the first few are a coarser basis.
            gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
            if len(chosen) >= centres or not (gaps * pull).any():
                break
            chosen.append(int((gaps * pull).argmax()))
        linear = 1 + points.shape[1]
        shared = np.clip(modified // max(places.modifiers.shape[1], 1), 1, linear + len(chosen))
        return cls(points[chosen], int(shared))

    def at(self, places: Places) -> Table:
        origin = self.centres.mean(axis=0)
        points, centres = places.coordinates - origin, self.centres - origin
        splines = np.empty((len(points), 1 + points.shape[1] + len(centres)))
        splines[:, 0], splines[:, 1 : 1 + points.shape[1]] = 1, points
        squares = points @ (-2 * centres.T)
        squares += np.square(points).sum(axis=1)[:, None]
        squares += np.square(centres).sum(axis=1)
        np.maximum(squares, 0, out=squares)
        np.multiply(squares, np.sqrt(squares), out=splines[:, -len(centres) :])
        return Table(places, splines, np.ascontiguousarray(splines[:, : self.shared]))


@dataclass(frozen=True, eq=False)
class Table:
    """The values of a basis at some places, kept as factors, since their product would be many times larger."""

    places: Places
    splines: Floats
    shared: Floats

    def values(self, coefficients: Floats) -> Floats:
        """Of one function, at each place."""
        places, own = self.places, self.splines.shape[1]
        slopes = self.shared @ coefficients[own:].reshape(-1, self.shared.shape[1]).T
        modified = np.einsum("ij,ij->i", slopes[places.rows], places.modifiers)
        return (self.splines @ coefficients[:own])[places.rows] + modified

    def sums(self, members: Indices, factors: Floats) -> Floats:
        """Shape (n, functions): row i sums the basis over the places `members[i]`, each times its `factors[i]`."""
        rows, starts = self.places.rows[members].ravel(), np.arange(len(members) + 1) * members.shape[1]

        def summed(weights: Floats, table: Floats) -> Floats:
            matrix = sparse.csr_array((weights.ravel(), rows, starts), shape=(len(members), len(table)), copy=True)
            matrix.eliminate_zeros()
            return matrix @ table

        modified = (summed(factors * modifier[members], self.shared) for modifier in self.places.modifiers.T)
        return np.hstack([summed(factors, self.splines), *modified])
