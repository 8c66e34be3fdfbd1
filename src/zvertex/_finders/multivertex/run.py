"""Run the finder's kernel and the full fit's on tracks, and name what they give."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.samples import as_floats, offsets_of
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks
from zvertex._finders.multivertex.fits import SLOPES, column_of, fit_block, fit_settings_of
from zvertex._finders.multivertex.networks import RANKING, VETTING
from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.multivertex.timing import (
    TIME_COLUMNS,
    has_times,
    no_times,
    time_block,
)
from zvertex._finders.parameters import Settings
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Model,
    Outputs,
    VertexResult,
    multivertex,
)
from zvertex._kernels.timing.event_data import TrackTimes
from zvertex._kernels.timing.find import TimeOutputs, TimeResult
from zvertex._kernels.vertex_fit.impacts import IMPACT_FIELDS
from zvertex._kernels.vertex_fit.tracks import FitTracks
from zvertex._kernels.vertex_fit.vertex import F
from zvertex._kernels.vertex_fit.width import TRUSTED_WIDTH, finding_widths
from zvertex._types import Array, Doubles, Offsets

_BLOCK_TRACKS = 50_000
_TYPES: dict[str, type] = dict.fromkeys(
    (*TrackParameters._fields, *FitTracks._fields, *TrackTimes._fields), np.float32
)
_TYPES |= {"z": float, "pt": float, "t": float}
# The kernel's tables with a row per vertex: their widths, and which of the event's results counts.
_TABLES = {
    "vetting_features": (1 + len(VETTING.features), "n_candidates"),
    "ranking_features": (1 + len(RANKING.features), "n_vetted"),
    "vertices": (len(VertexResult._fields), "n_vertices"),
}


@dataclass(frozen=True)
class Found:
    out: Outputs
    fits: (
        Doubles  # the full fit's, of all vertices if they were wanted, else of those signals found
    )
    impacts: Doubles
    timed: TimeOutputs

    def of_events(self, name: str) -> Doubles:
        return _of_events(self.out, name)

    def of_signal(self, name: str) -> Doubles:
        return self.out.signal[:, VertexResult._fields.index(name)]

    def of_vertices(self, name: str) -> Doubles:
        return self.out.vertices[:, VertexResult._fields.index(name)]

    def of_times(self, name: str) -> Doubles:
        return self.timed.events[:, TimeResult._fields.index(name)]

    def of_vertex_times(self, name: str) -> Doubles:
        return self.timed.vertices[:, TIME_COLUMNS.index(name)]

    def fitted(self, name: str) -> Doubles:
        return self.fits[getattr(F, name)]  # type: ignore[no-any-return]

    def offsets(self, table: str = "vertices") -> Offsets:
        return offsets_of(self.of_events(_TABLES[table][1]).astype(np.int64))


def run(tracks: Tracks, settings: Settings, wanted: Collection[str], threads: int = 1) -> Found:
    """`wanted` names the kernel's `Outputs` to fill, beside `events`.

    It may also name "fits", "impacts" and "time_features". With "signal", times are used if given.
    """
    model, offsets, absent = model_of(settings), tracks.offsets, np.full(len(tracks), np.nan)
    events = np.empty((len(tracks), len(EventResult._fields)))
    signal = np.empty((len(tracks) * ("signal" in wanted), len(VertexResult._fields)))
    kinds = {"association": float, "track_vertex": np.int32, "track_weight": float}
    per_track = {name: np.empty(len(tracks.z) * (name in wanted), kinds[name]) for name in kinds}
    blocks = {name: {-1: np.empty((0, width))} for name, (width, _) in _TABLES.items()}
    fits, fit_settings = {-1: np.empty((len(F), 0))}, fit_settings_of(settings)
    impacts = np.empty((len(IMPACT_FIELDS) * ("impacts" in wanted), len(tracks.z)))
    times = {-1: no_times(0, 0)}
    widths = _widths(tracks, settings["beam_width"])
    changes = np.append(np.flatnonzero(widths[1:] != widths[:-1]) + 1, len(tracks))

    def find(block: slice, part: slice, columns: dict[str, Array]) -> Outputs:
        room = {name: values[part] for name, values in per_track.items()}
        is_timed = "signal" in wanted and has_times(columns, settings)
        tables = {*wanted, "vertices"} if is_timed else wanted
        if ("fits" in wanted or is_timed) and "track_vertex" not in wanted:
            room["track_vertex"] = np.empty(part.stop - part.start, np.int32)
        for name, (width, _) in _TABLES.items():
            room[name] = np.empty(((part.stop - part.start) * (name in tables), width))
        out = Outputs(events=events[block], signal=signal[block], **room)
        given = (tracks.columns.get(name, absent)[block] for name in EventInputs._fields)
        per_event = EventInputs(*(as_floats(np.asarray(values, float)) for values in given))
        own = offsets[block.start : block.stop + 1] - part.start
        own_model = _with_width(model, float(widths[block.start]))
        multivertex(
            own,
            columns["z"],
            columns["pt"],
            TrackParameters(*(columns[name] for name in TrackParameters._fields)),
            per_event,
            own_model,
            out,
        )
        if is_timed:
            times[block.start] = time_block(
                own, columns, per_event, own_model, settings, out, "time_features" in wanted
            )
        else:
            n_vertices = int(_of_events(out, "n_vertices").sum()) * ("vertices" in wanted)
            times[block.start] = no_times(len(out.events), n_vertices)
        for name, (_, count) in _TABLES.items():
            blocks[name][block.start] = room[name][: int(_of_events(out, count).sum())].copy()
        return out

    def fit(block: slice, part: slice, columns: dict[str, Array], out: Outputs) -> None:
        counts, found = _of_events(out, "n_vertices"), blocks["vertices"][block.start]
        if "vertices" not in wanted:
            counts, found = np.minimum(counts, 1), out.signal[counts > 0]
        per_event: dict[str, Array | float] = {"n_fits": counts, "found_width": widths[block]}
        per_event |= {
            name: tracks.columns[name][block] for name in SLOPES if name in tracks.columns
        }
        per_event |= {name: _of_events(out, name) for name in ("n_vertices", "has_d0")}
        own = offsets[block.start : block.stop + 1] - part.start
        fits[block.start], impacts[:, part] = fit_block(
            own, columns, out.track_vertex, per_event, found, fit_settings, "impacts" in wanted
        )

    def work(first: int, stop: int) -> None:
        # Blocks keep the converted columns, and the room for a vertex per track, small.
        while first < stop:
            end = min(int(offsets.searchsorted(offsets[first] + _BLOCK_TRACKS)), stop)
            end = min(end, int(changes[changes.searchsorted(first, "right")]))
            block, part = slice(first, end), slice(offsets[first], offsets[end])
            columns = {name: column_of(tracks, name, part, _TYPES[name]) for name in _TYPES}
            out = find(block, part, columns)
            if "fits" in wanted:
                fit(block, part, columns, out)
            first = end

    for_pieces(work, offsets, threads)
    tables = {name: np.concatenate([x[at] for at in sorted(x)]) for name, x in blocks.items()}
    out = Outputs(events=events, signal=signal, **per_track, **tables)
    timed = TimeOutputs(
        *map(np.concatenate, zip(*(times[at] for at in sorted(times)), strict=True))
    )
    return Found(out, np.concatenate([fits[at] for at in sorted(fits)], axis=1), impacts, timed)


def _of_events(out: Outputs, name: str) -> Doubles:
    return out.events[:, EventResult._fields.index(name)]


def _widths(tracks: Tracks, width: float) -> Doubles:
    """The beam's width that each event's vertices are sought with."""
    widths = np.full(len(tracks), width, float)
    if width > TRUSTED_WIDTH:
        d0, d0_err = (column_of(tracks, x, slice(None), np.float32) for x in ("d0", "d0_err"))
        finding_widths(tracks.offsets, d0, d0_err, float(width), widths)
    return widths


def _with_width(model: Model, width: float) -> Model:
    return model._replace(settings=model.settings._replace(beam_width=width))
