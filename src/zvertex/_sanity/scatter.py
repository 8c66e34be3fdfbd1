"""How far tracks really scatter, without a vertex finder and without truth.

Two tracks of one collision differ in z by their errors, and two of different collisions by
anything. So the pulls of all close pairs are a peak on a flat background.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.tracks import Tracks
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles

REACH, N_BINS = 8.0, 64  # of |pull|
_MOST_PARTNERS = 24  # of a track: more add little, and a heavy-ion event has thousands
_LIMIT = 1e3  # mm
_SHORTEST_BEAM = 20.0  # mm: a shorter one has no pile-up, whose shape would need correcting
_WIDTHS = np.geomspace(0.06, 4.0, 43)  # that are tried
_TAILS, _TAIL_WIDTH = (0.0, 0.08, 0.16, 0.25), 2.5  # the shares that are tried, and in cores
_SURE = 8.0  # in log-likelihood, that there is a peak at all
_WIDEST_ERROR = 2.5  # mm: with more, the beam's own length would pass for a peak
_TOLERATED, _SIGNIFICANT = 1.5, 2.5  # a factor, and standard deviations beyond it


class Pairs(NamedTuple):
    """`first` is the less precise track of each."""

    first: Array
    second: Array
    pull: Doubles
    weight: Doubles  # which makes the background flat


class Peak(NamedTuple):
    """Arrays with a value per histogram. The error is that of log(width); inf without a peak."""

    width: Doubles
    error: Doubles


def close_pairs(tracks: Tracks, variances: Doubles, most_tracks: int, step: float = 0.0) -> Pairs:
    """Up to `most_tracks` tracks, each with some more precise neighbours. z comes in `step`s."""
    z, event = tracks.z.astype(np.float64), tracks.event_indices()
    rows = np.flatnonzero((np.abs(z) < _LIMIT) & (variances > 0) & (variances < _LIMIT))
    along = event[rows] * 4 * _LIMIT + z[rows]
    order = np.argsort(along, kind="stable")
    rows, along = rows[order], along[order]
    z, variances = z[rows], variances[rows]
    probes = np.arange(0, len(rows), 1 + len(rows) // most_tracks)
    reach = REACH * np.sqrt(2 * variances[probes]) + step
    low, high = (np.searchsorted(along, along[probes] + side * reach) for side in (-1, 1))
    stride = 1 + (high - low) // _MOST_PARTNERS
    low += probes * 7919 % stride  # a prime, so that the start is anywhere within a stride
    counts = np.maximum(-((low - high) // stride), 0)
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first, second = np.repeat(probes, counts), np.repeat(low, counts)
    second += place * np.repeat(stride, counts)
    kept = (variances[second] <= variances[first]) & (first != second)
    first, second = first[kept], second[kept]
    gap = z[first] - z[second]
    if step:  # or ties would be a peak of their own
        gap += step * (np.arange(len(gap)) * 0.6180339887 % 1 - 0.5)
    length = max(float(np.std(z)) if len(z) else 0.0, _SHORTEST_BEAM)
    weight = np.exp(np.minimum((gap / (2 * length)) ** 2, 1.0))
    pull = gap / np.sqrt(variances[first] + variances[second])
    kept = (np.abs(pull) < REACH) & (pull != 0)  # 0 is a track that is listed twice
    return Pairs(rows[first[kept]], rows[second[kept]], pull[kept], weight[kept])


def step_of(z: Array) -> float:
    """Between the values that z can take, or 0 if it is not digitised."""
    values = np.unique(some := z[np.isfinite(z)][:5000])
    gaps = np.diff(values)
    return float(np.quantile(gaps, 0.1)) if 1 < len(values) < 0.9 * len(some) else 0.0


def histograms(pull: Doubles, weight: Doubles | None, group: Array | int, n: int) -> Doubles:
    """[group, bin] of pulls within REACH."""
    bins = (np.abs(pull) * (N_BINS / REACH)).astype(np.int64) + N_BINS * group
    return np.bincount(bins, weight, n * N_BINS).reshape(n, N_BINS).astype(np.float64)


def pair_histograms(pairs: Pairs, group: Array, n: int) -> Doubles:
    """By the `group` of the first track. Each track counts about once, as its pairs share it."""
    counts = histograms(pairs.pull, pairs.weight, group[pairs.first], n)
    n_tracks = np.bincount(group[pairs.first[np.diff(pairs.first, prepend=-1) != 0]], minlength=n)
    return np.asarray(counts * (n_tracks / np.maximum(counts.sum(axis=1), 1))[:, None])


@functools.cache
def _shapes() -> Doubles:
    """[tail, width, bin]: a peak over the flat histogram of the same area, less 1."""

    def gaussians(widths: Doubles) -> Doubles:
        edges = np.linspace(0, REACH, N_BINS + 1) / (math.sqrt(2) * widths[:, None])
        return np.asarray(np.diff(np.vectorize(math.erf)(edges)))

    core, tail = gaussians(_WIDTHS), gaussians(_TAIL_WIDTH * _WIDTHS)
    shapes = np.array([(1 - share) * core + share * tail for share in _TAILS])
    return np.asarray(shapes / shapes.mean(axis=2, keepdims=True) - 1)


def _likelihoods(counts: Doubles, shapes: Doubles) -> Doubles:
    """[histogram, width], at the best share of the peak, over those of a flat histogram."""
    counts, share = counts[:, None], np.full((max(len(counts), len(shapes)), len(_WIDTHS), 1), 0.5)
    for _ in range(7):
        slope = shapes / (1 + share * shapes)
        pulled = counts * slope
        step = pulled.sum(2, keepdims=True) / ((pulled * slope).sum(2, keepdims=True) + 1e-9)
        share = np.clip(share + step, share / 5, 1 - (1 - share) / 5)
    return np.asarray((counts * np.log1p(share * shapes)).sum(axis=2))


def peaks(counts: Doubles) -> Peak:
    """Fit the core of each histogram, with the tails that suit them all together."""
    tail = _likelihoods(counts.sum(axis=0, keepdims=True), _shapes()).max(axis=1).argmax()
    profile = _likelihoods(counts, _shapes()[tail][None])
    best = np.clip(profile.argmax(axis=1), 1, len(_WIDTHS) - 2)
    left, middle, right = (profile[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    step, bend = math.log(_WIDTHS[1] / _WIDTHS[0]), np.maximum(2 * middle - left - right, 1e-9)
    width = _WIDTHS[best] * np.exp(step * np.clip((right - left) / (2 * bend), -1, 1))
    return Peak(width, np.where(middle > _SURE, step / np.sqrt(bend), np.inf))


def scatter_of(
    tracks: Tracks, variances: Doubles, most_tracks: int, step: float = 0.0
) -> tuple[float, float]:
    """The tracks' scatter in z over their errors, and its relative error; inf if none shows."""
    factor, together = 1.0, np.zeros(len(variances), np.int64)
    usual = math.sqrt(np.nanmedian(variances)) if np.isfinite(variances).any() else math.inf
    for _ in range(5):
        pairs = close_pairs(tracks, variances * factor**2, most_tracks, step)
        width, error = (float(v[0]) for v in peaks(pair_histograms(pairs, together, 1)))
        if math.isinf(error):  # the peak may be wider than the histogram
            width = _WIDTHS[-1]
        elif 0.3 < width < 2.5:
            return factor * width, error
        if (factor := factor * width) * usual > _WIDEST_ERROR and width > 1:
            break
    return 1.0, math.inf


def scatter_problems(tracks: Tracks, errors: Array, step: float, origin: Origin) -> list[Problem]:
    factor, error = scatter_of(tracks, errors.astype(np.float64) ** 2, len(errors) + 1, step)
    if not abs(math.log(factor)) - _SIGNIFICANT * error > math.log(_TOLERATED):
        return []
    against = "their errors say" if "z_err" in tracks.columns else "the resolution model says"
    amount = f"{factor:.1f} times more" if factor > 1 else f"{1 / factor:.1f} times less"
    remedy = "zvertex calibrate, and give its file with --config"
    remedy = remedy if origin.is_file else "zvertex.calibrate, and give its result as config"
    text = (
        f"The tracks scatter in z about {amount} than {against}, so z_err and the choice of "
        f"vertices suffer. Measure the errors with {remedy}."
    )
    return [Problem("the tracks' errors", text)]
