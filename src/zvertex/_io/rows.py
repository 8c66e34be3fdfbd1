"""Trees with one row per track, where a run of equal event numbers is an event."""

from itertools import pairwise

import awkward as ak
import numpy as np

from zvertex._errors import DataError
from zvertex._io.trees import Tree
from zvertex._types import Array, Offsets

_EVENT_NAMES = {
    "event", "eventid", "eventindex", "eventno", "eventnr", "eventnum", "eventnumber",
    "evt", "evtid", "evtnum", "evtnumber", "ievent", "ievt",
}  # fmt: skip
_RUN_NAMES = {"run", "runid", "runnr", "runnumber", "lumi", "lumiblock", "luminosityblock"}


def event_columns(tree: Tree, given: str | None) -> tuple[str, ...]:
    if given:
        return (given,) if given in tree else tuple(name.strip() for name in given.split(","))
    plain = {name: name.lower().replace("_", "") for name in tree.type_names()}
    events = [name for name, spelling in plain.items() if spelling in _EVENT_NAMES]
    if len(events) != 1:
        raise DataError(
            "z has one value per entry, not a list. If each entry is one track, name the branch "
            f"that numbers the events, as in --event {events[0] if events else 'BRANCH'}."
        )
    return (*(name for name, spelling in plain.items() if spelling in _RUN_NAMES), *events)


def event_numbers(tree: Tree, columns: tuple[str, ...], start: int, stop: int) -> Array:
    """A record of the columns for each row."""
    arrays = []
    for name in columns:
        values = tree.read(name, start, stop)
        if values.ndim != 1 or np.isnan(numbers := ak.to_numpy(values)).any():
            raise DataError(f"--event {name} must have one number in every entry. Name another.")
        arrays.append(numbers)
    return np.asarray(np.rec.fromarrays(arrays))


def first_rows(numbers: Array) -> Offsets:
    is_first = np.ones(len(numbers), bool)
    is_first[1:] = numbers[1:] != numbers[:-1]
    return np.flatnonzero(is_first)


def event_starts(tree: Tree, columns: tuple[str, ...]) -> Offsets:
    """The first row of each event and, last, the number of rows."""
    starts, numbers = [np.empty(0, np.int64)], [event_numbers(tree, columns, 0, 0)]
    for start, stop in pairwise(tree.cuts(columns[-1])):
        chunk = event_numbers(tree, columns, start, stop)
        rows = first_rows(chunk)
        starts.append(start + rows)
        numbers.append(chunk[rows])
    merged = np.concatenate(numbers)
    firsts = first_rows(merged)  # an event may straddle two chunks
    distinct, counts = np.unique(merged[firsts], return_counts=True)
    if len(distinct) < len(firsts):
        repeated = ", ".join(map(str, distinct[np.argmax(counts > 1)].tolist()))
        raise DataError(
            f"the rows of event {repeated} are not adjacent. Sort the tree by {', '.join(columns)} "
            "or, if numbers recur in different runs, give both, as in --event run,event."
        )
    return np.append(np.concatenate(starts)[firsts], tree.n_entries)
