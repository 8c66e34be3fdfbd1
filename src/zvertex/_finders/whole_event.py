"""All that `find` gives for one event, as compiled code, for `define` and for loops."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._finders.finder import Finder, Status
from zvertex._finders.method import EXTRAS, IMPACT_PARAMETERS
from zvertex._finders.one_event import ROWS, EventTable, column
from zvertex._jit import allocating_step, by_address
from zvertex._kernels.events import count_usable, first_negative
from zvertex._types import Doubles, Offsets

_FOUND, _NO_TRACKS = Status.FOUND, Status.NO_TRACKS
_BELOW_MIN_PT, _UNDEFINED = Status.BELOW_MIN_PT, Status.UNDEFINED


@dataclass(frozen=True)
class OutputColumn:
    """One column. `place` is in the function's numbers or, if it has a `length`, in its lists."""

    name: str  # as the finder gives it
    place: int
    dtype: np.dtype[Any]
    length: int | None = None  # the place of the number that says how long the list is

    @property
    def flat_name(self) -> str:
        extra, _, field = self.name.partition(".")
        return f"{EXTRAS[extra].stem}_{field}" if field else self.name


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
    columns = [OutputColumn(name, places[name], found[name].dtype) for name in finder.columns]
    lists = {name: values for name, values in found.items() if isinstance(values, Lists)}
    for at, (name, values) in enumerate(lists.items()):
        extra, _, field = name.partition(".")
        if extra in extras:
            length = _N_RECORDS if field else _N_GIVEN
            columns.append(OutputColumn(name, at, values.values.dtype, length))
    return OutputColumns(tuple(columns), n_numbers_of(finder), len(lists))


def n_numbers_of(finder: Finder) -> int:
    return _OWN + len(finder.numbers)


def for_whole_event(
    finder: Finder, has_beam: bool, has_time: bool
) -> Callable[[Doubles, Offsets, Doubles, Doubles], int]:
    """A step `(table, lengths, numbers, lists)`, with the arrays of one_event.py.

    It returns -1, or the first track with a negative pT, and has then found nothing.
    """
    fill = allocating_step(finder.for_one_event(has_beam, has_time))
    count, find_negative = by_address(count_usable), by_address(first_negative)
    min_pt, z_place = finder.settings["min_pt"], _OWN + finder.entry.columns.index("z")

    def find_vertex(table: Doubles, lengths: Offsets, numbers: Doubles, lists: Doubles) -> int:
        offsets = np.empty(2, np.int64)
        offsets[0], offsets[1] = 0, lengths[ROWS.z]
        event = EventTable(offsets, table, lengths)
        z, pt = column(event, ROWS.z), column(event, ROWS.pt)
        negative: int = find_negative((pt,))
        if negative >= 0:
            return negative
        numbers[_N_GIVEN], numbers[_N_RECORDS] = len(z), fill(event, numbers[_OWN:], lists)
        numbers[_STATUS], usable = _FOUND, numbers[_N_USABLE : _N_USABLE + 1]
        if np.isnan(numbers[z_place]):
            count((offsets, z, pt, min_pt, usable))
            numbers[_STATUS] = _UNDEFINED if usable[0] else _BELOW_MIN_PT
        count((offsets, z, pt, 0.0, usable))
        if not usable[0]:
            numbers[_STATUS] = _NO_TRACKS
        return -1

    return allocating_step(find_vertex)
