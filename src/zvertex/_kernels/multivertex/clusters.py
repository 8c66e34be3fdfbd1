"""The clustering: seed too many vertices, fit them all at once, and merge those not needed."""

import numpy as np

from zvertex._kernels.jit import at, inlined_step, step, whole
from zvertex._kernels.multivertex.functions import log
from zvertex._kernels.multivertex.lanes import (
    LANES,
    floor,
    greater,
    load,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.mixture import claim, find_spans, sum_densities, update_vertices
from zvertex._kernels.multivertex.tables import FAR, Event, Settings, T, V
from zvertex._kernels.multivertex.tracks import DOF
from zvertex._types import Array

MAX_GAIN = 50.0  # stands for any gain that leaves no doubt
_HOPELESS = 0.95  # a pair that lacks this share of the gain need not wait for its turn
_SEED_NEIGHBOURS = 8
_SEEDS_PER_REACH = 64
_SCRAMBLE = 161.803  # per mm
_HUGE = 500  # tracks
_MIN_ROUNDS, _MAX_ROUNDS = 3, 40
_GAIN_PER_TRACK = 0.025


@step
def cluster(tracks: Array, event: Event, settings: Settings, vertices: Array, spans: Array) -> int:
    """Fill `vertices` with candidates and return their number.

    The tracks' densities, the spans and the split gains are left as they are for these candidates.
    """
    m = _seed(tracks, event, settings, vertices)
    for done in range(_MAX_ROUNDS):
        find_spans(tracks, event, vertices, m, spans)
        sum_densities(tracks, event, vertices, m, spans)
        update_vertices(tracks, event, vertices, m, spans)
        sum_densities(tracks, event, vertices, m, spans)
        n_weak = _weigh_splits(tracks, event, settings, vertices, m, spans)
        # The last few weak pairs are left to the vetting.
        is_settled = (done >= _MIN_ROUNDS and 4 * n_weak < m) or (done > 0 and n_weak == 0)
        if is_settled or done == _MAX_ROUNDS - 1:
            break
        m = _merge(vertices, m, settings)
    return m


@step
def _seed(tracks: Array, event: Event, settings: Settings, vertices: Array) -> int:
    """A primary track is a seed unless a more precise one next to it could share its vertex."""
    n = event.n_tracks
    zs, variances = T.scratch, T.more_scratch  # shifted by a block, to give the first neighbours
    for i in range(0, n, LANES):
        z = load(tracks, T.z, i)
        # With equal errors each track would give way to the one before it, all along a chain.
        jitter = 1.0 + 0.01 * (z * _SCRAMBLE - floor(z * _SCRAMBLE))
        variance = jitter / (DOF * load(tracks, T.stiffness, i))
        store(tracks, zs, i + LANES, z)
        store(tracks, variances, i + LANES, where(load(tracks, T.primary, i) > 0.5, variance, FAR))
    for edge in (0, n + LANES):
        store(tracks, zs, edge, FAR)
        store(tracks, variances, edge, FAR)
    limit = settings.seed_separation**2
    for i in range(LANES, n + LANES, LANES):
        z, variance = load(tracks, zs, i), load(tracks, variances, i)
        is_seed = where(variance < FAR, 1.0, 0.0)
        for shift in range(1, _SEED_NEIGHBOURS + 1):
            gap, other = load(tracks, zs, i - shift) - z, load(tracks, variances, i - shift)
            is_close = gap * gap < limit * (variance + other)
            is_seed = where(is_close & (other <= variance), 0.0, is_seed)
            gap, other = load(tracks, zs, i + shift) - z, load(tracks, variances, i + shift)
            is_close = gap * gap < limit * (variance + other)
            is_seed = where(is_close & (other < variance), 0.0, is_seed)
        store(tracks, T.density, i - LANES, is_seed)
    m = whole(0)
    for i in range(n):
        vertices[V.z, at(m)] = tracks[T.z, i]
        m += tracks[T.density, i] > 0
    m = _thin_out(vertices, m, event.reach / _SEEDS_PER_REACH)
    if m == 0:
        vertices[V.z, 0], m = tracks[T.z, n // 2], 1
    for k in range(0, m, LANES):
        store(vertices, V.size, k, 1.0)
    return int(m)


@inlined_step
def _thin_out(vertices: Array, m: int, gap: float) -> int:
    """Bound the seeds that see any one track, or a huge collision would take quadratic time."""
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
def _surplus(vertices: Array, k: int, settings: Settings) -> float:
    # Any flaw in the shape of the residuals gains in proportion to the number of tracks.
    size = vertices[V.size, at(k)] + vertices[V.size, at(k + 1)]
    return float(vertices[V.split_gain, at(k)] - settings.split_gain - _GAIN_PER_TRACK * size)


@step
def _weigh_splits(
    tracks: Array, event: Event, settings: Settings, vertices: Array, m: int, spans: Array
) -> int:
    """Set the split gains, and count those that are too small; a huge collision's count for all."""
    n_weak, reach = 0, event.reach
    for k in range(m - 1):
        left, right = vertices[V.z, k], vertices[V.z, k + 1]
        left_size, right_size = vertices[V.size, k], vertices[V.size, k + 1]
        # A huge collision's tails reach further, and the vetting has never seen its parts.
        is_huge = left_size + right_size > _HUGE
        if right - left > reach * (1 + is_huge):
            vertices[V.split_gain, k] = np.inf
            continue
        z, size, _ = _merged(vertices, k)
        losses = spread(0.0)
        i, stop = spans[k, 0], spans[k + 1, 1]
        while i < stop:
            pair = claim(tracks, i, left, left_size, reach)
            pair += claim(tracks, i, right, right_size, reach)
            rest = greater(load(tracks, T.density, i) - pair, load(tracks, T.background, i))
            merged = rest + claim(tracks, i, z, size, reach)
            losses -= log(merged * load(tracks, T.inverse_density, i))
            i += LANES
        vertices[V.split_gain, k] = total(losses)
        n_weak += (_surplus(vertices, k, settings) < 0) * (m if is_huge else 1)
    vertices[V.split_gain, m - 1] = np.inf
    return n_weak


@step
def _merge(vertices: Array, m: int, settings: Settings) -> int:
    """Merge each weak pair, unless the next pair is weaker still."""
    k = kept = whole(0)
    while k < m:
        surplus = _surplus(vertices, k, settings) if k + 1 < m else np.inf
        following = _surplus(vertices, k + 1, settings) if k + 2 < m else np.inf
        if surplus < 0 and surplus <= max(following, -_HOPELESS * settings.split_gain):
            z, size, _ = _merged(vertices, k)
            k += 2
        else:
            z, size = vertices[V.z, at(k)], vertices[V.size, at(k)]
            k += 1
        vertices[V.z, at(kept)], vertices[V.size, at(kept)] = z, size
        kept += 1
    return int(kept)
