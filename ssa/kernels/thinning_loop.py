"""The compiled loop of the thinning kernel: single events, tried at a bound on their rate, among pools."""

import math

import numpy as np
from numpy.typing import NDArray

from ssa.kernels import pools
from ssa.kernels.batch import DONE, FAULT, PAUSED, Batch
from ssa.kernels.compiled import cached, inlined
from ssa.kernels.pools import Pool
from ssa.kernels.table_loop import begin_frame, end_frame, propensity
from ssa.kernels.tables import BEGUN, CULPRIT, TRAJECTORY, Tables
from ssa.kernels.thinning_state import ThinningWork, Wiring
from ssa.kernels.variates import poisson, uniform
from ssa.model.network import MAX_COUNT

#: A band is made to last for about this many candidates.
_BAND_LIFE = 16.0


@inlined
def _update_gate(tables: Tables, work: ThinningWork, number: int) -> None:
    """Opens or closes a gate, and sums the bounds of its reactions."""
    gate, clock = work.gates[number], work.clock[0]
    if work.bounds[gate.column] > 0:
        if gate.place < 0:
            gate.place = clock.open
            work.open_gates[clock.open] = number
            clock.open += 1
        total = 0.0
        for reaction in range(gate.first, gate.end):
            total += propensity(tables, reaction, work.bounds)
            work.partial_sums[reaction] = total
        work.open_sums[gate.place] = total
    elif gate.place >= 0:
        clock.open -= 1
        last = work.open_gates[clock.open]
        work.open_gates[gate.place], work.open_sums[gate.place] = last, work.open_sums[clock.open]
        work.gates[last].place = gate.place
        gate.place = -1


@inlined
def _update_readers(tables: Tables, wiring: Wiring, work: ThinningWork, column: int) -> None:
    first, end = wiring.gates_reading.starts[column], wiring.gates_reading.starts[column + 1]
    # A pool opens no gate, and of the many that read it most are closed.
    open_only = wiring.pool_of[column] >= 0 and work.clock[0].open < end - first
    gates = work.open_gates[: work.clock[0].open] if open_only else wiring.gates_reading.items[first:end]
    for place in range(len(gates)):
        _update_gate(tables, work, gates[place])


@inlined
def _retune(tables: Tables, work: ThinningWork, pool: Pool) -> bool:
    """Works out the birth rate and the death rate per molecule. False if either is negative or not finite."""
    work.values[pool.column] = 1.0
    birth = death = 0.0
    for reaction in range(pool.first_birth, pool.end):
        rate = propensity(tables, reaction, work.values)
        if reaction < pool.first_death:
            birth += rate
        else:
            death += rate
    if not birth + death < math.inf:
        return False
    pool.birth_rate, pool.death_rate = birth, death
    return True


@inlined
def _fit_band(work: ThinningWork, pool: Pool, species: int) -> bool:
    """Call it after every change to a pool's distribution. True if the bounds on its count changed."""
    clock = work.clock[0]
    if not pool.needs_ceiling:
        return False
    moved = pools.fit_band(pool, min(clock.end - clock.now, _BAND_LIFE / clock.total))
    clock.alarm = min(clock.alarm, pool.expiry)
    if moved:
        work.bounds[species + 1 + pool.column], work.bounds[pool.column] = pools.band_limits(pool)
    return moved


@inlined
def _start(tables: Tables, work: ThinningWork, species: int, duration: float) -> bool:
    """Sets everything up from the counts alone, so that a frame depends on nothing else."""
    clock, valid = work.clock[0], True
    clock.now, clock.end, clock.alarm, clock.open = 0.0, duration, math.inf, 0
    clock.total = math.inf  # As yet unknown: the first bands are narrow.
    for column in range(species):
        work.bounds[column] = work.values[column]
    for number in range(len(work.pools)):
        pool = work.pools[number]
        pools.reset(pool, work.values[pool.column])
        pool.time, pool.died, pool.unseen, pool.ceiling, pool.expiry = 0.0, 0.0, 0.0, -1.0, math.inf
        valid &= _retune(tables, work, pool)
        _fit_band(work, pool, species)
    for number in range(len(work.gates)):
        work.gates[number].place = -1
        _update_gate(tables, work, number)
    return valid


@inlined
def _settle(wiring: Wiring, work: ThinningWork) -> None:
    """Draws every pool, and what its deaths have left, so that `values` is a whole state."""
    for number in range(len(work.pools)):
        pool = work.pools[number]
        pools.age(pool, work.clock[0].now)
        pools.draw(pool, work.generator)
        work.values[pool.column] = pool.count
        if pool.end_remain > pool.first_remain:
            died = pool.died + poisson(work.generator, pool.unseen)
            for entry in range(pool.first_remain, pool.end_remain):
                work.values[wiring.remains[entry].column] += died * wiring.remains[entry].difference


@inlined
def _pick(work: ThinningWork) -> int:
    """A reaction in proportion to its bound. Counting is quicker than a search that branches."""
    target, total, place = uniform(work.generator) * work.clock[0].total, 0.0, 0
    for earlier in range(work.clock[0].open - 1):
        total += work.open_sums[earlier]
        place += total <= target
    gate = work.gates[work.open_gates[place]]
    target, reaction = uniform(work.generator) * work.open_sums[place], gate.first + 0
    for earlier in range(gate.first, gate.end - 1):
        reaction += work.partial_sums[earlier] <= target
    return reaction


