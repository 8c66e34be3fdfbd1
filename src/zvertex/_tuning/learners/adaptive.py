"""Learn the adaptive finder's resolution model, score and error scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zvertex._batch.chunks import Result
from zvertex._errors import warn
from zvertex._finders.parameters import Settings
from zvertex._kernels.adaptive.find import Z
from zvertex._tuning import tally
from zvertex._tuning.folds import N_FOLDS
from zvertex._tuning.learners.adaptive_score import Examples, examples_of
from zvertex._tuning.learners.resolution import fit_resolution, tracks_near_truth
from zvertex._tuning.lesson import Lesson, Sample
from zvertex._types import Array

_RANKING_EVENTS, _RESOLUTION_EVENTS = 40_000, 4_000
_TELLING_ERROR_SCALE = 3.0  # it is near 1.2 when the tracks' errors are right
STIFFNESS = 3.0  # the inverse variance of the prior on each of the score's coefficients


@dataclass(frozen=True)
class Learner(Lesson):
    least_sample = _RESOLUTION_EVENTS

    def _start(self) -> dict[str, Any]:
        return {**self.settings, "window": self.window}

    def gather(self, sample: Sample) -> Result:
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
            sums = tally.tally(residuals[np.newaxis], worst, folds, self.window, weights)
            return tally.summary(sums.sum(axis=0)[0])

        settings = self._start()
        before = scores(Examples(gathered["examples"]).winners(settings)[:, Z])
        tuned = ["coefficients", "error_scale"]
        if model := fit_resolution(gathered["near truth"], settings["reach"]):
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
        if learnt["error_scale"] > _TELLING_ERROR_SCALE:
            warn(
                f"{self.method}: vertices scatter {learnt['error_scale']:.1f} times more than "
                "their tracks' errors imply, so z_err and the resolution model are rough. Check "
                f"the errors or, for tracks coarser than {settings['reach'] / 3:.1g} mm, make "
                "--window and --set reach about 2 and 5 times their resolution."
            )
        return learnt, {
            "objective": "likelihood",
            "tuned": tuned,
            "cross_validated": scores(held_out),
            "training": scores(Examples(rows).winners(learnt)[:, Z]),
            "before_tuning": before,
            "curves": {},
        }
