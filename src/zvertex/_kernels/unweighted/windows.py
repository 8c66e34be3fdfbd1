"""Estimators built on the shortest window of a given number of values."""

import numpy as np

from zvertex._jit import at, step, whole
from zvertex._jit.instructions import lesser
from zvertex._kernels.fsmw.runs import run_length
from zvertex._kernels.reductions import midpoint
from zvertex._kernels.ties import widen
from zvertex._kernels.unweighted.moments import mean
from zvertex._types import Doubles

# The expected shorth length of 2 to 19 standard normal values, from 2,000,000 samples each.
_SMALL_SHORTHS = (
    1.129, 0.454, 0.246, 0.647, 0.466, 0.759, 0.608, 0.834, 0.706,
    0.887, 0.777, 0.929, 0.832, 0.961, 0.876, 0.988, 0.912, 1.011,
)  # fmt: skip


@step
def _shortest_window(x: Doubles, length: int, leftmost: bool) -> int:
    """Its start."""
    ends, least = x[length - 1 :], np.inf
    for i in range(len(ends)):
        least = lesser(least, ends[i] - x[i])
    n_tied = sum_of_starts = 0
    for i in range(len(ends)):
        n_tied += ends[i] - x[i] == least
        sum_of_starts += i if ends[i] - x[i] == least else 0
    if n_tied == 1:
        return sum_of_starts
    return _settle_tie(x, length, least, leftmost)


@step
def _settle_tie(x: Doubles, length: int, width: float, leftmost: bool) -> int:
    """One sweep counts the fullest windows of this width, and a second stops at the middle one."""
    most = n_fullest = 0
    to_pass = len(x)
    for _ in range(2):
        low = high = whole(0)
        for i in range(len(x) - length + 1):
            if x[at(i + length - 1)] - x[i] != width:
                continue
            low, high = widen(x, i, i + length, low, high)
            if high - low > most:
                most, n_fullest = high - low, 0
            n_fullest += high - low == most
            to_pass -= high - low == most
            if leftmost or to_pass < 0:
                return i
        to_pass = (n_fullest - 1) // 2
    return 0


@step
def fsm(x: Doubles, fraction: float, majority: bool, leftmost: bool) -> float:
    first, m = 0, len(x)
    while m >= 3 and x[first] != x[first + m - 1]:
        if m == 3 and x[first + 1] - x[first] == x[first + 2] - x[first + 1]:
            return float(x[first + 1])
        length = m // 2 + 1 if majority else run_length(fraction, m)
        first += _shortest_window(x[first : first + m], length, leftmost)
        m = length
    return midpoint(x[first], x[first + m - 1])


@step
def hsm(x: Doubles) -> float:
    return fsm(x, 0.5, False, False)


@step
def _shortest_half(x: Doubles, majority: bool, leftmost: bool) -> tuple[int, int]:
    length = len(x) // 2 + 1 if majority else max((len(x) + 1) // 2, 2)
    start = _shortest_window(x, length, leftmost)
    return start, start + length


@step
def shorth(x: Doubles, majority: bool, leftmost: bool) -> float:
    start, stop = _shortest_half(x, majority, leftmost)
    return mean(x[start:stop])


@step
def lms(x: Doubles, majority: bool, leftmost: bool) -> float:
    start, stop = _shortest_half(x, majority, leftmost)
    return midpoint(x[start], x[stop - 1])


@step
def shorth_scale(x: Doubles) -> float:
    n = len(x)
    start, stop = _shortest_half(x, False, True)
    if n - 2 < len(_SMALL_SHORTHS):
        expected = _SMALL_SHORTHS[n - 2]
    else:
        expected = 1.349 - 3.02 * n ** (-2 / 3) + 1.6 / n * (n % 2)
    return float((x[stop - 1] - x[start]) / expected)
