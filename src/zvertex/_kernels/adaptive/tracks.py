"""One event's tracks with their variances, sorted, from which candidates take theirs away."""

from typing import NamedTuple

import numpy as np

from zvertex._kernels.jit import allocating_step, at, step
from zvertex._kernels.sort import SortSpace, sort_pairs
from zvertex._types import Array, Doubles


class Settings(NamedTuple):
    """docs/tuning.md describes these."""

    min_pt: float
    power: float
    cap: float
    fraction: float
    seed_tracks: float
    reach: float
    halo: float
    window: float
    error_floor: float
    error_scale: float
    resolution_constant: float
    resolution_scattering: float


class Pool(NamedTuple):
    z: Doubles
    pt: Doubles
    variances: Doubles
    weights: Doubles
    rows: Doubles  # where each track is in the input; float64, so that the sort can carry it


@allocating_step
def pool_of(size: int) -> Pool:
    return Pool(np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size))


@step
def is_usable(z: float, pt: float, settings: Settings) -> bool:
    return (abs(z) < np.inf) & (pt > 0) & (pt >= settings.min_pt) & (pt < np.inf)


@step
def variance_of(z_err: Array, row: int, pt: float, settings: Settings) -> float:
    """From the track's error or, where it has no usable one, from the resolution model."""
    error = np.float64(z_err[at(row)]) if len(z_err) else 0.0
    variance = error * error
    if not (error > 0 and error < np.inf):
        variance = settings.resolution_constant**2 + (settings.resolution_scattering / pt) ** 2
    return float(min(max(variance + settings.error_floor**2, 1e-16), 1e16))


@step
def fill(
    pool: Pool, z: Array, pt: Array, z_err: Array, settings: Settings, sorting: SortSpace
) -> int:
    """Sort the usable tracks into the pool and return their number. `z_err` may be empty."""
    n = 0
    for i in range(len(z)):
        pool.z[at(n)], pool.rows[at(n)] = z[i] + 0.0, i
        n += is_usable(z[i], pt[i], settings)
    sort_pairs(pool.z[:n], pool.rows[:n], sorting)
    _gather(pool, n, pt, z_err, settings)
    if _reorder_ties(pool, n, sorting):
        _gather(pool, n, pt, z_err, settings)
    return n


@step
def _gather(pool: Pool, n: int, pt: Array, z_err: Array, settings: Settings) -> None:
    for i in range(n):
        row = int(pool.rows[i])
        momentum = pool.pt[i] = pt[at(row)]
        pool.variances[i] = variance_of(z_err, row, np.float64(momentum), settings)


@step
def _reorder_ties(pool: Pool, n: int, sorting: SortSpace) -> bool:
    """Order tracks of equal z by their own values, so that the input's order leaves no trace."""
    found, start = False, 0
    while start < n - 1:
        stop = start + 1
        while stop < n and pool.z[at(stop)] == pool.z[at(start)]:
            stop += 1
        if stop - start > 1:
            found = True
            for i in range(start, stop):
                pool.weights[i] = pool.pt[i] + pool.variances[i] * np.pi
            sort_pairs(pool.weights[start:stop], pool.rows[start:stop], sorting)
        start = stop
    return found


@step
def peel(pool: Pool, n: int, start: int, stop: int, taken: Doubles) -> int:
    """Remove the tracks from `start` to `stop` whose `taken` is above a half; return the count."""
    for column in (pool.z, pool.pt, pool.variances, pool.weights):
        end = start
        for i in range(stop - start):
            column[at(end)] = column[at(start + i)]
            end += not taken[i] > 0.5
        _slide_down(column[end:n], stop - end)
    return n - (stop - end)


@step
def _slide_down(values: Doubles, distance: int) -> None:
    for i in range(len(values) - distance):
        values[i] = values[at(i + distance)]
