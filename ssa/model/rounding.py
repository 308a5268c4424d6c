"""Judges whether rounding the initial counts to whole molecules has changed how a network behaves."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssa.errors import Notice
from ssa.model.conservation import find_conservations
from ssa.model.expression import Expr, evaluate, readers, symbols

#: The relative change of a total or a constant beyond which results are those of another network.
MATERIAL = 0.02
_TRIALS = 64
_LARGE = 10_000  # A count this large is no concentration, and rounding it is not worth a remark.
_NAMED = 8  # At most this many rounded counts get a notice of their own.


@dataclass(frozen=True)
class Rounding:
    """`written` and `used` hold each species and parameter, before and after the counts were rounded."""

    species: Sequence[str]
    laws: Sequence[Expr]
    stoichiometry: NDArray[np.int64]
    written: Mapping[str, float]
    used: Mapping[str, float]

    def notices(self, rounded: Sequence[str]) -> list[Notice]:
        """A notice for each of the `rounded` species, and a "changed-model" one if the rounding matters."""
        hint = "If it is a concentration, give --system-size."
        remarked = [name for name in rounded if self.used[name] < _LARGE]
        remarks = [
            f"The initial count of {name!r}, {self.written[name]:g}, was rounded to {self.used[name]:.0f}. {hint}"
            for name in remarked[:_NAMED]
        ]
        remarks += [f"{len(remarked) - _NAMED:,} more initial counts were rounded."] * (len(remarked) > _NAMED)
        found = [Notice("rounded-count", remark) for remark in remarks]
        if change := next(self._changes(rounded), None):
            message = (
                f"Rounding to whole molecules changed the network: {change}. "
                "Give whole initial counts, or --system-size if the model is in concentrations."
            )
            found.append(Notice("changed-model", message))
        return found

    def _changes(self, rounded: Sequence[str]) -> Iterator[str]:
        read = set().union(*map(symbols, self.laws))
        for name in sorted(read - set(self.species)):
            if _differ(self.written[name], self.used[name]):
                yield f"{name!r}, which is computed from a count, is {self.used[name]:g}, not {self.written[name]:g}"
        before, after = (np.array([values[name] for name in self.species]) for values in (self.written, self.used))
        # Counts are rounded up for this search: a total that was rounded to 0 would be tightest, and hide the others.
        conservations = find_conservations(self.stoichiometry, np.ceil(np.maximum(before, after)).astype(np.int64))
        for law in conservations:
            names = [self.species[column] for column in law.species]
            old, new = (float(counts[list(law.species)] @ law.weights) for counts in (before, after))
            if _differ(old, new) and read.intersection(names):
                members = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
                yield f"the conserved total of {members} is {new:g}, not {old:g}"
        made, conserved = self._made(after), {column for law in conservations for column in law.species}
        for column, name in enumerate(self.species):
            if name in read and not made[column] and column not in conserved and _differ(before[column], after[column]):
                yield f"{name!r} is {after[column]:g}, not {before[column]:g}, and no reaction can then make more"
        for column in np.flatnonzero(self._made(before) & ~made).tolist():
            yield f"{self.species[column]!r} can no longer be made, now that {rounded[0]!r} is rounded"

    def _made(self, start: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The species that some reaction can make, sooner or later. Laws are tried at counts that might be reached."""
        random = np.random.default_rng(0)
        values: dict[str, object] = dict(self.used)
        changing = np.asarray(self.stoichiometry.any(axis=0))
        for name, count, changes in zip(self.species, start, changing, strict=True):
            values[name] = count * (random.random(_TRIALS) < 0.7) if changes else count
        reading = readers(self.laws)
        made, fired = np.zeros(len(start), dtype=bool), np.zeros(len(self.laws), dtype=bool)
        pending = list(range(len(self.laws)))
        while pending:
            row = pending.pop()
            if fired[row] or not (evaluate(self.laws[row], values) > 0).any():
                continue
            fired[row] = True
            for column in np.flatnonzero((self.stoichiometry[row] > 0) & ~made).tolist():
                made[column] = True
                values[self.species[column]] = 10 ** random.uniform(-1, 5, _TRIALS) // 1
                pending += reading[self.species[column]]
        return made


def _differ(written: float, used: float) -> bool:
    return abs(used - written) > MATERIAL * abs(written)
