"""A bitonic sorting network for 32-bit keys.

A comparison sort of a few hundred tracks spends its time on mispredicted branches. A network has
none, and compares eight keys per instruction. It is written in LLVM's portable vector types, so
LLVM picks the instructions for the machine at hand: AVX2, SSE2 or NEON.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zvertex._kernels.jit import step
from zvertex._types import Array

LANES = 8
BLOCK = 32  # keys held in registers at once
_VECTOR = ir.VectorType(ir.IntType(32), LANES)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(_VECTOR, list(lanes)))


def _stage(builder: Any, vectors: list[Any], flip: int) -> list[Any]:
    """Compare each key i with key i ^ flip, and leave the smaller at the lower index."""
    partners = [lane ^ (flip % LANES) for lane in range(LANES)]
    result = []
    for index, mine in enumerate(vectors):
        other_index = index ^ (flip // LANES)
        other = _shuffle(builder, vectors[other_index], vectors[other_index], partners)
        smaller = builder.select(builder.icmp_unsigned("<", mine, other), mine, other)
        larger = builder.select(builder.icmp_unsigned(">", mine, other), mine, other)
        if other_index != index:
            result.append(smaller if index < other_index else larger)
        else:
            lanes = [lane if lane < to else lane + LANES for lane, to in enumerate(partners)]
            result.append(_shuffle(builder, smaller, larger, lanes))
    return result


def _network(flips: Sequence[int], span: int) -> Any:
    """An intrinsic `(keys, low, high)` that runs stages over the `span` keys at each position."""

    def typer(_context: Any, keys: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            places = [
                builder.bitcast(
                    builder.gep(data, [builder.add(start, start.type(offset))]),
                    _VECTOR.as_pointer(),
                )
                for start in arguments[1:]
                for offset in range(0, span, LANES)
            ]
            vectors = [builder.load(place, align=4) for place in places]
            for flip in flips:
                vectors = _stage(builder, vectors, flip)
            for place, vector in zip(places, vectors, strict=True):
                builder.store(vector, place, align=4)
            return context.get_dummy_value()

        return types.void(keys, types.int64, types.int64), generate

    return intrinsic(typer)


_HALF = BLOCK // 2
_sort_block = _network([1, 3, 1, 7, 2, 1, 15, 4, 2, 1, 31, 8, 4, 2, 1], _HALF)
_merge_block = _network([16, 8, 4, 2, 1], _HALF)
_compare_mirrored = _network([2 * BLOCK - 1], BLOCK)
_compare_straight = _network([BLOCK], BLOCK)


@step
def sort_keys(keys: Array, n: int) -> None:
    """Sort uint32 `keys[:n]`. The array must have room for BLOCK more, which are overwritten."""
    padding = keys[n:]
    for i in range(BLOCK):
        padding[i] = 0xFFFFFFFF
    for low in range(0, n, BLOCK):
        _sort_block(keys, low, low + _HALF)
    # Every comparison sends the larger key up, so those with blocks beyond n can be left out.
    size = BLOCK
    while size < n:
        for high in range(size, n, BLOCK):
            if high & size:
                _compare_mirrored(keys, high ^ (2 * size - BLOCK), high)
        distance = size // 2
        while distance >= BLOCK:
            for high in range(distance, n, BLOCK):
                if high & distance:
                    _compare_straight(keys, high - distance, high)
            distance //= 2
        for low in range(0, n, BLOCK):
            _merge_block(keys, low, low + _HALF)
        size *= 2
