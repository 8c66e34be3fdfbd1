"""Fit the z resolution of tracks as a function of pT, from the tracks around true vertices."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.weights import for_likelihood
from zvertex._types import Doubles

_DOF = 5.0  # Student-t, as in the vertex fit: at one pT the resolution still varies with η
_MIN_TRACKS = 100
_ROUNDS = 150


def tracks_near_truth(
    tracks: Tracks, truth: Doubles, reach: float, weights: Doubles | None = None
) -> Doubles:
    """Rows of distance from truth, pT and the event's weight."""
    distances = tracks.z - np.repeat(truth, tracks.counts)
    near = (np.abs(distances) < reach) & (tracks.pt > 1e-3) & np.isfinite(tracks.pt)
    weights = np.repeat(np.ones(len(truth)) if weights is None else weights, tracks.counts)
    return np.column_stack([distances[near], tracks.pt[near], weights[near]])


def fit_resolution(rows: Doubles, reach: float) -> tuple[float, float] | None:
    """a and b of σ² = a² + (b / pT)², by expectation maximisation above flat pile-up."""
    rows = rows[rows[:, 2] != 0]
    counts = for_likelihood(rows[:, 2])
    if counts.sum() < _MIN_TRACKS:
        return None
    squares = rows[:, 0] ** 2
    basis = np.stack([np.ones(len(rows)), rows[:, 1] ** -2.0])
    terms = np.maximum(np.quantile(squares, 0.3), 1e-12) / np.median(basis, axis=1)
    # Hard tracks are far more often the signal's, so each pT range has its own share.
    ranges = np.searchsorted(np.quantile(rows[:, 1], [0.3, 0.6, 0.8, 0.9]), rows[:, 1])
    shares = np.full(5, 0.5)
    peak = 8 / (3 * np.pi * np.sqrt(_DOF))
    for _ in range(_ROUNDS):
        variances = np.maximum((terms[:, np.newaxis] * basis).sum(axis=0), 1e-14)
        spread = 1 + squares / variances / _DOF
        signal = shares[ranges] * peak / np.sqrt(variances) / (spread * spread * spread)
        belongs = counts * signal / (signal + (1 - shares[ranges]) / (2 * reach))
        shares = np.bincount(ranges, belongs, 5) / np.maximum(np.bincount(ranges, counts, 5), 1)
        shares = np.clip(shares, 0, 1)  # as only negative weights need
        observed = (_DOF + 1) / _DOF / spread * squares / variances
        weights = belongs * basis / variances
        seen, expected = (weights * observed).sum(axis=1), weights.sum(axis=1)
        if min(*seen, *expected) < 0 or not expected.all():  # negative weights have the upper hand
            return None
        terms = terms * seen / expected
    constant, scattering = (round(float(f"{value:.4g}"), 9) for value in np.sqrt(terms))
    return constant, scattering
