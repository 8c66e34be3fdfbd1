"""What a worker does with a chunk of events during tuning."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.pairing import length_fault
from zvertex._evaluate.scores.weights import square_sum, weight_fault
from zvertex._evaluate.tune.fold_sums import N_SUMS, sums_by_fold, worst_misses
from zvertex._evaluate.tune.folds import N_FOLDS, draws
from zvertex._evaluate.tune.scan import Scan
from zvertex._evaluate.tune.training import Training, TrainingSample
from zvertex._finders.finder import Finder
from zvertex._finders.registry import method_named
from zvertex._run.chunks import PROBLEMS, Result, packed
from zvertex.estimators._sorted import sorted_events

# Every trial sweeps one block, which should stay in the processor's cache meanwhile.
_TRACKS_PER_BLOCK = 100_000
_EVENTS_PER_BLOCK = 1000


@dataclass(frozen=True)
class TuneJob:
    """Results named "sum ..." add up over chunks; the others are concatenated."""

    finders: tuple[Finder, ...]  # as they are before tuning
    scans: tuple[Scan, ...]
    trainings: tuple[Training, ...]
    window: float
    seed: int

    def __call__(self, events: Events) -> Result:
        known = np.isfinite(events.truth)
        events = events if known.all() else events.take(known)
        if fault := weight_fault(events) or length_fault(events):
            return fault
        # One beam serves all methods, so the one that knows most about it judges it.
        finder = max(self.finders, key=lambda finder: len(finder.entry.reads))
        placed, truth = finder.on_beam(events.tracks), events.truth
        problems = (
            finder.problems(events.tracks, events.origin, placed.sources) if len(events) else []
        )
        moved = replace(events, tracks=placed.tracks)
        sample = TrainingSample(moved, *draws(events, self.seed), worst_misses(moved.tracks, truth))
        n_usable = np.isfinite(sample.worst).sum()
        result = {"sum events": np.array([len(truth), np.sum(~known), n_usable])}
        if sample.weights is not None:
            result["sum weights"] = np.array([sample.weights.sum(), square_sum(sample.weights)])
        result |= self._scan(sample)
        for training in self.trainings:
            result |= {f"{k} of {training.method}": v for k, v in training.gather(sample).items()}
        return result | {PROBLEMS: packed(problems)}

    def _scan(self, sample: TrainingSample) -> Result:
        tracks, truth = sample.events.tracks, sample.events.truth
        sums = {
            f"sum {scan.method}": np.zeros((N_FOLDS, len(scan.trials()), N_SUMS))
            for scan in self.scans
        }
        by_tracks = np.searchsorted(tracks.offsets, np.arange(0, len(tracks.z), _TRACKS_PER_BLOCK))
        edges = {*by_tracks.tolist(), *range(0, len(tracks), _EVENTS_PER_BLOCK), len(tracks)}
        for first, stop in pairwise(sorted(edges) if self.scans else []):
            block, rows = slice(first, stop), slice(tracks.offsets[first], tracks.offsets[stop])
            offsets = tracks.offsets[first : stop + 1] - tracks.offsets[first]
            # Weights never fall as pT rises, so this one order serves every trial.
            ordered = Tracks(offsets, *sorted_events(offsets, tracks.z[rows], tracks.pt[rows], 1))
            weights = None if sample.weights is None else sample.weights[block]
            for scan in self.scans:
                reads_more = method_named(scan.method).reads  # which the sort does not carry along
                residuals = scan.positions(tracks.take(block) if reads_more else ordered)
                residuals -= truth[block]
                sums[f"sum {scan.method}"] += sums_by_fold(
                    residuals, sample.worst[block], sample.folds[block], self.window, weights
                )
        return sums
