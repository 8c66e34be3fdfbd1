"""The fit of a vertex in three dimensions, held to the beam."""

import math

from zvertex._kernels.jit import step
from zvertex._kernels.multivertex.lanes import (
    LANES,
    greater,
    lesser,
    load,
    magnitude,
    spread,
    total,
    where,
)
from zvertex._kernels.multivertex.mixture import claim
from zvertex._kernels.multivertex.tables import Event, Settings, T, V
from zvertex._kernels.multivertex.tracks import DOF
from zvertex._types import Array

_MAX_CORRELATION = 0.95
# The decay products of a jet all pull one way, so once the fit is close, far tracks are cut off.
_GENTLE_STEPS, _OUTLIER_CHI2 = 3, 25.0
_RIVALRY = 0.5  # the weight of other claims on a track: the Student-t already discounts far ones


@step
def fit_vertex(
    tracks: Array,
    event: Event,
    settings: Settings,
    vertices: Array,
    k: int,
    spans: Array,
    n_steps: int,
) -> None:
    """Set x and y (from the beam), `fitted_z` and `z_err` by reweighted least squares."""
    origin, size = vertices[V.z, k], vertices[V.size, k]
    x = y = z = variance = 0.0
    prior = 1 / settings.beam_width**2
    for done in range(n_steps):
        sharpness = (done >= _GENTLE_STEPS) / _OUTLIER_CHI2
        xx = xy = yy = xz = yz = zz = px = py = pz = doubt = spread(0.0)
        i, stop = spans[k, 0], spans[k, 1]
        while i < stop:
            cos, sin, sinh = load(tracks, T.cos, i), load(tracks, T.sin, i), load(tracks, T.sinh, i)
            d0_weight, error = load(tracks, T.d0_weight, i), load(tracks, T.z_err, i)
            # z is taken given d0, which makes the two residuals independent.
            covariance = load(tracks, T.cov_d0_z0, i)
            explained = covariance * covariance * d0_weight
            is_sane = explained < _MAX_CORRELATION**2 * error * error
            slope = where(is_sane, covariance * d0_weight, 0.0)
            z_weight = 1.0 / (error * error - where(is_sane, explained, 0.0))
            d0 = load(tracks, T.d0, i) - (y * cos - x * sin)
            distance = load(tracks, T.z, i) - origin
            dz = distance - z + (x * cos + y * sin) * sinh - slope * d0
            by_x, by_y = slope * sin - cos * sinh, 0.0 - slope * cos - sin * sinh

            share = claim(tracks, i, origin + z, size, event.reach)
            others = load(tracks, T.density, i) - claim(tracks, i, origin, size, event.reach)
            share = share / (share + _RIVALRY * greater(others, load(tracks, T.background, i)))
            chi2 = dz * dz * z_weight + d0 * d0 * d0_weight
            excess = lesser(chi2 * sharpness, 1e3)
            falloff = (DOF + chi2) * (1.0 + excess * excess * excess)
            weight = share * load(tracks, T.primary, i) * (DOF + 2) / falloff
            weight = where(magnitude(distance) < event.reach, weight, 0.0)
            wz, wd = weight * z_weight, weight * d0_weight
            xx += wz * by_x * by_x + wd * sin * sin
            xy += wz * by_x * by_y - wd * sin * cos
            yy += wz * by_y * by_y + wd * cos * cos
            xz += wz * by_x
            yz += wz * by_y
            zz += wz
            px += wz * by_x * dz - wd * sin * d0
            py += wz * by_y * dz + wd * cos * d0
            pz += wz * dz
            doubt += wz * (1.0 - share)
            i += LANES
        # Eliminate z, solve for x and y, and put them back.
        inverse = 1 / (total(zz) + 1e-6)
        cx, cy, pull = total(xz) * inverse, total(yz) * inverse, total(pz) + 0.0
        a = total(xx) - cx * cx / inverse
        b = total(xy) - cx * cy / inverse
        c = total(yy) - cy * cy / inverse
        damping = prior + 1e-5 * (total(xx) + total(yy))  # rounding must not make it singular
        a, c = a + damping, c + damping
        gx, gy = total(px) - cx * pull - prior * x, total(py) - cy * pull - prior * y
        scale = 1 / (a * c - b * b)
        step_x, step_y = (c * gx - b * gy) * scale, (a * gy - b * gx) * scale
        x, y, z = x + step_x, y + step_y, z + pull * inverse - cx * step_x - cy * step_y
        variance = inverse + (c * cx * cx - 2 * b * cx * cy + a * cy * cy) * scale
        variance *= 1 + total(doubt) * inverse
    if not event.has_angles:  # the tracks of a jet share the effect of x and y on their z
        variance += (0.5 * settings.beam_width) ** 2
    vertices[V.x, k], vertices[V.y, k], vertices[V.fitted_z, k] = x, y, z
    vertices[V.z_err, k] = math.sqrt(variance) * settings.error_scale
