"""Tracks as a mixture in z and t: a vertex's density at a track is that in z times its factor."""

from zvertex._jit import at, inlined_step, step, whole
from zvertex._jit.simd import BLOCK, Block, broadcast, fabs, load, log, store, total, where
from zvertex._kernels.multivertex.event_data import DOF, Summary, T, V
from zvertex._kernels.multivertex.mixture import falloff
from zvertex._kernels.timing.event_data import CARRIED_ROWS, PEAKS, PION, TT, VT, Clock
from zvertex._kernels.timing.track_times import factor_and_pull, time_factor
from zvertex._types import Array

_LEAST_SIZE = 0.02  # tracks, added at each step, so that a vertex that lost all can recover
_LEAST_WEIGHT = 1e-6  # 1 / mm²: it stays in place meanwhile
_WIDEST_SEED = 0.5  # reaches: a track with a greater error in z starts no vertex, and parts none
_SEED_SIZE, _LEAST_SEED_SIZE, _SEED_STEPS = 2.0, 1.4, 2  # a seed needs more than its own track
_LEAST_GAIN = 3.0  # in log-likelihood: the vetting would keep few seeds with less
_PRECISE = 0.1  # mm: a track with this error in z counts half towards telling vertices apart
_LEAST_PRECISION = 0.6  # of timed over all tracks: below it, time adds too many false vertices


@inlined_step
def stiffness_of(width: float) -> float:
    """That of a track with this error in z."""
    return 1 / (DOF * width**2)


@inlined_step
def in_z(tracks: Array, i: int, z: float, size: float, reach: float) -> tuple[Block, Block]:
    """A vertex's density at a block of tracks without regard to time, and their closeness."""
    fall = falloff(tracks, i, load(tracks, T.z, i) - z, reach)
    square = fall * fall
    return (size * load(tracks, TT.z_height, i)) * (square * square), fall


@inlined_step
def trusted_factor(tracks: Array, i: int, t: float, trust: float) -> Block:
    return (1 - trust) + trust * time_factor(tracks, i, t)


@step
def _add_vertex(
    tracks: Array, vertices: Array, k: int, blocks: tuple[int, int], reach: float
) -> None:
    z, t, size, trust = (
        vertices[V.z, k],
        vertices[VT.t, k],
        vertices[V.size, k],
        vertices[VT.trust, k],
    )
    i, stop = blocks
    while i < stop:
        mine = in_z(tracks, i, z, size, reach)[0] * trusted_factor(tracks, i, t, trust)
        store(tracks, T.density, i, load(tracks, T.density, i) + mine)
        i += BLOCK


@inlined_step
def _slide(
    tracks: Array, n: int, blocks: tuple[int, int], z: float, reach: float
) -> tuple[int, int]:
    """The start and stop of the blocks within the reach of z, from those of a smaller z."""
    start, stop = blocks
    while start + BLOCK < n and tracks[T.z, at(start + BLOCK - 1)] < z - reach:
        start += BLOCK
    while stop < n and tracks[T.z, at(stop)] <= z + reach:
        stop += BLOCK
    return start, stop


@step
def sum_densities(
    tracks: Array, n: int, reach: float, vertices: Array, m: int, ranges: Array
) -> None:
    """Bring the vertices' order, their ranges and the tracks' densities up to date."""
    for k in range(1, m):
        while k > 0 and vertices[V.z, at(k - 1)] > vertices[V.z, at(k)]:
            for row in CARRIED_ROWS:
                vertices[row, k - 1], vertices[row, k] = vertices[row, k], vertices[row, k - 1]
            k -= 1
    for i in range(0, n, BLOCK):
        store(tracks, T.density, i, load(tracks, T.background, i))
    blocks = whole(0), whole(0)
    for k in range(m):
        ranges[k, 0], ranges[k, 1] = blocks = _slide(tracks, n, blocks, vertices[V.z, k], reach)
        _add_vertex(tracks, vertices, k, blocks, reach)


@step
def can_recluster(tracks: Array, event: Summary, clock: Clock) -> bool:
    """Whether the timed tracks are about as precise in z as the others. Forward ones are not."""
    blur, of_all, of_timed = stiffness_of(_PRECISE * event.coarseness), 0.0, 0.0
    for i in range(event.n_tracks):
        precision = tracks[T.stiffness, i] / (tracks[T.stiffness, i] + blur)
        of_all += precision
        of_timed += precision * tracks[TT.is_timed, i]
    return of_timed / clock.n_timed > _LEAST_PRECISION * of_all / event.n_tracks


@step
def hide_coarse_times(tracks: Array, n: int, reach: float) -> None:
    """Tracks that fit many collisions would form vertices by time alone. `set_peaks` undoes it."""
    for i in range(0, n, BLOCK):
        is_fine = load(tracks, T.stiffness, i) > stiffness_of(_WIDEST_SEED * reach)
        store(tracks, TT.floor, i, where(is_fine, load(tracks, TT.floor, i), 1.0))
        for peak in PEAKS:
            store(tracks, peak.height, i, where(is_fine, load(tracks, peak.height, i), 0.0))


