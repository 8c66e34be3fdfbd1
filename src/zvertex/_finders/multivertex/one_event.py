"""The finder as a function of one event, for numba to compile."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zvertex._errors import DataError
from zvertex._finders.fillers import by_address, read_only
from zvertex._finders.multivertex.filler import room_for_one_event
from zvertex._finders.multivertex.settings import model_of
from zvertex._finders.one_event import Vertex, uncacheable
from zvertex._finders.parameters import Settings
from zvertex._kernels.jit import allocating_step
from zvertex._kernels.multivertex.event_data import TrackParameters
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Model,
    VertexResult,
    multivertex,
)
from zvertex._kernels.multivertex.neural_network import Networks
from zvertex._types import Array, Doubles
from zvertex.estimators._in_numba import as_doubles, can_raise, one_event

_Z, _Z_ERR = VertexResult._fields.index("z"), VertexResult._fields.index("z_err")
_CONFIDENCE = EventResult._fields.index("confidence")


@allocating_step
def _column(values: Any) -> Array:
    if values is None:
        return read_only(np.empty(0, np.float32))
    return read_only(as_doubles(values).astype(np.float32))


@allocating_step
def _fits(values: Any, n: int) -> bool:
    if values is None:
        return True
    return len(values) == n


@allocating_step
def _number(value: Any) -> Doubles:
    out = np.full(1, np.nan)
    if value is not None:
        out[0] = value
    return read_only(out)


def for_one_event(settings: Settings) -> Callable[..., Vertex]:
    numbers, (v1, v2, v3), (r1, r2, r3) = model_of(settings)
    no_lists = uncacheable(0)
    find = by_address(multivertex)

    def find_vertex(
        z: Any,
        pt: Any,
        z_err: Any = None,
        eta: Any = None,
        phi: Any = None,
        d0: Any = None,
        d0_err: Any = None,
        cov_d0_z0: Any = None,
        charge: Any = None,
        hint_z: Any = None,
        hint_z_err: Any = None,
        beam_x: Any = None,
        beam_y: Any = None,
    ) -> Vertex:
        n = len(z)
        fits = _fits(z_err, n) and _fits(eta, n) and _fits(phi, n) and _fits(charge, n)
        fits = fits and _fits(d0, n) and _fits(d0_err, n) and _fits(cov_d0_z0, n)
        if not fits and can_raise():
            raise DataError("z and another of the tracks' quantities have different lengths.")
        offsets, zs, pts = one_event(z, pt, fits)
        inputs = TrackParameters(
            z_err=_column(z_err),
            eta=_column(eta),
            phi=_column(phi),
            d0=_column(d0),
            d0_err=_column(d0_err),
            cov_d0_z0=_column(cov_d0_z0),
            charge=_column(charge),
        )
        per_event = EventInputs(
            beam_x=_number(beam_x),
            beam_y=_number(beam_y),
            hint_z=_number(hint_z),
            hint_z_err=_number(hint_z_err),
        )
        out = room_for_one_event(int(no_lists[0]))
        given = (offsets, read_only(zs), read_only(pts), inputs, per_event)
        find((*given, Model(numbers, Networks(v1, v2, v3), Networks(r1, r2, r3)), out))
        return Vertex(out.signal[0, _Z], out.signal[0, _Z_ERR], out.events[0, _CONFIDENCE])

    return find_vertex
