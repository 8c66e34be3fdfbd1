"""Mean, median and the scales that go with them."""

import math

import numpy as np

from zvertex._jit import step
from zvertex._kernels.reductions import add_exactly, midpoint
from zvertex._types import Doubles

MAD_TO_SIGMA = 1.482602218505602


@step
def mean(x: Doubles) -> float:
    unit = 1.0 if max(-x[0], x[len(x) - 1]) < 1e290 else 2.0**-64  # keeps the sum finite
    total = error = 0.0
    for i in range(len(x)):
        total, error = add_exactly(total, error, x[i] * unit)
    return float(min(max((total + error) / len(x) / unit, x[0]), x[len(x) - 1]))


@step
def standard_deviation(x: Doubles) -> float:
    centre, size = mean(x), max(-x[0], x[len(x) - 1])
    unit = 2.0**-600 if size > 1e140 else 2.0**600 if size < 1e-140 else 1.0
    squares = 0.0
    for i in range(len(x)):
        squares += (x[i] * unit - centre * unit) ** 2
    return math.sqrt(squares / (len(x) - 1)) / unit


@step
def median(x: Doubles) -> float:
    return midpoint(x[(len(x) - 1) // 2], x[len(x) // 2])


@step
def raw_mad(x: Doubles) -> float:
    """The median absolute deviation from the median, without the factor for normal data."""
    centre, n = median(x), len(x)
    return midpoint(_radius(x, centre, (n + 1) // 2), _radius(x, centre, n // 2 + 1))


@step
def _radius(x: Doubles, centre: float, count: int) -> float:
    """The distance to the count-th nearest value. The nearest ones are a window: bisect for it."""
    low, high = 0, len(x) - count
    while low < high:
        middle = (low + high) // 2
        if centre - x[middle] > x[middle + count] - centre:
            low = middle + 1
        else:
            high = middle
    return float(max(np.abs(centre - x[low]), np.abs(x[low + count - 1] - centre)))


@step
def mad(x: Doubles, factor: float) -> float:
    return factor * raw_mad(x)
