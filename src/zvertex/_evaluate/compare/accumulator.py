"""Join the chunks of a comparison, in input order. Of each event only a few numbers stay."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._base.errors import DataError
from zvertex._evaluate.compare.job import OWN, CompareJob, worth_showing
from zvertex._evaluate.compare.result import EventDisplay
from zvertex._evaluate.scores.bad_truth import raise_any_fault
from zvertex._evaluate.scores.pairing import Pairing
from zvertex._evaluate.scores.signal import is_right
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
        self.n_events = self.n_without_truth = 0
        self.seconds = np.zeros(len(job.finders))
        self.pulls = {
            f.method: Pulls(job.window) for f in job.finders if "z_err" in f.entry.columns
        }
        self.calibrations = {
            f.method: ConfidenceBins(f.settings.get("window", job.window))
            for f in job.finders
            if "confidence" in f.entry.columns
        }
        self.vertices: dict[str, VertexSums] = {}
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
            self.n_events += len(part["truth"])
            self.n_without_truth += int(part["n_without_truth"])
            self.seconds += part["seconds"]
            weights = part.get("weight", np.ones(len(part["truth"])))
            self._add_uncertainties(part, weights)
            self._add_vertices(part, weights)
            self._add_displays(part, source)

    def _add_uncertainties(self, part: Result, weights: Doubles) -> None:
        for column, by_method in (("z_err", self.pulls), ("confidence", self.calibrations)):
            for name, sums in by_method.items():
                residuals = part["z"][self._names.index(name)] - part["truth"]
                sums.add(residuals, part[f"{column} of {name}"], weights)

    def _add_vertices(self, part: Result, weights: Doubles) -> None:
        if "pileup" not in part or not part["pileup"].any():
            return
        self.lacks_n_tracks |= not part["has_n_tracks"]
        pairings = {
            name: Pairing(*(part[f"{field} of {name}"] for field in Pairing._fields))
            for name in self._with_lists(part, "counts")
        }
        for name, pairing in pairings.items():
            if name not in self.vertices:
                self.vertices[name] = VertexSums()
            own = None if name == OWN else pairings.get(OWN)
            self.vertices[name].add(pairing, part["pileup"], weights, own)

    def _with_lists(self, part: Result, kind: str) -> list[str]:
        names = [*(finder.method for finder in self._job.finders), OWN]
        return [name for name in names if f"{kind} of {name}" in part]

    def _add_displays(self, part: Result, source: str) -> None:
        displays, offsets = self.displays, part["shown_offsets"]
        for place, event in enumerate(part["shown"]):
            z, pt = part["shown_tracks"][:, offsets[place] : offsets[place + 1]]
            truth = float(part["truth"][event])
            found = dict(zip(self._names, part["z"][:, event].tolist(), strict=True))
            right = bool(is_right(np.array(found[self._names[0]] - truth), self._job.window))
            true = _row(part["shown_true"], place) if "shown_true" in part else None
            lists = {n: _row(part[f"shown of {n}"], place) for n in self._with_lists(part, "shown")}
            entry = int(part["entry"][event])
            displays.append(EventDisplay(source, entry, z, pt, truth, found, right, true, lists))
        hits = np.array([display.is_right for display in displays], bool)
        self.displays = [displays[i] for i in worth_showing(hits, np.ones_like(hits))]


def _row(lists: Lists, event: int) -> Doubles:
    return lists[event : event + 1].values
