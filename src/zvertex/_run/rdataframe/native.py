"""A finder as a C function of one event, which needs neither Python nor its GIL."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba import types

from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import FOR_FINDERS
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import UsageError
from zvertex._finders.finder import Finder, Status
from zvertex._finders.method import EXTRAS, IMPACT_PARAMETERS
from zvertex._finders.one_event import ROWS, EventTable, column
from zvertex._jit import IS_PLAIN, allocating_step, by_address
from zvertex._kernels.events import count_usable

_FOUND, _NO_TRACKS = Status.FOUND, Status.NO_TRACKS
_BELOW_MIN_PT, _UNDEFINED = Status.BELOW_MIN_PT, Status.UNDEFINED
_N_ROWS = len(FOR_FINDERS)
_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(_DOUBLES, types.CPointer(types.int64), _DOUBLES, _DOUBLES, types.int64)

# Never emptied: a frame holds only an address, and may run long after its Python objects are gone.
_FUNCTIONS: dict[tuple[str, bool], Any] = {}


@dataclass(frozen=True)
class OutputColumn:
    """One column. `place` is in the function's numbers or, if it has a `length`, in its lists."""

    name: str
    place: int
    is_integer: bool
    length: int | None = None  # the place of the number that says how long the list is


@dataclass(frozen=True)
class OutputColumns:
    columns: tuple[OutputColumn, ...]
    n_numbers: int
    n_lists: int


# The function's numbers are these four, and then the finder's own.
_N_GIVEN, _N_RECORDS, _STATUS, _N_USABLE, _OWN = range(5)


def outputs_of(finder: Finder, extras: Collection[str]) -> OutputColumns:
    """The names and types are those that the method gives for no events."""
    method = finder.entry
    nothing = Tracks(np.zeros(1, np.int64), np.empty(0), np.empty(0))
    unwanted = () if set(extras) & set(IMPACT_PARAMETERS) else IMPACT_PARAMETERS  # they are slow
    found = finder(nothing, 1, [name for name in method.extras if extras and name not in unwanted])
    places = {"status": _STATUS, "n_tracks": _N_USABLE}
    places |= {name: _OWN + at for at, name in enumerate(finder.numbers)}
    columns = [
        OutputColumn(name, places[name], found[name].dtype.kind == "i") for name in finder.columns
    ]
    lists = {name: values for name, values in found.items() if isinstance(values, Lists)}
    for at, (name, values) in enumerate(lists.items()):
        extra, _, field = name.partition(".")
        if extra in extras:
            spelt = f"{EXTRAS[extra].stem}_{field}" if field else name
            is_integer = values.values.dtype.kind == "i"
            columns.append(OutputColumn(spelt, at, is_integer, _N_RECORDS if field else _N_GIVEN))
    return OutputColumns(tuple(columns), _OWN + len(finder.numbers), len(lists))


def function_of(finder: Finder, has_beam: bool) -> Any:
    """`(table, lengths, numbers, lists, n_lists)`, which returns 1 unless memory ran out.

    The arrays are those of one_event.py. `table` is at least one value wide.
    """
    if IS_PLAIN:
        raise UsageError("define needs compiled code. Unset NUMBA_DISABLE_JIT.")
    key = json.dumps(finder.as_config()), has_beam
    return _FUNCTIONS.get(key) or _FUNCTIONS.setdefault(key, _compiled(finder, has_beam))


def _compiled(finder: Finder, has_beam: bool) -> Any:
    fill, count = allocating_step(finder.for_one_event(has_beam)), by_address(count_usable)
    n_numbers, min_pt = _OWN + len(finder.numbers), finder.settings["min_pt"]
    z_place = _OWN + finder.entry.columns.index("z")

    def find_vertex(table: Any, lengths: Any, numbers: Any, lists: Any, n_lists: int) -> int:
        n, offsets, out = lengths[ROWS.z], np.empty(2, np.int64), numba.carray(numbers, n_numbers)
        offsets[0], offsets[1] = 0, n
        rows = numba.carray(table, (_N_ROWS, n if n else 1))
        event = EventTable(offsets, rows, numba.carray(lengths, _N_ROWS))
        out[_N_GIVEN] = n
        out[_N_RECORDS] = fill(event, out[_OWN:], numba.carray(lists, (n_lists, n)))
        z, pt, usable = (
            column(event, ROWS.z),
            column(event, ROWS.pt),
            out[_N_USABLE : _N_USABLE + 1],
        )
        out[_STATUS] = _FOUND
        if np.isnan(out[z_place]):
            count((offsets, z, pt, min_pt, usable))
            out[_STATUS] = _UNDEFINED if usable[0] else _BELOW_MIN_PT
        count((offsets, z, pt, 0.0, usable))
        if not usable[0]:
            out[_STATUS] = _NO_TRACKS
        return 1

    return numba.cfunc(_SIGNATURE)(find_vertex)
