"""The thinning kernel, for gene networks with many proteins: lays a network out for `thinning_loop` and runs it."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssa.kernels.batch import DONE, FAULT, SLICE_SECONDS, Batch, Fault, Pause
from ssa.kernels.birth_death import Pool
from ssa.kernels.bounds import bounding_rates, tightened
from ssa.kernels.laws import Laws
from ssa.kernels.table import progress
from ssa.kernels.tables import CHANGE, CULPRIT, INDEX, Tables, as_lists, build_tables, new_values
from ssa.kernels.thinning_state import CLOCK, GATE, POOL, ThinningWork, Wiring


class Thinning:
    def __init__(self, laws: Laws, pools: tuple[Pool, ...], promoters: tuple[int, ...]) -> None:
        self._pool_of = {pool.column: number for number, pool in enumerate(pools)}
        laws = tightened(laws, self._pool_of)
        self._laws, self._pools = laws, pools
        bulk = [reaction for pool in pools for reaction in (*pool.births, *pool.deaths)]
        gates: dict[tuple[int, int], list[int]] = defaultdict(list)
        preferred = set(promoters)
        for reaction in sorted(set(range(len(laws.terms))) - set(bulk)):
            needed = [column for column, _ in laws.terms[reaction].factors if column not in self._pool_of]
            column = max(needed, key=preferred.__contains__, default=laws.species)
            gates[column, -1 if needed else reaction].append(reaction)
        self._gates = [(column, members) for (column, _), members in gates.items()]
        self._events = [reaction for _, members in self._gates for reaction in members]
        self._order = self._events + bulk
        self._bulk_cost = float(laws.scalar_costs[bulk].sum())
        self.frame_cost = 1e-9 * (60 + 130 * len(pools) + 2 * laws.species + 2 * len(gates)) + self._bulk_cost

    def cost(self, states: NDArray[Any]) -> NDArray[np.float64]:
        fired = self._laws.rates(states)[self._events].sum(axis=0)
        tried = bounding_rates(self._laws, states, self._pool_of)[self._events].sum(axis=0)
        gated = [column for column, _ in self._gates if column < self._laws.species]
        scan = 1e-9 * (np.minimum(states[:, gated], 1).sum(axis=1) + len(self._gates) - len(gated))
        return fired * 170e-9 + np.maximum(fired, tried) * (60e-9 + scan)

    def run(self, batch: Batch) -> Iterator[Pause]:
        from ssa.kernels.thinning_loop import advance  # numba takes a while to import.

        laws, (tables, wiring, pools, gates) = self._laws, self._arrays
        work = ThinningWork(
            *(np.zeros(1, dtype=CLOCK), pools.copy(), gates.copy(), new_values(laws), new_values(laws)),
            *(np.zeros(len(self._events)), np.zeros(len(gates), dtype=INDEX), np.zeros(len(gates))),
            *(np.zeros(laws.species + 2 * len(pools), dtype=INDEX), np.zeros(2, dtype=np.uint64)),
        )
        cursor, state, clock = np.zeros(4, dtype=np.int64), work.values[: laws.species], work.clock[0]
        # A step takes longest if it has to work out every propensity.
        steps = 1 + int(SLICE_SECONDS / (self.frame_cost + laws.scalar_costs[self._events].sum()))
        while (status := advance(tables, wiring, batch, cursor, work, steps)) != DONE:
            if status == FAULT:
                raise Fault(state, self._order[cursor[CULPRIT]] if self._order else -1)
            known = state.copy()
            known[pools["column"]] = work.pools["count"] * work.pools["survival"] + work.pools["newborn"]
            yield progress(batch, cursor, known, clock["end"] - clock["now"])

    @cached_property
    def _arrays(self) -> tuple[Tables, Wiring, NDArray[Any], NDArray[Any]]:
        laws, pool_of = self._laws, self._pool_of
        tables = build_tables(laws, self._order, pool_of)
        gates, first = np.zeros(len(self._gates), dtype=GATE), 0
        gates_reading: list[set[int]] = [set() for _ in range(laws.species)]
        for gate, (column, members) in enumerate(self._gates):
            gates[gate] = column, first, first + len(members), -1
            first += len(members)
            for read in set().union(*(laws.terms[reaction].reads for reaction in members)):
                gates_reading[read].add(gate)

        pools, remains = np.zeros(len(self._pools), dtype=POOL), list[tuple[int, int]]()
        for row, pool in zip(pools, self._pools, strict=True):
            row["column"], row["first_birth"], row["first_death"] = pool.column, first, first + len(pool.births)
            row["end"] = first = first + len(pool.births) + len(pool.deaths)
            row["first_remain"], row["end_remain"] = len(remains), len(remains) + len(pool.remains)
            remains += pool.remains
            row["needs_ceiling"] = bool(gates_reading[pool.column])
            row["needs_floor"] = laws.species + 1 + pool.column in tables.slots

        read_by = [laws.terms[reaction].reads & pool_of.keys() for reaction in self._events]
        wiring = Wiring(
            pool_of=np.array([pool_of.get(column, -1) for column in range(laws.species)], dtype=np.int32),
            remains=np.array(remains, dtype=CHANGE),
            gates_reading=as_lists(gates_reading),
            pools_read=as_lists([pool_of[column] for column in columns] for columns in read_by),
            pools_retuned=as_lists(self._retuned()),
        )
        return tables, wiring, pools, gates

    def _retuned(self) -> Iterator[set[int]]:
        """For each single event, the pools whose birth or death rate it may change.

        Most promoter events go between states that make a protein at the same rate, and so change none.
        """
        laws = self._laws
        slopes: dict[int, list[tuple[int, Fraction]]] = defaultdict(list)
        otherwise: dict[int, set[int]] = defaultdict(set)
        for number, pool in enumerate(self._pools):
            for reaction in (*pool.births, *pool.deaths):
                term, coefficient = laws.terms[reaction], float(laws.constants[reaction])
                linear = reaction in pool.births and len(term.factors) == 1 and not term.signed
                for column in term.reads - {pool.column}:
                    if linear and np.isfinite(coefficient):
                        slopes[column].append((number, Fraction(coefficient)))
                    else:
                        otherwise[column].add(number)
        for reaction in self._events:
            shifts: dict[int, Fraction] = defaultdict(Fraction)
            for column, difference in laws.changes[reaction]:
                for number, slope in slopes[column]:
                    shifts[number] += slope * difference
            shifted = {number for number, shift in shifts.items() if shift}
            yield shifted.union(*(otherwise[column] for column, _ in laws.changes[reaction]))
