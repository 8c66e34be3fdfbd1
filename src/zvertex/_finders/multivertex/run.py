"""Run the kernel on tracks, and name what it gives."""

from dataclasses import dataclass

import numpy as np

from zvertex._arrays.samples import as_floats, offsets_of
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks
from zvertex._finders.multivertex.networks import RANKING, VETTING
from zvertex._finders.multivertex.settings import kernel_arguments
from zvertex._finders.parameters import Settings
from zvertex._kernels.multivertex import find as kernels
from zvertex._kernels.multivertex.find import EventInputs, EventResult, VertexResult
from zvertex._kernels.multivertex.tables import Inputs
from zvertex._types import Array, Doubles, Offsets

_BLOCK_TRACKS = 50_000
_FEATURES = {kernels.VETTING_FEATURES: VETTING.features, kernels.RANKING_FEATURES: RANKING.features}


@dataclass(frozen=True)
class Found:
    events: Doubles
    rows: Doubles  # as the kernel describes them
    track_vertex: Array
    association: Doubles

    def of_events(self, name: str) -> Doubles:
        return self.events[:, EventResult._fields.index(name)]

    def of_vertices(self, name: str) -> Doubles:
        return self.rows[:, VertexResult._fields.index(name)]

    @property
    def offsets(self) -> Offsets:
        """Of each event's rows, if all vertices were wanted."""
        return offsets_of(self.of_events("n_vertices").astype(np.int64))


def run(
    tracks: Tracks, settings: Settings, wanted: int, threads: int = 1, *, associates: bool = False
) -> Found:
    arguments, offsets = kernel_arguments(settings), tracks.offsets
    width = 1 + len(_FEATURES[wanted]) if wanted in _FEATURES else len(VertexResult._fields)
    events = np.empty((len(tracks), len(EventResult._fields)))
    track_vertex = np.empty(len(tracks.z) * (wanted == kernels.ALL_VERTICES), np.int32)
    association, absent = np.zeros(len(tracks.z) * associates), np.full(len(tracks), np.nan)
    blocks = {-1: np.empty((0, width))}

    def column(name: str, part: slice, kind: type, default: Array = absent[:0]) -> Array:
        """Each has one type, so that there is one kernel to compile."""
        with np.errstate(over="ignore"):
            return as_floats(np.asarray(tracks.columns.get(name, default)[part], kind))

    def work(first: int, stop: int) -> None:
        # Blocks keep the converted columns, and the room for a vertex per track, small.
        while first < stop:
            end = min(int(offsets.searchsorted(offsets[first] + _BLOCK_TRACKS)), stop)
            block, part = slice(first, end), slice(offsets[first], offsets[end])
            room = part.stop - part.start if wanted > kernels.SIGNAL else end - first
            rows = np.empty((room, width))
            n_rows = kernels.multivertex(
                offsets[first : end + 1] - part.start,
                column("z", part, float),
                column("pt", part, float),
                Inputs(*(column(name, part, np.float32) for name in Inputs._fields)),
                EventInputs(*(column(name, block, float, absent) for name in EventInputs._fields)),
                *arguments,
                wanted,
                events[block],
                rows,
                track_vertex[part],
                association[part],
            )
            blocks[first], first = rows[:n_rows].copy(), end

    for_pieces(work, offsets, threads)
    rows = np.concatenate([blocks[first] for first in sorted(blocks)])
    return Found(events, rows, track_vertex, association)
