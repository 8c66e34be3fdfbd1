"""Scores of found vertices against truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zvertex._kernels.suite.moments import MAD_TO_SIGMA
from zvertex._types import Array, Doubles

_ONE_SIGMA_TAIL = 0.15865525393145707
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Scores:
    """Lengths in mm, efficiencies as fractions, and NaN where there are too few events.

    `n_events` have truth. `n_failed` of them got no vertex: they count against `efficiency` and
    are left out of the lengths. Each `_error` is one standard error. `efficiency_low` and
    `efficiency_high` bound the 68% Clopper-Pearson interval.
    """

    bias: float
    bias_error: float
    std: float
    std_error: float
    rmse: float
    rmse_error: float
    efficiency: float
    efficiency_error: float
    efficiency_low: float
    efficiency_high: float
    core_resolution: float
    core_resolution_error: float
    n_events: int
    n_failed: int
    seconds_per_event: float


@dataclass(frozen=True)
class Difference:
    """A method against a reference on the same events; the core is of those that both get right."""

    efficiency_difference: float
    efficiency_difference_error: float
    core_resolution_ratio: float
    n_both_right: int


def is_right(residuals: Doubles, window: float) -> Array:
    return (residuals <= window) & (residuals >= -window)


def efficiency_interval(passed: Array, total: Array) -> tuple[Doubles, Doubles]:
    from scipy.special import betaincinv

    low = betaincinv(np.maximum(passed, 1), total - passed + 1, _ONE_SIGMA_TAIL)
    high = betaincinv(passed + 1, np.maximum(total - passed, 1), 1 - _ONE_SIGMA_TAIL)
    return np.where(passed == 0, 0.0, low), np.where(passed == total, 1.0, high)


def core_width(residuals: Doubles, *, in_place: bool = False) -> tuple[float, float]:
    """1.4826 MAD, and its error from the order statistics around it."""
    if len(residuals) < 2:
        return math.nan, math.nan
    step = 0.5 / math.sqrt(len(residuals))
    deviations = residuals if in_place else residuals.copy()
    deviations -= np.median(deviations, overwrite_input=True)
    np.abs(deviations, out=deviations)
    levels = [0.5 - step, 0.5, 0.5 + step]
    low, middle, high = MAD_TO_SIGMA * np.quantile(deviations, levels, overwrite_input=True)
    return float(middle), float(high - low) / 2


def _mean_and_error(
    values: Array, term: Callable[[Array], Array] = np.asarray
) -> tuple[float, float]:
    """Of term(values), block by block, so that no array as long as they are is made."""
    n = len(values)
    if n < 2:
        return float(term(values)[0]) if n else math.nan, math.nan
    blocks = [values[start : start + _BLOCK] for start in range(0, n, _BLOCK)]
    mean = sum(term(block).sum() for block in blocks) / n
    variance = sum(((term(block) - mean) ** 2).sum() for block in blocks) / (n - 1)
    return float(mean), math.sqrt(variance) / math.sqrt(n)


def _root(mean: float, error: float) -> tuple[float, float]:
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else error


def score(residuals: Doubles, window: float, seconds_per_event: float = math.nan) -> Scores:
    """From found minus true z of at least one event, NaN where nothing was found."""
    found = residuals[np.isfinite(residuals)]
    n, n_right = len(residuals), int(is_right(residuals, window).sum())
    low, high = (float(end) for end in efficiency_interval(np.array(n_right), np.array(n)))
    with np.errstate(over="ignore", invalid="ignore"):
        bias, bias_error = _mean_and_error(found)
        bessel = len(found) / (len(found) - 1) if len(found) > 1 else math.nan
        std, std_error = _root(*_mean_and_error(found, lambda x: (x - bias) ** 2 * bessel))
        rmse, rmse_error = _root(*_mean_and_error(found, np.square))
        core, core_error = core_width(found, in_place=True)
    return Scores(
        bias=bias,
        bias_error=bias_error,
        std=std,
        std_error=std_error,
        rmse=rmse,
        rmse_error=rmse_error,
        efficiency=n_right / n,
        efficiency_error=(high - low) / 2,
        efficiency_low=low,
        efficiency_high=high,
        core_resolution=core,
        core_resolution_error=core_error,
        n_events=n,
        n_failed=n - len(found),
        seconds_per_event=seconds_per_event,
    )


def difference(residuals: Doubles, reference: Doubles, window: float) -> Difference:
    mine, theirs = is_right(residuals, window), is_right(reference, window)
    gain, error = _mean_and_error(mine.astype(np.int8) - theirs)
    both = mine & theirs
    my_core, their_core = (core_width(r[both], in_place=True)[0] for r in (residuals, reference))
    return Difference(
        gain, error, my_core / their_core if their_core else math.nan, int(both.sum())
    )
