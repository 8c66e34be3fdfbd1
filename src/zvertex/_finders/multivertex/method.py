"""The registry's entry."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import TIMING
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import FIT_COLUMNS, IMPACT_PARAMETERS, Columns, Method
from zvertex._finders.multivertex.fits import FIT_PARAMETERS, fit_problems
from zvertex._finders.multivertex.networks import changed_since, followed
from zvertex._finders.multivertex.one_event import VERTEX_FIELDS, for_one_event
from zvertex._finders.multivertex.run import run
from zvertex._finders.multivertex.sanity import problems_with
from zvertex._finders.multivertex.settings import PARAMETERS
from zvertex._finders.multivertex.time_sanity import time_problems
from zvertex._finders.multivertex.timing import TIME_COLUMNS, TIME_PARAMETERS
from zvertex._finders.one_event import EventFunction
from zvertex._finders.parameters import Parameter, Settings
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import EventInputs
from zvertex._kernels.multivertex.track_filter import TYPICAL_COSH
from zvertex._kernels.vertex_fit.impacts import IMPACT_FIELDS
from zvertex._kernels.vertex_fit.vertex import FIT_FIELDS
from zvertex._sanity.problem import Problem
from zvertex._types import Array


@dataclass(frozen=True)
class MultivertexMethod(Method):
    parameters: tuple[Parameter, ...] = (*PARAMETERS, *FIT_PARAMETERS, *TIME_PARAMETERS)

    reads = (*TrackParameters._fields, *EventInputs._fields, *TIMING, "exclude")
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
        *FIT_COLUMNS,
        *TIME_COLUMNS,
    )
    extras = ("vertices", "track_vertex", "association", *IMPACT_PARAMETERS)
    learner = "multivertex"

    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        wanted = {"signal", "fits", *("impacts" if x in IMPACT_FIELDS else x for x in extras)}
        found = run(tracks, settings, wanted, threads)
        offsets = found.offsets()
        n_vertices = np.diff(offsets).astype(np.int32)
        best: Columns = {name: found.of_signal(name).copy() for name in ("n_tracks", "sum_pt2")}
        signals = offsets[:-1][n_vertices > 0] if "vertices" in extras else slice(None)
        fits = np.full((len(FIT_FIELDS), len(tracks)), np.nan)
        fits[:, n_vertices > 0] = found.fits[:, signals]
        best |= dict(zip(FIT_FIELDS, fits, strict=True))
        best["n_vertex_tracks"] = np.nan_to_num(best["n_tracks"]).astype(np.int32)
        best |= {"confidence": found.of_events("confidence").copy(), "n_vertices": n_vertices}
        best |= {name: found.of_times(name).copy() for name in TIME_COLUMNS}
        best["tier"] = found.of_events("tier").astype(np.int32)
        columns: Columns = {name: best[name] for name in self.columns}
        for name in VERTEX_FIELDS if "vertices" in extras else ():
            values = found.fitted(name) if name in FIT_FIELDS else found.of_vertices(name)
            values = np.ascontiguousarray(values, np.int32 if name == "n_tracks" else float)
            columns[f"vertices.{name}"] = Lists(offsets, values)
        for name in TIME_COLUMNS if "vertices" in extras else ():
            columns[f"vertices.{name}"] = Lists(offsets, found.of_vertex_times(name).copy())
        per_track = {"track_vertex": found.out.track_vertex, "association": found.out.association}
        per_track |= dict(zip(IMPACT_FIELDS, found.impacts, strict=False))
        return columns | {k: Lists(tracks.offsets, v) for k, v in per_track.items() if k in extras}

    def for_one_event(self, settings: Settings) -> EventFunction:
        return for_one_event(settings, self.columns, has_time=False)

    def for_one_timed_event(self, settings: Settings) -> EventFunction:
        return for_one_event(settings, self.columns, has_time=True)

    def followed_networks(self, settings: Settings) -> Mapping[str, Any]:
        return followed(settings)

    def changed_networks(self, settings: Settings, recorded: Any) -> list[str]:
        return changed_since(settings, recorded)

    def z_errors(self, tracks: Tracks, settings: Settings) -> Array:
        stated = tracks.columns.get("z_err", 0.0) * settings["track_error_scale"]
        cosh = np.cosh(tracks.columns["eta"]) if "eta" in tracks.columns else TYPICAL_COSH
        scattering = settings["resolution_scattering"] * cosh**1.5 / tracks.pt
        modelled = np.hypot(settings["resolution_constant"], scattering)
        return np.asarray(np.hypot(np.where(stated > 0, stated, modelled), settings["error_floor"]))

    def problems(self, tracks: Tracks, settings: Settings) -> list[Problem]:
        finders = (problems_with, fit_problems, time_problems)
        return [problem for each in finders for problem in each(tracks, settings)]
