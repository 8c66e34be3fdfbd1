"""The finder as a filler of all its columns, for one event."""

import numpy as np

from zvertex._finders.fillers import ROWS, Event, Filler, by_address, column, read_only
from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.parameters import Settings
from zvertex._kernels.jit import allocating_step
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Model,
    Outputs,
    VertexResult,
    multivertex,
)
from zvertex._kernels.multivertex.neural_network import Networks
from zvertex._types import Array, Doubles

_N_EVENT, _N_VERTEX = len(EventResult._fields), len(VertexResult._fields)
_N_VERTICES = EventResult._fields.index("n_vertices")


@allocating_step
def room_for_one_event(n_tracks: int) -> Outputs:
    """With 0 tracks, for the signal alone."""
    return Outputs(
        events=np.empty((1, _N_EVENT)),
        vetting_features=np.empty((0, 0)),
        ranking_features=np.empty((0, 0)),
        signal=np.empty((1, _N_VERTEX)),
        vertices=np.empty((n_tracks, _N_VERTEX)),
        association=np.empty(n_tracks),
        track_vertex=np.empty(n_tracks, np.int32),
        track_weight=np.empty(0),
    )


@allocating_step
def _narrow(event: Event, row: int) -> Array:
    return read_only(column(event, row).astype(np.float32))


def filler(settings: Settings, columns: tuple[str, ...]) -> Filler:
    constants, (v1, v2, v3), (r1, r2, r3) = model_of(settings)
    find = by_address(multivertex)
    # The event's results follow the signal's in one row.
    fields = (*VertexResult._fields, *EventResult._fields)
    places = tuple(fields.index("n_tracks" if c == "n_vertex_tracks" else c) for c in columns)

    def fill(event: Event, numbers: Doubles, lists: Doubles) -> int:
        inputs = TrackParameters(
            z_err=_narrow(event, ROWS.z_err),
            eta=_narrow(event, ROWS.eta),
            phi=_narrow(event, ROWS.phi),
            d0=_narrow(event, ROWS.d0),
            d0_err=_narrow(event, ROWS.d0_err),
            cov_d0_z0=_narrow(event, ROWS.cov_d0_z0),
            charge=_narrow(event, ROWS.charge),
        )
        per_event = EventInputs(
            beam_x=column(event, ROWS.beam_x),
            beam_y=column(event, ROWS.beam_y),
            hint_z=column(event, ROWS.hint_z),
            hint_z_err=column(event, ROWS.hint_z_err),
        )
        n = event.offsets[1] if len(lists) else 0
        out = room_for_one_event(n)
        given = (event.offsets, column(event, ROWS.z), column(event, ROWS.pt), inputs, per_event)
        find((*given, Model(constants, Networks(v1, v2, v3), Networks(r1, r2, r3)), out))
        for at in range(len(places)):
            if places[at] >= _N_VERTEX:
                numbers[at] = out.events[0, places[at] - _N_VERTEX]
            else:
                numbers[at] = out.signal[0, places[at]]
        n_rows = int(out.events[0, _N_VERTICES])
        if not len(lists):
            return 0
        for vertex in range(n_rows):
            for at in range(_N_VERTEX):
                lists[at, vertex] = out.vertices[vertex, at]
        for i in range(n):
            lists[_N_VERTEX, i], lists[_N_VERTEX + 1, i] = out.track_vertex[i], out.association[i]
        return n_rows

    return fill
