"""Call code written with the vector layer from a numba function."""

import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector import I8, Memory, Value


def _wrap(context: Any, builder: Any, kind: Any, raw: Any) -> Any:
    """Turn a numba argument into a str, `Value` or `Memory`, or a list or namespace of those."""
    if isinstance(kind, types.StringLiteral):
        return kind.literal_value
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, raw).data
        return Memory(builder, data, context.get_data_type(kind.dtype))
    if isinstance(kind, types.BaseNamedTuple):
        items = zip(kind.fields, kind.types, cgutils.unpack_tuple(builder, raw), strict=True)
        return SimpleNamespace(**{name: _wrap(context, builder, *item) for name, *item in items})
    if isinstance(kind, types.UniTuple):
        return [Value(builder, item) for item in cgutils.unpack_tuple(builder, raw)]
    if isinstance(kind, types.Record):
        return SimpleNamespace(
            **{name: _field(context, builder, kind, raw, name) for name in kind.fields}
        )
    return Value(builder, raw)


def _field(context: Any, builder: Any, record: Any, raw: Any, name: str) -> Any:
    """Load a field of a record, at once: LLVM drops the loads that turn out unused."""
    kind = record.typeof(name)
    start = Memory(builder, raw, I8) + record.offset(name)
    if isinstance(kind, types.Record):
        return _wrap(context, builder, kind, start.address)
    if isinstance(kind, types.NestedArray):
        items = start.view(context.get_data_type(kind.dtype))
        return [items[index] for index in range(kind.nitems)]
    return start.view(context.get_data_type(kind))[0]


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
