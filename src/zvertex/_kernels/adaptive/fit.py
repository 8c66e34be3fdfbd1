"""An annealed, outlier-resistant mean of track positions, and which tracks belong to it."""

import numpy as np

from zvertex._jit import inlined_step, kernel, relaxed_step, step, whole
from zvertex._kernels.adaptive.tracks import KernelSettings, is_usable, variance_of
from zvertex._kernels.reductions import add_exactly
from zvertex._types import Array, Doubles, Offsets

_FIT_CHI2 = 16.0  # where a track's weight in the fit is halved
_TAIL_DOF = 5.0  # Student-t weights: track errors have tails, and B decays add more
MEMBER_CHI2 = 12.0  # where a track is as likely to belong to the vertex as not
# Temperature, and the share of the seed's own variance that still widens every track.
_SCHEDULE = ((4.0, 1.0), (2.0, 0.1), (1.0, 0.0), (1.0, 0.0))


@inlined_step
def _falloff(ratio: float) -> float:
    """1 + ratio^8. Its inverse is a soft cut at 1 like the usual Fermi function, without an exp."""
    ratio = ratio if ratio < 1e6 else 1e6
    square = ratio * ratio
    return 1 + (square * square) * (square * square)


@inlined_step
def membership(chi2: float) -> float:
    return 1 / _falloff(chi2 * (1 / MEMBER_CHI2))


@step
def fit_vertex(
    z: Doubles, variances: Doubles, seed: float, seed_variance: float
) -> tuple[float, float]:
    """The position and its variance."""
    position, information = seed, 0.0
    for temperature, share in _SCHEDULE:
        pull, information = _sums(z, variances, position, share * seed_variance, temperature)
        position += pull / information
    return position, 1 / information


@relaxed_step("reassoc")
def _sums(
    z: Doubles, variances: Doubles, position: float, extra: float, temperature: float
) -> tuple[float, float]:
    pull, information = 0.0, 1e-30
    for i in range(len(z)):
        distance, variance = z[i] - position, variances[i] + extra
        chi2 = distance * distance / (variance * temperature)
        weight = 1 / (variance * (1 + chi2 * (1 / _TAIL_DOF)) * _falloff(chi2 * (1 / _FIT_CHI2)))
        pull += weight * distance
        information += weight
    return pull, information


@step
def _chi2s(
    z: Array, pt: Array, z_err: Array, settings: KernelSettings, vertex: float, out: Doubles
) -> None:
    """Of each track to the vertex; infinite for one that is unusable or out of reach."""
    for i in range(len(z)):
        distance, error = z[i] - vertex, np.float64(z_err[i]) if len(z_err) else 0.0
        chi2 = distance * distance / variance_of(error, np.float64(pt[i]), settings)
        counts = (abs(distance) <= settings.reach) & is_usable(z[i], pt[i], settings)
        out[i] = chi2 if counts else np.inf


@step
def count_members(
    z: Array, pt: Array, z_err: Array, settings: KernelSettings, vertex: float, work: Doubles
) -> tuple[int, float]:
    """Their number and their ΣpT²."""
    _chi2s(z, pt, z_err, settings, vertex, work)
    count = np.uint64(0)
    for i in range(len(z)):
        is_member = work[i] < MEMBER_CHI2
        work[count] = pt[i]
        count += np.uint64(is_member)
    total = error = 0.0
    for i in range(count):
        total, error = add_exactly(total, error, work[i] * work[i])
    return whole(count), total + error if total < np.inf else total


@kernel
def associate(
    offsets: Offsets,
    z: Array,
    pt: Array,
    z_err: Array,
    settings: KernelSettings,
    vertices: Doubles,
    out: Doubles,
) -> None:
    """Per track, from 0 to 1, how well it fits its event's vertex."""
    for event in range(len(vertices)):
        rows = slice(offsets[event], offsets[event + 1])
        shares = out[rows]
        _chi2s(z[rows], pt[rows], z_err[rows], settings, vertices[event], shares)
        for i in range(len(shares)):
            shares[i] = membership(shares[i]) if shares[i] < np.inf else 0.0
