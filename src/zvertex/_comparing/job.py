"""What a worker does with a chunk of events during a comparison."""

import time
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.events import Events
from zvertex._batch.chunks import DOUBTS, Result, packed
from zvertex._doubts.vertices import found_at_a_sentinel
from zvertex._finders.finder import Finder, usable_counts
from zvertex._scoring.signal import is_right
from zvertex._types import Array

_SHOWN_RIGHT, _SHOWN_WRONG = 2, 3


def worth_showing(right: Array, eligible: Array) -> Array:
    """The first few events that the leading method gets right, and the first few it gets wrong."""
    hits, misses = np.flatnonzero(right & eligible), np.flatnonzero(~right & eligible)
    return np.sort(np.concatenate([hits[:_SHOWN_RIGHT], misses[:_SHOWN_WRONG]]))


@dataclass(frozen=True)
class CompareJob:
    finders: tuple[Finder, ...]
    window: float

    def __call__(self, events: Events) -> Result:
        known = np.isfinite(events.truth)
        tracks = events.tracks if known.all() else events.tracks.take(known)
        truth, counts = events.truth[known], usable_counts(tracks).astype(np.int32)
        first_event = tracks.take(np.arange(min(len(tracks), 1)))
        positions, seconds, doubts = [], [], []
        for finder in self.finders:
            method = finder.entry
            method.run(first_event, finder.settings, 1)  # keeps compiling out of the timing
            began = time.thread_time()
            positions.append(method.run(tracks, finder.settings, 1)["z"])
            seconds.append(time.thread_time() - began)
            doubts += method.doubts(tracks, finder.settings)
        shown = worth_showing(is_right(positions[0] - truth, self.window), counts > 0)
        displayed = tracks.take(shown)
        return {
            DOUBTS: packed([found_at_a_sentinel(positions[0], tracks, events.origin), *doubts]),
            "z": np.array([*positions, *(z[known] for z in events.references.values())]),
            "truth": truth,
            "n_tracks": counts,
            "file_index": np.array(events.file_index),
            "entry": events.entries[known],
            "seconds": np.array(seconds),
            "n_without_truth": np.array(np.count_nonzero(~known)),
            "shown": shown,
            "shown_offsets": displayed.offsets,
            "shown_tracks": np.array([displayed.z, displayed.pt], np.float64),
        }
