"""Sums over events, by trial and fold, from which efficiency and RMSE follow.

They are integers, so that they add up to the same bits however the events were cut into chunks.
"""

import math
from typing import Any

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._scoring.signal import efficiency_interval, is_right
from zvertex._tuning.folds import N_FOLDS
from zvertex._types import Array, Doubles

N_SUMS = 6
_EVENTS, _RIGHT, _FAILED, _CHARGED, _SQUARES_HIGH, _SQUARES_LOW = range(N_SUMS)
_QUANTUM = 2.0**-32  # mm²
_FARTHEST = 1e4  # mm; a worse miss counts as this
_LOW_BITS = 31


def worst_misses(tracks: Tracks, truth: Doubles) -> Doubles:
    """The distance from truth to the farthest usable track; NaN if there is none."""
    usable = np.isfinite(tracks.z) & np.isfinite(tracks.pt) & (tracks.pt > 0)
    z = np.append(np.where(usable, tracks.z, np.nan), np.nan)
    low, high = (f.reduceat(z, tracks.offsets[:-1]) for f in (np.fmin, np.fmax))
    return np.where(tracks.counts > 0, np.maximum(truth - low, high - truth), np.nan)


def tally(residuals: Doubles, worst: Doubles, folds: Array, window: float) -> Array:
    """[fold, trial, sum] from residuals[trial, event].

    A trial that fails on an event with tracks is charged the worst miss, so failing never pays.
    """
    failed = np.isnan(residuals)
    misses = np.minimum(np.abs(np.where(failed, worst, residuals)), _FARTHEST)
    charged = ~np.isnan(misses)
    squares = np.rint(np.where(charged, misses, 0.0) ** 2 / _QUANTUM).astype(np.int64)
    terms = (
        np.ones_like(failed),
        is_right(residuals, window),
        failed,
        charged,
        squares >> _LOW_BITS,
        squares & (2**_LOW_BITS - 1),
    )
    return np.array(
        [[term[:, folds == fold].sum(axis=1) for term in terms] for fold in range(N_FOLDS)],
        np.int64,
    ).transpose(0, 2, 1)


def efficiency(sums: Array) -> Doubles:
    return np.asarray(sums[..., _RIGHT] / np.maximum(sums[..., _EVENTS], 1))


def mean_square(sums: Array) -> Doubles:
    total = sums[..., _SQUARES_HIGH] * 2.0**_LOW_BITS + sums[..., _SQUARES_LOW]
    return np.asarray(total * _QUANTUM / np.maximum(sums[..., _CHARGED], 1))


def summary(sums: Array) -> dict[str, Any]:
    """Of one trial's sums."""
    low, high = efficiency_interval(sums[_RIGHT], sums[_EVENTS])
    return {
        "efficiency": round(float(efficiency(sums)), 6),
        "efficiency_error": round(float(high - low) / 2, 6),
        "rmse": round(math.sqrt(mean_square(sums)), 6),
        "n_events": int(sums[_EVENTS]),
        "n_failed": int(sums[_FAILED]),
    }
