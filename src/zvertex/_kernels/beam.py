"""Check each event's beam against its tracks, fit it if it is wrong, and move the tracks to it.

Every event decides for itself, so no result depends on the events around it.
"""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, inlined_step, kernel, relaxed_step, step, whole
from zvertex._kernels.reductions import longest
from zvertex._types import Array, Doubles, Offsets

# Where an event's beam came from. docs/reference/beam.md explains them.
GIVEN, FITTED, UNUSABLE, CONTRADICTED = range(4)
# The rows of `beams`, which has a column for each event.
BEAM_ROWS = X, Y, SLOPE_X, SLOPE_Y, SOURCE = range(5)
# The rows of the work table, which has a column for each track.
_ROWS = _COS, _SIN, _D0, _VARIANCE, _COUNTS, _Z, _SINH, _SCORE = range(8)
_N_ROWS = len(_ROWS)

_LIMIT, _MAX_ETA = 1e6, 8.0  # mm or rad, and η: beyond them a value is not a measurement
_FARTHEST_BEAM, _STEEPEST_BEAM = 1e3, 1.0  # mm and rad: beyond them a value stands for "none"
_D0_CONSTANT, _D0_SCATTERING = 0.02, 0.08  # mm and mm GeV: a silicon tracker, if errors are absent
_COMPATIBLE = 9.0  # χ², at which a track also loses half its weight
_NEAR, _FAR = 4.0, 36.0  # χ² of a track that surely fits, and of one that surely does not
_MOSTLY = 0.6  # of tracks are compatible with a beam that needs no second look
_FIRST_SPREAD, _NARROWING, _MOST_STEPS = (
    30.0,
    3.0,
    16,
)  # mm: added to the errors at first
_TOO_WIDE = 0.75  # the share of tracks within one error, above which the errors can be narrowed
_LEAST_SHIFT = 2.0  # beam widths: a smaller shift does less harm than the width itself
_SHIFT_CHI2 = 30.0  # of a significant shift; chance gives it to one event in three million
# A decay vertex also fits some tracks. It has few, they point one way, and others fit the beam.
_LEAST_TRACKS, _LEAST_LEVER, _MOST_LOST = 6, 0.5, 0.13
_N_SLICES, _SLICE = 64, 2.0  # mm: tracks in one slice of z may share a collision or a decay
_N_CELLS, _CELL = 4096, 0.1  # mm: a histogram of z that wraps round, to see how tracks crowd
_SHARPER = 4.0  # standard deviations, if tracks were independent, for z to overrule d0
_OPPOSITE = 0.3  # of the given beam's distance from the axis
_COS_SERIES, _SIN_SERIES = (
    tuple(np.float32((-1) ** k / math.factorial(2 * k + odd)) for k in range(5, -1, -1))
    for odd in (0, 1)
)
_GRID = 1e4  # per mm: rounding a fit hides the order in which its tracks were summed


class BeamTracks(NamedTuple):
    """Flat columns of one type. Those that the input lacks are empty."""

    z: Array
    pt: Array
    eta: Array
    phi: Array
    d0: Array
    d0_err: Array


class _Step(NamedTuple):
    """One step of a robust fit of d0 = y cos φ - x sin φ."""

    x: float
    y: float
    xx: float  # the inverse of the covariance of x and y
    xy: float
    yy: float
    n_tracks: float
    n_compatible: float  # with the point that the step started from
    n_within_error: float


@kernel
def find_beams(offsets: Offsets, tracks: BeamTracks, width: float, beams: Doubles) -> None:
    """Replace the given beam of each event by the one to use, and set its SOURCE."""
    work, cells = np.empty((_N_ROWS, longest(offsets))), np.empty(_N_CELLS)
    for event in range(len(offsets) - 1):
        start, stop, beam = offsets[event], offsets[event + 1], beams[:, event]
        for row in range(SOURCE):
            if not abs(beam[row]) < (_FARTHEST_BEAM if row < SLOPE_X else _STEEPEST_BEAM):
                beam[row] = 0.0
        beam[SOURCE] = GIVEN
        if _is_off_axis(beam) and stop > start and not _has_direction(tracks, start, stop):
            beam[SOURCE] = UNUSABLE
        elif len(tracks.eta) and len(tracks.phi) and len(tracks.d0):
            _load(tracks, start, stop, beam[X], beam[Y], beam[SLOPE_X], beam[SLOPE_Y], work)
            x, y = _shift(work, tracks.z[start:stop], width, cells)
            if x != 0 or y != 0:
                _settle(tracks, start, stop, x, y, beam, work, cells)


