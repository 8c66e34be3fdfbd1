"""Adapt the multivertex finder to a user's simulation, starting from its present settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zvertex._base.errors import warn
from zvertex._evaluate.learners import perceptron, ranking, track_errors, vetting
from zvertex._evaluate.scores.core_width import weighted_median
from zvertex._evaluate.scores.weights import effective_count, for_likelihood
from zvertex._evaluate.tune import fold_sums
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._evaluate.tune.training import Training, TrainingSample
from zvertex._finders.multivertex.networks import RANKING, VETTING, NetworkRole
from zvertex._finders.multivertex.run import run
from zvertex._finders.parameters import Settings
from zvertex._run.chunks import Result
from zvertex._types import Array

# Memory is bounded by these numbers of events.
_RANKING_EVENTS, _VETTING_EVENTS, _ERROR_EVENTS = 30_000, 4_000, 4_000
# The inverse variance of the prior that holds each weight to its start.
RANKING_STIFFNESS, VETTING_STIFFNESS = 400.0, 400.0
_LEAST_EXAMPLES = 20
_LEAST_MATCHED = 0.6  # with fewer real candidates, the list of true vertices must be incomplete
_PULLS_IN_PRIOR = 50


@dataclass(frozen=True)
class Learner(Training):
    # In the last pass: the settings learnt without each fold, and then those learnt from all.
    trials: tuple[Settings, ...] = ()

    reads = ("true_vertex_z", "true_vertex_n_tracks")
    least_sample = _ERROR_EVENTS

    def _start(self) -> dict[str, Any]:
        return {**self.settings, "window": self.window}

    def _among(self, sample: TrainingSample, limit: int) -> Array:
        return sample.uniforms < limit / max(self.n_events, 1)

    def gather(self, sample: TrainingSample) -> Result:
        return self._score(sample) if self.trials else self._collect(sample)

    def _collect(self, sample: TrainingSample) -> Result:
        start, ranked = self._start(), self._among(sample, _RANKING_EVENTS)
        events = sample.events.take(ranked)
        examples, tiers = ranking.examples_of(events.tracks, events.truth, start)
        result = {"ranking": examples.rows, "ranking tiers": tiers}
        result["ranking folds"] = sample.folds[ranked]
        result["ranking weights"] = sample.weights_or_ones(ranked)

        fitted = self._among(sample, _ERROR_EVENTS)
        events, weights = sample.events.take(fitted), sample.weights_or_ones(fitted)
        result["near"] = track_errors.tracks_near_truth(
            events.tracks, events.truth, start["reach"], weights
        )

        vetted = self._among(sample, _VETTING_EVENTS)
        events = sample.events.take(vetted)
        true_z, true_n_tracks = map(events.lists, self.reads)
        if true_z is not None and true_n_tracks is not None:
            candidates = vetting.examples_of(events.tracks, true_z, true_n_tracks, start)
            result |= {"vetting": candidates.features, "vetting tiers": candidates.tiers}
            result["vetting labels"] = candidates.labels
            result["vetting folds"] = sample.folds[vetted][candidates.events]
            result["vetting weights"] = sample.weights_or_ones(vetted)[candidates.events]
        return result

    def _score(self, sample: TrainingSample) -> Result:
        tracks, truth = sample.events.tracks, sample.events.truth
        before, held_out, learnt = z = np.empty((3, len(truth)))
        errors = np.empty(len(truth))
        before[:] = run(tracks, self._start(), ["signal"]).of_signal("z")
        for fold in range(N_FOLDS):
            is_held = sample.folds == fold
            found = run(tracks.take(is_held), self.trials[fold], ["signal"])
            held_out[is_held], errors[is_held] = found.of_signal("z"), found.of_signal("z_err")
        learnt[:] = run(tracks, self.trials[N_FOLDS], ["signal"]).of_signal("z")
        is_right = (abs(held_out - truth) < self.window) & self._among(sample, _RANKING_EVENTS)
        return {
            "sum scores": fold_sums.sums_by_fold(
                z - truth, sample.worst, sample.folds, self.window, sample.weights
            ),
            "pulls": ((held_out - truth) / errors)[is_right],
            "pull weights": sample.weights_or_ones(is_right),
        }

    def conclude(
        self, gathered: Result, again: Callable[[Self], Result]
    ) -> tuple[Settings, dict[str, Any]]:
        start = self._start()
        if changes := track_errors.learn(gathered["near"], start):
            start |= changes  # these change the candidates, so find them again
            gathered = again(replace(self, settings=start))
        roles = [RANKING, VETTING] if _can_vet(gathered, self.method) else [RANKING]
        trials = tuple(
            start | {r.name: start[r.name] | dict(_adapt(r, start, gathered, fold)) for r in roles}
            for fold in range(N_FOLDS + 1)  # no event is in the last
        )
        scored = again(replace(self, trials=trials))
        before, held_out, training = map(fold_sums.summary, scored["sum scores"].sum(axis=0))
        error_scale = _error_scale(scored["pulls"], scored["pull weights"], start["error_scale"])
        return trials[N_FOLDS] | {"error_scale": error_scale}, {
            "objective": "likelihood",
            "tuned": [*(role.name for role in roles), "error_scale", *changes],
            "cross_validated": held_out,
            "training": training,
            "before_tuning": before,
            "curves": {},
        }


def _can_vet(gathered: Result, method: str) -> bool:
    labels = gathered.get("vetting labels", np.empty(0))
    if len(labels) and np.mean(labels > 0) < _LEAST_MATCHED:
        warn(
            f"{method}: only {np.mean(labels > 0):.0%} of its candidates lie at "
            "a true vertex, so it keeps its idea of which are real. Check "
            "that --true-vertex-z lists every collision."
        )
        return False
    return len(labels) > 0


def _adapt(
    role: NetworkRole, start: Settings, gathered: Result, held_out: int
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The network of each tier that has examples outside the held-out fold."""
    tiers, folds = gathered[f"{role.name} tiers"], gathered[f"{role.name} folds"]
    for number, tier in enumerate(role.tiers):
        used = (tiers == number) & (folds != held_out)
        weights = for_likelihood(gathered[f"{role.name} weights"][used])
        if (n := int(weights.sum())) < _LEAST_EXAMPLES:
            continue
        if role is RANKING:
            examples = ranking.Examples(gathered["ranking"][used])
            features, slope, batch = examples.features, examples.slope(), 128
            stiffness = RANKING_STIFFNESS
        else:
            features, batch = gathered["vetting"][used], 1024
            slope = vetting.slope_for(gathered["vetting labels"][used])
            stiffness = VETTING_STIFFNESS
        layers = perceptron.fit(
            role.layers(start[role.name], tier),
            features,
            _weighted(slope, weights),
            steps=min(150 + 10 * n // batch, 2000),
            batch=batch,
            rate=0.003,
            decay=stiffness / n,
            anchored=True,
        )
        yield tier, role.as_setting(layers, tier)


def _weighted(slope: perceptron.Slope, weights: Array) -> perceptron.Slope:
    factors = weights / weights.mean()
    return lambda outputs, chosen: (slope(outputs, chosen).T * factors[chosen]).T


def _error_scale(pulls: Array, weights: Array, present: float) -> float:
    if not (n := effective_count(weights)) > 0:
        return present
    width = max(1.4826 * weighted_median(abs(pulls), weights), 1e-3)
    scale = present * width ** (n / (n + _PULLS_IN_PRIOR))
    return float(f"{min(max(scale, 1e-3), 1e3):.3g}")
