"""Bring one event's usable tracks into float64 work arrays."""

import math

import numpy as np

from zvertex._jit import inlined_step, kernel, step
from zvertex._jit.instructions import greater, lesser
from zvertex._kernels.reductions import extremes
from zvertex._kernels.sort import SortSpace, sort_into, sort_pairs, suits_sort_into
from zvertex._types import Array, Doubles, Offsets

_ORDINARY = 1e100
_TINIEST = 5e-324


@inlined_step
def is_ordinary(z: float, weight: float) -> bool:
    """Usable, and of a weight that needs no scaling."""
    return (abs(z) < np.inf) & (weight > 1 / _ORDINARY) & (weight < _ORDINARY)


@step
def load_tracks(z: Array, weights: Array, z_out: Doubles, weights_out: Doubles) -> int:
    """Copy the tracks with finite z and finite, positive weight, and return their number."""
    unusual = False
    for i in range(len(z)):
        position, weight = np.float64(z[i]) + 0.0, np.float64(weights[i])  # + 0.0 turns -0.0 to 0.0
        z_out[i], weights_out[i] = position, weight
        unusual |= not is_ordinary(position, weight)
    return _keep_usable(z_out[: len(z)], weights_out) if unusual else len(z)


@step
def load_sorted(
    z: Array, weights: Array, z_out: Doubles, weights_out: Doubles, sorting: SortSpace
) -> int:
    """`load_tracks`, and in order of z and then of weight."""
    n = len(z)
    if suits_sort_into(z):
        low, high, lightest, heaviest, is_odd = z[0], z[0], weights[0], weights[0], False
        for i in range(n):
            is_odd |= not weights[i] > z[i] - z[i]  # no positive weight, or no finite z
            low, high = lesser(low, z[i]), greater(high, z[i])
            lightest, heaviest = lesser(lightest, weights[i]), greater(heaviest, weights[i])
        if not is_odd and lightest > 1 / _ORDINARY and heaviest < _ORDINARY:
            span = np.float64(low), np.float64(high)
            sort_into(z, weights, *span, z_out[:n], weights_out[:n], sorting)
            return n
    n = load_tracks(z, weights, z_out, weights_out)
    sort_pairs(z_out[:n], weights_out[:n], sorting)
    return n


@step
def _keep_usable(z: Doubles, weights: Doubles) -> int:
    n = np.uint64(0)
    for i in range(len(z)):
        position, weight = z[i], weights[i]
        z[n], weights[n] = position, weight
        n += np.uint64((abs(position) < np.inf) & (weight > 0) & (weight < np.inf))
    kept = weights[: np.int64(n)]
    _, heaviest = extremes(kept)
    if n and not 1 / _ORDINARY < heaviest < _ORDINARY:
        # Only ratios of weights matter, and a power of two keeps them exact and their sums finite.
        shift = -math.frexp(heaviest)[1]
        for i in range(len(kept)):
            kept[i] = max(math.ldexp(kept[i], shift), _TINIEST)
    return len(kept)


@kernel
def first_negative(values: Array) -> int:
    """The index of the first finite, negative value, or -1."""
    found = False
    for i in range(len(values)):
        found |= values[i] < 0
    if found:
        for i in range(len(values)):
            if -np.inf < values[i] < 0:
                return i
    return -1


@kernel
def count_usable(offsets: Offsets, z: Array, pt: Array, min_pt: float, out: Doubles) -> None:
    """Per event, the tracks with finite z and a finite, positive pT of at least `min_pt`."""
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        zs, pts, count = z[start:stop], pt[start:stop], 0
        for i in range(len(zs)):
            count += (abs(zs[i]) < np.inf) & (pts[i] > 0) & (pts[i] >= min_pt) & (pts[i] < np.inf)
        out[event] = count
