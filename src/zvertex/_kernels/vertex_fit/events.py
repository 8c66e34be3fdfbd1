"""The fits of each event's vertices, and its tracks' impact parameters. See docs/fits.md."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import at, inlined_step, kernel, step, whole
from zvertex._kernels.multivertex.event_data import numbered, table_of
from zvertex._kernels.reductions import longest
from zvertex._kernels.vertex_fit.least_squares import (
    Fit,
    Matrix,
    Point,
    Prior,
    beam_of,
    fitted,
    inverse_of,
    stepped,
    sums_at,
    variance_along,
)
from zvertex._kernels.vertex_fit.tracks import (
    LIMIT,
    FitEvent,
    FitSettings,
    FitTracks,
    R,
    gather,
    prepare,
)
from zvertex._types import Array, Doubles, Offsets

# The rows of `events`, which has a column for each event.
E = numbered(*FitEvent._fields)
# The rows of `fits`, with a column for each vertex. x and y are from the beam at the vertex's z.
FIT_FIELDS = ("x", "y", "z", "z_err", "x_err", "y_err", "cov_xy", "cov_xz", "cov_yz", "chi2", "ndf")
F = numbered(*FIT_FIELDS)
# The rows of `impacts`, with a column for each track.
IMPACT_FIELDS = ("track_d0", "track_dz", "track_d0_err", "track_dz_err")

_N_ROWS, _N_FIT_ROWS = len(R), len(F)
_COLD, _WARM, _HOT = 1.0, 16.0, 4.0**7  # from a converged fit, from the finder's, and from a median
_LEAST_LEVERAGE = 0.002  # a track with less moves the vertex by under that share of its residual
_TRUST = 10.0  # degrees of freedom that vouch for the stated errors, since χ² of a few says little
# A collision that is merged into a vertex has another x and y. That adds up to this share to their
# variance, half of it at so many vertices, and half at a beam so wide, in mm.
_MERGED, _CROWD, _TELLING_WIDTH = 0.9, 100.0, 0.02
_TAILS = 1.08  # of `error_scale`: any more is measured on z, and stands for what χ² shows here
_IN_REACH = 5.0  # z errors: a coarse track weighs in the finder's fit beyond the setting `reach`


class _Vertex(NamedTuple):
    fit: Fit
    covariance: Matrix
    origin: float  # the z that the fit's is measured from
    z_excess: float  # the finder's variance of z over that from the vertex's own tracks
    has_z: bool


@kernel
def fit_vertices(
    offsets: Offsets,
    z: Doubles,
    pt: Doubles,
    given: FitTracks,
    owners: Array,
    events: Doubles,
    found: Doubles,
    settings: FitSettings,
    fits: Doubles,
    impacts: Doubles,
) -> None:
    """`found` has rows that begin with x, y, z and z_err. Without a finder's fit z_err is NaN.

    It has `n_fits` rows for each event, and `owners` each track's place among them. Tracks
    with other places are left out. `impacts` may have no rows.
    """
    size = longest(offsets)
    table = table_of(whole(_N_ROWS), size)
    every_track = table_of(whole(_N_ROWS), size * (len(impacts) > 0))
    kept, sources = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    starts, excluded = np.empty(size + 3, np.int64), np.empty(size + 1, np.int64)
    impacts.fill(np.nan)
    row = whole(0)
    for e in range(len(offsets) - 1):
        first, last, m = offsets[e], offsets[e + 1], whole(events[E.n_fits, e])
        event = _event_of(events, e)
        n = _group(owners, first, last, m, kept, sources, starts)
        for i in range(n):
            source = at(sources[i])
            table[R.z, i] = z[source] - found[at(row + owners[source]), F.z]
        gather(pt, given, sources[:n], table)
        prepare(table, n, event, settings)
        n_excluded = whole(0)
        for i in range(first, last if len(given.exclude) else first):
            excluded[n_excluded] = i
            n_excluded += abs(given.exclude[i]) > 0
        for k in range(m):
            start, stop = starts[k], starts[k + 1]
            loses = n_excluded > 0 and _feels(
                z, given, owners, excluded[:n_excluded], k, found[row + k, F.z], settings.reach
            )
            vertex = _vertex_of(table, start, stop, found[row + k], loses, event, settings)
            _write_vertex(vertex, event, settings, fits, row + k)
            if k == 0 and len(impacts):
                for i in range(first, last):
                    kept[i - first], every_track[R.z, i - first] = i, 0.0
                gather(pt, given, kept[: last - first], every_track)
                prepare(every_track, last - first, event, settings)
                for i in range(first, last):
                    _write_impact(every_track, i - first, z, i, vertex, event, settings, impacts)
                _leave_each_out(table, stop, z, sources, vertex, event, settings, impacts)
        row += m


@step
def _event_of(events: Doubles, e: int) -> FitEvent:
    x, y = events[E.beam_slope_x, e], events[E.beam_slope_y, e]
    x, y = x if abs(x) < 1 else 0.0, y if abs(y) < 1 else 0.0  # NaN is none
    counts = events[E.n_fits, e], events[E.n_vertices, e]
    return FitEvent(*counts, events[E.has_d0, e], events[E.found_width, e], x, y)


@step
def _group(
    owners: Array, first: int, last: int, m: int, kept: Offsets, sources: Offsets, starts: Offsets
) -> int:
    """List and count the tracks of m vertices. Vertex k has `sources[starts[k]:starts[k + 1]]`."""
    n = whole(0)
    for i in range(first, last):
        kept[at(n)] = i
        n += (owners[at(i)] >= 0) & (owners[at(i)] < m)
    for k in range(m + 2):
        starts[k] = 0
    for i in range(n):
        starts[at(owners[at(kept[i])] + 2)] += 1
    for k in range(m):
        starts[k + 2] += starts[k + 1]
    for i in range(n):
        slot = at(owners[at(kept[i])] + 1)
        sources[at(starts[slot])] = kept[i]
        starts[slot] += 1
    return int(n)


@step
def _feels(
    z: Doubles, given: FitTracks, owners: Array, tracks: Offsets, k: int, own: float, reach: float
) -> bool:
    """Whether any of the tracks may weigh in the finder's fit of vertex k, which is at `own`."""
    is_felt = False
    for i in tracks:
        distance = abs(z[i] - own)
        is_felt |= owners[i] == k or distance < reach
        is_felt |= len(given.z_err) > 0 and distance < _IN_REACH * given.z_err[i] < LIMIT
    return is_felt


