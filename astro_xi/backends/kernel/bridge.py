"""Call code written with the vector layer from a numba function."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector import I8, Memory, Value


class Record:
    """The fields of a structured item. Reading one loads it, and assigning to one stores it."""

    def __init__(self, context: Any, kind: Any, start: Memory, row: Value | int = 0) -> None:
        vars(self).update(_context=context, _kind=kind, _start=start, row=row)

    def at(self, name: str) -> Memory:
        kind = self._kind.typeof(name)
        element = self._context.get_data_type(getattr(kind, "dtype", kind))
        return (self._start + self._kind.offset(name)).view(element)

    def __getattr__(self, name: str) -> Any:
        kind = self._kind.typeof(name)
        if isinstance(kind, types.Record):
            return Record(self._context, kind, self._start + self._kind.offset(name))
        if isinstance(kind, types.NestedArray):
            return [self.at(name)[index] for index in range(kind.nitems)]
        return self.at(name)[0] > 0 if kind == types.boolean else self.at(name)[0]

    def __setattr__(self, name: str, value: Value) -> None:
        self.at(name)[0] = value

    def loaded(self) -> "Record":
        """Load every field now, so that no loop has to. LLVM drops the loads that go unused."""
        for name in self._kind.fields:
            field = getattr(self, name)
            vars(self)[name] = field.loaded() if isinstance(field, Record) else field
        return self


class Records:
    """A structured array."""

    def __init__(self, context: Any, kind: Any, start: Memory) -> None:
        self._context, self._kind, self._start = context, kind, start

    def __getitem__(self, index: Value | int) -> Record:
        return Record(self._context, self._kind, self._start + index * self._kind.size, index)


def _wrap(context: Any, builder: Any, kind: Any, raw: Any) -> Any:
    """Turn a numba argument into a str, or into the vector layer's form of it."""
    if isinstance(kind, types.StringLiteral):
        return kind.literal_value
    if isinstance(kind, types.Array):
        model = context.data_model_manager[kind]
        data, shape = (model.get(builder, raw, name) for name in ("data", "shape"))
        if isinstance(kind.dtype, types.Record):
            return Records(context, kind.dtype, Memory(builder, data, I8))
        sizes = [Value(builder, size) for size in cgutils.unpack_tuple(builder, shape)]
        return Memory(builder, data, context.get_data_type(kind.dtype), sizes)
    if isinstance(kind, types.BaseNamedTuple):
        items = zip(kind.types, cgutils.unpack_tuple(builder, raw), strict=True)
        return kind.instance_class(*(_wrap(context, builder, *item) for item in items))
    return Value(builder, raw)


def emitted(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function of `Value` and `Memory` callable, inline, from compiled code.

    ``returns`` is the numba type of the result. A string argument must be a constant, and
    arrives as a Python string: that is how a kernel variant selects its code.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def typer(typing_context: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                pairs = zip(signature.args, arguments, strict=True)
                result = emit(*(_wrap(context, builder, *pair) for pair in pairs))
                if isinstance(result, tuple):
                    return context.make_tuple(builder, returns, [item.raw for item in result])
                return context.get_dummy_value() if result is None else result.raw

            return returns(*kinds), generate

        own = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = [own, *inspect.signature(emit).parameters.values()]
        typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        typer.__name__ = emit.__name__
        return intrinsic(prefer_literal=True)(typer)

    return decorate
