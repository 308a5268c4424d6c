"""A thin layer over llvmlite, so that code that writes LLVM IR reads like the arithmetic it writes.

Nothing here allows LLVM to reorder or fuse floating-point operations. So the same formula gives the
same bits as a scalar and in a vector of any width, on any CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from ssa.kernels.native import ENTRY

F64, I64, I32, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)

Operator = Callable[["Value", "Value | float"], "Value"]


def _arithmetic(on_floats: str, on_integers: str, *, swapped: bool = False) -> Operator:
    def operator(self: Value, other: Value | float) -> Value:
        operands = self.raw, self.like(other).raw
        emit = getattr(self.code.builder, on_floats if self.element == F64 else on_integers)
        return Value(self.code, emit(*(operands[::-1] if swapped else operands)))

    return operator


def _comparison(symbol: str) -> Operator:
    def operator(self: Value, other: Value | float) -> Value:
        builder = self.code.builder
        on_floats = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered  # As in IEEE 754.
        emit = on_floats if self.element == F64 else builder.icmp_signed
        return Value(self.code, emit(symbol, self.raw, self.like(other).raw))

    return operator


class Value:
    """A number, a vector of numbers or a pointer in the generated code. `>>` shifts zeros in."""

    def __init__(self, code: Routine, raw: Any) -> None:
        self.code, self.raw = code, raw
        self.width: int | None = raw.type.count if isinstance(raw.type, ir.VectorType) else None
        self.element = raw.type.element if self.width else raw.type

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", swapped=True)
    __and__, __or__, __xor__ = _arithmetic("", "and_"), _arithmetic("", "or_"), _arithmetic("", "xor")
    __lshift__, __rlshift__ = _arithmetic("", "shl"), _arithmetic("", "shl", swapped=True)
    __rshift__ = _arithmetic("", "lshr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals, differs = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return Value(self.code, self.code.builder.fneg(self.raw))

    def __invert__(self) -> Value:
        return self ^ (1 if self.element == BIT else -1)

    def __bool__(self) -> bool:
        raise TypeError("A generated value is not known until the kernel runs. Use Routine.when or Value.choose.")

    def like(self, other: Value | float) -> Value:
        """`other` as a value of this one's type."""
        return other if isinstance(other, Value) else self.code.constant(other, self.element, self.width)

    def choose(self, yes: Value, no: Value | float) -> Value:
        """`yes` where this truth value holds and `no` elsewhere, without a branch."""
        return Value(self.code, self.code.builder.select(self.raw, yes.raw, yes.like(no).raw))

    def cast(self, instruction: str, element: Any) -> Value:
        return Value(self.code, getattr(self.code.builder, instruction)(self.raw, _type(element, self.width)))

    def bits(self) -> Value:
        return self.cast("bitcast", I64)

    def as_float(self) -> Value:
        """The float with these bits."""
        return self.cast("bitcast", F64)

    def mask(self) -> Value:
        """A vector of truth values as the bits of one integer."""
        builder = self.code.builder
        return Value(self.code, builder.zext(builder.bitcast(self.raw, ir.IntType(self.width)), I64))

    def spread(self, width: int | None) -> Value:
        """This scalar in every lane."""
        if width is None:
            return self
        builder = self.code.builder
        first = builder.insert_element(ir.Constant(_type(self.element, width), ir.Undefined), self.raw, I32(0))
        return Value(self.code, builder.shuffle_vector(first, first, ir.Constant(_type(I32, width), None)))

    def at(self, offset: Value | int, element: Any = None, width: int | None = None) -> Value:
        """This pointer moved on by `offset` elements, and then taken to point at `width` of `element`."""
        builder = self.code.builder
        moved = builder.gep(self.raw, [offset.raw if isinstance(offset, Value) else I64(offset)])
        return Value(self.code, builder.bitcast(moved, _type(element, width).as_pointer()) if element else moved)

    def get(self) -> Value:
        return Value(self.code, self.code.builder.load(self.raw, align=4))

    def gather(self, places: Value) -> Value:
        """The floats at a vector of `places` after this pointer."""
        builder, result = self.code.builder, self.code.constant(0, F64, places.width).raw
        for lane in map(I32, range(places.width or 0)):
            pointer = builder.gep(self.raw, [builder.extract_element(places.raw, lane)])
            result = builder.insert_element(result, builder.load(pointer), lane)
        return Value(self.code, result)

    def lookup(self, places: Value) -> Value:
        """This vector of four entries at `places`, from `formulas.lookup_places`. It takes AVX2."""
        builder, halves = self.code.builder, ir.VectorType(ir.FloatType(), 8)
        table, width = builder.bitcast(self.raw, halves), places.width or 0
        found = []
        for first in range(0, width, 4):
            own = builder.shuffle_vector(places.raw, places.raw, _lanes(range(first, first + 4)))
            picked = self.code.call("llvm.x86.avx2.permps", [table, builder.bitcast(own, _type(I32, 8))])
            found.append(builder.bitcast(picked, self.raw.type))
        while len(found) > 1:
            both = _lanes(range(2 * found[0].type.count))
            found = [builder.shuffle_vector(*pair, both) for pair in zip(found[::2], found[1::2], strict=True)]
        return Value(self.code, found[0])

    def set(self, value: Value | float) -> None:
        raw = value.raw if isinstance(value, Value) else self.raw.type.pointee(value)
        self.code.builder.store(raw, self.raw, align=4)


