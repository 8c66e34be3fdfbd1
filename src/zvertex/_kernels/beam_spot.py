"""Sums over tracks and pairs of tracks that say how far the beam is from a first guess.

Each parameter has a score whose mean is 0 at the right value, and which falls by a known slope
as the guess rises. Summed over events, they give the correction, and their scatter its error.
"""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, inlined_step, kernel, step, whole
from zvertex._kernels.reductions import longest
from zvertex._types import Array, Doubles, Offsets

PARAMETERS = X, Y, SLOPE_X, SLOPE_Y, WIDTH2_X, WIDTH2_Y, Z, LENGTH2 = range(8)
N_PARAMETERS = len(PARAMETERS)
# The blocks of rows in a beam's sums, which have a column for each parameter.
SCORES, SLOPES, SQUARES, N_ROWS = 0, 1, 1 + N_PARAMETERS, 1 + 2 * N_PARAMETERS
_ROWS = _SCORE, _SLOPE, _SUMMED, _Z_VARIANCE = range(4)  # of the work table
_CUT, _CUT_IN_Z = 5.5, 3.5  # errors, where Tukey's biweight ends; in z other collisions are near
_SAME_VERTEX = 0.4  # mm
_MOST_PARTNERS = 48  # of a track: more add little, and a heavy-ion event has thousands
_NEAR = 3.0  # usual errors of a pair in z
# A pair weighs 1 if it is near, and -1/4 from 1.5 to 5.5 times as far, so that the sum over z is 0.
# These are the edges of those windows, and the steps in weight as each edge passes a track.
_EDGES, _STEPS = (5.5, 1.5, 1.0, -1.0, -1.5, -5.5), (-0.25, 0.25, 1.0, -1.0, -0.25, 0.25)
_COARSE, _FINEST = 4.0, 0.02  # usual variances, where a track's weight halves; mm
N_SECTORS, _N_TERMS = 32, 5
_LONGEST = 5.0  # beam lengths


class SpotTracks(NamedTuple):
    """About the first guess, and in order of z. All are finite, but for d0, which may be empty."""

    z: Doubles
    z_variance: Doubles
    cos: Doubles
    sin: Doubles
    sinh: Doubles
    sector: Doubles  # of φ, from 0 to N_SECTORS - 1
    d0: Doubles
    d0_variance: Doubles


@kernel
def sum_beam_spot(
    offsets: Offsets, tracks: SpotTracks, beams: Array, guesses: Doubles, sums: Doubles
) -> None:
    """Add each event to `sums[beams[event]]`. `guesses` has a row of parameters for each beam."""
    work = np.empty((_Z_VARIANCE + 1, longest(offsets) + len(_EDGES)))
    own, sectors = np.empty((SQUARES, N_PARAMETERS)), np.empty((N_SECTORS + 2, _N_TERMS))
    for event in range(len(offsets) - 1):
        start, stop, guess = offsets[event], offsets[event + 1], guesses[beams[event]]
        width2, total = (guess[WIDTH2_X] + guess[WIDTH2_Y]) / 2, sums[beams[event]]
        for row in range(SQUARES):
            for k in range(N_PARAMETERS):
                own[row, k] = 0.0
        _along_the_beam(tracks, start, stop, guess[Z], guess[LENGTH2], own)
        for i in range(start, stop):
            work[_Z_VARIANCE, i - start] = tracks.z_variance[i] + width2 * tracks.sinh[i] ** 2
        if len(tracks.d0):
            _line_from_d0(tracks, start, stop, width2, work, own)
            _widths(tracks, start, stop, work, sectors, own)
        else:
            _line_from_z(tracks, start, stop, work, own)
        for k in (WIDTH2_X, WIDTH2_Y):
            for other in (WIDTH2_X, WIDTH2_Y):
                own[SCORES, k] -= own[SLOPES + k, other] * guess[other]
        for k in range(N_PARAMETERS):
            total[SCORES, k] += own[SCORES, k]
            for other in range(N_PARAMETERS):
                total[SLOPES + k, other] += own[SLOPES + k, other]
                total[SQUARES + k, other] += own[SCORES, k] * own[SCORES, other]


@inlined_step
def _biweight(residual: float, variance: float, cut: float) -> tuple[float, float]:
    """Its score and that score's slope."""
    q = residual * residual / (cut * cut * variance)
    if not q < 1:
        return 0.0, 0.0
    return residual * (1 - q) ** 2 / variance, (1 - q) * (1 - 5 * q) / variance


@step
def _add_to_line(own: Doubles, score: float, slope: float, x: float, y: float, z: float) -> None:
    """For a residual that grows by `x` and `y` with the beam's place at `z`."""
    levers = (x, y, x * z, y * z)
    for k in range(4):
        own[SCORES, k] += score * levers[k]
        for other in range(4):
            own[SLOPES + k, other] += slope * levers[k] * levers[other]


@step
def _along_the_beam(
    tracks: SpotTracks, start: int, stop: int, centre: float, length2: float, own: Doubles
) -> None:
    for i in range(start, stop):
        distance, expected = tracks.z[i] - centre, length2 + tracks.z_variance[i]
        weight = length2 / expected if distance * distance < _LONGEST**2 * expected else 0.0
        own[SCORES, Z] += weight * distance
        own[SLOPES + Z, Z] += weight
        own[SCORES, LENGTH2] += weight * weight * (distance * distance - expected)
        own[SLOPES + LENGTH2, LENGTH2] += weight * weight


