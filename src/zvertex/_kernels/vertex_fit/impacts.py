"""The impact parameters of tracks about a vertex."""

import numpy as np

from zvertex._jit import step, whole
from zvertex._kernels.vertex_fit.least_squares import (
    Point,
    fitted,
    inverse_of,
    variance_along,
)
from zvertex._kernels.vertex_fit.tracks import (
    LIMIT,
    FitEvent,
    FitSettings,
    R,
)
from zvertex._kernels.vertex_fit.vertex import WARM, FittedVertex, refitted
from zvertex._types import Array, Doubles, Offsets

# The rows of `impacts`, with a column for each track.
IMPACT_FIELDS = ("track_d0", "track_dz", "track_d0_err", "track_dz_err")
_LEAST_LEVERAGE = 0.002  # a track with less moves the vertex by under that share of its residual


@step
def write_impact(
    table: Array,
    i: int,
    z: Doubles,
    source: int,
    vertex: FittedVertex,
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
def leave_each_out(
    table: Array,
    n: int,
    z: Doubles,
    sources: Offsets,
    vertex: FittedVertex,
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
            without = fitted(table, whole(0), n, fit.point, event, settings, WARM + 0.0)
            table[R.is_used, i] = 1.0
            other = refitted(without, vertex.origin, vertex.z_excess, event, settings)
            write_impact(table, i, z, sources[i], other, event, settings, impacts)
