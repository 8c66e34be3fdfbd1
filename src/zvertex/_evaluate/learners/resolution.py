"""Fit the z resolution of tracks as a function of pT, from the tracks around true vertices."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.weights import for_likelihood
from zvertex._types import Doubles

_DOF = 5.0  # Student-t, as in the vertex fit: at one pT the resolution still varies with η
_MIN_TRACKS = 100
_ROUNDS = 150
# mm: room for the coarsest trackers, and yet pile-up is flat this far from a collision at the LHC.
_FARTHEST = 25.0
_WIDTHS = 6.0  # the fit sees this many of a track's own widths, to tell its peak from the pile-up
_PEAKS = 3.0  # and at first this many radii of all tracks' peak, which is about two widths
_RADII = 1e-3 * 2 ** (np.arange(55) / 4)  # mm, so that four steps double it


def gathered_reach(reach: float) -> float:
    return max(reach, _FARTHEST)


def tracks_near_truth(
    tracks: Tracks, truth: Doubles, reach: float, weights: Doubles | None = None
) -> Doubles:
    """Rows of distance from truth, pT and the event's weight, for `fit_resolution`."""
    distances = tracks.z - np.repeat(truth, tracks.counts)
    near = (np.abs(distances) < gathered_reach(reach)) & (tracks.pt > 1e-3) & np.isfinite(tracks.pt)
    weights = np.repeat(np.ones(len(truth)) if weights is None else weights, tracks.counts)
    return np.column_stack([distances[near], tracks.pt[near], weights[near]])


def fit_resolution(rows: Doubles, reach: float) -> tuple[float, float] | None:
    """a and b of σ² = a² + (b / pT)². It sees tracks within `reach`, and coarse ones farther."""
    rows, farthest = rows[rows[:, 2] != 0], gathered_reach(reach)
    reach = min(max(reach, _PEAKS * _peak_radius(rows)), farthest)
    if (model := _fit(rows, np.full(len(rows), reach))) is None:
        return None
    reaches = np.clip(_WIDTHS * np.hypot(model[0], model[1] / rows[:, 1]), reach, farthest)
    return _fit(rows, reaches) if reaches.max() > reach else model


def _peak_radius(rows: Doubles) -> float:
    """The least radius with about the clearest excess of tracks over the ring around it."""
    bins = np.searchsorted(_RADII, np.abs(rows[:, 0]))
    weights = for_likelihood(rows[:, 2])
    within = np.cumsum(np.bincount(bins, weights, len(_RADII) + 1))[:-1]
    significance = (2 * within[:-4] - within[4:]) / np.sqrt(np.maximum(within[4:], 1))
    return float(_RADII[np.argmax(significance >= 0.9 * significance.max())])


def _fit(rows: Doubles, reaches: Doubles) -> tuple[float, float] | None:
    """By expectation maximisation above flat pile-up, to the rows that are within their reach."""
    near = np.abs(rows[:, 0]) < reaches
    rows, spans = rows[near], 2 * reaches[near]
    counts = for_likelihood(rows[:, 2])
    if counts.sum() < _MIN_TRACKS:
        return None
    squares = rows[:, 0] ** 2
    basis = np.stack([np.ones(len(rows)), rows[:, 1] ** -2.0])
    terms = np.maximum(np.quantile(squares, 0.3), 1e-12) / np.median(basis, axis=1)
    # Hard tracks are far more often the signal's, so each pT range has its own share.
    ranges = np.searchsorted(np.quantile(rows[:, 1], [0.3, 0.6, 0.8, 0.9]), rows[:, 1])
    shares = np.full(5, 0.5)  # of the signal, among the tracks within the least reach
    longer = spans / spans.min()
    peak = 8 / (3 * np.pi * np.sqrt(_DOF))
    for _ in range(_ROUNDS):
        variances = np.maximum((terms[:, np.newaxis] * basis).sum(axis=0), 1e-14)
        spread, share = 1 + squares / variances / _DOF, shares[ranges]
        signal = share * peak / np.sqrt(variances) / (spread * spread * spread)
        belongs = counts * signal / (signal + (1 - share) / spans.min())
        exposure = counts / (share + (1 - share) * longer)
        own, others = (
            np.bincount(ranges, seen, 5) / np.maximum(np.bincount(ranges, room, 5), 1)
            for seen, room in ((belongs, exposure), (counts - belongs, exposure * longer))
        )
        shares = np.clip(own / np.maximum(own + others, 1e-9), 0, 1)  # as negative weights need
        observed = (_DOF + 1) / _DOF / spread * squares / variances
        weights = belongs * basis / variances
        seen, expected = (weights * observed).sum(axis=1), weights.sum(axis=1)
        if min(*seen, *expected) < 0 or not expected.all():  # negative weights have the upper hand
            return None
        terms = terms * seen / expected
    constant, scattering = (round(float(f"{value:.4g}"), 9) for value in np.sqrt(terms))
    return constant, scattering
