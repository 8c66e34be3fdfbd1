"""A finder's columns as awkward records."""

from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._finders.method import Columns
from zvertex._finders.whole_event import OutputColumn
from zvertex._types import Array, Doubles

_EVENTS_PER_SHEET = 64


def records_of(columns: Columns) -> Any:
    """Columns named "list.field" become a list of records."""
    contents: dict[str, Any] = {}
    for name, column in columns.items():
        group, dot, _ = name.partition(".")
        if not isinstance(column, Lists):
            contents[name] = ak.contents.NumpyArray(column)
        elif not dot:
            contents[name] = column.to_awkward().layout
        elif group not in contents:
            members = {k: v for k, v in columns.items() if k.startswith(f"{group}.")}
            inner = records_of({k.partition(".")[2]: v.values for k, v in members.items()})
            contents[group] = ak.contents.ListOffsetArray(ak.index.Index64(column.offsets), inner)
    return ak.contents.RecordArray(list(contents.values()), list(contents))


class Sheet:
    """Records for some dozens of events, which are filled in one by one and never changed again.

    An awkward record is a place in an array, and making that array takes longer than a vertex.
    """

    def __init__(self, outputs: Sequence[OutputColumn], numbers: Doubles) -> None:
        """It has room for lists about as long as those of the event with these `numbers`."""
        self._n_events, self._tables = 0, []
        self._offsets: dict[Any, Array] = {}
        columns: Columns = dict.fromkeys(output.name for output in outputs)
        for length, dtype in dict.fromkeys((output.length, output.dtype) for output in outputs):
            alike = [x for x in outputs if (x.length, x.dtype) == (length, dtype)]
            size = _EVENTS_PER_SHEET * (1 if length is None else int(numbers[length]) + 1)
            table = np.zeros((len(alike), size), dtype)
            self._tables.append((length, np.array([x.place for x in alike]), table))
            if length is not None and length not in self._offsets:
                self._offsets[length] = np.zeros(_EVENTS_PER_SHEET + 1, np.int64)
            for x, row in zip(alike, table, strict=True):
                columns[x.name] = row if length is None else Lists(self._offsets[length], row)
        self._records = records_of(columns)

    def add(self, numbers: Doubles, lists: Doubles) -> Any:
        """The next event's record, or None if there is no room for it."""
        at = self._n_events
        if at == _EVENTS_PER_SHEET:
            return None
        for length, places, table in self._tables:
            if length is None:
                table[:, at] = numbers[places]
                continue
            start, size = self._offsets[length].item(at), int(numbers[length])
            if start + size > table.shape[1]:
                return None
            table[:, start : start + size] = lists[places, :size]
            self._offsets[length][at + 1 :] = start + size  # the lists to come are empty
        self._n_events += 1
        return ak.Record(ak.record.Record(self._records, at))
