"""The settings of the full fit, and its kernel on a block of events. See docs/reference/fits.md."""

import numpy as np

from zvertex._arrays.samples import as_floats
from zvertex._arrays.tracks import Tracks
from zvertex._base import checks
from zvertex._finders.parameters import Parameter, Settings
from zvertex._kernels.vertex_fit.events import E, fit_vertices
from zvertex._kernels.vertex_fit.impacts import IMPACT_FIELDS
from zvertex._kernels.vertex_fit.tracks import FitSettings, FitTracks
from zvertex._kernels.vertex_fit.vertex import F
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles, Offsets

_OUTLIER_CHI2 = 12.0  # of d0 and z together: one good track in 400 has more
SLOPES = ("beam_slope_x", "beam_slope_y")


def _width(name: str, value: object) -> float | None:
    return None if value is None else checks.number(name, value, at_least=1e-4, at_most=10)


FIT_PARAMETERS = (
    Parameter("beam_constraint", True, checks.flag),
    Parameter("beam_width_x", None, _width),
    Parameter("beam_width_y", None, _width),
)


def fit_settings_of(settings: Settings) -> FitSettings:
    widths = {
        f"beam_width_{a}": settings[f"beam_width_{a}"] or settings["beam_width"] for a in "xy"
    }
    complete = {**settings, **widths, "outlier_chi2": _OUTLIER_CHI2}
    return FitSettings(*(float(complete[name]) for name in FitSettings._fields))


def fit_block(
    offsets: Offsets,
    columns: dict[str, Array],
    owners: Array,
    per_event: dict[str, Array | float],
    found: Doubles,
    settings: FitSettings,
    with_impacts: bool = False,
) -> tuple[Doubles, Doubles]:
    """The kernel's `fits` and `impacts`. `per_event` has its `events` by name; absent is 0."""
    events = np.zeros((len(E), len(offsets) - 1))
    for name, values in per_event.items():
        events[getattr(E, name)] = values
    fits = np.empty((len(F), len(found)))
    impacts = np.empty((len(IMPACT_FIELDS) * with_impacts, len(owners)))
    given = FitTracks(*(columns[name] for name in FitTracks._fields))
    fit_vertices(
        offsets, columns["z"], columns["pt"], given, owners, events, found, settings, fits, impacts
    )
    return fits, impacts


def column_of(tracks: Tracks, name: str, part: slice, kind: type) -> Array:
    """Empty if absent. Each has one type, so that there is one kernel to compile."""
    with np.errstate(over="ignore"):
        return as_floats(np.asarray(tracks.columns.get(name, tracks.z[:0])[part], kind))


def fit_problems(tracks: Tracks, settings: Settings) -> list[Problem]:
    if settings["beam_constraint"] or {"eta", "phi"} <= tracks.columns.keys():
        return []
    text = "Without the beam constraint x and y are NaN, because they take eta and phi. Give both."
    return [Problem("beam_constraint", text)]
