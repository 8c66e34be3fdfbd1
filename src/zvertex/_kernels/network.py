"""A bitonic sorting network for 32-bit keys.

A comparison sort of a few hundred tracks spends its time on mispredicted branches. A network has
none, and compares 8 or 16 keys per instruction. It is written in LLVM's portable vector types, so
LLVM picks the instructions for the machine at hand: AVX-512, AVX2, SSE2 or NEON.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from zvertex._kernels.jit import inlined_step, intrinsic, step
from zvertex._types import Array

LANES = 8
_WIDE_LANES = 16
BLOCK = 32  # keys held in registers at once


def _shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(first.type, list(lanes)))


def _compare(builder: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """The smaller and the larger, lane by lane."""
    is_smaller = builder.icmp_unsigned("<", first, second)
    return builder.select(is_smaller, first, second), builder.select(is_smaller, second, first)


def _stage(builder: Any, vectors: list[Any], flip: int) -> list[Any]:
    """Compare each key i with key i ^ flip, and leave the smaller at the lower index."""
    width = vectors[0].type.count
    partners = [lane ^ (flip % width) for lane in range(width)]
    result = []
    for index, mine in enumerate(vectors):
        other_index = index ^ (flip // width)
        other = _shuffle(builder, vectors[other_index], vectors[other_index], partners)
        smaller, larger = _compare(builder, mine, other)
        if other_index != index:
            result.append(smaller if index < other_index else larger)
        else:
            lanes = [lane if lane < to else lane + width for lane, to in enumerate(partners)]
            result.append(_shuffle(builder, smaller, larger, lanes))
    return result


def _stages_of_two_vectors(builder: Any, vectors: Sequence[Any], flips: Sequence[int]) -> list[Any]:
    """The same in half the comparisons, where one instruction picks any lanes of two vectors.

    Each stage gathers its lower keys in one vector and their partners in the other. Only the last
    puts them back in order.
    """
    held = list(range(BLOCK))

    def gather(keys: Sequence[int]) -> Any:
        return _shuffle(builder, vectors[0], vectors[1], [held.index(key) for key in keys])

    for flip in flips:
        lower = [key for key in range(BLOCK) if key < key ^ flip]
        upper = [key ^ flip for key in lower]
        vectors, held = _compare(builder, gather(lower), gather(upper)), lower + upper
    return [gather(range(_WIDE_LANES)), gather(range(_WIDE_LANES, BLOCK))]


def _network(flips: Sequence[int], span: int) -> Any:
    """An intrinsic `(keys, low, high)` that runs stages over the `span` keys at each position."""

    def typer(_context: Any, keys: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            is_wide = "+avx512f" in context.codegen().magic_tuple()[2].split(",")
            width = _WIDE_LANES if is_wide else LANES
            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            places = [
                builder.bitcast(
                    builder.gep(data, [builder.add(start, start.type(offset))]),
                    ir.VectorType(ir.IntType(32), width).as_pointer(),
                )
                for start in arguments[1:]
                for offset in range(0, span, width)
            ]
            vectors = [builder.load(place, align=4) for place in places]
            if len(vectors) == 2:
                vectors = _stages_of_two_vectors(builder, vectors, flips)
            else:
                for flip in flips:
                    vectors = _stage(builder, vectors, flip)
            for place, vector in zip(places, vectors, strict=True):
                builder.store(vector, place, align=4)
            return context.get_dummy_value()

        return types.void(keys, types.int64, types.int64), generate

    def twin(keys: Array, low: int, high: int) -> None:
        places = np.r_[low : low + span, high : high + span]
        held, index = keys[places], np.arange(2 * span)
        for flip in flips:
            partners = held[index ^ flip]
            held = np.where(
                index < index ^ flip, np.minimum(held, partners), np.maximum(held, partners)
            )
        keys[places] = held

    return intrinsic(typer, twin)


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


def _pack(_context: Any, value: Any, bits: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.or_(builder.shl(arguments[0], arguments[1]), arguments[2])

    return types.uint32(types.uint32, types.uint32, types.uint32), generate


# `value << bits | index` in 32 bits. numba would widen it, and halve the lanes of a vector.
pack: Callable[[Any, int, int], int] = intrinsic(
    _pack, lambda value, bits, index: int(value) << bits | index
)


def _first_shared(_context: Any, keys: Any, start: Any, stride: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector, first = ir.VectorType(ir.IntType(32), BLOCK), arguments[1]
        mine, following = (
            builder.load(builder.bitcast(builder.gep(data, [place]), vector.as_pointer()), align=4)
            for place in (first, builder.add(first, first.type(1)))
        )
        limit = builder.insert_element(vector(ir.Undefined), arguments[2], arguments[2].type(0))
        limits = _shuffle(builder, limit, limit, [0] * BLOCK)
        shared = builder.icmp_unsigned("<", builder.xor(mine, following), limits)
        place = builder.cttz(builder.bitcast(shared, ir.IntType(BLOCK)), ir.IntType(1)(0))
        return builder.zext(place, first.type)

    return types.int64(keys, types.int64, types.uint32), generate


def _first_shared_twin(keys: Array, start: int, stride: int) -> int:
    block = keys[start : start + BLOCK + 1]
    return int(np.append(block[:-1] ^ block[1:] < stride, True).argmax())


_first_shared_in_block = intrinsic(_first_shared, _first_shared_twin)


@inlined_step
def next_shared(keys: Array, start: int, n: int, stride: int) -> int:
    """The first place from `start` on whose key differs from the next only in bits below `stride`.

    It is n - 1 or more if there is none. The keys must be as `sort_keys` left them.
    """
    while start < n - 1:
        place = _first_shared_in_block(keys, start, stride)
        if place < BLOCK:
            return int(start + place)
        start += BLOCK
    return start
