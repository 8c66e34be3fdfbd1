"""What the method's `run` does, for one event of a compiled loop."""

from collections.abc import Callable

import numpy as np

from zvertex._finders.multivertex.fits import fit_settings_of
from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.multivertex.timing import TIME_COLUMNS, time_network, time_settings_of
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column, columns_as
from zvertex._finders.parameters import Settings
from zvertex._jit import allocating_step, by_address, step
from zvertex._kernels.multivertex.event_data import KernelSettings, TrackParameters
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Model,
    Outputs,
    VertexResult,
    multivertex,
)
from zvertex._kernels.multivertex.neural_network import Networks
from zvertex._kernels.timing.event_data import TrackTimes
from zvertex._kernels.timing.find import TimeModel, TimeOutputs, TimeResult, in_time
from zvertex._kernels.vertex_fit.events import E, fit_vertices
from zvertex._kernels.vertex_fit.impacts import IMPACT_FIELDS
from zvertex._kernels.vertex_fit.tracks import FitTracks
from zvertex._kernels.vertex_fit.vertex import FIT_FIELDS, F
from zvertex._kernels.vertex_fit.width import TRUSTED_WIDTH, finding_widths
from zvertex._types import Doubles

# Of `vertices`, in the order of their lists. The full fit has the last word on those that it has.
VERTEX_FIELDS = tuple(dict.fromkeys((*VertexResult._fields, *FIT_FIELDS)))

_N_EVENT, _N_VERTEX, _N_FIT = len(EventResult._fields), len(VertexResult._fields), len(F)
_N_FIELDS, _N_IMPACTS, _N_FIT_INPUTS = len(VERTEX_FIELDS), len(IMPACT_FIELDS), len(E)
_N_VERTICES, _HAS_D0 = (EventResult._fields.index(name) for name in ("n_vertices", "has_d0"))
_N_TIMES, _N_TIME_RESULTS = len(TIME_COLUMNS), len(TimeResult._fields)
_TRACK_VERTEX = _N_FIELDS + _N_TIMES  # the vertices' times follow their other lists
_FIRST_IMPACT = _TRACK_VERTEX + 2  # after `track_vertex` and `association`


def for_one_event(settings: Settings, columns: tuple[str, ...], *, has_time: bool) -> EventFunction:
    constants, (v1, v2, v3), (r1, r2, r3) = model_of(settings)
    at_width, fit_settings = KernelSettings._fields.index("beam_width"), fit_settings_of(settings)
    before, after = constants[:at_width], constants[at_width + 1 :]
    find, fit, width_of = by_address(multivertex), by_address(fit_vertices), _width(settings)
    parameters_of, inputs_of = columns_as(TrackParameters, np.float32), columns_as(EventInputs)
    fit_tracks_of = columns_as(FitTracks, np.float32)
    times_of = _with_time(settings) if has_time else _without_time
    # A place counts through the fit's results, the finder's for the vertex, the event's and times.
    fields = (*FIT_FIELDS, *VertexResult._fields, *EventResult._fields, *TIME_COLUMNS)
    places = tuple(fields.index("n_tracks" if c == "n_vertex_tracks" else c) for c in columns)
    list_places = tuple(map(fields.index, VERTEX_FIELDS))

    def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
        n = event.offsets[1] if len(lists) else 0
        out = Outputs(
            events=np.empty((1, _N_EVENT)),
            vetting_features=np.empty((0, 0)),
            ranking_features=np.empty((0, 0)),
            signal=np.empty((1, _N_VERTEX)),
            vertices=np.empty((event.offsets[1] if has_time else n, _N_VERTEX)),
            association=np.empty(n),
            track_vertex=np.empty(event.offsets[1], np.int32),
            track_weight=np.empty(0),
        )
        z, pt, width = column(event, ROWS.z), column(event, ROWS.pt), width_of(event)
        own = KernelSettings(*(before + (width,) + after))  # noqa: RUF005  numba cannot unpack
        model = Model(own, Networks(v1, v2, v3), Networks(r1, r2, r3))
        find((event.offsets, z, pt, parameters_of(event), inputs_of(event), model, out))

        times = times_of(event, model, out)
        n_vertices = int(out.events[0, _N_VERTICES])
        n_fits, found = (n_vertices, out.vertices) if n else (min(n_vertices, 1), out.signal)
        inputs = np.empty((_N_FIT_INPUTS, 1))
        inputs[E.n_fits, 0], inputs[E.n_vertices, 0] = n_fits, n_vertices
        inputs[E.has_d0, 0], inputs[E.found_width, 0] = out.events[0, _HAS_D0], width
        inputs[E.beam_slope_x, 0] = event.table[ROWS.beam_slope_x, 0]
        inputs[E.beam_slope_y, 0] = event.table[ROWS.beam_slope_y, 0]
        fits = np.empty((_N_FIT, n_fits))
        impacts = np.empty((_N_IMPACTS if len(lists) > _FIRST_IMPACT else 0, n))
        given, owners = fit_tracks_of(event), out.track_vertex
        fit((event.offsets, z, pt, given, owners, inputs, found, fit_settings, fits, impacts))

        for at in range(len(places)):
            if places[at] >= _N_FIT + _N_VERTEX + _N_EVENT:
                place = places[at] - _N_FIT - _N_VERTEX - _N_EVENT
                numbers[at] = times[0, place] if len(times) else np.nan
            elif places[at] >= _N_FIT + _N_VERTEX:
                numbers[at] = out.events[0, places[at] - _N_FIT - _N_VERTEX]
            else:
                numbers[at] = _value(fits, found, 0, places[at]) if n_fits else np.nan
        n_rows = n_fits if n else 0
        for vertex in range(n_rows):
            for at in range(_N_FIELDS):
                lists[at, vertex] = _value(fits, found, vertex, list_places[at])
            for at in range(_N_TIMES):
                lists[_N_FIELDS + at, vertex] = times[vertex, at] if len(times) else np.nan
        for i in range(n):
            lists[_TRACK_VERTEX, i] = out.track_vertex[i]
            lists[_TRACK_VERTEX + 1, i] = out.association[i]
            for at in range(len(impacts)):
                lists[_FIRST_IMPACT + at, i] = impacts[at, i]
        return n_rows

    return find_in