@kernel
def move_tracks(
    offsets: Offsets, tracks: BeamTracks, beams: Doubles, z_out: Doubles, d0_out: Doubles
) -> None:
    """z and d0 about each event's beam. A d0 that cannot be referred to it becomes NaN."""
    work = np.empty((_N_ROWS, longest(offsets)))
    for event in range(len(offsets) - 1):
        start, stop, beam = offsets[event], offsets[event + 1], beams[:, event]
        n, z, d0 = stop - start, tracks.z[start:stop], tracks.d0[start:stop]
        new_z, new_d0 = z_out[start:stop], d0_out[start:stop]
        if beam[SOURCE] == UNUSABLE or not _is_off_axis(beam):
            for i in range(n):
                new_z[i] = z[i]
            for i in range(len(d0)):
                new_d0[i] = d0[i] if beam[SOURCE] < UNUSABLE else np.nan
            continue
        _load_directions(tracks, start, stop, work)
        cos, sin, sinh = work[_COS], work[_SIN], work[_SINH]
        x, y, slope_x, slope_y = beam[X], beam[Y], beam[SLOPE_X], beam[SLOPE_Y]
        for i in range(n):
            own = _finite(z[i])
            shift = ((x + slope_x * own) * cos[i] + (y + slope_y * own) * sin[i]) * sinh[i]
            # The beam is taken where the track meets it, not where it passes the axis.
            lean = (slope_x * cos[i] + slope_y * sin[i]) * sinh[i]
            new_z[i] = z[i] + shift * (1 + lean)
        is_trusted = beam[SOURCE] != CONTRADICTED
        for i in range(len(d0)):
            own = _finite(new_z[i])
            moved = d0[i] - ((y + slope_y * own) * cos[i] - (x + slope_x * own) * sin[i])
            new_d0[i] = moved if is_trusted & ((cos[i] != 0) | (sin[i] != 0)) else np.nan


@kernel
def fit_positions(offsets: Offsets, tracks: BeamTracks, out: Doubles) -> None:
    """For each group of tracks, the x and y that their d0 point to, and the mean variance."""
    work = np.empty((_N_ROWS, longest(offsets)))
    for group in range(len(offsets) - 1):
        start, stop = offsets[group], offsets[group + 1]
        _load(tracks, start, stop, 0.0, 0.0, 0.0, 0.0, work)
        fit, _ = _annealed(work, stop - start, 0.0)
        variance = (fit.xx + fit.yy) / (2 * (fit.xx * fit.yy - fit.xy * fit.xy))
        out[0, group], out[1, group] = fit.x, fit.y
        out[2, group] = variance if fit.n_compatible >= _LEAST_TRACKS else np.nan


@inlined_step
def _is_off_axis(beam: Doubles) -> bool:
    return bool(beam[X] != 0 or beam[Y] != 0 or beam[SLOPE_X] != 0 or beam[SLOPE_Y] != 0)


@inlined_step
def _finite(value: float) -> float:
    return np.float64(value) if abs(value) < _LIMIT else 0.0


@inlined_step
def _is_directed(eta: float, phi: float) -> bool:
    return (abs(eta) < _MAX_ETA) & (abs(phi) < _LIMIT)


@step
def _has_direction(tracks: BeamTracks, start: int, stop: int) -> bool:
    if len(tracks.eta) and len(tracks.phi):
        for i in range(start, stop):
            if _is_directed(tracks.eta[i], tracks.phi[i]):
                return True
    return False


