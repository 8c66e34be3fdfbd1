"""Fit the scale of the tracks' errors, or the errors themselves, as curves in pT and η.

Tracks are put in cells of pT and |η|. Close pairs show each cell's scatter in z, and the beam
shows it in d0. docs/reference/calibration.md has the model.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.calibrate.beam_spot import WIDTHS2, solved, spot_sums
from zvertex._finders.calibration import error_table, errors_of
from zvertex._kernels.calibration import HALF_HARD
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex._sanity import scatter
from zvertex._types import Array, Doubles

_MOST_TRACKS, _MOST_PROBES = 160_000, 50_000
_ROUNDS = (0.15, 0.15, 0.15, 1.0)  # the share of those tracks that each round of the fit takes
_TRACKS_PER_CELL = 600
_PT_LEVELS = (0.5, 0.92, 0.25, 0.75, 0.985)  # quantiles between cells, the most useful first
_ETA_STEP = 0.25
_MODEL_ERROR = 0.02  # of a cell's scatter: the curves are smoother than a detector
# Each curve's logarithm is a parabola in log cosh η. These are the means and widths of priors on
# its value, slope and curvature, for the first curve and then the second.
_SILICON = {
    "z_err": ((np.log(0.04), 0.5, 0, np.log(0.1), 1.4, 0), (1.5, 0.7, 0.3, 1.5, 0.5, 0.3)),
    "d0_err": ((np.log(0.015), 0, 0, np.log(0.07), 0.5, 0), (0.7, 0.4, 0.1, 0.7, 0.4, 0.2)),
}
_UNSCALED = ((0.0,) * 6, (0.15, 0.1, 0.05) * 2)
_LEVEL = np.array([1.0, 0, 0, 1, 0, 0])  # the direction that changes both curves alike


class Cells(NamedTuple):
    of_tracks: Array
    pt: Doubles
    eta: Doubles

    @staticmethod
    def of(tracks: Tracks) -> "Cells":
        log_pt, eta = np.log(tracks.pt), np.abs(tracks.columns.get("eta", 0 * tracks.pt))
        n = int(np.clip(np.sqrt(len(eta) / _TRACKS_PER_CELL), 1, len(_PT_LEVELS)))
        some = slice(None, None, 1 + len(eta) // 10_000)
        by_pt = np.searchsorted(np.quantile(log_pt[some], sorted(_PT_LEVELS[:n])), log_pt)
        by_eta = np.searchsorted(np.quantile(eta[some], np.arange(1, n) / n), eta)
        counts = np.bincount(cells := by_pt * n + by_eta)
        cells, counts = (np.cumsum(counts > 0) - 1)[cells], counts[counts > 0]
        means = [np.bincount(cells, values) / counts for values in (log_pt, eta)]
        return Cells(cells, np.exp(means[0]), means[1])


@dataclass(frozen=True)
class Curves:
    """Of the scale of soft and hard tracks' errors, or of the constant and scattering terms."""

    name: str
    is_scale: bool
    knots: Doubles  # |η|
    parameters: Doubles
    error: float = np.inf  # relative, of the curves' common level

    @property
    def prior(self) -> Doubles:
        return np.array(_UNSCALED if self.is_scale else _SILICON[self.name])

    def _both(self, eta: Doubles) -> Doubles:
        middle = np.log(np.cosh(self.knots.mean()))
        along = np.log(np.cosh(eta))
        terms = np.array([np.ones_like(along), along, (along - middle) ** 2])
        terms[1] -= middle * self.is_scale
        return np.asarray(np.exp(np.clip(self.parameters.reshape(2, 3) @ terms, -9, 6)))

    def at(self, cells: Cells) -> Doubles:
        first, second = self._both(cells.eta)
        if self.is_scale:
            return np.asarray(second + (first - second) / (1 + (cells.pt / HALF_HARD) ** 2))
        return np.asarray(np.hypot(first, second / cells.pt))

    def stored(self) -> dict[str, list[float]]:
        names = ("soft_scale", "hard_scale") if self.is_scale else ("constant", "scattering")
        curves = dict(zip(names, self._both(self.knots).tolist(), strict=True))
        return {"eta": self.knots.tolist(), **curves}

    def errors(self, tracks: Tracks) -> Doubles:
        """NaN for a track that has none to scale."""
        unused = dict.fromkeys(("constant", "scattering"), [1.0] * len(self.knots))
        errors = errors_of(tracks, self.name, error_table(self.name, unused | self.stored()))
        return np.where(_is_stated(tracks, self.name) == self.is_scale, errors, np.nan)

    def scaled(self, factor: float) -> "Curves":
        return replace(self, parameters=self.parameters + np.log(factor) * _LEVEL)

    def fitted(self, cells: Cells, peak: scatter.Peak, shares: Doubles) -> "Curves":
        """To the pulls' widths. `shares[i, j]` of the variance in cell i is from tracks of j."""
        from scipy.optimize import least_squares

        now, rest, (means, widths) = self.at(cells), 1 - shares.sum(axis=1), self.prior
        errors = np.hypot(peak.error, _MODEL_ERROR)
        if not np.isfinite(errors).any():
            return replace(self, error=np.inf)

        def residuals(parameters: Doubles) -> Doubles:
            growth = (replace(self, parameters=parameters).at(cells) / now) ** 2
            misses = 0.5 * np.log((shares @ growth + rest.clip(0)) / peak.width**2) / errors
            # The level itself is free.
            away = parameters - means
            level = away @ _LEVEL / 2
            return np.concatenate([misses, (away - level * _LEVEL) / widths, [level / 3]])

        fit = least_squares(residuals, self.parameters, method="lm", xtol=1e-5, ftol=1e-6)
        error = np.sum((np.diag(shares) + 1e-9) ** 2 / errors**2) ** -0.5
        return replace(self, parameters=fit.x, error=float(error))


