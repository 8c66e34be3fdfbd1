"""The track filter: one event's usable tracks in order of z, with what each says about a vertex."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, step, whole
from zvertex._jit.simd import (
    BLOCK,
    arange,
    broadcast,
    clip,
    cosine,
    count,
    exp,
    fabs,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import (
    DOF,
    FAR,
    KernelSettings,
    Summary,
    T,
    TrackParameters,
)
from zvertex._kernels.sort import SortSpace, sort_pairs
from zvertex._types import Array, Doubles

_PEAK = math.gamma((DOF + 1) / 2) / (math.gamma(DOF / 2) * math.sqrt(math.pi))
_LIMIT = 1e6  # mm, GeV and rad: beyond it a value is not a measurement
_MAX_ETA = 8.0  # nor is a greater |η|
_NEAR = 1e3  # mm: up to here float32 resolves 0.1 µm
_HASH = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
# float32 has room for the powers of these.
_LEAST_ERROR, _GREATEST_ERROR = 1e-3, 1e3  # mm
_LEAST_PT, _MAX_D0, _MAX_D0_CHI2 = 1e-3, 100.0, 1e4  # GeV, mm, 1
TYPICAL_COSH = 2.5  # of η, for tracks without one: high, since too small an error splits a vertex
_LEAST_ODDS, _ODDS_WITHOUT_D0 = 0.005, 0.04  # against being primary: some decays point back
_SHARED_SCATTERING = 0.1  # z's variance grows by this share per unit of d0's χ²
_FLIGHT_SHARE = 0.5  # of (d0 cosh η)², which a decay product adds to z's variance
_STRAY_PRIMARIES = 0.01  # the share of primary tracks that fit no vertex
_LEAST_REACH = 6.0  # typical z errors: a vertex must see its own tails
_COARSE_ERROR = 0.2  # mm: the networks have seen few events with a greater typical error
_TRACKS_IN_REACH = 40.0  # on each side, in a crowd: this bounds the time per track
_LEAST_CROWD = 10  # reaches: if half of the tracks lie closer, they may be one collision's
_COMPATIBLE_CHI2, _NEAR_CHI2 = 9.0, 100.0  # of d0: beyond 3σ it is no longer scattering
_LEAST_COMPATIBLE = 0.4  # share of tracks; even a top pair's decays leave more
_LEAST_OF_NEAR = 0.75  # decay products are mostly far off, but errors that are too small are not
_COUNT_MARGIN = 1.5  # standard deviations by which that count may fall short
_SHIFT_CHI2 = 12.0  # of the beam's fitted position: 3.5σ
_DAMPING, _LEAST_WEIGHT = 1e-5, 1e-12  # share, and 1 / mm²: for tracks that all point one way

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
) -> tuple[Summary, bool]:
    """Fill `tracks` from a range of the inputs, and `sources` with the place of each in them.

    Also tells whether their d0 contradicts a beam on the axis.
    """
    keys, sorting = sorter.keys, sorter.space
    n = whole(0)
    for i in range(*entries):
        keys[at(n)], sources[at(n)], own = z[at(i)] + 0.0, i, pt[at(i)]
        n += (abs(z[at(i)]) < np.inf) & (own > 0) & (own >= settings.min_pt) & (own < np.inf)
    sort_pairs(keys[:n], sources[:n], sorting)
    origin = keys[n // 2] if n and abs(keys[n // 2]) > _NEAR else 0.0
    if n and max(origin - keys[0], keys[n - 1] - origin) > _LIMIT:
        n = _drop_remote(keys[:n], sources, origin)
    _order_ties(pt, parameters, keys[:n], sources[:n], sorting)
    for i in range(n):
        source = at(whole(sources[i]))
        tracks[T.z, i], tracks[T.pt, i] = z[source] - origin, pt[source]
    _gather(parameters, sources[:n], tracks)
    n_directed, n_with_d0 = _clean(tracks, n, settings.track_error_scale)
    misses_beam = n_with_d0 > 0 and _misses_beam(tracks, n, n_with_d0, settings.beam_width)
    has_d0 = 2 * n_with_d0 > n and not misses_beam
    modelled, log_error, displaced = _set_densities(tracks, n, has_d0, settings)
    reach = max(_reach_in_crowd(tracks, n, settings.reach), _LEAST_REACH * math.exp(log_error))
    coarseness = max(math.exp(log_error) / _COARSE_ERROR, 1.0)
    for i in range(0, n * (coarseness > 1), BLOCK):
        store(tracks, T.background, i, load(tracks, T.background, i) / coarseness)
    means = (modelled, log_error, coarseness, displaced)
    return Summary(n, origin, 2 * n_directed > n, has_d0, *means, reach), misses_beam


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
def _order_ties(
    pt: Doubles, parameters: TrackParameters, keys: Doubles, sources: Doubles, sorting: SortSpace
) -> None:
    """Order tracks of equal z by a hash of their values, so that their order leaves no trace."""
    n, start, found = len(keys), whole(0), False
    for i in range(n - 1):
        found |= keys[i] == keys[i + 1]
    while found and start < n - 1:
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
        measured = (fabs(d0) < _LIMIT) & (error > 0.0) & (error < _GREATEST_ERROR)
        error = maximum(error, _LEAST_ERROR)
        store(tracks, T.d0, i, where(measured, d0, 0.0))
        store(tracks, T.d0_weight, i, where(measured, 1.0 / (error * error), 0.0))
        n_directed += count(directed)
        n_with_d0 += count(measured)
    return n_directed, n_with_d0


@step
def _set_densities(
    tracks: Array, n: int, has_d0: bool, settings: KernelSettings
) -> tuple[float, float, float]:
    """Set each track's density. Return the means that `Summary` has."""
    n_measured = 0
    log_errors = excesses = displaced = broadcast(0.0)
    width2 = settings.beam_width * settings.beam_width
    for i in range(0, n, BLOCK):
        exists = arange(i) < n
        sinh, cos, sin = load(tracks, T.sinh, i), load(tracks, T.cos, i), load(tracks, T.sin, i)
        directed = cos * cos + sin * sin > 0.5
        cosh2 = load(tracks, T.cosh2, i)
        error = load(tracks, T.z_err, i) * settings.track_error_scale
        measured = (error > 0.0) & (error < np.inf)
        scattering = settings.resolution_scattering / load(tracks, T.pt, i)
        cosh3 = cosh2 * sqrt(cosh2)
        modelled = settings.resolution_constant**2 + scattering * scattering * cosh3
        variance = where(measured, error * error, modelled) + settings.error_floor**2
        variance += where(directed, 0.0, width2)  # no fit of x and y can take it out
        variance = clip(variance, _LEAST_ERROR**2, _GREATEST_ERROR**2)
        store(tracks, T.z_err, i, sqrt(variance))
        n_measured += count(measured)
        log_errors += where(exists, 0.5 * log(variance), 0.0)
        excess = 0.5 * log(variance / where(directed, cosh3, 1.0))
        excesses += where(exists, excess, 0.0)
        store(tracks, T.error_excess, i, excess)

        d0, weight = load(tracks, T.d0, i), load(tracks, T.d0_weight, i) * np.float32(has_d0)
        store(tracks, T.d0_weight, i, weight)
        chi2 = minimum(d0 * d0 * weight / (1.0 + width2 * weight), _MAX_D0_CHI2)
        store(tracks, T.d0_chi2, i, chi2)
        odds = chi2 * (1 / settings.displaced_significance**2)
        odds = where(weight > 0.0, _LEAST_ODDS + odds * odds * odds, _ODDS_WITHOUT_D0)
        primary = 1.0 / (1.0 + odds)
        displaced += where(exists, 1.0 - primary, 0.0)
        store(tracks, T.primary, i, where(exists, primary, 0.0))

        # Scattering that widens d0 widens z too, and a decay moves both by like amounts.
        widening = 1.0 + _SHARED_SCATTERING * (minimum(chi2, _COMPATIBLE_CHI2) - 1.0)
        variance = variance * where(weight > 0.0, widening, 1.0) + width2 * sinh * sinh
        flight = where(weight > 0.0, minimum(d0 * d0, _MAX_D0**2), 0.0)
        variance += _FLIGHT_SHARE * (1.0 - primary) * flight * cosh2
        stiffness = 1.0 / (DOF * variance)
        store(tracks, T.stiffness, i, stiffness)
        store(tracks, T.height, i, where(exists, _PEAK * sqrt(stiffness), 0.0))
        store(tracks, T.background, i, settings.background * (1.0 - primary + _STRAY_PRIMARIES))
    usual = total(excesses) / max(n, 1)
    for i in range(0, n, BLOCK):
        store(tracks, T.error_excess, i, load(tracks, T.error_excess, i) - usual)
    each = 1 / max(n, 1)
    return 1 - n_measured * each, total(log_errors) * each, total(displaced) * each


