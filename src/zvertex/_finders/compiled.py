"""Any method as a compiled function of one event."""

import ctypes
import functools
import json
from collections.abc import Callable
from typing import Any, Literal, cast, overload

import numpy as np
from numba import literal_unroll

from zvertex._arrays.cpp import viewed
from zvertex._arrays.events import ARRAYS
from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import ESSENTIAL, FOR_FINDERS, Per, names_per
from zvertex._arrays.tracks import Tracks, joined_tracks
from zvertex._base.errors import DataError, UsageError
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.method import IMPACT_PARAMETERS
from zvertex._finders.one_event import ROWS, AllVertices, EventTable, Vertex, column
from zvertex._finders.registry import DEFAULT_METHOD
from zvertex._jit import allocating_step, by_address, can_raise, dispatcher, step
from zvertex._kernels.events import first_negative
from zvertex._sanity.calls import CallSite
from zvertex._sanity.tracks import ENOUGH_EVENTS
from zvertex._types import Doubles

_N_ROWS, _N_TRACK_ROWS = len(FOR_FINDERS), len(names_per(Per.TRACK))


@overload
def compile_finder(
    method: str = ..., config: ConfigLike = ..., *, all_vertices: Literal[False] = ...
) -> Callable[..., Vertex]: ...
@overload
def compile_finder(
    method: str = ..., config: ConfigLike = ..., *, all_vertices: Literal[True]
) -> Callable[..., AllVertices]: ...
def compile_finder(
    method: str = DEFAULT_METHOD, config: ConfigLike = None, *, all_vertices: bool = False
) -> Callable[..., Any]:
    """Make a compiled function that finds the vertex of one event, for event loops.

    Make it once, outside the loop. It can be called inside `numba.njit`, on arrays or on the fields
    of an awkward event, and from Python on numpy arrays or PyROOT's vectors.

    Parameters
    ----------
    method : str
        "adaptive", "multivertex", "fsmw", "histmw", "epdfmw", "fasthisto", or one that ignores pT,
        such as "hsm". ``zvertex find --help`` lists them all.
    config : Config, path or mapping, optional
        Settings, as from `tune` or `calibrate`, or like ``{"fsmw": {"fraction": 0.2}}``.
    all_vertices : bool
        Give every vertex too. This needs the method multivertex.

    Returns
    -------
    callable
        It takes `z`, `pt` and `z_err`, and the keywords `eta`, `phi`, `d0`, `d0_err`, `cov_d0_z0`,
        `charge`, `t`, `t_err`, `path_length`, `exclude`, `hint_z`, `hint_z_err`, `beam_x`,
        `beam_y`, `beam_slope_x`, `beam_slope_y`, `origin_x`, `origin_y` and `by`. They mean what
        they do for `find`, and are in mm, GeV and ns.

        It returns a named tuple of `z`, `z_err` and `confidence`, of which the last two are NaN if
        the method has none. With `all_vertices` the tuple also has `vertices`, a numpy array of
        the records that `find_all` describes, and `track_vertex`.

    Examples
    --------
    >>> import numpy as np
    >>> import zvertex
    >>> find_vertex = zvertex.compile_finder("fsmw")
    >>> round(find_vertex(np.array([3.0, 3.01, 2.99, 40.0]), np.array([9.0, 5.0, 3.0, 2.0])).z, 1)
    3.0
    """
    finder = Finder.of(method, config)
    finder.check_extras(["vertices"] * bool(all_vertices))
    function, watch = _compiled(json.dumps(finder.as_config()), method, bool(all_vertices))
    watch.begin()
    return function