@inlined_step
def _vertex_of(
    table: Array,
    start: int,
    stop: int,
    found: Doubles,
    loses_tracks: bool,
    event: FitEvent,
    settings: FitSettings,
) -> _Vertex:
    """The finder's fit stands unless it had other tracks or quite another constraint."""
    point, z_excess, temperature = Point(found[F.x], found[F.y], 0.0), 1.0, _HOT
    if found[F.z_err] > 0:
        sums = sums_at(table, start, stop, point, event, settings.outlier_chi2)
        held = event.found_width
        before, variance = Prior(1 / (held * held), 1 / (held * held)), found[F.z_err] ** 2
        # The finder's error knows of the neighbours, which a refit must not forget.
        plain = inverse_of(sums.information, before, settings.error_scale**2)
        z_excess, temperature = max(variance / plain.zz, 1.0), _WARM
        is_alike = settings.beam_constraint > 0 and held >= settings.beam_width
        if (is_alike or start == stop) and not loses_tracks:
            fit = Fit(point, sums, before, True)
            if not settings.beam_width_x == settings.beam_width_y == settings.beam_width:
                fit = stepped(point, sums, beam_of(event, settings))
            covariance = _covariance_of(fit, variance, z_excess, event, settings)
            return _Vertex(fit, covariance, found[F.z], z_excess, True)
    elif settings.outlier_chi2 == np.inf:
        temperature = _COLD
    for i in range(start, stop):
        table[R.is_used, i] = not abs(table[R.exclude, i]) > 0
    fit = fitted(table, start, stop, point, event, settings, temperature)
    return _refitted(fit, found[F.z], z_excess, event, settings)


@step
def _refitted(
    fit: Fit, origin: float, z_excess: float, event: FitEvent, settings: FitSettings
) -> _Vertex:
    variance = z_excess * inverse_of(fit.sums.information, fit.prior, settings.error_scale**2).zz
    covariance = _covariance_of(fit, variance, z_excess, event, settings)
    return _Vertex(fit, covariance, origin, z_excess, fit.sums.n_tracks > 0)


@inlined_step
def _ndf_of(fit: Fit) -> float:
    return max(fit.sums.n_measurements - (1 if fit.is_held else 3), 0.0)


@inlined_step
def _covariance_of(
    fit: Fit, z_variance: float, excess: float, event: FitEvent, settings: FitSettings
) -> Matrix:
    """Tracks of a neighbour or a decay move x and y. So their errors follow χ² and the crowd."""
    if settings.outlier_chi2 < np.inf:
        excess *= (fit.sums.chi2 + _TRUST) / (_ndf_of(fit) + _TRUST)
    crowd, width2 = event.n_vertices / (event.n_vertices + _CROWD), event.found_width**2
    excess *= 1 + _MERGED * crowd * width2 / (width2 + _TELLING_WIDTH**2)
    excess *= min(max(settings.error_scale, 1.0), _TAILS) ** 2
    c = inverse_of(fit.sums.information, fit.prior, max(excess, 1.0))
    scale = np.sqrt(z_variance / c.zz)
    return Matrix(c.xx, c.xy, c.xz * scale, c.yy, c.yz * scale, z_variance)


