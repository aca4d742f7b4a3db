"""The operations that differ between CPUs: packing lanes, and a quick 1 / sqrt."""

from functools import cache

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ..._util.jit import target
from ...errors import InputError
from .vector import F32, I8, I16, I32, Memory, Value


class Portable:
    """Generic LLVM vectors, for ARM and every other CPU."""

    lanes = 8
    needs: tuple[str, ...] = ()

    def rough_inverse_sqrt(self, square: Value) -> Value:
        """Return 1 / sqrt to at least 11 bits."""
        return 1 / square.sqrt()

    def sqrt_and_inverse(self, square: Value, rough_inverse: Value) -> tuple[Value, Value]:
        """Return sqrt and 1 / sqrt, each to within 8 float32 roundings."""
        return square.sqrt(), rough_inverse

    def append(self, rows: list[Memory], size: Value, values: list[Value], keep: Value) -> Value:
        """Add the kept lanes of each value to its row of ``size`` items; return the new size."""
        for kept, *parts in zip(*(x.parts(self.lanes) for x in (keep, *values)), strict=True):
            for row, part in zip(rows, parts, strict=True):
                self.store_packed(row + size, part, kept)
            size += kept.bits().popcount()
        return size

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        """Store the kept 32-bit lanes side by side. Up to ``lanes`` slots are overwritten."""
        bits = keep.bits()
        for lane in range(self.lanes):
            memory[0] = values.lane(lane)
            memory += (bits >> lane) & 1


class AVX2(Portable):
    needs: tuple[str, ...] = ("avx2", "fma")

    def rough_inverse_sqrt(self, square: Value) -> Value:
        return square.call("llvm.x86.avx.rsqrt.ps.256")

    def sqrt_and_inverse(self, square: Value, rough_inverse: Value) -> tuple[Value, Value]:
        rough = square * rough_inverse
        newton_step = 1.5 - rough * (rough_inverse.view(I32) - (1 << 23)).view(F32)  # half of it
        return rough * newton_step, rough_inverse * newton_step

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        order = _packing_orders(values.builder).load(keep.bits() * 8, 8).to(I32)
        memory.view(I32)[0] = values.view(I32).call("llvm.x86.avx2.permd", order)


class AVX512(AVX2):
    lanes = 16
    needs = ("avx512f", "avx512dq", "avx512vl")

    def rough_inverse_sqrt(self, square: Value) -> Value:
        every_lane = square.wrap(I16(-1))
        return square.call("llvm.x86.avx512.rsqrt14.ps.512", square, every_lane)

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        # Packing in a register and storing it whole is far faster on AMD than a packing store.
        memory[0] = values.call("llvm.x86.avx512.mask.compress.{}", values, keep)


def _packing_orders(builder: ir.IRBuilder) -> Memory:
    """Return, for each 8-bit mask, the lane numbers with the set ones first."""
    name = "astro_xi_packing_orders"
    if name not in builder.module.globals:
        is_set = (np.arange(256)[:, None] >> np.arange(8)) & 1
        orders = np.argsort(-is_set, axis=1, kind="stable").astype(np.uint8)
        cgutils.global_constant(builder.module, name, cgutils.make_bytearray(orders.tobytes()))
    return Memory(builder, builder.module.globals[name], I8)


INSTRUCTION_SETS = {"avx512": AVX512(), "avx2": AVX2(), "portable": Portable()}


@cache
def usable_instruction_sets() -> list[str]:
    """Return the instruction sets that numba can compile for here, fastest first."""
    features = {feature[1:]: feature[0] == "+" for feature in target()[2].split(",") if feature}
    return [name for name, isa in INSTRUCTION_SETS.items() if all(map(features.get, isa.needs))]


def choose_instruction_set(name: str) -> str:
    usable = usable_instruction_sets()
    if name not in ("auto", *usable):
        raise InputError(f"simd={name!r} is not available here; choose from {['auto', *usable]}")
    return usable[0] if name == "auto" else name