@step
def _line_from_d0(
    tracks: SpotTracks, start: int, stop: int, width2: float, work: Doubles, own: Doubles
) -> None:
    z, d0, variance = tracks.z[start:stop], tracks.d0[start:stop], tracks.d0_variance[start:stop]
    n, summed = len(z), work[_SUMMED]
    summed[0] = 0.0
    for i in range(n):
        work[_SCORE, i], work[_SLOPE, i] = _biweight(d0[i], variance[i] + width2, _CUT)
        summed[i + 1] = summed[i] + 1 / (variance[i] + width2)
    low = high = whole(0)
    for i in range(n):
        while z[at(low)] < z[i] - _SAME_VERTEX:
            low += 1
        while high < n and z[at(high)] <= z[i] + _SAME_VERTEX:
            high += 1
        # A vertex lies anywhere in the beam's width, however many tracks it has.
        others = summed[high] - summed[low] - (summed[i + 1] - summed[i])
        share, j = 1 / (1 + width2 * others / 2), start + i
        score, slope = share * work[_SCORE, i], share * work[_SLOPE, i]
        _add_to_line(own, score, slope, -tracks.sin[j], tracks.cos[j], z[i])


@inlined_step
def _first_above(z: Doubles, value: float, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if z[at(middle)] > value else (middle + 1, high)
    return low


@step
def _widths(
    tracks: SpotTracks, start: int, stop: int, work: Doubles, sectors: Doubles, own: Doubles
) -> None:
    """Two tracks of one vertex have a mean d0 d0' of σx² sin φ sin φ' + σy² cos φ cos φ'.

    Windows slide along z, and hold sums over their tracks by sector of φ. A sideband takes out
    the pairs of two vertices. Pairs in neighbouring sectors may share a decay, and are left out.
    """
    z, cos, sin = tracks.z[start:stop], tracks.cos[start:stop], tracks.sin[start:stop]
    n, variance, score, slope = len(z), work[_Z_VARIANCE], work[_SCORE], work[_SLOPE]
    precision = 0.0
    for i in range(n):
        precision += 1 / (variance[i] + _FINEST**2)
    usual = n / precision
    for i in range(n):
        share = 1 / (1 + (variance[i] / (_COARSE * usual)) ** 2)
        score[i], slope[i] = share * score[i], share * slope[i]
    for sector in range(N_SECTORS + 1):
        for k in range(_N_TERMS):
            sectors[sector, k] = 0.0
    near, passed = _NEAR * math.sqrt(2 * usual), work[_SUMMED]
    for edge in range(len(_EDGES)):
        passed[edge] = 0
    for i in range(n):
        for edge in range(len(_EDGES)):
            j, end, share = whole(passed[edge]), z[i] + near * _EDGES[edge], _STEPS[edge]
            while j < n and z[at(j)] < end:
                s, c, u, h = sin[at(j)], cos[at(j)], share * score[at(j)], share * slope[at(j)]
                for row in (sectors[N_SECTORS], sectors[at(whole(tracks.sector[start + j]))]):
                    row[0], row[1] = row[0] + u * s, row[1] + u * c
                    row[2], row[3] = row[2] + h * s * s, row[3] + h * s * c
                    row[4] += h * c * c
                j += 1
            passed[edge] = j
        sector, s, c = whole(tracks.sector[start + i]), sin[i], cos[i]
        left, right = (sector + N_SECTORS - 1) % N_SECTORS, (sector + 1) % N_SECTORS
        others = sectors[N_SECTORS + 1]
        for k in range(_N_TERMS):
            nearby = sectors[at(left), k] + sectors[at(sector), k] + sectors[at(right), k]
            others[k] = sectors[N_SECTORS, k] - nearby
        own[SCORES, WIDTH2_X] += score[i] * s * others[0]
        own[SCORES, WIDTH2_Y] += score[i] * c * others[1]
        own[SLOPES + WIDTH2_X, WIDTH2_X] += slope[i] * s * s * others[2]
        own[SLOPES + WIDTH2_X, WIDTH2_Y] += slope[i] * s * c * others[3]
        own[SLOPES + WIDTH2_Y, WIDTH2_Y] += slope[i] * c * c * others[4]
    own[SLOPES + WIDTH2_Y, WIDTH2_X] = own[SLOPES + WIDTH2_X, WIDTH2_Y]


@step
def _line_from_z(tracks: SpotTracks, start: int, stop: int, work: Doubles, own: Doubles) -> None:
    """Two tracks of a vertex that is off the line differ in z by its place times a known lever.

    Pairs of two vertices add nothing to a score that returns to 0, or to its slope.
    """
    z, cos, sin = tracks.z[start:stop], tracks.cos[start:stop], tracks.sin[start:stop]
    sinh, variance, n = tracks.sinh[start:stop], work[_Z_VARIANCE], stop - start
    for i in range(n):
        reach = _CUT_IN_Z * math.sqrt(2 * variance[i])
        low, high = _first_above(z, z[i] - reach, whole(0), i), _first_above(z, z[i] + reach, i, n)
        stride = 1 + (high - low) // _MOST_PARTNERS
        for j in range(low + i % stride, high, stride):
            if variance[j] <= variance[i]:
                score, slope = _biweight(z[i] - z[j], variance[i] + variance[j], _CUT_IN_Z)
                x, y = cos[j] * sinh[j] - cos[i] * sinh[i], sin[j] * sinh[j] - sin[i] * sinh[i]
                _add_to_line(own, score, slope, x, y, z[i])
