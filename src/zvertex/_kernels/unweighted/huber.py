"""Huber's M-estimate of location, with the scale held fixed."""

import functools
from collections.abc import Callable

from zvertex._jit import allocating_step, step
from zvertex._kernels.unweighted.loop import SuiteKernel, over_samples
from zvertex._kernels.unweighted.moments import (
    MAD_TO_SIGMA,
    mean,
    median,
    raw_mad,
    standard_deviation,
)
from zvertex._kernels.unweighted.smoothed import hwhm
from zvertex._kernels.unweighted.windows import hsm, shorth_scale
from zvertex._types import Doubles


@step
def _normal_mad(x: Doubles) -> float:
    return MAD_TO_SIGMA * raw_mad(x)


@allocating_step
def _hwhm_about_median(x: Doubles) -> float:
    return hwhm(x, False)


@allocating_step
def _hwhm_about_hsm(x: Doubles) -> float:
    return hwhm(x, True)


STARTS: dict[str, Callable[[Doubles], float]] = {"median": median, "mean": mean, "hsm": hsm}
SCALES: dict[str, Callable[[Doubles], float]] = {
    "mad": _normal_mad,
    "raw_mad": raw_mad,
    "sd": standard_deviation,
    "shorth_length": shorth_scale,
    "hwhm": _hwhm_about_median,
}


@functools.cache
def huber_kernel(start: str, scale: str) -> SuiteKernel:
    """A kernel for each initialisation, so that only the one in use is compiled."""
    start_of = STARTS[start]
    scale_of = _hwhm_about_hsm if (start, scale) == ("hsm", "hwhm") else SCALES[scale]

    def huber(x: Doubles, c: float) -> float:
        return _solve(x, start_of(x), c * scale_of(x))

    huber.__name__ = huber.__qualname__ = f"huber_{start}_{scale}"
    return over_samples(allocating_step(huber))


@step
def _solve(x: Doubles, start: float, limit: float) -> float:
    """Where reweighting settles: the root of Σ clip(x - t, ±limit), which falls piecewise linearly.

    Newton's method inside a bracket reaches it in a few steps, however far off the start is.
    """
    n, centre = len(x), median(x)
    low, high = x[(n - 1) // 2] + limit, x[n // 2] - limit
    if low <= high:  # the sum is zero all across a wide central gap
        return float(min(max(start, low), high))
    low, high = max(x[0], centre - limit), min(x[n - 1], centre + limit)
    t = centre
    for _ in range(200):
        pull, n_inside = 0.0, 0
        for i in range(n):
            residual = x[i] - t
            pull += min(max(residual, -limit), limit) / n
            n_inside += abs(residual) < limit
        low, high = (t, high) if pull > 0 else (low, t)
        following = t + pull * n / n_inside
        if abs(following - t) <= 1e-14 * min(limit, x[n - 1] - x[0]) or following == t:
            break
        t = following if low < following < high else low / 2 + high / 2
    return t