@inlined
def _judge(tables: Tables, wiring: Wiring, work: ThinningWork, reaction: int, species: int) -> tuple[bool, bool]:
    """Whether a candidate fires, and whether the pools that it reads had to be drawn to tell."""
    first, end = wiring.pools_read.starts[reaction], wiring.pools_read.starts[reaction + 1]
    if first == end:
        return True, False
    level = uniform(work.generator) * propensity(tables, reaction, work.bounds)
    for place in range(first, end):
        pool = work.pools[wiring.pools_read.items[place]]
        pools.age(pool, work.clock[0].now)
        work.values[species + 1 + pool.column], work.values[pool.column] = pools.present_limits(pool)
    if level >= propensity(tables, reaction, work.values):
        return False, False
    for place in range(first, end):
        pool = work.pools[wiring.pools_read.items[place]]
        pools.draw(pool, work.generator)
        work.values[species + 1 + pool.column] = work.values[pool.column] = pool.count
    return level < propensity(tables, reaction, work.values), True


@inlined
def _fire(tables: Tables, wiring: Wiring, work: ThinningWork, reaction: int) -> bool:
    """False if a count went negative, or a pool's rates are no longer valid."""
    row, now, valid = tables.reactions[reaction], work.clock[0].now, True
    for entry in range(row.first_change, row.end_change):
        change = tables.changes[entry]
        if wiring.pool_of[change.column] >= 0:
            pool = work.pools[wiring.pool_of[change.column]]
            pools.age(pool, now)
            pools.add(pool, np.int64(change.difference), work.generator)
            valid &= pool.count >= 0
        else:
            work.values[change.column] += change.difference
            work.bounds[change.column] = work.values[change.column]
            valid &= work.values[change.column] >= 0
        _note(work, change.column)
    for place in range(wiring.pools_retuned.starts[reaction], wiring.pools_retuned.starts[reaction + 1]):
        pool = work.pools[wiring.pools_retuned.items[place]]
        pools.age(pool, now)
        valid &= _retune(tables, work, pool)
        _note(work, pool.column)
    return valid


@inlined
def _note(work: ThinningWork, column: int) -> None:
    """Puts a species on the list of those whose bounds, and the gates that read them, must be updated."""
    clock = work.clock[0]
    if not clock.noted or work.noted[clock.noted - 1] != column:
        work.noted[clock.noted] = column
        clock.noted += 1


@inlined
def _expire_bands(work: ThinningWork) -> bool:
    """Notes the pools whose bands have run out. False if one has grown too large."""
    clock, valid = work.clock[0], True
    clock.now, clock.alarm = clock.alarm, math.inf
    for number in range(len(work.pools)):
        pool = work.pools[number]
        if pool.expiry <= clock.now:
            pools.age(pool, clock.now)
            valid &= pools.mean(pool) < 2 * MAX_COUNT
            _note(work, pool.column)
        else:
            clock.alarm = min(clock.alarm, pool.expiry)
    return valid


@cached
def advance(
    tables: Tables, wiring: Wiring, batch: Batch, cursor: NDArray[np.int64], work: ThinningWork, steps: int
) -> int:
    """Goes on from `cursor` for `steps` candidates, expiries or frames."""
    clock, species = work.clock[0], batch.out.shape[2]
    for _ in range(steps):
        if cursor[TRAJECTORY] == len(batch.keys):
            return DONE
        valid, ended, clock.noted = True, False, 0
        if not cursor[BEGUN]:
            begin_frame(batch, cursor, work.values, work.generator)
            valid = _start(tables, work, species, batch.intervals[cursor[TRAJECTORY]])
        total = 0.0
        for place in range(clock.open):
            total += work.open_sums[place]
        clock.total = total
        arrival = clock.now - math.log(uniform(work.generator)) / total
        if not (valid and total < math.inf):
            valid = False
        elif arrival < min(clock.alarm, clock.end):
            clock.now = arrival
            reaction = _pick(work)
            fires, drawn = _judge(tables, wiring, work, reaction, species)
            if drawn:
                for place in range(wiring.pools_read.starts[reaction], wiring.pools_read.starts[reaction + 1]):
                    _note(work, work.pools[wiring.pools_read.items[place]].column)
            if fires:
                cursor[CULPRIT] = reaction
                valid = _fire(tables, wiring, work, reaction)
        elif clock.alarm < clock.end:
            valid = _expire_bands(work)
        else:
            clock.now, ended = clock.end, True

        if ended or not valid:
            _settle(wiring, work)
            if not (valid and end_frame(batch, cursor, work.values)):
                return FAULT
        for place in range(clock.noted):
            column = work.noted[place]
            if wiring.pool_of[column] < 0 or _fit_band(work, work.pools[wiring.pool_of[column]], species):
                _update_readers(tables, wiring, work, column)
    return DONE if cursor[TRAJECTORY] == len(batch.keys) else PAUSED
