"""Writes the lanes kernel: the direct method for one network, with a trajectory in each lane of a vector."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate

from ssa.kernels import formulas
from ssa.kernels.batch import DONE, FAULT, PAUSED
from ssa.kernels.formulas import TWO_52_BITS, Emitter, fma
from ssa.kernels.ir import F64, I32, I64, Routine, Value
from ssa.kernels.lanes_shape import MOST_STATES, Shape, Slot
from ssa.kernels.laws import Change, Term
from ssa.kernels.native import host
from ssa.model.network import MAX_COUNT

_AVX512 = "+avx512f" in host()[2]
#: Whether promoters are merged, which takes AVX2's lookup in a vector. AVX-512 is quick enough without.
MERGES = "+avx2" in host()[2] and not _AVX512

#: The columns of the work array: two of the CPU's vectors, to hide their latency. A narrower kernel uses the first few.
LANES = 16 if _AVX512 else 8
#: The rows of the work array. The counts follow, as floats, and then the merged promoters' states.
#: TIME_LEFT, to the end of the frame, is nan after a fault.
TIME_LEFT, RANDOM_0, RANDOM_1, TRAJECTORY, LAST_CHANGE, COUNTS = range(6)
#: The control array: the ring of waiting trajectories, a bit for each lane in use, and the lane at fault.
HEAD, WAITING, ACTIVE, FAULTY = range(4)
#: A trajectory gives up its lane after this many frames, so that all end at about the same time.
TURN = 16
#: What the kernel returns for a start in which a merged promoter has not exactly one copy.
NOT_ONE_COPY = FAULT + 1


@dataclass(frozen=True)
class _Field:
    """Where a species' change, less `least`, sits among the 52 low bits of a word.

    If `least` is None, the change is -1, 0 or 1, in two's complement.
    """

    column: int
    shift: int
    bits: int
    least: int | None

    def encode(self, difference: int) -> int:
        return (difference % 4 if self.least is None else difference - self.least) << self.shift

    def added(self, word: Value, count: Value) -> Value:
        if self.least is None:  # As the top two bits of a float, these are -2, 0 or 2.
            return fma(((word << (62 - self.shift)) & (3 << 62)).as_float(), 0.5, count)
        alone = (word & (TWO_52_BITS | (2**self.bits - 1) << self.shift)).as_float()
        return count + fma(alone, 2.0**-self.shift, self.least - 2.0 ** (52 - self.shift))


def write(shape: Shape, width: int) -> str:
    """The LLVM IR of the kernel."""
    return _Writer(shape, width).source()


def _pack(shape: Shape) -> list[list[_Field]]:
    """Packs a channel's changes into the bit fields of words. The first also holds its number, for error messages."""
    differences: dict[int, list[int]] = {}
    for column, difference in sorted(pair for change in shape.channels for pair in shape.kept(change)):
        differences.setdefault(column, [0]).append(difference)
    words: list[list[_Field]] = [[]]
    used = shape.channel_bits
    for column, values in differences.items():
        least = min(values) if max(map(abs, values)) > 1 else None
        bits = 2 if least is None else (max(values) - least).bit_length()
        if used + bits > 52:
            words.append([])
            used = 0
        words[-1].append(_Field(column, used, bits, least))
        used += bits
    return words


