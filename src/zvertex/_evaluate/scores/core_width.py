"""The core of a distribution, 1.4826 MAD, with its error from the order statistics around it."""

import math

import numpy as np

from zvertex._evaluate.scores.weights import square_sum, unless_equal
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex._types import Array, Doubles

_TIE = 1e-12  # of the total weight


def core_width(
    residuals: Doubles, weights: Doubles | None = None, *, in_place: bool = False
) -> tuple[float, float]:
    if len(residuals) < 2:
        return math.nan, math.nan
    if (weights := unless_equal(weights)) is not None:
        return _weighted_core(residuals, weights, square_sum(weights))
    step = 0.5 / math.sqrt(len(residuals))
    deviations = residuals if in_place else residuals.copy()
    deviations -= np.median(deviations, overwrite_input=True)
    np.abs(deviations, out=deviations)
    levels = [0.5 - step, 0.5, 0.5 + step]
    low, middle, high = MAD_TO_SIGMA * np.quantile(deviations, levels, overwrite_input=True)
    return float(middle), float(high - low) / 2


def weighted_median(values: Doubles, weights: Doubles) -> float:
    """The weights must have a positive sum."""
    pairs = np.empty(len(values), complex)  # which sort by value, and need no array of indices
    pairs.real, pairs.imag = values, weights
    return _quantiles(pairs, [0.5])[0]


def _weighted_core(values: Doubles, weights: Doubles, squares: float) -> tuple[float, float]:
    total = weights.sum()
    if not total > math.sqrt(squares) * (1 + _TIE):  # at most one effective value
        return math.nan, math.nan
    step = 0.5 * math.sqrt(squares) / total
    median = weighted_median(values, weights)
    pairs = np.empty(len(values), complex)
    pairs.real, pairs.imag = values, weights
    pairs.real -= median
    np.abs(pairs.real, out=pairs.real)
    low, middle, high = _quantiles(pairs, [0.5 - step, 0.5, 0.5 + step])
    return MAD_TO_SIGMA * middle, MAD_TO_SIGMA * (high - low) / 2


def _quantiles(pairs: Array, levels: list[float]) -> list[float]:
    """Of value + i weight, which it overwrites. Integer weights act as repeated values.

    With negative weights the running sum may cross a level several times. Counting the distinct
    values at which it lies below gives a rank among those crossings.
    """
    pairs.sort()
    values, running = pairs.real, np.cumsum(pairs.imag, out=pairs.imag)
    is_last = np.append(values[1:] != values[:-1], True)
    ranks = [
        np.count_nonzero(is_last & (running < (level + tie) * running[-1]))
        for level in levels
        for tie in (-_TIE, _TIE)
    ]
    ends = np.take(values[is_last], ranks, mode="clip")
    return ((ends[::2] + ends[1::2]) / 2).tolist()  # type: ignore[no-any-return]


class FineBins:
    """A distribution for each group, in bins so narrow that its core hardly notices them.

    Values are added one by one, so chunks cannot change a bit.
    """

    def __init__(self, reach: float, n_bins: int, n_groups: int = 1) -> None:
        self._reach, self._n_bins = reach, n_bins
        self._sums = np.zeros((2, n_groups, n_bins + 2))  # weights, and their squares

    def add(self, values: Doubles, weights: Doubles, groups: Array | int = 0) -> None:
        places = (values + self._reach) * (self._n_bins / (2 * self._reach)) + 1
        bins = np.clip(places, 0, self._n_bins + 1).astype(np.int64)
        bins += np.asarray(groups, np.int64) * (self._n_bins + 2)
        for sums, terms in zip(self._sums, (weights, weights * weights), strict=True):
            np.add.at(sums.reshape(-1), bins, terms)

    def core_width(self, group: int = 0) -> tuple[float, float]:
        weights, squares = self._sums[:, group]
        filled = np.flatnonzero(squares)
        if len(filled) < 2:
            return math.nan, math.nan
        width = 2 * self._reach / self._n_bins
        core, error = _weighted_core(filled.astype(np.float64), weights[filled], squares.sum())
        return width * core, width * math.hypot(error, MAD_TO_SIGMA / math.sqrt(12))

    def coarse(self, n_bins: int) -> Doubles:
        """[sum or variance, group, bin], with underflow and overflow."""
        starts = [0, *range(1, self._n_bins + 2, self._n_bins // n_bins)]
        return np.add.reduceat(self._sums, starts, axis=2)
