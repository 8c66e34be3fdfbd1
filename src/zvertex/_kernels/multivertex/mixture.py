"""Tracks as a mixture: each comes from one of the vertices near it, or from a flat background."""

from zvertex._jit import at, inlined_step, step, whole
from zvertex._jit.simd import BLOCK, Block, broadcast, fabs, load, store, total, where
from zvertex._kernels.multivertex.event_data import CARRIED_ROWS, DOF, Summary, T, V
from zvertex._types import Array

_LEAST_SIZE = 0.02  # tracks, added at each step, so that a vertex that lost all can recover
_LEAST_WEIGHT = 1e-9  # 1 / mm²: it stays in place meanwhile


@inlined_step
def falloff(tracks: Array, i: int, distance: Block, reach: float) -> Block:
    """1 / (1 + χ² / DOF) of a block of tracks, and 0 beyond the reach."""
    inverse = 1.0 + load(tracks, T.stiffness, i) * distance * distance
    return where(fabs(distance) < reach, 1.0 / inverse, 0.0)


@inlined_step
def density_from(tracks: Array, i: int, size: float, fall: Block) -> Block:
    square = fall * fall
    return (size * load(tracks, T.height, i)) * (square * square)


@inlined_step
def vertex_density(tracks: Array, i: int, z: float, size: float, reach: float) -> Block:
    """A vertex's part of the mixture's density, at a block of tracks."""
    return density_from(tracks, i, size, falloff(tracks, i, load(tracks, T.z, i) - z, reach))


@step
def refit(tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array) -> None:
    """One step of expectation-maximisation, which leaves the tracks' densities up to date."""
    _find_ranges(tracks, event, vertices, m, ranges)
    _sum_densities(tracks, event, vertices, m, ranges)
    _update_vertices(tracks, event, vertices, m, ranges)
    _sum_densities(tracks, event, vertices, m, ranges)


@step
def _find_ranges(tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array) -> None:
    """`ranges[k]`: the start and stop of the blocks of tracks within the reach of vertex k."""
    start = stop = whole(0)
    n = event.n_tracks
    for k in range(m):
        z = vertices[V.z, k]
        while start + BLOCK < n and tracks[T.z, at(start + BLOCK - 1)] < z - event.reach:
            start += BLOCK
        while stop < n and tracks[T.z, at(stop)] <= z + event.reach:
            stop += BLOCK
        ranges[k, 0], ranges[k, 1] = start, stop


@step
def _sum_densities(tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array) -> None:
    for i in range(0, event.n_tracks, BLOCK):
        store(tracks, T.density, i, load(tracks, T.background, i))
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            mine = vertex_density(tracks, i, z, size, event.reach)
            store(tracks, T.density, i, load(tracks, T.density, i) + mine)
            i += BLOCK
    for i in range(0, event.n_tracks, BLOCK):
        store(tracks, T.inverse_density, i, 1.0 / load(tracks, T.density, i))


@step
def _update_vertices(tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array) -> None:
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        shares = weights = pulls = broadcast(0.0)
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            distance = load(tracks, T.z, i) - z
            fall = falloff(tracks, i, distance, event.reach)
            share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
            weight = share * fall * load(tracks, T.stiffness, i)
            shares += share
            weights += weight
            pulls += weight * distance
            i += BLOCK
        vertices[V.size, k] = total(shares)
        vertices[V.information, k] = total(weights)
        vertices[V.pull, k] = total(pulls)
    for k in range(0, m, BLOCK):
        weights = load(vertices, V.information, k) + _LEAST_WEIGHT
        store(vertices, V.z, k, load(vertices, V.z, k) + load(vertices, V.pull, k) / weights)
        store(vertices, V.information, k, weights * (DOF + 1))
        store(vertices, V.size, k, load(vertices, V.size, k) + _LEAST_SIZE)
    _restore_order(vertices, m)


@step
def _restore_order(vertices: Array, m: int) -> None:
    for k in range(1, m):
        while k > 0 and vertices[V.z, at(k - 1)] > vertices[V.z, at(k)]:
            for row in CARRIED_ROWS:
                vertices[row, k - 1], vertices[row, k] = vertices[row, k], vertices[row, k - 1]
            k -= 1
