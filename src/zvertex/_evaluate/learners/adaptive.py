"""Learn the adaptive finder's resolution model, score and error scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import warn
from zvertex._evaluate.learners.resolution import fit_resolution, tracks_near_truth
from zvertex._evaluate.scores.core_width import core_width
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.weights import effective_count, for_likelihood
from zvertex._evaluate.tune import fold_sums
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._evaluate.tune.training import Training, TrainingSample
from zvertex._finders import adaptive
from zvertex._finders.parameters import Settings
from zvertex._kernels.adaptive.features import FEATURES
from zvertex._kernels.adaptive.find import N_COLUMNS, SCORE, Z_ERR, Z
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles

_MIN_PULLS = 30
_NO_FLOOR = -1e30

_RANKING_EVENTS, _RESOLUTION_EVENTS = 40_000, 4_000
_TELLING_ERROR_SCALE = 3.0  # it is near 1.2 when the tracks' errors are right
_WIDTHS_IN_REACH = 3.0  # with fewer, the finder loses a vertex's own tracks
STIFFNESS = 3.0  # the inverse variance of the prior on each of the score's coefficients


def _coefficients(settings: Settings) -> Doubles:
    return np.array([settings["coefficients"][feature] for feature in FEATURES])


def examples_of(tracks: Tracks, truth: Doubles, settings: Settings) -> Array:
    """[event, candidate, column] with the features, and with z measured from truth.

    The score is the floor that holds whatever the coefficients.
    """
    hopeless = dict.fromkeys(FEATURES, 0.0) | {"constant": _NO_FLOOR}
    exhaustive = {**settings, "decisive_lead": np.inf, "coefficients": hopeless}
    rows = adaptive.candidates(tracks, exhaustive, settings["n_candidates"], features=True)
    rows[:, :, Z] -= truth[:, np.newaxis]
    return np.clip(rows, -1e30, 1e30).astype(np.float32)


@dataclass(frozen=True)
class Examples:
    rows: Array

    def _scores(self, features: Doubles, coefficients: Doubles) -> Doubles:
        present = ~np.isnan(self.rows[:, :, Z])
        return np.where(present, np.einsum("ecf,f->ec", features, coefficients), -np.inf)

    def _features(self) -> Doubles:
        return np.nan_to_num(self.rows[:, :, N_COLUMNS:]).astype(np.float64)

    def winners(self, settings: Settings) -> Doubles:
        """The row of the candidate that these settings pick in each event."""
        scores = self._scores(self._features(), _coefficients(settings))
        best = np.fmax(scores, self.rows[:, :, SCORE]).argmax(axis=1)
        return np.asarray(self.rows[np.arange(len(best)), best], np.float64)

    def learn(self, start: Settings, stiffness: float, weights: Doubles | None = None) -> Settings:
        """New coefficients and error scale. A few events move them only a little from `start`.

        The model is a conditional logit: each candidate's odds are exp(score) against 1 for "none
        of them", and a choice is right if it is within the window of truth. Being a maximum
        likelihood, its probabilities come out calibrated.
        """
        from scipy.optimize import minimize
        from scipy.special import logsumexp

        features, prior = self._features(), _coefficients(start)
        right = is_right(self.rows[:, :, Z], start["window"])
        right = np.column_stack([right, ~right.any(axis=1)])
        weights = np.ones(len(right)) if weights is None else for_likelihood(weights)
        column = weights[:, np.newaxis]

        def loss_and_gradient(coefficients: Doubles) -> tuple[float, Doubles]:
            scores = np.pad(self._scores(features, coefficients), ((0, 0), (0, 1)))
            right_scores = np.where(right, scores, -np.inf)
            of_all = logsumexp(scores, axis=1, keepdims=True)
            of_right = logsumexp(right_scores, axis=1, keepdims=True)
            excess = column * (np.exp(scores - of_all) - np.exp(right_scores - of_right))
            shift = coefficients - prior
            return (
                float((column * (of_all - of_right)).sum() + stiffness * (shift**2).sum() / 2),
                np.einsum("ec,ecf->f", excess[:, :-1], features) + stiffness * shift,
            )

        best = prior
        if len(self.rows):
            options = {"maxiter": 500, "maxcor": 30}
            best = minimize(
                loss_and_gradient, prior, jac=True, method="L-BFGS-B", options=options
            ).x
        learnt = {**start, "coefficients": dict(zip(FEATURES, best.round(3).tolist(), strict=True))}
        learnt["tuned_window"] = start["window"]
        winners = self.winners(learnt)
        # A window narrower than the resolution would cut into the pulls.
        pulls = winners[:, Z] / winners[:, Z_ERR]
        kept = is_right(winners[:, Z], max(start["window"], 1.0)) | (np.abs(pulls) < 5)
        width = core_width(pulls[kept], weights[kept])[0]
        if effective_count(weights[kept]) >= _MIN_PULLS and width > 0:
            learnt["error_scale"] = float(f"{start['error_scale'] * width:.3g}")
        return learnt


@dataclass(frozen=True)
class Learner(Training):
    least_sample = _RESOLUTION_EVENTS

    def _start(self) -> dict[str, Any]:
        return {**self.settings, "window": self.window}

    def gather(self, sample: TrainingSample) -> Result:
        tracks, truth, start = sample.events.tracks, sample.events.truth, self._start()
        ranked, fitted = (
            sample.uniforms < limit / max(self.n_events, 1)
            for limit in (_RANKING_EVENTS, _RESOLUTION_EVENTS)
        )
        errors = tracks.columns.get("z_err", np.empty(0))
        weights = sample.weights
        near = tracks_near_truth(
            tracks.take(fitted), truth[fitted], start["reach"], sample.weights_or_ones(fitted)
        )
        return ({} if weights is None else {"weights": weights[ranked]}) | {
            "examples": examples_of(tracks.take(ranked), truth[ranked], start),
            "folds": sample.folds[ranked],
            "worst": sample.worst[ranked],
            "near truth": near,
            "sum tracks": np.array([len(tracks.z), np.sum(np.isfinite(errors) & (errors > 0))]),
        }

    def conclude(
        self, gathered: Result, again: Callable[[Self], Result]
    ) -> tuple[Settings, dict[str, Any]]:
        def scores(residuals: Array) -> dict[str, Any]:
            worst, folds, weights = gathered["worst"], gathered["folds"], gathered.get("weights")
            sums = fold_sums.sums_by_fold(residuals[np.newaxis], worst, folds, self.window, weights)
            return fold_sums.summary(sums.sum(axis=0)[0])

        settings = self._start()
        before = scores(Examples(gathered["examples"]).winners(settings)[:, Z])
        tuned = ["coefficients", "error_scale"]
        typical_error = 0.0
        if model := fit_resolution(gathered["near truth"], settings["reach"]):
            typical_error = np.hypot(model[0], model[1] / np.median(gathered["near truth"][:, 1]))
            tuned += ["resolution_constant", "resolution_scattering"]
            settings |= zip(tuned[2:], model, strict=True)
            n_tracks, n_with_errors = gathered["sum tracks"]
            if n_with_errors < n_tracks:  # the new model changes the candidates, so find them again
                gathered = again(replace(self, settings=settings))

        rows, folds = gathered["examples"], gathered["folds"]
        weights, held_out = gathered.get("weights"), np.empty(len(rows))
        for fold in range(N_FOLDS):
            others = None if weights is None else weights[folds != fold]
            learnt = Examples(rows[folds != fold]).learn(settings, STIFFNESS, others)
            held_out[folds == fold] = Examples(rows[folds == fold]).winners(learnt)[:, Z]
        learnt = Examples(rows).learn(settings, STIFFNESS, weights)
        if typical_error > settings["reach"] / _WIDTHS_IN_REACH:
            warn(
                f"{self.method}: its tracks scatter by about {typical_error:.2g} mm, which is too "
                f"much for a reach of {settings['reach']:g} mm. Make --window and --set reach "
                "about 2 and 5 times that."
            )
        elif learnt["error_scale"] > _TELLING_ERROR_SCALE:
            warn(
                f"{self.method}: vertices scatter {learnt['error_scale']:.1f} times more than "
                "their tracks' errors imply, so z_err is rough. Check the errors."
            )
        return learnt, {
            "objective": "likelihood",
            "tuned": tuned,
            "cross_validated": scores(held_out),
            "training": scores(Examples(rows).winners(learnt)[:, Z]),
            "before_tuning": before,
            "curves": {},
        }