@inlined_step
def _write_vertex(
    vertex: _Vertex, event: FitEvent, settings: FitSettings, fits: Doubles, column: int
) -> None:
    (x, y, z), sums, prior, is_held = vertex.fit
    c, sx, sy = vertex.covariance, event.beam_slope_x, event.beam_slope_y
    # On a tilted beam, x and y in the detector move with z.
    xz, yz = c.xz + sx * c.zz, c.yz + sy * c.zz
    xx, yy, xy = c.xx + sx * (c.xz + xz), c.yy + sy * (c.yz + yz), c.xy + sx * c.yz + sy * xz
    chi2 = sums.chi2 + is_held * (prior.x * x * x + prior.y * y * y)
    has_z = 1.0 if vertex.has_z else np.nan
    has_xy = np.nan if is_held and settings.beam_constraint == 0 else has_z
    values = (
        *(x * has_xy, y * has_xy, z * has_z, np.sqrt(c.zz) * has_z),
        *(np.sqrt(xx) * has_xy, np.sqrt(yy) * has_xy, xy * has_xy, xz * has_xy, yz * has_xy),
        *(chi2 * has_z, _ndf_of(vertex.fit)),
    )
    for row in range(_N_FIT_ROWS):
        fits[row, column] = np.float32(values[row])
    fits[F.z, column] += vertex.origin


@step
def _write_impact(
    table: Array,
    i: int,
    z: Doubles,
    source: int,
    vertex: _Vertex,
    event: FitEvent,
    settings: FitSettings,
    impacts: Doubles,
) -> None:
    """Of the table's column i, from `source` in the input."""
    fit, c = vertex.fit, vertex.covariance
    cos, sin = np.float64(table[R.cos, i]), np.float64(table[R.sin, i])
    x, y, sinh = fit.point.x, fit.point.y, table[R.sinh, i]
    dz = z[source] - vertex.origin - fit.point.z
    # The track was referred to the beam at its own z, and the vertex at the vertex's.
    x, y = x - event.beam_slope_x * dz, y - event.beam_slope_y * dz
    d0, dz = table[R.d0, i] - (y * cos - x * sin), dz + (x * cos + y * sin) * sinh
    d0_variance = table[R.d0_variance, i] + variance_along(c, Point(-sin, cos, 0.0))
    dz_variance = table[R.z_variance, i] + variance_along(c, Point(-cos * sinh, -sin * sinh, 1.0))
    has_dz = vertex.has_z and abs(dz) < LIMIT
    has_xy = settings.beam_constraint > 0 or not fit.is_held
    has_d0 = has_xy and abs(d0) < LIMIT and (cos != 0 or sin != 0)
    impacts[0, source] = np.float32(d0) if has_d0 else np.nan
    impacts[1, source] = np.float32(dz) if has_dz else np.nan
    impacts[2, source] = np.float32(np.sqrt(d0_variance)) if has_d0 else np.nan
    impacts[3, source] = np.float32(np.sqrt(dz_variance)) if has_dz else np.nan


@step
def _leave_each_out(
    table: Array,
    n: int,
    z: Doubles,
    sources: Offsets,
    vertex: _Vertex,
    event: FitEvent,
    settings: FitSettings,
    impacts: Doubles,
) -> None:
    """Write the impact parameters of the vertex's own tracks again, each about a fit without it."""
    fit = vertex.fit
    c = inverse_of(fit.sums.information, fit.prior, 1.0)
    for i in range(n):
        across = Point(-np.float64(table[R.sin, i]), np.float64(table[R.cos, i]), 0.0)
        along = Point(np.float64(table[R.by_x, i]), np.float64(table[R.by_y, i]), 1.0)
        leverage = table[R.d0_weight, i] * variance_along(c, across)
        leverage += table[R.z_weight, i] * variance_along(c, along)
        if table[R.is_used, i] > 0 and leverage > _LEAST_LEVERAGE:
            table[R.is_used, i] = 0.0
            without = fitted(table, whole(0), n, fit.point, event, settings, _WARM + 0.0)
            table[R.is_used, i] = 1.0
            other = _refitted(without, vertex.origin, vertex.z_excess, event, settings)
            _write_impact(table, i, z, sources[i], other, event, settings, impacts)
