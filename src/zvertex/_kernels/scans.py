"""Small searches and reductions that the kernels share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from zvertex._kernels.jit import at, inlined_step, intrinsic, step
from zvertex._types import Array, Doubles, Offsets


def _choose(_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.boolean, types.int64, types.int64), generate


# `a if condition else b` for a coin-toss condition, which LLVM would otherwise turn into a branch.
choose: Callable[[Any, int, int], int] = intrinsic(
    _choose, lambda condition, a, b: a if condition else b
)


def _move(_context: Any, values: Any, source: Any, target: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        origin, destination = (builder.gep(array.data, [index]) for index in arguments[1:3])
        cgutils.raw_memmove(builder, destination, origin, arguments[3], array.itemsize)
        return context.get_dummy_value()

    return types.void(values, types.int64, types.int64, types.int64), generate


def _move_twin(values: Array, source: int, target: int, count: int) -> None:
    values[target : target + count] = values[source : source + count]


# memmove within one contiguous array: (values, source, target, count). A loop is not vectorised.
move: Callable[[Array, int, int, int], None] = intrinsic(_move, _move_twin)


def _prefetch(_context: Any, values: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])  # to read, second level, data
        return context.get_dummy_value()

    return types.void(values, types.int64), generate


# Ask for `values[index]` ahead of time. The index may lie beyond the end.
prefetch: Callable[[Array, int], None] = intrinsic(_prefetch, lambda _values, _index: None)


def _ordered_choice(name: str, twin: Callable[[float, float], float]) -> Any:
    def typer(_context: Any, first: Any, second: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            real = arguments[0].type
            kind = ir.FunctionType(real, [real, real])
            function = builder.module.declare_intrinsic(name, [real], kind)
            return builder.call(function, arguments, fastmath=("nnan", "nsz"))

        real = types.float32 if first == second == types.float32 else types.float64
        return real(real, real), generate

    return intrinsic(typer, twin)


# min and max of numbers that are not NaN. LLVM vectorises a loop over these, but not one over
# Python's `min` or a conditional, whatever the fast-math flags.
lesser: Callable[[float, float], float] = _ordered_choice("llvm.minnum", min)
greater: Callable[[float, float], float] = _ordered_choice("llvm.maxnum", max)


@step
def longest(offsets: Offsets) -> int:
    most = 0
    for i in range(len(offsets) - 1):
        most = max(most, offsets[i + 1] - offsets[i])
    return most


@step
def extremes(values: Doubles) -> tuple[float, float]:
    """The least and the greatest of values that hold no NaN."""
    least, greatest = np.inf, -np.inf
    for i in range(len(values)):
        least, greatest = lesser(least, values[i]), greater(greatest, values[i])
    return least, greatest


@inlined_step
def count_below(ordered: Doubles, limit: float) -> int:
    """How many of the ascending values are below `limit`, by a bisection without branches."""
    base, size = 0, len(ordered)
    if size == 0:
        return 0
    while size > 1:
        half = size >> 1
        base = choose(ordered[at(base + half - 1)] < limit, base + half, base)
        size -= half
    return base + int(ordered[at(base)] < limit)


@inlined_step
def count_up_to(ordered: Doubles, limit: float) -> int:
    """How many of the ascending values are at most `limit`."""
    base, size = 0, len(ordered)
    if size == 0:
        return 0
    while size > 1:
        half = size >> 1
        base = choose(ordered[at(base + half - 1)] <= limit, base + half, base)
        size -= half
    return base + int(ordered[at(base)] <= limit)


@inlined_step
def copy(source: Array, target: Array) -> None:
    """`target[:len(source)] = source`, without numba's costly check for overlap."""
    for i in range(len(source)):
        target[i] = source[i]


@inlined_step
def add_exactly(total: float, error: float, value: float) -> tuple[float, float]:
    """One step of a compensated sum, whose value is total + error (Knuth's two-sum)."""
    new_total = total + value
    added = new_total - total
    return new_total, error + ((total - (new_total - added)) + (value - added))


@step
def midpoint(low: float, high: float) -> float:
    middle = (low + high) / 2
    return middle if abs(middle) < np.inf else low / 2 + high / 2
