"""The mode and the half width of the kernel density with the automatic bandwidth."""

import math

import numpy as np

from zvertex._jit import allocating_step, step, whole
from zvertex._kernels.density import CellSpace, cell_space, expand, find_peaks, near, next_centre
from zvertex._kernels.epdfmw import density_mode
from zvertex._kernels.reductions import count_up_to
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA, median, raw_mad, standard_deviation
from zvertex._kernels.unweighted.windows import hsm
from zvertex._types import Doubles

_HWHM_TO_SIGMA = 1.1774


@step
def _bandwidth(x: Doubles) -> float:
    return float(0.9 * min(standard_deviation(x), MAD_TO_SIGMA * raw_mad(x)) * len(x) ** -0.2)


@allocating_step
def epdfm(x: Doubles) -> float:
    bandwidth = _bandwidth(x)
    if not 0 < bandwidth < np.inf:
        return median(x)  # most values are equal, and the median is that value
    return density_mode(x, np.ones(len(x)), bandwidth, np.empty(len(x) + 1), cell_space())


@allocating_step
def hwhm(x: Doubles, about_hsm: bool) -> float:
    bandwidth = _bandwidth(x)
    if not 0 < bandwidth < np.inf:
        return bandwidth
    ones, cells = np.ones(len(x)), cell_space()
    origin = hsm(x) if about_hsm else median(x)
    peak, height = _nearest_peak(x, ones, origin, bandwidth, cells)
    right = _distance_to_level(x, ones, peak, 1.0, height / 2, bandwidth, cells)
    left = _distance_to_level(x, ones, peak, -1.0, height / 2, bandwidth, cells)
    return (right + left) / 2 / _HWHM_TO_SIGMA


@step
def _nearest_peak(
    x: Doubles, ones: Doubles, origin: float, bandwidth: float, cells: CellSpace
) -> tuple[float, float]:
    best, height, distance = origin, 0.0, np.inf
    radius = bandwidth
    while True:
        i, stop = near(x, origin - radius - bandwidth, origin + radius + bandwidth)
        everything = i == 0 and stop == len(x)
        covered = -np.inf
        while i < stop:
            centre = next_centre(x, i, covered, bandwidth)
            for peak in range(find_peaks(x, ones, centre, bandwidth, cells)):
                if abs(cells.peaks[peak] - origin) < distance:
                    best, height = cells.peaks[peak], cells.heights[peak]
                    distance = abs(best - origin)
            covered, i = centre + bandwidth, count_up_to(x, centre)
        if distance <= radius or everything:
            return best, height
        radius = min(distance, 3 * radius)


@step
def _distance_to_level(
    x: Doubles,
    ones: Doubles,
    peak: float,
    direction: float,
    level: float,
    bandwidth: float,
    cells: CellSpace,
) -> float:
    """How far from `peak` the density first falls to `level`.

    log f bends down no faster than one Gaussian, which gives a stride that cannot overshoot.
    """
    distance = 0.0
    for _ in range(len(x) + 1000):
        expand(x, ones, peak + direction * distance, bandwidth, whole(2), cells)
        if not cells.series[0] > level:
            break
        slope = direction * cells.series[1] / cells.series[0]
        stride = slope + math.sqrt(slope * slope + 2 * math.log(cells.series[0] / level))
        distance += stride * bandwidth
        if stride < 1e-7:
            break
    return distance
