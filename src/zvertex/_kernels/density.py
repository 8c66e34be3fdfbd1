"""The Gaussian kernel density f(t) = Σ w exp(-((t - z) / h)² / 2) of sorted tracks, cell by cell.

Around a centre c, f(c + u h) = exp(-u² / 2) P(u), with P a power series whose coefficients take one
pass over the neighbouring tracks. For |u| <= 1, 24 terms are exact to 1e-12. Peaks are then sought
on P alone, at a cost that does not depend on the number of tracks.
"""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, relaxed_step, step
from zvertex._kernels.reductions import count_below, count_up_to
from zvertex._types import Doubles

REACH = 9.0  # in bandwidths; a track farther from a cell's centre adds under 1e-13 of its weight
_TERMS = 24
_TILE = 512  # tracks per pass, to stay in the first-level cache
_EDGE = 1.01  # cells overlap a little, so that no peak falls between two
_LEAST_STEP = 1e-4
_NEIGHBOURS = 32
_FACTORIALS = np.cumprod(np.maximum(np.arange(_TERMS), 1.0))


class CellSpace(NamedTuple):
    series: Doubles
    slopes: Doubles
    changes: Doubles
    distances: Doubles
    terms: Doubles
    peaks: Doubles
    heights: Doubles


@allocating_step
def cell_space() -> CellSpace:
    series = np.zeros(_TERMS + 2), np.empty(_TERMS + 1), np.empty(_TERMS)
    return CellSpace(*series, np.empty(_TILE), np.empty(_TILE), np.empty(_TERMS), np.empty(_TERMS))


@inlined_step
def gaussian(square: float) -> float:
    """exp(-square / 2) to 1e-13, for squares up to 400. Unlike exp(), it is vectorised."""
    x = square * (-0.5 / 256)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@inlined_step
def near(z: Doubles, low: float, high: float) -> tuple[int, int]:
    """The index range of the tracks from `low` to `high`."""
    return count_below(z, low), count_up_to(z, high)


@inlined_step
def around(z: Doubles, first: int, last: int, low: float, high: float) -> tuple[int, int]:
    """`near`, faster where the range ends a few tracks before `first` and after `last`.

    Comparing all of those at once takes a third of the time of a bisection.
    """
    size = min(_NEIGHBOURS, len(z))
    start, stop = max(first + 1 - size, 0), min(last, len(z) - size)
    before, after, n_below, n_within = z[at(start) :], z[at(stop) :], 0, 0
    for i in range(size):
        n_below += before[i] < low
        n_within += after[i] <= high
    if (n_below == 0 < start or n_below == size) or n_within == 0:
        return near(z, low, high)
    if n_within == size < len(z) - stop:
        return start + n_below, count_up_to(z, high)
    return start + n_below, stop + n_within


@step
def expand(
    z: Doubles, weights: Doubles, centre: float, bandwidth: float, n_terms: int, space: CellSpace
) -> bool:
    """Set the first terms of the series: f(centre) is the first, h f'(centre) the second.

    Returns whether one track at the centre is all that it reaches.
    """
    series, distances, terms = space.series, space.distances, space.terms
    for k in range(len(series)):
        series[k] = 0.0
    start, stop = near(z, centre - REACH * bandwidth, centre + REACH * bandwidth)
    if stop - start == 1 and z[at(start)] == centre:
        series[0] = weights[at(start)]
        return True
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        tile, tile_weights = z[first:last], weights[first:last]
        for i in range(len(tile)):
            distance = (tile[i] - centre) / bandwidth
            distances[i] = distance = distance if abs(distance) < 2 * REACH else 2 * REACH
            terms[i] = tile_weights[i] * gaussian(distance * distance)
        for k in range(0, n_terms, 4):
            _add_four_moments(distances[: len(tile)], terms, series[k:])
    for k in range(n_terms):
        series[k] /= _FACTORIALS[k]
    return False


@relaxed_step("reassoc")
def _add_four_moments(distances: Doubles, terms: Doubles, moments: Doubles) -> None:
    first = second = third = fourth = 0.0
    for i in range(len(distances)):
        distance, term = distances[i], terms[i]
        square = distance * distance
        first += term
        second += term * distance
        third += term * square
        fourth += (term * distance) * square
        terms[i] = (term * square) * square
    moments[0] += first
    moments[1] += second
    moments[2] += third
    moments[3] += fourth


@inlined_step
def _polynomial(coefficients: Doubles, u: float) -> float:
    """Horner's rule in four strands, which overlap in the processor."""
    square = u * u
    fourth = square * square
    a = b = c = d = 0.0
    for k in range(_TERMS - 4, -1, -4):
        a, b = a * fourth + coefficients[k], b * fourth + coefficients[k + 1]
        c, d = c * fourth + coefficients[k + 2], d * fourth + coefficients[k + 3]
    return float((a + b * u) + (c + d * u) * square)


@step
def _differentiate(space: CellSpace) -> float:
    """Set the series of q = P' - u P, which has the sign of f', and of q'; bound |q''|."""
    series, slopes, changes = space.series, space.slopes, space.changes
    slopes[0] = series[1]
    bend = 0.0
    for k in range(1, _TERMS + 1):
        slopes[k] = (k + 1) * series[k + 1] - series[k - 1]
        changes[k - 1] = k * slopes[k]
        bend += 1.25 * (k - 1) * abs(changes[k - 1])
    return float(max(bend, 1e-9 * series[0]))


@step
def find_peaks(
    z: Doubles, weights: Doubles, centre: float, bandwidth: float, space: CellSpace
) -> int:
    """Put the local maxima within a bandwidth of `centre` into `space` and return their number."""
    if expand(z, weights, centre, bandwidth, _TERMS, space) and abs(centre) > 1e-9 * bandwidth:
        space.peaks[0], space.heights[0] = centre, space.series[0]  # as the search would round it
        return 1
    bend, slopes, changes = _differentiate(space), space.slopes, space.changes
    n_peaks, u = 0, -_EDGE
    slope, change = _polynomial(slopes, u), _polynomial(changes, u)
    while u < _EDGE and bend > 0 and n_peaks < _TERMS:
        # The longest stride over which q cannot reach zero. Near a root it is Newton's step.
        away = (change if slope > 0 else -change) / bend
        stride = max(away + math.sqrt(away * away + 2 * abs(slope) / bend), _LEAST_STEP)
        stride = min(stride, _EDGE - u + _LEAST_STEP)
        next_slope, change = _polynomial(slopes, u + stride), _polynomial(changes, u + stride)
        if slope > 0 >= next_slope:
            root = u + stride * slope / (slope - next_slope)
            residual, curvature = _polynomial(slopes, root), _polynomial(changes, root)
            value = _polynomial(space.series, root)
            if abs(residual) < _LEAST_STEP * abs(curvature):
                root -= residual / curvature
            space.peaks[n_peaks] = centre + root * bandwidth
            space.heights[n_peaks] = value * gaussian(root * root)
            n_peaks += 1
        u, slope = u + stride, next_slope
    return n_peaks


@step
def next_centre(z: Doubles, i: int, covered: float, bandwidth: float) -> float:
    """Every peak is within h of a track. This cell goes on from `covered` to cover track i's."""
    return float(min(max(z[i], covered + bandwidth), z[len(z) - 1]))
