"""The adaptive finder as a method: its settings, its candidates and their tracks."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import as_floats, offsets_of
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks
from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex._finders.method import Columns, Method
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column
from zvertex._finders.parameters import (
    TIES,
    Parameter,
    Settings,
    positive,
    proper_fraction,
    weight_parameters,
)
from zvertex._jit import allocating_step, by_address, read_only
from zvertex._kernels.adaptive.features import FEATURES
from zvertex._kernels.adaptive.find import COLUMNS, N_COLUMNS, Z, adaptive
from zvertex._kernels.adaptive.fit import associate
from zvertex._kernels.adaptive.tracks import KernelSettings
from zvertex._kernels.calibration import widen_errors
from zvertex._types import Array, Doubles

# Written by scripts/derive_defaults.py and scripts/calibrate_confidence.py.
DEFAULTS_FILE = Path(__file__).with_name("adaptive_defaults.json")
_LEARNT = json.loads(DEFAULTS_FILE.read_text(encoding="utf-8"))
_CALIBRATION = np.array(_LEARNT["calibration"], np.float64)


def _coefficients(name: str, value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise UsageError(f"{name} must map each feature to a number.")
    for key in value:
        checks.choice(f"feature in {name}:", key, FEATURES)
    if missing := [feature for feature in FEATURES if feature not in value]:
        raise UsageError(f"{name} lacks {', '.join(missing)}. Give every feature; 0 turns one off.")
    return {
        key: checks.number(f"{name}.{key}", value[key], at_least=-1e6, at_most=1e6)
        for key in FEATURES
    }


_length = partial(checks.number, at_least=0, at_most=1e6)
PARAMETERS = (
    Parameter("n_candidates", 8, partial(checks.integer, at_least=1, at_most=64)),
    Parameter("fraction", 0.3, proper_fraction),
    Parameter("seed_tracks", 60.0, positive),
    TIES,
    *weight_parameters(power=2.0, cap=20.0),
    Parameter("decisive_lead", 8.0, positive),
    Parameter("reach", 2.5, partial(checks.number, above=0, at_most=1e6)),
    Parameter("halo", 0.75, _length),
    Parameter("window", 1.0, positive),
    Parameter(
        "tuned_window", None, lambda name, value: None if value is None else positive(name, value)
    ),
    Parameter("error_floor", 0.007, _length),
    Parameter("beam_width", 0.0, partial(checks.number, at_least=0, at_most=10)),
    Parameter("error_scale", _LEARNT["error_scale"], positive),
    Parameter("resolution_constant", _LEARNT["resolution_constant"], _length),
    Parameter("resolution_scattering", _LEARNT["resolution_scattering"], _length),
    Parameter("coefficients", _LEARNT["coefficients"], _coefficients),
)


def kernel_arguments(settings: Settings) -> tuple[KernelSettings, int, Doubles]:
    numbers = {**settings, "cap": settings["cap"] or np.inf, "leftmost": settings["ties"] == "left"}
    numbers["tuned_window"] = settings["tuned_window"] or np.inf
    # The calibration was learnt for the default score. A tuned one is calibrated by its own fit.
    is_default = settings["coefficients"] == _LEARNT["coefficients"]
    calibration = _CALIBRATION[: None if is_default else 0]
    return (
        KernelSettings(*(numbers[name] for name in KernelSettings._fields)),
        settings["n_candidates"],
        np.append([settings["coefficients"][feature] for feature in FEATURES], calibration),
    )


def _columns(tracks: Tracks, settings: Settings) -> tuple[Array, Array, Array]:
    """z, pT and z error in one type, so that there are only two kernels to compile."""
    z_err = tracks.columns.get("z_err", tracks.z[:0])
    if settings["beam_width"] and "eta" in tracks.columns and len(z_err):
        z_err, eta = (np.array(column, float) for column in (z_err, tracks.columns["eta"]))
        widen_errors(as_floats(eta), settings["beam_width"], z_err)
    dtype = np.result_type(tracks.z, tracks.pt, z_err)
    z, pt, z_err = (as_floats(np.asarray(c, dtype)) for c in (tracks.z, tracks.pt, z_err))
    return z, pt, z_err


def candidates(
    tracks: Tracks, settings: Settings, n_best: int, threads: int = 1, *, features: bool = False
) -> Doubles:
    """[event, rank, column], with NaN where candidates run out; optionally with the features."""
    out = np.empty((len(tracks), n_best, N_COLUMNS + features * len(FEATURES)))
    arguments = (*_columns(tracks, settings), *kernel_arguments(settings))
    for_pieces(
        lambda a, b: adaptive(tracks.offsets[a : b + 1], *arguments, out[a:b]),
        tracks.offsets,
        threads,
    )
    return out


def candidate_columns(rows: Doubles) -> Columns:
    columns: Columns = {name: rows[:, at].copy() for at, name in enumerate(COLUMNS)}
    columns["n_vertex_tracks"] = np.nan_to_num(columns["n_vertex_tracks"]).astype(np.int32)
    return columns


def association(tracks: Tracks, settings: Settings, vertices: Doubles, threads: int) -> Doubles:
    out = np.empty(len(tracks.z))
    arguments = (*_columns(tracks, settings), kernel_arguments(settings)[0])
    for_pieces(
        lambda a, b: associate(tracks.offsets[a : b + 1], *arguments, vertices[a:b], out),
        tracks.offsets,
        threads,
    )
    return out


@dataclass(frozen=True)
class AdaptiveMethod(Method):
    parameters: tuple[Parameter, ...] = PARAMETERS

    reads = ("z_err",)
    columns = tuple(name for name in COLUMNS if name != "score")
    extras = ("candidates", "association")
    learner = "adaptive"

    def run(
        self, tracks: Tracks, settings: Settings, threads: int = 1, extras: Collection[str] = ()
    ) -> Columns:
        n_best = settings["n_candidates"] if "candidates" in extras else 1
        rows = candidates(tracks, settings, n_best, threads)
        best = candidate_columns(rows[:, 0])
        found = {name: best[name] for name in self.columns}
        if "candidates" in extras:
            filled = ~np.isnan(rows[:, :, Z])
            offsets = offsets_of(filled.sum(axis=1))
            for name, values in candidate_columns(rows[filled]).items():
                found[f"candidates.{name}"] = Lists(offsets, values)
        if "association" in extras:
            shares = association(tracks, settings, found["z"], threads)
            found["association"] = Lists(tracks.offsets, shares)
        return found

    def migrated(self, settings: Settings, record: Mapping[str, Any]) -> Settings:
        """Release 0.1.0 tuned the score for its `window`, but had no `tuned_window`."""
        return {"tuned_window": record.get("window"), **settings}

    def z_errors(self, tracks: Tracks, settings: Settings) -> Array:
        stated, scattering = _columns(tracks, settings)[2], settings["resolution_scattering"]
        stated = stated if len(stated) else np.zeros(1)
        modelled = np.hypot(settings["resolution_constant"], scattering / tracks.pt)
        return np.asarray(np.hypot(np.where(stated > 0, stated, modelled), settings["error_floor"]))

    def for_one_event(self, settings: Settings) -> EventFunction:
        constants, n_candidates, coefficients = kernel_arguments(settings)
        find, find_members = by_address(adaptive), by_address(associate)
        places = tuple(COLUMNS.index(name) for name in self.columns)
        widen, width = by_address(widen_errors), settings["beam_width"]

        def stated(event: EventTable) -> Doubles:
            return column(event, ROWS.z_err)

        def widened(event: EventTable) -> Doubles:
            z_err = column(event, ROWS.z_err).copy()
            widen((column(event, ROWS.eta), width, z_err))
            return read_only(z_err)

        errors_of = allocating_step(widened if width else stated)

        def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
            z, pt = column(event, ROWS.z), column(event, ROWS.pt)
            tracks = (event.offsets, z, pt, errors_of(event), constants)
            out = np.empty((1, n_candidates if len(lists) else 1, N_COLUMNS))
            find((*tracks, n_candidates, coefficients.copy(), out))
            for at in range(len(places)):
                numbers[at] = out[0, 0, places[at]]
            if not len(lists):
                return 0
            find_members((*tracks, out[0, 0][Z : Z + 1], lists[N_COLUMNS]))
            n = 0
            while n < min(n_candidates, len(z)) and not np.isnan(out[0, n, Z]):
                for at in range(N_COLUMNS):
                    lists[at, n] = out[0, n, at]
                n += 1
            return n

        return find_in
