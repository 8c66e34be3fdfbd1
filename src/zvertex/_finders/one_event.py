"""One event as compiled code sees it. `compile_finder` and `define` are both built on this.

A method's `for_one_event` gives `find(event, numbers, lists)`, for numba to compile, which takes
input that has been checked. `numbers` gets the method's `columns`. `lists` has no rows, or one for
each column of all its `extras` in the order of `run`, with room for a value per track; those of
the impact parameters come last, and only if they are wanted. It returns the number of records.
"""

import functools
from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zvertex._arrays.quantities import FOR_FINDERS
from zvertex._jit import allocating_step, read_only, whole
from zvertex._types import Array, Doubles, Offsets


class Vertex(NamedTuple):
    z: float
    z_err: float
    confidence: float


class AllVertices(NamedTuple):
    z: float
    z_err: float
    confidence: float
    vertices: Array
    track_vertex: Array


class EventTable(NamedTuple):
    """`table` has a row for each of `FOR_FINDERS`, of which the first `lengths[row]` values count.

    An absent quantity has no values if it is the tracks', and one NaN if it is the event's.
    """

    offsets: Offsets
    table: Doubles
    lengths: Offsets


EventFunction = Callable[[EventTable, Doubles, Doubles], int]
row_of = FOR_FINDERS.index
ROWS: Any = namedtuple("Rows", FOR_FINDERS)(*range(len(FOR_FINDERS)))  # for compiled code


@allocating_step
def column(event: EventTable, row: int) -> Doubles:
    return read_only(event.table[row][: event.lengths[row]])


@allocating_step
def _narrow_column(event: EventTable, row: int) -> Any:
    return read_only(column(event, row).astype(np.float32))


@functools.cache
def columns_as(kind: Any, dtype: type = np.float64) -> Callable[[EventTable], Any]:
    """A step that gives a kernel's named tuple, whose fields are named as the quantities are."""
    take = column if dtype is np.float64 else _narrow_column

    def of(rows: list[int]) -> Any:
        if len(rows) == 1:
            row = whole(rows[0])
            return allocating_step(lambda event: (take(event, row),))
        first, second = of(rows[: len(rows) // 2]), of(rows[len(rows) // 2 :])
        return allocating_step(lambda event: first(event) + second(event))

    columns = of([row_of(name) for name in kind._fields])
    return allocating_step(lambda event: kind(*columns(event)))
