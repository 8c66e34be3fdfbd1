"""One vertex from a range of the table, by least squares that discount outliers.

Sums are in float64, so that the tracks' order leaves no trace once results are rounded to float32.
"""

from typing import NamedTuple

import numpy as np

from zvertex._jit import at, inlined_step, relaxed_step, step
from zvertex._kernels.vertex_fit.tracks import FitEvent, FitSettings, R
from zvertex._types import Array

_MAX_EXCESS = 100.0  # of χ² over that of an outlier: some weight is left, whatever the start
_LEAST_WEIGHT = 1e-20  # 1 / mm², against a division by 0
_FREE = 1e-8  # 1 / mm²: too weak to move a vertex, but it settles what the tracks leave open
_UNKNOWN = 1e4  # mm²: with a greater variance, x or y is not measured
_COOLING, _MOST_STEPS = 4.0, 40
_CONVERGED = 1e-4  # of χ² gained by a step, which is then a hundredth of the errors


class Point(NamedTuple):
    """x and y are from the beam at that z, and z is from the first guess."""

    x: float
    y: float
    z: float


class Matrix(NamedTuple):
    xx: float
    xy: float
    xz: float
    yy: float
    yz: float
    zz: float


class Sums(NamedTuple):
    """What the weighted tracks say about a point."""

    information: Matrix
    pull: Point
    chi2: float
    n_measurements: float
    n_tracks: float


class Prior(NamedTuple):
    """The beam's 1 / width²."""

    x: float
    y: float


class Fit(NamedTuple):
    point: Point
    sums: Sums
    prior: Prior
    is_held: bool  # to the beam


@relaxed_step("contract", "reassoc")
def sums_at(
    table: Array, start: int, stop: int, point: Point, event: FitEvent, outlier_chi2: float
) -> Sums:
    sx, sy = event.beam_slope_x, event.beam_slope_y
    x, y, z = point.x + sx * point.z, point.y + sy * point.z, point.z
    sharpness = 1 / outlier_chi2
    xx = xy = xz = yy = yz = zz = px = py = pz = total = n_measurements = n_tracks = 0.0
    for column in range(start, stop):
        i = at(column)
        cos, sin = np.float64(table[R.cos, i]), np.float64(table[R.sin, i])
        by_x, by_y = np.float64(table[R.by_x, i]), np.float64(table[R.by_y, i])
        wz, wd = np.float64(table[R.z_weight, i]), np.float64(table[R.d0_weight, i])
        d0 = table[R.fit_d0, i] - (y * cos - x * sin)
        dz = table[R.fit_z, i] - (z + x * by_x + y * by_y)
        chi2 = dz * dz * wz + d0 * d0 * wd
        excess = min(chi2 * sharpness, _MAX_EXCESS)
        weight = table[R.is_used, i] / (1 + (excess * excess) * (excess * excess))
        total, n_tracks = total + weight * chi2, n_tracks + weight
        n_measurements += weight * (1 + (wd > 0))
        wz, wd = wz * weight, wd * weight
        wx, wy, ws, wc = wz * by_x, wz * by_y, wd * sin, wd * cos
        xx, xy, yy = xx + (wx * by_x + ws * sin), xy + (wx * by_y - ws * cos), yy + wy * by_y
        xz, yz, zz, yy = xz + wx, yz + wy, zz + wz, yy + wc * cos
        px, py, pz = px + (wx * dz - ws * d0), py + (wy * dz + wc * d0), pz + wz * dz
    # A step in z goes along the beam.
    along_x, along_y = xz + sx * xx + sy * xy, yz + sx * xy + sy * yy
    zz, pz = zz + sx * (xz + along_x) + sy * (yz + along_y), pz + sx * px + sy * py
    information = Matrix(xx, xy, along_x, yy, along_y, zz)
    return Sums(information, Point(px, py, pz), total, n_measurements, n_tracks)