@step
def _misses_beam(tracks: Array, n: int, n_with_d0: int, width: float) -> bool:
    """Whether d0 contradicts a beam on the axis, by one step of a robust fit of its x and y."""
    ss = sc = cc = sd = cd = broadcast(0.0)
    n_compatible = n_near = 0
    for i in range(0, n, BLOCK):
        cos, sin = load(tracks, T.cos, i), load(tracks, T.sin, i)
        d0, weight = load(tracks, T.d0, i), load(tracks, T.d0_weight, i)
        weight = weight / (1.0 + width * width * weight)
        chi2 = d0 * d0 * weight
        n_compatible += count((chi2 < _COMPATIBLE_CHI2) & (weight > 0.0))
        n_near += count((chi2 < _NEAR_CHI2) & (weight > 0.0))
        weight = weight / (1.0 + chi2 * (1 / _COMPATIBLE_CHI2))
        ss += weight * sin * sin
        sc += weight * sin * cos
        cc += weight * cos * cos
        sd += weight * sin * d0
        cd += weight * cos * d0
    xx, xy, yy = total(ss) + 0.0, -total(sc) + 0.0, total(cc) + 0.0
    damping = _DAMPING * (xx + yy) + _LEAST_WEIGHT
    xx, yy = xx + damping, yy + damping
    pull_x, pull_y, determinant = -total(sd), total(cd), xx * yy - xy * xy
    x, y = (yy * pull_x - xy * pull_y) / determinant, (xx * pull_y - xy * pull_x) / determinant
    # One collision can hold most of the tracks, and lies anywhere within the beam's width.
    is_shifted = x * x + y * y > _SHIFT_CHI2 * ((xx + yy) / determinant + width * width)
    of_near = _LEAST_OF_NEAR * n_near - _COUNT_MARGIN * n_near**0.5
    return bool(is_shifted or n_compatible < max(_LEAST_COMPATIBLE * n_with_d0, of_near))