class TrackErrors(NamedTuple):
    curves: dict[str, dict[str, list[float]]]  # to store, of those that could be measured
    scales: dict[str, tuple[float, float]]  # the mean scale of stated errors, and its error
    width2: float  # of the beam


def _is_stated(tracks: Tracks, name: str) -> Array:
    errors = tracks.columns.get(name, 0 * tracks.pt)
    return (errors > 0) & (errors < np.inf)


def first_tracks(tracks: Tracks, n: float) -> Tracks:
    return tracks.take(slice(0, max(min(int(tracks.offsets.searchsorted(n)), len(tracks)), 1)))


def fit_track_errors(tracks: Tracks, guess: Doubles, step: float) -> TrackErrors:
    """Of usable tracks on the beam. `guess` is one row of its parameters."""
    eta = np.abs(tracks.columns.get("eta", np.zeros(1)))
    low, high = np.floor(eta.min() / _ETA_STEP), np.ceil(np.quantile(eta, 0.999) / _ETA_STEP)
    knots = np.arange(low, max(high, low + 1) + 1) * _ETA_STEP
    curves = {}
    for name in ("z_err", "d0_err")[: 1 + ({"d0", "phi"} <= tracks.columns.keys())]:
        start = Curves(name, bool(_is_stated(tracks, name).mean() > 0.5), knots, np.zeros(6))
        curves[name] = replace(start, parameters=start.prior[0])
    curves = _roughly(first_tracks(tracks, _ROUNDS[0] * _MOST_TRACKS), curves, step)
    guess = guess.copy()
    for share in _ROUNDS:
        some = first_tracks(tracks, share * _MOST_TRACKS)
        cells, errors = Cells.of(some), {name: each.errors(some) for name, each in curves.items()}
        if "d0_err" in curves:
            known = Tracks(some.offsets, **some.columns | errors)
            sums = spot_sums(known, guess[None], np.zeros(len(some), int))[0]
            width2 = solved(sums, len(some), guess)[0, WIDTHS2]
            guess[WIDTHS2] = guess[WIDTHS2] if np.isnan(width2).any() else width2.clip(0)
            seen = _scatter_in_d0(some, cells, errors["d0_err"] ** 2, guess[WIDTHS2])
            curves["d0_err"] = curves["d0_err"].fitted(cells, *seen)
        seen = _scatter_in_z(some, cells, errors["z_err"] ** 2, guess[WIDTHS2].mean(), step)
        curves["z_err"] = curves["z_err"].fitted(cells, *seen)
    stored, scales = {}, {}
    for name, each in curves.items():
        if np.isfinite(each.error):
            stored[name] = _with_model(each, some, cells)
            if each.is_scale:
                scale = float(np.exp(np.log(each.at(cells))[cells.of_tracks].mean()))
                scales[name] = scale, scale * each.error
    return TrackErrors(stored, scales, float(guess[WIDTHS2].mean()))


