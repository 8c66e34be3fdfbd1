"""Run the kernel on tracks, and name what it gives."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.samples import as_floats, offsets_of
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks
from zvertex._finders.multivertex.networks import RANKING, VETTING
from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.parameters import Settings
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Outputs,
    VertexResult,
    multivertex,
)
from zvertex._types import Array, Doubles, Offsets

_BLOCK_TRACKS = 50_000
# The kernel's tables with a row per vertex: their widths, and which of the event's results counts.
_TABLES = {
    "vetting_features": (1 + len(VETTING.features), "n_candidates"),
    "ranking_features": (1 + len(RANKING.features), "n_vetted"),
    "vertices": (len(VertexResult._fields), "n_vertices"),
}


@dataclass(frozen=True)
class Found:
    out: Outputs

    def of_events(self, name: str) -> Doubles:
        return self.out.events[:, EventResult._fields.index(name)]

    def of_signal(self, name: str) -> Doubles:
        return self.out.signal[:, VertexResult._fields.index(name)]

    def of_vertices(self, name: str) -> Doubles:
        return self.out.vertices[:, VertexResult._fields.index(name)]

    def offsets(self, table: str = "vertices") -> Offsets:
        return offsets_of(self.of_events(_TABLES[table][1]).astype(np.int64))


def run(tracks: Tracks, settings: Settings, wanted: Collection[str], threads: int = 1) -> Found:
    """`wanted` names the kernel's `Outputs` to fill, beside `events`."""
    model, offsets, absent = model_of(settings), tracks.offsets, np.full(len(tracks), np.nan)
    events = np.empty((len(tracks), len(EventResult._fields)))
    signal = np.empty((len(tracks) * ("signal" in wanted), len(VertexResult._fields)))
    kinds = {"association": float, "track_vertex": np.int32, "track_weight": float}
    per_track = {name: np.empty(len(tracks.z) * (name in wanted), kinds[name]) for name in kinds}
    blocks = {name: {-1: np.empty((0, width))} for name, (width, _) in _TABLES.items()}

    def column(name: str, part: slice, kind: type, default: Array = absent[:0]) -> Array:
        """Each has one type, so that there is one kernel to compile."""
        with np.errstate(over="ignore"):
            return as_floats(np.asarray(tracks.columns.get(name, default)[part], kind))

    def work(first: int, stop: int) -> None:
        # Blocks keep the converted columns, and the room for a vertex per track, small.
        while first < stop:
            end = min(int(offsets.searchsorted(offsets[first] + _BLOCK_TRACKS)), stop)
            block, part = slice(first, end), slice(offsets[first], offsets[end])
            room = {name: values[part] for name, values in per_track.items()}
            for name, (width, _) in _TABLES.items():
                room[name] = np.empty(((part.stop - part.start) * (name in wanted), width))
            out = Outputs(events=events[block], signal=signal[block], **room)
            multivertex(
                offsets[first : end + 1] - part.start,
                column("z", part, float),
                column("pt", part, float),
                TrackParameters(*(column(x, part, np.float32) for x in TrackParameters._fields)),
                EventInputs(*(column(name, block, float, absent) for name in EventInputs._fields)),
                model,
                out,
            )
            for name, (_, count) in _TABLES.items():
                blocks[name][first] = room[name][: int(Found(out).of_events(count).sum())].copy()
            first = end

    for_pieces(work, offsets, threads)
    tables = {name: np.concatenate([x[at] for at in sorted(x)]) for name, x in blocks.items()}
    return Found(Outputs(events=events, signal=signal, **per_track, **tables))
