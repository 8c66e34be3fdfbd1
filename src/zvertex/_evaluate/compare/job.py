"""What a worker does with a chunk of events during a comparison."""

import time
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.pairing import TrueVertices, length_fault, pair
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.weights import weight_fault
from zvertex._finders.beam import OnBeam
from zvertex._finders.finder import Finder, usable_counts
from zvertex._run.chunks import PROBLEMS, Result, packed
from zvertex._sanity.events import found_at_a_sentinel
from zvertex._types import Array

OWN = "own_vertex_z"  # the name under which the experiment's own list is scored
_SHOWN_RIGHT, _SHOWN_WRONG = 2, 3
_VERTICES = "vertices"


def worth_showing(right: Array, eligible: Array) -> Array:
    """The first few events that the leading method gets right, and the first few it gets wrong."""
    hits, misses = np.flatnonzero(right & eligible), np.flatnonzero(~right & eligible)
    return np.sort(np.concatenate([hits[:_SHOWN_RIGHT], misses[:_SHOWN_WRONG]]))


def _lists_vertices(finder: Finder) -> bool:
    return _VERTICES in finder.entry.extras


@dataclass(frozen=True)
class CompareJob:
    """What belongs to one method, or to the experiment's list, is named like "z_err of NAME"."""

    finders: tuple[Finder, ...]
    window: float

    def __call__(self, events: Events) -> Result:
        known = np.isfinite(events.truth)
        events = events if known.all() else events.take(known)
        if fault := weight_fault(events) or length_fault(events):
            return fault
        tracks, true = events.tracks, TrueVertices.of(events)
        counts = usable_counts(tracks).astype(np.int32)
        placed: dict[float, OnBeam] = {}  # by the beam's width
        positions, seconds, problems = [], [], []
        result: Result = {}
        lists: dict[str, Lists] = {}
        for finder in self.finders:
            method = finder.entry
            extras = (_VERTICES,) if true is not None and _lists_vertices(finder) else ()
            if (width := finder.beam_width) not in placed:
                placed[width] = finder.on_beam(tracks)
            moved = placed[width].tracks
            # This keeps compiling out of the timing.
            method.run(moved.take(slice(1)), finder.settings, 1, extras)
            began = time.thread_time()
            found = method.run(moved, finder.settings, 1, extras)
            seconds.append(time.thread_time() - began)
            positions.append(found["z"])
            if finder is self.finders[0] or "d0" in method.reads:
                problems += finder.problems(tracks, events.origin, placed[width].sources)
            columns = (column for column in ("z_err", "confidence") if column in method.columns)
            result |= {f"{column} of {method.name}": found[column] for column in columns}
            if extras:
                lists[method.name] = found[f"{_VERTICES}.z"]
        if (own := events.lists(OWN)) is not None:
            lists[OWN] = own
        if (weights := events.numbers("weight")) is not None:
            result["weight"] = weights
        shown = worth_showing(is_right(positions[0] - events.truth, self.window), counts > 0)
        if true is not None:
            result["pileup"] = true.pileup
            result["has_n_tracks"] = np.array(events.lists("true_vertex_n_tracks") is not None)
            result["shown_true"] = true.z[shown]
            for name, z in lists.items():
                result |= {f"{k} of {name}": v for k, v in pair(z, true)._asdict().items()}
        return {
            **result,
            **self._to_show(next(iter(placed.values())).tracks.take(shown), shown, lists),
            PROBLEMS: packed([found_at_a_sentinel(positions[0], tracks, events.origin), *problems]),
            "z": np.array([*positions, *events.references.values()]),
            "truth": events.truth,
            "n_tracks": counts,
            "file_index": np.array(events.file_index),
            "entry": events.entries,
            "seconds": np.array(seconds),
            "n_without_truth": np.array(np.count_nonzero(~known)),
        }

    def _to_show(self, tracks: Tracks, shown: Array, lists: dict[str, Lists]) -> Result:
        result = {f"shown of {name}": z[shown] for name, z in lists.items()}
        for finder in filter(_lists_vertices, self.finders):
            if finder.method not in lists:
                found = finder.entry.run(tracks, finder.settings, 1, (_VERTICES,))
                result[f"shown of {finder.method}"] = found[f"{_VERTICES}.z"]
        return result | {
            "shown": shown,
            "shown_offsets": tracks.offsets,
            "shown_tracks": np.array([tracks.z, tracks.pt], np.float64),
        }