def _roughly(tracks: Tracks, curves: dict[str, Curves], step: float) -> dict[str, Curves]:
    """With one factor each, so that the peaks are within their histograms."""
    factor = scatter.scatter_of(tracks, curves["z_err"].errors(tracks) ** 2, 10_000, step)[0]
    scaled = {"z_err": curves["z_err"].scaled(factor)}
    if "d0_err" in curves:
        pulls = np.abs(tracks.columns["d0"] / curves["d0_err"].errors(tracks))
        if len(pulls := pulls[(pulls > 0) & (pulls < np.inf)]):
            scaled["d0_err"] = curves["d0_err"].scaled(MAD_TO_SIGMA * float(np.median(pulls)))
    return scaled


def _scatter_in_z(
    tracks: Tracks, cells: Cells, own: Doubles, width2: float, step: float
) -> tuple[scatter.Peak, Doubles]:
    variances = own + width2 * np.sinh(tracks.columns.get("eta", 0.0)) ** 2
    pairs, n = scatter.close_pairs(tracks, variances, _MOST_PROBES, step), len(cells.pt)
    cell, total = cells.of_tracks[pairs.first], variances[pairs.first] + variances[pairs.second]
    shares = sum(
        np.bincount(cell * n + cells.of_tracks[rows], own[rows] / total, n * n).reshape(n, n)
        for rows in (pairs.first, pairs.second)
    ) / np.maximum(np.bincount(cell, minlength=n)[:, None], 1)
    return scatter.peaks(scatter.pair_histograms(pairs, cells.of_tracks, n)), shares


def _scatter_in_d0(
    tracks: Tracks, cells: Cells, own: Doubles, widths2: Doubles
) -> tuple[scatter.Peak, Doubles]:
    total = own + widths2[0] + (widths2[1] - widths2[0]) * np.cos(tracks.columns["phi"]) ** 2
    pull, n = tracks.columns["d0"] / np.sqrt(total), len(cells.pt)
    near = np.abs(pull) < scatter.REACH
    cell = cells.of_tracks[near]
    shares = np.bincount(cell, (own / total)[near], n) / np.bincount(cell, minlength=n).clip(1)
    return scatter.peaks(scatter.histograms(pull[near], None, cell, n)), np.diag(shares)


def _with_model(curves: Curves, tracks: Tracks, cells: Cells) -> dict[str, Any]:
    """Beside a scale, the model that the scaled errors follow, for tracks that lack theirs."""
    if not curves.is_scale:
        return curves.stored()
    logs, n = np.log(curves.errors(tracks)), len(cells.pt)
    cell = cells.of_tracks[np.isfinite(logs)]
    counts = np.bincount(cell, minlength=n)
    usual = np.exp(np.bincount(cell, logs[np.isfinite(logs)], n) / counts.clip(1))
    model = Curves(curves.name, False, curves.knots, np.array(_SILICON[curves.name][0]))
    peak = scatter.Peak(usual / model.at(cells), np.where(counts, 0.0, np.inf))
    return model.fitted(cells, peak, np.eye(n)).stored() | curves.stored()
