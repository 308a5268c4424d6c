"""What each column of a state vector stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssa.errors import InputError, did_you_mean
from ssa.model.network import Network
from ssa.model.structure import find_structure


@dataclass(frozen=True)
class Layout:
    """The roles of the species. `species` names the columns, and `labels` are their names for display.

    The other fields hold column numbers. Each of `promoter_groups` has the states of one promoter. `sinks` are the
    species that no rate depends on, and `proteins` the others that vary.
    """

    species: tuple[str, ...]
    labels: tuple[str, ...]
    proteins: tuple[int, ...]
    promoter_groups: tuple[tuple[int, ...], ...]
    sinks: tuple[int, ...] = ()

    @classmethod
    def of(cls, network: Network) -> Layout:
        structure = find_structure(network)
        groups = tuple(group.species for group in structure.promoter_groups)
        return cls(network.species, network.labels, structure.proteins, groups, structure.sinks)

    @classmethod
    def from_data(cls, species: Sequence[str], trajectories: Sequence[np.ndarray]) -> Layout:
        """Without a network: a count that never passes 2 is a promoter state, and one that only grows is a sink."""
        top = np.max([frames.max(axis=0) for frames in trajectories], axis=0)
        varies = top > np.min([frames.min(axis=0) for frames in trajectories], axis=0)
        falls = np.any([(frames[1:] < frames[:-1]).any(axis=0) for frames in trajectories], axis=0)
        switches = varies & (top <= 2)
        proteins, promoters, sinks = (
            tuple(np.flatnonzero(mask).tolist())
            for mask in (varies & ~switches & falls, switches, varies & ~switches & ~falls)
        )
        return cls(tuple(species), tuple(species), proteins, (promoters,) if promoters else (), sinks)

    @property
    def promoters(self) -> tuple[int, ...]:
        return tuple(sorted({column for group in self.promoter_groups for column in group}))

    @property
    def dynamic(self) -> tuple[int, ...]:
        return tuple(sorted(self.proteins + self.promoters))

    def describe(self, counts: np.ndarray) -> str:
        """A state as "a=30, b=2", for messages."""
        return ", ".join(
            f"{self.labels[column]}={counts[column]:.0f}" for column in (self.proteins or self.dynamic)[:8]
        )

    def column(self, name: str) -> int:
        for names in (self.species, self.labels):
            if name in names:
                return names.index(name)
        raise InputError(f"There is no species {name!r}. {did_you_mean(name, self.labels)}")
