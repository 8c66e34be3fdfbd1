"""Which tracks belong to which vertex, and its fit in three dimensions, held to the beam."""

import math

from zvertex._jit import at, step, whole
from zvertex._jit.simd import BLOCK, broadcast, fabs, load, maximum, minimum, store, total, where
from zvertex._kernels.multivertex.event_data import DOF, LISTED, KernelSettings, Summary, T, V
from zvertex._kernels.multivertex.mixture import vertex_density
from zvertex._types import Array, Doubles

_MAX_CORRELATION = 0.95  # of d0 and z: a covariance that means more is taken to be wrong
# The decay products of a jet all pull one way, so once the fit is close, far tracks are cut off.
_GENTLE_STEPS, _OUTLIER_CHI2 = 3, 25.0
_MAX_EXCESS = 1e3  # of χ² over that: float32 has room for its cube
_RIVALRY = 0.5  # the weight of the other vertices' density: the Student-t discounts far tracks too
_LEAST_WEIGHT = 1e-6  # 1 / mm²: a vertex without tracks has an error of a metre
_DAMPING = 1e-5  # share of the weight in x and y: rounding must not make the matrix singular
_UNSEEN_SHIFT = 0.5  # beam widths: without angles, x and y move a jet's tracks in z together


@step
def associate(tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array) -> None:
    """A track's owner is the listed vertex that is densest at it, or m if it is a stray."""
    for i in range(0, event.n_tracks, BLOCK):
        store(tracks, T.owner, i, m)
        store(tracks, T.fit_weight, i, 0.0)
        store(tracks, T.owner_density, i, load(tracks, T.stray, i))
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k] * (vertices[V.status, k] == LISTED)
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            mine = vertex_density(tracks, i, z, size, event.reach)
            most = load(tracks, T.owner_density, i)
            store(tracks, T.owner, i, where(mine > most, k, load(tracks, T.owner, i)))
            store(tracks, T.owner_density, i, maximum(mine, most))
            i += BLOCK
    for k in range(0, m + 1, BLOCK):
        store(vertices, V.n_tracks, k, 0.0)
        store(vertices, V.sum_pt2, k, 0.0)
    for i in range(event.n_tracks):
        owner = at(whole(tracks[T.owner, i]))
        vertices[V.n_tracks, owner] += 1
        vertices[V.sum_pt2, owner] += tracks[T.pt, i] * tracks[T.pt, i]


@step
def write_shares(
    tracks: Array,
    event: Summary,
    vertices: Array,
    k: int,
    ranges: Array,
    sources: Doubles,
    out: Doubles,
) -> None:
    """Write vertex k's share of each track near it to that track's place in the inputs."""
    start, stop = ranges[k, 0], min(ranges[k, 1], event.n_tracks)
    for i in range(start, stop, BLOCK):
        mine = vertex_density(tracks, i, vertices[V.z, k], vertices[V.size, k], event.reach)
        store(tracks, T.share, i, mine * load(tracks, T.inverse_density, i))
    for i in range(start, stop):
        out[at(whole(sources[i]))] = min(tracks[T.share, i], 1.0)


@step
def fit_vertex(
    tracks: Array,
    event: Summary,
    settings: KernelSettings,
    vertices: Array,
    k: int,
    ranges: Array,
    n_steps: int,
) -> None:
    """Set x and y (from the beam), `z_shift` and `z_err` by reweighted least squares."""
    origin, size = vertices[V.z, k], vertices[V.size, k]
    x = y = z = variance = 0.0
    prior = 1 / event.spread.beam_width**2
    for done in range(n_steps):
        sharpness = (done >= _GENTLE_STEPS) / _OUTLIER_CHI2
        xx = xy = yy = xz = yz = zz = px = py = pz = shared = broadcast(0.0)
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            cos, sin, sinh = load(tracks, T.cos, i), load(tracks, T.sin, i), load(tracks, T.sinh, i)
            d0_weight, error = load(tracks, T.d0_weight, i), load(tracks, T.z_err, i)
            # z is taken given d0, which makes the two residuals independent.
            covariance = load(tracks, T.cov_d0_z0, i) * settings.track_error_scale**2
            explained = covariance * covariance * d0_weight
            is_sane = explained < _MAX_CORRELATION**2 * error * error
            slope = where(is_sane, covariance * d0_weight, 0.0)
            z_weight = 1.0 / (error * error - where(is_sane, explained, 0.0))
            d0 = load(tracks, T.d0, i) - (y * cos - x * sin)
            distance = load(tracks, T.z, i) - origin
            dz = distance - z + (x * cos + y * sin) * sinh - slope * d0
            by_x, by_y = slope * sin - cos * sinh, 0.0 - slope * cos - sin * sinh

            share = vertex_density(tracks, i, origin + z, size, event.reach)
            others = load(tracks, T.density, i) - vertex_density(
                tracks, i, origin, size, event.reach
            )
            share = share / (share + _RIVALRY * maximum(others, load(tracks, T.background, i)))
            chi2 = dz * dz * z_weight + d0 * d0 * d0_weight
            excess = minimum(chi2 * sharpness, _MAX_EXCESS)
            falloff = (DOF + chi2) * (1.0 + excess * excess * excess)
            weight = share * load(tracks, T.primary, i) * (DOF + 2) / falloff
            weight = where(fabs(distance) < event.reach, weight, 0.0)
            is_own = fabs(load(tracks, T.owner, i) - k) < 0.5
            store(tracks, T.fit_weight, i, where(is_own, weight, load(tracks, T.fit_weight, i)))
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
            shared += wz * (1.0 - share)
            i += BLOCK
        # Eliminate z, solve for x and y, and put them back.
        inverse = 1 / (total(zz) + _LEAST_WEIGHT)
        cx, cy, pull = total(xz) * inverse, total(yz) * inverse, total(pz) + 0.0
        a = total(xx) - cx * cx / inverse
        b = total(xy) - cx * cy / inverse
        c = total(yy) - cy * cy / inverse
        damping = prior + _DAMPING * (total(xx) + total(yy))
        a, c = a + damping, c + damping
        gx, gy = total(px) - cx * pull - prior * x, total(py) - cy * pull - prior * y
        scale = 1 / (a * c - b * b)
        step_x, step_y = (c * gx - b * gy) * scale, (a * gy - b * gx) * scale
        x, y, z = x + step_x, y + step_y, z + pull * inverse - cx * step_x - cy * step_y
        variance = inverse + (c * cx * cx - 2 * b * cx * cy + a * cy * cy) * scale
        variance *= 1 + total(shared) * inverse
    if not event.has_angles:
        variance += (_UNSEEN_SHIFT * settings.beam_width) ** 2
    vertices[V.x, k], vertices[V.y, k], vertices[V.z_shift, k] = x, y, z
    vertices[V.z_err, k] = math.sqrt(variance) * settings.error_scale
