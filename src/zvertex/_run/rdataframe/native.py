"""A finder as a C function of one event, which needs neither Python nor its GIL."""

import json
from typing import Any

import numba
from numba import types

from zvertex._arrays.quantities import FOR_FINDERS
from zvertex._base.errors import UsageError
from zvertex._finders.finder import Finder
from zvertex._finders.one_event import ROWS
from zvertex._finders.whole_event import for_whole_event, n_numbers_of
from zvertex._jit import IS_PLAIN

_N_ROWS = len(FOR_FINDERS)
_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(_DOUBLES, types.CPointer(types.int64), _DOUBLES, _DOUBLES, types.int64)

# Never emptied: a frame holds only an address, and may run long after its Python objects are gone.
_FUNCTIONS: dict[tuple[str, bool, bool], Any] = {}


def function_of(finder: Finder, has_beam: bool, has_time: bool) -> Any:
    """`(table, lengths, numbers, lists, n_lists)`, with the arrays of whole_event.py.

    It returns 1, or -1 - i if track i has a negative pT, or 0 if memory ran out. `table` is at
    least one value wide.
    """
    if IS_PLAIN:
        raise UsageError("define needs compiled code. Unset NUMBA_DISABLE_JIT.")
    key = json.dumps(finder.as_config()), has_beam, has_time
    return _FUNCTIONS.get(key) or _FUNCTIONS.setdefault(key, _compiled(finder, has_beam, has_time))


def _compiled(finder: Finder, has_beam: bool, has_time: bool) -> Any:
    whole_event, n_numbers = for_whole_event(finder, has_beam, has_time), n_numbers_of(finder)

    def find_vertex(table: Any, lengths: Any, numbers: Any, lists: Any, n_lists: int) -> int:
        n = lengths[ROWS.z]
        negative = whole_event(
            numba.carray(table, (_N_ROWS, n if n else 1)),
            numba.carray(lengths, _N_ROWS),
            numba.carray(numbers, n_numbers),
            numba.carray(lists, (n_lists, n)),
        )
        return 1 if negative < 0 else -1 - negative

    return numba.cfunc(_SIGNATURE)(find_vertex)
