"""Tracks as a mixture: each comes from one of the vertices near it, or from a flat background."""

from zvertex._kernels.jit import at, inlined_step, step, whole
from zvertex._kernels.multivertex.lanes import (
    LANES,
    Lanes,
    load,
    magnitude,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.tables import N_MOVING_ROWS, Event, T, V
from zvertex._kernels.multivertex.tracks import DOF
from zvertex._types import Array

_LEAST_SIZE = 0.02


@inlined_step
def falloff(tracks: Array, i: int, distance: Lanes, reach: float) -> Lanes:
    """1 / (1 + χ² / DOF) of a block of tracks, and 0 beyond the reach."""
    inverse = 1.0 + load(tracks, T.stiffness, i) * distance * distance
    return where(magnitude(distance) < reach, 1.0 / inverse, 0.0)


@inlined_step
def density_from(tracks: Array, i: int, size: float, fall: Lanes) -> Lanes:
    square = fall * fall
    return (size * load(tracks, T.height, i)) * (square * square)


@inlined_step
def claim(tracks: Array, i: int, z: float, size: float, reach: float) -> Lanes:
    """A vertex's part of the density of a block of tracks."""
    return density_from(tracks, i, size, falloff(tracks, i, load(tracks, T.z, i) - z, reach))


@step
def find_spans(tracks: Array, event: Event, vertices: Array, m: int, spans: Array) -> None:
    """`spans[k]`: the start and stop of the blocks of tracks within the reach of vertex k."""
    start = stop = whole(0)
    n = event.n_tracks
    for k in range(m):
        z = vertices[V.z, k]
        while start + LANES < n and tracks[T.z, at(start + LANES - 1)] < z - event.reach:
            start += LANES
        while stop < n and tracks[T.z, at(stop)] <= z + event.reach:
            stop += LANES
        spans[k, 0], spans[k, 1] = start, stop


@step
def sum_densities(tracks: Array, event: Event, vertices: Array, m: int, spans: Array) -> None:
    for i in range(0, event.n_tracks, LANES):
        store(tracks, T.density, i, load(tracks, T.background, i))
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        i, stop = spans[k, 0], spans[k, 1]
        while i < stop:
            mine = claim(tracks, i, z, size, event.reach)
            store(tracks, T.density, i, load(tracks, T.density, i) + mine)
            i += LANES
    for i in range(0, event.n_tracks, LANES):
        store(tracks, T.inverse_density, i, 1.0 / load(tracks, T.density, i))


@step
def update_vertices(tracks: Array, event: Event, vertices: Array, m: int, spans: Array) -> None:
    """One step of expectation-maximisation, from the tracks' present densities."""
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        shares = weights = pulls = spread(0.0)
        i, stop = spans[k, 0], spans[k, 1]
        while i < stop:
            distance = load(tracks, T.z, i) - z
            fall = falloff(tracks, i, distance, event.reach)
            share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
            weight = share * fall * load(tracks, T.stiffness, i)
            shares += share
            weights += weight
            pulls += weight * distance
            i += LANES
        vertices[V.size, k] = total(shares)
        vertices[V.information, k] = total(weights)
        vertices[V.x, k] = total(pulls)
    for k in range(0, m, LANES):
        weights = load(vertices, V.information, k) + 1e-9
        store(vertices, V.z, k, load(vertices, V.z, k) + load(vertices, V.x, k) / weights)
        store(vertices, V.information, k, weights * (DOF + 1))
        store(vertices, V.size, k, load(vertices, V.size, k) + _LEAST_SIZE)
    restore_order(vertices, m)


@step
def restore_order(vertices: Array, m: int) -> None:
    for k in range(1, m):
        while k > 0 and vertices[V.z, at(k - 1)] > vertices[V.z, at(k)]:
            for row in range(N_MOVING_ROWS):
                vertices[row, k - 1], vertices[row, k] = vertices[row, k], vertices[row, k - 1]
            k -= 1
