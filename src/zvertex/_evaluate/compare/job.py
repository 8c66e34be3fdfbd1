"""What a worker does with a chunk of events during a comparison."""

import time
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.scores.classes import TrueTracks, count_classes, count_signal_tracks
from zvertex._evaluate.scores.pairing import (
    Match,
    TrueVertices,
    length_fault,
    pair,
    time_problems,
    timed_list,
)
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.times import time_rows
from zvertex._evaluate.scores.weights import weight_fault
from zvertex._finders.beam import OnBeam
from zvertex._finders.finder import Finder, usable_counts
from zvertex._finders.halves import split_vertices
from zvertex._finders.method import Columns
from zvertex._run.chunks import PROBLEMS, Result, packed
from zvertex._sanity.events import found_at_a_sentinel
from zvertex._types import Array, Doubles

OWN = "own_vertex_z"  # the name under which the experiment's own list is scored
_SHOWN_RIGHT, _SHOWN_WRONG = 2, 3
_VERTICES = "vertices"
_LIKELY = 0.5  # a track with more `association` is given to the signal


def worth_showing(right: Array, eligible: Array) -> Array:
    """The first few events that the leading method gets right, and the first few it gets wrong."""
    hits, misses = np.flatnonzero(right & eligible), np.flatnonzero(~right & eligible)
    return np.sort(np.concatenate([hits[:_SHOWN_RIGHT], misses[:_SHOWN_WRONG]]))


