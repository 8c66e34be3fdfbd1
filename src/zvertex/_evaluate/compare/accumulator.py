"""Join the chunks of a comparison, in input order. Of each event only a few numbers stay."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._base.errors import DataError
from zvertex._evaluate.compare.job import OWN, CompareJob, worth_showing
from zvertex._evaluate.compare.result import EventDisplay, EventTimes
from zvertex._evaluate.scores.agreement import SplitSums
from zvertex._evaluate.scores.bad_truth import raise_any_fault
from zvertex._evaluate.scores.classes import TrackScores, VertexClasses
from zvertex._evaluate.scores.efficiency import Shares
from zvertex._evaluate.scores.pairing import Pairing
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.times import TimeSums
from zvertex._evaluate.scores.uncertainties import ConfidenceBins, Pulls
from zvertex._evaluate.scores.vertices import VertexSums
from zvertex._run.batch import Batch
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles


class GrowingArray:
    """An array filled along its last axis. Memory that is never written to is never taken."""

    def __init__(self, most: int) -> None:
        self._most, self._size = most, 0
        self._array: Array | None = None

    def add(self, part: Array) -> None:
        if self._array is None:
            self._array = np.empty((*part.shape[:-1], self._most), part.dtype)
        self._array[..., self._size : self._size + part.shape[-1]] = part
        self._size += part.shape[-1]

    def filled(self) -> Array:
        assert self._array is not None
        return self._array[..., : self._size]


class EventRows(Mapping[str, Array]):
    """Arrays by name. `file_index` and `entry` are held as runs, and written out when asked for."""

    def __init__(self) -> None:
        self.held: dict[str, Array] = {}
        self._runs: list[tuple[int, Array, Array]] = []  # file index, first entries, lengths

    def add_entries(self, file_index: int, entries: Array) -> None:
        starts = np.flatnonzero(np.diff(entries, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(entries)).astype(np.int32)
        self._runs.append((file_index, entries[starts], lengths))

    def __getitem__(self, name: str) -> Array:
        if name in self.held:
            return self.held[name]
        files, firsts, lengths = zip(*self._runs, strict=True)
        if name == "file_index":
            return self.held.setdefault(
                name, np.repeat(np.array(files, np.int32), [n.sum() for n in lengths])
            )
        if name != "entry":
            raise KeyError(name)
        sizes: Any = np.concatenate(lengths)
        shifts = np.concatenate(firsts) - (np.cumsum(sizes) - sizes)
        return self.held.setdefault(name, np.repeat(shifts, sizes) + np.arange(sizes.sum()))

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.held, "file_index", "entry"]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Accumulator:
    """`names` are those of the methods and then of the references."""

    def __init__(self, batch: Batch, job: CompareJob, names: list[str]) -> None:
        self._job, self._names = job, names
        self.columns: dict[str, GrowingArray] = {}
        self.rows = EventRows()
        self.displays: list[EventDisplay] = []
        self.n_events = self.n_left_out = 0
        self.seconds = np.zeros(len(job.finders))
        self.pulls = {
            f.method: Pulls(job.window) for f in job.finders if "z_err" in f.entry.columns
        }
        self.calibrations = {
            f.method: ConfidenceBins(f.settings.get("window", job.window))
            for f in job.finders
            if "confidence" in f.entry.columns
        }
        self.vertices: dict[str, VertexSums] = defaultdict(partial(VertexSums, job.match.z))
        self.splits: dict[str, SplitSums] = defaultdict(SplitSums)
        self.times: dict[str, dict[str, TimeSums]] = {
            kind: defaultdict(TimeSums) for kind in ("signal times", "vertex times")
        }
        self.shares: dict[str, dict[str, Shares]] = {
            "classes": defaultdict(partial(Shares.of, VertexClasses)),
            "tracks": defaultdict(partial(Shares.of, TrackScores)),
        }
        self.labels = np.zeros(3, np.int64)  # the sum of `TrueTracks.tally`
        self.lacks_n_tracks = False
        for part in batch.results(job):
            raise_any_fault(part, batch.inputs)
            file_index = int(part["file_index"])
            source = batch.inputs[file_index].name if batch.inputs else "the array"
            if self.columns and ("weight" in part) != ("weight" in self.columns):
                raise DataError(f"{source}: only some inputs have weights. Give all or none.")
            for name in ("z", "truth", "n_tracks", "weight"):
                if name in part:
                    self.columns.setdefault(name, GrowingArray(batch.n_events)).add(part[name])
            self.rows.add_entries(file_index, part["entry"])
            self.n_events += len(part["entry"])
            self.n_left_out += int(part["n_left_out"])
            self.seconds += part["seconds"]
            weights = part.get("weight", np.ones(len(part["entry"])))
            if job.has_truth:
                self._add_uncertainties(part, weights)
            self._add_others(part, weights)
            self._add_vertices(part, weights)
            self._add_displays(part, source)

    def _add_uncertainties(self, part: Result, weights: Doubles) -> None:
        for column, by_method in (("z_err", self.pulls), ("confidence", self.calibrations)):
            for name, sums in by_method.items():
                residuals = part["z"][self._names.index(name)] - part["truth"]
                sums.add(residuals, part[f"{column} of {name}"], weights)

    def _add_others(self, part: Result, weights: Doubles) -> None:
        self.labels += part.get("labels", 0)
        kinds: dict[str, Mapping[str, TimeSums | Shares]] = {**self.times, **self.shares}
        for kind, by_name in kinds.items():
            for name in self._that_have(part, kind):
                by_name[name].add(part[f"{kind} of {name}"], weights)
        for name in self._that_have(part, "splits"):
            events, pulls, errors = part[f"splits of {name}"]
            self.splits[name].add(pulls, errors, weights[events.astype(np.int64)])

    def _add_vertices(self, part: Result, weights: Doubles) -> None:
        if "pileup" not in part or not part["pileup"].any():
            return
        self.lacks_n_tracks |= not part["has_n_tracks"]
        pairings = {
            name: Pairing(*(part[f"{field} of {name}"] for field in Pairing._fields))
            for name in self._that_have(part, "counts")
        }
        for name, pairing in pairings.items():
            own = None if name == OWN else pairings.get(OWN)
            self.vertices[name].add(pairing, part["pileup"], weights, own)

    def _that_have(self, part: Result, kind: str) -> list[str]:
        names = [*(finder.method for finder in self._job.finders), OWN]
        return [name for name in names if f"{kind} of {name}" in part]

    def _add_displays(self, part: Result, source: str) -> None:
        displays, offsets = self.displays, part["shown_offsets"]
        for place, event in enumerate(part["shown"]):
            z, pt, t = part["shown_tracks"][:, offsets[place] : offsets[place + 1]]
            answers = part["z"][:, event].tolist()
            truth = float(part["truth"][event]) if self._job.has_truth else math.nan
            target = truth if self._job.has_truth else answers[self._job.rival_among(len(answers))]
            right = bool(is_right(np.array(answers[0] - target), self._job.window))
            true, true_times = (
                _row(part[key], place) if key in part else None
                for key in ("shown_true", "shown_true_times")
            )
            lists, list_times = (
                {n: _row(part[f"{kind} of {n}"], place) for n in self._that_have(part, kind)}
                for kind in ("shown", "shown times")
            )
            true_t = float(part["shown_true_t"][place]) if "shown_true_t" in part else math.nan
            times = EventTimes(t, true_t, true_times, list_times) if np.isfinite(t).any() else None
            found, entry = dict(zip(self._names, answers, strict=True)), int(part["entry"][event])
            displays.append(
                EventDisplay(source, entry, z, pt, truth, found, right, true, lists, times)
            )
        hits = np.array([display.is_right for display in displays], bool)
        self.displays = [displays[i] for i in worth_showing(hits, np.ones_like(hits))]


def _row(lists: Lists, event: int) -> Doubles:
    return lists[event : event + 1].values
