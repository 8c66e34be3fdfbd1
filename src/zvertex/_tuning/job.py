"""What a worker does with a chunk of events during tuning."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from zvertex._batch.units import Result
from zvertex._finders.method import Settings
from zvertex._io.events import Events
from zvertex._tracks import Tracks
from zvertex._tuning.folds import N_FOLDS, draws
from zvertex._tuning.ranking import examples_of
from zvertex._tuning.resolution import tracks_near_truth
from zvertex._tuning.scan import Scan
from zvertex._tuning.tally import N_SUMS, tally, worst_misses
from zvertex._types import Array, Doubles
from zvertex.estimators._sorted import sorted_events

# Every trial sweeps one block, which should stay in the processor's cache meanwhile.
_TRACKS_PER_BLOCK = 100_000
_EVENTS_PER_BLOCK = 1000


@dataclass(frozen=True)
class Lesson:
    """The adaptive finder learns from a random share of the events, to bound its memory."""

    settings: Settings
    ranking_share: float
    resolution_share: float


@dataclass(frozen=True)
class TuneJob:
    """Results named "sum ..." add up over chunks; the others are concatenated."""

    scans: tuple[Scan, ...]
    lesson: Lesson | None
    window: float
    seed: int

    def __call__(self, events: Events) -> Result:
        assert events.truth is not None
        known = np.isfinite(events.truth)
        tracks = events.tracks if known.all() else events.tracks.take(known)
        truth = events.truth[known]
        folds, uniforms = (values[known] for values in draws(events, self.seed))
        worst = worst_misses(tracks, truth)
        result = {"sum events": np.array([len(truth), np.sum(~known), np.isfinite(worst).sum()])}
        result |= self._scan(tracks, truth, folds, worst)
        if lesson := self.lesson:
            ranked, fitted = uniforms < lesson.ranking_share, uniforms < lesson.resolution_share
            errors = np.empty(0) if tracks.z_err is None else tracks.z_err
            n_with_errors = np.count_nonzero(np.isfinite(errors) & (errors > 0))
            result |= {
                "examples": examples_of(tracks.take(ranked), truth[ranked], lesson.settings),
                "folds": folds[ranked],
                "worst": worst[ranked],
                "near truth": tracks_near_truth(
                    tracks.take(fitted), truth[fitted], lesson.settings["reach"]
                ),
                "sum tracks": np.array([len(tracks.z), n_with_errors]),
            }
        return result

    def _scan(self, tracks: Tracks, truth: Doubles, folds: Array, worst: Doubles) -> Result:
        sums = {
            f"sum {scan.method}": np.zeros((N_FOLDS, len(scan.trials()), N_SUMS), np.int64)
            for scan in self.scans
        }
        by_tracks = np.searchsorted(tracks.offsets, np.arange(0, len(tracks.z), _TRACKS_PER_BLOCK))
        edges = {*by_tracks.tolist(), *range(0, len(tracks), _EVENTS_PER_BLOCK), len(tracks)}
        for first, stop in pairwise(sorted(edges) if self.scans else []):
            block, rows = slice(first, stop), slice(tracks.offsets[first], tracks.offsets[stop])
            offsets = tracks.offsets[first : stop + 1] - tracks.offsets[first]
            # Weights never fall as pT rises, so this one order serves every trial.
            ordered = Tracks(offsets, *sorted_events(offsets, tracks.z[rows], tracks.pt[rows], 1))
            for scan in self.scans:
                residuals = scan.positions(ordered) - truth[block]
                sums[f"sum {scan.method}"] += tally(
                    residuals, worst[block], folds[block], self.window
                )
        return sums
