"""The settings of the stage in time, and its kernel on a block of events."""

import functools
import json
from functools import partial
from pathlib import Path

import numpy as np

from zvertex._base import checks
from zvertex._finders.multivertex.networks import NetworkRole
from zvertex._finders.parameters import Parameter, Settings
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import EventInputs, EventResult, Model, Outputs
from zvertex._kernels.multivertex.neural_network import Networks
from zvertex._kernels.timing.event_data import TimeSettings, TrackTimes
from zvertex._kernels.timing.find import N_ROUNDS, TimeModel, TimeOutputs, TimeResult, in_time
from zvertex._kernels.timing.track_times import GREATEST_ERROR, LEAST_ERROR
from zvertex._kernels.timing.vetting import FEATURES
from zvertex._types import Array, Offsets

DURATIONS = 1e-2, 10.0  # ns: the limits keep the kernel's float32 from overflowing
TIME_PARAMETERS = (
    Parameter(
        "beam_duration", 0.18, partial(checks.number, at_least=DURATIONS[0], at_most=DURATIONS[1])
    ),
    Parameter("time_error_scale", 1.0, partial(checks.number, at_least=1e-3, at_most=1e3)),
)
TIME_COLUMNS = ("t", "t_err")
TIME_VETTING = NetworkRole("time_vetting", {"time": FEATURES}, (), 1)
NETWORK_FILE = Path(__file__).with_name("time_vetting.json")  # by scripts/train_timing.py
_N_VERTICES = EventResult._fields.index("n_vertices")
_N_CANDIDATES = TimeResult._fields.index("n_candidates")


@functools.cache
def time_network() -> Networks:
    return TIME_VETTING.packed({"time": json.loads(NETWORK_FILE.read_text(encoding="utf-8"))})


def time_settings_of(settings: Settings) -> TimeSettings:
    return TimeSettings(*(float(settings[name]) for name in TimeSettings._fields))


def are_timed(t: Array, t_err: Array, settings: Settings) -> Array:
    """Which tracks the kernel takes to have a time."""
    error = t_err * np.float64(settings["time_error_scale"])
    return np.isfinite(t) & (error >= LEAST_ERROR) & (error <= GREATEST_ERROR)


def has_times(columns: dict[str, Array], settings: Settings) -> bool:
    t, t_err = columns["t"], columns["t_err"]
    return bool(len(t) and len(t_err) and are_timed(t, t_err, settings).any())


def no_times(n_events: int, n_vertices: int) -> TimeOutputs:
    events = np.full((n_events, len(TimeResult._fields)), np.nan)
    events[:, _N_CANDIDATES] = 0
    vertices = np.full((n_vertices, len(TIME_COLUMNS)), np.nan)
    return TimeOutputs(events, vertices, np.empty((0, 3 + len(FEATURES))))


def time_block(
    offsets: Offsets,
    columns: dict[str, Array],
    per_event: EventInputs,
    model: Model,
    settings: Settings,
    out: Outputs,
    with_features: bool,
) -> TimeOutputs:
    """Change `out`, which has the results without time, and return the times."""
    n_tracks = len(columns["z"])
    timed = TimeOutputs(
        np.empty((len(out.events), len(TimeResult._fields))),
        np.empty((n_tracks, len(TIME_COLUMNS))),
        np.empty((N_ROUNDS * n_tracks * with_features, 3 + len(FEATURES))),
    )
    in_time(
        offsets,
        columns["z"],
        columns["pt"],
        TrackParameters(*(columns[name] for name in TrackParameters._fields)),
        TrackTimes(*(columns[name] for name in TrackTimes._fields)),
        per_event,
        TimeModel(model.settings, time_settings_of(settings), time_network(), model.ranking),
        out.vertices[: int(out.events[:, _N_VERTICES].sum())].copy(),
        out,
        timed,
    )
    return timed._replace(
        vertices=timed.vertices[: int(out.events[:, _N_VERTICES].sum())].copy(),
        features=timed.features[: int(timed.events[:, _N_CANDIDATES].sum())].copy(),
    )
