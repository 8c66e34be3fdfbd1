"""What each track says: its error, its density about a vertex, and its density without one."""

import math

import numpy as np

from zvertex._jit import inlined_step, step
from zvertex._jit.simd import (
    BLOCK,
    Block,
    arange,
    broadcast,
    clip,
    count,
    exp,
    fabs,
    load,
    log,
    minimum,
    sqrt,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import DOF, Errors, KernelSettings, Spread, Summary, T
from zvertex._types import Array

# float32 has room for the powers of these.
LEAST_ERROR, GREATEST_ERROR = 1e-3, 1e3  # mm
_MAX_D0, _MAX_D0_CHI2 = 100.0, 1e4  # mm, 1
_PEAK = math.gamma((DOF + 1) / 2) / (math.gamma(DOF / 2) * math.sqrt(math.pi))

_KNEE_PT = 2.0  # GeV, times (cosh η)^0.75: about there, scattering stops dominating an error
_USUAL_ETA_SLOPE, _USUAL_PT_SLOPE = 1.0, 1.0  # of ln(error), where few tracks cannot tell
_SLOPE_PRIOR = 0.3  # their weight: that of about three tracks
# An error has collapsed if its logarithm is this far below the trend, plus so many of its scatter.
_COLLAPSED, _COLLAPSED_SCATTERS = 1.0, 2.0

_WIDE_PULL = 5.0  # d0 pulls up to about this are counted as a primary track's
_USUAL_PULLS, _PULLS_PRIOR = 1.1, 30.0  # the width that tails give to right errors, and in tracks
# Wider pulls are put down first to the beam, then to the errors too, and at last to a wrong frame.
_NARROW_PULLS, _BEARABLE_PULLS, _MAX_PULLS = 1.2, 1.35, 2.5
_WIDE_BEAM = 0.03  # mm: that of the LHC's weakly focused collision points
_LEAST_COMPATIBLE = 0.4  # the share of d0 within 3σ; even a top pair's decays leave more

_LEAST_ODDS, _ODDS_WITHOUT_D0 = 0.005, 0.04  # against being primary: some decays point back
_SHARED_SCATTERING, _SCATTERED_CHI2 = 0.1, 9.0  # z's variance grows by this per unit of d0's χ²
_FLIGHT_SHARE = 0.5  # of (d0 cosh η)², which a decay product adds to z's variance
_STRAY_PRIMARIES = 0.01  # the share of primary tracks that fit no vertex
# Decay products and the tails of errors lie about their collision in a Cauchy distribution.
_HALO, _HALO_OF_PRIMARIES, _HALO_OF_DISPLACED = 0.5, 0.005, 0.2  # mm, and shares of its tracks
_OCTAVE = 2**0.5 - 2**-0.5  # the k-th neighbour stands for this many tracks times k
_FARTHEST = 1e6  # mm, and χ²: float32 has room for its fourth power


@step
def set_errors(tracks: Array, n: int, settings: KernelSettings) -> Errors:
    """Set each track's z error, and how it compares with those of the event's other tracks."""
    n_measured, width2 = 0, settings.beam_width * settings.beam_width
    u = v = y = uu = uv = vv = uy = vy = yy = broadcast(0.0)
    for i in range(0, n, BLOCK):
        exists, cosh2 = where(arange(i) < n, 1.0, 0.0), load(tracks, T.cosh2, i)
        error = load(tracks, T.z_err, i) * settings.track_error_scale
        measured, inverse_pt = (error > 0.0) & (error < np.inf), 1.0 / load(tracks, T.pt, i)
        scattering = settings.resolution_scattering * inverse_pt
        modelled = settings.resolution_constant**2 + scattering * scattering * cosh2 * sqrt(cosh2)
        variance = where(measured, error * error, modelled) + settings.error_floor**2
        variance += (1.0 - _is_directed(tracks, i)) * width2  # no fit of x and y can take it out
        variance = clip(variance, LEAST_ERROR**2, GREATEST_ERROR**2)
        n_measured += count(measured)
        log_error, log_cosh = 0.5 * exists * log(variance), 0.5 * exists * log(cosh2)
        knee2 = _KNEE_PT**2 * cosh2 / sqrt(sqrt(cosh2))
        softness = where(exists > 0.0, 0.5 * log(1.0 + knee2 * inverse_pt * inverse_pt), 0.0)
        # A hard track may be far better than the soft ones suggest, but none measures to 1 µm.
        leeway = _COLLAPSED + 0.5 * log(1.0 + 1.0 / (_KNEE_PT**2 * inverse_pt * inverse_pt))
        store(tracks, T.collapse, i, where(measured & (error < LEAST_ERROR), 0.0, leeway))
        store(tracks, T.z_err, i, sqrt(variance))
        store(tracks, T.log_error, i, log_error)
        store(tracks, T.log_cosh, i, log_cosh)
        store(tracks, T.softness, i, softness)
        u, v, y = u + log_cosh, v + softness, y + log_error
        uu, uv, vv = uu + log_cosh * log_cosh, uv + log_cosh * softness, vv + softness * softness
        uy, vy, yy = (
            uy + log_cosh * log_error,
            vy + softness * log_error,
            yy + log_error * log_error,
        )

    # The trend: ln(error) as a linear function of ln(cosh η) and of the softness.
    each = 1 / max(n, 1)
    mean_u, mean_v, mean_y = total(u) * each, total(v) * each, total(y) * each
    a, c = total(uu) - n * mean_u * mean_u, total(vv) - n * mean_v * mean_v
    b = total(uv) - n * mean_u * mean_v
    p, q = total(uy) - n * mean_u * mean_y, total(vy) - n * mean_v * mean_y
    held_a, held_c = a + _SLOPE_PRIOR, c + _SLOPE_PRIOR
    held_p, held_q = p + _SLOPE_PRIOR * _USUAL_ETA_SLOPE, q + _SLOPE_PRIOR * _USUAL_PT_SLOPE
    scale = 1 / (held_a * held_c - b * b)
    by_u, by_v = (held_c * held_p - b * held_q) * scale, (held_a * held_q - b * held_p) * scale
    left = total(yy) - n * mean_y * mean_y - 2 * (by_u * p + by_v * q)
    left += a * by_u * by_u + 2 * b * by_u * by_v + c * by_v * by_v
    scatter = math.sqrt(max(left * each, 0.0))

    offset = mean_y - by_u * mean_u - by_v * mean_v
    y = excesses = inverses = variances = broadcast(0.0)
    for i in range(0, n, BLOCK):
        exists = where(arange(i) < n, 1.0, 0.0)
        log_cosh, log_error = load(tracks, T.log_cosh, i), load(tracks, T.log_error, i)
        trend = offset + by_u * log_cosh + by_v * load(tracks, T.softness, i)
        is_collapsed = (
            trend - log_error > load(tracks, T.collapse, i) + _COLLAPSED_SCATTERS * scatter
        )
        log_error = where(is_collapsed, trend, log_error)
        error = minimum(where(is_collapsed, exp(trend), load(tracks, T.z_err, i)), GREATEST_ERROR)
        excess = log_error - 1.5 * log_cosh * _is_directed(tracks, i)
        store(tracks, T.z_err, i, error)
        store(tracks, T.error_misfit, i, log_error - trend)
        store(tracks, T.error_excess, i, excess)
        y, excesses = y + exists * log_error, excesses + exists * excess
        inverses, variances = inverses + exists / error, variances + exists * error * error
    usual = total(excesses) * each
    for i in range(0, n, BLOCK):
        store(tracks, T.error_excess, i, load(tracks, T.error_excess, i) - usual)
    fine, coarse = n / max(total(inverses), 1 / GREATEST_ERROR), math.sqrt(total(variances) * each)
    return Errors(1 - n_measured * each, total(y) * each, fine, coarse, by_v, scatter)


@inlined_step
def _is_directed(tracks: Array, i: int) -> Block:
    cos, sin = load(tracks, T.cos, i), load(tracks, T.sin, i)
    return where(cos * cos + sin * sin > 0.5, 1.0, 0.0)


@step
def spread_of(tracks: Array, n: int, n_with_d0: int, beam_width: float) -> Spread:
    """The width of d0's pulls comes from the shares of tracks under a narrow and a wide bell."""
    n_compatible, width2 = 0, beam_width * beam_width
    narrow = wide = weights = broadcast(0.0)
    for i in range(0, n, BLOCK):
        d0, weight = load(tracks, T.d0, i), load(tracks, T.d0_weight, i)
        weight = weight / (1.0 + width2 * weight)
        chi2 = minimum(d0 * d0 * weight, _MAX_D0_CHI2)
        n_compatible += count((chi2 < _SCATTERED_CHI2) & (weight > 0.0))
        narrow += where(weight > 0.0, exp(-0.5 * chi2), 0.0)
        wide += where(weight > 0.0, exp(-0.5 / _WIDE_PULL**2 * chi2), 0.0)
        weights += weight
    usual = math.sqrt((1 + (_USUAL_PULLS / _WIDE_PULL) ** 2) / (1 + _USUAL_PULLS**2))
    ratio2 = ((total(narrow) + _PULLS_PRIOR * usual) / (total(wide) + _PULLS_PRIOR)) ** 2
    pulls = math.sqrt((1 - ratio2) / max(ratio2 - _WIDE_PULL**-2, 1e-6))
    misses_beam = pulls > _MAX_PULLS or n_compatible < _LEAST_COMPATIBLE * n_with_d0
    if misses_beam or 2 * n_with_d0 <= n:
        return Spread(False, misses_beam, _USUAL_PULLS, beam_width)
    excess = max(pulls * pulls - _NARROW_PULLS**2, 0.0) * n_with_d0 / total(weights)
    return Spread(True, False, pulls, max(min(math.sqrt(width2 + excess), _WIDE_BEAM), beam_width))


@step
def set_densities(tracks: Array, n: int, spread: Spread, significance: float) -> float:
    """Errors are widened if d0's pulls are too wide. Return the share of displaced tracks."""
    displaced, width2 = broadcast(0.0), spread.beam_width * spread.beam_width
    understated, is_used = max(spread.pulls / _BEARABLE_PULLS, 1.0) ** 2, np.float32(spread.is_used)
    for i in range(0, n, BLOCK):
        d0, weight = load(tracks, T.d0, i), load(tracks, T.d0_weight, i) * is_used
        exists, has_d0 = arange(i) < n, weight > 0.0
        chi2 = minimum(d0 * d0 * weight / (understated + width2 * weight), _MAX_D0_CHI2)
        odds = chi2 * (1 / significance**2)
        primary = 1.0 / (1.0 + where(has_d0, _LEAST_ODDS + odds * odds * odds, _ODDS_WITHOUT_D0))
        displaced += where(exists, 1.0 - primary, 0.0)
        store(tracks, T.d0_weight, i, weight)
        store(tracks, T.d0_chi2, i, chi2)
        store(tracks, T.primary, i, where(exists, primary, 0.0))

        # Scattering that widens d0 widens z too, and a decay moves both by like amounts.
        error, sinh = load(tracks, T.z_err, i), load(tracks, T.sinh, i)
        widening = 1.0 + _SHARED_SCATTERING * (minimum(chi2, _SCATTERED_CHI2) - 1.0)
        variance = error * error * where(has_d0, widening, 1.0) * understated + width2 * sinh * sinh
        flight = where(has_d0, minimum(d0 * d0, _MAX_D0**2), 0.0) * load(tracks, T.cosh2, i)
        variance += _FLIGHT_SHARE * (1.0 - primary) * flight
        stiffness = 1.0 / (DOF * variance)
        store(tracks, T.stiffness, i, stiffness)
        store(tracks, T.height, i, where(exists, _PEAK * sqrt(stiffness), 0.0))
    return total(displaced) / max(n, 1)


@step
def set_backgrounds(tracks: Array, event: Summary, settings: KernelSettings) -> None:
    """A flat part, and what the other tracks' collisions scatter here or hide beyond the reach.

    A track's 16th, 32nd, 64th, ... neighbours on each side stand for those collisions.
    """
    n, flat = event.n_tracks, settings.background / event.coarseness
    for i in range(0, n, BLOCK):
        z, stiffness = load(tracks, T.z, i), load(tracks, T.stiffness, i)
        width2 = _HALO**2 + 1.0 / stiffness
        near = hidden = broadcast(0.0)
        for side in (-1, 1):
            k = BLOCK
            while 0 <= i + side * k < n:
                gap = minimum(fabs(load(tracks, T.z, i + side * k) - z), _FARTHEST)
                near += k / (width2 + gap * gap)
                fall = 1.0 / (1.0 + minimum(stiffness * gap * gap, _FARTHEST))
                hidden += where(gap > event.reach, k * (fall * fall) * (fall * fall), 0.0)
                k *= 2
        nearby = (_OCTAVE / math.pi) * near * sqrt(width2)
        displaced = 1.0 - load(tracks, T.primary, i)
        background = flat * (displaced + _STRAY_PRIMARIES)
        store(tracks, T.stray, i, background)
        background += nearby * (_HALO_OF_PRIMARIES + _HALO_OF_DISPLACED * displaced)
        background += _OCTAVE * hidden * load(tracks, T.height, i)
        store(tracks, T.nearby, i, nearby)
        store(tracks, T.background, i, background)