@inlined_step
def _cos_sin(phi: float) -> tuple[float, float]:
    """To 1e-6, by series of the half angle. Unlike the library's, a loop can vectorise them."""
    half = np.float32(0.5 * phi - math.pi * np.rint(phi * (0.5 / math.pi)))
    square, cos, sin = half * half, _COS_SERIES[0], _SIN_SERIES[0]
    for k in range(1, len(_COS_SERIES)):
        cos, sin = cos * square + _COS_SERIES[k], sin * square + _SIN_SERIES[k]
    sin *= half
    return np.float64((cos - sin) * (cos + sin)), np.float64((sin + sin) * cos)


@inlined_step
def _sinh(eta: float) -> float:
    """Likewise, from the series of exp(η / 16)."""
    growth = 1.0
    for k in (9, 8, 7, 6, 5, 4, 3, 2, 1):
        growth = 1 + growth * eta * (1 / (16 * k))
    for _ in range(4):
        growth *= growth
    return 0.5 * (growth - 1 / growth)


@step
def _load_angles(tracks: BeamTracks, start: int, stop: int, work: Doubles) -> None:
    """Both are 0 for a track without a direction."""
    eta, phi, cos, sin = tracks.eta[start:stop], tracks.phi[start:stop], work[_COS], work[_SIN]
    for i in range(stop - start):
        is_directed, (c, s) = _is_directed(eta[i], phi[i]), _cos_sin(np.float64(phi[i]))
        cos[i], sin[i] = c if is_directed else 0.0, s if is_directed else 0.0


@step
def _load_directions(tracks: BeamTracks, start: int, stop: int, work: Doubles) -> None:
    _load_angles(tracks, start, stop, work)
    eta, sinh = tracks.eta[start:stop], work[_SINH]
    for i in range(stop - start):
        sinh[i] = _sinh(np.float64(eta[i])) if abs(eta[i]) < _MAX_ETA else 0.0


@step
def _load(
    tracks: BeamTracks,
    start: int,
    stop: int,
    x: float,
    y: float,
    slope_x: float,
    slope_y: float,
    work: Doubles,
) -> None:
    """d0 about that beam, its variance, and whether the track counts."""
    _load_angles(tracks, start, stop, work)
    z, pt, d0 = tracks.z[start:stop], tracks.pt[start:stop], tracks.d0[start:stop]
    cos, sin, variance, counts = work[_COS], work[_SIN], work[_VARIANCE], work[_COUNTS]
    residual, errors = work[_D0], tracks.d0_err[start:stop]
    for i in range(stop - start):
        is_usable = (abs(z[i]) < _LIMIT) & (pt[i] > 1 / _LIMIT) & (pt[i] < np.inf)
        is_usable &= (abs(d0[i]) < _LIMIT) & ((cos[i] != 0) | (sin[i] != 0))
        expected = (y + slope_y * z[i]) * cos[i] - (x + slope_x * z[i]) * sin[i]
        residual[i], counts[i] = d0[i] - expected if is_usable else 0.0, 1.0 if is_usable else 0.0
        scattering = _D0_SCATTERING / np.float64(pt[i])
        variance[i] = _D0_CONSTANT**2 + scattering * scattering if is_usable else 1.0
    for i in range(len(errors)):
        error = np.float64(errors[i])
        variance[i] = error * error if (error > 1 / _LIMIT) & (error < _LIMIT) else variance[i]


