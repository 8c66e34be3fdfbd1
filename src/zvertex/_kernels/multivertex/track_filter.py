"""The track filter: one event's usable tracks in order of z, with what each says about a vertex."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, step, whole
from zvertex._jit.simd import (
    BLOCK,
    clip,
    cosine,
    count,
    exp,
    fabs,
    load,
    maximum,
    store,
    where,
)
from zvertex._kernels.multivertex.event_data import (
    FAR,
    KernelSettings,
    Summary,
    T,
    TrackParameters,
)
from zvertex._kernels.multivertex.track_model import (
    GREATEST_ERROR,
    LEAST_ERROR,
    set_densities,
    set_errors,
    spread_of,
)
from zvertex._kernels.sort import SortSpace, sort_pairs
from zvertex._types import Array, Doubles

_LIMIT = 1e6  # mm, GeV and rad: beyond it a value is not a measurement
_MAX_ETA = 8.0  # nor is a greater |η|
_NEAR = 1e3  # mm: up to here float32 resolves 0.1 µm
_HASH = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_LEAST_PT = 1e-3  # GeV: float32 has room for its powers
TYPICAL_COSH = 2.5  # of η, for tracks without one: high, since too small an error splits a vertex
_LEAST_REACH = 6.0  # typical z errors: a vertex must see its own tails
_COARSE_ERROR = 0.2  # mm: the networks have seen few events with a greater typical error
_TRACKS_IN_REACH = 40.0  # on each side, in a crowd: this bounds the time per track
_LEAST_CROWD = 10  # reaches: if half of the tracks lie closer, they may be one collision's

_PARAMETER_ROWS = tuple(getattr(T, name) for name in TrackParameters._fields)


class Sorter(NamedTuple):
    keys: Doubles
    values: Doubles
    space: SortSpace


@step
def filter_tracks(
    z: Doubles,
    pt: Doubles,
    parameters: TrackParameters,
    entries: tuple[int, int],
    settings: KernelSettings,
    tracks: Array,
    sources: Doubles,
    sorter: Sorter,
) -> Summary:
    """Fill `tracks` from a range of the inputs, and `sources` with the place of each in them."""
    keys, sorting = sorter.keys, sorter.space
    n = whole(0)
    for i in range(*entries):
        keys[at(n)], sources[at(n)], own = z[at(i)] + 0.0, i, pt[at(i)]
        n += (abs(z[at(i)]) < np.inf) & (own > 0) & (own >= settings.min_pt) & (own < np.inf)
    sort_pairs(keys[:n], sources[:n], sorting)
    origin = keys[n // 2] if n and abs(keys[n // 2]) > _NEAR else 0.0
    if n and max(origin - keys[0], keys[n - 1] - origin) > _LIMIT:
        n = _drop_remote(keys[:n], sources, origin)
    if _has_ties(keys[:n]):
        _order_ties(pt, parameters, keys[:n], sources[:n], sorting)
        n = _drop_copies(z, parameters.phi, keys[:n], sources)
    for i in range(n):
        source = at(whole(sources[i]))
        tracks[T.z, i], tracks[T.pt, i] = z[source] - origin, pt[source]
    _gather(parameters, sources[:n], tracks)
    n_directed, n_with_d0 = _clean(tracks, n, settings.track_error_scale)
    errors = set_errors(tracks, n, settings)
    spread = spread_of(tracks, n, n_with_d0, settings.beam_width)
    displaced = set_densities(tracks, n, spread, settings.displaced_significance)
    typical = math.exp(errors.mean_log)
    reach = max(_reach_in_crowd(tracks, n, settings.reach), _LEAST_REACH * typical)
    means = (errors, spread, max(typical / _COARSE_ERROR, 1.0), displaced)
    return Summary(n, origin, 2 * n_directed > n, spread.is_used, *means, reach)


@step
def _drop_remote(keys: Doubles, sources: Doubles, origin: float) -> int:
    n = whole(0)
    for i in range(len(keys)):
        keys[n], sources[n] = keys[i], sources[i]
        n += abs(keys[i] - origin) <= _LIMIT
    return int(n)


@step
def _reach_in_crowd(tracks: Array, n: int, reach: float) -> float:
    """Where vertices lie dense, far tracks belong to nearer ones, and need not be looked at."""
    middle_half = tracks[T.z, 3 * n // 4] - tracks[T.z, n // 4]
    if middle_half > _LEAST_CROWD * reach:
        return float(min(reach, _TRACKS_IN_REACH * 2 * middle_half / n))
    return reach


@step
def _has_ties(keys: Doubles) -> bool:
    found = False
    for i in range(len(keys) - 1):
        found |= keys[i] == keys[i + 1]
    return found


@step
def _drop_copies(z: Doubles, phi: Array, hashes: Doubles, sources: Doubles) -> int:
    """Keep one of the tracks that agree in everything. Without φ they may do so by chance."""
    n = whole(1)
    for i in range(1, len(hashes)):
        source, before = whole(sources[i]), whole(sources[n - 1])
        is_copy = hashes[i] == hashes[i - 1] and z[source] == z[before]
        sources[n] = source
        n += not (is_copy and len(phi) > 0 and abs(phi[source]) < _LIMIT)
    return int(n)


@step
def _order_ties(
    pt: Doubles, parameters: TrackParameters, keys: Doubles, sources: Doubles, sorting: SortSpace
) -> None:
    """Order tracks of equal z by a hash of their values, so that their order leaves no trace."""
    n, start = len(keys), whole(0)
    while start < n - 1:
        stop = start + 1
        while stop < n and keys[at(stop)] == keys[at(start)]:
            stop += 1
        if stop - start > 1:
            for i in range(start, stop):
                digest = np.float64(pt[int(sources[i])]).view(np.uint64) * _HASH
                for values in parameters:
                    if len(values):
                        bits = np.float32(values[int(sources[i])]).view(np.uint32)
                        digest = (digest ^ np.uint64(bits)) * _HASH
                keys[i] = digest
            sort_pairs(keys[start:stop], sources[start:stop], sorting)
        start = stop


@step
def _gather(parameters: TrackParameters, sources: Doubles, tracks: Array) -> None:
    n = len(sources)
    for column in range(len(parameters)):
        values, row = parameters[column], _PARAMETER_ROWS[column]
        if len(values):
            for i in range(n):
                tracks[row, i] = values[at(whole(sources[i]))]
        else:
            for i in range(0, n, BLOCK):
                store(tracks, row, i, np.nan)
        store(tracks, row, n, np.nan)
    store(tracks, T.z, n, FAR)
    store(tracks, T.pt, n, 0.0)


@step
def _clean(tracks: Array, n: int, error_scale: float) -> tuple[int, int]:
    """Make missing values harmless. Count directions and d0s."""
    n_directed = n_with_d0 = 0
    for i in range(0, n, BLOCK):
        eta, phi = load(tracks, T.eta, i), load(tracks, T.phi, i)
        has_eta = fabs(eta) < _MAX_ETA
        directed, eta = has_eta & (fabs(phi) < _LIMIT), where(has_eta, eta, 0.0)
        cos = where(directed, cosine(phi), 0.0)
        sin = where(directed, cosine(phi - math.pi / 2), 0.0)
        growth = exp(eta)
        store(tracks, T.eta, i, eta)
        store(tracks, T.cos, i, cos)
        store(tracks, T.sin, i, sin)
        sinh = 0.5 * (growth - 1.0 / growth)
        store(tracks, T.sinh, i, sinh)
        store(tracks, T.cosh2, i, where(has_eta, 1.0 + sinh * sinh, TYPICAL_COSH**2))
        store(tracks, T.pt, i, clip(load(tracks, T.pt, i), _LEAST_PT, _LIMIT))
        charge = load(tracks, T.charge, i)
        store(tracks, T.charge, i, where(charge > 0.0, 1.0, where(charge < 0.0, -1.0, 0.0)))

        d0, error = load(tracks, T.d0, i), load(tracks, T.d0_err, i) * error_scale
        measured = (fabs(d0) < _LIMIT) & (error > 0.0) & (error < GREATEST_ERROR)
        error = maximum(error, LEAST_ERROR)
        store(tracks, T.d0, i, where(measured, d0, 0.0))
        store(tracks, T.d0_weight, i, where(measured, 1.0 / (error * error), 0.0))
        n_directed += count(directed)
        n_with_d0 += count(measured)
    return n_directed, n_with_d0
