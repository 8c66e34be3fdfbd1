"""The registry's entry."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Columns, Method
from zvertex._finders.multivertex.one_event import for_one_event
from zvertex._finders.multivertex.run import run
from zvertex._finders.multivertex.sanity import problems_with
from zvertex._finders.multivertex.settings import PARAMETERS
from zvertex._finders.one_event import EventFunction
from zvertex._finders.parameters import Parameter, Settings
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import EventInputs, VertexResult
from zvertex._sanity.problem import Problem

_OF_THE_SIGNAL = ("z", "z_err", "n_tracks", "sum_pt2", "x", "y")


@dataclass(frozen=True)
class MultivertexMethod(Method):
    parameters: tuple[Parameter, ...] = PARAMETERS

    reads = (*TrackParameters._fields, *EventInputs._fields)
    columns = (
        "z",
        "z_err",
        "n_vertex_tracks",
        "sum_pt2",
        "confidence",
        "x",
        "y",
        "n_vertices",
        "tier",
    )
    extras = ("vertices", "track_vertex", "association")
    learner = "multivertex"

    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        wanted = {"signal", *extras, *(["vertices"] if "track_vertex" in extras else [])}
        found = run(tracks, settings, wanted, threads)
        offsets = found.offsets()
        n_vertices = np.diff(offsets).astype(np.int32)
        best: Columns = {name: found.of_signal(name).copy() for name in _OF_THE_SIGNAL}
        best["n_vertex_tracks"] = np.nan_to_num(best["n_tracks"]).astype(np.int32)
        best |= {"confidence": found.of_events("confidence").copy(), "n_vertices": n_vertices}
        best["tier"] = found.of_events("tier").astype(np.int32)
        columns: Columns = {name: best[name] for name in self.columns}
        if "vertices" in extras:
            for name in VertexResult._fields:
                values = found.of_vertices(name).astype(np.int32 if name == "n_tracks" else float)
                columns[f"vertices.{name}"] = Lists(offsets, values)
        if "track_vertex" in extras:
            columns["track_vertex"] = Lists(tracks.offsets, found.out.track_vertex)
        if "association" in extras:
            columns["association"] = Lists(tracks.offsets, found.out.association)
        return columns

    def for_one_event(self, settings: Settings) -> EventFunction:
        return for_one_event(settings, self.columns)

    def problems(self, tracks: Tracks, settings: Settings) -> list[Problem]:
        return problems_with(tracks, settings)
