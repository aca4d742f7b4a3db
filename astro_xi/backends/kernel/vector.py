"""A small typed layer over LLVM IR, in which vector code reads as arithmetic.

Nothing here computes. Each operation on a `Value` appends an instruction to the function that
numba is compiling. Python numbers and scalars are broadcast to vectors where needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

F32, F64 = ir.FloatType(), ir.DoubleType()
I8, I16, I32, I64 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.IntType(64)

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_TERMS = 10  # the next is below 3e-17 of the sum


def _arithmetic(on_floats: str, on_integers: str, *, swap: bool = False) -> Callable[..., Value]:
    def operate(self: Value, other: Any) -> Value:
        left, right = self.match(other)[:: -1 if swap else 1]
        if not self.is_float:
            return self.wrap(getattr(self.builder, on_integers)(left, right))
        # float64 must round exactly as numpy does; only float32 may fuse multiply and add.
        flags = ("contract",) if self.element == F32 else ()
        return self.wrap(getattr(self.builder, on_floats)(left, right, flags=flags))

    return operate


def _comparison(symbol: str) -> Callable[..., Value]:
    def compare(self: Value, other: Any) -> Value:
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.wrap(emit(symbol, *self.match(other)))

    return compare


class Value:
    """A scalar or vector of floats, signed integers or booleans. A NaN compares as false."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw
        is_vector = isinstance(raw.type, ir.VectorType)
        self.lanes: int = raw.type.count if is_vector else 0
        self.element: ir.Type = raw.type.element if is_vector else raw.type
        self.is_float = self.element in (F32, F64)

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", swap=True)
    __and__, __or__ = _arithmetic("", "and_"), _arithmetic("", "or_")
    __xor__ = _arithmetic("", "xor")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "ashr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __invert__(self) -> Value:
        return self.equals(0)

    def __neg__(self) -> Value:
        return self.wrap(self.builder.fneg(self.raw)) if self.is_float else 0 - self

    def __bool__(self) -> bool:
        raise TypeError("a Value is unknown while compiling; use `when` or `select`")

    def wrap(self, raw: ir.Value) -> Value:
        return Value(self.builder, raw)

    def type_of(self, element: ir.Type) -> ir.Type:
        """Return the type with this shape and another element."""
        return ir.VectorType(element, self.lanes) if self.lanes else element

    def like(self, number: float) -> Value:
        """Return a constant of this type."""
        scalar = ir.Constant(self.element, float(number) if self.is_float else int(number))
        return self.wrap(
            ir.Constant(self.raw.type, [scalar] * self.lanes) if self.lanes else scalar
        )

    def match(self, other: Any) -> tuple[ir.Value, ir.Value]:
        """Return this and ``other`` as IR values of one type."""
        other = other if isinstance(other, Value) else self.like(other)
        lanes = max(self.lanes, other.lanes)
        return self.broadcast(lanes).raw, other.broadcast(lanes).raw

    def broadcast(self, lanes: int) -> Value:
        if self.lanes == lanes:
            return self
        empty = ir.Constant(ir.VectorType(self.element, lanes), None)
        return self.wrap(empty).with_lane(0, self).shuffle([0] * lanes)

    def shuffle(self, order: list[int]) -> Value:
        indices = ir.Constant(ir.VectorType(I32, len(order)), order)
        return self.wrap(self.builder.shuffle_vector(self.raw, self.raw, indices))

    def halves(self) -> tuple[Value, Value]:
        lanes = list(range(self.lanes))
        return self.shuffle(lanes[: self.lanes // 2]), self.shuffle(lanes[self.lanes // 2 :])

    def reduced(self, combine: Callable[[Value, Value], Value]) -> Value:
        """Combine all lanes into a scalar, in an order that is fixed."""
        return combine(*self.halves()).reduced(combine) if self.lanes > 1 else self.lane(0)

    def parts(self, lanes: int) -> list[Value]:
        return [self.shuffle(list(range(k, k + lanes))) for k in range(0, self.lanes, lanes)]

    def followed_by(self, other: Value) -> Value:
        indices = ir.Constant(ir.VectorType(I32, 2 * self.lanes), list(range(2 * self.lanes)))
        return self.wrap(self.builder.shuffle_vector(self.raw, other.raw, indices))

    def interleaved(self, other: Value) -> Value:
        order = [lane + side for lane in range(self.lanes) for side in (0, self.lanes)]
        indices = ir.Constant(ir.VectorType(I32, len(order)), order)
        return self.wrap(self.builder.shuffle_vector(self.raw, other.raw, indices))

    def paired(self) -> Value:
        """Reinterpret each two 32-bit lanes as one integer."""
        return self.wrap(self.builder.bitcast(self.raw, ir.VectorType(I64, self.lanes // 2)))

    def lane(self, index: int) -> Value:
        return self.wrap(self.builder.extract_element(self.raw, I32(index)))

    def with_lane(self, index: int, scalar: Value) -> Value:
        return self.wrap(self.builder.insert_element(self.raw, scalar.raw, I32(index)))

    def to(self, element: ir.Type) -> Value:
        """Convert numerically. Floats truncate; integers widen as unsigned."""
        if element == self.element:
            return self
        if element in (F32, F64):
            resize = "fptrunc" if element == F32 else "fpext"
            name = resize if self.is_float else "sitofp"
        elif self.is_float:
            name = "fptosi"
        else:
            name = "zext" if element.width > self.element.width else "trunc"
        return self.wrap(getattr(self.builder, name)(self.raw, self.type_of(element)))

    def view(self, element: ir.Type) -> Value:
        """Reinterpret the bits of each lane."""
        return self.wrap(self.builder.bitcast(self.raw, self.type_of(element)))

    def bits(self) -> Value:
        """Pack a vector of booleans into an integer, lane 0 lowest."""
        return self.wrap(self.builder.bitcast(self.raw, ir.IntType(self.lanes))).to(I64)

    def booleans(self, lanes: int) -> Value:
        """Undo `bits`."""
        packed = self.to(ir.IntType(lanes)).raw
        return self.wrap(self.builder.bitcast(packed, ir.VectorType(ir.IntType(1), lanes)))

    def opaque(self) -> Value:
        """Return this integer or x86 vector, with its origin hidden from the optimiser."""
        signature = ir.FunctionType(self.raw.type, [self.raw.type])
        registers = "=x,0" if self.lanes else "=r,0"
        return self.wrap(self.builder.asm(signature, "", registers, [self.raw], side_effect=False))

    def select(self, if_true: Value, if_false: Any) -> Value:
        """Choose between two values, lane by lane, by this boolean."""
        choices = if_true.broadcast(max(self.lanes, if_true.lanes)).match(if_false)
        chosen = self.builder.select(self.raw, *choices)
        chosen.set_metadata("unpredictable", self.builder.module.add_metadata([]))  # so no branch
        return self.wrap(chosen)

    def at_least(self, floor: Any) -> Value:
        """Return the maximum; a NaN in ``self`` survives."""
        value, bound = map(self.wrap, self.match(floor))
        return (value < bound).select(bound, value)

    def at_most(self, ceiling: Any) -> Value:
        """Return the minimum; a NaN in ``self`` survives."""
        value, bound = map(self.wrap, self.match(ceiling))
        return (value > bound).select(bound, value)

    def lowest_index(self, other: Value) -> Value:
        """Return the minimum, in which a negative integer counts as large."""
        return self.is_index(other).select(self, other)

    def call(self, name: str, *others: Value, result: ir.Type | None = None) -> Value:
        """Apply an LLVM intrinsic. This type is ``{}`` in the name, and by default the result's."""
        scalar = {F32: "f32", F64: "f64"}.get(self.element, str(self.element))
        name = name.format(f"v{self.lanes}{scalar}" if self.lanes else scalar)
        arguments = [value.raw for value in (self, *others)]
        signature = ir.FunctionType(result or self.raw.type, [raw.type for raw in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.wrap(self.builder.call(function, arguments))

    def __abs__(self) -> Value:
        return self.call("llvm.fabs.{}")

    def sqrt(self) -> Value:
        return self.call("llvm.sqrt.{}")

    def log(self) -> Value:
        """Of a positive float64, as 2^k (1 + t) / (1 - t). LLVM's would take one lane at a time."""
        exponent = (self.view(I64) - _SQRT_HALF_BITS) >> 52
        mantissa = (self.view(I64) - (exponent << 52)).view(F64)
        t, series = (mantissa - 1) / (mantissa + 1), self.like(0)
        for power in reversed(range(_ATANH_TERMS)):
            series = series.times_plus(t * t, self.like(2 / (2 * power + 1)))
        return exponent.to(I32).to(F64) * math.log(2) + t * series

    def times_plus(self, factor: Value, term: Value) -> Value:
        """Return self * factor + term in one step, even if the product is needed twice."""
        if not self.is_float:
            return self * factor + term
        return self.call(
            "llvm.fmuladd.{}", factor.broadcast(self.lanes), term.broadcast(self.lanes)
        )

    def rint(self) -> Value:
        return self.call("llvm.rint.{}")

    def trailing_zeros(self) -> Value:
        return self.call("llvm.cttz.{}", self.wrap(ir.IntType(1)(1)))

    def is_index(self, size: Value) -> Value:
        """Return 0 <= self < size, in one comparison."""
        return self.wrap(self.builder.icmp_unsigned("<", *self.match(size)))

    def popcount(self) -> Value:
        return self.call("llvm.ctpop.{}")


class Memory:
    """Consecutive numbers in memory, without bounds checks."""

    def __init__(
        self,
        builder: ir.IRBuilder,
        address: ir.Value,
        element: ir.Type,
        shape: Sequence[Value] = (),
    ) -> None:
        self.builder, self.element, self.shape = builder, element, shape
        self.address = builder.bitcast(address, element.as_pointer())

    def __add__(self, offset: Value | int) -> Memory:
        steps = offset.to(I64).raw if isinstance(offset, Value) else I64(offset)
        return Memory(self.builder, self.builder.gep(self.address, [steps]), self.element)

    def row(self, index: Value | int) -> Memory:
        """Return a row of a two-dimensional array."""
        return self + self.shape[1] * index

    def view(self, element: ir.Type) -> Memory:
        return Memory(self.builder, self.address, element)

    def _pointer(self, index: Value | int, lanes: int) -> ir.Value:
        kind = ir.VectorType(self.element, lanes) if lanes else self.element
        return self.builder.bitcast((self + index).address, kind.as_pointer())

    def prefetch(self) -> None:
        """Start to read the cache line here. The address need not be valid."""
        address = self.view(I8).address
        signature = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
        function = cgutils.get_or_insert_function(
            self.builder.module, signature, "llvm.prefetch.p0"
        )
        self.builder.call(function, [address, I32(0), I32(3), I32(1)])  # a read of data, to keep

    def take_turn(self) -> Value:
        """Return the integer here and add 1 to it, in a step that no other thread can come into."""
        one = ir.Constant(self.element, 1)
        return Value(self.builder, self.builder.atomic_rmw("add", self.address, one, "monotonic"))

    def load(self, index: Value | int, lanes: int) -> Value:
        return Value(self.builder, self.builder.load(self._pointer(index, lanes), align=1))

    def __getitem__(self, index: Value | int) -> Value:
        """Load a scalar, or one item for each lane of a vector of indices."""
        if not isinstance(index, Value) or not index.lanes:
            return self.load(index, 0)
        result = self[index.lane(0)].broadcast(index.lanes)
        for lane in range(1, index.lanes):
            result = result.with_lane(lane, self[index.lane(lane)])
        return result

    def __setitem__(self, index: Value | int, value: Value) -> None:
        """Store a scalar, or a vector from ``index`` on."""
        self.builder.store(value.raw, self._pointer(index, value.lanes), align=1)

    def add_layers(self, index: Value, amounts: Sequence[Value]) -> None:
        """Add to a row of so many numbers, two at a time."""
        row = self + len(amounts) * index
        for k in range(0, len(amounts) - 1, 2):
            row[k] = row.load(k, 2) + amounts[k].broadcast(2).with_lane(1, amounts[k + 1])
        if len(amounts) % 2:
            row[len(amounts) - 1] += amounts[-1]


def lane_numbers(builder: ir.IRBuilder, lanes: int) -> Value:
    """Return the int32 vector 0, 1, 2, ..."""
    return Value(builder, ir.Constant(ir.VectorType(I32, lanes), list(range(lanes))))
