"""A bounded sample of the events, which is the same however they are cut into chunks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.quantities import BEAM_LINE
from zvertex._arrays.samples import offsets_of
from zvertex._arrays.tracks import Tracks, joined_tracks
from zvertex._base.errors import DataError
from zvertex._evaluate.tune.folds import draws
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles

MOST_TRACKS = 300_000  # they give errors to about 2%
MOST_BEAMS = 5_000
_TRACKS_PER_BEAM, _TRACKS_PER_EVENT = 4_000, 400  # for a first guess, good to a few µm
_FOR_A_GUESS = ("z", "pt", "eta", "phi", "d0", "by", *BEAM_LINE)
_LIMIT, _MAX_ETA = 1e3, 8.0  # mm and η: beyond them a value is not a measurement


class Sample(NamedTuple):
    """Events in order of a random number that each has."""

    tracks: Tracks
    draws: Doubles

    def first(self, n_tracks: int, *, of_each_beam: bool = False) -> "Sample":
        """The events with the lowest draws, until they have that many tracks."""
        by = self.tracks.columns["by"] if of_each_beam else np.zeros(len(self.draws))
        order = np.lexsort((self.draws, by))
        before = offsets_of(self.tracks.counts[order])[:-1]
        taken = order[before - before[np.searchsorted(by[order], by[order])] < n_tracks]
        return Sample(self.tracks.take(taken), self.draws[taken])

    def packed(self, kind: str) -> Result:
        parts = self.tracks.columns | {"offsets": self.tracks.offsets, "draws": self.draws}
        return {f"{kind} {name}": values for name, values in parts.items()}

    @staticmethod
    def unpacked(kind: str, result: Result) -> "Sample":
        parts = {k.split()[1]: v for k, v in result.items() if k.startswith(f"{kind} ")}
        numbers = parts.pop("draws")
        return Sample(Tracks(**parts), numbers)

    def joined(self, other: "Sample") -> "Sample":
        tracks = joined_tracks([self.tracks, other.tracks])
        return Sample(tracks, np.append(self.draws, other.draws))


class Samples(NamedTuple):
    of_all: Sample
    of_each_beam: Sample  # with few columns, and few tracks of each event
    n_usable: int  # events, in the whole input


@dataclass(frozen=True)
class SampleJob:
    """Only events with a draw below `share` may join the sample of all, which spares traffic."""

    share: float

    def __call__(self, events: Events) -> Result:
        tracks, kept = usable(events.tracks)
        numbers = draws(events, 0)[1][kept]
        drawn = numbers < self.share
        of_all = Sample(tracks.take(drawn), numbers[drawn]).first(MOST_TRACKS)
        of_each = Sample(_thinned(tracks), numbers).first(_TRACKS_PER_BEAM, of_each_beam=True)
        return of_all.packed("all") | of_each.packed("each") | {"n": np.array(len(tracks))}


def gathered(results: Iterable[Result]) -> Samples | None:
    """None if no event is usable."""
    held = None
    for result in filter(lambda result: result["n"], results):
        of_all, of_each, n = *(Sample.unpacked(k, result) for k in ("all", "each")), result["n"]
        if held:
            of_all = held.of_all.joined(of_all).first(MOST_TRACKS)
            of_each = held.of_each_beam.joined(of_each).first(_TRACKS_PER_BEAM, of_each_beam=True)
        held = Samples(of_all, of_each, int(n) + (held.n_usable if held else 0))
        if len(np.unique(of_each.tracks.columns["by"])) > MOST_BEAMS:
            raise DataError(
                f"--by has more than {MOST_BEAMS:,} values, and each needs its own beam. Take "
                "larger blocks, as in --by 'floor(lumi / 50)', or fewer files."
            )
    return held


def usable(tracks: Tracks) -> tuple[Tracks, Array]:
    """The events that have sound tracks and a value of `by`, with only those tracks; and which.

    `by` is 0 if there is none, and so is a part of the beam that is not given.
    """
    columns, n = dict(tracks.columns), len(tracks)
    for name in ("eta", "phi", "d0"):
        if name in columns and len(tracks.z) and not np.isfinite(columns[name]).any():
            del columns[name]
    sound = (np.abs(tracks.z) < _LIMIT) & (tracks.pt > 0) & (tracks.pt < np.inf)
    for name, limit in (("eta", _MAX_ETA), ("phi", _LIMIT)):
        sound &= np.abs(columns.get(name, 0)) < limit
    for name in (*BEAM_LINE, "origin_x", "origin_y"):
        given = columns.get(name, np.zeros(n))
        columns[name] = np.where(np.abs(given) < (1 if "slope" in name else _LIMIT), given, 0.0)
    columns["by"] = np.asarray(columns.get("by", np.zeros(n)), np.float64)
    tracks = _with_rows(Tracks(tracks.offsets, **columns), sound)
    kept = (tracks.counts > 0) & np.isfinite(columns["by"])
    return (tracks if kept.all() else tracks.take(kept)), kept


def _with_rows(tracks: Tracks, kept: Array) -> Tracks:
    if kept.all():
        return tracks
    cut = {name: values[kept] for name, values in tracks.per_track().items()}
    return Tracks(offsets_of(kept)[tracks.offsets], **tracks.columns | cut)


def _thinned(tracks: Tracks) -> Tracks:
    counts = tracks.counts
    place = np.arange(len(tracks.z)) - np.repeat(tracks.offsets[:-1], counts)
    few = Tracks(tracks.offsets, **{k: v for k, v in tracks.columns.items() if k in _FOR_A_GUESS})
    return _with_rows(few, place % np.repeat(1 + counts // _TRACKS_PER_EVENT, counts) == 0)
