"""The operations that differ between CPUs: packing and picking lanes, and a quick 1 / sqrt."""

from functools import cache

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ..._util.jit import target
from ...errors import InputError
from .vector import F64, I8, I16, I32, Memory, Value


class Portable:
    """Generic LLVM vectors, for ARM and every other CPU."""

    lanes = 8
    needs: tuple[str, ...] = ()

    def rough_inverse_sqrt(self, square: Value) -> Value:
        """Return 1 / sqrt to at least 11 bits."""
        return 1 / square.sqrt()

    def clipped(self, both: Value) -> Value:
        """Return the integers of two registers, in any order, clipped to half their bits."""
        bits = both.element.width // 2
        return both.at_most(2 ** (bits - 1) - 1).at_least(-(2 ** (bits - 1))).to(ir.IntType(bits))

    def added_by_sign(
        self, total: Value, signs: Value, term: Value, *, negative: bool = True
    ) -> Value:
        """Add a number where int32 lanes are negative, or where they are not."""
        return (signs < 0 if negative else signs >= 0).select(total + term, total)

    def like_sums(self, values: Value) -> Value:
        """Put lanes in the order in which `added_by_sign` keeps its totals."""
        return values

    def append(self, rows: list[Memory], size: Value, values: list[Value], keep: Value) -> Value:
        """Add the kept lanes of each value to its row of ``size`` items; return the new size."""
        for kept, *parts in zip(*(x.parts(self.lanes) for x in (keep, *values)), strict=True):
            for row, part in zip(rows, parts, strict=True):
                # float64 fills two registers.
                lanes, place = self.lanes // (2 if part.element == F64 else 1), row + size
                for register, chosen in zip(part.parts(lanes), kept.parts(lanes), strict=True):
                    self.store_packed(place, register, chosen)
                    place += chosen.bits().popcount()
            size += kept.bits().popcount()
        return size

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        """Store the kept lanes of one register side by side. As many slots may be overwritten."""
        bits = keep.bits()
        for lane in range(values.lanes):
            memory[0] = values.lane(lane)
            memory += (bits >> lane) & 1


class AVX2(Portable):
    needs: tuple[str, ...] = ("avx2", "fma")
    _clip = "llvm.x86.avx2.packss{}"

    def clipped(self, both: Value) -> Value:
        first, second = both.halves()
        sizes, element = ("dw", I16) if both.element == I32 else ("wb", I8)
        return first.call(self._clip.format(sizes), second, result=both.type_of(element))

    def added_by_sign(
        self, total: Value, signs: Value, term: Value, *, negative: bool = True
    ) -> Value:
        """Widening a mask is slow here. But each 32-bit lane can lend its sign to a float64."""
        if not total.is_float:
            return total + (signs < 0 if negative else signs >= 0).select(term, 0)
        zero, term = term.broadcast(4).like(0), term.broadcast(4).opaque()
        first, second = (zero, term) if negative else (term, zero)
        halves = ((signs.paired() << 32).view(F64).opaque(), signs.paired().view(F64))
        terms = [first.call("llvm.x86.avx.blendv.pd.256", second, x) for x in halves]
        return total + Value.followed_by(*terms)

    def like_sums(self, values: Value) -> Value:
        return values.shuffle([0, 2, 4, 6, 1, 3, 5, 7]) if values.is_float else values

    def rough_inverse_sqrt(self, square: Value) -> Value:
        return square.call("llvm.x86.avx.rsqrt.ps.256")

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        order = _packing_orders(values.builder, values.lanes).load(keep.bits() * 8, 8)
        words = values.wrap(values.builder.bitcast(values.raw, order.raw.type))
        memory.view(I32)[0] = words.call("llvm.x86.avx2.permd", order)


class AVX512(AVX2):
    lanes = 16
    needs = ("avx512f", "avx512bw", "avx512dq", "avx512vl")
    _clip = "llvm.x86.avx512.packss{}.512"
    added_by_sign, like_sums = Portable.added_by_sign, Portable.like_sums  # it has masked additions

    def rough_inverse_sqrt(self, square: Value) -> Value:
        every_lane = square.wrap(I16(-1))
        return square.call("llvm.x86.avx512.rsqrt14.ps.512", square, every_lane)

    def store_packed(self, memory: Memory, values: Value, keep: Value) -> None:
        # Packing in a register and storing it whole is far faster on AMD than a packing store.
        memory[0] = values.call("llvm.x86.avx512.mask.compress.{}", values, keep)


def _packing_orders(builder: ir.IRBuilder, lanes: int) -> Memory:
    """Return, for each mask of so many lanes, the eight 32-bit words with those set first."""
    name = f"astro_xi_packing_orders_{lanes}"
    if name not in builder.module.globals:
        is_set = (np.arange(2**lanes)[:, None] >> np.arange(8) * lanes // 8) & 1
        orders = np.argsort(-is_set, axis=1, kind="stable").astype(np.int32)
        table = cgutils.make_bytearray(orders.tobytes())
        cgutils.global_constant(builder.module, name, table).align = 32
    return Memory(builder, builder.module.globals[name], I32)


INSTRUCTION_SETS = {"avx512": AVX512(), "avx2": AVX2(), "portable": Portable()}


def _features() -> set[str]:
    return {feature[1:] for feature in target()[2].split(",") if feature.startswith("+")}


@cache
def usable_instruction_sets() -> list[str]:
    """Return the instruction sets that numba can compile for here, fastest first."""
    return [name for name, isa in INSTRUCTION_SETS.items() if _features() >= set(isa.needs)]


@cache
def divides_quickly(simd: str) -> bool:
    """Whether roots and quotients beat a Newton step. Only AMD has SSE4a, and dividers so wide."""
    return simd == "portable" or "sse4a" in _features()


def choose_instruction_set(name: str) -> str:
    usable = usable_instruction_sets()
    if name not in ("auto", *usable):
        raise InputError(f"simd={name!r} is not available here; choose from {['auto', *usable]}")
    return usable[0] if name == "auto" else name
