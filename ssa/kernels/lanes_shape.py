"""What the lanes kernel's code depends on: a network's channels, and the promoters whose reactions are merged.

A promoter with one copy is in one state at a time. The kernel then keeps that state's number in place of a count for
each state, and reactions that need different states share one entry in the sum of propensities, looked up by it.
Only terms that are exactly zero are left out, so the trajectories are the same to the bit.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ssa.kernels.laws import Change, Term

#: Propensities are added up in runs of about this many, so that none waits for all the others.
RUN = 9
#: The states of a merged promoter. With fewer nothing is gained, and one vector holds no more.
LEAST_STATES, MOST_STATES = 3, 4

StateColumns = tuple[int, ...]  # The column of each state.


@dataclass(frozen=True)
class Slot:
    """One entry in the sum of propensities: one reaction, or else one for each of some states of `promoter`."""

    reactions: dict[int, int]  # By state.
    promoter: int | None = None


@dataclass(frozen=True)
class Shape:
    """Networks that differ only in their numbers have the same shape."""

    species: int
    terms: tuple[Term, ...]
    changes: tuple[Change, ...]
    promoters: tuple[StateColumns, ...] = ()

    def merging(self, candidates: Iterable[StateColumns]) -> Shape:
        """With those of `candidates`, conserved groups of one copy, that reactions only move from state to state."""
        chosen: list[StateColumns] = []
        for group in candidates:
            shared = any(column in other for other in chosen for column in group)
            if LEAST_STATES <= len(group) <= MOST_STATES and not shared and self._only_moves(group):
                chosen.append(group)
        return replace(self, promoters=tuple(chosen))

    def _only_moves(self, group: StateColumns) -> bool:
        for term, change in zip(self.terms, self.changes, strict=True):
            moves = sorted((difference, column) for column, difference in change if column in group)
            if moves and not ([move[0] for move in moves] == [-1, 1] and term.guards(moves[0][1], 1)):
                return False
        return True

    @cached_property
    def channels(self) -> dict[Change, list[int]]:
        """The reactions that make each change. They form one channel, since the kernel need not tell them apart."""
        found: dict[Change, list[int]] = {}
        for reaction, change in enumerate(self.changes):
            found.setdefault(change, []).append(reaction)
        return found

    @property
    def channel_bits(self) -> int:
        return len(self.channels).bit_length()

    @cached_property
    def states(self) -> dict[int, tuple[int, int]]:
        """For each column of a merged promoter, the promoter's number and the state's."""
        return {column: (own, state) for own, group in enumerate(self.promoters) for state, column in enumerate(group)}

    def kept(self, change: Change) -> Change:
        """`change` in what the kernel keeps: the promoters' states follow the species, as further columns."""
        kept: dict[int, int] = {}
        for column, difference in change:
            if column in self.states:
                promoter, state = self.states[column]
                column, difference = self.species + promoter, difference * state
            kept[column] = kept.get(column, 0) + difference
        return tuple(kept.items())

    def gate(self, reaction: int) -> int | None:
        """The column of a promoter state that a reaction of mass action needs."""
        term = self.terms[reaction]
        gates = (column for column, offset in term.factors if column in self.states and not offset)
        return None if term.signed else next(gates, None)

    @cached_property
    def runs(self) -> list[list[Slot]]:
        """The reactions, channel by channel. Merging keeps their order and runs, so that sums round alike."""
        runs: list[list[Slot]] = []
        length = RUN
        for reactions in self.channels.values():
            if length >= RUN:
                runs.append([])
                length = 0
            length += len(reactions)
            for reaction in reactions:
                gate, run = self.gate(reaction), runs[-1]
                promoter, state = (None, 0) if gate is None else self.states[gate]
                if not (run and run[-1].promoter == promoter and state not in run[-1].reactions):
                    run.append(Slot({}, promoter))
                run[-1].reactions[state] = reaction
        return runs
