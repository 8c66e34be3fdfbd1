"""Scores of the signal vertex against truth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zvertex._evaluate.scores.core_width import core_width
from zvertex._evaluate.scores.efficiency import counted_efficiency, weighted_efficiency
from zvertex._evaluate.scores.weights import effective_count, square_sum, unless_equal
from zvertex._types import Array, Doubles

_BLOCK = 1 << 16


@dataclass(frozen=True)
class Scores:
    """Lengths in mm, efficiencies as fractions, and NaN where there are too few events.

    `n_events` have truth. `n_failed` of them got no vertex: they count against `efficiency` and
    are left out of the lengths. Each `_error` is one standard error. `efficiency_low` and
    `efficiency_high` bound the 68% Clopper-Pearson interval. `pull_width` is the core of the right
    vertices' residuals over `z_err`, for a method that gives one. Counts are never weighted.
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
    pull_width: float = math.nan
    pull_width_error: float = math.nan


@dataclass(frozen=True)
class Difference:
    """A method against a reference on the same events; the core is of those that both get right."""

    efficiency_difference: float
    efficiency_difference_error: float
    core_resolution_ratio: float
    n_both_right: int


def is_right(residuals: Doubles, window: float) -> Array:
    return (residuals <= window) & (residuals >= -window)


def _mean_and_error(
    values: Array, weights: Doubles | None, term: Callable[[Array], Array] = np.asarray
) -> tuple[float, float]:
    """Of term(values), block by block, so that no array as long as they are is made."""
    n = len(values)
    if n < 2:
        return float(term(values)[0]) if n else math.nan, math.nan
    blocks = [slice(start, start + _BLOCK) for start in range(0, n, _BLOCK)]
    if weights is None:
        mean = sum(term(values[block]).sum() for block in blocks) / n
        variance = sum(((term(values[block]) - mean) ** 2).sum() for block in blocks) / (n - 1)
        return float(mean), math.sqrt(variance) / math.sqrt(n)
    if not (total := weights.sum()) > 0:
        return math.nan, math.nan
    mean = sum((weights[block] * term(values[block])).sum() for block in blocks) / total
    scatter = sum(square_sum(weights[b] / total * (term(values[b]) - mean)) for b in blocks)
    return float(mean), math.sqrt(scatter * _bessel(effective_count(weights)))


def _bessel(n: float) -> float:
    return n / (n - 1) if n > 1 else math.nan


def _root(mean: float, error: float) -> tuple[float, float]:
    if mean < 0:  # a far miss with a negative weight can outweigh all others
        return math.nan, math.nan
    return math.sqrt(mean), error / (2 * math.sqrt(mean)) if mean else error


def share_of(right: Array, weights: Doubles | None) -> list[float]:
    """The share that is true, its error, and the ends of its 68% interval."""
    if weights is None:
        return [*map(float, counted_efficiency(np.array(right.sum()), np.array(len(right))))]
    passed = weights[right]
    sums = np.array([passed.sum(), weights.sum(), square_sum(passed), square_sum(weights)])
    return [*map(float, weighted_efficiency(*sums))]


def score(
    residuals: Doubles,
    window: float,
    seconds_per_event: float = math.nan,
    weights: Doubles | None = None,
) -> Scores:
    """From found minus true z of at least one event, NaN where nothing was found."""
    weights = unless_equal(weights)
    efficiency, efficiency_error, low, high = share_of(is_right(residuals, window), weights)
    n, is_found = len(residuals), np.isfinite(residuals)
    found = residuals if weights is not None and is_found.all() else residuals[is_found]
    if weights is not None and len(found) < n:
        weights = weights[is_found]
    del is_found
    with np.errstate(over="ignore", invalid="ignore"):
        bias, bias_error = _mean_and_error(found, weights)
        bessel = _bessel(len(found) if weights is None else effective_count(weights))
        std, std_error = _root(*_mean_and_error(found, weights, lambda x: (x - bias) ** 2 * bessel))
        rmse, rmse_error = _root(*_mean_and_error(found, weights, np.square))
        core, core_error = core_width(found, weights, in_place=found is not residuals)
    return Scores(
        bias=bias,
        bias_error=bias_error,
        std=std,
        std_error=std_error,
        rmse=rmse,
        rmse_error=rmse_error,
        efficiency=efficiency,
        efficiency_error=efficiency_error,
        efficiency_low=low,
        efficiency_high=high,
        core_resolution=core,
        core_resolution_error=core_error,
        n_events=n,
        n_failed=n - len(found),
        seconds_per_event=seconds_per_event,
    )


def difference(
    residuals: Doubles, reference: Doubles, window: float, weights: Doubles | None = None
) -> Difference:
    weights = unless_equal(weights)
    mine, theirs = is_right(residuals, window), is_right(reference, window)
    gain, error = _mean_and_error(mine.astype(np.int8) - theirs, weights)
    both = mine & theirs
    weights = None if weights is None else weights[both]
    my_core, their_core = (
        core_width(r[both], weights, in_place=True)[0] for r in (residuals, reference)
    )
    return Difference(
        gain, error, my_core / their_core if their_core else math.nan, int(both.sum())
    )
