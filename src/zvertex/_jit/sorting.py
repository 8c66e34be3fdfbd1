"""The stages of a bitonic sorting network, on vectors of 32-bit keys. A lane holds one key."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from zvertex._jit import intrinsic
from zvertex._types import Array

_NARROW_LANES = 8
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


def _width(context: Any) -> int:
    with contextlib.suppress(Exception):  # a private part of numba, and either width is right
        if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
            return _WIDE_LANES
    return _NARROW_LANES


def _network(flips: Sequence[int], span: int) -> Any:
    """An intrinsic `(keys, low, high)` that runs stages over the `span` keys at each position."""

    def typer(_context: Any, keys: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            width = _width(context)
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


HALF = BLOCK // 2
sort_block = _network([1, 3, 1, 7, 2, 1, 15, 4, 2, 1, 31, 8, 4, 2, 1], HALF)
merge_block = _network([16, 8, 4, 2, 1], HALF)
compare_mirrored = _network([2 * BLOCK - 1], BLOCK)
compare_straight = _network([BLOCK], BLOCK)


def _pack(_context: Any, value: Any, bits: Any, index: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.or_(builder.shl(arguments[0], arguments[1]), arguments[2])

    return types.uint32(types.uint32, types.uint32, types.uint32), generate


# `value << bits | index` in 32 bits. numba would widen it, and halve the lanes of a vector.
pack: Callable[[Any, int, int], int] = intrinsic(
    _pack, lambda value, bits, index: int(value) << bits | index
)


def _unpack(_context: Any, key: Any, bits: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.lshr(*arguments)

    return types.uint32(types.uint32, types.uint32), generate


# `key >> bits`, likewise.
unpack: Callable[[Any, Any], int] = intrinsic(_unpack, lambda key, bits: int(key) >> int(bits))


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


first_shared_in_block = intrinsic(_first_shared, _first_shared_twin)
