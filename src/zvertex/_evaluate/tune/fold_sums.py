"""Sums over events, by trial and fold, from which efficiency and RMSE follow.

Without weights those behind the scores are integers, so that they add up to the same bits however
the events were cut into chunks. From all others the last bits are dropped, to the same end.
"""

from typing import Any

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.efficiency import counted_efficiency, weighted_efficiency
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.weights import ratio, steady
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._types import Array, Doubles

N_SUMS = 14
_EVENTS, _WEIGHTED, _FAILED = range(3)  # counts
_ALL, _RIGHT, _CHARGED, _SQUARES_HIGH, _SQUARES_MIDDLE, _SQUARES_LOW = range(3, 9)  # times w
_ALL_2, _RIGHT_2, _CHARGED_2, _SQUARES_2, _FOURTHS_2 = range(9, N_SUMS)  # times w²
_QUANTUM = 2.0**-32  # mm²
_FARTHEST = 1e4  # mm; a worse miss counts as this
_HIGH_BIT, _MIDDLE_BIT = 31, 16


def worst_misses(tracks: Tracks, truth: Doubles) -> Doubles:
    """The distance from truth to the farthest usable track; NaN if there is none."""
    usable = np.isfinite(tracks.z) & np.isfinite(tracks.pt) & (tracks.pt > 0)
    z = np.append(np.where(usable, tracks.z, np.nan), np.nan)
    low, high = (f.reduceat(z, tracks.offsets[:-1]) for f in (np.fmin, np.fmax))
    return np.where(tracks.counts > 0, np.maximum(truth - low, high - truth), np.nan)


def sums_by_fold(
    residuals: Doubles, worst: Doubles, folds: Array, window: float, weights: Doubles | None = None
) -> Doubles:
    """[fold, trial, sum] from residuals[trial, event].

    A trial that fails on an event with tracks is charged the worst miss, so failing never pays.
    """
    sums = np.zeros((N_FOLDS, len(residuals), N_SUMS))
    for fold, out in enumerate(sums):
        events = np.flatnonzero(folds == fold)
        w = np.ones(len(events)) if weights is None else weights[events]
        failed = np.isnan(own := residuals[:, events])
        misses = np.minimum(np.abs(np.where(failed, worst[events], own)), _FARTHEST)
        right, charged = is_right(own, window), ~np.isnan(misses)
        squares = np.where(charged, misses, 0.0) ** 2
        quanta = np.rint(squares / _QUANTUM).astype(np.int64)
        parts = quanta >> _HIGH_BIT, (quanta % 2**_HIGH_BIT) >> _MIDDLE_BIT, quanta % 2**_MIDDLE_BIT
        out[:, _EVENTS], out[:, _WEIGHTED] = len(events), len(events) * (weights is not None)
        out[:, _FAILED], out[:, _ALL], out[:, _ALL_2] = failed.sum(axis=1), w.sum(), (w * w).sum()
        for place, term in enumerate((right, charged, *parts), _RIGHT):
            out[:, place] = np.einsum("te,e->t", term, w)
        for place, term in enumerate((right, charged, squares, squares**2), _RIGHT_2):
            out[:, place] = np.einsum("te,e->t", term, w * w)
    return sums


def is_weighted(sums: Array) -> bool:
    return bool(sums[..., _WEIGHTED].any())


def _mean(total: Doubles, sums: Array, over: int) -> Doubles:
    mean = np.nan_to_num(ratio(total, sums[..., over]))
    return steady(mean) if is_weighted(sums) else mean


def efficiency(sums: Array) -> Doubles:
    return _mean(sums[..., _RIGHT], sums, _ALL)


def mean_square(sums: Array) -> Doubles:
    """With negative weights it may be negative."""
    rest = sums[..., _SQUARES_MIDDLE] * 2.0**_MIDDLE_BIT + sums[..., _SQUARES_LOW]
    return _mean((sums[..., _SQUARES_HIGH] * 2.0**_HIGH_BIT + rest) * _QUANTUM, sums, _CHARGED)


def rmse(sums: Array) -> Doubles:
    square = mean_square(sums)
    return np.asarray(np.sqrt(np.where(square < 0, np.nan, square)))


def efficiency_error(sums: Array) -> Doubles:
    if not is_weighted(sums):
        return counted_efficiency(sums[..., _RIGHT], sums[..., _ALL]).error
    return steady(
        weighted_efficiency(*(sums[..., k] for k in (_RIGHT, _ALL, _RIGHT_2, _ALL_2))).error
    )


def rmse_error(sums: Array) -> Doubles:
    mean = mean_square(sums)
    ones, squares, fourths = (sums[..., k] for k in (_CHARGED_2, _SQUARES_2, _FOURTHS_2))
    scatter = np.maximum(fourths - 2 * mean * squares + mean**2 * ones, 0)
    return steady(ratio(ratio(np.sqrt(scatter), sums[..., _CHARGED]), 2 * rmse(sums)))


def summary(sums: Array) -> dict[str, Any]:
    """Of one trial's sums."""
    scores = {
        "efficiency": round(float(efficiency(sums)), 6),
        "efficiency_error": round(float(efficiency_error(sums)), 6),
        "rmse": round(float(rmse(sums)), 6),
        "n_events": int(sums[_EVENTS]),
        "n_failed": int(sums[_FAILED]),
    }
    if is_weighted(sums):
        scores["n_effective"] = round(float(steady(ratio(sums[_ALL] ** 2, sums[_ALL_2]))), 1)
    return scores
