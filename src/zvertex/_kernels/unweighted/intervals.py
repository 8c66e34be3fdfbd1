"""Estimators built on the fullest interval of a given width, and on gaps."""

import numpy as np

from zvertex._jit import at, inlined_step, step
from zvertex._kernels.reductions import count_up_to, midpoint
from zvertex._types import Doubles


@step
def _fullest(x: Doubles, width: float) -> tuple[int, int, int]:
    """Among intervals [x_i, x_i + width], take those with most values and then least range.

    Returns the start of the first, the start of the last, and the number of values in each.
    """
    first = last = most = i = stop = 0
    least = np.inf
    while stop < len(x):
        stop = _passing(x, stop, x[at(i)] + width)
        count, span = stop - i, x[at(stop - 1)] - x[at(i)]
        if count > most or (count == most and span < least):
            first, last, most, least = i, i, count, span
        elif count == most and span == least:
            last = i
        i = _passing(x, i + 1, x[at(i)])
    return first, last, most


@inlined_step
def _passing(x: Doubles, start: int, limit: float) -> int:
    """The first index from `start` on with a value above `limit`. It leaps over runs of ties."""
    for i in range(start, min(start + 8, len(x))):
        if x[at(i)] > limit:
            return i
    return count_up_to(x, limit)


@step
def modal_interval(x: Doubles, width: float) -> float:
    first, _, count = _fullest(x, width)
    return midpoint(x[first], x[first + count - 1])


@step
def hrm(x: Doubles) -> float:
    start, stop = 0, len(x)
    while stop - start >= 3 and x[start] != x[stop - 1]:
        kept = x[start:stop]
        m = len(kept)
        first, last, count = _fullest(kept, kept[m - 1] / 2 - kept[0] / 2)
        if last + count - first < m:
            start, stop = start + first, start + last + count
        elif kept[0] != kept[1] and _is_mirrored_lattice(kept):
            return midpoint(kept[(m - 1) // 2], kept[m // 2])
        else:
            low_gap, high_gap = kept[1] - kept[0], kept[m - 1] - kept[m - 2]
            start, stop = start + int(low_gap >= high_gap), stop - int(high_gap >= low_gap)
    return midpoint(x[start], x[stop - 1])


@step
def _is_mirrored_lattice(x: Doubles) -> bool:
    """Symmetric values, too round for rounding to matter, lose two a round down to their centre.

    Going there at once spares range(n) and its like a quadratic cost.
    """
    n = len(x)
    for i in range(n):
        offset = x[i] - x[0]
        if offset != x[n - 1] - x[n - 1 - i] or np.float32(offset) != offset:
            return False
    return True


@step
def grenander(x: Doubles, power: float, k: int) -> float:
    least = np.inf
    for i in range(len(x) - k):
        least = min(least, x[i + k] / 2 - x[i] / 2)
    if not 0 < least < np.inf:
        return np.nan
    average = total = 0.0
    for i in range(len(x) - k):
        # Relative to the least gap, and as a running mean, so that nothing overflows.
        weight = (least / (x[i + k] / 2 - x[i] / 2)) ** power
        if weight > 0:
            total += weight
            average += (x[i + k] / 4 + x[i] / 4 - average) * (weight / total)
    return 2 * average