class _Writer:
    def __init__(self, shape: Shape, width: int) -> None:
        self.shape, self.width = shape, width
        floats, integers, counts = F64.as_pointer(), I64.as_pointer(), I32.as_pointer()
        self.code = Routine(
            I64,
            **{"work": floats, "control": integers, "queue": integers, "done": integers, "constants": floats},
            **{"starts": counts, "keys": integers, "intervals": floats, "out": counts},
            **dict.fromkeys(("trajectories", "frames", "first_frame", "steps"), I64),
        )
        self.given = self.code.arguments
        self.head, self.waiting, self.active, self.faulty = map(self.given["control"].at, range(4))
        self._places: dict[int, Value] = {}

    def source(self) -> str:
        code = self.code
        steps = code.variable(self.given["steps"])
        with code.loop("run") as pause_if:
            self.fill_idle_lanes()
            active = self.active.get()
            with code.when(active.equals(0)):
                code.finish(DONE)
            pause_if(steps.get() <= 0)
            with code.loop("step") as leave_if:
                halted = self.step().mask() & active
                steps.set(steps.get() - 1)
                leave_if(halted.differs(0) | (steps.get() <= 0))
            pending = code.variable(halted)
            with code.loop("halted") as leave_if:
                lanes = pending.get()
                leave_if(lanes.equals(0))
                pending.set(lanes & (lanes - 1))
                steps.set(steps.get() - 1)
                self.end_frame(code.lowest_bit(lanes))
        code.finish(PAUSED)
        return str(code.module)

    def row(self, row: int, element: object = F64) -> Value:
        return self.given["work"].at(row * LANES, element, self.width)

    def cell(self, row: int, lane: Value, element: object = F64) -> Value:
        return self.given["work"].at(lane + row * LANES, element)

    def step(self) -> Value:
        """One event in every lane, without a branch. Returns which lanes met the frame's end or a fault instead."""
        generator = self.row(RANDOM_0, I64).get(), self.row(RANDOM_1, I64).get()
        for_time, generator = formulas.draw(generator)
        for_choice, generator = formulas.draw(generator)
        self.row(RANDOM_0, I64).set(generator[0])
        self.row(RANDOM_1, I64).set(generator[1])
        logarithm = formulas.log(for_time - (1 - 2.0**-53))  # Of a number strictly between 0 and 1.

        runs, negative = self.cumulative_propensities()
        edges = list(accumulate(run[-1] for run in runs))
        total = edges[-1]
        time_left = self.row(TIME_LEFT).get() + logarithm / total
        time_left = _spoil(fma(total, 0, time_left), negative)  # An infinite total gives nan as well.
        overdrawn = self.fire(_reached(fma(for_choice, total, -total), runs, edges), time_left > 0)
        time_left = _spoil(time_left, overdrawn)
        self.row(TIME_LEFT).set(time_left)
        return ~(time_left > 0)

    def by_state(self, promoter: int, entries: dict[int, Value | float], element: object = F64) -> Value:
        """In each lane, the entry of the state that a merged promoter is in, or 0."""
        if promoter not in self._places:
            self._places[promoter] = formulas.lookup_places(self.row(COUNTS + self.shape.species + promoter).get())
        with self.code.beforehand():
            table = self.code.vector([entries.get(state, 0) for state in range(MOST_STATES)], element)
        return table.lookup(self._places[promoter])

    def coefficient(self, number: int) -> Value:
        with self.code.beforehand():
            return self.given["constants"].at(number).get()

    def cumulative_propensities(self) -> tuple[list[list[Value]], list[Value]]:
        """The sum up to each slot, in runs that each start from zero so that none waits for another.

        Also tests for a negative propensity, where there could be one.
        """

        def read(name: str) -> Value:
            if name == "k":
                return self.given["constants"]
            number = int(name[1:])
            if not name.startswith("x"):
                return self.given["constants"].at(number).get().spread(self.width)
            if number in self.shape.states:
                promoter, state = self.shape.states[number]
                return self.by_state(promoter, {state: 1})
            return self.row(COUNTS + number).get()

        smooth, exact = (Emitter(self.code, self.width, read, inline=inline) for inline in (True, False))
        zero, negative = self.code.constant(0, F64, self.width), []
        runs: list[list[Value]] = []
        for slots in self.shape.runs:
            runs.append([])
            total = zero
            for slot in slots:
                for term, coefficient in self.terms(slot, read):
                    parts = [smooth(part) for part in formulas.falling_factorials(term.factors)]
                    if term.rest:
                        parts.append((smooth if term.smooth else exact)(term.rest))
                    product = reduce(operator.mul, parts) if parts else total.like(1)
                    if total is zero:  # These round as the fused form does, and are ready sooner.
                        total = coefficient * product if parts else coefficient
                    else:
                        total = fma(coefficient, product, total) if parts else total + coefficient
                    if term.signed:
                        negative.append(coefficient * product < 0)
                runs[-1].append(total)
        return runs or [[zero]], negative

    def terms(self, slot: Slot, read: Callable[[str], Value]) -> list[tuple[Term, Value]]:
        """The terms of a slot's propensity, each with its coefficient."""
        shape = self.shape
        if slot.promoter is None:
            return [(shape.terms[reaction], read(f"c{reaction}")) for reaction in slot.reactions.values()]
        alike: dict[Term, dict[int, Value | float]] = {}
        for state, reaction in slot.reactions.items():
            factors = list(shape.terms[reaction].factors)
            factors.remove((shape.promoters[slot.promoter][state], 0))
            term = replace(shape.terms[reaction], factors=tuple(factors))
            alike.setdefault(term, {})[state] = self.coefficient(reaction)
        return [(term, self.by_state(slot.promoter, entries)) for term, entries in alike.items()]

    def fire(self, reached: list[tuple[Value, bool]], fires: Value) -> list[Value]:
        """Applies the last slot `reached`. Returns tests for a negative count, where there could be one."""
        shape, overdrawn = self.shape, []
        unguarded = {
            column
            for term, change in zip(shape.terms, shape.changes, strict=True)
            for column, difference in change
            if difference < 0 and not term.guards(column, -difference)
        }
        slots = [slot for run in shape.runs for slot in run]
        for position, fields in enumerate(_pack(shape) if shape.terms else ()):
            numbered = position == 0 and bool(unguarded)
            words = {
                reaction: _word(fields, shape.kept(change)) + numbered * number
                for number, (change, reactions) in enumerate(shape.channels.items())
                for reaction in reactions
            }
            chosen, before = self.word(slots[0], words), {words[r] for r in slots[0].reactions.values()}
            for (test, opens_run), slot in zip(reached, slots[1:], strict=True):
                own = {words[reaction] for reaction in slot.reactions.values()}
                if len(own | before) > 1 or opens_run:
                    chosen = test.choose(self.word(slot, words), chosen)
                before = own
            chosen = fires.choose(chosen, _word(fields, ()))
            if numbered:
                self.row(LAST_CHANGE, I64).set(chosen)
            for field in fields:
                count = field.added(chosen, self.row(COUNTS + field.column).get())
                self.row(COUNTS + field.column).set(count)
                if field.column in unguarded:
                    overdrawn.append(count < 0)
        return overdrawn

    def word(self, slot: Slot, words: dict[int, int]) -> Value:
        """The changes that a slot makes, of the `words` of all reactions."""
        own = [words[reaction] for reaction in slot.reactions.values()]
        if slot.promoter is None or len(set(own)) == 1:
            return self.code.constant(own[0], I64, self.width)
        return self.by_state(slot.promoter, dict(zip(slot.reactions, own, strict=True)), I64)

    def fill_idle_lanes(self) -> None:
        given, species = self.given, self.shape.species
        with self.code.loop("fill") as leave_if:
            idle = ~self.active.get() & (2**self.width - 1)
            leave_if(idle.equals(0) | self.waiting.get().equals(0))
            lane = self.code.lowest_bit(idle)
            trajectory = given["queue"].at(self.head.get()).get()
            self.head.set(self.wrapped(self.head.get() + 1))
            self.waiting.set(self.waiting.get() - 1)
            self.active.set(self.active.get() | (1 << lane))
            self.cell(TRAJECTORY, lane, I64).set(trajectory)
            done = given["done"].at(trajectory).get()
            state = done.equals(0).choose(given["starts"].at(trajectory * species), self.frame(trajectory, done - 1))
            for column in range(species):
                self.cell(COUNTS + column, lane).set(state.at(column).get().cast("sitofp", F64))
            for promoter, columns in enumerate(self.shape.promoters):
                copies = [state.at(column).get().cast("zext", I64) for column in columns]
                with self.code.when(reduce(operator.add, copies).differs(1)):
                    self.code.finish(NOT_ONE_COPY)
                number = reduce(operator.add, (own * count for own, count in enumerate(copies)))
                self.cell(COUNTS + species + promoter, lane).set(number.cast("sitofp", F64))
            self.begin_frame(lane, trajectory, done)

    def begin_frame(self, lane: Value, trajectory: Value, frame: Value) -> None:
        generator = formulas.seed(self.given["keys"].at(trajectory).get(), self.given["first_frame"] + frame)
        self.cell(RANDOM_0, lane, I64).set(generator[0])
        self.cell(RANDOM_1, lane, I64).set(generator[1])
        self.cell(TIME_LEFT, lane).set(self.given["intervals"].at(trajectory).get())

    def end_frame(self, lane: Value) -> None:
        code, given = self.code, self.given
        trajectory = self.cell(TRAJECTORY, lane, I64).get()
        done = given["done"].at(trajectory).get()
        state, union = self.frame(trajectory, done), code.constant(0, I64)
        for column, (promoter, own) in self.shape.states.items():
            there = self.cell(COUNTS + self.shape.species + promoter, lane).get().equals(own)
            self.cell(COUNTS + column, lane).set(there.cast("uitofp", F64))
        for column in range(self.shape.species):
            count = self.cell(COUNTS + column, lane).get().cast("fptosi", I64)
            state.at(column).set(count.cast("trunc", I32))
            union |= count
        time_left = self.cell(TIME_LEFT, lane).get()
        with code.when(time_left.differs(time_left) | (union > MAX_COUNT)):
            self.faulty.set(lane)
            code.finish(FAULT)
        done += 1
        given["done"].at(trajectory).set(done)
        unfinished, waiting = done < given["frames"], self.waiting.get()
        with code.either(unfinished & (waiting.equals(0) | (done & (TURN - 1)).differs(0))) as (stay, leave):
            with stay:
                self.begin_frame(lane, trajectory, done)
            with leave:
                self.active.set(self.active.get() ^ (1 << lane))
                with code.when(unfinished):
                    given["queue"].at(self.wrapped(self.head.get() + waiting)).set(trajectory)
                    self.waiting.set(waiting + 1)

    def frame(self, trajectory: Value, frame: Value) -> Value:
        return self.given["out"].at((trajectory * self.given["frames"] + frame) * self.shape.species)

    def wrapped(self, place: Value) -> Value:
        size = self.given["trajectories"]
        return (place >= size).choose(place - size, place)