@allocating_step
def _without_time(_event: EventTable, _model: Model, _out: Outputs) -> Doubles:
    return np.empty((0, _N_TIMES))


def _with_time(settings: Settings) -> Callable[[EventTable, Model, Outputs], Doubles]:
    """A step that changes the results without time, and gives each vertex's t and t_err."""
    improve, constants, (n1, n2, n3) = (
        by_address(in_time),
        time_settings_of(settings),
        time_network(),
    )
    parameters_of, narrow_of = (columns_as(x, np.float32) for x in (TrackParameters, TrackTimes))
    inputs_of = columns_as(EventInputs)

    def times_of(event: EventTable, model: Model, out: Outputs) -> Doubles:
        n, narrow = event.offsets[1], narrow_of(event)
        if len(narrow.t) != n or len(narrow.t_err) != n:
            return np.empty((0, _N_TIMES))
        times = TrackTimes(column(event, ROWS.t), narrow.t_err, narrow.path_length, narrow.exclude)
        timed = TimeOutputs(
            np.empty((1, _N_TIME_RESULTS)), np.empty((n, _N_TIMES)), np.empty((0, 0))
        )
        old = out.vertices[: int(out.events[0, _N_VERTICES])].copy()
        z, pt = column(event, ROWS.z), column(event, ROWS.pt)
        own = TimeModel(model.settings, constants, Networks(n1, n2, n3), model.ranking)
        improve(
            (
                event.offsets,
                z,
                pt,
                parameters_of(event),
                times,
                inputs_of(event),
                own,
                old,
                out,
                timed,
            )
        )
        return timed.vertices[: int(out.events[0, _N_VERTICES])]

    return allocating_step(times_of)


@step
def _value(fits: Doubles, found: Doubles, vertex: int, place: int) -> float:
    return float(fits[place, vertex] if place < _N_FIT else found[vertex, place - _N_FIT])


def _width(settings: Settings) -> Callable[[EventTable], float]:
    """The beam's width that an event's vertices are sought with."""
    width = float(settings["beam_width"])
    if width <= TRUSTED_WIDTH:
        return step(lambda _event: width)
    narrow, tracks_of = by_address(finding_widths), columns_as(FitTracks, np.float32)

    def width_of(event: EventTable) -> float:
        tracks, out = tracks_of(event), np.empty(1)
        narrow((event.offsets, tracks.d0, tracks.d0_err, width, out))
        return float(out[0])

    return allocating_step(width_of)
