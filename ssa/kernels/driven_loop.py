"""The compiled loop of the driven kernel: the direct method with events, and thinning for rates that read the time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssa.aliases import Floats
from ssa.kernels.batch import DONE, PAUSED
from ssa.kernels.compiled import cached, inlined, subroutine
from ssa.kernels.enclosures import enclose, first_change, just_after, reads_time, value
from ssa.kernels.program import AMOUNT, COUNT, Program
from ssa.kernels.table_loop import pick, set_leaf
from ssa.kernels.tables import BEGUN, CULPRIT, FRAME, TRAJECTORY
from ssa.kernels.variates import Generator, seed, uniform
from ssa.model.network import MAX_COUNT

#: Why a cell cannot go on. The culprit is a reaction, an assignment or an event.
BAD_RATE, BAD_COUNT, BAD_VALUE, ENDLESS, UNRESOLVED = range(2, 7)
#: After the other entries of the cursor: candidates rejected in a row, and ties between events broken at random.
REJECTED, LOTS = range(4, 6)

MOST_FIRINGS = 10_000  # At one moment.
_SPARE_CANDIDATES = 1.0  # A time window is halved until at most this many candidates in it would be rejected,
_SLACK = 0.2  # or until the rejected rate is at most this share of the total rate.
_PATIENCE = 8  # After this many rejections in a row, the bounds are too loose and a new window is chosen.


class DrivenWork(NamedTuple):
    """What a run keeps between pauses. Bounds on rates hold in a window that ends at window[0], window[1] long."""

    cursor: NDArray[np.int64]
    values: Floats
    generator: Generator
    tree: Floats
    window: Floats
    watched: NDArray[np.bool_]  # By condition: whether it may change with time within the window.
    queue: Floats  # A row for each waiting event: its number, and the values that it will assign.
    stack: Floats


@cached
def advance(
    program: Program,
    work: DrivenWork,
    starts: Floats,
    keys: NDArray[np.uint64],
    times: Floats,
    first_frame: int,
    out: Floats,
    effort: int,
) -> int:
    """Takes the cells `starts` from times[0] through the later `times`, for about `effort` formulas."""
    cursor, values, clock = work.cursor, work.values, program.clock
    while cursor[TRAJECTORY] < len(keys):
        trajectory, frame = cursor[TRAJECTORY], cursor[FRAME]
        if not cursor[BEGUN]:
            if frame == 0:
                for column in range(clock):
                    values[column] = starts[trajectory, column]
            seed(work.generator, keys[trajectory], first_frame + frame)
            values[clock], work.window[0], work.window[1], cursor[BEGUN] = times[frame], -math.inf, math.inf, 1
            status = _run_events(program, work) if frame == 0 else DONE
            if status != DONE:
                return status
        status, effort = _run_until(program, work, times[frame + 1], effort - len(program.formulas))
        if status != DONE:
            return status
        for column in range(clock):
            out[trajectory, frame, column] = values[column]
        last = frame + 2 == len(times)
        cursor[TRAJECTORY], cursor[FRAME], cursor[BEGUN] = trajectory + last, 0 if last else frame + 1, 0
        if effort <= 0:
            return PAUSED
    return DONE


@inlined
def _run_until(program: Program, work: DrivenWork, end: float, effort: int) -> tuple[int, int]:
    values, tree, window, clock = work.values, work.tree, work.window, program.clock
    reactions, status = len(program.change_starts) - 1, DONE
    while status == DONE and values[clock] < end and not values[clock - 1]:
        if values[clock] >= window[0] or not tree[1] < math.inf:
            effort -= len(program.formulas)
            status = _open_window(program, work, end)
            if status != DONE:
                break
        moment = values[clock] - math.log(uniform(work.generator)) / tree[1]
        crossing = math.inf
        for condition in range(len(work.watched)):
            if work.watched[condition]:
                change = first_change(program, reactions + condition, values, min(moment, window[0]), work.stack)
                if math.isnan(change):
                    work.cursor[CULPRIT] = condition
                    return UNRESOLVED, effort
                crossing, effort = min(crossing, change), effort - 4
        values[clock] = min(moment, crossing, window[0])
        if crossing < math.inf:
            status, effort = _run_events(program, work), effort - 200
        elif moment < window[0]:
            reaction = pick(tree, uniform(work.generator) * tree[1])
            status = _try_reaction(program, work, reaction)
            effort -= 2 + len(program.readers.items) // reactions
        if effort <= 0 and status == DONE:
            status = PAUSED
    return status, effort


@inlined
def _try_reaction(program: Program, work: DrivenWork, reaction: int) -> int:
    """A law that reads the time was drawn at its bound, and fires with the chance rate / bound."""
    values, cursor, reactions = work.values, work.cursor, len(program.change_starts) - 1
    cursor[CULPRIT] = reaction
    if reads_time(program, reaction):
        rate = value(program, reaction, values)
        if not rate >= 0:
            return BAD_RATE
        if uniform(work.generator) * work.tree[len(work.tree) // 2 + reaction] >= rate:
            cursor[REJECTED] += 1
            if cursor[REJECTED] > _PATIENCE:
                work.window[0] = -math.inf
            return DONE
        cursor[REJECTED] = 0
    possible = True
    for entry in range(program.change_starts[reaction], program.change_starts[reaction + 1]):
        change = program.changes[entry]
        values[change.column] += change.difference
        possible &= 0 <= values[change.column] <= MAX_COUNT
    if not possible:
        return BAD_COUNT
    triggered = False
    for place in range(program.readers.starts[reaction], program.readers.starts[reaction + 1]):
        formula = np.int64(program.readers.items[place])
        if formula < reactions:
            set_leaf(work.tree, formula, _ceiling(program, work, formula))
        else:
            triggered |= value(program, formula, values) != values[_flag(program, formula - reactions)]
            work.watched[formula - reactions] = reads_time(program, formula)
    return _run_events(program, work) if triggered else DONE


@inlined
def _flag(program: Program, condition: int) -> int:
    """The column that says whether a condition holds."""
    return program.clock - 1 - len(program.events) + condition


@inlined
def _ceiling(program: Program, work: DrivenWork, reaction: int) -> float:
    """The most that a rate reaches in the rest of the window. nan if that is negative."""
    now, end = work.values[program.clock], work.window[0]
    if reads_time(program, reaction) and end > just_after(now):
        rate = enclose(program, reaction, work.values, (now, end), work.stack)[1]
    else:
        rate = value(program, reaction, work.values)
    return abs(rate) if rate >= 0 else math.nan


@subroutine
def _open_window(program: Program, work: DrivenWork, end: float) -> int:
    """Chooses a span of time over which the bounds are tight, and works them all out."""
    values, tree, reactions = work.values, work.tree, len(program.change_starts) - 1
    now, leaves = values[program.clock], len(work.tree) // 2
    total = 0.0
    for reaction in range(reactions):
        rate = value(program, reaction, values)
        if not 0 <= rate < math.inf:
            work.cursor[CULPRIT] = reaction
            return BAD_RATE
        tree[leaves + reaction], total = abs(rate), total + rate
    span = min(2 * work.window[1], end - now)
    while True:
        reach = end if span >= end - now else min(max(now + span, just_after(now)), end)
        if reach <= just_after(now):
            break
        spare = 0.0
        for reaction in program.timed:
            low, high = enclose(program, reaction, values, (now, reach), work.stack)
            spare += high - low
        if spare * span <= _SPARE_CANDIDATES or spare <= _SLACK * total:
            break
        span /= 2
    work.window[0], work.window[1], work.cursor[REJECTED] = reach, reach - now, 0
    for reaction in program.timed:
        tree[leaves + reaction] = _ceiling(program, work, reaction)
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    for condition in range(len(work.watched)):
        low = high = 0.0
        if reads_time(program, reactions + condition):
            low, high = enclose(program, reactions + condition, values, (now, reach), work.stack)
        work.watched[condition] = low != high
    return DONE if tree[1] < math.inf else BAD_RATE


@subroutine
def _run_events(program: Program, work: DrivenWork) -> int:
    """Fires whatever has been triggered at this moment, and whatever that triggers, by the rules of SBML."""
    values, queue, cursor = work.values, work.queue, work.cursor
    reactions, events, waiting = len(program.change_starts) - 1, len(program.events), 0
    work.window[0] = -math.inf
    for _ in range(MOST_FIRINGS):
        values[program.clock - 1] = max(values[program.clock - 1], value(program, reactions + events, values))
        for event in range(events):
            holds = value(program, reactions + event, values)
            if holds and not values[_flag(program, event)]:
                if waiting == len(queue):
                    return ENDLESS
                queue[waiting, 0], waiting = event, waiting + 1
                _work_out(program, values, queue, waiting - 1)
            elif not holds and not program.events[event].persistent:
                for row in range(waiting - 1, -1, -1):
                    if queue[row, 0] == event:
                        waiting = _remove(queue, row, waiting)
            values[_flag(program, event)] = holds
        if not waiting:
            return DONE
        row = _next_event(program, work, waiting)
        event = int(queue[row, 0])
        if not program.events[event].values_from_trigger:
            _work_out(program, values, queue, row)
        for place in range(program.events[event].first, program.events[event].end):
            target, new = program.assignments[place], queue[row, 1 + place - program.events[event].first]
            values[target.column] = new = np.floor(new + 0.5) if target.kind == COUNT else new
            if not (0 <= new <= MAX_COUNT if target.kind == COUNT else abs(new) < math.inf) or (
                target.kind == AMOUNT and new < 0
            ):
                cursor[CULPRIT] = place
                return BAD_VALUE
        waiting, cursor[CULPRIT] = _remove(queue, row, waiting), event
    return ENDLESS


@subroutine
def _work_out(program: Program, values: Floats, queue: Floats, row: int) -> None:
    event = program.events[int(queue[row, 0])]
    for place in range(event.first, event.end):
        queue[row, 1 + place - event.first] = value(program, program.assignments[place].formula, values)


@subroutine
def _remove(queue: Floats, row: int, waiting: int) -> int:
    for later in range(row + 1, waiting):
        for column in range(queue.shape[1]):
            queue[later - 1, column] = queue[later, column]
    return waiting - 1


@inlined
def _next_event(program: Program, work: DrivenWork, waiting: int) -> int:
    chosen, highest, tied = 0, -math.inf, 0
    for row in range(waiting):
        formula = program.events[int(work.queue[row, 0])].priority
        priority = value(program, formula, work.values) if formula >= 0 else math.nan
        if priority >= highest:
            tied = tied + 1 if priority == highest else 1
            if uniform(work.generator) * tied < 1:
                chosen, highest = row, priority
    work.cursor[LOTS] += tied > 1
    return chosen