@relaxed_step("reassoc")
def _improve(work: Doubles, n: int, x: float, y: float, spread: float) -> _Step:
    """`spread` is added to the tracks' errors."""
    cos, sin, d0 = work[_COS], work[_SIN], work[_D0]
    variance, counts = work[_VARIANCE], work[_COUNTS]
    xx = xy = yy = pull_x = pull_y = n_tracks = n_compatible = n_within = 0.0
    for i in range(n):
        residual = d0[i] - (y * cos[i] - x * sin[i])
        square, expected = residual * residual, variance[i] + spread * spread
        weight = counts[i] / (expected + square * (1 / _COMPATIBLE))
        xx += weight * sin[i] * sin[i]
        xy -= weight * sin[i] * cos[i]
        yy += weight * cos[i] * cos[i]
        pull_x -= weight * sin[i] * residual
        pull_y += weight * cos[i] * residual
        n_tracks += counts[i]
        n_compatible += counts[i] if square < _COMPATIBLE * expected else 0.0
        n_within += counts[i] if square < expected else 0.0
    damping = 1e-6 * (xx + yy) + 1e-12  # for tracks that all point one way, or none
    xx, yy = xx + damping, yy + damping
    inverse = 1 / (xx * yy - xy * xy)
    x, y = x + (yy * pull_x - xy * pull_y) * inverse, y + (xx * pull_y - xy * pull_x) * inverse
    return _Step(x, y, xx, xy, yy, n_tracks, n_compatible, n_within)


@step
def _annealed(work: Doubles, n: int, width: float) -> tuple[_Step, float]:
    """Narrow the errors until they describe the tracks' scatter. Return what was added to them."""
    spread, n_still = _FIRST_SPREAD, 0
    fit = _improve(work, n, 0.0, 0.0, spread)
    for _ in range(_MOST_STEPS):
        fit = _improve(work, n, fit.x, fit.y, spread)
        if fit.n_within_error > _TOO_WIDE * fit.n_tracks and spread > width:
            spread, n_still = max(spread / _NARROWING, width), 0
        elif (n_still := n_still + 1) == 3:
            break
    return fit, spread


@step
def _shift(work: Doubles, z: Array, width: float, sums: Doubles) -> tuple[float, float]:
    """From the given beam to the one that d0 demands; 0 unless it is beyond doubt."""
    n, least = len(z), _LEAST_SHIFT * width
    fit = _improve(work, n, 0.0, 0.0, width)
    # One step falls short of the whole shift, but not by a quarter.
    if fit.n_compatible >= _MOSTLY * fit.n_tracks and math.hypot(fit.x, fit.y) < 0.75 * least:
        return 0.0, 0.0
    fit, spread = _annealed(work, n, width)
    if math.hypot(fit.x, fit.y) < least or not _is_a_beam(work, n, fit, spread):
        return 0.0, 0.0
    if not _shift_chi2(work, z, fit, spread, width, sums) > _SHIFT_CHI2:
        return 0.0, 0.0
    return np.rint(fit.x * _GRID) / _GRID, np.rint(fit.y * _GRID) / _GRID


@step
def _is_a_beam(work: Doubles, n: int, fit: _Step, spread: float) -> bool:
    """And not a decay vertex."""
    n_fitting = n_gained = n_lost = cos2 = sin2 = 0.0
    for i in range(n):
        cos, sin, counts = work[_COS, i], work[_SIN, i], work[_COUNTS, i]
        own = work[_VARIANCE, i]
        widened = own + spread * spread
        before, after = work[_D0, i] ** 2, (work[_D0, i] - (fit.y * cos - fit.x * sin)) ** 2
        fits = counts * (after < _COMPATIBLE * widened)
        n_fitting += fits
        n_gained += fits * (before > _COMPATIBLE * widened)
        n_lost += counts * ((before < _NEAR * own) & (after > max(_FAR * own, _NEAR * widened)))
        cos2, sin2 = cos2 + fits * (cos * cos - sin * sin), sin2 + fits * 2 * cos * sin
    lever = (n_fitting - math.hypot(cos2, sin2)) / 2  # in tracks across the commonest direction
    is_most = n_fitting >= max(_LEAST_TRACKS, _MOSTLY * fit.n_tracks)
    return is_most and lever >= _LEAST_LEVER and n_lost <= _MOST_LOST * n_gained


