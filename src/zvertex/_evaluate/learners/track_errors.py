"""Learn the scale of the tracks' errors or, where they have none, the resolution model."""

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.learners.resolution import fit_resolution, gathered_reach
from zvertex._finders.parameters import Settings
from zvertex._kernels.multivertex.track_filter import TYPICAL_COSH
from zvertex._types import Doubles

# What the fit gives over the default settings, on the detector that the networks were trained for.
_CORE = 0.9
_TERMS, _TERMS_WITHOUT_ETA = (0.95, 0.9), (1.55, 0.52)
_TOLERANCE = 1.3  # the networks are trained to bear errors that are wrong by this factor


def tracks_near_truth(tracks: Tracks, truth: Doubles, reach: float, weights: Doubles) -> Doubles:
    """Rows of distance from truth, pT, z error, η and the event's weight; NaN if missing."""

    def column(name: str) -> Doubles:
        return np.asarray(tracks.columns.get(name, np.full(len(tracks.z), np.nan)), float)

    distances = tracks.z - np.repeat(truth, tracks.counts)
    near = (np.abs(distances) < gathered_reach(reach)) & (tracks.pt > 1e-3) & (tracks.pt < 1e6)
    weights = np.repeat(weights, tracks.counts)
    return np.column_stack(
        [c[near] for c in (distances, tracks.pt, column("z_err"), column("eta"), weights)]
    )


def learn(rows: Doubles, settings: Settings) -> dict[str, float]:
    """The settings that should change."""
    distances, pt, errors, eta, weights = rows.T
    is_measured, has_eta = (errors > 1e-6) & (errors < 1e3), np.abs(eta) < 8
    if 2 * is_measured.sum() > len(rows):
        by_error = np.column_stack(
            [distances[is_measured], 1 / errors[is_measured], weights[is_measured]]
        )
        if (model := fit_resolution(by_error, settings["reach"])) is None:
            return {}
        scale = np.hypot(model[0] / np.median(errors[is_measured]), model[1]) / _CORE
        if 1 / _TOLERANCE < scale / settings["track_error_scale"] < _TOLERANCE:
            return {}
        return {"track_error_scale": _rounded(scale, 1e-3, 1e3)}
    cosh = np.where(has_eta, np.cosh(np.where(has_eta, eta, 0)), TYPICAL_COSH)
    model = fit_resolution(np.column_stack([distances, pt / cosh**1.5, weights]), settings["reach"])
    if model is None:
        return {}
    constant, scattering = _TERMS if 2 * has_eta.sum() > len(rows) else _TERMS_WITHOUT_ETA
    return {
        "resolution_constant": _rounded(model[0] / constant, 0, 100),
        "resolution_scattering": _rounded(model[1] / scattering, 0, 100),
    }


def _rounded(value: float, low: float, high: float) -> float:
    return float(f"{min(max(value, low), high):.3g}")
