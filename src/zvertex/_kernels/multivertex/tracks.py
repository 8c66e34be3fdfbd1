"""The track filter: one event's usable tracks in order of z, with what each says about a vertex."""

import math

import numpy as np

from zvertex._kernels.jit import at, step, whole
from zvertex._kernels.multivertex.beam import BeamCheck, check_beam
from zvertex._kernels.multivertex.functions import clipped, cosine, exp, log
from zvertex._kernels.multivertex.lanes import (
    LANES,
    count,
    counting_from,
    greater,
    lesser,
    load,
    magnitude,
    root,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.tables import FAR, Event, Inputs, Settings, T
from zvertex._kernels.sort import SortSpace, sort_pairs
from zvertex._types import Array, Doubles

DOF = 7.0  # of the Student-t that describes a track's residuals
_PEAK = math.gamma((DOF + 1) / 2) / (math.gamma(DOF / 2) * math.sqrt(math.pi))
_LIMIT = 1e6  # mm, GeV and rad: beyond it a value is not a measurement
_NEAR = 1e3  # mm: up to here float32 resolves 0.1 µm
_STIR = np.uint64(0x9E3779B97F4A7C15)
_MAX_ETA = 8.0
_LEAST_ERROR, _GREATEST_ERROR = 1e-3, 1e3  # mm: float32 has room for the powers of these
TYPICAL_COSH = 2.5  # of η, for tracks without one: high, since too small an error splits a vertex
_LEAST_ODDS, _ODDS_WITHOUT_D0 = 0.005, 0.04  # against being primary
_SHARED_SCATTERING = 0.1  # z's variance grows by this share per unit of d0's χ²
_FLIGHT_SHARE = 0.5  # of (d0 cosh η)², which a decay product adds to z's variance
_STRAY_PRIMARIES = 0.01
_LEAST_REACH = 6.0  # in typical z errors
_COARSE_ERROR = 0.2  # mm
_TRACKS_IN_REACH = 40.0


@step
def filter_tracks(
    z: Doubles,
    pt: Doubles,
    inputs: Inputs,
    start: int,
    stop: int,
    beam_x: float,
    beam_y: float,
    settings: Settings,
    tracks: Array,
    keys: Doubles,
    sources: Doubles,
    sorting: SortSpace,
) -> tuple[Event, BeamCheck]:
    """Fill `tracks`, and `sources` with the place of each in the inputs."""
    n = whole(0)
    for i in range(start, stop):
        keys[at(n)], sources[at(n)], own = z[at(i)] + 0.0, i, pt[at(i)]
        n += (abs(z[at(i)]) < np.inf) & (own > 0) & (own >= settings.min_pt) & (own < np.inf)
    sort_pairs(keys[:n], sources[:n], sorting)
    origin = keys[n // 2] if n and abs(keys[n // 2]) > _NEAR else 0.0
    if n and max(origin - keys[0], keys[n - 1] - origin) > _LIMIT:
        n = _drop_remote(keys[:n], sources, origin)
    _order_ties(pt, inputs, keys[:n], sources[:n], sorting)
    for i in range(n):
        source = at(whole(sources[i]))
        tracks[T.z, i], tracks[T.pt, i] = z[source] - origin, pt[source]
    _gather(inputs, sources[:n], tracks)
    n_directed, n_with_d0 = _clean(tracks, n, beam_x, beam_y, settings.track_error_scale)
    beam = check_beam(tracks, n, n_with_d0, settings.beam_width)
    if (beam_x != 0 or beam_y != 0) and n_directed > 0 and not beam.is_wrong:
        _move_to_beam(tracks, n, beam_x, beam_y, keys, sources, sorting)
    has_d0 = 2 * n_with_d0 > n and not beam.is_wrong
    modelled, log_error, displaced = _weigh(tracks, n, has_d0, settings)
    reach = max(_reach_in_crowd(tracks, n, settings.reach), _LEAST_REACH * math.exp(log_error))
    coarseness = max(math.exp(log_error) / _COARSE_ERROR, 1.0)
    for i in range(0, n * (coarseness > 1), LANES):
        store(tracks, T.background, i, load(tracks, T.background, i) / coarseness)
    has_angles = 2 * n_directed > n
    return Event(
        n, origin, has_angles, has_d0, modelled, log_error, coarseness, displaced, reach
    ), beam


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
    if middle_half > 10 * reach:  # or else the crowd may be one collision's
        return float(min(reach, _TRACKS_IN_REACH * 2 * middle_half / n))
    return reach


@step
def _order_ties(
    pt: Doubles, inputs: Inputs, keys: Doubles, sources: Doubles, sorting: SortSpace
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
                digest = np.float64(pt[int(sources[i])]).view(np.uint64) * _STIR
                for row in range(len(inputs)):
                    if len(inputs[row]):
                        bits = np.float32(inputs[row][int(sources[i])]).view(np.uint32)
                        digest = (digest ^ np.uint64(bits)) * _STIR
                keys[i] = digest
            sort_pairs(keys[start:stop], sources[start:stop], sorting)
        start = stop


@step
def _gather(inputs: Inputs, sources: Doubles, tracks: Array) -> None:
    n = len(sources)
    for row in range(len(inputs)):
        values = inputs[row]
        if len(values):
            for i in range(n):
                tracks[row, i] = values[at(whole(sources[i]))]
        else:
            for i in range(0, n, LANES):
                store(tracks, row, i, np.nan)
        store(tracks, row, n, np.nan)
    store(tracks, T.z, n, FAR)
    store(tracks, T.pt, n, 0.0)


@step
def _clean(
    tracks: Array, n: int, beam_x: float, beam_y: float, error_scale: float
) -> tuple[int, int]:
    """Make missing values harmless and measure d0 from the beam. Count directions and d0s."""
    n_directed = n_with_d0 = 0
    for i in range(0, n, LANES):
        eta, phi = load(tracks, T.eta, i), load(tracks, T.phi, i)
        has_eta = magnitude(eta) < _MAX_ETA
        directed, eta = has_eta & (magnitude(phi) < _LIMIT), where(has_eta, eta, 0.0)
        cos = where(directed, cosine(phi), 0.0)
        sin = where(directed, cosine(phi - math.pi / 2), 0.0)
        growth = exp(eta)
        store(tracks, T.eta, i, eta)
        store(tracks, T.cos, i, cos)
        store(tracks, T.sin, i, sin)
        sinh = 0.5 * (growth - 1.0 / growth)
        store(tracks, T.sinh, i, sinh)
        store(tracks, T.cosh2, i, where(has_eta, 1.0 + sinh * sinh, TYPICAL_COSH**2))
        store(tracks, T.pt, i, clipped(load(tracks, T.pt, i), 1e-3, _LIMIT))
        charge = load(tracks, T.charge, i)
        store(tracks, T.charge, i, where(charge > 0.0, 1.0, where(charge < 0.0, -1.0, 0.0)))

        d0, error = load(tracks, T.d0, i), load(tracks, T.d0_err, i) * error_scale
        measured = (magnitude(d0) < _LIMIT) & (error > 0.0) & (error < _GREATEST_ERROR)
        if beam_x != 0 or beam_y != 0:
            measured = measured & directed
        error = greater(error, _LEAST_ERROR)
        store(tracks, T.d0, i, where(measured, d0 - (beam_y * cos - beam_x * sin), 0.0))
        store(tracks, T.d0_weight, i, where(measured, 1.0 / (error * error), 0.0))
        n_directed += count(directed)
        n_with_d0 += count(measured)
    return n_directed, n_with_d0


@step
def _move_to_beam(
    tracks: Array,
    n: int,
    beam_x: float,
    beam_y: float,
    keys: Doubles,
    sources: Doubles,
    sorting: SortSpace,
) -> None:
    """Take each z at the closest approach to the beam, and restore the order."""
    # `sources` is needed for the sort, and a row of float32 holds only a place within the event.
    first = np.inf
    for i in range(n):
        first = min(first, sources[i])
    for i in range(n):
        along = beam_x * tracks[T.cos, i] + beam_y * tracks[T.sin, i]
        tracks[T.z, i] += along * tracks[T.sinh, i]
        tracks[T.d0_chi2, i] = sources[i] - first
        keys[i], sources[i] = tracks[T.z, i], i
    sort_pairs(keys[:n], sources[:n], sorting)
    for row in range(T.d0_chi2 + 1):
        for i in range(0, n, LANES):
            store(tracks, T.scratch, i, load(tracks, row, i))
        for i in range(n):
            tracks[row, i] = tracks[T.scratch, at(whole(sources[i]))]
    for i in range(n):
        sources[i] = first + tracks[T.d0_chi2, i]


@step
def _weigh(tracks: Array, n: int, has_d0: bool, settings: Settings) -> tuple[float, float, float]:
    """Set each track's density. Return the means that `Event` has."""
    n_measured = 0
    log_errors = excesses = displaced = spread(0.0)
    width2 = settings.beam_width * settings.beam_width
    for i in range(0, n, LANES):
        exists = counting_from(i) < n
        sinh, cos, sin = load(tracks, T.sinh, i), load(tracks, T.cos, i), load(tracks, T.sin, i)
        directed = cos * cos + sin * sin > 0.5
        cosh2 = load(tracks, T.cosh2, i)
        error = load(tracks, T.z_err, i) * settings.track_error_scale
        measured = (error > 0.0) & (error < np.inf)
        scattering = settings.resolution_scattering / load(tracks, T.pt, i)
        cosh3 = cosh2 * root(cosh2)
        modelled = settings.resolution_constant**2 + scattering * scattering * cosh3
        variance = where(measured, error * error, modelled) + settings.error_floor**2
        variance += where(directed, 0.0, width2)  # no fit of x and y can take it out
        variance = clipped(variance, _LEAST_ERROR**2, _GREATEST_ERROR**2)
        store(tracks, T.z_err, i, root(variance))
        n_measured += count(measured)
        log_errors += where(exists, 0.5 * log(variance), 0.0)
        excess = 0.5 * log(variance / where(directed, cosh3, 1.0))
        excesses += where(exists, excess, 0.0)
        store(tracks, T.error_excess, i, excess)

        d0, weight = load(tracks, T.d0, i), load(tracks, T.d0_weight, i) * np.float32(has_d0)
        store(tracks, T.d0_weight, i, weight)
        chi2 = lesser(d0 * d0 * weight / (1.0 + width2 * weight), 1e4)
        store(tracks, T.d0_chi2, i, chi2)
        odds = chi2 * (1 / settings.displaced_significance**2)
        odds = where(weight > 0.0, _LEAST_ODDS + odds * odds * odds, _ODDS_WITHOUT_D0)
        primary = 1.0 / (1.0 + odds)
        displaced += where(exists, 1.0 - primary, 0.0)
        store(tracks, T.primary, i, where(exists, primary, 0.0))

        # Scattering that widens d0 widens z too, and a decay moves both by like amounts.
        widening = where(weight > 0.0, 1.0 + _SHARED_SCATTERING * (lesser(chi2, 9.0) - 1.0), 1.0)
        variance = variance * widening + width2 * sinh * sinh
        flight = where(weight > 0.0, lesser(d0 * d0, 1e4), 0.0)
        variance += _FLIGHT_SHARE * (1.0 - primary) * flight * cosh2
        stiffness = 1.0 / (DOF * variance)
        store(tracks, T.stiffness, i, stiffness)
        store(tracks, T.height, i, where(exists, _PEAK * root(stiffness), 0.0))
        store(tracks, T.background, i, settings.background * (1.0 - primary + _STRAY_PRIMARIES))
    usual = total(excesses) / max(n, 1)
    for i in range(0, n, LANES):
        store(tracks, T.error_excess, i, load(tracks, T.error_excess, i) - usual)
    each = 1 / max(n, 1)
    return 1 - n_measured * each, total(log_errors) * each, total(displaced) * each
