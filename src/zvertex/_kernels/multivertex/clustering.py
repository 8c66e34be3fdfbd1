"""The clustering: seed too many vertices, fit them all at once, and merge those not needed."""

import numpy as np

from zvertex._jit import at, inlined_step, step, whole
from zvertex._jit.simd import BLOCK, broadcast, floor, load, log, maximum, store, total, where
from zvertex._kernels.multivertex.event_data import DOF, FAR, KernelSettings, Summary, T, V
from zvertex._kernels.multivertex.mixture import refit, vertex_density
from zvertex._kernels.multivertex.track_model import set_backgrounds
from zvertex._types import Array

_SEED_NEIGHBOURS = 8  # on each side; with more, the time grows and the seeds hardly change
_SEEDS_PER_REACH = 64  # at most, or a huge collision would take quadratic time
# With equal errors each track would give way to the one before it, all along a chain.
_JITTER, _SCRAMBLE = 0.01, 161.803  # share of a variance, and its sawtooth's periods per mm
_COARSE_REACH, _ALL_REACHES = 6.0, 100.0  # in errors of the coarse tracks, and mm for all seeds
_BLURRED, _MOST_LENIENT = 0.5, 0.4  # mm, and a share of the limits: see `_leniency`
_MIN_ROUNDS, _MAX_ROUNDS = 3, 40  # a round halves a collision's seeds at best
_WEAK_SHARE = 0.25  # of the pairs: so few weak ones are left to the vetting
_GAIN_PER_TRACK = 0.025  # any flaw in the residuals' shape gains in proportion to the tracks
# A pair whose distance has a χ² of so many times the needed gain is not weighed until the end.
_PLAIN, _UNWEIGHED = 12.0, 2.0**30
_HOPELESS = 0.95  # a pair that lacks this share of the gain need not wait for its turn
_HUGE = 500  # tracks: such a collision's tails reach further, and the vetting never saw its parts


@step
def cluster(
    tracks: Array, event: Summary, settings: KernelSettings, vertices: Array, ranges: Array
) -> tuple[Summary, int]:
    """Fill `vertices` with candidates. Return the event with its final reach, and their number.

    The tracks' densities, the ranges and the split gains are left as they are for these candidates.
    """
    m = _seed(tracks, event, settings, vertices)
    # With few vertices, it costs little to let them see even their coarsest tracks.
    reach = max(event.reach, min(_COARSE_REACH * event.errors.coarse, _ALL_REACHES / m))
    event = Summary(*event[:-1], reach)
    set_backgrounds(tracks, event, settings)
    least_gain = settings.split_gain * _leniency(event)
    for done in range(_MAX_ROUNDS):
        refit(tracks, event, vertices, m, ranges)
        n_weak = _weigh_splits(tracks, event, least_gain, vertices, m, ranges)
        is_settled = (done >= _MIN_ROUNDS and n_weak < _WEAK_SHARE * m) or (
            done > 0 and n_weak == 0
        )
        if is_settled or done == _MAX_ROUNDS - 1:
            break
        m = _merge(vertices, m, least_gain)
    for k in range(m - 1):
        if vertices[V.split_gain, k] == _UNWEIGHED:
            vertices[V.split_gain, k] = _split_gain(tracks, event, vertices, k, ranges)
    return event, m


@inlined_step
def _leniency(event: Summary) -> float:
    """Where errors blur collisions together, a weaker sign of two will do: most pairs are real."""
    return min(max(_BLURRED / event.errors.fine, _MOST_LENIENT), 1.0)