def _reached(target: Value, runs: list[list[Value]], edges: list[Value]) -> list[tuple[Value, bool]]:
    """For each slot but the first, whether `target` gets to it, and whether it opens a run.

    The last one reached is never one whose propensity is zero, whatever the rounding.
    """

    def at_least(value: Value, limit: Value) -> Value:
        # Both give the same answer. With AVX2 a blend reads the sign bit, and subtraction runs on less busy CPU ports.
        return value >= limit if _AVX512 else (value - limit).bits() > -1

    reached = []
    for number, run in enumerate(runs):
        within = target
        if number:
            within, last = target - edges[number - 1], run[-1] * (1 - 2.0**-52)
            reached.append((at_least(target, edges[number - 1]), True))
            within = (within < last).choose(within, last)
        reached += [(at_least(within, partial), False) for partial in run[:-1]]
    return reached


def _word(fields: list[_Field], change: Change) -> int:
    differences = dict(change)
    return TWO_52_BITS + sum(field.encode(differences.get(field.column, 0)) for field in fields)


def _spoil(time_left: Value, faults: list[Value]) -> Value:
    """`time_left`, with nan in the lanes where any of `faults` holds. That stops them."""
    return reduce(operator.or_, faults).choose(time_left.like(math.nan), time_left) if faults else time_left