@inlined_step
def inverse_of(m: Matrix, prior: Prior, excess: float) -> Matrix:
    """The covariance, from the information, if the tracks' variances are greater by `excess`."""
    trust, inverse = 1 / excess, 1 / (m.zz + _LEAST_WEIGHT)
    cx, cy = m.xz * inverse, m.yz * inverse
    a, c = max(m.xx - cx * m.xz, 0.0) * trust, max(m.yy - cy * m.yz, 0.0) * trust
    b = (m.xy - cx * m.yz) * trust
    # With z eliminated. Rounding must not make the determinant negative.
    scale = 1 / (max(a * c - b * b, 0.0) + a * prior.y + c * prior.x + prior.x * prior.y)
    xx, xy, yy = (c + prior.y) * scale, -b * scale, (a + prior.x) * scale
    xz, yz = -(cx * xx + cy * xy), -(cx * xy + cy * yy)
    return Matrix(xx, xy, xz, yy, yz, inverse * excess + max(-cx * xz - cy * yz, 0.0))


@inlined_step
def times(m: Matrix, v: Point) -> Point:
    x, y = m.xx * v.x + m.xy * v.y + m.xz * v.z, m.xy * v.x + m.yy * v.y + m.yz * v.z
    return Point(x, y, m.xz * v.x + m.yz * v.y + m.zz * v.z)


@inlined_step
def variance_along(m: Matrix, v: Point) -> float:
    moved = times(m, v)
    return max(v.x * moved.x + v.y * moved.y + v.z * moved.z, 0.0)


@inlined_step
def beam_of(event: FitEvent, settings: FitSettings) -> Prior:
    """Wider than the settings say where the finder saw that it is."""
    narrowing = min(settings.beam_width / event.found_width, 1.0) ** 2
    return Prior(narrowing / settings.beam_width_x**2, narrowing / settings.beam_width_y**2)


@inlined_step
def stepped(point: Point, sums: Sums, beam: Prior) -> Fit:
    """With x and y from one more step, in which the weights stay. z only follows them."""
    own = sums.pull
    pull = Point(own.x - beam.x * point.x, own.y - beam.y * point.y, own.z)
    m = sums.information
    x, y, _ = times(inverse_of(m, beam, 1.0), pull)
    move = Point(x, y, -(m.xz * x + m.yz * y) / (m.zz + _LEAST_WEIGHT))
    gain = 2 * (own.x * move.x + own.y * move.y + own.z * move.z)
    chi2 = max(sums.chi2 - gain + variance_along(m, move), 0.0)
    after = Sums(m, own, chi2, sums.n_measurements, sums.n_tracks)
    return Fit(Point(point.x + move.x, point.y + move.y, point.z + move.z), after, beam, True)


@step
def fitted(
    table: Array,
    start: int,
    stop: int,
    guess: Point,
    event: FitEvent,
    settings: FitSettings,
    temperature: float,
) -> Fit:
    """At first an outlier's χ² is `temperature` times greater, to let a poor guess recover.

    A free fit whose tracks cannot fix x and y is made again with the constraint.
    """
    is_held = settings.beam_constraint > 0
    while True:
        prior = beam_of(event, settings) if is_held else Prior(_FREE, _FREE)
        point, heat, n_steps = guess, temperature, 0
        while True:
            sums = sums_at(table, start, stop, point, event, settings.outlier_chi2 * heat)
            covariance, own = inverse_of(sums.information, prior, 1.0), sums.pull
            pull = Point(own.x - prior.x * point.x, own.y - prior.y * point.y, own.z)
            is_settled = heat == 1 and n_steps > 0 and variance_along(covariance, pull) < _CONVERGED
            if is_settled or n_steps == _MOST_STEPS:
                break
            move = times(covariance, pull)
            point = Point(point.x + move.x, point.y + move.y, point.z + move.z)
            heat, n_steps = max(heat / _COOLING, 1.0), n_steps + 1
        if is_held or max(covariance.xx, covariance.yy) < _UNKNOWN:
            return Fit(point, sums, prior, is_held)
        is_held = True