@step
def _seed(tracks: Array, event: Summary, settings: KernelSettings, vertices: Array) -> int:
    """A primary track is a seed unless a more precise one next to it could share its vertex."""
    n = event.n_tracks
    zs, variances = T.padded_z, T.padded_variance
    for i in range(0, n, BLOCK):
        z = load(tracks, T.z, i)
        jitter = 1.0 + _JITTER * (z * _SCRAMBLE - floor(z * _SCRAMBLE))
        variance = jitter / (DOF * load(tracks, T.stiffness, i))
        store(tracks, zs, i + BLOCK, z)
        store(tracks, variances, i + BLOCK, where(load(tracks, T.primary, i) > 0.5, variance, FAR))
    for edge in (0, n + BLOCK):
        store(tracks, zs, edge, FAR)
        store(tracks, variances, edge, FAR)
    limit = settings.seed_separation**2 * _leniency(event)
    for i in range(BLOCK, n + BLOCK, BLOCK):
        z, variance = load(tracks, zs, i), load(tracks, variances, i)
        is_seed = where(variance < FAR, 1.0, 0.0)
        for shift in range(1, _SEED_NEIGHBOURS + 1):
            gap, other = load(tracks, zs, i - shift) - z, load(tracks, variances, i - shift)
            is_close = gap * gap < limit * (variance + other)
            is_seed = where(is_close & (other <= variance), 0.0, is_seed)
            gap, other = load(tracks, zs, i + shift) - z, load(tracks, variances, i + shift)
            is_close = gap * gap < limit * (variance + other)
            is_seed = where(is_close & (other < variance), 0.0, is_seed)
        store(tracks, T.is_seed, i - BLOCK, is_seed)
    m = whole(0)
    for i in range(n):
        vertices[V.z, at(m)] = tracks[T.z, i]
        m += tracks[T.is_seed, i] > 0
    m = _thin_out(vertices, m, event.reach / _SEEDS_PER_REACH)
    if m == 0:
        vertices[V.z, 0], m = tracks[T.z, n // 2], 1
    for k in range(0, m, BLOCK):
        store(vertices, V.size, k, 1.0)
    return int(m)


@inlined_step
def _thin_out(vertices: Array, m: int, gap: float) -> int:
    kept, last = whole(0), -np.inf
    for k in range(m):
        if vertices[V.z, k] - last > gap:
            last = vertices[V.z, at(kept)] = vertices[V.z, k]
            kept += 1
    return int(kept)


@inlined_step
def _merged(vertices: Array, k: int) -> tuple[float, float, float]:
    """The z, size and information of vertex k and the next as one."""
    z, other = vertices[V.z, at(k)], vertices[V.information, at(k + 1)]
    information = vertices[V.information, at(k)] + other
    z += (vertices[V.z, at(k + 1)] - z) * (other / information)
    return z, vertices[V.size, at(k)] + vertices[V.size, at(k + 1)], information


@inlined_step
def _surplus(vertices: Array, k: int, least_gain: float) -> float:
    size = vertices[V.size, at(k)] + vertices[V.size, at(k + 1)]
    return float(vertices[V.split_gain, at(k)] - least_gain - _GAIN_PER_TRACK * size)


@step
def _weigh_splits(
    tracks: Array, event: Summary, least_gain: float, vertices: Array, m: int, ranges: Array
) -> int:
    """Set the split gains, and count those that are too small; a huge collision's count for all."""
    n_weak = 0
    for k in range(m - 1):
        gap = vertices[V.z, k + 1] - vertices[V.z, k]
        size = vertices[V.size, k] + vertices[V.size, k + 1]
        left, right = vertices[V.information, k], vertices[V.information, k + 1]
        is_huge, needed = size > _HUGE, least_gain + _GAIN_PER_TRACK * size
        if gap > event.reach * (1 + is_huge):
            vertices[V.split_gain, k] = np.inf
        elif gap * gap * left * right > _PLAIN * needed * (left + right) and not is_huge:
            vertices[V.split_gain, k] = _UNWEIGHED
        else:
            vertices[V.split_gain, k] = _split_gain(tracks, event, vertices, k, ranges)
            n_weak += (vertices[V.split_gain, k] < needed) * (m if is_huge else 1)
    vertices[V.split_gain, m - 1] = np.inf
    return n_weak


@inlined_step
def _split_gain(tracks: Array, event: Summary, vertices: Array, k: int, ranges: Array) -> float:
    left, right = vertices[V.z, k], vertices[V.z, k + 1]
    left_size, right_size = vertices[V.size, k], vertices[V.size, k + 1]
    (z, size, _), losses = _merged(vertices, k), broadcast(0.0)
    i, stop = ranges[k, 0], ranges[k + 1, 1]
    while i < stop:
        pair = vertex_density(tracks, i, left, left_size, event.reach)
        pair += vertex_density(tracks, i, right, right_size, event.reach)
        rest = maximum(load(tracks, T.density, i) - pair, load(tracks, T.background, i))
        merged = rest + vertex_density(tracks, i, z, size, event.reach)
        losses -= log(merged * load(tracks, T.inverse_density, i))
        i += BLOCK
    return total(losses)


@step
def _merge(vertices: Array, m: int, least_gain: float) -> int:
    """Merge each weak pair, unless the next pair is weaker still."""
    k = kept = whole(0)
    while k < m:
        surplus = _surplus(vertices, k, least_gain) if k + 1 < m else np.inf
        following = _surplus(vertices, k + 1, least_gain) if k + 2 < m else np.inf
        if surplus < 0 and surplus <= max(following, -_HOPELESS * least_gain):
            z, size, _ = _merged(vertices, k)
            k += 2
        else:
            z, size = vertices[V.z, at(k)], vertices[V.size, at(k)]
            k += 1
        vertices[V.z, at(kept)], vertices[V.size, at(kept)] = z, size
        kept += 1
    return int(kept)
