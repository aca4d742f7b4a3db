"""Sums over scattered rows of a map, four modes at a time. numba would add them one by one."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def sum_of_four(typing: Any, values: Any, rows: Any, column: Any) -> Any:
    """Return ``values[rows, column : column + 4].sum(axis=0)``.

    The arrays are contiguous, ``values`` is float32, and the number of rows is even.
    """
    result = types.UniTuple(types.float32, 4)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, index = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 1)
        )
        four, width = ir.VectorType(ir.FloatType(), 4), builder.extract_value(table.shape, 1)
        start, half = (
            builder.gep(table.data, [arguments[2]]),
            builder.lshr(index.nitems, width.type(1)),
        )
        total = cgutils.alloca_once_value(builder, four(None))

        def row(number: Any) -> Any:
            offset = builder.mul(builder.load(builder.gep(index.data, [number])), width)
            address = builder.bitcast(builder.gep(start, [offset]), four.as_pointer())
            return builder.load(address, align=4)

        with cgutils.for_range(builder, half) as loop:
            pair = builder.fadd(row(loop.index), row(builder.add(loop.index, half)))
            builder.store(builder.fadd(builder.load(total), pair), total)
        lanes = [builder.extract_element(builder.load(total), width.type(k)) for k in range(4)]
        return context.make_tuple(builder, result, lanes)

    return result(values, rows, column), emit