class Routine:
    """An LLVM module of one function, being written."""

    def __init__(self, returns: Any, **arguments: Any) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(returns, arguments.values()), ENTRY)
        function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(function.append_basic_block("entry"))
        for raw, name in zip(function.args, arguments, strict=True):
            raw.name = name
        self.arguments = {raw.name: Value(self, raw) for raw in function.args}

    def constant(self, number: float, element: Any, width: int | None = None) -> Value:
        scalar = element(float(number) if element == F64 else int(number))
        return Value(self, scalar if width is None else ir.Constant(_type(element, width), [scalar] * width))

    def vector(self, entries: list[Value | float], element: Any) -> Value:
        result = ir.Constant(_type(element, len(entries)), ir.Undefined)
        for lane, entry in enumerate(entries):
            scalar = entry if isinstance(entry, Value) else self.constant(entry, element)
            result = self.builder.insert_element(result, scalar.raw, I32(lane))
        return Value(self, result)

    def beforehand(self) -> Any:
        """`with code.beforehand():` writes code that runs once, before any loop."""
        return self.builder.goto_entry_block()

    def variable(self, initial: Value) -> Value:
        """A pointer to a new local variable."""
        with self.beforehand():
            pointer = Value(self, self.builder.alloca(initial.raw.type))
        pointer.raw.align = 64  # Aligns the whole stack frame: a spilled vector must not straddle two cache lines.
        pointer.set(initial)
        return pointer

    def intrinsic(self, name: str, first: Value, *others: Value | float) -> Value:
        """LLVM's own function `name`, such as fma or sqrt."""
        suffix = (f"v{first.width}" if first.width else "") + ("f64" if first.element == F64 else "i64")
        operands = [first.raw, *(first.like(other).raw for other in others)]
        return Value(self, self.call(f"llvm.{name}.{suffix}", operands))

    def library(self, name: str, *operands: Value) -> Value:
        """The C library's function `name`, lane by lane."""
        result = operands[0].raw
        if operands[0].width is None:
            return Value(self, self.call(name, [operand.raw for operand in operands]))
        for lane in map(I32, range(operands[0].width)):
            scalars = [self.builder.extract_element(operand.raw, lane) for operand in operands]
            result = self.builder.insert_element(result, self.call(name, scalars), lane)
        return Value(self, result)

    def lowest_bit(self, word: Value) -> Value:
        """The position of the lowest bit that is set."""
        return self.intrinsic("cttz", word, self.constant(1, BIT))

    def when(self, condition: Value) -> Any:
        return self.builder.if_then(condition.raw)

    def either(self, condition: Value) -> Any:
        """`with code.either(test) as (then, otherwise)`, and a `with` for each of those."""
        return self.builder.if_else(condition.raw)

    @contextmanager
    def loop(self, name: str) -> Iterator[Callable[[Value], None]]:
        """Repeats its body. It yields `leave_if(condition)`."""
        builder = self.builder
        top, after = builder.append_basic_block(name), builder.append_basic_block("after_" + name)

        def leave_if(condition: Value) -> None:
            rest = builder.append_basic_block(name)
            builder.cbranch(condition.raw, after, rest)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield leave_if
        builder.branch(top)
        builder.position_at_end(after)

    def finish(self, result: Value | int) -> None:
        self.builder.ret(result.raw if isinstance(result, Value) else I64(result))

    def call(self, name: str, operands: list[Any]) -> Any:
        """Calls a function that returns the type of its first operand. It takes and gives llvmlite's own values."""
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(operands[0].type, [each.type for each in operands]), name)
        return self.builder.call(self.module.globals[name], operands)


def _type(element: Any, width: int | None) -> Any:
    return element if width is None else ir.VectorType(element, width)


def _lanes(numbers: range) -> Any:
    return ir.Constant(_type(I32, len(numbers)), list(numbers))