@step
def narrow(
    tracks: Array, n: int, reaches: tuple[float, float], vertices: Array, m: int, ranges: Array
) -> None:
    """Sum the densities without time, and count vertices between two reaches as background."""
    near, far = reaches
    for i in range(0, n, BLOCK):
        store(tracks, TT.full_background, i, load(tracks, T.background, i))
        store(tracks, T.density, i, load(tracks, T.background, i))
    blocks = whole(0), whole(0)
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        ranges[k, 0], ranges[k, 1] = blocks = _slide(tracks, n, blocks, z, far)
        for i in range(blocks[0], blocks[1], BLOCK):
            mine = in_z(tracks, i, z, size, far)[0]
            beyond = where(fabs(load(tracks, T.z, i) - z) < near, 0.0, mine)
            store(tracks, T.density, i, load(tracks, T.density, i) + mine)
            store(tracks, T.background, i, load(tracks, T.background, i) + beyond)
    for i in range(0, n, BLOCK):
        store(tracks, TT.z_density, i, load(tracks, T.density, i))


@step
def widen(tracks: Array, n: int, reach: float, vertices: Array, m: int, ranges: Array) -> None:
    """Undo `narrow`."""
    for i in range(0, n, BLOCK):
        store(tracks, T.background, i, load(tracks, TT.full_background, i))
    sum_densities(tracks, n, reach, vertices, m, ranges)


@step
def _move(
    tracks: Array,
    vertices: Array,
    k: int,
    blocks: tuple[int, int],
    reach: float,
    clock: Clock,
    is_new: float,
) -> None:
    """One step of expectation-maximisation. A new vertex is not yet in the tracks' densities."""
    z, t, size = vertices[V.z, k], vertices[VT.t, k], vertices[V.size, k]
    shares = z_weights = z_pulls = t_weights = t_pulls = broadcast(0.0)
    i, stop = blocks
    while i < stop:
        mine, fall = in_z(tracks, i, z, size, reach)
        factor, pull, weight = factor_and_pull(tracks, i, t)
        mine = mine / (load(tracks, T.density, i) + is_new * mine * factor)
        z_weight = mine * factor * fall * load(tracks, T.stiffness, i)
        shares += mine * factor
        z_weights += z_weight
        z_pulls += z_weight * (load(tracks, T.z, i) - z)
        t_weights += mine * weight
        t_pulls += mine * pull
        i += BLOCK
    prior = 1 / clock.duration**2
    information, t_information = total(z_weights) + _LEAST_WEIGHT, total(t_weights) + prior
    vertices[V.z, k] = z + total(z_pulls) / information
    vertices[VT.t, k] = t + (total(t_pulls) - prior * t) / t_information
    vertices[V.size, k] = total(shares) + _LEAST_SIZE
    vertices[V.information, k], vertices[VT.t_information, k] = (
        information * (DOF + 1),
        t_information,
    )


@step
def refit(
    tracks: Array, n: int, reach: float, clock: Clock, vertices: Array, m: int, ranges: Array
) -> None:
    """Move every vertex. The densities must be up to date, and are left so."""
    for k in range(m):
        _move(tracks, vertices, k, (ranges[k, 0], ranges[k, 1]), reach, clock, 0.0)
    sum_densities(tracks, n, reach, vertices, m, ranges)


@step
def add_seeds(tracks: Array, n: int, reach: float, clock: Clock, vertices: Array, m: int) -> int:
    """Try a new vertex at each track that the others explain badly. Return how many there are."""
    blocks, least_stiffness = (whole(0), whole(0)), stiffness_of(_WIDEST_SEED * reach)
    for i in range(n):
        peak = tracks[TT.z_height, i] * tracks[PION.height, i] * tracks[T.primary, i]
        if not (tracks[T.stiffness, i] > least_stiffness) & (peak > tracks[T.density, i]) & (m < n):
            continue
        z = tracks[T.z, i]
        blocks = _slide(tracks, n, blocks, z, reach)
        vertices[V.z, m], vertices[VT.t, m], vertices[V.size, m] = z, tracks[PION.t, i], _SEED_SIZE
        for _ in range(_SEED_STEPS):
            _move(tracks, vertices, m, blocks, reach, clock, 1.0)
            if vertices[V.size, m] < _LEAST_SEED_SIZE:
                break
        else:
            if _gain(tracks, vertices, m, blocks, reach) > _LEAST_GAIN:
                vertices[VT.trust, m] = 1.0
                vertices[VT.old_probability, m] = vertices[VT.old_size, m] = 0.0
                vertices[VT.old_signal_probability, m] = 0.0
                _add_vertex(tracks, vertices, m, blocks, reach)
                m += 1
    return m


@inlined_step
def _gain(tracks: Array, vertices: Array, k: int, blocks: tuple[int, int], reach: float) -> float:
    """The log-likelihood that a new vertex would add."""
    z, t, size = vertices[V.z, k], vertices[VT.t, k], vertices[V.size, k]
    gains, (i, stop) = broadcast(0.0), blocks
    while i < stop:
        mine = in_z(tracks, i, z, size, reach)[0] * time_factor(tracks, i, t)
        gains += log(1.0 + mine / load(tracks, T.density, i))
        i += BLOCK
    return float(total(gains) - size)
