"""Small searches and reductions that the kernels share."""

import numpy as np

from zvertex._jit import at, inlined_step, step
from zvertex._jit.instructions import choose, greater, lesser
from zvertex._types import Array, Doubles, Offsets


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
