"""What expressions do within each entry's list: pick, slice, follow links and summarise."""

from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError
from zvertex._io.expressions.values import as_doubles, depth, kind_of, truth_values
from zvertex._types import Array


def index(value: Any, indices: list[Any]) -> Any:
    """x[i] picks within each entry; so does x[:, i], where the colon stands for the entries."""
    if len(indices) > 1 and indices[0] is None:
        indices = indices[1:]
    axis = 1
    for place in indices:
        if depth(value) <= axis:
            raise DataError("it indexes something that is not a list. Remove an index.")
        if place is None:
            axis += 1
        elif isinstance(place, slice):
            value = _sliced(value, place, axis)
            axis += 1
        elif depth(place) == 0:
            if kind_of(place) not in "iu":
                raise DataError("an index must be a whole number.")
            value = _pick(value, int(place), axis)
        elif len(indices) > 1:
            raise DataError("an index from a branch must stand alone, as in x[i].")
        elif kind_of(place) == "b":
            if depth(place) != 2 or not ak.all(ak.num(place) == ak.num(value)):
                raise DataError("a condition in [] must have one value for each item of the list.")
            value = value[truth_values(place)]
        else:
            value = _look_up(value, place)
    return value


def first(value: Any) -> Any:
    return value if depth(value) < 2 else _pick(value, 0, 1)


def _pick(value: Any, place: int, axis: int) -> Any:
    picked = ak.firsts(value[(*[slice(None)] * axis, slice(place, place + 1 or None))], axis=axis)
    if depth(picked) > axis:
        return ak.fill_none(picked, [], axis=axis - 1)
    if kind_of(picked) != "f":
        return picked
    return as_doubles(picked) if ak.any(ak.is_none(picked, axis=axis - 1)) else ak.drop_none(picked)


def _sliced(value: Any, ends: slice, axis: int) -> Any:
    """A negative constant counts from the end. A negative or missing counter leaves nothing."""
    limits = []
    for end in (ends.start, ends.stop):
        if depth(end) > 1 or (depth(end) == 0 and end != np.floor(end)):
            raise DataError("each end of a slice must be a whole number, or one per entry.")
        from_end = depth(end) == 0 and end < 0
        limits.append(ak.num(value, axis=axis) + end if from_end else as_doubles(end))
    places = ak.local_index(value, axis=axis)
    return value[(places >= limits[0]) & (places < limits[1])]


def _flat_lists(value: Any, what: str) -> tuple[Array, Array]:
    """The counts, and the items as float64."""
    if depth(value) != 2:
        raise DataError(f"{what} needs a plain list per entry.")
    return ak.to_numpy(ak.num(value)), ak.to_numpy(ak.flatten(as_doubles(value)))


def _rows_linked(links: Array, per_entry: Array, counts: Array) -> Array:
    """Where in the flat target each link leads, or -1. A negative link leads nowhere."""
    valid = (links >= 0) & (links < np.repeat(counts, per_entry)) & (links == np.floor(links))
    rows = np.repeat(np.cumsum(counts) - counts, per_entry) + np.where(valid, links, 0)
    return np.where(valid, rows, -1).astype(np.int64)


def _look_up(value: Any, links: Any) -> Any:
    """Indices from a branch, one or a list per entry."""
    if depth(value) != 2 or depth(links) > 2:
        raise DataError("an index from a branch needs a plain list per entry to pick from.")
    per_entry, places = _flat_lists(links if depth(links) == 2 else links[:, None], "an index")
    rows = _rows_linked(places, per_entry, ak.to_numpy(ak.num(value)))
    items = ak.flatten(value, highlevel=False)
    picked = ak.Array(ak.contents.IndexedOptionArray.simplified(ak.index.Index64(rows), items))
    picked = as_doubles(picked) if kind_of(picked) == "f" else picked
    return ak.unflatten(picked, per_entry) if depth(links) == 2 else picked


def inverse(links: Any, target: Any) -> Any:
    """For each item of `target`, the place of the first link that leads to it, or -1."""
    per_entry, places = _flat_lists(links, "inverse")
    counts, items = _flat_lists(target, "inverse")
    rows = _rows_linked(places, per_entry, counts)
    linked, firsts = np.unique(rows, return_index=True)
    found = np.full(len(items) + 1, -1)  # the spare one takes the links that lead nowhere
    found[linked] = ak.to_numpy(ak.flatten(ak.local_index(links)))[firsts]
    return ak.unflatten(found[:-1], counts)


def commonest(value: Any) -> Any:
    """Each entry's most frequent value; of several, the middle one."""
    counts, items = _flat_lists(value, "commonest")
    owners = np.repeat(np.arange(len(counts)), counts)[~np.isnan(items)]
    items = items[~np.isnan(items)]
    items = items[np.lexsort([items, owners])]
    is_new = (np.diff(items, prepend=np.nan) != 0) | (np.diff(owners, prepend=-1) != 0)
    starts = np.flatnonzero(is_new)
    sizes, owners = np.diff(starts, append=len(items)), owners[starts]
    most = np.zeros(len(counts), np.int64)
    np.maximum.at(most, owners, sizes)
    is_best = sizes == most[owners]
    entries, firsts, n_tied = np.unique(owners[is_best], return_index=True, return_counts=True)
    found = np.full(len(counts), np.nan)
    found[entries] = items[starts[is_best][firsts + (n_tied - 1) // 2]]
    return ak.Array(found)
