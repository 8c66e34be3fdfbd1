"""A vertex's likelihood in time, on a grid. With few timed tracks it can have several peaks."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, step, whole
from zvertex._jit.simd import (
    BLOCK,
    Block,
    arange,
    broadcast,
    exp,
    fabs,
    largest,
    load,
    log,
    maximum,
    minimum,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import T, V
from zvertex._kernels.timing.event_data import KAON, PEAKS, PION, PROTON, TT, VT, Clock
from zvertex._kernels.timing.mixture import in_z, trusted_factor
from zvertex._kernels.timing.track_times import bell, peak_at
from zvertex._types import Array, Offsets

_N_POINTS = 2 * BLOCK
_SPACING, _MIDDLE = 0.24, (_N_POINTS - 1) / 2  # durations, so that the grid spans ±3.7 of them
_LEAST_SHARE = 0.06  # of a track: with less it says too little to be worth the time
_RUN = 8  # tracks: float32 has room for the product of so many factors
_PEAK_RANGE = 3.0  # errors
_LEAST_CURVATURE = 0.25  # of that without doubt about the tracks' vertices and masses
# Collisions that were missed or given a wrong time may own tracks too: this share of their density.
_UNSEEN = 0.75
_HARDEST_PT = 100.0  # GeV: no single track can say more than this


class Grid(NamedTuple):
    factors: Array  # [track, point]: the track's factor less 1
    chances: Array  # [0, point]: of the vertex that was last scanned
    picked: Offsets  # room for the tracks that count


@allocating_step
def grid_for(n_tracks: int) -> Grid:
    factors = np.empty((n_tracks + 1, _N_POINTS), np.float32)
    return Grid(factors, factors[n_tracks:], np.empty(n_tracks + BLOCK, np.int64))


@inlined_step
def _points(part: int, clock: Clock) -> Block:
    return (arange(part * BLOCK) - _MIDDLE) * (_SPACING * clock.duration)


@step
def fill_grid(tracks: Array, n: int, clock: Clock, grid: Grid) -> None:
    """Set the factors. A peak too narrow for the grid is widened."""
    finest = np.float32((0.6 * _SPACING * clock.duration) ** -2)
    early, late = _points(0, clock), _points(1, clock)
    for i in range(n):
        if tracks[TT.is_timed, i] == 0:
            continue
        first = second = broadcast(tracks[TT.floor, i] - 1)
        for peak in PEAKS:
            t, weight, height = tracks[peak.t, i], tracks[peak.weight, i], tracks[peak.height, i]
            if weight > finest:
                weight, height = np.float32(finest), height * np.float32(math.sqrt(finest / weight))
            a, b = early - t, late - t
            first += height * bell(a * a * weight)
            second += height * bell(b * b * weight)
        store(grid.factors, i, 0, first)
        store(grid.factors, i, BLOCK, second)


@step
def first_times(
    tracks: Array, reach: float, clock: Clock, vertices: Array, m: int, ranges: Array, grid: Grid
) -> float:
    """Give each vertex its likeliest time, and return the evidence that they have one."""
    evidence = 0.0
    for k in range(m):
        blocks = ranges[k, 0], ranges[k, 1]
        for i in range(blocks[0], blocks[1], BLOCK):
            mine = in_z(tracks, i, vertices[V.z, k], vertices[V.size, k], reach)[0]
            share = mine * load(tracks, TT.is_timed, i) / load(tracks, T.density, i)
            store(tracks, TT.z_share, i, minimum(share, 1.0))
        t, gain = _scan(tracks, blocks, clock, grid, 1.0)
        vertices[VT.t, k], vertices[VT.trust, k] = t, 1.0
        evidence += gain
    return evidence


@step
def fit_time(
    tracks: Array,
    reach: float,
    clock: Clock,
    vertices: Array,
    k: int,
    ranges: Array,
    grid: Grid,
    counted: int,
    hardness: float,
) -> tuple[float, float, float]:
    """A vertex's time, its error and its trust, from the tracks with 1 in the row `counted`."""
    z, size, blocks = vertices[V.z, k], vertices[V.size, k], (ranges[k, 0], ranges[k, 1])
    shares = squares = broadcast(0.0)
    for i in range(blocks[0], blocks[1], BLOCK):
        mine = in_z(tracks, i, z, size, reach)[0]
        factor = trusted_factor(tracks, i, vertices[VT.t, k], vertices[VT.trust, k])
        rest = maximum(load(tracks, T.density, i) - mine * factor, load(tracks, T.background, i))
        rest += _UNSEEN * maximum(load(tracks, TT.z_density, i) - mine, 0.0)
        mine = mine * hardness_factor(tracks, i, hardness)
        share = load(tracks, counted, i) * mine / (mine + rest)
        store(tracks, TT.z_share, i, share)
        shares += share
        squares += share * share
    # Tracks that may be another collision's are not independent: they would share its time.
    t, _ = _scan(tracks, blocks, clock, grid, total(squares) / (total(shares) + 1e-6))
    t, _ = _climb(tracks, blocks, clock, t)
    t, error = _climb(tracks, blocks, clock, t)
    return _with_doubt(t, error, clock, grid)