class _BeamWatch:
    """Compiled code cannot warn, so it shows a few events to Python, which can."""

    def __init__(self, finder: Finder) -> None:
        self._finder = finder
        # Compiled code reaches a strided array by its address, so it sees changes, and numba will
        # not cache it. A loop with `cache=True` would silently keep the settings of its first run.
        self.wanted = np.zeros(4, np.int64)[::2]  # so many more events; so many more odd ones
        self.show = ctypes.CFUNCTYPE(None, *[ctypes.c_size_t] * 3)(self._look)

    def begin(self) -> None:
        self._site, self.wanted[:] = CallSite(None), ENOUGH_EVENTS
        self._events: list[Tracks] = []

    def _look(self, table: int, width: int, lengths: int) -> None:
        rows = np.ctypeslib.as_array((ctypes.c_double * width * _N_ROWS).from_address(table))
        sizes = (ctypes.c_int64 * _N_ROWS).from_address(lengths)
        given = {name: rows[at, : sizes[at]].copy() for at, name in enumerate(FOR_FINDERS)}
        event = Tracks(np.array([0, sizes[0]]), **{k: v for k, v in given.items() if len(v)})
        is_odd = self.wanted[0] <= 0
        self.wanted[int(is_odd)] -= 1
        if not is_odd:
            self._events.append(event)
        if is_odd or len(self._events) in (1, ENOUGH_EVENTS):
            seen = event if is_odd else joined_tracks(self._events)
            self._site.say(self._finder.beam_problems(seen, ARRAYS))
        if self._site.said:
            self.wanted[:] = 0


@step
def _put_tracks(event: EventTable, row: int, values: Any) -> bool:
    """From anything indexable: an array, a list, or one event of an awkward array."""
    if values is None:
        return True
    if len(values) != event.offsets[1]:
        return False
    out = event.table[row]
    for i in range(len(values)):
        value = values[i]
        out[i] = np.nan if value is None else value
    event.lengths[row] = len(values)
    return True


def _refusal(own: int) -> Callable[[int], None]:
    """A chain of steps from this row on, since each can raise only its own constant message."""
    if own == _N_TRACK_ROWS:
        return step(lambda row: None)
    message, others = f"z and {FOR_FINDERS[own]} have different lengths.", _refusal(own + 1)

    @step
    def refuse(row: int) -> None:
        if row == own:
            raise DataError(message)
        others(row)

    return refuse


_refuse_length = _refusal(1)


@step
def _put_number(event: EventTable, row: int, value: Any) -> None:
    event.table[row, 0], event.lengths[row] = np.nan, 1
    if value is not None:
        event.table[row, 0] = value


@step
def _signal_alone(vertex: Vertex, _lists: Doubles, _n_vertices: int) -> Vertex:
    return vertex


def _with_all_vertices(finder: Finder) -> tuple[Callable[..., Any], int]:
    """The step that makes the result from a method's lists, and how many of those it fills."""
    nothing = Tracks(np.zeros(1, np.int64), np.empty(0), np.empty(0))
    found = finder(nothing, 1, [e for e in finder.entry.extras if e not in IMPACT_PARAMETERS])
    kinds = {name: v.values.dtype.kind for name, v in found.items() if isinstance(v, Lists)}
    fields = [name for name in kinds if name.startswith("vertices.")]
    # Every field has eight bytes, so that the records can be filled as a table.
    record = np.dtype([(name.partition(".")[2], f"{kinds[name]}8") for name in fields])
    rows, owners = tuple(map(list(kinds).index, fields)), list(kinds).index("track_vertex")
    is_count = tuple(kinds[name] == "i" for name in fields)

    def result(vertex: Vertex, lists: Doubles, n_vertices: int) -> AllVertices:
        vertices = np.empty(n_vertices, record)
        reals, counts = vertices.view(np.float64), vertices.view(np.int64)
        for at in range(len(reals)):
            k, field = divmod(at, len(rows))
            if is_count[field]:
                counts[at] = int(lists[rows[field], k])
            else:
                reals[at] = lists[rows[field], k]
        track_vertex = lists[owners].astype(np.int32)
        return AllVertices(vertex.z, vertex.z_err, vertex.confidence, vertices, track_vertex)

    return allocating_step(result), len(kinds)


