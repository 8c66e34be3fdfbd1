"""What the method's `run` does, for one event of a compiled loop."""

import numpy as np

from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.one_event import ROWS, EventFunction, EventTable, column, columns_as
from zvertex._finders.parameters import Settings
from zvertex._jit import by_address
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
from zvertex._types import Doubles

_N_EVENT, _N_VERTEX = len(EventResult._fields), len(VertexResult._fields)
_N_VERTICES = EventResult._fields.index("n_vertices")


def for_one_event(settings: Settings, columns: tuple[str, ...]) -> EventFunction:
    constants, (v1, v2, v3), (r1, r2, r3) = model_of(settings)
    find = by_address(multivertex)
    parameters_of, inputs_of = columns_as(TrackParameters, np.float32), columns_as(EventInputs)
    # The event's results follow the signal's in one row.
    fields = (*VertexResult._fields, *EventResult._fields)
    places = tuple(fields.index("n_tracks" if c == "n_vertex_tracks" else c) for c in columns)

    def find_in(event: EventTable, numbers: Doubles, lists: Doubles) -> int:
        n = event.offsets[1] if len(lists) else 0
        out = Outputs(
            events=np.empty((1, _N_EVENT)),
            vetting_features=np.empty((0, 0)),
            ranking_features=np.empty((0, 0)),
            signal=np.empty((1, _N_VERTEX)),
            vertices=np.empty((n, _N_VERTEX)),
            association=np.empty(n),
            track_vertex=np.empty(n, np.int32),
            track_weight=np.empty(0),
        )
        z, pt = column(event, ROWS.z), column(event, ROWS.pt)
        model = Model(constants, Networks(v1, v2, v3), Networks(r1, r2, r3))
        find((event.offsets, z, pt, parameters_of(event), inputs_of(event), model, out))
        for at in range(len(places)):
            if places[at] >= _N_VERTEX:
                numbers[at] = out.events[0, places[at] - _N_VERTEX]
            else:
                numbers[at] = out.signal[0, places[at]]
        n_rows = int(out.events[0, _N_VERTICES]) if len(lists) else 0
        for vertex in range(n_rows):
            for at in range(_N_VERTEX):
                lists[at, vertex] = out.vertices[vertex, at]
        for i in range(n):
            lists[_N_VERTEX, i], lists[_N_VERTEX + 1, i] = out.track_vertex[i], out.association[i]
        return n_rows

    return find_in
