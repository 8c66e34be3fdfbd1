"""simd.py in numpy, for NUMBA_DISABLE_JIT=1. Only here are bounds checked."""

from typing import Any

import numpy as np

BLOCK = 16


class _Block(np.ndarray[Any, Any]):
    """An array that computes in float32 and, as a value, is never changed in place."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_options: Any) -> Any:
        result = getattr(ufunc, method)(*(np.asarray(x, np.float32) for x in inputs))
        return result if result.dtype == bool else result.view(_Block)


def broadcast(value: Any) -> Any:
    return np.full(BLOCK, np.asarray(value), np.float32).view(_Block)


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    return broadcast(np.where(mask, chosen, otherwise))


def minimum(a: Any, b: Any) -> Any:
    return where(broadcast(a) < b, a, b)


def maximum(a: Any, b: Any) -> Any:
    return where(broadcast(a) > b, a, b)


def total(block: Any) -> Any:
    values = np.asarray(block)
    while half := len(values) // 2:
        values = values[:half] + values[half:]
    return np.float64(values[0])


def largest(block: Any) -> Any:
    return np.float64(np.asarray(block).max())


def bits_of(block: Any) -> Any:
    return broadcast(np.asarray(block).view(np.int32))


def from_bits(block: Any) -> Any:
    return broadcast(np.asarray(block).astype(np.int32).view(np.float32))


def arange(start: Any) -> Any:
    return broadcast(start + np.arange(BLOCK))


def _columns(start: int) -> Any:
    if start < 0:
        raise IndexError(start)
    return np.arange(start, start + BLOCK)


def load(table: Any, row: int, start: int) -> Any:
    return broadcast(table[row, _columns(start)])


def store(table: Any, row: int, start: int, value: Any) -> None:
    table[row, _columns(start)] = value
