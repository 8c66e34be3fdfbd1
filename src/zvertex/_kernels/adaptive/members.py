"""Which of an event's tracks belong to a vertex."""

import numpy as np

from zvertex._jit import kernel, step, whole
from zvertex._kernels.adaptive.fit import MEMBER_CHI2, membership
from zvertex._kernels.adaptive.tracks import Settings, is_usable, variance_of
from zvertex._kernels.scans import add_exactly
from zvertex._types import Array, Doubles, Offsets


@step
def _chi2s(
    z: Array, pt: Array, z_err: Array, settings: Settings, vertex: float, out: Doubles
) -> None:
    """Of each track to the vertex; infinite for one that is unusable or out of reach."""
    for i in range(len(z)):
        distance, error = z[i] - vertex, np.float64(z_err[i]) if len(z_err) else 0.0
        chi2 = distance * distance / variance_of(error, np.float64(pt[i]), settings)
        counts = (abs(distance) <= settings.reach) & is_usable(z[i], pt[i], settings)
        out[i] = chi2 if counts else np.inf


@step
def count_members(
    z: Array, pt: Array, z_err: Array, settings: Settings, vertex: float, work: Doubles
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
    settings: Settings,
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
