"""The lanes in numpy, for NUMBA_DISABLE_JIT=1. Only these check their bounds."""

from typing import Any

import numpy as np

LANES = 16


class _Lanes(np.ndarray[Any, Any]):
    """An array that computes in float32 and, as a value, is never changed in place."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **_options: Any) -> Any:
        result = getattr(ufunc, method)(*(np.asarray(x, np.float32) for x in inputs))
        return result if result.dtype == bool else result.view(_Lanes)


def spread(value: Any) -> Any:
    return np.full(LANES, np.asarray(value), np.float32).view(_Lanes)


def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    return spread(np.where(mask, chosen, otherwise))


def lesser(a: Any, b: Any) -> Any:
    return where(spread(a) < b, a, b)


def greater(a: Any, b: Any) -> Any:
    return where(spread(a) > b, a, b)


def total(lanes: Any) -> Any:
    values = np.asarray(lanes)
    while half := len(values) // 2:
        values = values[:half] + values[half:]
    return np.float64(values[0])


def greatest(lanes: Any) -> Any:
    return np.float64(np.asarray(lanes).max())


def bits_of(lanes: Any) -> Any:
    return spread(np.asarray(lanes).view(np.int32))


def from_bits(lanes: Any) -> Any:
    return spread(np.asarray(lanes).astype(np.int32).view(np.float32))


def counting_from(start: Any) -> Any:
    return spread(start + np.arange(LANES))


def _columns(start: int) -> Any:
    if start < 0:
        raise IndexError(start)
    return np.arange(start, start + LANES)


def load(table: Any, row: int, start: int) -> Any:
    return spread(table[row, _columns(start)])


def store(table: Any, row: int, start: int, value: Any) -> None:
    table[row, _columns(start)] = value
