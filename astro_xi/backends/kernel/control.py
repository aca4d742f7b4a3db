"""Variables, loops and branches for code that is written with the vector layer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .vector import I32, Value

_LOOP_NUMBERS = count()


class Variable:
    """A value that loops and branches may change. LLVM keeps it in a register."""

    def __init__(self, initial: Value) -> None:
        self._builder = initial.builder
        self._slot = cgutils.alloca_once(initial.builder, initial.raw.type)
        self._builder.store(initial.raw, self._slot)

    @property
    def value(self) -> Value:
        return Value(self._builder, self._builder.load(self._slot))

    @value.setter
    def value(self, new: Value | float) -> None:
        self._builder.store(self.value.match(new)[1], self._slot)


def _leave_as_written(module: ir.Module, unroll: int) -> ir.MDValue:
    """Unrolling and vectorising every loop would cost LLVM a third of its time, for nothing."""
    hints = [["llvm.loop.unroll.count", I32(unroll)], ["llvm.loop.vectorize.width", I32(1)]]
    hints += [["llvm.loop.interleave.count", I32(1)]]
    node = module.add_metadata([I32(next(_LOOP_NUMBERS)), *map(module.add_metadata, hints)])
    node.operands = (node, *node.operands[1:])  # LLVM knows a loop's hints by this self-reference
    return node


@contextmanager
def loop_while(
    condition: Callable[[], Value], *, likely: bool | None = None, unroll: int = 1
) -> Iterator[None]:
    """Emit ``while condition()``."""
    first = condition()
    builder = first.builder
    with when(first, likely=likely):
        body, after = builder.append_basic_block("while"), builder.append_basic_block("after")
        builder.branch(body)
        builder.position_at_end(body)
        yield
        again = builder.cbranch(condition().raw, body, after)
        again.set_metadata("llvm.loop", _leave_as_written(builder.module, unroll))
        builder.position_at_end(after)


class Carried:
    """Values, in nested tuples and lists, that one turn of a loop hands to the next."""

    def __init__(self, initial: Any) -> None:
        self._variables = _mapped(Variable, initial)

    def exchange(self, new: Any) -> Any:
        """Keep these, and return the last ones."""

        def swap(variable: Variable, value: Value) -> Value:
            old, variable.value = variable.value, value
            return old

        return _mapped(swap, self._variables, new)


def _mapped(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    if not isinstance(first, tuple | list):
        return None if first is None else function(first, *others)
    items = [_mapped(function, *alike) for alike in zip(first, *others, strict=True)]
    return getattr(first, "_make", type(first))(items)


@contextmanager
def loop(start: Value | int, stop: Value, step: int = 1, *, unroll: int = 1) -> Iterator[Value]:
    """Emit ``for index in range(start, stop, step)``."""
    index = Variable(stop.wrap(stop.match(start)[1]))
    with loop_while(lambda: index.value < stop, unroll=unroll):
        yield index.value
        index.value += step


@contextmanager
def each_set_bit(mask: Value) -> Iterator[Value]:
    """Emit a loop over the places of the bits that are set, from the lowest."""
    left = Variable(mask)
    with loop_while(lambda: ~left.value.equals(0)):
        yield left.value.trailing_zeros()
        left.value &= left.value - 1


@contextmanager
def when(condition: Value, *, likely: bool | None = None) -> Iterator[None]:
    """Emit ``if condition``."""
    with condition.builder.if_then(condition.raw, likely=likely):
        yield
