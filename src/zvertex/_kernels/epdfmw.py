"""The global maximum of the weighted kernel density."""

import math

import numpy as np

from zvertex._jit import at, kernel, relaxed_step, step, whole
from zvertex._kernels.density import CellSpace, around, cell_space, expand, find_peaks, next_centre
from zvertex._kernels.events import load_sorted
from zvertex._kernels.reductions import longest
from zvertex._kernels.sort import sort_space
from zvertex._types import Array, Doubles, Offsets

_MARGIN = 5.0  # in bandwidths; beyond it a track is at least 4 from every point in question
_TAIL = math.exp(-((_MARGIN - 1) ** 2) / 2)
_TIE = 1 + 1e-11  # peaks this close in height tie, and the leftmost wins
_SURELY = 1 - 1e-9


@kernel
def epdfmw(offsets: Offsets, z: Array, weights: Array, bandwidth: float, out: Doubles) -> None:
    size = longest(offsets)
    zs, ws, sorting, cells = np.empty(size), np.empty(size), sort_space(size), cell_space()
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        n = load_sorted(z[start:stop], weights[start:stop], zs, ws, sorting)
        out[event] = density_mode(zs[:n], ws[:n], bandwidth, sorting.spare_major, cells)


@step
def density_mode(
    z: Doubles, weights: Doubles, bandwidth: float, sums: Doubles, cells: CellSpace
) -> float:
    """Sweep sorted tracks, and seek peaks only where two cheap bounds allow a new highest."""
    n = len(z)
    if n == 0 or z[0] == z[n - 1]:
        return float(z[0]) if n else np.nan
    total = sums[0] = 0.0
    for i in range(n):
        total = sums[at(i + 1)] = total + weights[i]
    best = _likely_peak(z, sums, bandwidth)
    expand(z, weights, best, bandwidth, whole(1), cells)
    highest = cells.series[0] * _SURELY

    i, stride, covered, margin = 0, 8, -np.inf, _MARGIN * bandwidth
    while i < n:
        last = min(i + stride, n) - 1
        start, stop = around(z, i, last, z[i] - margin, z[last] + margin)
        if sums[stop] - sums[start] + _TAIL * total < highest:
            i, stride = last + 1, stride * 2
            continue
        if stride > 2:
            stride //= 4
            continue
        centre = next_centre(z, i, covered, bandwidth)
        start, stop = around(z, i, i, centre - margin, centre + margin)
        ceiling = _cell_ceiling(z[start:stop], weights[start:stop], centre, bandwidth)
        if ceiling + _TAIL * total >= highest:
            for peak in range(find_peaks(z, weights, centre, bandwidth, cells)):
                if cells.heights[peak] > highest * _TIE:
                    best, highest = cells.peaks[peak], cells.heights[peak]
            if cells.series[0] * _SURELY > highest:  # a plateau that is flat to rounding
                best, highest = centre, cells.series[0] * _SURELY
        covered = centre + bandwidth
        _, i = around(z, i, i, z[i], centre)
    return float(min(max(best, z[0]), z[n - 1]))


@step
def _likely_peak(z: Doubles, sums: Doubles, bandwidth: float) -> float:
    """The middle of a heavy, narrow run. A good guess only makes the bounds bite sooner."""
    best, heaviest, length = z[0], 0.0, 16
    while length < 2 * len(z):
        for start in range(0, len(z), length // 2):
            stop = min(start + length, len(z))
            spread = (z[at(stop - 1)] - z[at(start)]) / bandwidth
            weight = (sums[at(stop)] - sums[at(start)]) / (1 + spread * spread / 8)
            if weight > heaviest:
                best, heaviest = z[at((start + stop) // 2)], weight
        length *= 4
    return float(best)


@relaxed_step("reassoc")
def _cell_ceiling(z: Doubles, weights: Doubles, centre: float, bandwidth: float) -> float:
    """An upper bound on these tracks' density within a bandwidth of `centre`."""
    ceiling = 0.0
    for i in range(len(z)):
        gap = abs(z[i] - centre) / bandwidth - 1
        x = gap * gap / 2 if gap > 0 else 0.0
        ceiling += weights[i] / (1 + x * (1 + x * (0.5 + x * (1 / 6))))
    return ceiling
