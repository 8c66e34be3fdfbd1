"""Some of an event's tracks as two measurements each, d0 and z, which are linear in the vertex."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, step, whole
from zvertex._jit.simd import BLOCK, clip, cosine, exp, fabs, load, maximum, sqrt, store, where
from zvertex._kernels.multivertex.event_data import numbered
from zvertex._kernels.multivertex.track_filter import TYPICAL_COSH
from zvertex._types import Array, Doubles, Offsets

LIMIT, _MAX_ETA = 1e6, 8.0  # mm or rad, and η: beyond them a value is not a measurement
_LEAST_ERROR, _GREATEST_ERROR = 1e-3, 1e3  # mm, as in the finder
_MAX_CORRELATION = 0.95  # of d0 and z: a covariance that means more is taken to be wrong


class FitSettings(NamedTuple):
    """docs/reference/fits.md and docs/reference/multivertex.md describe these."""

    beam_constraint: float
    beam_width: float
    beam_width_x: float
    beam_width_y: float
    track_error_scale: float
    error_floor: float
    resolution_constant: float
    resolution_scattering: float
    error_scale: float
    reach: float
    outlier_chi2: float  # a track with this χ² has half its weight; infinite for least squares


class FitEvent(NamedTuple):
    n_fits: float  # the first so many of its vertices are fitted
    n_vertices: float  # that the finder found, or 0 without one
    has_d0: float  # 0 if the fit is to go without
    found_width: float  # of the beam, as the finder took it; it blurs z where φ is unknown
    beam_slope_x: float
    beam_slope_y: float


class FitTracks(NamedTuple):
    """The tracks' optional quantities, as flat float32. Those that the user lacks are empty."""

    z_err: Array
    eta: Array
    phi: Array
    d0: Array
    d0_err: Array
    cov_d0_z0: Array
    exclude: Array


# The rows of the table, which has a column for each track.
R = numbered(
    *FitTracks._fields,
    *("z", "pt"),  # z is from the first guess of the track's vertex
    *("cos", "sin", "sinh"),  # of φ and η; the first two are 0 for a track without a direction
    *("z_variance", "d0_variance"),  # the second is NaN without a d0 error
    *("fit_d0", "d0_weight"),  # both are 0 if d0 is of no use
    # z is taken given d0, which makes the two independent. It moves with x and y by these slopes.
    *("fit_z", "z_weight", "by_x", "by_y"),
    "is_used",
)


@step
def gather(pt: Doubles, given: FitTracks, sources: Offsets, table: Array) -> None:
    """Fill all rows of the input but z, from these places in it."""
    n = len(sources)
    for row in range(len(given)):
        values = given[row]
        if len(values):
            for i in range(n):
                table[row, i] = values[at(sources[i])]
        else:
            for i in range(0, n, BLOCK):
                store(table, row, i, np.nan)
        store(table, row, n, np.nan)
    for i in range(n):
        table[R.pt, i] = pt[at(sources[i])]
    store(table, R.pt, n, 1.0)
    store(table, R.z, n, 0.0)


@step
def prepare(table: Array, n: int, event: FitEvent, settings: FitSettings) -> None:
    """Fill the other rows."""
    scale, blur = settings.track_error_scale, event.found_width
    for i in range(whole(0), n, BLOCK):
        eta, phi = load(table, R.eta, i), load(table, R.phi, i)
        has_eta = fabs(eta) < _MAX_ETA
        directed, growth = has_eta & (fabs(phi) < LIMIT), exp(where(has_eta, eta, 0.0))
        cos = where(directed, cosine(phi), 0.0)
        sin = where(directed, cosine(phi - math.pi / 2), 0.0)
        sinh = 0.5 * (growth - 1.0 / growth)
        store(table, R.cos, i, cos)
        store(table, R.sin, i, sin)
        store(table, R.sinh, i, sinh)

        error = load(table, R.z_err, i) * scale
        cosh2 = where(has_eta, 1.0 + sinh * sinh, TYPICAL_COSH**2)
        scattering = settings.resolution_scattering / load(table, R.pt, i)
        modelled = settings.resolution_constant**2 + scattering * scattering * cosh2 * sqrt(cosh2)
        variance = where((error > 0.0) & (error < np.inf), error * error, modelled)
        variance += settings.error_floor**2 + where(directed, 0.0, blur * blur)
        variance = clip(variance, _LEAST_ERROR**2, _GREATEST_ERROR**2)
        store(table, R.z_variance, i, variance)

        d0, error = load(table, R.d0, i), load(table, R.d0_err, i) * scale
        measured = directed & (fabs(d0) < LIMIT) & (error > 0.0) & (error < _GREATEST_ERROR)
        d0_variance = maximum(error * error, _LEAST_ERROR**2)
        # A track was referred to a tilted beam at its own z, and is wanted at the first guess's.
        z = load(table, R.z, i)
        d0 += (event.beam_slope_y * cos - event.beam_slope_x * sin) * z
        z -= (event.beam_slope_x * cos + event.beam_slope_y * sin) * sinh * z
        d0, d0_weight = where(measured, d0, 0.0), where(measured, event.has_d0 / d0_variance, 0.0)
        store(table, R.d0_variance, i, where(measured, d0_variance, np.nan))
        store(table, R.fit_d0, i, d0)
        store(table, R.d0_weight, i, d0_weight)

        covariance = load(table, R.cov_d0_z0, i) * (scale * scale)
        explained = covariance * covariance * d0_weight
        is_sane = explained < _MAX_CORRELATION**2 * variance
        slope = where(is_sane, covariance * d0_weight, 0.0)
        store(table, R.fit_z, i, z - slope * d0)
        store(table, R.z_weight, i, 1.0 / (variance - where(is_sane, explained, 0.0)))
        store(table, R.by_x, i, slope * sin - cos * sinh)
        store(table, R.by_y, i, 0.0 - slope * cos - sin * sinh)
        store(table, R.is_used, i, 1.0)
