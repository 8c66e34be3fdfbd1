"""One event's tracks with their variances, sorted, from which candidates take theirs away."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, step, whole
from zvertex._jit.instructions import move
from zvertex._kernels.sort import SortSpace, sort_pairs
from zvertex._types import Array, Doubles


class KernelSettings(NamedTuple):
    """docs/reference/adaptive.md describes these."""

    min_pt: float
    power: float
    cap: float
    fraction: float
    seed_tracks: float
    leftmost: bool  # ties="left"
    decisive_lead: float
    reach: float
    halo: float
    window: float
    tuned_window: float  # infinite if there is none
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


@inlined_step
def is_usable(z: float, pt: float, settings: KernelSettings) -> bool:
    return (abs(z) < np.inf) & (pt > 0) & (pt >= settings.min_pt) & (pt < np.inf)


@inlined_step
def variance_of(error: float, pt: float, settings: KernelSettings) -> float:
    """From the track's error or, where it has no usable one, from the resolution model."""
    scattering = settings.resolution_scattering / pt
    modelled = settings.resolution_constant * settings.resolution_constant + scattering * scattering
    variance = error * error if (error > 0) & (error < np.inf) else modelled
    return min(max(variance + settings.error_floor * settings.error_floor, 1e-16), 1e16)


@step
def fill(
    pool: Pool, z: Array, pt: Array, z_err: Array, settings: KernelSettings, sorting: SortSpace
) -> int:
    """Sort the usable tracks into the pool and return their number. `z_err` may be empty."""
    n = whole(0)
    for i in range(len(z)):
        pool.z[at(n)], pool.rows[at(n)] = z[i] + 0.0, i
        n += is_usable(z[i], pt[i], settings)
    sort_pairs(pool.z[:n], pool.rows[:n], sorting)
    _gather(pool, n, pt, z_err, settings)
    if _reorder_ties(pool, n, sorting):
        _gather(pool, n, pt, z_err, settings)
    return int(n)


@step
def _gather(pool: Pool, n: int, pt: Array, z_err: Array, settings: KernelSettings) -> None:
    for i in range(n):
        row = int(pool.rows[i])
        pool.pt[i], pool.variances[i] = pt[at(row)], z_err[at(row)] if len(z_err) else 0.0
    for i in range(n):
        pool.variances[i] = variance_of(pool.variances[i], pool.pt[i], settings)


@step
def _reorder_ties(pool: Pool, n: int, sorting: SortSpace) -> bool:
    """Order tracks of equal z by their own values, so that the input's order leaves no trace."""
    found, start = False, 0
    for i in range(n - 1):
        found |= pool.z[i] == pool.z[i + 1]
    while found and start < n - 1:
        stop = start + 1
        while stop < n and pool.z[at(stop)] == pool.z[at(start)]:
            stop += 1
        if stop - start > 1:
            for i in range(start, stop):
                pool.weights[i] = pool.pt[i] + pool.variances[i] * np.pi
            sort_pairs(pool.weights[start:stop], pool.rows[start:stop], sorting)
        start = stop
    return found


@step
def peel(pool: Pool, n: int, start: int, stop: int, taken: Doubles) -> int:
    """Remove the tracks from `start` to `stop` whose `taken` is above a half; return the count."""
    end = start
    for i in range(start, stop):
        pool.z[at(end)], pool.variances[at(end)] = pool.z[at(i)], pool.variances[at(i)]
        pool.pt[at(end)], pool.weights[at(end)] = pool.pt[at(i)], pool.weights[at(i)]
        end += not taken[at(i - start)] > 0.5
    for column in (pool.z, pool.pt, pool.variances, pool.weights):
        move(column, stop, end, n - stop)
    return n - (stop - end)
