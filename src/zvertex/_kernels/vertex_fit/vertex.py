"""One vertex: whether the finder's fit stands, and its covariance."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import inlined_step, step
from zvertex._kernels.multivertex.event_data import numbered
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
)
from zvertex._kernels.vertex_fit.tracks import (
    FitEvent,
    FitSettings,
    R,
)
from zvertex._types import Array, Doubles

# The rows of `fits`, with a column for each vertex. x and y are from the beam at the vertex's z.
FIT_FIELDS = ("x", "y", "z", "z_err", "x_err", "y_err", "cov_xy", "cov_xz", "cov_yz", "chi2", "ndf")
F = numbered(*FIT_FIELDS)

_N_FIT_ROWS = len(F)
# The first temperature: of least squares, of a start from the finder's fit, and from a median.
_COLD, WARM, _HOT = 1.0, 16.0, 4.0**7
_TRUST = 10.0  # degrees of freedom that vouch for the stated errors, since χ² of a few says little
# A collision that is merged into a vertex has another x and y. That adds up to this share to their
# variance, half of it at so many vertices, and half at a beam so wide, in mm.
_MERGED, _CROWD, _TELLING_WIDTH = 0.9, 100.0, 0.02
_TAILS = 1.08  # of `error_scale`: any more is measured on z, and stands for what χ² shows here


class FittedVertex(NamedTuple):
    fit: Fit
    covariance: Matrix
    origin: float  # the z that the fit's is measured from
    z_excess: float  # the finder's variance of z over that from the vertex's own tracks
    has_z: bool


@inlined_step
def vertex_of(
    table: Array,
    start: int,
    stop: int,
    found: Doubles,
    loses_tracks: bool,
    event: FitEvent,
    settings: FitSettings,
) -> FittedVertex:
    """The finder's fit stands unless it had other tracks or quite another constraint."""
    point, z_excess, temperature = Point(found[F.x], found[F.y], 0.0), 1.0, _HOT
    if found[F.z_err] > 0:
        sums = sums_at(table, start, stop, point, event, settings.outlier_chi2)
        held = event.found_width
        before, variance = Prior(1 / (held * held), 1 / (held * held)), found[F.z_err] ** 2
        # The finder's error knows of the neighbours, which a refit must not forget.
        plain = inverse_of(sums.information, before, settings.error_scale**2)
        z_excess, temperature = max(variance / plain.zz, 1.0), WARM
        is_alike = settings.beam_constraint > 0 and held >= settings.beam_width
        if (is_alike or start == stop) and not loses_tracks:
            fit = Fit(point, sums, before, True)
            if not settings.beam_width_x == settings.beam_width_y == settings.beam_width:
                fit = stepped(point, sums, beam_of(event, settings))
            covariance = _covariance_of(fit, variance, z_excess, event, settings)
            return FittedVertex(fit, covariance, found[F.z], z_excess, True)
    elif settings.outlier_chi2 == np.inf:
        temperature = _COLD
    for i in range(start, stop):
        table[R.is_used, i] = not abs(table[R.exclude, i]) > 0
    fit = fitted(table, start, stop, point, event, settings, temperature)
    return refitted(fit, found[F.z], z_excess, event, settings)


@step
def refitted(
    fit: Fit, origin: float, z_excess: float, event: FitEvent, settings: FitSettings
) -> FittedVertex:
    variance = z_excess * inverse_of(fit.sums.information, fit.prior, settings.error_scale**2).zz
    covariance = _covariance_of(fit, variance, z_excess, event, settings)
    return FittedVertex(fit, covariance, origin, z_excess, fit.sums.n_tracks > 0)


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
def write_vertex(
    vertex: FittedVertex, event: FitEvent, settings: FitSettings, fits: Doubles, column: int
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
