"""The parametric mode: find the power of x that looks most normal, and take that model's mode."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, step
from zvertex._kernels.sort import SortSpace, sort_pairs, sort_space
from zvertex._kernels.unweighted.moments import (
    MAD_TO_SIGMA,
    mean,
    median,
    raw_mad,
    standard_deviation,
)
from zvertex._types import Doubles

_GRID_START, _GRID_STEP, _GRID_POINTS = -2.9, 0.15, 47
_MARGIN = 6  # grid steps
_MAX_EXPONENT = 30.0


class _Fit(NamedTuple):
    logs: Doubles  # of x over its median
    scores: Doubles  # normal quantiles, of unit scale
    powers: Doubles
    work: Doubles
    zeros: Doubles
    sorting: SortSpace
    robust: bool


@allocating_step
def pm(x: Doubles, robust: bool) -> float:
    if x[0] <= 0:
        return np.nan
    n, unit = len(x), median(x)
    if robust and raw_mad(x) == 0:
        return unit  # most values are equal, and the median is that value
    fit = _Fit(
        np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.zeros(n), sort_space(n), robust
    )
    for i in range(n):
        ratio = x[i] / unit
        fit.logs[i] = math.log(ratio) if 0 < ratio < np.inf else math.log(x[i]) - math.log(unit)
    for i in range((n + 1) // 2):
        fit.scores[i] = _lower_normal_quantile((i + 0.5) / n)
        fit.scores[n - 1 - i] = -fit.scores[i]
    scale = raw_mad(fit.scores) if robust else standard_deviation(fit.scores)
    for i in range(n):
        fit.scores[i] /= scale

    b = _best_exponent(fit)
    centre, spread = _transform(fit, b)
    spread *= MAD_TO_SIGMA if robust else 1.0
    if abs(b) < 1e-9:
        return unit * math.exp(centre - spread * spread)
    m = 1 + b * centre  # the centre of x^b, whose scale is |b| spread
    radicand = m * m + 4 * spread * spread * b * (b - 1)
    if radicand < 0:  # the fitted density has no interior peak
        return float(x[0])
    mode = unit * ((m + math.sqrt(radicand)) / 2) ** (1 / b)
    return float(mode) if mode < np.inf else np.nan


@allocating_step
def shifted_pm(x: Doubles, robust: bool, shift: float) -> float:
    shifted = np.empty(len(x))
    for i in range(len(x)):
        shifted[i] = x[i] + shift
    return pm(shifted, robust) - shift if shifted[len(x) - 1] < np.inf else np.nan


@step
def _lower_normal_quantile(p: float) -> float:
    """For p <= 1/2: Abramowitz & Stegun's formula 26.2.22, then Halley's method."""
    t = math.sqrt(-2 * math.log(p))
    z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(2):
        miss = (math.erfc(-z / math.sqrt(2)) / 2 - p) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z -= miss / (1 + z * miss / 2)
    return z


@step
def _transform(fit: _Fit, b: float) -> tuple[float, float]:
    """Set `fit.powers` to (x^b - 1) / b, and return their centre and their scale."""
    for i in range(len(fit.logs)):
        t = min(b * fit.logs[i], 600.0)
        if abs(t) > 1e-4:
            fit.powers[i] = (math.exp(t) - 1) / b
        else:
            fit.powers[i] = fit.logs[i] * (1 + t / 2 * (1 + t / 3))
    if fit.robust:
        return median(fit.powers), raw_mad(fit.powers)
    return mean(fit.powers), standard_deviation(fit.powers)


@step
def _normality(fit: _Fit, b: float) -> float:
    """The correlation R(b) of the transformed values with the normal quantiles."""
    centre, scale = _transform(fit, b)
    if not 0 < scale < np.inf:
        return -1.0
    n, work = len(fit.logs), fit.work
    if not fit.robust:
        product = 0.0
        for i in range(n):
            product += (fit.powers[i] - centre) / scale * fit.scores[i]
        return product / (n - 1)
    # Values this far out cannot affect a mad. Clipping them keeps the sort's range narrow.
    for i in range(n):
        fit.powers[i] = min(max((fit.powers[i] - centre) / scale, -64.0), 64.0)
        work[i] = fit.powers[i] + fit.scores[i]
    together = raw_mad(work) ** 2
    for i in range(n):
        work[i] = fit.powers[i] - fit.scores[i]
    sort_pairs(work, fit.zeros, fit.sorting)
    apart = raw_mad(work) ** 2
    return (together - apart) / (together + apart)


@step
def _best_exponent(fit: _Fit) -> float:
    """R is rough, with many local maxima, so this search is part of the estimator's definition."""
    d = _GRID_STEP
    best, highest = 0, -np.inf
    low, high, first, stop = 0, _GRID_POINTS, 0, _GRID_POINTS
    while first < stop:
        for k in range(first, stop):
            r = _normality(fit, _GRID_START + k * d)
            if r > highest or (r == highest and k < best):
                best, highest = k, r
        first = stop
        if best <= low + _MARGIN and _GRID_START + low * d > -_MAX_EXPONENT:
            first, stop, low = low - _MARGIN, low, low - _MARGIN
        elif best >= high - _MARGIN and _GRID_START + high * d < _MAX_EXPONENT:
            first, stop, high = high, high + _MARGIN, high + _MARGIN

    b = _GRID_START + best * d
    below, above = _normality(fit, b - d), _normality(fit, b + d)
    while abs(above - below) > 1e-4 and d > 1e-12:
        d /= 2
        below, above = _normality(fit, b - d), _normality(fit, b + d)
        if below > highest and below >= above:
            b, above, highest = b - d, highest, below
            below = _normality(fit, b - d)
        elif above > highest:
            b, below, highest = b + d, highest, above
            above = _normality(fit, b + d)
    curvature = below - 2 * highest + above
    if curvature < 0 and highest >= max(below, above):
        b += d * (below - above) / (2 * curvature)
    return b