@dataclass(frozen=True)
class CompareJob:
    """What belongs to one method, or to the experiment's list, is named like "z_err of NAME"."""

    finders: tuple[Finder, ...]
    window: float
    match: Match
    has_truth: bool

    def rival_among(self, n_answers: int) -> int:
        """Without truth, which answer the first is shown against: a reference, or the next."""
        return len(self.finders) if n_answers > len(self.finders) else min(1, n_answers - 1)

    def __call__(self, events: Events) -> Result:
        kept = np.isfinite(events.truth) if self.has_truth else events.selected
        n_events = len(events)
        events = events if kept is None or kept.all() else events.take(kept)
        if fault := weight_fault(events) or length_fault(events, self.match):
            return fault
        true = TrueVertices.of(events) if self.has_truth else TrueVertices.taken_from_own(events)
        tracks, counts = events.tracks, usable_counts(events.tracks).astype(np.int32)
        placed: dict[float, OnBeam] = {}  # by the beam's width
        seconds, problems = [], time_problems(events)
        found: dict[str, Columns] = {}
        result: Result = {}
        for finder in self.finders:
            method, extras = finder.entry, self._extras(finder, events, true is not None)
            if (width := finder.beam_width) not in placed:
                placed[width] = finder.on_beam(tracks)
            moved = placed[width].tracks
            # This keeps compiling out of the timing.
            method.run(moved.take(slice(1)), finder.settings, 1, extras)
            began = time.thread_time()
            found[method.name] = method.run(moved, finder.settings, 1, extras)
            seconds.append(time.thread_time() - began)
            if len(events) and (finder is self.finders[0] or "d0" in method.reads):
                problems += finder.problems(tracks, events.origin, placed[width].sources)
            if not self.has_truth and "z_err" in method.columns:
                splits = split_vertices(method, finder.settings, moved)
                rows = np.array([splits.event, splits.pull, splits.z_err])[:, splits.is_signal]
                result[f"splits of {method.name}"] = rows
        z = np.array([*(columns["z"] for columns in found.values()), *events.references.values()])
        moved = next(iter(placed.values())).tracks
        if self.has_truth:
            result |= self._against_truth(events, moved, found)
        own, own_t = timed_list(events, OWN)
        if own is not None:
            found[OWN] = {"vertices.z": own, "vertices.t": own_t}
        if true is not None:
            result |= self._paired(events, true, found)
        if (weights := events.numbers("weight")) is not None:
            result["weight"] = weights
        target = events.truth if self.has_truth else z[self.rival_among(len(z))]
        shown = worth_showing(is_right(z[0] - target, self.window), counts > 0)
        return {
            **result,
            **self._to_show(events, moved.take(shown), shown, true, found),
            PROBLEMS: packed([found_at_a_sentinel(z[0], tracks, events.origin), *problems]),
            "z": z,
            "n_tracks": counts,
            "file_index": np.array(events.file_index),
            "entry": events.entries,
            "seconds": np.array(seconds),
            "n_left_out": np.array(n_events - len(events)),
        }

    def _extras(self, finder: Finder, events: Events, has_list: bool) -> list[str]:
        able = finder.entry.extras
        wanted = [_VERTICES] * has_list
        if self.has_truth and has_list and "true_track_vertex" in events.known:
            wanted.append("track_vertex" if "track_vertex" in able else "association")
        return [name for name in wanted if name in able]

    def _against_truth(self, events: Events, tracks: Tracks, found: dict[str, Columns]) -> Result:
        truth, true_t = events.truth, events.numbers("true_t")
        true = TrueTracks.of(events, tracks.z)
        result: Result = {"truth": truth} | ({} if true is None else {"labels": true.tally})
        for name, columns in found.items():
            own: Result = {key: columns[key] for key in ("z_err", "confidence") if key in columns}
            right = is_right(columns["z"] - truth, self.window)
            if true_t is not None and "t" in columns:
                times = (each[right] for each in (columns["t"], columns["t_err"], true_t))
                own["signal times"] = time_rows(np.flatnonzero(right), *times)
            if true is not None and (given := _given_to_signal(columns)) is not None:
                own["tracks"] = count_signal_tracks(true, truth, tracks.pt, given, right)
            if true is not None and "track_vertex" in columns:
                z, *others = (columns[f"vertices.{key}"] for key in ("z", "z_err", "sum_pt2"))
                owners = columns["track_vertex"].values
                own["classes"] = count_classes(true, owners, z, *(each.values for each in others))
            result |= {f"{key} of {name}": values for key, values in own.items()}
        return result

    def _paired(self, events: Events, true: TrueVertices, found: dict[str, Columns]) -> Result:
        result: Result = {"pileup": true.pileup}
        result["has_n_tracks"] = np.array(events.lists("true_vertex_n_tracks") is not None)
        for name, columns in found.items():
            if (z := columns.get("vertices.z")) is None or (name == OWN and not self.has_truth):
                continue
            t, t_err = (_values(columns.get(f"vertices.{key}"), z) for key in ("t", "t_err"))
            pairing = pair(z, true, self.match, t)
            result |= {f"{key} of {name}": values for key, values in pairing._asdict().items()}
            if self.has_truth and true.t is not None:
                rows, partners = pairing.rows
                event = np.searchsorted(z.offsets, rows, side="right") - 1
                times = t[rows], t_err[rows], true.t[partners]
                result[f"vertex times of {name}"] = time_rows(event, *times)
        return result

    def _to_show(
        self,
        events: Events,
        tracks: Tracks,
        shown: Array,
        true: TrueVertices | None,
        found: dict[str, Columns],
    ) -> Result:
        lists = {}
        for finder in self.finders:
            if _VERTICES in finder.entry.extras:
                columns = finder.entry.run(tracks, finder.settings, 1, (_VERTICES,))
                lists[finder.method] = columns["vertices.z"], columns.get("vertices.t")
        if OWN in found:
            own, own_t = found[OWN].values()
            lists[OWN] = own[shown], own_t and own_t[shown]
        result: Result = {}
        for name, (z, t) in lists.items():
            result[f"shown of {name}"] = z
            result[f"shown times of {name}"] = Lists(z.offsets, _values(t, z))
        if true is not None and self.has_truth:
            result["shown_true"] = true.z[shown]
            if true.t is not None:
                result["shown_true_times"] = Lists(true.z.offsets, true.t)[shown]
        if self.has_truth and (true_t := events.numbers("true_t")) is not None:
            result["shown_true_t"] = true_t[shown]
        times = tracks.columns.get("t", np.full(len(tracks.z), np.nan))
        return result | {
            "shown": shown,
            "shown_offsets": tracks.offsets,
            "shown_tracks": np.array([tracks.z, tracks.pt, times], np.float64),
        }


def _values(lists: Lists | None, like: Lists) -> Doubles:
    return np.full(len(like.values), np.nan) if lists is None else lists.values


def _given_to_signal(columns: Columns) -> Array | None:
    if "track_vertex" in columns:
        return np.asarray(columns["track_vertex"].values == 0)
    return columns["association"].values > _LIKELY if "association" in columns else None
