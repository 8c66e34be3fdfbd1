"""SIMD: a block of sixteen float32 as one numba value, with the usual operators.

A vertex sees a few dozen tracks. A loop that LLVM vectorises by itself would spend most of so short
a run in its scalar remainder. These are LLVM's portable vectors, so it still picks the instructions
for the machine at hand. Plain numbers are broadcast wherever they meet a block.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from zvertex._jit import inlined_step, intrinsic, step
from zvertex._jit import simd_in_numpy as plain

Block: TypeAlias = Any
Mask: TypeAlias = Any  # one truth value for each of a block's values

BLOCK = plain.BLOCK
_FLOATS = ir.VectorType(ir.FloatType(), BLOCK)
_INTEGERS = ir.VectorType(ir.IntType(32), BLOCK)
_TRUTHS = ir.VectorType(ir.IntType(1), BLOCK)
_SUFFIX = f"v{BLOCK}f32"


class _BlockType(types.Type):  # type: ignore[misc]
    vector = _FLOATS


class _MaskType(types.Type):  # type: ignore[misc]
    vector = _TRUTHS


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


register_model(_BlockType)(_Model)
register_model(_MaskType)(_Model)
_BLOCK, _MASK = _BlockType("zvertex.Block"), _MaskType("zvertex.Mask")


def _widened(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    def widen(kind: Any, value: Any) -> Any:
        if kind in (_BLOCK, _MASK):
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    return [widen(kind, value) for kind, value in zip(kinds, values, strict=True)]


def _define_operator(symbols: list[Any], operand: Any, result: Any, emit: Any) -> None:
    def typer(a: Any, b: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (a, b))
        return result if fits and operand in (a, b) else None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return emit(builder, *_widened(context, builder, called.args, values))

    own = type(operand)
    for symbol in symbols:
        type_callable(symbol)(lambda _context: typer)
        for kinds in (own, own), (own, types.Number), (types.Number, own):
            lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Any:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Any:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define_operator([operator.add, operator.iadd], _BLOCK, _BLOCK, _arithmetic("fadd"))
_define_operator([operator.sub, operator.isub], _BLOCK, _BLOCK, _arithmetic("fsub"))
_define_operator([operator.mul, operator.imul], _BLOCK, _BLOCK, _arithmetic("fmul"))
_define_operator([operator.truediv], _BLOCK, _BLOCK, _arithmetic("fdiv"))
_define_operator([operator.lt], _BLOCK, _MASK, _comparison("<"))
_define_operator([operator.le], _BLOCK, _MASK, _comparison("<="))
_define_operator([operator.gt], _BLOCK, _MASK, _comparison(">"))
_define_operator([operator.ge], _BLOCK, _MASK, _comparison(">="))
_define_operator([operator.and_], _MASK, _MASK, lambda builder, a, b: builder.and_(a, b))
_define_operator([operator.or_], _MASK, _MASK, lambda builder, a, b: builder.or_(a, b))


def _generator(emit: Any) -> Any:
    return lambda context, builder, called, values: emit(
        builder, *_widened(context, builder, called.args, values)
    )


def _unary(result: Any, emit: Any) -> Any:
    return lambda _context, a: (result(a), _generator(emit))


def _binary(emit: Any) -> Any:
    return lambda _context, a, b: (_BLOCK(a, b), _generator(emit))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.declare_intrinsic(f"llvm.{name}", fnty=kind)
    return builder.call(function, values)


def _elementwise(name: str) -> Any:
    return _unary(_BLOCK, lambda builder, a: _call(builder, f"{name}.{_SUFFIX}", _FLOATS, a))


def _extreme(symbol: str) -> Any:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _folded(combine: Any) -> Any:
    """A reduction in halves: one fixed order, and so one result on every machine."""

    def emit(builder: Any, a: Any) -> Any:
        while (half := a.type.count // 2) > 0:
            places = ir.VectorType(ir.IntType(32), half)
            low = builder.shuffle_vector(a, a, places(list(range(half))))
            high = builder.shuffle_vector(a, a, places(list(range(half, 2 * half))))
            a = combine(builder, low, high)
        return builder.extract_element(a, ir.IntType(32)(0))

    return _unary(types.float32, emit)


def _count(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(BLOCK))
    return builder.zext(_call(builder, f"ctpop.i{BLOCK}", bits.type, bits), ir.IntType(64))


def _bits_of(builder: Any, a: Any) -> Any:
    return builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS)


def _from_bits(builder: Any, a: Any) -> Any:
    return builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS)


def _arange(builder: Any, a: Any) -> Any:
    return builder.fadd(a, _FLOATS([float(i) for i in range(BLOCK)]))


broadcast: Callable[[Any], Block] = intrinsic(_unary(_BLOCK, lambda _, a: a), plain.broadcast)
fabs: Callable[[Block], Block] = intrinsic(_elementwise("fabs"), np.abs)
sqrt: Callable[[Block], Block] = intrinsic(_elementwise("sqrt"), np.sqrt)
floor: Callable[[Block], Block] = intrinsic(_elementwise("floor"), np.floor)
# Where the first is NaN, these give the second.
minimum = intrinsic(_binary(_extreme("<")), plain.minimum)
maximum = intrinsic(_binary(_extreme(">")), plain.maximum)
total: Callable[[Block], float] = intrinsic(_folded(lambda b, x, y: b.fadd(x, y)), plain.total)
largest: Callable[[Block], float] = intrinsic(_folded(_extreme(">")), plain.largest)
count: Callable[[Mask], Any] = intrinsic(_unary(types.int64, _count), np.count_nonzero)
# A float's bits read as a whole number, and back.
bits_of = intrinsic(_unary(_BLOCK, _bits_of), plain.bits_of)
from_bits = intrinsic(_unary(_BLOCK, _from_bits), plain.from_bits)
arange = intrinsic(_unary(_BLOCK, _arange), plain.arange)


def _where(_context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _BLOCK(mask, chosen, otherwise), _generator(lambda builder, *a: builder.select(*a))


where = intrinsic(_where, plain.where)


def _address(context: Any, builder: Any, kind: Any, values: Any) -> Any:
    table = context.make_array(kind)(context, builder, values[0])
    start = builder.mul(values[1], builder.extract_value(table.shape, 1))
    place = builder.gep(table.data, [builder.add(start, values[2])])
    return builder.bitcast(place, _FLOATS.as_pointer())


def _is_table(kind: Any) -> bool:
    return bool((kind.dtype, kind.ndim, kind.layout) == (types.float32, 2, "C"))


def _load(_context: Any, table: Any, row: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, table, values), align=4)

    return (_BLOCK(table, types.int64, types.int64), generate) if _is_table(table) else None


def _store(_context: Any, table: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        (block,) = _widened(context, builder, [value], values[3:])
        builder.store(block, _address(context, builder, table, values), align=4)
        return context.get_dummy_value()

    called = types.void(table, types.int64, types.int64, value)
    return (called, generate) if _is_table(table) else None


# `table[row, start : start + BLOCK]` of a contiguous float32 table. Bounds are not checked.
load = intrinsic(_load, plain.load)
store = intrinsic(_store, plain.store)


# Elementary functions, good to about 1e-5. The C library's would go value by value.
_MANTISSA, _BIAS = 2.0**23, 127.0  # of float32
_LN2 = math.log(2)


@inlined_step
def clip(x: Block, low: float, high: float) -> Block:
    """NaN gives `low`."""
    return minimum(maximum(x, low), high)


@step
def log(x: Block) -> Block:
    """For x from 1e-37 to 1e37."""
    exponent = floor(bits_of(x) * (1 / _MANTISSA) + (0.5 - _BIAS))
    mantissa = x * from_bits((_BIAS - exponent) * _MANTISSA)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return exponent * _LN2 + ratio * (2.0 + square * (2 / 3 + square * 0.412))


@step
def exp(x: Block) -> Block:
    """Constant beyond ±60, so that products stay clear of overflow and of slow subnormals."""
    x = clip(x, -60.0, 60.0)
    exponent = floor(x * (1 / _LN2) + 0.5)
    r = x - exponent * _LN2
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120)))))
    return series * from_bits((exponent + _BIAS) * _MANTISSA)


@step
def cosine(angle: Block) -> Block:
    turns = angle * (0.5 / math.pi)
    x = (0.25 - fabs(turns - floor(turns + 0.5))) * (2 * math.pi)
    s = x * x
    return x * (1.0 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 371000)))))