@step
def _shift_chi2(
    work: Doubles, z: Array, fit: _Step, spread: float, width: float, sums: Doubles
) -> float:
    """The scatter among slices of z counts as an error, and so does the beam's width in each."""
    for place in range(3 * _N_SLICES):
        sums[place] = 0.0
    for i in range(len(z)):
        cos, sin = work[_COS, i], work[_SIN, i]
        residual = work[_D0, i] - (fit.y * cos - fit.x * sin)
        variance = work[_VARIANCE, i] + spread * spread + residual * residual / _COMPATIBLE
        weight = work[_COUNTS, i] / variance
        place = 3 * (whole(np.floor(_finite(z[i]) / _SLICE)) & (_N_SLICES - 1))
        sums[at(place)] -= weight * sin * residual
        sums[at(place + 1)] += weight * cos * residual
        sums[at(place + 2)] += weight
    # The covariance of the pulls on x and y, which the shift has brought to 0.
    xx, xy, yy, shared = fit.xx, fit.xy, fit.yy, 0.0
    for place in range(0, 3 * _N_SLICES, 3):
        xx += sums[place] ** 2
        xy += sums[place] * sums[place + 1]
        yy += sums[place + 1] ** 2
        shared += (width * sums[place + 2] / (fit.xx + fit.yy)) ** 2
    xx += shared * (fit.xx**2 + fit.xy**2)
    xy += shared * fit.xy * (fit.xx + fit.yy)
    yy += shared * (fit.yy**2 + fit.xy**2)
    x, y = fit.xx * fit.x + fit.xy * fit.y, fit.xy * fit.x + fit.yy * fit.y
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


@step
def _settle(
    tracks: BeamTracks,
    start: int,
    stop: int,
    shift_x: float,
    shift_y: float,
    beam: Doubles,
    work: Doubles,
    cells: Doubles,
) -> None:
    """Take the fitted beam, unless z shows that d0 has another sign or another origin."""
    x, y, n = beam[X] + shift_x, beam[Y] + shift_y, stop - start
    beam[SOURCE] = CONTRADICTED
    if math.hypot(x + beam[X], y + beam[Y]) < _OPPOSITE * math.hypot(beam[X], beam[Y]):
        return
    _load_directions(tracks, start, stop, work)
    z, best = tracks.z[start:stop], _SHARPER
    _crowding(z, x, y, beam, work, cells, work[_SCORE])
    winner_x, winner_y = x, y
    for other_x, other_y in ((beam[X], beam[Y]), (-x, -y)):
        _crowding(z, other_x, other_y, beam, work, cells, work[_D0])
        gain = squares = 0.0
        for i in range(n):
            mine, theirs = work[_SCORE, i], work[_D0, i]
            # Rounded, so that the sums are exact in any order.
            change = np.rint(64 * (theirs - mine) / (theirs + mine))
            gain, squares = gain + change, squares + change * change
        if gain > best * math.sqrt(squares):
            best, winner_x, winner_y = gain / math.sqrt(squares), other_x, other_y
    if best == _SHARPER:
        beam[SOURCE] = FITTED
    beam[X], beam[Y] = winner_x, winner_y


@step
def _crowding(
    z: Array, x: float, y: float, beam: Doubles, work: Doubles, cells: Doubles, out: Doubles
) -> None:
    """For each track, how many lie beside it in z about a beam at x and y, itself included."""
    cos, sin, sinh, places = work[_COS], work[_SIN], work[_SINH], work[_Z]
    slope_x, slope_y = beam[SLOPE_X], beam[SLOPE_Y]
    for cell in range(_N_CELLS):
        cells[cell] = 0.0
    for i in range(len(z)):
        own = _finite(z[i])
        moved = own + ((x + slope_x * own) * cos[i] + (y + slope_y * own) * sin[i]) * sinh[i]
        places[i] = np.floor(moved * (1 / _CELL))
    for i in range(len(z)):
        cells[at(whole(places[i]) & (_N_CELLS - 1))] += work[_COUNTS, i]
    for i in range(len(z)):
        cell, count = whole(places[i]), 0.0
        for near in range(cell - 1, cell + 2):
            count += cells[at(near & (_N_CELLS - 1))]
        out[i] = count if work[_COUNTS, i] else 1.0
