"""Single instructions that numba would not choose by itself."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from zvertex._jit import intrinsic
from zvertex._types import Array

_BYTES = ir.IntType(8).as_pointer()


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
        places = (builder.gep(array.data, [index]) for index in arguments[1:3])
        origin, destination = (builder.bitcast(place, _BYTES) for place in places)
        size = builder.mul(arguments[3], array.itemsize)
        function = builder.module.declare_intrinsic("llvm.memmove", [_BYTES, _BYTES, size.type])
        builder.call(function, [destination, origin, size, ir.IntType(1)(0)])  # not volatile
        return context.get_dummy_value()

    return types.void(values, types.int64, types.int64, types.int64), generate


def _move_twin(values: Array, source: int, target: int, count: int) -> None:
    values[target : target + count] = values[source : source + count]


# memmove within one contiguous array: (values, source, target, count). A loop is not vectorised.
move: Callable[[Array, int, int, int], None] = intrinsic(_move, _move_twin)


def _prefetch(_context: Any, values: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _BYTES)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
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
lesser: Callable[[Any, Any], Any] = _ordered_choice("llvm.minnum", min)
greater: Callable[[Any, Any], Any] = _ordered_choice("llvm.maxnum", max)