@functools.lru_cache(maxsize=64)
def _compiled(
    config_text: str, method: str, all_vertices: bool
) -> tuple[Callable[..., Any], _BeamWatch]:
    config = json.loads(config_text)
    finder = Finder.of(method, config)
    plain, timed, on_beam, timed_on_beam = (
        allocating_step(finder.for_one_event(has_beam, has_time))
        for has_beam in (False, True)
        for has_time in (False, True)
    )
    result_of, n_lists = _with_all_vertices(finder) if all_vertices else (_signal_alone, 0)
    is_read = tuple(name in (*ESSENTIAL, *finder.reads) for name in FOR_FINDERS)
    names, watch = finder.numbers, _BeamWatch(finder)
    wanted, show, find_negative = watch.wanted, watch.show, by_address(first_negative)
    # The last number stays NaN, for the methods that lack a field.
    n_numbers, source = len(names) + 1, names.index("beam_source")
    places = tuple(names.index(name) if name in names else -1 for name in Vertex._fields)

    @allocating_step
    def table_of(per_track: Any, per_event: Any) -> EventTable:
        n, offsets = len(per_track[0]), np.zeros(2, np.int64)
        event = EventTable(offsets, np.empty((_N_ROWS, max(n, 1))), np.zeros(_N_ROWS, np.int64))
        offsets[1], row, misfit = n, 0, 0
        for values in literal_unroll(per_track):
            if is_read[row] and not _put_tracks(event, row, values):
                misfit = row
            row += 1
        for value in literal_unroll(per_event):
            _put_number(event, row, value)
            row += 1
        has_negative = find_negative((column(event, ROWS.pt),)) >= 0
        if misfit and can_raise():
            _refuse_length(misfit)
        if has_negative and can_raise():
            raise DataError("A weight or pT is negative. Cut it away.")
        if has_negative or misfit:  # an event without tracks gives NaN
            offsets[1] = 0
            event.lengths[:_N_TRACK_ROWS] = 0
        return event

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
        beam_slope_x: Any = None,
        beam_slope_y: Any = None,
        t: Any = None,
        t_err: Any = None,
        path_length: Any = None,
        exclude: Any = None,
        by: Any = None,
        origin_x: Any = None,
        origin_y: Any = None,
    ) -> Any:
        if exclude is not None and not is_read[ROWS.exclude] and can_raise():
            raise UsageError("This method ignores exclude. Use one that fits all vertices.")
        # In the order of the table of quantities.
        event = table_of(
            (z, pt, z_err, eta, phi, d0, d0_err, cov_d0_z0, charge, t, t_err, path_length, exclude),
            (
                hint_z,
                hint_z_err,
                beam_x,
                beam_y,
                beam_slope_x,
                beam_slope_y,
                origin_x,
                origin_y,
                by,
            ),
        )
        numbers, lists = np.empty(n_numbers), np.empty((n_lists, event.offsets[1]))
        numbers[-1] = np.nan
        # numba drops the other branches, so that kernels are compiled only for what is given.
        if (
            phi is None
            and beam_x is None
            and beam_y is None
            and beam_slope_x is None
            and beam_slope_y is None
            and origin_x is None
            and origin_y is None
        ):
            n_vertices = plain(event, numbers, lists) if t is None else timed(event, numbers, lists)
        elif t is None:
            n_vertices = on_beam(event, numbers, lists)
        else:
            n_vertices = timed_on_beam(event, numbers, lists)
        is_shown = wanted[0] > 0 or (wanted[1] > 0 and numbers[source] != 0)
        if is_shown and event.offsets[1] and (event.lengths[ROWS.phi] or numbers[source]):
            show(event.table.ctypes.data, event.table.shape[1], event.lengths.ctypes.data)
        vertex = Vertex(numbers[places[0]], numbers[places[1]], numbers[places[2]])
        return result_of(vertex, lists, n_vertices)

    again = functools.partial(compile_finder, all_vertices=all_vertices), (method, config)
    return cast(Callable[..., Any], dispatcher(find_vertex, viewed, again)), watch