@inlined_step
def hardness_factor(tracks: Array, i: int, hardness: float) -> Block:
    """How much likelier a track of its pT is from a hard collision than from a soft one."""
    pt = minimum(load(tracks, T.pt, i), _HARDEST_PT)
    return 1.0 + hardness * pt * pt * load(tracks, T.primary, i)


@step
def _scan(
    tracks: Array, blocks: tuple[int, int], clock: Clock, grid: Grid, power: float
) -> tuple[float, float]:
    """From `z_share`, set the chances, with the likelihood raised to a power.

    Returns the likeliest time, and the log-likelihood ratio of one time against none.
    """
    count = whole(0)
    for i in range(*blocks):
        grid.picked[at(count)] = i
        count += tracks[TT.z_share, at(i)] > _LEAST_SHARE
    a, b = _points(0, clock), _points(1, clock)
    prior = -0.5 / clock.duration**2
    first = second = broadcast(0.0)
    for start in range(0, count, _RUN):
        x = y = broadcast(1.0)
        for j in range(start, min(start + _RUN, count)):
            i = grid.picked[at(j)]
            share = tracks[TT.z_share, at(i)]
            x += x * (share * load(grid.factors, i, 0))
            y += y * (share * load(grid.factors, i, BLOCK))
        first, second = first + log(x), second + log(y)
    first, second = first * power + a * a * prior, second * power + b * b * prior
    top = largest(maximum(first, second))
    best = maximum(where(first >= top, a, -np.inf), where(second >= top, b, -np.inf))
    first, second = exp(first - top), exp(second - top)
    mass = total(first + second)
    store(grid.chances, 0, 0, first / mass)
    store(grid.chances, 0, BLOCK, second / mass)
    evidence = top + math.log(mass * _SPACING / math.sqrt(2 * math.pi))
    return largest(best) + 0.0, evidence


@step
def _climb(tracks: Array, blocks: tuple[int, int], clock: Clock, t: float) -> tuple[float, float]:
    """One step of Newton's method on the likelihood that was scanned: the time and its error."""
    pulls = weights = doubts = broadcast(0.0)
    i, stop = blocks
    while i < stop:
        a, slope_a, weight_a = peak_at(tracks, PION, i, t)
        b, slope_b, weight_b = peak_at(tracks, KAON, i, t)
        c, slope_c, weight_c = peak_at(tracks, PROTON, i, t)
        share = load(tracks, TT.z_share, i)
        scale = share / (1.0 + share * (load(tracks, TT.floor, i) + a + b + c - 1.0))
        pull = scale * (a * slope_a + b * slope_b + c * slope_c)
        pulls += pull
        weights += scale * (a * weight_a + b * weight_b + c * weight_c)
        squares = a * slope_a * slope_a + b * slope_b * slope_b + c * slope_c * slope_c
        doubts += scale * squares - pull * pull
        i += BLOCK
    prior, weight = clock.duration**-2, total(weights)
    curvature = prior + max(weight - total(doubts), _LEAST_CURVATURE * weight)
    change, limit = (total(pulls) - prior * t) / curvature, _SPACING * clock.duration
    return t + min(max(change, -limit), limit), 1 / math.sqrt(curvature)


@step
def _with_doubt(t: float, error: float, clock: Clock, grid: Grid) -> tuple[float, float, float]:
    """The time, its error and its trust, given a peak and the scan's probability away from it."""
    near = _PEAK_RANGE * error + _SPACING * clock.duration
    outside = far_squares = distances = squares = broadcast(0.0)
    for part in range(2):
        distance, chance = _points(part, clock) - t, load(grid.chances, 0, part * BLOCK)
        far = where(fabs(distance) > near, chance, 0.0)
        outside += far
        far_squares += far * distance * distance
        distances += chance * distance
        squares += chance * distance * distance
    doubt, shift = total(outside) + 1e-9, total(distances)
    if doubt > 0.5:
        return t + shift, math.sqrt(max(total(squares) - shift * shift, error * error)), 0.0
    return t, error * max(total(far_squares) / (doubt * error * error), 1.0) ** doubt, 1 - doubt
