"""Sixteen float32 as one numba value, with the usual operators.

A vertex sees a few dozen tracks. A loop that LLVM vectorises by itself would spend most of so short
a run in its scalar remainder. These are LLVM's portable vectors, so it still picks the instructions
for the machine at hand. Plain numbers are spread over the lanes wherever they meet them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from zvertex._kernels.jit import intrinsic
from zvertex._kernels.multivertex import plain_lanes as plain

Lanes: TypeAlias = Any
Mask: TypeAlias = Any  # one truth value per lane

LANES = plain.LANES
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_TRUTHS = ir.VectorType(ir.IntType(1), LANES)
_SUFFIX = f"v{LANES}f32"


class _LanesType(types.Type):  # type: ignore[misc]
    vector = _FLOATS


class _MaskType(types.Type):  # type: ignore[misc]
    vector = _TRUTHS


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


register_model(_LanesType)(_Model)
register_model(_MaskType)(_Model)
_LANES, _MASK = _LanesType("zvertex.Lanes"), _MaskType("zvertex.Mask")


def _widened(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    def widen(kind: Any, value: Any) -> Any:
        if kind in (_LANES, _MASK):
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    return [widen(kind, value) for kind, value in zip(kinds, values, strict=True)]


def _define_operator(symbols: list[Any], operand: Any, result: Any, emit: Any) -> None:
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Any, _keywords: Any) -> Any:
            fits = all(kind == operand or isinstance(kind, types.Number) for kind in kinds)
            return signature(result, *kinds) if fits and operand in kinds else None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return emit(builder, *_widened(context, builder, called.args, values))

    own = type(operand)
    for symbol in symbols:
        infer_global(symbol)(type("Template", (Template,), {"key": symbol}))
        for kinds in (own, own), (own, types.Number), (types.Number, own):
            lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Any:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Any:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


_define_operator([operator.add, operator.iadd], _LANES, _LANES, _arithmetic("fadd"))
_define_operator([operator.sub, operator.isub], _LANES, _LANES, _arithmetic("fsub"))
_define_operator([operator.mul, operator.imul], _LANES, _LANES, _arithmetic("fmul"))
_define_operator([operator.truediv], _LANES, _LANES, _arithmetic("fdiv"))
_define_operator([operator.lt], _LANES, _MASK, _comparison("<"))
_define_operator([operator.le], _LANES, _MASK, _comparison("<="))
_define_operator([operator.gt], _LANES, _MASK, _comparison(">"))
_define_operator([operator.ge], _LANES, _MASK, _comparison(">="))
_define_operator([operator.and_], _MASK, _MASK, lambda builder, a, b: builder.and_(a, b))
_define_operator([operator.or_], _MASK, _MASK, lambda builder, a, b: builder.or_(a, b))


def _generator(emit: Any) -> Any:
    return lambda context, builder, called, values: emit(
        builder, *_widened(context, builder, called.args, values)
    )


def _unary(result: Any, emit: Any) -> Any:
    return lambda _context, a: (result(a), _generator(emit))


def _binary(emit: Any) -> Any:
    return lambda _context, a, b: (_LANES(a, b), _generator(emit))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def _elementwise(name: str) -> Any:
    return _unary(_LANES, lambda builder, a: _call(builder, f"{name}.{_SUFFIX}", _FLOATS, a))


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
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.zext(_call(builder, f"ctpop.i{LANES}", bits.type, bits), ir.IntType(64))


def _bits_of(builder: Any, a: Any) -> Any:
    return builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS)


def _from_bits(builder: Any, a: Any) -> Any:
    return builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS)


def _counting_from(builder: Any, a: Any) -> Any:
    return builder.fadd(a, _FLOATS([float(i) for i in range(LANES)]))


spread: Callable[[Any], Lanes] = intrinsic(_unary(_LANES, lambda _builder, a: a), plain.spread)
magnitude: Callable[[Lanes], Lanes] = intrinsic(_elementwise("fabs"), np.abs)
root: Callable[[Lanes], Lanes] = intrinsic(_elementwise("sqrt"), np.sqrt)
floor: Callable[[Lanes], Lanes] = intrinsic(_elementwise("floor"), np.floor)
# Where the first is NaN, these give the second.
lesser = intrinsic(_binary(_extreme("<")), plain.lesser)
greater = intrinsic(_binary(_extreme(">")), plain.greater)
total: Callable[[Lanes], float] = intrinsic(_folded(lambda b, x, y: b.fadd(x, y)), plain.total)
greatest: Callable[[Lanes], float] = intrinsic(_folded(_extreme(">")), plain.greatest)
count: Callable[[Mask], Any] = intrinsic(_unary(types.int64, _count), np.count_nonzero)
# A float's bits read as a whole number, and back.
bits_of = intrinsic(_unary(_LANES, _bits_of), plain.bits_of)
from_bits = intrinsic(_unary(_LANES, _from_bits), plain.from_bits)
counting_from = intrinsic(_unary(_LANES, _counting_from), plain.counting_from)


def _where(_context: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _LANES(mask, chosen, otherwise), _generator(lambda builder, *a: builder.select(*a))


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

    return (_LANES(table, types.int64, types.int64), generate) if _is_table(table) else None


def _store(_context: Any, table: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _called: Any, values: Any) -> Any:
        (lanes,) = _widened(context, builder, [value], values[3:])
        builder.store(lanes, _address(context, builder, table, values), align=4)
        return context.get_dummy_value()

    called = types.void(table, types.int64, types.int64, value)
    return (called, generate) if _is_table(table) else None


# `table[row, start : start + LANES]` of a contiguous float32 table. Bounds are not checked.
load = intrinsic(_load, plain.load)
store = intrinsic(_store, plain.store)
