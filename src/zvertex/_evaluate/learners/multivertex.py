"""Adapt the multivertex finder to a user's simulation, starting from its present settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from zvertex._arrays.events import Events
from zvertex._base.errors import DataError, warn
from zvertex._evaluate.learners import perceptron, ranking, track_errors, vetting, working_point
from zvertex._evaluate.learners.working_point import ODDS, is_gain
from zvertex._evaluate.scores.core_width import weighted_median
from zvertex._evaluate.scores.pairing import TrueVertices, pair
from zvertex._evaluate.scores.weights import effective_count, for_likelihood
from zvertex._evaluate.tune import fold_sums
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._evaluate.tune.training import Training, TrainingSample
from zvertex._finders.multivertex.networks import RANKING, VETTING, NetworkRole
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import method_named
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles

# Memory is bounded by these numbers of events.
_RANKING_EVENTS, _VETTING_EVENTS, _ERROR_EVENTS = 30_000, 4_000, 4_000
_ODDS_EVENTS = 1_500  # each is run at every one of ODDS
# The inverse variance of the prior that holds each weight to its start.
RANKING_STIFFNESS, VETTING_STIFFNESS = 400.0, 400.0
_LEAST_EXAMPLES = 20
_LEAST_MATCHED = 0.6  # with fewer real candidates, the list of true vertices must be incomplete
_PULLS_IN_PRIOR = 50
_CLEAR = 2.0  # σ
_RIGHT_PULL = 5.0  # a window may be narrower than the resolution, and must not cut into the pulls

Trial = tuple[Settings, ...]  # as learnt without each fold, and last as learnt from all


class Outcomes(NamedTuple):
    """Of one trial, for each event that it has not learnt from."""

    misses: Doubles
    z_err: Doubles
    confidence: Doubles


@dataclass(frozen=True)
class Learner(Training):
    trials: tuple[Trial, ...] = ()  # to be scored; without any, it collects examples
    only_vertices: bool = False

    reads = ("true_vertex_z", "true_vertex_n_tracks")
    least_sample = _ODDS_EVENTS
    follows_a_scan = True

    def _start(self) -> dict[str, Any]:
        return {**self.settings, "window": self.window, **(self.scanned or [{}])[-1]}

    def _among(self, sample: TrainingSample, limit: int) -> Array:
        return sample.uniforms < limit / max(self.n_events, 1)

    def gather(self, sample: TrainingSample) -> Result:
        if not self.trials:
            return self._collect(sample)
        if not self.only_vertices:
            return self._score(sample)
        taken = self._among(sample, _ODDS_EVENTS)
        events, folds = sample.events.take(taken), sample.folds[taken]
        counts = [self._run(events, folds, trial)[1] for trial in self.trials]
        return {"counts": np.stack(counts, axis=1), "weights": sample.weights_or_ones(taken)}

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

    def _run(self, events: Events, folds: Array, trial: Trial) -> tuple[Doubles, Array]:
        """[event, field of `Outcomes`], and the counts [event, TRUE to SPURIOUS] of vertices."""
        outcomes, counts = np.empty((len(events), 3)), np.zeros((len(events), 4), np.int32)
        for fold in np.unique(folds):
            part = events.take(chosen := folds == fold)
            true = TrueVertices.of(part) if fold < N_FOLDS else None
            extras = () if true is None else ("vertices",)
            found = method_named(self.method).run(part.tracks, trial[fold], 1, extras)
            outcomes[chosen] = np.column_stack(
                [found["z"] - part.truth, found["z_err"], found["confidence"]]
            )
            if true is not None:
                counts[chosen] = pair(found["vertices.z"], true, self.match).counts.sum(axis=1)
        return outcomes, counts

    def _score(self, sample: TrainingSample) -> Result:
        """The sums are of each trial on held-out events, and then of each as learnt from all."""
        events, taken = sample.events, self._among(sample, _RANKING_EVENTS)
        runs = [self._run(events, sample.folds, trial) for trial in self.trials]
        outcomes, counts = (np.stack(each, axis=1) for each in zip(*runs, strict=True))
        misses = [*outcomes[:, :, 0].T]
        for trial, held_out in zip(self.trials, runs, strict=True):
            is_alike = all(each == trial[N_FOLDS] for each in trial)
            whole = (
                held_out if is_alike else self._run(events, np.full(len(events), N_FOLDS), trial)
            )
            misses.append(whole[0][:, 0])
        return {
            "sum scores": fold_sums.sums_by_fold(
                np.array(misses), sample.worst, sample.folds, self.window, sample.weights
            ),
            "outcomes": outcomes[taken],
            "counts": counts[taken],
            "weights": sample.weights_or_ones(taken),
        }

    def conclude(
        self, gathered: Result, again: Callable[[Self], Result]
    ) -> tuple[Settings, dict[str, Any]]:
        start, scanned = self._start(), self.scanned or ({},) * (N_FOLDS + 1)
        changes = track_errors.learn(gathered["near"], start)
        if changes := {name: value for name, value in changes.items() if name not in scanned[-1]}:
            start |= changes  # these change the candidates, so find them again
            gathered = again(replace(self, settings=start))
        untuned = ({**self.settings, "window": self.window},) * (N_FOLDS + 1)
        vetted, kept = self._vetted(tuple({**start, **each} for each in scanned), gathered, again)
        trials = untuned, vetted, _adapted(RANKING, vetted, gathered)
        scored = again(replace(self, trials=trials))
        outcomes = [Outcomes(*each) for each in scored["outcomes"].transpose(1, 2, 0)]
        weights = for_likelihood(scored["weights"])
        best = 2 if _ranks_better(outcomes[2], outcomes[1], self.window, weights) else 1
        losses = _rights(outcomes[0], self.window) - _rights(outcomes[best], self.window)
        if is_gain(losses, weights, _CLEAR) and not self.scanned and self.spurious_rate is None:
            best, kept = 0, [*changes, VETTING.name]
        kept += [RANKING.name] * (best < 2)

        settings = dict(trials[best][N_FOLDS])
        if "error_scale" not in scanned[-1]:
            settings["error_scale"] = _error_scale(outcomes[best], settings, weights)
        sums = scored["sum scores"].sum(axis=0)
        record = {
            "objective": "likelihood",
            "tuned": [name for name, value in settings.items() if value != untuned[0][name]],
            "kept": kept,
            "cross_validated": fold_sums.summary(sums[best]),
            "training": fold_sums.summary(sums[len(trials) + best]),
            "before_tuning": fold_sums.summary(sums[0]),
            "curves": {},
        }
        if scored["counts"].any():
            record["all_vertices"] = {
                "window": self.match.z,
                "wanted_spurious_rate": self.spurious_rate,
                "before_tuning": working_point.summary(scored["counts"][:, 0], weights),
                "cross_validated": working_point.summary(scored["counts"][:, best], weights),
            }
        return settings, record

    def _vetted(
        self, trial: Trial, gathered: Result, again: Callable[[Self], Result]
    ) -> tuple[Trial, list[str]]:
        """With the vetting that finds more at the wanted spurious rate, or at the present one.

        The list names the vetting if another was learnt in vain.
        """
        wanted, rivals = self.spurious_rate, [] if self.spurious_rate is None else [trial]
        if _can_vet(gathered, self.method) and not (self.scanned and "min_odds" in self.scanned[0]):
            rivals.append(_adapted(VETTING, trial, gathered))
        if not rivals:
            return trial, []
        trials = trial, *(_with_odds(rival, odds) for rival in rivals for odds in ODDS)
        found = again(replace(self, trials=trials, only_vertices=True))
        counts, weights = found["counts"], for_likelihood(found["weights"])
        if wanted is not None and (not counts.any() or _lacks_vertices(gathered)):
            raise DataError(
                "A spurious rate needs the true z of every collision, which the input lacks. Give "
                "true_vertex_z, or leave out --spurious-rate."
            )
        present = working_point.point(trial[N_FOLDS]["min_odds"], counts[:, 0], weights)
        rate = present.spurious_rate if wanted is None else wanted
        ladders = np.split(counts[:, 1:], len(rivals), axis=1)
        points = [working_point.at_rate(rate, ladder, weights) for ladder in ladders]
        old, new = present if wanted is None else points[0], points[-1]
        has_learnt = rivals[-1] is not trial
        takes_new = has_learnt and working_point.is_better(new, old, rate, weights)
        chosen = new if takes_new else old
        if wanted is not None and chosen.spurious_rate != wanted:
            warn(
                f"{self.method}: no min_odds gives {100 * wanted:g}% spurious vertices, so it "
                f"takes the nearest, {100 * chosen.spurious_rate:.3g}%. Check --vertex-window."
            )
        if chosen is not present:
            trial = _with_odds(rivals[-1] if takes_new else trial, chosen.min_odds)
        return trial, [VETTING.name] * (has_learnt and not takes_new)


def _with_odds(trial: Trial, odds: float) -> Trial:
    return tuple({**each, "min_odds": odds} for each in trial)


def _rights(outcomes: Outcomes, window: float) -> Doubles:
    return np.where(abs(outcomes.misses) <= window, 1.0, 0.0)


def _ranks_better(new: Outcomes, old: Outcomes, window: float, weights: Doubles) -> bool:
    """Whether it is right more often or, being so no less often, knows clearly better when."""
    rights = _rights(new, window), _rights(old, window)
    gains = rights[0] - rights[1]
    new_miss, old_miss = (
        np.nan_to_num(each.confidence - right) ** 2
        for each, right in zip((new, old), rights, strict=True)
    )
    is_level = (weights * gains).sum() >= 0
    return is_gain(gains, weights) or bool(
        is_level and is_gain(old_miss - new_miss, weights, _CLEAR)
    )


def _lacks_vertices(gathered: Result) -> bool:
    labels = gathered.get("vetting labels", np.empty(0))
    return bool(len(labels) and np.mean(labels > 0) < _LEAST_MATCHED)


def _can_vet(gathered: Result, method: str) -> bool:
    labels = gathered.get("vetting labels", np.empty(0))
    if _lacks_vertices(gathered):
        warn(
            f"{method}: only {np.mean(labels > 0):.0%} of its candidates lie at "
            "a true vertex, so it keeps its idea of which are real. Check "
            "that --true-vertex-z lists every collision."
        )
        return False
    return len(labels) > 0


def _adapted(role: NetworkRole, trial: Trial, gathered: Result) -> Trial:
    return tuple(
        {**start, role.name: start[role.name] | dict(_adapt(role, start, gathered, fold))}
        for fold, start in enumerate(trial)  # no event is in the last
    )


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


def _error_scale(outcomes: Outcomes, settings: Settings, weights: Doubles) -> float:
    pulls, present = outcomes.misses / outcomes.z_err, float(settings["error_scale"])
    kept = (abs(outcomes.misses) < max(settings["window"], 1)) | (abs(pulls) < _RIGHT_PULL)
    pulls, weights = pulls[kept], weights[kept]
    if not (n := effective_count(weights)) > 0:
        return present
    width = max(1.4826 * weighted_median(abs(pulls), weights), 1e-3)
    scale = present * width ** (n / (n + _PULLS_IN_PRIOR))
    return float(f"{min(max(scale, 1e-3), 1e3):.3g}")
